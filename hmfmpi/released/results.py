"""What releases 1.1 to 1.4 promised of every analysis, whatever its method: attributes, JSON keys and CSV columns.

This is frozen. A measurement adds its results by `SetupResult.add`, and needs nothing here.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, NamedTuple

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.results.result import PYTHON_ONLY, Result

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
    slow, own = options.get("fit_tau"), options.get("fit_t")
    if slow and own:
        raise InputError("Give the fit range once: in slow time (--fit-tau), or in the campaign's own (--fit-t).")
    ends = slow or own
    return FitRange(ends[0], ends[1], in_slow_time=not own) if ends else None


@dataclass
class Comparison(Result):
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
class Lags(Result):
    """d<u⁴>/dτ from fluctuations, at each lag `t`."""

    t: Reals
    fourth_moment_rate: Reals
    error: Reals


@dataclass
class Lifetime(Result):
    """When the mean |m| first rises through `threshold`, and a bootstrap interval of at least 68% for that time."""

    t: float
    low: float | None
    high: float | None
    threshold: float


@dataclass
class Exponent(Result):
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
class States(Result):
    """Snapshots: angles in [−π, π] and velocities, by time, realisation and particle."""

    t: Reals
    theta: Reals
    u: Reals


def _as(kind: type[Result], group: Mapping[str, Any]) -> Result:
    made = kind(*(group.get(one.name) for one in fields(kind)))
    vars(made).update(group)
    return made


def _profiles(group: Mapping[str, Any]) -> list[tuple[slice, Reals, Reals]]:
    stretches = (slice(*ends) for ends in group["windows"].tolist())
    return list(zip(stretches, group["value"], group["error"], strict=True))


#: By name, how a group of arrays was shown.
VIEWS: dict[str, Callable[[Mapping[str, Any]], object]] = {
    "lags": partial(_as, Lags),
    "lifetime": partial(_as, Lifetime),
    "snapshots": partial(_as, States),
    "comparison": lambda group: {name: _as(Comparison, one) for name, one in group.items()},
    "profiles": _profiles,
}
#: The groups that are there, and empty, if nothing was measured. Any other field is then None.
ALWAYS = ("comparison", "history", "diagnostics")


def unmeasured(name: str) -> object:
    """Gives the value of a released field that has no array, or raises KeyError if there is no such field."""
    return {**dict.fromkeys(ReleasedResult.__dataclass_fields__), "profiles": []}[name]


@dataclass(init=False)
class ReleasedResult(Result):
    """The attributes and JSON keys that every `SetupResult` has, in order. It holds no values."""

    particles: int
    q: float
    realisations: int
    finished: bool
    t_end: float
    tau_end: float
    u: Reals | None  # the edges; None where they are the energies `e`
    max_energy_error: float | None
    state_digest: str
    magnetisation: float | None
    fit_tau: tuple[float, float] | None
    flux: Reals | None
    flux_low: Reals | None
    flux_high: Reals | None
    efficiency: float | None
    efficiency_error: float | None
    efficiency_bias: float | None
    fourth_moment_rate: float | None
    fourth_moment_rate_error: float | None
    theory: dict[str, Reals | None] | None
    comparison: dict[str, Comparison]
    notes: list[str]
    history: dict[str, Reals] = field(metadata=PYTHON_ONLY, repr=False)  # arrays with a row for each window
    slopes: Reals | None = field(metadata=PYTHON_ONLY, repr=False)  # each realisation's own flux
    name: str
    title: str = field(metadata=PYTHON_ONLY, repr=False)
    method: str
    times: str
    harmonics: tuple[float, ...]
    units: str
    energy: float
    temperature: float
    initial_magnetisation: float
    outside_range: float | None  # the largest share of the particles beyond the first and last edge
    lag: float | None
    lags: Lags | None
    blurring_time: float | None
    truncation: float | None
    lifetime: Lifetime | None
    tau_unstable: float | None
    e: Reals | None
    magnetisation_rate: float | None
    magnetisation_rate_error: float | None
    plateau: Any
    snapshots: States | None = field(metadata=PYTHON_ONLY, repr=False)
    profiles: list[tuple[slice, Reals, Reals]] = field(
        metadata=PYTHON_ONLY, repr=False
    )  # F over a few stretches of windows, with its error
    diagnostics: dict[str, Any] = field(repr=False)
