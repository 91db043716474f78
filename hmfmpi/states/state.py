"""What every state offers: its particles, its units, and its theory or the reason why it has none.

A state is described in its own units, and so is all that `sample`, `predict`, `evolve` and `stability` return. The
rest serves simulations and measurements, and works in units of the dispersion.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import closing
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError, NoTheory, warn
from hmfmpi.inputs.arguments import Random, as_random_state, no_attribute, number, numbers, particle_count, whole_number
from hmfmpi.nbody.model import RING, Model
from hmfmpi.results import style
from hmfmpi.states.kinetics import Kinetics
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.phase_space import Angles, PhaseDensity
from hmfmpi.theory.potential import HMF, Potential
from hmfmpi.units import Units

if TYPE_CHECKING:
    from hmfmpi.states.flow import Flow

LOWEST_Q = 1e-6
HIGHEST_Q = 1e6
#: What the sampler calls, and a new kind of state overrides. A user needs none of it, so `dir` leaves it out.
_INTERNAL_NAMES = {
    "angles",
    "as_keys",
    "at_quantiles",
    "draw",
    "draw_independent",
    "mean_square",
    "model",
    "parameters",
    "phase_density",
    "potential",
    "squared_mode",
    "unperturbed",
    "velocities",
}
#: Without a given grid, `vlasov` gives up on the times that would take one core much longer than this.
VLASOV_SECONDS = 20
VLASOV_TOLERANCE = 1e-6
_DISTURBANCES = ("field", "perturbation")


class Level(NamedTuple):
    """How hot a state is, as the user gave it: `name` is "q", "energy" or "temperature"."""

    name: str
    value: float

    @classmethod
    def of(cls, q: float | None, energy: float | None, temperature: float | None) -> Level:
        """Return the one level that is given, after checking its range."""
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
    df : distribution function or None
        That of its velocities, if they are drawn from one.
    """

    energy: float
    temperature: float
    magnetisation: float
    q: float
    units: Units = Units()
    potential: Potential = HMF
    #: The model that its energy and its theory belong to, and that steps it unless another is given.
    model: Model = RING

    df: Distribution | None = None
    #: The nominal <u²>, in units of the dispersion.
    mean_square: float = 1.0
    #: Whether it is a cluster, which the chance momentum of its draws would turn.
    _is_cluster = False
    #: Whether `draw` takes out the mean of the velocities.
    _is_drawn_at_rest = False
    #: That of a user's own particles, from `particles_digest`.
    _digest: str | None = None

    def __setattr__(self, name: str, value: object) -> None:
        """Refuse to change a state.

        One of the package's own is complete once it has its energy. A user's subclass may add attributes, once each.
        """
        if name in _DISTURBANCES:
            raise AttributeError(f"A state takes no {name}. Give it to the Simulation, or as a campaign's key.")
        is_complete = "energy" in vars(self) and type(self).__module__.startswith("hmfmpi.")
        if name in vars(self) or (is_complete and hasattr(self, name)):
            raise AttributeError(f"A state never changes. Make a new one, with the {name} that you want.")
        if is_complete:
            raise AttributeError(f"{no_attribute(self, name)} A state never changes; a subclass can add to it.")
        super().__setattr__(name, value)

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> object:
            raise AttributeError(name if name.startswith("_") else no_attribute(self, name))

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in _INTERNAL_NAMES]

    def __getstate__(self) -> dict[str, Any]:
        """Return what a pickle holds: all but the cached properties, which are made again when needed."""
        cached = {name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)}
        return {name: value for name, value in vars(self).items() if name not in cached}

    def __repr__(self) -> str:
        given = self.parameters
        arguments = [repr(given.pop("law"))] if "law" in given else []
        arguments += [f"{name}={value!r}" for name, value in given.items()]
        return f"{type(self).__name__}({', '.join(arguments)})"

    @property
    def harmonics(self) -> tuple[float, ...]:
        """The potential, h_1 … h_K."""
        return self.potential.harmonics

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments that would make this state again, for its `repr`."""
        return {}

    def as_keys(self) -> dict[str, Any]:
        """Return the campaign keys that describe the state, with its distribution function under "law"."""
        return self.parameters

    @cached_property
    def unperturbed(self) -> State:
        """The same state without any ripple."""
        return self

    def _set_level(self, level: Level) -> None:
        """Set Q, the units, T and U. The potential and the angles must be known by now."""
        self.q, self.units = self._units_at(level)
        if level == ("temperature", 0):
            self.mean_square = 0.0
        self.temperature = self.q / 2 * self.mean_square
        self.energy = level.value if level.name == "energy" else self.temperature / 2 + self._potential_energy()

    def _units_at(self, level: Level) -> tuple[float, Units]:
        """Return the Q of the equations of motion, and the units, that this level implies."""
        if level.name == "q":
            return level.value, Units()
        if level.name == "energy":
            q = 4 * (level.value - self._potential_energy())
        elif level.value:
            q = 2 * level.value
        else:
            q = 2.0  # particles at rest have no dispersion, so their unit of velocity is 1
        if not LOWEST_Q <= q <= HIGHEST_Q:
            raise InputError(self._out_of_range_message(level))
        return q, Units("standard", math.sqrt(q / 2))

    def _out_of_range_message(self, level: Level) -> str:
        if level.name == "temperature":
            return f"temperature must be 0, or from {LOWEST_Q / 2:g} to {HIGHEST_Q / 2:g}; got {level.value:g}."
        return (
            f"energy = {level.value:g} is out of reach: at |m| = {math.sqrt(self.squared_mode(1)):g} the "
            f"potential energy alone is {self._potential_energy():.6g}. Use a higher energy, up to 2e5."
        )

    # Its particles.

    def sample(self, random: Random, count: int) -> tuple[Reals, Reals]:
        """Draw `count` independent angles and velocities, in the state's own units.

        `random` is a seed, a NumPy Generator or a RandomState.
        """
        theta, u = self.draw_independent(as_random_state(random), particle_count(count, "count", 0))
        return theta, u * self.units.speed

    def draw_independent(self, random: RandomState, count: int) -> tuple[Reals, Reals]:
        """Draw `count` independent angles and velocities, as new arrays, in units of the dispersion."""
        return self.at_quantiles(random.random_sample(count), random.random_sample(count))

    def at_quantiles(self, x: Reals, y: Reals) -> tuple[Reals, Reals]:
        """Return the particles whose angles have the quantiles x, and whose velocities there have the quantiles y."""
        theta = self._angle_at(x)
        return theta, self.velocities(theta, y)

    @cached_property
    def _angle_at(self) -> Callable[[Reals], Reals]:
        """The function that gives the angle at each quantile."""
        return self.angles().quantiles()

    @abstractmethod
    def angles(self) -> Angles:
        """Return the distribution of the angles."""

    @abstractmethod
    def velocities(self, theta: Reals, y: Reals) -> Reals:
        """Return, at each angle, the velocity below which lies the share y of that angle's particles."""

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        """Draw all the particles of realisation `number`."""
        return self.draw_independent(random, count)

    def phase_density(self, depth: float) -> PhaseDensity:
        """Return f(θ, p), with the momenta beyond which it is below e^(−depth) of its peak."""
        raise NoTheory(f"the density of {type(self).__name__} in phase space is not known")

    def squared_mode(self, k: int) -> float:
        """Return the nominal |m_k|²."""
        m = self.unperturbed._mode_at(self.angles(), k)
        return m.real * m.real + m.imag * m.imag

    def _mean_square_at(self, angles: Angles) -> float:
        """Return the nominal <u²> that the state would have with these angles."""
        return self.mean_square

    def _mode_at(self, angles: Angles, k: int = 1) -> complex:
        """Return the nominal m_k that the state would have with these angles."""
        return angles.mode(k)

    def _energy_at(self, angles: Angles) -> float:
        """Return the nominal U that the state would have with these angles."""
        modes = (angles.mode(k) for k in range(1, self.potential.highest + 1))
        potential = self.potential.standard_energy(m.real * m.real + m.imag * m.imag for m in modes)
        return self.q / 2 * self._mean_square_at(angles) / 2 + potential

    def _m_x(self) -> float:
        """Return the nominal <cos θ>."""
        return self.magnetisation

    def _potential_energy(self) -> float:
        """Return the nominal potential energy per particle, in standard units and without a field."""
        return self.potential.standard_energy(self.squared_mode(k) for k in range(1, self.potential.highest + 1))

    def _mean_velocity_at(self, angles: Angles) -> float:
        """Return the nominal <u> that the state would have with these angles."""
        return 0.0

    @property
    def _mean_velocity(self) -> float:
        """The nominal <u>."""
        return 0.0

    @property
    def _squared_mean_velocity(self) -> float:
        """The part of `mean_square` that lies in the motion of the centre of mass."""
        return self._mean_velocity * self._mean_velocity

    def _mode_variance(self, k: int) -> float:
        """Return N times what random draws add to the nominal |m_k|², on average."""
        return 1 - self.squared_mode(k)

    def _exact_mean_square(self) -> float:
        """Return the <u²> to which `exact_energy` brings the state."""
        return self.mean_square

    def _mode_noise(self, particles: int) -> float:
        """Return how far a realisation's |m_k| may stray. Independent draws go further once in e²⁰."""
        return math.sqrt(20 / particles)

    def _require_lattice(self) -> None:  # noqa: B027
        """Raise InputError if the state cannot have a quiet start."""

    def velocity_density(self, u: ArrayLike) -> Reals:
        """Return the density of the velocities, in the state's own units."""
        if self.df is None or not self.temperature:
            raise NoTheory("its velocities follow no known density")
        return self.df.density(np.divide(u, self.units.speed)) / self.units.speed

    def plot(self, ax: style.Axes | None = None) -> style.Axes:
        """Draw the density of the velocities, on the given Matplotlib axes or on new ones, and return those."""
        low, high = self.df.support(8) if self.df else (-4, 4)
        u = np.linspace(low, high, 401) * 1.1 * self.units.speed
        density = self.velocity_density(u)
        ax = style.axes_for(ax)
        ax.plot(u, density, color=style.DRESSED, label="the state, at $t = 0$")
        ax.set(xlabel=style.velocity(self.units.name), ylabel=f"$F({style.speed(self.units.name)})$")
        return style.finished(ax)

    # How it is simulated.

    def vlasov(
        self,
        t: ArrayLike,
        *,
        perturbation: float = 0,
        field: float | Callable[[Any], Any] = 0,
        tolerance: float | None = None,
        points: tuple[int, int] | None = None,
        dt: float | None = None,
        threads: int = 1,
        keep_f: bool = True,
    ) -> Flow:
        """Solve the Vlasov equation, which N particles follow as N → ∞.

        Filaments grow finer with time. By default the grid and the step are chosen for you, and times that would take
        too long to resolve get NaN and a warning. On your own grid, every time gets a value and its error.

        Parameters
        ----------
        t : array_like
            Times, in the state's units.
        perturbation : float
            ε: the density starts as the state's, times 1 + ε cos θ.
        field : float or callable
            The external field h, in standard units; or a function h(t).
        tolerance : float, optional
            The largest error in m, from 1e-10 to 0.01; by default 1e-6. It also sets how far the velocities reach.
            If your own grid or step misses a tolerance that you give, there is a warning.
        points : pair of int, optional
            Your own grid: its numbers of angles and of velocities. Products of 2, 3 and 5 are the fastest.
        dt : float, optional
            Your own step, in the state's units. A time between two steps costs one more.
        threads : int
            Share a large grid among so many cores. The result is the same, to the last bit.
        keep_f : bool
            False leaves out f, which takes 8 bytes for each point at each time. Unless `points` are given, a
            cluster is then solved for its change alone, which reaches far longer times.

        Returns
        -------
        Flow
            With `t`, the complex `m` and its estimated `error`; and `f` by time, `theta` and `u`.
        """
        from hmfmpi.hpc.terminal import LateProgress
        from hmfmpi.states.flow import checked_points, flow_of

        t = numbers(t, "t", 0, 1e12)
        aim = VLASOV_TOLERANCE if tolerance is None else number(tolerance, "tolerance", 1e-10, 0.01)
        start = self.phase_density(math.log(10 / aim)).with_ripple(number(perturbation, "perturbation", -1, 1))
        h = field if callable(field) else number(field, "field", -1e6, 1e6)
        units = self.units.name, math.sqrt(self.q / 2) / self.units.speed
        if keep_f not in (True, False):
            raise InputError(f"keep_f must be True or False; got {keep_f!r:.80}.")
        with closing(LateProgress()) as progress:
            flow = flow_of(
                start,
                self.potential,
                h,
                t,
                units,
                aim,
                VLASOV_SECONDS,
                keeps_f=keep_f,
                points=None if points is None else checked_points(points, self.potential),
                dt=None if dt is None else number(dt, "dt", 1e-9, 100),
                warns_above=math.inf if tolerance is None else aim,
                threads=whole_number(threads, "threads", 1, 4096),
                show=progress.show,
            )
        for note in flow.notes:
            warn(note)
        return flow

    # Its kinetic theory. A state that is not steady has none.

    @cached_property
    def kinetics(self) -> Kinetics:
        """The theory that measurements use: the state's axis, clock, kinetic equation and diffusion."""
        return Kinetics(self.df, self.potential, self.q, f"none is known for {type(self).__name__}")

    def stability(self, *arguments: Any, **options: Any) -> Any:  # noqa: ANN401
        """Return the linear stability under the Vlasov equation."""
        raise NoTheory(str(self.kinetics.outside_theory()))

    def predict(self, *arguments: Any, **options: Any) -> Any:  # noqa: ANN401
        """Return the kinetic flux, per unit of slow time."""
        raise NoTheory(str(self.kinetics.outside_theory()))

    def evolve(self, *arguments: Any, **options: Any) -> Any:  # noqa: ANN401
        """Solve the kinetic equation in time."""
        raise NoTheory(str(self.kinetics.outside_theory()))
