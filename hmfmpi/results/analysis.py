"""What an analysis returns. Fluxes and rates are per unit of slow time; a value that cannot be had is None."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.initial import Point
from hmfmpi.errors import InputError
from hmfmpi.hpc import pickling
from hmfmpi.inputs.arguments import no_attribute, whole_number
from hmfmpi.released.results import ALWAYS, VIEWS, Exponent, ReleasedResult, unmeasured
from hmfmpi.results import style
from hmfmpi.results.borrowing import on_users_axes
from hmfmpi.results.result import PYTHON_ONLY, Json, Result
from hmfmpi.results.tidy import dataset_of
from hmfmpi.states.kinetics import Kinetics
from hmfmpi.states.state import State
from hmfmpi.units import PURE, Unit, Units
from hmfmpi.wording import plural

if TYPE_CHECKING:
    import xarray

Drawer = Callable[["SetupResult", style.Axes], None]
#: What describes a setup, and what a result needs in order to work. No measurement may replace these.
SETUPS_OWN = {
    *("particles", "q", "energy", "temperature", "initial_magnetisation", "harmonics", "external_field"),
    *("realisations", "finished", "t_end", "tau_end", "state_digest", "name", "title", "method", "times", "units"),
    *("notes", "arrays", "attachments", "system", "initial_state", "campaign_keys", "profiles", "add", "to_dict"),
    *("sweep_point", "initial_kinetics"),
}
MOST_LINES = 40  # of a summary, in a `repr`


class Quantity(NamedTuple):
    """A named array or number, in the campaign's units."""

    values: Any
    unit: str
    dims: tuple[str, ...]
    caveat: str


class Group(dict[str, Any]):
    """A view of the arrays whose paths start alike, by key or as attributes. What is put in it goes to those arrays."""

    def __init__(self, arrays: dict[str, Quantity], path: str) -> None:
        self._arrays, self._path = arrays, path
        names = (other.removeprefix(f"{path}/").partition("/")[0] for other in arrays if other.startswith(f"{path}/"))
        super().__init__({name: _at(arrays, f"{path}/{name}") for name in dict.fromkeys(names)})

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        if name not in self:
            raise AttributeError(name)
        return self[name]

    def __setitem__(self, name: str, values: object) -> None:
        super().__setitem__(name, values)
        new = Quantity(None, "", tuple(f"{name}_{axis}" for axis in range(getattr(values, "ndim", 0))), "")
        self._arrays[f"{self._path}/{name}"] = self._arrays.get(f"{self._path}/{name}", new)._replace(values=values)

    def __reduce__(self) -> tuple[type, tuple[dict[str, Quantity], str]]:
        mine = {path: array for path, array in self._arrays.items() if path.startswith(f"{self._path}/")}
        return Group, (mine, self._path)


def _at(arrays: dict[str, Quantity], path: str) -> Any:  # noqa: ANN401
    return Group(arrays, path) or arrays[path].values


def _packed(draws: object) -> object:
    """A user's measurement cannot be imported where a pickle is read, so its code goes along."""
    import cloudpickle

    try:
        return cloudpickle.dumps(draws) if callable(draws) else draws
    except (pickle.PicklingError, TypeError):  # it holds an open file, or the like
        return None


def _unpacked(draws: Any) -> Callable[..., Any]:  # noqa: ANN401
    if draws is None:
        raise InputError("This result has lost its measurement, which draws it. Analyse the campaign again.")
    return pickling.loads(draws) if isinstance(draws, bytes) else draws


@dataclass(init=False)
class SetupResult(ReleasedResult):
    """One setup's measurements, beside the theory. Times and velocities are in its `units`.

    All that is measured is in `arrays`, by path. The attributes are a view of those: the path a/b is `result.a.b`.
    """

    arrays: dict[str, Quantity] = field(metadata=PYTHON_ONLY, repr=False, compare=False)
    #: By file name, functions that write further result files. They are dropped once they have been called.
    attachments: dict[str, Any] = field(metadata=PYTHON_ONLY, repr=False, compare=False)
    system: Units = field(metadata=PYTHON_ONLY, repr=False)
    external_field: float
    #: Where it lies in the campaign's sweep.
    sweep_point: Point = field(metadata=PYTHON_ONLY, repr=False)
    initial_state: State = field(metadata=PYTHON_ONLY, repr=False, compare=False)
    initial_kinetics: Kinetics = field(metadata=PYTHON_ONLY, repr=False, compare=False)
    campaign_keys: dict[str, Any] = field(metadata=PYTHON_ONLY, repr=False, compare=False)

    def __init__(self, drawer: Drawer | None, **facts: object) -> None:
        """`facts` are the fields that describe the setup."""
        vars(self).update(facts)
        self.arrays, self.attachments = {}, {}
        self._drawer: Drawer | bytes | None = drawer

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> object:
            if name.startswith("_") or name == "arrays":
                raise AttributeError(name)
            if name == "species" and (each := Group(self.arrays, name)):
                return [each[number] for number in sorted(each, key=int)]
            if (group := Group(self.arrays, name)) or name in ALWAYS:
                return VIEWS[name](group) if name in VIEWS else group
            try:
                return self.arrays[name].values if name in self.arrays else unmeasured(name)
            except KeyError:
                raise AttributeError(no_attribute(self, name)) from None

    def __dir__(self) -> list[str]:
        return [*{*super().__dir__(), *self._names()}]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_drawer": _packed(self._drawer)}

    def answer(self) -> list[str]:
        return list(getattr(self, "_lines", ()))

    def plot(self, ax: style.Axes | None = None) -> style.Axes:
        """Draws what was measured beside its theory, on the given Matplotlib axes or on new ones, and returns those."""
        draw = _unpacked(self._drawer)
        ax = style.axes_for(ax)
        draw(self, ax)
        return style.finished(ax)

    def add(self, path: str, values: Any, unit: Unit = PURE, *dims: str, caveat: str = "") -> None:  # noqa: ANN401
        """Adds a number, or an array with a name for each dimension. It is given in units of the dispersion.

        An array whose one dimension has its own name is that dimension's coordinate, and makes a CSV table.
        """
        if path.partition("/")[0] in (*SETUPS_OWN, self.initial_kinetics.axis.name):
            raise InputError(f"A result cannot be called {path}, since that is the setup's own. Give it another name.")
        self.put(path, values, unit, *dims, caveat=caveat)

    def put(self, path: str, values: Any, unit: Unit = PURE, *dims: str, caveat: str = "") -> None:  # noqa: ANN401
        """As `add`, for the setup's own values too."""
        if isinstance(values, np.ndarray) and values.ndim != len(dims):
            raise InputError(f"{path} has {plural(values.ndim, 'dimension')}, and {len(dims)} named. Name each.")
        if values is not None and (scale := self.system.speed**unit.power) != 1:
            values = values * scale
        self.arrays[path] = Quantity(values, self.system.label(unit), dims, caveat)
        vars(self).pop(path.partition("/")[0], None)  # an attribute that was set by hand would hide it

    @property
    def edges(self) -> Reals:
        """`u`, or in a stationary state `e`."""
        return self[self.initial_kinetics.axis.name]

    def __getitem__(self, path: str) -> Any:  # noqa: ANN401
        """An array or a group of them, by its path."""
        return self.arrays[path].values if path in self.arrays else self._named(path)

    def _named(self, name: str) -> Any:  # noqa: ANN401
        if name not in self._names():
            raise KeyError(name)
        return getattr(self, name)

    def _names(self) -> list[str]:
        added = [*(path.partition("/")[0] for path in self.arrays), *vars(self)]
        return [name for name in dict.fromkeys([*(one.name for one in fields(self)), *added]) if name[0] != "_"]

    def coordinate(self, path: str, dimension: str) -> str:
        """The path of a dimension's coordinate: beside the array, unless there is one only at the top."""
        beside = path[: path.rfind("/") + 1] + dimension
        at_top = dimension in self.arrays and self.arrays[dimension].dims and beside not in self.arrays
        return dimension if at_top else beside

    def scalars(self) -> dict[str, Any]:
        """All that has no dimensions, by path."""
        values = ((name, getattr(self, name)) for name in self._names())
        plain = {name: value for name, value in values if type(value) is tuple or np.isscalar(value)}
        if not self.external_field:  # so that the columns of a campaign without one keep their places
            del plain["external_field"]
        return plain | {path: array.values for path, array in self.arrays.items() if not array.dims}

    def to_dict(self, also: tuple[str, ...] = ()) -> Json:
        added = [name for name in self._names() if name not in self.__dataclass_fields__]
        return super().to_dict((*added, *also))


@dataclass
class Analysis(Result):
    """A campaign's results, and the files to which they were written."""

    setups: list[SetupResult]
    files: list[Path] = field(default_factory=list, metadata=PYTHON_ONLY)
    exponents: list[Exponent] = field(default_factory=list)
    #: As the commands print it.
    summary: list[str] = field(default_factory=list, metadata=PYTHON_ONLY, repr=False)
    #: Where the campaign is kept, the text of its file, and the options of this analysis.
    folder: Path | None = field(default=None, metadata=PYTHON_ONLY, repr=False)
    campaign_file: str = field(default="", metadata=PYTHON_ONLY, repr=False)
    options: dict[str, Any] = field(default_factory=dict, metadata=PYTHON_ONLY, repr=False)
    _plotter: Any = field(default=None, metadata=PYTHON_ONLY, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_plotter": _packed(self._plotter)}

    def answer(self) -> list[str]:
        more = len(self.summary) - MOST_LINES
        return self.summary[:MOST_LINES] + ([f"… and {more} more lines, in `summary`"] if more > 0 else [])

    def plots(self) -> dict[str, Any]:
        """Gives each `Plot` that has something to show, by name."""
        found: dict[str, Any] = {}
        for plot in _unpacked(self._plotter)(self):
            if plot.panels:
                found.setdefault(plot.name, plot)
        return found

    @property
    def figures(self) -> list[str]:
        """The names of those that `plot` can draw."""
        return list(self.plots())

    def plot(self, ax: Any = None, setup: int = 0, figure: str | None = None) -> style.Axes:  # noqa: ANN401
        """Draws one of its `setups`, or one of its `figures`, and returns the first axes.

        Parameters
        ----------
        ax : Matplotlib axes, or a sequence of them, optional
            They get a figure's first panels. Without any, the whole figure is drawn on new ones.
        setup : int
            The setup's place, from 0. A figure with a panel for each setup starts at that one.
        figure : str, optional
            One of `figures`.
        """
        setup = whole_number(setup, "setup", -len(self.setups), len(self.setups) - 1)
        if figure is None:
            return self.setups[setup].plot(ax)
        if str(figure) not in (plots := self.plots()):
            raise InputError(f"These results have no figure called {figure}. They have: {', '.join(plots) or 'none'}.")
        if not (panels := plots[figure].panels[setup:][: plots[figure].most]):
            raise InputError(f"The figure {figure} has too few panels for setup = {setup}. Use a lower one.")
        return on_users_axes(partial(plots[figure].draw, panels), ax)

    def to_xarray(self) -> "xarray.Dataset":
        """Gives all its numbers and arrays as one Dataset, whose first dimensions are the keys that are swept."""
        return dataset_of(self.setups)
