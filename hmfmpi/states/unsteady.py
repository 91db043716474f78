"""States that no steady theory describes: an arc, any f(θ, p), a ripple, and a user's own particles."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import number
from hmfmpi.nbody.species import Species, blocks_of, weighted_sum
from hmfmpi.states.homogeneous import UniformAngles
from hmfmpi.states.kinetics import FOR_FLUCTUATIONS, Kinetics, UnsteadyKinetics
from hmfmpi.states.state import Level, State
from hmfmpi.theory.density import Function
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.phase_space import Angles, PhaseDensity, PhaseSpaceTable
from hmfmpi.theory.potential import HMF, Potential

#: A state whose every |m_k| is below this is taken to be homogeneous.
WEAKEST_CLUSTER = 0.01


class ArcState(UniformAngles):
    """Angles uniform on an arc, and velocities from a distribution function: the usual start of violent relaxation.

    Give one of `q`, `energy` and `temperature`, as for a `HomogeneousState`.

    Parameters
    ----------
    law : distribution function or callable
        Such as `Waterbag()`.
    magnetisation : float
        M₀ = sin(a)/a, above 0 and up to 1, where the arc is |θ| ≤ a.
    q, energy, temperature : float, optional
        How hot it is.
    harmonics : sequence of float
        The potential, h_1 … h_K; by default the HMF model.
    """

    _is_cluster = True

    def __init__(
        self,
        law: Distribution | Function,
        *,
        magnetisation: float,
        q: float | None = None,
        energy: float | None = None,
        temperature: float | None = None,
        harmonics: Iterable[float] = (1.0,),
    ) -> None:
        self.magnetisation = number(magnetisation, "magnetisation", 0, 1)
        if not magnetisation:
            raise InputError("An arc with magnetisation = 0 is the whole ring. Use hmfmpi.HomogeneousState.")
        self._half_arc = half_arc(self.magnetisation)
        self._initialise(law, harmonics, Level.of(q, energy, temperature))

    @property
    def parameters(self) -> dict[str, Any]:
        return super().parameters | {"magnetisation": self.magnetisation}

    @cached_property
    def kinetics(self) -> Kinetics:
        return UnsteadyKinetics(self.df, self.potential, self.q, "the initial state is magnetised, not homogeneous")


def half_arc(magnetisation: float) -> float:
    """Return the half-width a of the uniform arc with this magnetisation, which is sin(a)/a."""
    if not magnetisation:
        return math.pi
    low, high = 0.0, math.pi
    for _ in range(60):
        middle = (low + high) / 2
        if math.sin(middle) > magnetisation * middle:
            low = middle
        else:
            high = middle
    return high


class PhaseSpaceState(State):
    """Any density f(θ, p), in standard units. It need not be normalised, and it is neither shifted nor scaled.

    It is kept as a table of 257 × 257 values. That gives a smooth f to about 1e-6, and blurs a jump over one cell.
    A jump can thus move the temperature by 1%.

    Parameters
    ----------
    function : callable
        f(theta, p), for −π ≤ θ ≤ π. It may take arrays, or only numbers.
    interval : pair of float
        Momenta outside which it is below 1e-10 of its peak.
    harmonics : sequence of float
        The potential, h_1 … h_K; by default the HMF model.
    """

    def __init__(
        self,
        function: Callable[[Any, Any], Any] | PhaseSpaceTable,
        *,
        interval: tuple[float, float] = (-20, 20),
        harmonics: Iterable[float] = (1.0,),
    ) -> None:
        self._table = function if isinstance(function, PhaseSpaceTable) else PhaseSpaceTable.of(function, interval)
        self.potential = Potential.of(harmonics)
        self.magnetisation = math.sqrt(self.squared_mode(1))
        self._is_cluster = any(self.squared_mode(k) >= WEAKEST_CLUSTER**2 for k in {1, *self.potential.modes})
        self._set_level(Level("temperature", float(f"{self._table.cells.mean_square(self.angles()):.7g}")))

    @property
    def parameters(self) -> dict[str, Any]:
        given: dict[str, Any] = {"law": self._table}
        if self.potential != HMF:
            given["harmonics"] = self.harmonics
        return given

    def as_keys(self) -> dict[str, Any]:
        return self.parameters | {"temperature": self.temperature}

    def angles(self) -> Angles:
        return self._table.cells.angles

    def velocities(self, theta: Reals, y: Reals) -> Reals:
        return self._table.cells.momenta_at(theta, y) / self.units.speed

    def phase_density(self, depth: float) -> PhaseDensity:
        return self._table.phase_density()

    def _mean_square_at(self, angles: Angles) -> float:
        return self._table.cells.mean_square(angles) / self.temperature

    def _mean_velocity_at(self, angles: Angles) -> float:
        return round(self._table.cells.mean(angles) / self.units.speed, 7)  # the table holds seven figures

    @cached_property
    def _mean_velocity(self) -> float:
        return self._mean_velocity_at(self.angles())

    def _m_x(self) -> float:
        return self.angles().mode(1).real

    def velocity_density(self, u: ArrayLike) -> Reals:
        edges = self._table.cells.momenta
        density = self._table.cells.shares / np.diff(edges)
        return np.interp(np.asarray(u, float), (edges[1:] + edges[:-1]) / 2, density, left=0, right=0)

    @cached_property
    def kinetics(self) -> Kinetics:
        return UnsteadyKinetics(
            None, self.potential, self.q, "the initial state is any f(θ, p), which need not be steady"
        )


class RippledState(State):
    """Another state, with its density in θ multiplied by 1 + ε cos θ. It keeps that state's units and Q."""

    def __init__(self, unperturbed: State, perturbation: float) -> None:
        self._unperturbed = unperturbed
        self._ripple = perturbation
        self._angles = unperturbed.angles().with_ripple(perturbation)
        self.potential = unperturbed.potential
        self.q = unperturbed.q
        self.units = unperturbed.units
        self.df = unperturbed.df
        self.model = unperturbed.model
        self._is_cluster = unperturbed._is_cluster
        self.magnetisation = math.sqrt(self.squared_mode(1))
        self.mean_square = unperturbed._mean_square_at(self._angles)
        self.temperature = self.q / 2 * self.mean_square
        self.energy = unperturbed._energy_at(self._angles)

    def __repr__(self) -> str:
        return f"<{self.unperturbed!r}, with perturbation = {self._ripple:g}>"

    @cached_property
    def unperturbed(self) -> State:
        return self._unperturbed

    @property
    def parameters(self) -> dict[str, Any]:
        return self.unperturbed.parameters | {"perturbation": self._ripple}

    def as_keys(self) -> dict[str, Any]:
        return self.unperturbed.as_keys() | {"perturbation": self._ripple}

    @cached_property
    def kinetics(self) -> Kinetics:
        return self.unperturbed.kinetics.with_perturbation(perturbation=self._ripple)

    def angles(self) -> Angles:
        return self._angles

    def velocities(self, theta: Reals, y: Reals) -> Reals:
        return self.unperturbed.velocities(theta, y)

    def phase_density(self, depth: float) -> PhaseDensity:
        return self.unperturbed.phase_density(depth).with_ripple(self._ripple)

    def _m_x(self) -> float:
        return self.unperturbed._mode_at(self._angles).real

    @cached_property
    def _mean_velocity(self) -> float:
        return self.unperturbed._mean_velocity_at(self._angles)

    def velocity_density(self, u: ArrayLike) -> Reals:
        return self.unperturbed.velocity_density(u) if self.df else super().velocity_density(u)


def add_ripple(state: State, perturbation: float) -> State:
    """Return the state with its density multiplied by 1 + ε cos θ; or the state itself, if ε is 0."""
    size = number(perturbation, "perturbation", -1, 1)
    return RippledState(state, size) if size else state


class Moments(NamedTuple):
    """The moments of a user's particles, in the user's units: <u²>, each |m_k|², and <cos θ> if they feel a field."""

    mean_square: float
    squared_modes: Sequence[float]
    m_x: float = 0.0


class ParticleSets(NamedTuple):
    """A user's sets of particles, one for each realisation. `load` gives one set's angles and velocities."""

    load: Callable[[int], Reals]
    size: int  # the number of sets
    species: Sequence[Species]
    digest: str


class _StoredParticlesKinetics(Kinetics):
    """The kinetics of stored particles, which have no theory, and whose fluctuations give no flux."""

    def outside_fluctuations(self) -> str:
        return f"stored particles are not independent draws. {FOR_FLUCTUATIONS}"


class StoredParticles(State):
    """A user's own particles. Realisation n is their n-th set, unchanged but for the unit of velocity."""

    def __init__(self, sets: ParticleSets, moments: Moments, potential: Potential, level: Level) -> None:
        """Take the particles as they are. The level only sets their units."""
        self._sets = sets
        self._digest = sets.digest
        self._moments = moments
        self.potential = potential
        self._level = level
        self.magnetisation = math.sqrt(moments.squared_modes[0])
        self._set_level(level)

    def _set_level(self, level: Level) -> None:
        self.q, self.units = self._units_at(level)
        self.mean_square = self._moments.mean_square / (self.units.speed * self.units.speed)
        self.temperature = self.q / 2 * self.mean_square
        self.energy = self.temperature / 2 + self._potential_energy()

    @property
    def parameters(self) -> dict[str, Any]:
        return {self._level.name: self._level.value, "harmonics": self.harmonics}

    def as_keys(self) -> dict[str, Any]:
        raise InputError(
            'StoredParticles cannot be given as a state. Name their file, with distribution = "particles".'
        )

    @cached_property
    def kinetics(self) -> Kinetics:
        return _StoredParticlesKinetics(
            None, self.potential, self.q, "stored particles follow no known distribution function"
        )

    def _exact_mean_square(self) -> float:
        return 1.0

    def _mode_noise(self, particles: int) -> float:
        return math.inf

    def _mode_variance(self, k: int) -> float:
        return 0.0

    @cached_property
    def _squared_mean_velocity(self) -> float:
        """The mean over all the sets, which are read for it."""
        velocities = (self._sets.load(number)[1] for number in range(self._sets.size))
        means = (weighted_sum(u, self._sets.species) / (u.size * self.units.speed) for u in velocities)
        return math.fsum(mean * mean for mean in means) / self._sets.size

    def _require_lattice(self) -> None:
        self.angles()  # which refuses

    def angles(self) -> Angles:
        raise InputError(
            "Stored particles are used as they are, so they take no perturbation and no quiet sampling. Drop that."
        )

    def velocities(self, theta: Reals, y: Reals) -> Reals:
        raise InputError("Stored particles cannot be drawn afresh. Use a distribution function.")

    def _m_x(self) -> float:
        return self._moments.m_x

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        theta, velocity = self._sets.load(number)
        return theta.copy(), velocity / self.units.speed

    def squared_mode(self, k: int) -> float:
        return self._moments.squared_modes[k - 1]


def mode_sums(theta: Reals, k: int, species: Sequence[Species] = ()) -> tuple[float, float]:
    """Return Σ μ cos kθ and Σ μ sin kθ, with the same bits on any CPU.

    The C library's cosine, unlike NumPy's, does not follow the CPU's vector units.
    """
    parts = [
        (mass, part)
        for mass, block in blocks_of(species, theta.size)
        for part in np.array_split(theta[block], 1 + theta[block].size // 65536)
    ]

    def total(wave: Callable[[float], float]) -> float:
        return math.fsum(mass * math.fsum(map(wave, (k * part).tolist())) for mass, part in parts)

    return total(math.cos), total(math.sin)


def squared_mode(theta: Reals, k: int, species: Sequence[Species] = ()) -> float:
    """Return the |m_k|² of these angles, weighted by mass."""
    x, y = mode_sums(theta, k, species)
    return (x * x + y * y) / theta.size**2
