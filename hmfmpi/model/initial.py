"""Initial conditions: each draws a realisation's particles, and says which theory and methods it admits."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import RandomState

from hmfmpi.arrays import Reals
from hmfmpi.model.laws import Law


class Start(ABC):
    """An initial condition. Velocities are in units of its dispersion."""

    #: The law of the velocities, if there is one.
    law: Law | None
    #: The nominal <u²>.
    mean_square = 1.0

    @abstractmethod
    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        """The angles and velocities of realisation `number`, as new arrays."""

    @abstractmethod
    def squared_mode(self, k: int) -> float:
        """The nominal |m_k|²."""

    @property
    @abstractmethod
    def inhomogeneity(self) -> str | None:
        """Why the homogeneous theory does not describe it, if it does not."""

    @property
    @abstractmethod
    def dependence(self) -> str | None:
        """Why its particles are not independent draws, if they are not."""


@dataclass(frozen=True)
class OnArc(Start):
    """Independent draws, not rescaled: velocities from a law, and angles uniform on |θ| ≤ a.

    sin(a)/a is the magnetisation. At 0, this is the paper's ensemble.
    """

    law: Law
    magnetisation: float = 0.0

    @cached_property
    def half_arc(self) -> float:
        low, high = 0.0, math.pi
        for _ in range(60 if self.magnetisation else 0):
            middle = (low + high) / 2
            low, high = (middle, high) if math.sin(middle) > self.magnetisation * middle else (low, middle)
        return high

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        theta = (2 * random.random_sample(count) - 1) * self.half_arc
        return theta, self.law.sample(random, count)

    def squared_mode(self, k: int) -> float:
        if k == 1 or not self.magnetisation:
            return self.magnetisation * self.magnetisation
        return (math.sin(k * self.half_arc) / (k * self.half_arc)) ** 2

    @property
    def inhomogeneity(self) -> str | None:
        return "the initial state is magnetised, not homogeneous" if self.magnetisation else None

    @property
    def dependence(self) -> None:
        return None


def squared_mode(theta: Reals, k: int) -> float:
    """|m_k|². The C library's cosine, unlike NumPy's, does not follow the CPU's vector units."""
    parts = np.array_split(theta, 1 + theta.size // 65536)
    m_x, m_y = (math.fsum(math.fsum(map(f, (k * part).tolist())) for part in parts) for f in (math.cos, math.sin))
    return (m_x * m_x + m_y * m_y) / theta.size**2
