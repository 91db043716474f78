"""What an analysis returns. Fluxes and rates are per unit of slow time; a value that cannot be had is None."""

from dataclasses import dataclass, field
from pathlib import Path

from hmfmpi.arrays import Reals
from hmfmpi.reports import PYTHON_ONLY, Report

#: The theory curves. Those of the drift method run from the crudest to the most complete.
EVOLVED = ("windowed", "dressed_windowed")
CURVES = ("initial", *EVOLVED, "dressed_initial")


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
    conjecture: bool  # true for a dressed curve, which is derived by a golden rule and not proved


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


@dataclass
class SetupResult(Report):
    """One setup's measurements, beside the theory. Times and velocities are in its `units`."""

    particles: int
    q: float
    realisations: int
    finished: bool
    t_end: float
    tau_end: float
    u: Reals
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
    snapshots: States | None = field(default=None, metadata=PYTHON_ONLY, repr=False)
    #: F(u) between the edges, over a few stretches of windows: those, with the mean and its error.
    profiles: list[tuple[slice, Reals, Reals]] = field(default_factory=list, metadata=PYTHON_ONLY, repr=False)


@dataclass
class Analysis(Report):
    """A campaign's results, and the files to which they were written."""

    setups: list[SetupResult]
    files: list[Path] = field(default_factory=list, metadata=PYTHON_ONLY)
    exponents: list[Exponent] = field(default_factory=list)
