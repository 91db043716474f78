"""States that no steady theory describes: an arc, any f(θ, p), a ripple or a field, and a user's own particles."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arguments import number
from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.model.distributions import Distribution
from hmfmpi.model.functions import Function
from hmfmpi.model.phase_space import Angles, PhaseSpaceTable
from hmfmpi.model.potential import HMF, Potential
from hmfmpi.nbody.scheme import Scheme
from hmfmpi.states.homogeneous import HomogeneousState, UniformAngles
from hmfmpi.states.state import Level, LinearResponse, State
from hmfmpi.units import Units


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

    inhomogeneity = "the initial state is magnetised, not homogeneous"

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
        self.half_arc = half_arc(self.magnetisation)
        self._make(law, harmonics, Level.of(q, energy, temperature))

    @property
    def parameters(self) -> dict[str, Any]:
        return super().parameters | {"magnetisation": self.magnetisation}

    @property
    def is_steady(self) -> bool:
        return False


def half_arc(magnetisation: float) -> float:
    """The a with sin(a)/a = `magnetisation`."""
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

    Parameters
    ----------
    function : callable
        f(theta, p), for −π ≤ θ ≤ π. It may take arrays, or only numbers.
    interval : pair of float
        Momenta outside which it is below 1e-10 of its peak.
    harmonics : sequence of float
        The potential, h_1 … h_K; by default the HMF model.
    """

    inhomogeneity = "the initial state is any f(θ, p), which need not be steady"

    def __init__(
        self,
        function: Callable[[Any, Any], Any] | PhaseSpaceTable,
        *,
        interval: tuple[float, float] = (-20, 20),
        harmonics: Iterable[float] = (1.0,),
    ) -> None:
        self.table = function if isinstance(function, PhaseSpaceTable) else PhaseSpaceTable.of(function, interval)
        self.potential = Potential.of(harmonics)
        self.magnetisation = math.sqrt(self.squared_mode(1))
        self._heat(Level("temperature", float(f"{self.table.cells.mean_square(self.angles()):.7g}")))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"law": self.table} | ({} if self.potential == HMF else {"harmonics": self.harmonics})

    def as_keys(self) -> dict[str, Any]:
        return self.parameters | {"temperature": self.temperature}

    def angles(self) -> Angles:
        return self.table.cells.angles

    def velocities(self, theta: Reals, y: Reals) -> Reals:
        return self.table.cells.momenta_at(theta, y) / self.units.speed

    def mean_square_at(self, angles: Angles) -> float:
        return self.table.cells.mean_square(angles) / self.temperature

    @property
    def m_x(self) -> float:
        return self.angles().mode(1).real

    def velocity_density(self, u: ArrayLike) -> Reals:
        edges = self.table.cells.momenta
        density = self.table.cells.shares / np.diff(edges)
        return np.interp(np.asarray(u, float), (edges[1:] + edges[:-1]) / 2, density, left=0, right=0)

    @property
    def is_steady(self) -> bool:
        return False


class Disturbed(State):
    """Another state, with its density in θ multiplied by 1 + ε cos θ, or in an external field h from t = 0, or both.

    It keeps that state's units and Q. Its energy includes the disturbance.
    """

    def __init__(self, calm: State, perturbation: float, field: float) -> None:
        self._calm = calm
        self.perturbation = number(perturbation, "perturbation", -1, 1)
        self.field = number(field, "field", -1e6, 1e6)
        self.potential = calm.potential
        self.q = calm.q
        self.units = Units(calm.units.name, calm.units.speed)
        self.df = calm.df
        self.dependence = calm.dependence
        self.is_centred = calm.is_centred and not perturbation
        self.inhomogeneity = "it does not hold in an external field" if field else "the initial state has a ripple"
        self._angles = calm.angles().rippled(perturbation) if perturbation else None
        self.magnetisation = math.sqrt(self.squared_mode(1))
        self.mean_square = calm.mean_square_at(self._angles) if self._angles else calm.mean_square
        self.temperature = self.q / 2 * self.mean_square
        self.energy = self.temperature / 2 + self.potential_energy

    def __repr__(self) -> str:
        return f"<{self.calm!r}, with perturbation = {self.perturbation:g} and field = {self.field:g}>"

    @property
    def calm(self) -> State:
        return self._calm

    @property
    def parameters(self) -> dict[str, Any]:
        return self.calm.parameters | {"perturbation": self.perturbation, "field": self.field}

    def as_keys(self) -> dict[str, Any]:
        return self.calm.as_keys() | {"perturbation": self.perturbation, "field": self.field}

    def angles(self) -> Angles:
        return self._angles or self.calm.angles()

    def velocities(self, theta: Reals, y: Reals) -> Reals:
        return self.calm.velocities(theta, y)

    def independent(self, random: RandomState, count: int) -> tuple[Reals, Reals]:
        return super().independent(random, count) if self.perturbation else self.calm.independent(random, count)

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        return super().draw(random, count, number) if self.perturbation else self.calm.draw(random, count, number)

    def squared_mode(self, k: int) -> float:
        return super().squared_mode(k) if self.perturbation else self.calm.squared_mode(k)

    @property
    def m_x(self) -> float:
        return self._angles.mode(1).real if self._angles else self.calm.m_x

    def velocity_density(self, u: ArrayLike) -> Reals:
        return self.calm.velocity_density(u) if self.df or not self.perturbation else super().velocity_density(u)

    def usual_step(self, scheme: Scheme) -> float:
        """A strong field's own well must be resolved too."""
        usual = self.calm.usual_step(scheme)
        return min(usual, scheme.steps[1] * math.sqrt(self.q / 2 / abs(self.field))) if self.field else usual

    @property
    def is_steady(self) -> bool:
        return False

    def linear_response(self, t: Reals) -> LinearResponse:
        if isinstance(self.calm, HomogeneousState):
            return self.calm.linear_response(t, self.perturbation, self.field)
        return super().linear_response(t)

    def outside_linear_theory(self) -> str | None:
        return None if isinstance(self.calm, HomogeneousState) else super().outside_linear_theory()


class Moments(NamedTuple):
    """Of a user's particles, in the user's units: <u²>, each |m_k|², and <cos θ> if they feel a field."""

    mean_square: float
    squared_modes: Sequence[float]
    m_x: float = 0.0


class StoredParticles(State):
    """Realisation n is the n-th of a user's own, unchanged but for the unit of velocity."""

    inhomogeneity = "stored particles follow no known distribution function"
    dependence = "stored particles are not independent draws"

    def __init__(self, load: Callable[[int], Reals], moments: Moments, potential: Potential, level: Level) -> None:
        """`load` gives one realisation's angles and velocities. The level only sets the units."""
        self._load = load
        self._moments = moments
        self.potential = potential
        self.level = level
        self.magnetisation = math.sqrt(moments.squared_modes[0])
        self._heat(level)

    def _heat(self, level: Level) -> None:
        self.q, self.units = self._units_at(level)
        self.mean_square = self._moments.mean_square / (self.units.speed * self.units.speed)
        self.temperature = self.q / 2 * self.mean_square
        self.energy = self.temperature / 2 + self.potential_energy

    @property
    def parameters(self) -> dict[str, Any]:
        return {self.level.name: self.level.value, "harmonics": self.harmonics}

    def angles(self) -> Angles:
        raise InputError(
            "Stored particles are used as they are, so they take no perturbation and no quiet sampling. Drop that."
        )

    def velocities(self, theta: Reals, y: Reals) -> Reals:
        raise InputError("Stored particles cannot be drawn afresh. Use a distribution function.")

    @property
    def m_x(self) -> float:
        return self._moments.m_x

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        theta, velocity = self._load(number)
        return theta.copy(), velocity / self.units.speed

    def squared_mode(self, k: int) -> float:
        return self._moments.squared_modes[k - 1]


def mode_sums(theta: Reals, k: int) -> tuple[float, float]:
    """Σ cos kθ and Σ sin kθ. The C library's cosine, unlike NumPy's, does not follow the CPU's vector units."""
    parts = np.array_split(theta, 1 + theta.size // 65536)
    x, y = (math.fsum(math.fsum(map(f, (k * part).tolist())) for part in parts) for f in (math.cos, math.sin))
    return x, y


def squared_mode(theta: Reals, k: int) -> float:
    """|m_k|²."""
    x, y = mode_sums(theta, k)
    return (x * x + y * y) / theta.size**2
