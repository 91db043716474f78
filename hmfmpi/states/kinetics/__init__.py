"""What the measurements ask of a state: its axis, its clock, its kinetic equation and its diffusion.

All of this is in units of the dispersion. Each kind of state answers in its own way, so no caller need know the kind.
Each theory lists the features that it has been tested with, and gives nothing for a system that has any other.
"""

import copy
import math
import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Complexes, Mapper, Reals
from hmfmpi.errors import NoTheory
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.nbody.scheme import Dynamics, Scheme, slow_time_rate
from hmfmpi.results import style
from hmfmpi.states.features import untested_reason
from hmfmpi.states.kinetics.axis import Axis
from hmfmpi.theory.analogue import Analogue
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.finite_n import CAVEAT
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.resonance import DRESSED_CAVEAT
from hmfmpi.units import FOURTH_POWER, Unit

if TYPE_CHECKING:
    from hmfmpi.states.mixture import Mixture
    from hmfmpi.theory.window_averages import Equation

FOR_FLUCTUATIONS = "It needs independent particles, uniform angles and a smooth, stable distribution function"
NO_LINEAR_THEORY = "Landau's theory needs a homogeneous state, with a perturbation or a field"

#: The kinetic equations; and the diffusion, the transport and the spectrum, which rest on the same noise.
KINETIC_THEORY_TESTED_WITH = frozenset({"harmonics"})
#: The exchange of heat between species.
EXCHANGE_TESTED_WITH = frozenset({"harmonics", "masses"})
#: Landau's linear theory. Masses change nothing in it, since all species start alike.
LINEAR_THEORY_TESTED_WITH = frozenset({"harmonics", "masses", "quiet", "ripple", "field", "drive"})
#: A state's stability, which a ripple only probes.
STABILITY_TESTED_WITH = frozenset({"harmonics", "masses", "quiet", "ripple"})


class Clock(NamedTuple):
    """The slow time τ on which a state relaxes: its formula, the units of the t in that, and dτ/dt for a given N."""

    formula: str
    time_units: str
    rate: Callable[[int], float]

    @property
    def unit(self) -> Unit:
        return Unit(f"slow time, {self.formula}")


class Moment(NamedTuple):
    """The mean whose slow change sums up a flux. `heading` is that of its rate, in a summary."""

    name: str
    unit: Unit
    rate_unit: Unit
    heading: str


class Theory(NamedTuple):
    """The name of a kinetic equation, and any caveat that goes with it."""

    name: str
    caveat: str = ""


class LinearResponse(NamedTuple):
    """Landau's theory of the first harmonic."""

    m: Complexes  # at each time
    #: γ + iω, least damped first: m is a sum of terms exp((γ + iω)t). If F is not analytic, only those that grow.
    roots: list[complex]
    #: In a stable state, m_x settles at this times the field.
    susceptibility: float | None


class Kinetics:
    """A state's theory, as measurements use it. This base has none, for the given `reason`, and counts by velocity."""

    axis = Axis()
    moment = Moment("fourth_moment", FOURTH_POWER, Unit("{velocity}^4 per unit of slow time", 4), "d<{speed}⁴>/dτ")
    #: The unit of ∫|𝓕| over the axis; None where the flux has no such summary.
    efficiency_unit: Unit | None = Unit("{velocity} per unit of slow time", 1)
    #: The names of the system's features, from states/features.py.
    features: frozenset[str] = frozenset()
    #: The ripple ε and the external field h that disturb it.
    perturbation = field = 0.0
    #: Whether it is linearly stable; None if that is not known.
    stable: bool | None = None
    #: Whether it is in thermal equilibrium, where every kinetic flux vanishes.
    is_thermal = False
    #: Whether it is homogeneous, and so far from magnetising that its forces stay weak.
    stays_homogeneous = False
    #: Whether the Nyquist contour of `df` describes it, and can be drawn.
    has_contour = False
    #: A step that is found from the energy's error is no longer than this. That error shows no false resonance.
    longest_step = math.inf
    #: Why its F has no slow drift, unless it `is_steady`.
    why_no_drift = "the state is not steady, so its F has no slow drift"
    #: The time in which the particles shear by one radian; and the shortest in which m answers a disturbance.
    dynamical_time = response_time = 1.0
    #: N <|m|²> for independent particles at uniform angles.
    free_noise = 1.0

    def __init__(self, df: Distribution | None, potential: Potential, q: float, reason: str = "") -> None:
        self.df = df
        self.potential = potential
        self.q = q
        #: The field that the particles feel is this times m, plus any external one.
        self.coupling = potential.harmonics[0]
        self._own_reason = reason
        #: The kinetics of the same state, without any ripple or field.
        self.unperturbed: Kinetics = self
        self.clock = Clock("2 pi t / (Q^4 N^2)", "dynamical times", partial(slow_time_rate, q=q))
        self.theories: Mapping[str, Theory] = {
            "bare": Theory("bare"),
            "dressed": Theory("dressed", DRESSED_CAVEAT),
            "calibrated": Theory("dressed", CAVEAT),
        }

    @property
    def reason(self) -> str:
        """Why a theory that this class does not override is missing: an untested feature, or else the state's kind."""
        return untested_reason(self.features, KINETIC_THEORY_TESTED_WITH) or self._own_reason

    def with_features(self, features: Collection[str]) -> "Kinetics":
        """Return the kinetics of a system that also has these features."""
        if self.features.issuperset(features):
            return self
        changed = copy.copy(self)
        changed.features = self.features.union(features)
        return changed

    def with_perturbation(self, perturbation: float = 0.0, field: float = 0.0) -> "Kinetics":
        """Return the kinetics of the same state with this ripple, or in this field."""
        if not (perturbation or field):
            return self
        return self.unperturbed._perturbed(perturbation or self.perturbation, field)

    def _perturbed(self, perturbation: float, field: float) -> "Kinetics":
        return PerturbedKinetics(self, perturbation, field)

    def with_homogeneous_clock(self) -> "Kinetics":
        """Return these kinetics with the slow time 2πt/(Q⁴N²), unless nothing perturbs the state.

        Some stored campaigns count their `tau_end` in that time, even for a cluster with a ripple or a field.
        """
        if self is self.unperturbed:
            return self
        changed = copy.copy(self)
        changed.clock = Kinetics(self.df, self.potential, self.q).clock
        return changed

    @cached_property
    def is_steady(self) -> bool:
        """Whether the state may last. It is false if the state is known to change within a few dynamical times."""
        return self.stable is not False

    @property
    def is_metastable(self) -> bool:
        """Whether its velocities, left to relax, would make a homogeneous state unstable."""
        return self.df is not None and self.q < max(self.potential.harmonics)

    @property
    def tail_power(self) -> float:
        """The power of 1/|u| by which the velocities' density falls."""
        return self.df.tail_power if self.df else float("inf")

    def why_no_error(self, mean: str) -> str | None:
        """Return why the scatter between realisations gives this recorded mean no error, or None if it does."""
        order = {"temperature": 2, "correlation": 2, "spread": 2, "fourth_moment": 4}.get(mean)
        if not (order and self.tail_power <= 2 * order + 1 + 1e-9):
            return None
        moment = "mean" if self.tail_power <= order + 1 + 1e-9 else "variance"
        return f"No error for the {mean.replace('_', ' ')}: F's tails make its {moment} over all draws infinite."

    def counter(self, particles: int, windows: Windows, edges: Reals, modes: int) -> LeftCounts:
        """Return the observer that records the state's history."""
        return self.axis.counter(particles, windows, edges, modes)

    # Its kinetic equation.

    def outside_theory(self, smooth: bool = True) -> str | None:
        """Return why no kinetic theory describes the state, or None. The 1/N² flux needs a `smooth` distribution."""
        return self.reason

    def outside_fluctuations(self) -> str | None:
        """Return why the state's fluctuations give no flux, or None."""
        reason = self.outside_theory()
        return f"{reason}. {FOR_FLUCTUATIONS}" if reason else None

    @property
    def analogue(self) -> Analogue:
        """The ring that the state behaves as, which sets the times of its fluctuations."""
        return Analogue(self.potential, self.q)

    def medium(self) -> Medium:
        """Return the state as a homogeneous medium, or raise NoTheory."""
        raise NoTheory(self.reason)

    def initial_flux(self, edges: Reals, mapper: Mapper) -> tuple[Reals, float] | None:
        """Return the bare flux at τ = 0 and the rate of the `moment`; None if no fit could show them."""
        return None

    def equation(self, dressed: bool, particles: int | None = None) -> "Equation | None":
        """Return the bare or the dressed kinetic equation, ready to be solved.

        With `particles`, the equation is corrected for so many; or it is None, if no correction is known.
        """
        raise NoTheory(self.reason)

    def equation_seconds(self) -> float:
        """Return roughly how long one core takes to solve the equation."""
        return 0.6 * self.potential.highest**1.4

    def thermal_counts(self, edges: Reals) -> Reals:
        """Return a thermal state's share of the particles left of each edge, and then its `moment`."""
        raise NoTheory(self.reason)

    def unstable_time(self) -> float:
        """Return the slow time at which the dressed equation makes the state marginally stable."""
        raise NoTheory(self.reason)

    def equilibrium_magnetisation(self, energy: float) -> float:
        """Return |m| in thermal equilibrium, for a model whose forces follow from no `Potential`."""
        raise NoTheory(self.reason)

    def mixture(self, masses: ArrayLike, shares: ArrayLike | None) -> "Mixture":
        """Return the theory of order 1/N that the state has with these masses."""
        raise NoTheory(self.reason)

    # Its linear response.

    def outside_linear_theory(self) -> str | None:
        """Return why Landau's linear theory does not describe the state, or None."""
        return NO_LINEAR_THEORY

    def why_no_response(self) -> str | None:
        """Return why that theory would not describe the state even with a ripple or a field, or None."""
        try:
            self.medium()
        except NoTheory:
            return NO_LINEAR_THEORY
        return None

    def swing_rate(self, depth: float | Reals) -> Reals:
        """Return the frequency of a particle at the bottom of the well that a field of this size makes."""
        return np.sqrt(2 / self.q * depth)

    def linear_response(
        self, t: Reals, perturbation: float = 0.0, field: float = 0.0, frequency: float = 0.0
    ) -> LinearResponse:
        """Return how m answers a ripple and a field h cos ωt, at these rising times."""
        raise NoTheory(NO_LINEAR_THEORY)

    def stepped_response(
        self, scheme: Scheme, dt: float, steps: int, perturbation: float, field: float, frequency: float
    ) -> Complexes:
        """Return the m of `linear_response` at each step, as this scheme would follow it."""
        raise NoTheory(NO_LINEAR_THEORY)

    def susceptibility(self, frequency: float) -> complex | None:
        """Return χ, such that m_x settles to h Re[χ exp(−iωt)] in a field h cos ωt.

        It is None if m_x does not settle, or if χ is not known.
        """
        return None

    # The diffusion of one particle along its axis.

    def diffusion(self, x: Reals, dressed: bool = True) -> tuple[Reals, Reals]:
        """Return D = N d<(Δx)²>/dt; and the density of the particles in x, up to a factor."""
        raise NoTheory(self.reason)

    def diffusion_by_lag(self, edges: Reals, lags: Reals, particles: int) -> Reals:
        """Predict what is measured: by lag and bin, N times the slope of <(Δx)²> from that lag to twice it."""
        raise NoTheory("it is known only for a homogeneous state")

    def transport(self, t: Reals, particles: int, corrected: bool, is_at_rest: bool = False) -> tuple[Reals, Reals]:
        """Return <u(t) u(0)> and <(Δθ)²> at these rising times, by the Fokker–Planck equation.

        A system that `is_at_rest` has had its total momentum taken out.
        """
        raise NoTheory(self.reason)

    def spectrum(self, omega: Reals, dressed: bool = True) -> Reals:
        """Return the spectrum of the magnetisation's noise, N ∫<m(t) m*(0)> exp(−iωt) dt."""
        raise NoTheory(self.reason)

    @cached_property
    def watching_time(self) -> float:
        """The time for which one realisation is worth watching.

        It keeps the noise of its own F, which changes its screening by a share of order 1/Q. Only more realisations
        remove that, so a cold system's are short.
        """
        return min(max(64 * self.q / max(map(abs, self.potential.harmonics)), 128), 512)

    def memory_bias(self, lag: float) -> float:
        """Return the share by which the slope from `lag` to twice that may miss D. Without a theory it is 0 or 1."""
        return 1.0 if 1.05 * lag < 16 else 0.0

    def rings_on(self) -> bool:
        """Return whether the field keeps some memory past every lag, which `memory_bias` leaves out."""
        return False

    def diffusion_weights(self, x: Reals) -> Reals:
        """Return 1 where the theory of diffusion should hold, and 0 where it should not."""
        return np.ones(x.shape)

    def lag_warning(self, diffusion: Reals, level: int, lags: Reals, particles: int) -> str | None:
        """Return what spoils the measurement at lags[level], or None. `diffusion` is the D at each lag."""
        if diffusion[0] * lags[level] ** 3 > 1.1 * particles:
            return "the lag is past (N/D)^⅓, where resonances blur and D falls"
        return None

    def blurring_lag(self, diffusion: float, particles: int) -> float | None:
        """Return the lag (N/D)^⅓, past which resonances blur and D falls; None if no such fall is known."""
        return (particles / diffusion) ** (1 / 3) if diffusion > 0 else None


class UnsteadyKinetics(Kinetics):
    """The kinetics of a state which swings at once, as an arc does."""

    is_steady = False


class _MeasuredAxis(Axis):
    """An axis of velocities whose range follows from a trial, and on which no equilibrium is known."""

    def __init__(self, speed: float) -> None:
        self.high = float(f"{3.5 * speed:.2g}") or 1.0

    def usual_range(self) -> tuple[float, float]:
        return -self.high, self.high

    def draw_equilibrium(self, panel: style.Axes, at: Reals, variance: float) -> None:
        pass


def _no_rate(particles: int) -> float:
    return math.nan


class ForeignKinetics(UnsteadyKinetics):
    """The kinetics of a state under a model that is not its own. It has no theory, and no slow time.

    `speed` is the largest √<u²> that the particles are known to reach.
    """

    def __init__(self, own: Kinetics, name: str, speed: float) -> None:
        super().__init__(own.df, own.potential, own.q, f"none is known for the model {name}")
        self.features = frozenset({"model"})
        self.axis = _MeasuredAxis(speed)
        self.clock = Clock("none", "none", _no_rate)
        self.why_no_drift = f"the model {name} has no slow time to measure it in"

    @property
    def reason(self) -> str:
        return self._own_reason

    def outside_linear_theory(self) -> str | None:
        return self.reason


class PerturbedKinetics(UnsteadyKinetics):
    """The kinetics of a state with a ripple, or in a field. It keeps the clock of the `unperturbed` one."""

    def __init__(self, unperturbed: Kinetics, perturbation: float, field: float) -> None:
        super().__init__(unperturbed.df, unperturbed.potential, unperturbed.q)
        self.features = frozenset(name for name, size in (("ripple", perturbation), ("field", field)) if size)
        self.unperturbed = unperturbed
        self.clock = unperturbed.clock
        self.perturbation = perturbation
        self.field = field

    def outside_linear_theory(self) -> str | None:
        return self.unperturbed.why_no_response() or untested_reason(self.features, LINEAR_THEORY_TESTED_WITH)

    def linear_response(
        self, t: Reals, perturbation: float = 0.0, field: float = 0.0, frequency: float = 0.0
    ) -> LinearResponse:
        return self.unperturbed.linear_response(t, self.perturbation + perturbation, self.field + field, frequency)


class OpenKinetics(UnsteadyKinetics):
    """The kinetics of a state with several masses, in a bath, or under a drive. `closed` is that without them."""

    def __init__(self, closed: Kinetics, dynamics: Dynamics) -> None:
        super().__init__(closed.df, closed.potential, closed.q)
        openings = {"masses": dynamics.species, "bath": dynamics.bath, "drive": dynamics.drive}
        self.features = closed.features.union(name for name, value in openings.items() if value)
        self.unperturbed = closed.unperturbed
        self.perturbation = closed.perturbation
        self.field = closed.field
        if dynamics.species:
            self.clock = Clock("t / N", "dynamical times", partial(operator.truediv, 1))
        else:
            self.clock = closed.clock
        self._closed = closed
        self._dynamics = replace(dynamics, drive=None)  # a result keeps this, and need not keep a user's function
        self._frequency = dynamics.drive.frequency if dynamics.drive else None

    @property
    def reason(self) -> str:
        untested = untested_reason(self.features, EXCHANGE_TESTED_WITH)
        return untested or "several masses have no equation for the whole F, but only for each species' heating"

    def counter(self, particles: int, windows: Windows, edges: Reals, modes: int) -> LeftCounts:
        return LeftCounts(particles, windows, edges, modes=modes, dynamics=self._dynamics)

    def mixture(self, masses: ArrayLike, shares: ArrayLike | None) -> "Mixture":
        if reason := untested_reason(self.features, EXCHANGE_TESTED_WITH):
            raise NoTheory(reason)
        return self._closed.mixture(masses, shares)

    def outside_linear_theory(self) -> str | None:
        if reason := untested_reason(self.features, LINEAR_THEORY_TESTED_WITH):
            return reason
        if self._frequency == 0:
            return "Landau's theory is not solved for a field of your own shape"
        return self._closed.outside_linear_theory()

    def linear_response(
        self, t: Reals, perturbation: float = 0.0, field: float = 0.0, frequency: float = 0.0
    ) -> LinearResponse:
        return self._closed.linear_response(t, perturbation, field, self._frequency or frequency)
