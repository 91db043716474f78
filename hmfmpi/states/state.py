"""What every state offers: its particles, its units, and its theory or the reason why it has none.

A state is described in its own units, and so is all that `sample`, `predict`, `evolve` and `stability` return. The
rest serves simulations and measurements, and works in units of the dispersion.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi import style
from hmfmpi.arguments import Random, as_random_state, number, whole_number
from hmfmpi.arrays import Complexes, Mapper, Reals
from hmfmpi.errors import InputError, NoTheory
from hmfmpi.model.distributions import Distribution
from hmfmpi.model.phase_space import Angles
from hmfmpi.model.potential import HMF, Potential
from hmfmpi.nbody.scheme import Scheme, slow_time_rate
from hmfmpi.theory.response import Medium
from hmfmpi.units import Axis, Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hmfmpi.theory.windows import Equation

LOWEST_Q, HIGHEST_Q = 1e-6, 1e6
USUAL_RANGE = (-3.0, 3.0)


class Level(NamedTuple):
    """How hot a state is, as the user gave it: `name` is "q", "energy" or "temperature"."""

    name: str
    value: float

    @classmethod
    def of(cls, q: float | None, energy: float | None, temperature: float | None) -> "Level":
        given = {"q": q, "energy": energy, "temperature": temperature}
        names = [name for name, value in given.items() if value is not None]
        if len(names) != 1:
            raise InputError(
                "A state needs exactly one of q (twice the temperature), energy (U) and temperature (<p²>); "
                f"got {' and '.join(names) or 'none'}."
            )
        (name,) = names
        lowest = {"q": LOWEST_Q, "energy": -1e6, "temperature": 0}[name]
        return cls(name, number(given[name], name, lowest, 1e6))  # type: ignore[arg-type]


class LinearResponse(NamedTuple):
    """Landau's theory of the first harmonic."""

    m: Complexes  # at each time
    #: γ + iω, least damped first: m is a sum of terms exp((γ + iω)t). If F is not analytic, only those that grow.
    roots: list[complex]
    #: In a stable state, m_x settles at this times the field.
    susceptibility: float | None


class State(ABC):
    """A distribution of particles in angle and velocity, with its potential and its units. It never changes.

    Attributes
    ----------
    energy, temperature, magnetisation : float
        U per particle, T = <p²> and |m|, in standard units.
    q : float
        Q, twice the temperature.
    harmonics : tuple of float
        The potential, h_1 … h_K.
    """

    energy: float
    temperature: float
    magnetisation: float
    q: float
    units: Units
    potential: Potential = HMF

    #: The distribution function of its velocities, if they are drawn from one.
    df: Distribution | None = None
    #: The nominal <u²>, in units of the dispersion.
    mean_square: float = 1.0
    #: Why the homogeneous theory does not describe it, if it does not.
    inhomogeneity: str | None = None
    #: Why its particles are not independent draws, if they are not.
    dependence: str | None = None
    #: Whether a realisation's mean momentum is taken out.
    is_centred: bool = False
    #: The external field h that it feels; and the size ε of its ripple.
    field: float = 0.0
    perturbation: float = 0.0
    #: What its particles are counted by.
    axis: Axis = Axis()
    #: The mean whose slow change shows that it relaxes: "fourth_moment" or "magnetisation".
    moment: str = "fourth_moment"

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise AttributeError(f"A state never changes. Make a new one, with the {name} that you want.")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_angle_at"}

    def __repr__(self) -> str:
        given = self.parameters
        law = [repr(given.pop("law"))] if "law" in given else []
        return f"{type(self).__name__}({', '.join([*law, *(f'{name}={value!r}' for name, value in given.items())])})"

    @property
    def harmonics(self) -> tuple[float, ...]:
        return self.potential.harmonics

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The arguments that make it again."""

    def as_keys(self) -> dict[str, Any]:
        """The campaign keys that describe it, with its distribution function under "law"."""
        return self.parameters

    def _heat(self, level: Level) -> None:
        """Sets Q, the units, T and U. The potential and the angles must be known by now."""
        self.q, self.units = self._units_at(level)
        if level == ("temperature", 0):
            self.mean_square = 0.0
        self.temperature = self.q / 2 * self.mean_square
        self.energy = level.value if level.name == "energy" else self.temperature / 2 + self.potential_energy

    def _units_at(self, level: Level) -> tuple[float, Units]:
        """With the Q of the equations of motion. Particles at rest have no dispersion, so their unit is 1."""
        if level.name == "q":
            return level.value, Units()
        q = 4 * (level.value - self.potential_energy) if level.name == "energy" else 2 * level.value or 2.0
        if not LOWEST_Q <= q <= HIGHEST_Q:
            raise InputError(self._out_of_reach(level))
        return q, Units("standard", math.sqrt(q / 2))

    def _out_of_reach(self, level: Level) -> str:
        if level.name == "temperature":
            return f"temperature must be 0, or from {LOWEST_Q / 2:g} to {HIGHEST_Q / 2:g}; got {level.value:g}."
        return (
            f"energy = {level.value:g} is out of reach: at |m| = {math.sqrt(self.squared_mode(1)):g} the "
            f"potential energy alone is {self.potential_energy:.6g}. Use a higher energy, up to 2e5."
        )

    # Its particles.

    def sample(self, random: Random, count: int) -> tuple[Reals, Reals]:
        """`count` independent angles and velocities. `random` is a seed, a NumPy Generator or a RandomState."""
        theta, u = self.independent(as_random_state(random), whole_number(count, "count", 0, 1e12))
        return theta, u * self.units.speed

    def independent(self, random: RandomState, count: int) -> tuple[Reals, Reals]:
        """Angles and velocities, as new arrays."""
        return self.placed(random.random_sample(count), random.random_sample(count))

    def placed(self, x: Reals, y: Reals) -> tuple[Reals, Reals]:
        """The particles for points of the unit square. x is an angle's quantile, and y the velocity's at that angle."""
        theta = self._angle_at(x)
        return theta, self.velocities(theta, y)

    @cached_property
    def _angle_at(self) -> Callable[[Reals], Reals]:
        return self.angles().quantiles()

    @abstractmethod
    def angles(self) -> Angles:
        """The distribution of its angles."""

    @abstractmethod
    def velocities(self, theta: Reals, y: Reals) -> Reals:
        """At each angle, the velocity below which lies the share y of that angle's particles."""

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        """All the particles of realisation `number`."""
        return self.independent(random, count)

    def squared_mode(self, k: int) -> float:
        """The nominal |m_k|²."""
        m = self.angles().mode(k)
        return m.real * m.real + m.imag * m.imag

    def mean_square_at(self, angles: Angles) -> float:
        """The nominal <u²> if its angles were distributed so."""
        return self.mean_square

    @property
    def m_x(self) -> float:
        """The nominal <cos θ>."""
        return self.magnetisation

    @property
    def potential_energy(self) -> float:
        """The potential's part of U."""
        pairs = self.potential.standard_energy(self.squared_mode(k) for k in range(1, self.potential.highest + 1))
        return pairs - self.field * self.m_x if self.field else pairs

    def velocity_density(self, u: ArrayLike) -> Reals:
        """The density of its velocities, in its own units."""
        if self.df is None or not self.temperature:
            raise NoTheory("its velocities follow no known density")
        return self.df.density(np.divide(u, self.units.speed)) / self.units.speed

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the density of its velocities, on the given Matplotlib axes or on new ones, and returns those."""
        low, high = self.df.support(8) if self.df else (-4, 4)
        u = np.linspace(low, high, 401) * 1.1 * self.units.speed
        density = self.velocity_density(u)
        ax = style.axes_for(ax)
        ax.plot(u, density, color=style.DRESSED, label="theory")
        ax.set(xlabel=style.velocity(self.units.name), ylabel=f"$F({style.speed(self.units.name)})$")
        return style.finished(ax)

    # How it is simulated and counted.

    def usual_step(self, scheme: Scheme) -> float:
        """The default dt."""
        return self._step_within(scheme, scheme.steps[1])

    def _step_within(self, scheme: Scheme, standard: float) -> float:
        """The step that the velocities need; in standard units, no more than `standard`."""
        highest = self.potential.highest
        if not self.units.standard:
            return scheme.steps[0] / highest
        return min(scheme.steps[0] / highest, standard / highest * self.units.speed)

    def slow_time_rate(self, particles: int) -> float:
        """dτ/dt."""
        return slow_time_rate(particles, self.q)

    def usual_range(self) -> tuple[float, float]:
        """The first and the last edge, on its `axis`."""
        return USUAL_RANGE

    def invariant(self, theta: Reals, u: Reals, which: slice) -> Reals:
        """Where some of a realisation's particles lie on its `axis`."""
        return u[which]

    # Its theory. A state that is not steady has none.

    def stability(self, *arguments: Any, **options: Any) -> Any:  # noqa: ANN401
        """Linear stability under the Vlasov equation."""
        raise NoTheory(str(self.outside_theory()))

    def predict(self, *arguments: Any, **options: Any) -> Any:  # noqa: ANN401
        """The kinetic flux, per unit of slow time."""
        raise NoTheory(str(self.outside_theory()))

    def evolve(self, *arguments: Any, **options: Any) -> Any:  # noqa: ANN401
        """Solves the kinetic equation in time."""
        raise NoTheory(str(self.outside_theory()))

    @property
    def stable(self) -> bool | None:
        """Whether it is linearly stable; None if that is not known."""
        return None

    def outside_theory(self, smooth: bool = True) -> str | None:
        """Why no kinetic theory describes it, if none does. The 1/N² flux needs a `smooth` distribution."""
        return self.inhomogeneity

    @property
    def is_steady(self) -> bool:
        """False if it is known to change within a few dynamical times."""
        return self.stable is not False

    @property
    def is_thermal(self) -> bool:
        """Whether it is in thermal equilibrium, where every kinetic flux vanishes."""
        return False

    def counted(self, edges: Reals) -> Reals:
        """For a thermal state: the share of its particles left of each edge, and then its `moment`."""
        raise NoTheory(str(self.outside_theory()))

    def on_zero_of_energy(self) -> str | None:
        """For a user who gave its energy: papers on the repulsive model put their zero elsewhere."""
        offset = math.fsum(self.harmonics) / 2
        if offset >= 0 or self.energy < 0:
            return None
        return (
            f"energy = {self.energy:g} gives T = {self.temperature:.6g}, because a uniform state at rest has U = "
            f"{offset:g} here. If you count from that state, as papers on the repulsive model do, use energy = "
            f"{self.energy + offset:.8g}, or give the temperature."
        )

    @property
    def is_metastable(self) -> bool:
        """Whether its velocities, left to relax, would make a homogeneous state unstable."""
        return self.df is not None and self.q < max(self.harmonics)

    @property
    def has_contour(self) -> bool:
        """Whether the Nyquist contour of `df` describes it, and can be drawn."""
        return False

    def initial_flux(self, edges: Reals, mapper: Mapper) -> tuple[Reals, float] | None:
        """The bare flux at τ = 0 and the rate of its `moment`; None if no fit could show them."""
        return None

    def equation(self, dressed: bool, particles: int | None = None) -> "Equation | None":
        """Its kinetic equation; with `particles`, corrected for so many, or None if no correction is known."""
        raise NoTheory(str(self.outside_theory()))

    def unstable_time(self) -> float:
        """The slow time at which the dressed equation makes it marginally stable."""
        raise NoTheory(str(self.outside_theory()))

    def outside_fluctuations(self) -> str | None:
        """Why its flux cannot be read from the fluctuations of its distribution, if it cannot."""
        reason = self.dependence or self.outside_theory()
        needs = "It needs independent particles, uniform angles and a smooth, stable distribution function"
        return f"{reason}. {needs}" if reason else None

    def linear_response(self, t: Reals) -> "LinearResponse":
        """How m answers its ripple and its field, at these rising times."""
        raise NoTheory(str(self.outside_linear_theory()))

    def outside_linear_theory(self) -> str | None:
        """Why it has no `linear_response`, if it has none."""
        return "Landau's theory needs a homogeneous state, with a perturbation or a field"

    @property
    def calm(self) -> "State":
        """The same state, without any ripple or field."""
        return self

    # The diffusion of one particle along its `axis`.

    def diffusion(self, x: Reals, dressed: bool = True) -> tuple[Reals, Reals]:
        """D = N d<(Δx)²>/dt; and the density of the particles in x, up to a factor."""
        raise NoTheory(str(self.outside_theory(smooth=False)))

    @property
    def watching_time(self) -> float:
        """For how long one realisation is worth watching.

        It keeps the noise of its own F, which changes its screening by a share of order 1/Q. Only more realisations
        remove that, so a cold system's are short.
        """
        return min(max(64 * self.q / max(map(abs, self.harmonics)), 128), 512)

    def memory_bias(self, lag: float) -> float:
        """The share by which the slope from `lag` to twice that may miss D. Without a theory it is just 0 or 1."""
        return float(1.05 * lag < 16)

    def is_clear(self, x: Reals) -> Reals:
        """1 where the theory of diffusion should hold, and 0 where it should not."""
        return np.ones(x.shape)

    def on_lag(self, diffusion: Reals, level: int, lags: Reals, particles: int) -> str | None:
        """What spoils the measurement at lags[level], if anything does. `diffusion` is the D measured at each lag."""
        if diffusion[0] * lags[level] ** 3 > 1.1 * particles:
            return "the lag is past (N/D)^⅓, where resonances blur and D falls"
        return None

    def blurring_lag(self, diffusion: float, particles: int) -> float | None:
        """(N/D)^⅓, past which resonances blur and D falls; None if no such fall is known."""
        return (particles / diffusion) ** (1 / 3) if diffusion > 0 else None

    # Measurements that were written for release 1.4 ask these.

    @property
    def state(self) -> "State | None":
        """Itself, if it is a `StationaryState`."""
        return None

    def theory(self, smooth: bool = True) -> Medium | str:
        """Its stable, homogeneous medium, or why it has none."""
        return str(self.inhomogeneity)
