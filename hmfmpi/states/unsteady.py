"""States that no steady theory describes: particles on an arc, and a user's own particles."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import RandomState

from hmfmpi.arguments import number
from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.model.distributions import Distribution
from hmfmpi.model.functions import Function
from hmfmpi.model.potential import Potential
from hmfmpi.states.homogeneous import UniformAngles
from hmfmpi.states.state import Level, State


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


class Moments(NamedTuple):
    """Of a user's particles, in the user's units: <u²>, and each |m_k|²."""

    mean_square: float
    squared_modes: Sequence[float]


class StoredParticles(State):
    """Realisation n is the n-th of a user's own, unchanged but for the unit of velocity."""

    inhomogeneity = "stored particles follow no known distribution function"
    dependence = "stored particles are not independent draws"

    def __init__(self, load: Callable[[], Reals], moments: Moments, potential: Potential, level: Level) -> None:
        """`load` gives them by realisation, (θ, velocity) and particle. The level only sets the units."""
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

    def independent(self, random: RandomState, count: int) -> tuple[Reals, Reals]:
        raise InputError("Stored particles cannot be drawn afresh. Use a distribution function.")

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        theta, velocity = self._load()[number]
        return theta.copy(), velocity / self.units.speed

    def squared_mode(self, k: int) -> float:
        return self._moments.squared_modes[k - 1]


def squared_mode(theta: Reals, k: int) -> float:
    """|m_k|². The C library's cosine, unlike NumPy's, does not follow the CPU's vector units."""
    parts = np.array_split(theta, 1 + theta.size // 65536)
    m_x, m_y = (math.fsum(math.fsum(map(f, (k * part).tolist())) for part in parts) for f in (math.cos, math.sin))
    return (m_x * m_x + m_y * m_y) / theta.size**2
