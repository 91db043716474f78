"""What an analysis returns. Fluxes and rates are per unit of slow time; a value that cannot be had is None."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.reports import PYTHON_ONLY, Json, Report
from hmfmpi.units import PURE, Unit, Units


class Quantity(NamedTuple):
    """A named array or number, in the campaign's units."""

    values: Any
    unit: str
    dims: tuple[str, ...]
    caveat: str


class Group(dict[str, Any]):
    """Named arrays, by key or as attributes."""

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        if name not in self:
            raise AttributeError(name)
        return self[name]


@dataclass
class Comparison(Report):
    """One theory curve against the measurement; `analysis.agreement` defines the statistics."""

    efficiency: float
    fourth_moment_rate: float | None
    chi2: float | None
    degrees_of_freedom: int | None
    p_value: float | None
    amplitude: float | None
    amplitude_error: float | None
    conjecture: bool  # true for a curve that is not derived from the BBGKY hierarchy: the one for finite N
    magnetisation_rate: float | None = None


@dataclass
class Lags(Report):
    """d<u⁴>/dτ from fluctuations, at each lag `t`."""

    t: Reals
    fourth_moment_rate: Reals
    error: Reals


@dataclass
class Lifetime(Report):
    """When the mean |m| first rises through `threshold`, and a bootstrap interval of at least 68% for that time."""

    t: float
    low: float | None
    high: float | None
    threshold: float


@dataclass
class Exponent(Report):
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


@dataclass
class States(Report):
    """Snapshots: angles in [−π, π] and velocities, by time, realisation and particle."""

    t: Reals
    theta: Reals
    u: Reals


_VIEWS: dict[str, type[Report]] = {"lags": Lags, "lifetime": Lifetime, "snapshots": States, "comparison/": Comparison}


@dataclass
class SetupResult(Report):
    """One setup's measurements, beside the theory. Times and velocities are in its `units`.

    All that is measured is in `arrays`, by path. The attributes are a view of those: the path a/b is `result.a.b`. The
    fields below are the released ones, and a new measurement needs no more.
    """

    particles: int
    q: float
    realisations: int
    finished: bool
    t_end: float
    tau_end: float
    u: Reals | None  # the edges; None where they are the energies `e`
    max_energy_error: float | None
    state_digest: str
    magnetisation: float | None = None
    fit_tau: tuple[float, float] | None = None
    flux: Reals | None = None
    flux_low: Reals | None = None
    flux_high: Reals | None = None
    efficiency: float | None = None
    efficiency_error: float | None = None
    efficiency_bias: float | None = None
    fourth_moment_rate: float | None = None
    fourth_moment_rate_error: float | None = None
    theory: dict[str, Reals | None] | None = None
    comparison: dict[str, Comparison] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: Arrays with a row for each window: means over realisations, some errors, and the same from the evolved F.
    history: dict[str, Reals] = field(default_factory=dict, metadata=PYTHON_ONLY, repr=False)
    #: Each realisation's own flux.
    slopes: Reals | None = field(default=None, metadata=PYTHON_ONLY, repr=False)
    name: str = ""
    title: str = field(default="", metadata=PYTHON_ONLY, repr=False)
    method: str = "drift"
    times: str = "linear"
    harmonics: tuple[float, ...] = (1.0,)
    units: str = "dispersion"
    energy: float = 0.0
    temperature: float = 0.0
    initial_magnetisation: float = 0.0
    outside_range: float | None = None  # the largest share of the particles beyond the first and last edge
    lag: float | None = None
    lags: Lags | None = None
    blurring_time: float | None = None
    truncation: float | None = None
    lifetime: Lifetime | None = None
    tau_unstable: float | None = None
    e: Reals | None = None
    magnetisation_rate: float | None = None
    magnetisation_rate_error: float | None = None
    plateau: Group | None = None
    snapshots: States | None = field(default=None, metadata=PYTHON_ONLY, repr=False)
    #: F(u) between the edges, over a few stretches of windows: those, with the mean and its error.
    profiles: list[tuple[slice, Reals, Reals]] = field(default_factory=list, metadata=PYTHON_ONLY, repr=False)
    diagnostics: dict[str, Group] = field(default_factory=Group, repr=False)
    arrays: dict[str, Quantity] = field(default_factory=dict, metadata=PYTHON_ONLY, repr=False, compare=False)
    #: By file name, functions that write further result files. They are dropped once they have been called.
    attachments: dict[str, Any] = field(default_factory=dict, metadata=PYTHON_ONLY, repr=False, compare=False)
    system: Units = field(default=Units(), metadata=PYTHON_ONLY, repr=False)

    def add(self, path: str, values: Any, unit: Unit = PURE, *dims: str, caveat: str = "") -> None:  # noqa: ANN401
        """Adds a number, or an array with a name for each dimension. It is given in units of the dispersion.

        An array whose one dimension has its own name is that dimension's coordinate, and makes a CSV table.
        """
        if isinstance(values, np.ndarray) and values.ndim != len(dims):
            raise InputError(f"{path} has {values.ndim} dimension(s), and {len(dims)} name(s) for them. Name each.")
        if values is not None and (scale := self.system.speed**unit.power) != 1:
            values = values * scale
        self.arrays[path] = Quantity(values, self.system.label(unit), dims, caveat)
        (*groups, name), view = path.split("/"), vars(self)
        for depth, group in enumerate(groups):
            if view.get(group) is None:
                kind = _VIEWS.get(groups[0] + "/" * depth)
                view[group] = kind(*[None] * len(fields(kind))) if kind else Group()
            view = view[group] if isinstance(view[group], dict) else vars(view[group])
        view[name] = values

    @property
    def edges(self) -> Reals:
        """`u`, or in a stationary state `e`."""
        return self["u" if self.e is None else "e"]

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
        plain = {name: value for name, value in vars(self).items() if isinstance(value, int | float | str | tuple)}
        return plain | {path: array.values for path, array in self.arrays.items() if not array.dims}

    def to_dict(self, also: tuple[str, ...] = ()) -> Json:
        added = [name for name in vars(self) if name not in self.__dataclass_fields__]
        return super().to_dict((*added, *also))


@dataclass
class Analysis(Report):
    """A campaign's results, and the files to which they were written."""

    setups: list[SetupResult]
    files: list[Path] = field(default_factory=list, metadata=PYTHON_ONLY)
    exponents: list[Exponent] = field(default_factory=list)
    summary: list[str] = field(default_factory=list, metadata=PYTHON_ONLY, repr=False)  # as the commands print it
