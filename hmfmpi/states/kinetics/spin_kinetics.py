"""The kinetics of spins with uniform azimuths, in the units of their own equations: the axis is z, and τ = t/N².

Each answer is the ring's, for the medium that `SpinMedium.ring` gives, converted from the ring's time.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.arrays import Complexes, Mapper, Reals
from hmfmpi.errors import ConvergenceError, NoTheory
from hmfmpi.nbody.scheme import Scheme
from hmfmpi.results import style
from hmfmpi.states.kinetics import Clock, Kinetics, LinearResponse, Moment, Theory
from hmfmpi.states.kinetics.axis import Axis
from hmfmpi.states.kinetics.homogeneous_kinetics import HomogeneousKinetics
from hmfmpi.theory.analogue import Analogue
from hmfmpi.theory.kinetic_flux import Flux
from hmfmpi.theory.potential import HMF
from hmfmpi.theory.spin_distribution import Heights
from hmfmpi.theory.spin_equilibrium import transverse_magnetisation
from hmfmpi.theory.spin_response import SpinMedium
from hmfmpi.units import DIMENSIONLESS, Unit, Units

if TYPE_CHECKING:
    from hmfmpi.theory.spin_evolution import SpinProblem

SPIN_CAVEAT = "The spins' flux is the ring's, with a weight for each coupling. It comes from the golden rule."
NO_ANISOTROPY = "without an anisotropy, all spins precess alike and nothing mixes them. Use one that is not 0"
_PER_SLOW_TIME = Unit("1 / unit of slow time")


def _slow_time_rate(particles: int) -> float:
    return 1 / particles**2


class HeightAxis(Axis):
    """The axis of the spins' heights."""

    name = "z"
    unit = DIMENSIONLESS

    def __init__(self, df: Heights) -> None:
        self.df = df

    def usual_range(self) -> tuple[float, float]:
        return -1.0, 1.0

    def symbol(self, units: str) -> str:
        return "z"

    def label(self, units: str) -> str:
        return "height $z$"

    def density_label(self, units: str) -> str:
        return "$F(z)$"

    def draw_equilibrium(self, panel: style.Axes, at: Reals, variance: float) -> None:
        panel.plot(at, self.df.thermal(at), color="0.45", linestyle=":", label="thermal, with no magnetisation")


class SpinKinetics(Kinetics):
    """The kinetics of spins whose heights follow `df`."""

    df: Heights
    moment = Moment("fourth_moment", DIMENSIONLESS, _PER_SLOW_TIME, "d<z⁴>/dτ")
    efficiency_unit = _PER_SLOW_TIME
    is_metastable = False

    def __init__(self, df: Heights, anisotropy: float, coupling: float) -> None:
        super().__init__(df, HMF, 2.0, "it is not known for spins")
        self.anisotropy = anisotropy
        self.coupling = coupling
        self.axis = HeightAxis(df)
        self.clock = Clock("t / N^2", "the model's units", _slow_time_rate)
        self.theories = {"bare": Theory("bare", SPIN_CAVEAT), "dressed": Theory("dressed", SPIN_CAVEAT)}
        self.dynamical_time = 1 / (2 * abs(anisotropy) * df.dispersion) if anisotropy else 1.0
        self.response_time = 1 / max(1 / self.dynamical_time, float(self.swing_rate(abs(coupling))))
        self.free_noise = 1 - df.mean_square

    def _perturbed(self, perturbation: float, field: float) -> Kinetics:
        perturbed = super()._perturbed(perturbation, field)
        perturbed.axis = self.axis
        perturbed.moment = self.moment
        perturbed.efficiency_unit = self.efficiency_unit
        perturbed.dynamical_time = self.dynamical_time
        return perturbed

    @cached_property
    def spins(self) -> SpinMedium:
        """The state as a medium. Without an anisotropy, it raises NoTheory."""
        if not self.anisotropy:
            raise NoTheory(NO_ANISOTROPY)
        return SpinMedium(self.df, self.anisotropy, self.coupling)

    @cached_property
    def _ring(self) -> HomogeneousKinetics:
        """The ring's kinetics of this medium, whose times are `spins.shear` times the spins' own."""
        return HomogeneousKinetics(self.spins.ring, self.df.mean_square, Units(), self.df.mean, self.df.dispersion)

    @cached_property
    def stable(self) -> bool | None:  # type: ignore[override]
        return self._ring.stable if self.anisotropy else None

    @cached_property
    def is_thermal(self) -> bool:  # type: ignore[override]
        return self.df.is_thermal and self.stable is True

    # Its kinetic equation.

    def outside_theory(self, smooth: bool = True) -> str | None:
        if self.features:
            return self.reason
        if not self.anisotropy:
            return NO_ANISOTROPY
        if self.stable is None:
            return "F's peaks are too narrow to resolve"
        if not self.stable:
            return "the initial state is linearly unstable. Use a weaker coupling, a larger anisotropy or a wider F"
        return self.df.roughness if smooth else None

    def require_theory(self, dressed: bool, smooth: bool = True) -> None:
        """Raise NoTheory, unless the kinetic theory describes the state."""
        if reason := self.outside_theory(smooth) or self.df.kink:
            raise NoTheory(reason)
        if dressed:
            try:
                self.spins.ring.sharpest_wave(self.df.feature / 200)
            except ConvergenceError:
                raise NoTheory(
                    "the spins carry a wave that is too weakly damped for the dressed flux. Use a weaker coupling"
                ) from None

    def flux(self, dressed: bool) -> Flux:
        """Return the flux per unit of the ring's slow time, which is `spins.pace` times τ."""
        self.require_theory(dressed, smooth=False)
        ring = self.spins.ring
        return Flux(self.df, ring.q if dressed else None, ring.potential)

    def initial_flux(self, edges: Reals, mapper: Mapper) -> tuple[Reals, float]:
        if self.is_thermal:
            return np.zeros(edges.size), 0.0
        flux, rate = self._ring.initial_flux(edges, mapper)
        return self.spins.pace * flux, self.spins.pace * rate

    @property
    def longest_step(self) -> float:  # type: ignore[override]
        return self.spins.longest_step if self.anisotropy else math.inf

    @property
    def analogue(self) -> Analogue:
        return self.spins.analogue(self.dynamical_time)

    def equation(self, dressed: bool, particles: int | None = None) -> "SpinProblem | None":
        return self.problem(dressed) if particles is None else None

    def problem(self, dressed: bool) -> "SpinProblem":
        """Return the bare or the dressed kinetic equation. Only the dressed one watches the state's stability."""
        from hmfmpi.theory.spin_evolution import SpinProblem

        self.require_theory(dressed)
        ring = self.spins.ring
        return SpinProblem(self.df, ring.potential, ring.q if dressed else None, dressed, pace=self.spins.pace)

    def equation_seconds(self) -> float:
        return 3.0

    def unstable_time(self) -> float:
        return self.problem(dressed=True).unstable_time() if self.coupling else math.inf

    def thermal_counts(self, edges: Reals) -> Reals:
        panels = self.df.panels
        return np.append(np.interp(edges, *self.df.cumulative), panels.integral(panels.nodes**4))

    def equilibrium_magnetisation(self, energy: float) -> float:
        if not self.anisotropy:
            raise NoTheory("without an anisotropy, |m| never changes")
        return transverse_magnetisation(self.anisotropy, self.coupling, energy, self.df.mean)

    # Its linear response.

    def outside_linear_theory(self) -> str | None:
        return super().outside_linear_theory() if self.anisotropy else NO_ANISOTROPY

    def why_no_response(self) -> str | None:
        return None if self.anisotropy else NO_ANISOTROPY

    def swing_rate(self, depth: float | Reals) -> Reals:
        """Return √(b (b + 2|d|)), at which a spin on the equator swings about a transverse field b."""
        return np.sqrt(depth * (depth + 2 * abs(self.anisotropy)))

    def linear_response(
        self, t: Reals, perturbation: float = 0.0, field: float = 0.0, frequency: float = 0.0
    ) -> LinearResponse:
        m = self.spins.history(t, perturbation, field, frequency)
        roots = [complex(omega.imag, omega.real) for omega in self.spins.growing_waves()]
        static = self.susceptibility(0.0)
        return LinearResponse(m, roots, None if static is None else static.real)

    def stepped_response(
        self, scheme: Scheme, dt: float, steps: int, perturbation: float, field: float, frequency: float
    ) -> Complexes:
        return self.spins.stepped_history(perturbation, field, scheme.linear_stages(dt, 0), dt, steps)

    def susceptibility(self, frequency: float) -> complex | None:
        if not self.stable:
            return None
        bare = self.spins.bare_response(np.array([frequency, -frequency], complex))
        ahead, behind = bare / (1 - self.coupling * bare)
        return complex(ahead + behind.conjugate()) / 2

    # The diffusion of one spin's height.

    def diffusion(self, x: Reals, dressed: bool = True) -> tuple[Reals, Reals]:
        """Return D = N d<(Δz)²>/dt = π h² a⁴ F/(2|d||ε|²), and F."""
        return self.spins.shear * self.spins.ring.diffusion(x, dressed), self.df.density(x)

    def diffusion_by_lag(self, edges: Reals, lags: Reals, particles: int) -> Reals:
        """Predict what is measured, by the ring's local problem: across one resonant band, the weight is constant."""
        if reason := self.outside_theory():
            raise NoTheory(reason)
        return self.spins.shear * self._ring.diffusion_by_lag(edges, self.spins.shear * lags, particles)

    def spectrum(self, omega: Reals, dressed: bool = True) -> Reals:
        """Return π a² F/(|d||ε|²), at the height that precesses at the rate ω."""
        self.require_theory(dressed)
        z = self.spins.resonant_height(omega.astype(complex)).real
        return self.df.coupling_weight(z) * self._ring.spectrum(z, dressed) / self.spins.shear

    @cached_property
    def watching_time(self) -> float:
        q = self.spins.ring.q * self.df.dispersion**2 if self.anisotropy else 0.0
        return self.dynamical_time * min(max(64 * q, 128), 512)

    def memory_bias(self, lag: float) -> float:
        if self.outside_theory(smooth=False):
            return super().memory_bias(lag / self.dynamical_time)
        return self._ring.memory_bias(self.spins.shear * lag)

    def lag_warning(self, diffusion: Reals, level: int, lags: Reals, particles: int) -> str | None:
        blurring = self.blurring_lag(diffusion[0], particles) or math.inf
        if lags[level] ** 3 > 1.1 * blurring**3:
            return "the lag is past (N/4d²D)^⅓, where resonances blur and D falls"
        return None

    def blurring_lag(self, diffusion: float, particles: int) -> float | None:
        """Return the lag (N/4d²D)^⅓, past which resonances blur and D falls."""
        return super().blurring_lag(4 * self.anisotropy**2 * diffusion, particles)
