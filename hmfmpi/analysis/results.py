"""What an analysis returns. Fluxes and rates are per unit of slow time; a value that cannot be had is None."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from dataclasses import field as dataclass_field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hmfmpi import style
from hmfmpi.analysis.released import VIEWS, Exponent, Group, ReleasedResult
from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.reports import PYTHON_ONLY, Json, Report, plural
from hmfmpi.states.state import State
from hmfmpi.units import PURE, Unit, Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes


#: What describes a setup, and what a result needs in order to work. No measurement may replace these.
SETUPS_OWN = {
    *("particles", "q", "energy", "temperature", "initial_magnetisation", "harmonics", "external_field"),
    *("realisations", "finished", "t_end", "tau_end", "state_digest", "name", "title", "method", "times", "units"),
    *("notes", "arrays", "attachments", "system", "initial_state", "campaign_keys", "profiles", "add", "to_dict"),
}


class Quantity(NamedTuple):
    """A named array or number, in the campaign's units."""

    values: Any
    unit: str
    dims: tuple[str, ...]
    caveat: str


@dataclass
class SetupResult(ReleasedResult):
    """One setup's measurements, beside the theory. Times and velocities are in its `units`.

    All that is measured is in `arrays`, by path. The attributes are a view of those: the path a/b is `result.a.b`.
    """

    arrays: dict[str, Quantity] = dataclass_field(default_factory=dict, metadata=PYTHON_ONLY, repr=False, compare=False)
    #: By file name, functions that write further result files. They are dropped once they have been called.
    attachments: dict[str, Any] = dataclass_field(default_factory=dict, metadata=PYTHON_ONLY, repr=False, compare=False)
    system: Units = dataclass_field(default=Units(), metadata=PYTHON_ONLY, repr=False)
    external_field: float = 0.0
    initial_state: State = dataclass_field(kw_only=True, metadata=PYTHON_ONLY, repr=False, compare=False)
    #: The campaign's keys.
    campaign_keys: dict[str, Any] = dataclass_field(kw_only=True, metadata=PYTHON_ONLY, repr=False, compare=False)
    _drawer: "Callable[[SetupResult, Axes], None] | None" = dataclass_field(
        default=None, metadata=PYTHON_ONLY, repr=False, compare=False
    )

    def __getstate__(self) -> dict[str, Any]:
        """A user's own measurement may not be there to unpickle."""
        return vars(self) | {"_drawer": None} if ":" in self.method else vars(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws what was measured beside its theory, on the given Matplotlib axes or on new ones, and returns those."""
        if self._drawer is None:
            raise InputError("This result has lost its measurement, which draws it. Analyse the campaign again.")
        ax = style.axes_for(ax)
        self._drawer(self, ax)
        return style.finished(ax)

    def add(self, path: str, values: Any, unit: Unit = PURE, *dims: str, caveat: str = "") -> None:  # noqa: ANN401
        """Adds a number, or an array with a name for each dimension. It is given in units of the dispersion.

        An array whose one dimension has its own name is that dimension's coordinate, and makes a CSV table.
        """
        if path.partition("/")[0] in (*SETUPS_OWN, self.initial_state.axis.name):
            raise InputError(f"A result cannot be called {path}, since that is the setup's own. Give it another name.")
        self.put(path, values, unit, *dims, caveat=caveat)

    def put(self, path: str, values: Any, unit: Unit = PURE, *dims: str, caveat: str = "") -> None:  # noqa: ANN401
        """As `add`, for the setup's own values too."""
        if isinstance(values, np.ndarray) and values.ndim != len(dims):
            raise InputError(f"{path} has {plural(values.ndim, 'dimension')}, and {len(dims)} named. Name each.")
        if values is not None and (scale := self.system.speed**unit.power) != 1:
            values = values * scale
        self.arrays[path] = Quantity(values, self.system.label(unit), dims, caveat)
        (*groups, name), view = path.split("/"), vars(self)
        for depth, group in enumerate(groups):
            if view.get(group) is None:
                kind = VIEWS.get(groups[0] + "/" * depth)
                view[group] = kind(*[None] * len(fields(kind))) if kind else Group()
            view = view[group] if isinstance(view[group], dict) else vars(view[group])
        view[name] = values

    @property
    def edges(self) -> Reals:
        """`u`, or in a stationary state `e`."""
        return self[self.initial_state.axis.name]

    def __getitem__(self, path: str) -> Any:  # noqa: ANN401
        """An array or a group of them, by its path."""
        return self.arrays[path].values if path in self.arrays else vars(self)[path]

    def coordinate(self, path: str, dimension: str) -> str:
        """The path of a dimension's coordinate: beside the array, unless there is one only at the top."""
        beside = path[: path.rfind("/") + 1] + dimension
        at_top = dimension in self.arrays and self.arrays[dimension].dims and beside not in self.arrays
        return dimension if at_top else beside

    def scalars(self) -> dict[str, Any]:
        """All that has no dimensions, by path."""
        plain = {name: value for name, value in vars(self).items() if type(value) is tuple or np.isscalar(value)}
        if not self.external_field:  # so that the columns of a campaign without one keep their places
            del plain["external_field"]
        return plain | {path: array.values for path, array in self.arrays.items() if not array.dims}

    def to_dict(self, also: tuple[str, ...] = ()) -> Json:
        added = [name for name in vars(self) if name not in self.__dataclass_fields__]
        return super().to_dict((*added, *also))


@dataclass
class Analysis(Report):
    """A campaign's results, and the files to which they were written."""

    setups: list[SetupResult]
    files: list[Path] = dataclass_field(default_factory=list, metadata=PYTHON_ONLY)
    exponents: list[Exponent] = dataclass_field(default_factory=list)
    summary: list[str] = dataclass_field(
        default_factory=list, metadata=PYTHON_ONLY, repr=False
    )  # as the commands print it

    def plot(self, ax: "Axes | None" = None, setup: int = 0) -> "Axes":
        """Draws one of its `setups`, on the given Matplotlib axes or on new ones, and returns those."""
        return self.setups[setup].plot(ax)
