"""Homogeneous states: uniform angles, and velocities from one distribution function."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.errors import InputError, NoTheory
from hmfmpi.hpc.team import Team
from hmfmpi.inputs.arguments import numbers, plain, whole_number
from hmfmpi.states.answers import Evolution, Mode, Prediction, Stability, caption
from hmfmpi.states.kinetics.homogeneous_kinetics import HomogeneousKinetics
from hmfmpi.states.request_sizes import MOST_POINTS, checked_evolution_grid, require_at_most
from hmfmpi.states.state import Level, State
from hmfmpi.theory import landau, linear_response
from hmfmpi.theory.density import Density, Function, as_distribution
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.finite_n import CAVEAT, FiniteN, blurring_time
from hmfmpi.theory.kinetic_flux import Flux
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.phase_space import Angles, PhaseDensity
from hmfmpi.theory.piecewise import Piecewise
from hmfmpi.theory.potential import HMF, Potential
from hmfmpi.theory.smoothing import smoothing_notes
from hmfmpi.theory.tabulated import SmoothedTable
from hmfmpi.units import Units

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from hmfmpi.states.mixture import Mixture


class UniformAngles(State):
    """A state with angles uniform on |θ| ≤ `_half_arc`, and velocities drawn from `df` independently of them."""

    df: Distribution
    magnetisation: float = 0.0
    _half_arc = math.pi

    def _initialise(self, law: Distribution | Function, harmonics: Iterable[float], level: Level) -> None:
        self.df = as_distribution(law)
        self.potential = Potential.of(harmonics)
        self._level = level
        self._set_level(level)

    @property
    def law(self) -> Distribution:
        """The distribution function of the velocities."""
        return self.df

    @property
    def parameters(self) -> dict[str, Any]:
        given: dict[str, Any] = {"law": self.df, self._level.name: self._level.value}
        if self.potential != HMF:
            given["harmonics"] = self.harmonics
        return given

    def draw_independent(self, random: RandomState, count: int) -> tuple[Reals, Reals]:
        theta = (2 * random.random_sample(count) - 1) * self._half_arc
        return theta, self.df.sample(random, count) if self.temperature else np.zeros(count)

    def angles(self) -> Angles:
        return Angles.uniform(self._half_arc)

    def velocities(self, theta: Reals, y: Reals) -> Reals:
        return self.df.quantile(y) if self.temperature else np.zeros(y.size)

    def phase_density(self, depth: float) -> PhaseDensity:
        speed = math.sqrt(self.q / 2)
        low, high = self.df.support(depth)
        if math.isinf(speed):
            raise InputError("The Vlasov equation depends on Q: give q as well.")
        jump = self.df.jump
        if self.magnetisation:
            jump = "an arc's ends are jumps"
        if not self.temperature:
            jump = "its particles are at rest"

        def density(theta: Reals, p: Reals) -> Reals:
            return self.df.density(p / speed) * (abs(theta) <= self._half_arc) / (2 * self._half_arc * speed)

        return PhaseDensity(density, low * speed, high * speed, jump)

    def squared_mode(self, k: int) -> float:
        if k == 1 or not self.magnetisation:
            return self.magnetisation * self.magnetisation
        return (math.sin(k * self._half_arc) / (k * self._half_arc)) ** 2


class HomogeneousState(UniformAngles):
    """Uniform angles, and velocities from a distribution function. It carries the 1/N² kinetic theory.

    Give one of `q`, `energy` and `temperature`. With `q`, velocities are in units of the dispersion, and times in its
    inverse. With either of the others, they are in standard units.

    Parameters
    ----------
    law : distribution function or callable
        Such as `GeneralisedGaussian(4)`, or your own F(u). It is shifted and scaled to zero mean and this temperature.
    q : float, optional
        Q, twice the temperature.
    energy : float, optional
        U, the energy per particle.
    temperature : float, optional
        T = <p²>. It may be 0.
    harmonics : sequence of float
        The potential, h_1 … h_K; by default the HMF model.
    """

    def __init__(
        self,
        law: Distribution | Function,
        *,
        q: float | None = None,
        energy: float | None = None,
        temperature: float | None = None,
        harmonics: Iterable[float] = (1.0,),
    ) -> None:
        self._initialise(law, harmonics, Level.of(q, energy, temperature))

    def stability(self, omega: ArrayLike | None = None) -> Stability:
        """Return the linear stability under the Vlasov equation, by Penrose's criterion.

        Parameters
        ----------
        omega : array_like, optional
            Phase velocities at which to give ε; by default the Nyquist contour. Those below the real axis need
            an analytic distribution.

        Returns
        -------
        Stability
            With `stable`, `marginal`, `growth_rate`, `roots`, `q_critical`, `modes`, `omega` and `dielectric`.
        """
        self._require_warm()
        if not self.df.has_response:
            raise InputError(
                f"The response needs a formula for F, and {self.df.roughness}. In Python, use hmfmpi.SmoothedTable."
            )
        modes = [self._mode(k) for k in self.potential.modes]
        critical = max(mode.q_critical for mode in modes)
        notes = [] if math.isfinite(critical) else ["Q_c is infinite: the cusp makes this state unstable at every Q."]
        shared: dict[str, Any] = {
            "modes": modes,
            "units": self.units.name,
            "distribution": str(self.df),
            "harmonics": self.harmonics,
            "medium": self._medium,
        }
        if math.isinf(self.q):
            if omega is not None:
                raise InputError("The dielectric function depends on Q: give q as well (--q).")
            return Stability(critical, None, None, None, notes, **shared)

        speed = self.units.speed
        worst = max(modes, key=lambda mode: (not mode.stable, mode.growth_rate, mode.q_critical))
        if omega is None:
            at = linear_response.nyquist_frequencies(self.df) * speed
        else:
            at = np.atleast_1d(plain(omega, "omega", complex))
            require_at_most(at.size, MOST_POINTS, "frequencies")
        with np.errstate(invalid="ignore"):
            dielectric = self.potential.dielectric(worst.k, self._susceptibility(at / speed), self.q)
        if isinstance(self.df, SmoothedTable) and at.imag.min(initial=0) < -self.df.feature * speed:
            notes.append(
                "Warning: so far below the real axis, ε belongs to the table's smoothing, and not to the table."
            )
        shared["marginal"] = self._medium.marginal
        if not (worst.stable or worst.growth_rate or shared["marginal"]):
            notes.append("Its mode grows too slowly to be resolved, so the rate is given as 0.")
        if len(modes) > 1:
            notes.append(f"ε is that of the least stable harmonic, k = {worst.k}.")
        roots = [root for k in self.potential.modes for root in self.kinetics.roots(k, notes)]
        shared["roots"] = sorted(roots, key=lambda root: -float(f"{root.growth_rate:.8g}"))
        return Stability(critical, self.q, worst.stable, worst.growth_rate, notes, at, dielectric, **shared)

    def _susceptibility(self, v: Complexes) -> Complexes:
        """Return χ at these phase velocities, continued analytically to those below the real axis."""
        below = np.isfinite(v) & (v.imag < 0)
        if below.any() and (reason := landau.why_not_analytic(self.df)):
            raise InputError(f"ε cannot be continued below the real axis: {reason}. Keep omega on or above it.")
        found = np.empty(v.shape, complex)
        found[~below] = linear_response.susceptibility(self.df, v[~below])
        found[below] = landau.continued_susceptibility(self.df, v[below])
        if not np.isfinite(found[below]).all():
            raise InputError("So far below the real axis, ε overflows. Use an omega nearer to it.")
        return found

    def _mode(self, k: int) -> Mode:
        """Return the stability of harmonic k alone."""
        harmonics = [0.0] * k
        harmonics[-1] = self.potential.at(k)
        alone = Medium(self.df, Potential(tuple(harmonics)), self.q)
        if math.isinf(self.q):
            return Mode(k, alone.q_critical, None, None)
        return Mode(k, alone.q_critical, alone.stable, alone.growth_rates[k] * self.units.speed)

    def predict(
        self,
        *,
        u: ArrayLike | None = None,
        dressed: bool | None = None,
        particles: int | None = None,
        lag: float | None = None,
        comm: Intracomm | None = None,
    ) -> Prediction:
        """Return the kinetic flux, per unit of slow time.

        Parameters
        ----------
        u : array_like, optional
            Velocities; by default 51, over three dispersions on either side.
        dressed : bool, optional
            Whether to include collective effects. By default it does, wherever Q is known. False gives the paper's
            bare equation, which is the limit of large Q.
        particles : int, optional
            Estimate the dressed flux of so many particles.
        lag : float, optional
            The time over which they are watched: infinite for a drift. By default it is √8 t_b, the middle of the
            fluctuation method's default lags.
        comm : mpi4py communicator, optional
            If given, all its ranks must call this, and they share the integral.

        Returns
        -------
        Prediction
            With `u`, `flux`, `efficiency`, `entropy_rate`, `fourth_moment_rate`, `dressed` and `notes`.
        """
        law = self.df
        speed = self.units.speed
        usual = np.linspace(-3, 3, 51).round(12) + 0.0  # the sum turns −0.0 into 0.0
        u = usual * speed if u is None else numbers(u, "u", -1e6, 1e6)
        require_at_most(u.size, MOST_POINTS, "velocities")
        dressed = self._is_dressed(dressed)
        notes = self._notes(dressed)
        if isinstance(law, Piecewise) and law.kink:
            raise NoTheory(f"{law.kink}. The flux needs a smoother F, such as a q-Gaussian with tsallis above 0.5")
        if not (law.feature and law.has_response):
            raise InputError(f"The flux needs a smooth distribution, but {law.roughness}. Try alpha above 3.")
        if dressed and law.kink:
            raise InputError(
                f"The dressed flux needs a smooth distribution, but {law.roughness}. Try alpha above 3; or for the "
                "bare flux, dressed=False (--bare)."
            )
        finite = self._finite_n(dressed, particles, lag)
        if finite:
            notes.append(CAVEAT)

        mapper = Team(comm).share_out
        flux = Flux(law, self.q if dressed else None, self.potential, finite=finite)
        totals: tuple[float | None, ...] = (None, None, None)
        if not law.tail_power > 5:
            notes.append("<u⁴> is infinite for this F, although the flux changes it at a finite rate.")
        if law.kink:
            notes.append(f"The efficiency is infinite, and no total is given: {law.roughness}.")
        else:
            efficiency, entropy_rate, fourth_moment_rate = flux.totals(mapper)
            totals = efficiency * speed, entropy_rate, fourth_moment_rate * speed**4
        return Prediction(
            u=u,
            flux=np.array(mapper(flux.at, (u / speed).tolist())),
            efficiency=totals[0],
            entropy_rate=totals[1],
            fourth_moment_rate=totals[2],
            dressed=dressed,
            notes=notes,
            particles=finite.particles if finite else None,
            lag=finite.lag / speed if finite else None,
            **self._labels(),
        )

    def _finite_n(self, dressed: bool, particles: int | None, lag: float | None) -> FiniteN | None:
        """Return the correction for so many particles, or None if none is asked for."""
        if particles is None:
            if lag is not None:
                raise InputError("lag belongs to a system of N particles: give particles as well (--particles).")
            return None
        if not dressed:
            raise InputError(
                "The flux of N particles corrects the dressed one: give q (--q), and drop dressed=False (--bare)."
            )
        count = whole_number(particles, "particles", 4, 1e15)
        self._medium.require_stable()
        if self.df.roughness:
            raise NoTheory(f"the correction for N particles is not known where {self.df.roughness}")
        if lag is None:
            watched = math.sqrt(8) * blurring_time(count, self.q)
        else:
            watched = float(numbers(lag, "lag", 8 * self.units.time, math.inf)[0]) * self.units.speed
        finite = FiniteN(self._medium, count, watched)
        if finite.refusal:
            raise InputError(finite.refusal)
        return finite

    def evolve(self, tau: ArrayLike, *, u: ArrayLike | None = None, dressed: bool | None = None) -> Evolution:
        """Solve the kinetic equation in time, until F reaches marginal stability. Later times get no rows.

        It raises ConvergenceError rather than return a solution that it could not confirm. A value of F below 1e-11 is
        not resolved.

        Parameters
        ----------
        tau : array_like
            Slow times.
        u : array_like, optional
            Velocities; by default the solver's own uniform grid.
        dressed : bool, optional
            Whether to include collective effects. By default it does, wherever Q is known. False gives the paper's
            bare equation, which is the limit of large Q.

        Returns
        -------
        Evolution
            With `tau`, `u`, `pdf` (a row for each time), `kurtosis`, `entropy`, `tau_unstable`, `notes`; and
            `states`, which has each row as a state.
        """
        from hmfmpi.theory.evolution import FLOOR, Problem, solve

        tau, u = checked_evolution_grid(tau, u, "u", 1e6)
        speed = self.units.speed
        dressed = self._is_dressed(dressed)
        notes = self._notes(dressed)
        if isinstance(self.df, Piecewise) and self.df.roughness:
            raise NoTheory(f"the kinetic equation is not solved in time, since {self.df.roughness}")
        checks_stability = math.isfinite(self.q) and (dressed or not self._is_unstable)
        rising, order = np.unique(tau, return_inverse=True)
        solution = solve(Problem(self.df, self.potential, self.q if checks_stability else None, dressed), rising)

        kept = order < len(solution.change)
        unstable = solution.tau_unstable if checks_stability or math.isinf(self.q) else 0.0
        if not kept.all():
            notes.append(
                f"F reaches marginal stability at τ = {unstable:.3g}, where the homogeneous state ends. "
                f"There are no rows from τ = {tau[~kept].min():g} on."
            )
        pdf = solution.density if u is None else self.df.density(u / speed) + FLOOR + solution.change_at(u / speed)
        rows = order[kept]
        return Evolution(
            tau=tau[kept],
            u=solution.u * speed if u is None else u,
            pdf=pdf[rows] / speed,
            kurtosis=solution.moment(4)[rows],
            entropy=solution.entropy()[rows] + math.log(speed),
            dressed=dressed,
            notes=notes,
            tau_unstable=unstable,
            **self._labels(),
            dispersion=speed,
            makers=[partial(self._state_from_row, solution.u, row, FLOOR) for row in solution.density[rows]],
        )

    def _state_from_row(self, u: Reals, f: Reals, floor: float) -> HomogeneousState:
        """Return the state with this evolved F. The kinetic equation keeps the temperature."""
        if math.isinf(self.q):
            raise InputError("A state needs its Q: give q as well.")
        return HomogeneousState(Density.of_values(u, f, floor), harmonics=self.harmonics, **dict([self._level]))

    def with_masses(self, masses: ArrayLike, shares: ArrayLike | None = None) -> Mixture:
        """Return the theory of this state with several masses, which has its own `predict` and `evolve`.

        Parameters
        ----------
        masses, shares : sequence of float
            Each species' mass, and its share of the particles, as a `Simulation` takes them.
        """
        if math.isinf(self.q):
            raise InputError("The exchange between masses depends on Q: give q as well.")
        return self.kinetics.mixture(masses, shares)

    def _is_dressed(self, asked: bool | None) -> bool:
        """Return whether an answer is to be dressed: as asked, or else wherever Q is known."""
        if asked and math.isinf(self.q):
            raise InputError("The dressed flux depends on Q: give q as well (--q).")
        return math.isfinite(self.q) if asked is None else bool(asked)

    def _labels(self) -> dict[str, Any]:
        """Return the fields by which an answer of the kinetic theory says what it is for."""
        return {
            "units": self.units.name,
            "distribution": str(self.df),
            "harmonics": self.harmonics,
            "q": self.q if math.isfinite(self.q) else None,
            "title": caption(self.df, self.potential),
        }

    def _notes(self, dressed: bool) -> list[str]:
        """Return the caveats of the bare or the dressed theory, after checking that the particles move."""
        self._require_warm()
        notes = list(smoothing_notes(self.df, self.potential))
        if not dressed and self._is_unstable:
            verdict = "marginal" if self._medium.marginal else "unstable"
            notes.append(f"The distribution is {verdict} at Q = {self.q:g}, so a real system would not follow this.")
        return notes

    def _require_warm(self) -> None:
        """Raise NoTheory if the particles are at rest."""
        if not self.temperature:
            raise NoTheory(str(self.kinetics.outside_theory()))

    @property
    def _medium(self) -> Medium:
        return Medium(self.df, self.potential, self.q)

    @property
    def _is_unstable(self) -> bool:
        return math.isfinite(self.q) and self.df.has_response and not self._medium.stable

    @cached_property
    def kinetics(self) -> HomogeneousKinetics:
        return HomogeneousKinetics(self._medium, self.temperature, self.units)


class HotLimit(HomogeneousState):
    """A distribution at Q → ∞, where only the bare theory is left. It cannot be simulated."""

    def __init__(self, law: Distribution | Function, harmonics: Iterable[float]) -> None:
        self._initialise(law, harmonics, Level("q", math.inf))

    def _set_level(self, level: Level) -> None:
        self.units = Units()
        self.q = self.temperature = self.energy = math.inf
