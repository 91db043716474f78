"""What an analysis returns. Fluxes and rates are per unit of slow time; a value that cannot be had is None."""

from __future__ import annotations

import html
import pickle
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import WARNING, InputError
from hmfmpi.hpc import pickling
from hmfmpi.inputs.arguments import no_attribute, whole_number
from hmfmpi.results import style
from hmfmpi.results.borrowing import on_users_axes
from hmfmpi.results.dataset import dataset_of
from hmfmpi.results.notes import note_lines
from hmfmpi.results.realisation_values import Dimension, RealisationValues, Series
from hmfmpi.results.result import PYTHON_ONLY, Json, Result
from hmfmpi.results.statistics import bootstrap_factor
from hmfmpi.units import DIMENSIONLESS, Unit, Units
from hmfmpi.wording import ModelWords, plural

if TYPE_CHECKING:
    import xarray

    from hmfmpi.campaign.points import Point
    from hmfmpi.results.conclusion import Conclusion
    from hmfmpi.states.kinetics import Kinetics
    from hmfmpi.states.state import State
    from hmfmpi.store.stored_columns import Seal

#: The results that are too large for the JSON.
NOT_IN_JSON = ("history", "slopes", "snapshots", "profiles")
MOST_LINES = 40  # of a summary, in a `repr`


class Quantity(NamedTuple):
    """A named array or number, in the campaign's units."""

    values: Any
    unit: str
    dims: tuple[str, ...]
    caveat: str

    @property
    def is_known(self) -> bool:
        """Whether it has a value, and is neither None nor an empty group."""
        return not (self.values is None or (isinstance(self.values, dict) and not self.values))


class Group(dict[str, Any]):
    """The results whose paths start alike, by key or as attributes."""

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        if name not in self:
            raise AttributeError(name)
        return self[name]


def _look_up(arrays: dict[str, Quantity], path: str) -> Any:  # noqa: ANN401
    """Return the group of the arrays below a path, or else the values at it. Raise KeyError if there are neither."""
    prefix = f"{path}/"
    names = dict.fromkeys(other.removeprefix(prefix).partition("/")[0] for other in arrays if other.startswith(prefix))
    if names:
        return Group({name: _look_up(arrays, prefix + name) for name in names})
    return arrays[path].values


def _warnings(notes: Iterable[str]) -> list[str]:
    """Return each of the notes that is a warning, once. A printed result ends with them."""
    return [note for note in dict.fromkeys(notes) if note.startswith(WARNING)]


def _pack(function: object) -> object:
    """Pickle a function with its code, since a user's measurement cannot be imported where the pickle is read."""
    try:
        return pickling.dumps(function) if callable(function) else function
    except (pickle.PicklingError, TypeError):  # it holds an open file, or the like
        return None


def _unpack(function: Any) -> Callable[..., Any]:  # noqa: ANN401
    """Return the function that `_pack` was given."""
    if function is None:
        raise InputError("This result has lost its measurement, which draws it. Analyse the campaign again.")
    return pickling.loads(function) if isinstance(function, bytes) else function


@dataclass(kw_only=True, eq=False)
class SetupResult(Result):
    """One setup's measurements, beside the theory. Times and velocities are in its `units`.

    The fields describe the setup. All that its measurements have added is in `arrays`, by path. That is read as
    ``result["a/b"]`` or as ``result.a.b``.
    """

    name: str
    method: str
    units: str
    particles: int
    q: float
    energy: float
    temperature: float
    initial_magnetisation: float
    external_field: float
    harmonics: tuple[float, ...]
    realisations: int
    finished: bool
    tau_end: float
    state_digest: str
    notes: list[str]

    title: str = field(metadata=PYTHON_ONLY, repr=False)
    unit_system: Units = field(metadata=PYTHON_ONLY, repr=False)
    model_words: ModelWords = field(metadata=PYTHON_ONLY, repr=False)
    has_logarithmic_windows: bool = field(metadata=PYTHON_ONLY, repr=False)
    #: Where it lies in the campaign's sweep.
    sweep_point: Point = field(metadata=PYTHON_ONLY, repr=False)
    initial_state: State = field(metadata=PYTHON_ONLY, repr=False)
    initial_kinetics: Kinetics = field(metadata=PYTHON_ONLY, repr=False)
    campaign_keys: dict[str, Any] = field(metadata=PYTHON_ONLY, repr=False)
    #: The first columns of its row in the table: all that was asked of it.
    input_columns: dict[str, Any] = field(metadata=PYTHON_ONLY, repr=False)
    #: The function ``drawer(result, axes)``, which `plot` calls.
    drawer: Any = field(metadata=PYTHON_ONLY, repr=False)
    #: What `Analysis.realisations` reads.
    realisation_values: RealisationValues = field(metadata=PYTHON_ONLY, repr=False)

    arrays: dict[str, Quantity] = field(default_factory=dict, metadata=PYTHON_ONLY, repr=False)
    #: By file name, functions that write further result files. They are dropped once they have been called.
    attachments: dict[str, Any] = field(default_factory=dict, metadata=PYTHON_ONLY, repr=False)
    #: Its part of the analysis's `summary`.
    summary_lines: list[str] = field(default_factory=list, metadata=PYTHON_ONLY, repr=False)
    #: Those of its `notes` that do not bear on the answer. Only the details show them.
    asides: list[str] = field(default_factory=list, metadata=PYTHON_ONLY, repr=False)

    # Adding results.

    def add(self, path: str, values: Any, unit: Unit = DIMENSIONLESS, *dims: str, caveat: str = "") -> None:  # noqa: ANN401
        """Add a number, or an array with a name for each dimension. It is given in units of the dispersion.

        An array whose one dimension has its own name is that dimension's coordinate, and makes a CSV table.
        """
        name = path.partition("/")[0]
        if name in ("t_end", self.initial_kinetics.axis.name, *vars(self)) or hasattr(type(self), name):
            raise InputError(f"A result cannot be called {path}, since that is the setup's own. Give it another name.")
        self.add_own(path, values, unit, *dims, caveat=caveat)

    def add_with_error(
        self, path: str, rows: Reals, unit: Unit = DIMENSIONLESS, *dims: str, error: str = "", bias: Reals | float = 0.0
    ) -> None:
        """Add an estimate and its error, from rows such as `Samples.mean_and_replicates` gives.

        The first row is the estimate. The error is the standard deviation of the others, widened if the realisations
        are few, with any `bias` added in quadrature. It is NaN for one realisation.
        Its path is `error`; by default a/error for the path a/value, and a/b_error for any other a/b.
        """
        if not error:
            error = f"{path.removesuffix('value')}error" if path.endswith("value") else f"{path}_error"
        scatter = rows[1:].std(axis=0) * bootstrap_factor(self.realisations)
        self.add(path, rows[0], unit, *dims)
        self.add(error, np.hypot(scatter, bias), unit, *dims)

    def add_for_realisations(self, name: str, values: Reals, unit: Unit = DIMENSIONLESS) -> None:
        """Give each realisation's value of an estimate to `Analysis.realisations` alone, and to no file.

        `values` has one number for each realisation, in units of the dispersion.
        """
        converted = values * self.unit_system.speed**unit.power
        series = Series("estimated", name, converted, self.unit_system.label(unit), ())
        self.realisation_values.series.append(series)

    def add_unknown(self, *paths: str) -> None:
        """Add None at each path that has no value yet. A later `add`, at that path or below it, takes its place."""
        for path in paths:
            if self.get(path) is None:
                self.add(path, None)

    def add_own(self, path: str, values: Any, unit: Unit = DIMENSIONLESS, *dims: str, caveat: str = "") -> None:  # noqa: ANN401
        """Add a value as `add` does, even under a name that is kept for the setup's own."""
        if isinstance(values, np.ndarray) and values.ndim != len(dims):
            raise InputError(f"{path} has {plural(values.ndim, 'dimension')}, and {len(dims)} named. Name each.")
        scale = self.unit_system.speed**unit.power
        if values is not None and scale != 1:
            values = values * scale
        self.arrays[path] = Quantity(values, self.unit_system.label(unit), dims, caveat)

    # Reading them.

    def __getitem__(self, path: str) -> Any:  # noqa: ANN401
        """Return a field, an array or a group of arrays, by its path."""
        if path in vars(self) or path == "profiles":
            return getattr(self, path)
        found = _look_up(self.arrays, path)
        if path == "species" and isinstance(found, Group):
            return [found[number] for number in sorted(found, key=int)]
        return found

    def get(self, path: str) -> Any:  # noqa: ANN401
        """Return what is at a path, or None if no measurement has added it."""
        try:
            return self[path]
        except KeyError:
            return None

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        if name.startswith("_") or "arrays" not in vars(self):  # a copy has none until it has been filled
            raise AttributeError(name)
        if name not in self._added_names():
            raise AttributeError(no_attribute(self, name))
        return self[name]

    def __dir__(self) -> list[str]:
        return [*{*super().__dir__(), *self._added_names()}]

    def _added_names(self) -> list[str]:
        return list(dict.fromkeys(path.partition("/")[0] for path in self.arrays))

    @property
    def edges(self) -> Reals:
        """The edges of the bins: `u`, or in a stationary state `e`."""
        return self[self.initial_kinetics.axis.name]

    @property
    def edges_dimension(self) -> Dimension:
        """The edges, with their name and their unit."""
        name = self.initial_kinetics.axis.name
        return Dimension(name, self.edges, self.arrays[name].unit)

    @property
    def profiles(self) -> list[tuple[slice, Reals, Reals]]:
        """For each of a few stretches of the history: its windows, the mean F over them, and the error of that."""
        if "profiles/windows" not in self.arrays:
            return []
        stretches = [slice(*ends) for ends in self["profiles/windows"].tolist()]
        return list(zip(stretches, self["profiles/value"], self["profiles/error"], strict=True))

    def coordinate_path(self, path: str, dimension: str) -> str:
        """Return the path of a dimension's coordinate: beside the array, unless there is one only at the top."""
        beside = path[: path.rfind("/") + 1] + dimension
        is_at_top = dimension in self.arrays and self.arrays[dimension].dims and beside not in self.arrays
        return dimension if is_at_top else beside

    def known_numbers(self) -> dict[str, Quantity]:
        """Return the added results that have a value and no dimensions, by path."""
        return {path: one for path, one in self.arrays.items() if one.is_known and not one.dims}

    def known_arrays(self) -> dict[str, Quantity]:
        """Return the added results that have values and dimensions, by path."""
        return {path: one for path, one in self.arrays.items() if one.is_known and one.dims}

    def to_dict(self, also: tuple[str, ...] = ()) -> Json:
        """Return what `--json` prints, and whichever of the results named in `also` it has."""
        added = [name for name in self._added_names() if name not in NOT_IN_JSON or name in also]
        own = [one.name for one in fields(self) if one.name in also]
        return super().to_dict((*added, *own))

    def answer(self) -> list[str]:
        return [*self.summary_lines, *_warnings(self.notes)]

    def plot(self, ax: style.Axes | None = None) -> style.Axes:
        """Draw what was measured beside its theory, on the given Matplotlib axes or on new ones, and return those."""
        draw = _unpack(self.drawer)
        ax = style.axes_for(ax)
        draw(self, ax)
        return style.finished(ax)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"drawer": _pack(self.drawer)}


@dataclass
class LifetimeExponent(Result):
    """The fit t = prefactor × N^exponent to the lifetimes of setups that differ only in N."""

    q: float
    energy: float
    initial_magnetisation: float
    particles: list[int]
    exponent: float
    error: float
    prefactor: float
    chi2: float
    degrees_of_freedom: int
    #: Its values of any other swept keys, such as `alpha`.
    variant: dict[str, Any] = field(default_factory=dict)


@dataclass
class Analysis(Result):
    """A campaign's results, and the files to which they were written."""

    setups: list[SetupResult]
    files: list[Path] = field(default_factory=list, metadata=PYTHON_ONLY)
    exponents: list[LifetimeExponent] = field(default_factory=list)
    #: The lines that the commands print.
    summary: list[str] = field(default_factory=list, metadata=PYTHON_ONLY, repr=False)
    #: The answer with which they begin, as a sentence and a table.
    conclusion: Conclusion | None = field(default=None, metadata=PYTHON_ONLY, repr=False)
    #: Where the campaign is kept, the text of its file, and the options of this analysis.
    folder: Path | None = field(default=None, metadata=PYTHON_ONLY, repr=False)
    campaign_file: str = field(default="", metadata=PYTHON_ONLY, repr=False)
    options: dict[str, Any] = field(default_factory=dict, metadata=PYTHON_ONLY, repr=False)
    #: What the campaign's measurement asks, in plain words.
    question: str = field(default="", metadata=PYTHON_ONLY, repr=False)
    #: The function ``plotter(analysis)``, which lists the measurements' `Plot`s.
    plotter: Any = field(default=None, metadata=PYTHON_ONLY, repr=False, compare=False)
    #: The seals of the checkpoint files that it was made from, by their absolute paths.
    seals: dict[Path, Seal] = field(default_factory=dict, metadata=PYTHON_ONLY, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"plotter": _pack(self.plotter)}

    def answer(self) -> list[str]:
        lines = self.summary[:MOST_LINES]
        if len(self.summary) > MOST_LINES:
            lines.append(f"… and {len(self.summary) - MOST_LINES} more lines, in `summary`")
        return lines + _warnings(self.notes_after_answer())

    def __str__(self) -> str:
        return "\n".join(self.summary + _warnings(self.notes_after_answer()))

    def _repr_html_(self) -> str:
        if self.conclusion is None:
            return super()._repr_html_()
        notes = "".join(f"<li>{html.escape(line)}</li>" for line in self.notes_after_answer())
        details = html.escape("\n".join(self.detail_lines()))
        folded = f"<details><summary>each setup in full</summary><pre>{details}</pre></details>"
        return f"{self.conclusion.as_html()}<ul>{notes}</ul>{folded}"

    def note_lines(self, said: Collection[str] = ()) -> list[str]:
        """Return the setups' notes and warnings, each once, apart from those that have been `said` already."""
        notes = [[note for note in one.notes if note not in said and note not in one.asides] for one in self.setups]
        return note_lines([(one.title, one.sweep_point) for one in self.setups], notes)

    def notes_after_answer(self, said: Collection[str] = ()) -> list[str]:
        """Return the `note_lines` for a reader of the conclusion, which may itself be one of the notes."""
        sentence = self.conclusion.sentence if self.conclusion else ""
        return self.note_lines({*said, *(note for one in self.setups for note in one.notes if note in sentence)})

    def detail_lines(self) -> list[str]:
        """Return all that is said of each setup, which a sweep's summary shortens to a row."""
        return [line for one in self.setups for line in (*one.summary_lines, *(f"  {note}" for note in one.notes))]

    def plots(self) -> dict[str, Any]:
        """Return each `Plot` that has something to show, by name."""
        found: dict[str, Any] = {}
        for plot in _unpack(self.plotter)(self):
            if plot.panels:
                found.setdefault(plot.name, plot)
        return found

    @property
    def figures(self) -> list[str]:
        """The names of the figures that `plot` can draw."""
        return list(self.plots())

    def plot(self, ax: Any = None, setup: int = 0, figure: str | None = None) -> style.Axes:  # noqa: ANN401
        """Draw one of its `setups`, or one of its `figures`, and return the first axes.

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
        plots = self.plots()
        if str(figure) not in plots:
            raise InputError(f"These results have no figure called {figure}. They have: {', '.join(plots) or 'none'}.")
        panels = plots[figure].panels[setup:][: plots[figure].most]
        if not panels:
            raise InputError(f"The figure {figure} has too few panels for setup = {setup}. Use a lower one.")
        return on_users_axes(partial(plots[figure].draw, panels), ax)

    def to_xarray(self) -> xarray.Dataset:
        """Return all its numbers and arrays as one Dataset, whose first dimensions are the keys that are swept."""
        return dataset_of(self.setups)

    def realisations(self, setup: int | str = 0) -> xarray.Dataset:
        """Return each realisation's own values, for one of its `setups`.

        The values stay in the campaign's folder until they are used, and only those that are selected are read.

        Parameters
        ----------
        setup : int or str
            The setup's place, from 0; or its name.

        Returns
        -------
        xarray.Dataset
            With `magnetisation`, `temperature`, each diagnostic and all else that was recorded, by `realisation` and
            `t`. It has the realisations and the times that this analysis used, so their means are the analysis's.
            The exception is `slopes`: the analysis's `flux` is the median of a bootstrap, and only near their mean.
        """
        from hmfmpi.results.realisation_dataset import realisation_dataset

        names = [result.name for result in self.setups]
        if isinstance(setup, str) and setup not in names:
            raise InputError(f"These results have no setup {setup}. They have: {', '.join(names)}.")
        if isinstance(setup, str):
            setup = names.index(setup)
        result = self.setups[whole_number(setup, "setup", -len(names), len(names) - 1)]
        dataset = realisation_dataset(result, self.seals)
        if not dataset.data_vars:
            advice = [] if result.finished else ["The campaign is unfinished: run it further, and analyse it again."]
            raise InputError(" ".join([f"At {result.title}, the realisations have no values.", *result.notes, *advice]))
        return dataset
