"""The kinetics of a homogeneous state: Landau's linear theory, the 1/N² equation, and a tagged particle's diffusion."""

import cmath
import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Complexes, Mapper, Reals
from hmfmpi.errors import ConvergenceError, InputError, NoTheory
from hmfmpi.nbody.scheme import Scheme
from hmfmpi.states.answers import Root
from hmfmpi.states.kinetics import Kinetics, LinearResponse
from hmfmpi.theory import landau, linear_response
from hmfmpi.theory.distributions import Distribution, GeneralisedGaussian
from hmfmpi.theory.finite_n import FiniteN
from hmfmpi.theory.kinetic_flux import Flux
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.piecewise import Piecewise, QGaussian
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.smoothing import robust_roots
from hmfmpi.theory.tabulated import SmoothedTable
from hmfmpi.units import Units

if TYPE_CHECKING:
    from hmfmpi.states.mixture import Mixture
    from hmfmpi.theory.evolution import Problem
    from hmfmpi.theory.wandering import Wandering

#: Above this Q/h_k, the preset may use fixed32. scripts/studies/preset_constants.py gives the energy error there.
WEAK_FORCES_Q = 1.5


class HomogeneousKinetics(Kinetics):
    """The kinetics of a homogeneous state. At a `temperature` of 0 its particles are at rest, whatever its Q."""

    df: Distribution

    def __init__(
        self, medium: Medium, temperature: float, units: Units, centre: float = 0.0, dispersion: float = 1.0
    ) -> None:
        super().__init__(medium.df, medium.potential, medium.q)
        self._medium = medium
        self.temperature = temperature
        self.units = units
        # Those of the medium's distribution, if it has not been shifted and scaled.
        self._centre = centre
        self._dispersion = dispersion

    @cached_property
    def stable(self) -> bool | None:  # type: ignore[override]
        if not self.temperature:
            return max(self.potential.harmonics) <= 0
        try:
            return self._medium.stable if self.df.has_response else None
        except ConvergenceError:
            return None

    def roots(self, k: int, notes: list[str]) -> list[Root]:
        """Return the roots of ε_k, least damped first, in the state's own units.

        Where the damped ones cannot be had, it gives those that grow, and adds the reason to `notes`.
        """
        q = self.q / self.potential.at(k)
        reason = landau.why_not_analytic(self.df)
        try:
            found = linear_response.growing_modes(self.df, q) if reason else landau.roots(self.df, q)
        except ConvergenceError as error:
            found = linear_response.growing_modes(self.df, q)
            reason = str(error)
        note = f"No damped roots are given: {reason}." if reason else None
        if isinstance(self.df, SmoothedTable) and len(kept := robust_roots(self.df, q, found)) < len(found):
            found = tuple(kept)
            note = "Some damped roots are left out, since they belong to the table's smoothing."
        if note and note not in notes:
            notes.append(note)
        scale = k * self.units.speed
        return [Root(k, v.real * scale + 0.0, v.imag * scale) for v in sorted(found, key=lambda v: -round(v.imag, 8))]

    def linear_response(
        self, t: Reals, perturbation: float = 0.0, field: float = 0.0, frequency: float = 0.0
    ) -> LinearResponse:
        coupling = self.potential.at(1)
        dispersion = math.sqrt(self.temperature)
        speed = math.sqrt(self.q / 2)
        m = landau.linear_history(self.df, dispersion, coupling, perturbation, field, t / speed, frequency * speed)
        if not self.temperature:
            rate = cmath.sqrt(coupling / 2)
            return LinearResponse(m, [rate, -rate], -1 / coupling if coupling < 0 else None)
        if not self.df.has_response:
            return LinearResponse(m, [], None)
        found = self.roots(1, []) if coupling else []
        roots = [complex(root.growth_rate, root.frequency) * self.units.time for root in found]
        static = self.susceptibility(0.0)
        return LinearResponse(m, roots, None if static is None else static.real)

    def stepped_response(
        self, scheme: Scheme, dt: float, steps: int, perturbation: float, field: float, frequency: float
    ) -> Complexes:
        speed = math.sqrt(self.q / 2)
        kicks = scheme.linear_stages(dt / speed, self.coupling)
        disturbed = self.df, math.sqrt(self.temperature), self.coupling, perturbation, field
        return landau.stepped_history(*disturbed, kicks, dt / speed, steps, frequency * speed)

    def susceptibility(self, frequency: float) -> complex | None:
        """Return χ in a field h cos ωt, or None if the state is unstable or at rest.

        A real field holds both ±ω, and for a skewed F each has its own answer.
        """
        if not (self.temperature and self.stable):
            return None
        bare = (complex(linear_response.susceptibility(self.df, omega)) for omega in (frequency, -frequency))
        ahead, behind = (one / (self.q - self.potential.at(1) * one) for one in bare)
        return (ahead + behind.conjugate()) / 2

    def outside_theory(self, smooth: bool = True) -> str | None:
        if self.reason:
            return self.reason
        if not self.temperature:
            return "particles at rest have no distribution of velocities"
        if self.stable is None:
            return self.df.roughness or "the distribution's peaks are too narrow to resolve"
        if not self.stable:
            verdict = "marginal" if self._medium.marginal else "linearly unstable"
            return f"the initial state is {verdict} (Q_c = {self._medium.q_critical:.4g})"
        return self.df.roughness if smooth else None

    def medium(self) -> Medium:
        return self._medium

    @cached_property
    def stays_homogeneous(self) -> bool:  # type: ignore[override]
        return self.stable is True and 2 * self.temperature > WEAK_FORCES_Q * max(self.potential.harmonics)

    @cached_property
    def is_thermal(self) -> bool:  # type: ignore[override]
        return self.df in (GeneralisedGaussian(2), QGaussian(1)) and self.stable is True

    def thermal_counts(self, edges: Reals) -> Reals:
        return np.array([*(math.erfc(-edge / math.sqrt(2)) / 2 for edge in edges), 3.0])

    @cached_property
    def has_contour(self) -> bool:  # type: ignore[override]
        if not (self.temperature and self.df.has_response):
            return False
        try:
            return not self.df.feature or linear_response.real_axis(self.df, 32).size < 5000
        except ConvergenceError:
            return False

    def initial_flux(self, edges: Reals, mapper: Mapper) -> tuple[Reals, float]:
        if self.is_thermal:
            return np.zeros(edges.size), 0.0
        return _bare_flux(self.df, self.potential, tuple(edges.tolist()), mapper)

    def equation(self, dressed: bool, particles: int | None = None) -> "Problem":
        from hmfmpi.theory.evolution import Problem

        if reason := self.outside_theory():
            raise NoTheory(reason)
        if particles is None:
            return Problem(self.df, self.potential, self.q if dressed else None, dressed)
        finite = FiniteN(self._medium, particles)
        if finite.refusal:
            raise InputError(finite.refusal)
        return Problem(self.df, self.potential, self.q, dressed, finite=finite)

    def unstable_time(self) -> float:
        from hmfmpi.theory.evolution import unstable_time

        return unstable_time(self.equation(dressed=True))

    def diffusion(self, x: Reals, dressed: bool = True) -> tuple[Reals, Reals]:
        return self._medium.diffusion(x, dressed), self.df.density(x)

    @cached_property
    def _diffusion_on_grid(self) -> tuple[Reals, Reals]:
        u = self._centre + self._dispersion * np.linspace(-16, 16, 8192, endpoint=False)
        return u, self._medium.diffusion(u)

    def _share_seen_at_lag(self, lag: float) -> tuple[Reals, Reals]:
        """Return velocities, and the share of D that the slope from `lag` to twice that finds at each.

        D(u) is the spectrum of the force. The slope keeps all its correlation up to `lag`, and none past twice that.
        """
        u, exact = self._diffusion_on_grid
        kept = np.clip(2 - 2 * np.pi * np.fft.rfftfreq(u.size, u[1] - u[0]) / lag, 0, 1)
        return u, np.fft.irfft(np.fft.rfft(exact) * kept) / np.maximum(exact, 1e-100)

    def memory_bias(self, lag: float) -> float:
        """Return the largest share by which the slope from `lag` to twice that misses D, in the core."""
        if self.outside_theory(smooth=False):
            return super().memory_bias(lag)
        u, seen = self._share_seen_at_lag(lag)
        return float(abs(seen - 1)[self.df.density(u) >= self.df.density(u).max() / 2].max())

    def _resolved_medium(self, smooth: bool = True) -> Medium:
        """Return the medium, if it is stable and `smooth`, and has no peak of 1/|ε|² that a grid would step over."""
        if reason := self.outside_theory(smooth):
            raise NoTheory(reason)
        try:
            self._medium.sharpest_wave(0.02 * self._dispersion)
        except ConvergenceError:
            raise NoTheory("it carries a wave that is too weakly damped to resolve") from None
        return self._medium

    def mixture(self, masses: ArrayLike, shares: ArrayLike | None) -> "Mixture":
        from hmfmpi.states.mixture import Mixture

        return Mixture(self._resolved_medium(), self.units, masses, shares)

    def _wandering(self, particles: int, corrected: bool, depth: float, count: int) -> "Wandering":
        """Return a tagged particle's Fokker–Planck equation, after checking that its correction is known."""
        from hmfmpi.theory.blurring import require_known
        from hmfmpi.theory.wandering import Wandering

        medium = self._resolved_medium()
        if corrected:
            require_known(medium, particles)
        return Wandering(medium, particles, corrected, depth, count)

    def diffusion_by_lag(self, edges: Reals, lags: Reals, particles: int) -> Reals:
        squares = self._wandering(particles, True, 12, 300).squares_by_bin(edges, np.append(lags, 2 * lags[-1]))
        seen = [np.interp((edges[1:] + edges[:-1]) / 2, *self._share_seen_at_lag(lag)) for lag in lags]
        return particles * np.diff(squares, axis=0) / lags[:, None] * np.clip(seen, 0, 2)

    def transport(self, t: Reals, particles: int, corrected: bool, is_at_rest: bool = False) -> tuple[Reals, Reals]:
        """Return <u(t) u(0)> and <(Δθ)²>, with the share of the system's own motion.

        A system's mean velocity never changes, and that of independent draws holds the share 1/N of <u²>.
        """
        correlation, spread = self._wandering(particles, corrected, 25, 1000).transport(t)
        share = 0 if is_at_rest else 1 / particles
        return correlation + share * (1 - correlation), spread + share * (t * t - spread)

    def spectrum(self, omega: Reals, dressed: bool = True) -> Reals:
        medium = self._resolved_medium(smooth=not isinstance(self.df, Piecewise) or bool(self.df.jump))
        bare = math.tau * self.df.density(omega)
        if not dressed:
            return bare
        dielectric = medium.potential.dielectric(1, linear_response.susceptibility_spline(self.df)(omega), self.q)
        return bare / abs(dielectric) ** 2


@lru_cache(maxsize=8)
def _bare_flux(df: Distribution, potential: Potential, edges: tuple[float, ...], mapper: Mapper) -> tuple[Reals, float]:
    """Return the bare flux at these edges, and d<u⁴>/dτ. Neither depends on Q, so setups share them."""
    flux = Flux(df, None, potential)
    rate = flux.totals(mapper).fourth_moment_rate
    return np.array(mapper(flux.at, edges)), rate
