"""What releases 1.1 to 1.4 promised of every analysis, whatever its method: attributes, JSON keys and CSV columns.

This is frozen. A measurement adds its results by `SetupResult.add`, and needs nothing here.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.reports import PYTHON_ONLY, Report

_CURVES = "initial windowed dressed_windowed dressed_initial"
_STATISTICS = "efficiency fourth_moment_rate chi2 degrees_of_freedom p_value amplitude amplitude_error"
#: The released tables' columns keep their places, even if they are empty. Others follow them.
COLUMNS = {
    "flux": f"particles q u flux flux_low flux_high {_CURVES} name",
    "summary": "particles q realisations finished t_end tau_end efficiency efficiency_error efficiency_bias "
    "fourth_moment_rate fourth_moment_rate_error max_energy_error magnetisation state_digest "
    + "".join(f"{curve}_{name} " for curve in _CURVES.split() for name in _STATISTICS.split())
    + "name method units energy temperature initial_magnetisation outside_range lag blurring_time truncation "
    "tau_unstable lifetime_t lifetime_low lifetime_high lifetime_threshold harmonics",
    "history": "particles q t tau magnetisation energy_error worst_energy_error fourth_moment windowed_fourth_moment "
    "dressed_windowed_fourth_moment magnetisation_error fourth_moment_error temperature temperature_error name",
}
#: Tables that only some analyses write.
OPTIONAL_TABLES = ("lags", "exponents")


class FitRange(NamedTuple):
    """The times between which something is fitted: slow times, or times in the campaign's units."""

    start: float = 0.0
    end: float = math.inf
    in_slow_time: bool = True


def fit_range(options: Mapping[str, Any]) -> FitRange | None:
    """`request.fit`, which joins two options."""
    slow, own = options.get("fit_tau"), options.get("fit_t")
    if slow and own:
        raise InputError("Give the fit range once: in slow time (--fit-tau), or in the campaign's own (--fit-t).")
    ends = slow or own
    return FitRange(ends[0], ends[1], in_slow_time=not own) if ends else None


class Group(dict[str, Any]):
    """Named arrays, by key or as attributes."""

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        if name not in self:
            raise AttributeError(name)
        return self[name]


@dataclass
class Comparison(Report):
    """One theory curve against the measurement; `analysis.statistics` defines the statistics."""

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


#: By path, the groups of results that are dataclasses.
VIEWS: dict[str, type[Report]] = {"lags": Lags, "lifetime": Lifetime, "snapshots": States, "comparison/": Comparison}


@dataclass
class ReleasedResult(Report):
    """The fields of a `SetupResult`. Those that its method does not measure are None."""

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
