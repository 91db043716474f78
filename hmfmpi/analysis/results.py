"""What an analysis returns. Fluxes and rates are per unit of slow time; a value that cannot be had is None."""

from dataclasses import dataclass, field
from pathlib import Path

from numpy.typing import NDArray

from hmfmpi.reports import PYTHON_ONLY, Report

#: The theory curves, from the crudest to the most complete.
EVOLVED = ("windowed", "dressed_windowed")
CURVES = ("initial", *EVOLVED)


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
    conjecture: bool


@dataclass
class SetupResult(Report):
    particles: int
    q: float
    realisations: int
    finished: bool
    t_end: float
    tau_end: float
    u: NDArray
    max_energy_error: float | None
    state_digest: str
    magnetisation: float | None = None
    fit_tau: tuple[float, float] | None = None
    flux: NDArray | None = None
    flux_low: NDArray | None = None
    flux_high: NDArray | None = None
    efficiency: float | None = None
    efficiency_error: float | None = None
    efficiency_bias: float | None = None
    fourth_moment_rate: float | None = None
    fourth_moment_rate_error: float | None = None
    theory: dict[str, NDArray | None] | None = None
    comparison: dict[str, Comparison] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: Arrays with a row for each window: means over realisations, and the same from the evolved F.
    history: dict[str, NDArray] = field(default_factory=dict, metadata=PYTHON_ONLY, repr=False)
    #: Each realisation's own flux.
    slopes: NDArray | None = field(default=None, metadata=PYTHON_ONLY, repr=False)

    @property
    def title(self) -> str:
        return f"N = {self.particles}, Q = {self.q:g}"


@dataclass
class Analysis(Report):
    setups: list[SetupResult]
    files: list[Path] = field(default_factory=list, metadata=PYTHON_ONLY)
