"""What every initial condition offers, and the usual one: independent particles on an arc."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import RandomState

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError
from hmfmpi.model.distributions import Distribution
from hmfmpi.model.potential import HMF, Potential
from hmfmpi.theory.response import Medium

if TYPE_CHECKING:
    from hmfmpi.theory.magnetised.state import StationaryState


@dataclass(eq=False, kw_only=True)
class InitialCondition(ABC):
    """Velocities are in units of its dispersion. `df` is their distribution function, if they have one."""

    potential: Potential = HMF
    q: float = 1.0
    df: Distribution | None = None
    state: "StationaryState | None" = None  # the magnetised state that it samples, if it samples one
    mean_square: float = 1.0  # the nominal <u²>
    inhomogeneity: str | None = None  # why the homogeneous theory does not describe it, if it does not
    dependence: str | None = None  # why its particles are not independent draws, if they are not

    @abstractmethod
    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        """The angles and velocities of realisation `number`, as new arrays."""

    def independent(self, random: RandomState, count: int) -> tuple[Reals, Reals]:
        """For a split realisation: some of its particles, before any adjustment."""
        return self.draw(random, count, 0)

    def adjustment(self, sums: Callable[[], tuple[float, float, list[float]]]) -> tuple[float, float]:
        """What to take from those velocities, and then a factor. `sums` gives their mean, variance and the |m_k|²."""
        return 0.0, 1.0

    @abstractmethod
    def squared_mode(self, k: int) -> float:
        """The nominal |m_k|²."""

    @property
    def potential_energy(self) -> float:
        """The potential's part of U."""
        return self.potential.standard_energy(self.squared_mode(k) for k in range(1, self.potential.highest + 1))

    @cached_property
    def stable(self) -> bool | None:
        """Whether it is linearly stable; None if that is not known."""
        if self.state:
            return self._verdict[0]
        try:
            known = self.df and self.df.has_response and not self.inhomogeneity
            return Medium(self.df, self.potential, self.q).stable if self.df and known else None
        except ConvergenceError:
            return None

    @property
    def _verdict(self) -> tuple[bool | None, str | None]:
        from hmfmpi.theory.magnetised.kinetics import verdict

        return verdict(self.state)

    def outside_theory(self, smooth: bool = True) -> str | None:
        """Why no kinetic theory describes it, homogeneous or magnetised, if none does."""
        found = self._verdict[1] if self.state else self.theory(smooth)
        return found if isinstance(found, str) else None

    def theory(self, smooth: bool = True) -> Medium | str:
        """Its stable, homogeneous state, or why it has none. The 1/N² flux needs a `smooth` one."""
        if self.df is None or self.inhomogeneity:
            return str(self.inhomogeneity)
        medium = Medium(self.df, self.potential, self.q)
        if self.stable is None:
            return self.df.roughness or "the distribution's peaks are too narrow to resolve"
        if not self.stable:
            return f"the initial state is linearly unstable (Q_c = {medium.q_critical:.4g})"
        return (smooth and self.df.roughness) or medium


@dataclass(eq=False, kw_only=True)
class OnArc(InitialCondition):
    """Independent draws, not rescaled: velocities from `df`, and angles uniform on |θ| ≤ a.

    With no magnetisation, this is the paper's ensemble.
    """

    df: Distribution
    magnetisation: float = 0.0

    def __post_init__(self) -> None:
        self.inhomogeneity = "the initial state is magnetised, not homogeneous" if self.magnetisation else None
        self.half_arc = half_arc(self.magnetisation)

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        theta = (2 * random.random_sample(count) - 1) * self.half_arc
        return theta, self.df.sample(random, count)

    def squared_mode(self, k: int) -> float:
        if k == 1 or not self.magnetisation:
            return self.magnetisation * self.magnetisation
        return (math.sin(k * self.half_arc) / (k * self.half_arc)) ** 2


def half_arc(magnetisation: float) -> float:
    """The a with sin(a)/a = `magnetisation`."""
    low, high = 0.0, math.pi
    for _ in range(60 if magnetisation else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if math.sin(middle) > magnetisation * middle else (low, middle)
    return high


def squared_mode(theta: Reals, k: int) -> float:
    """|m_k|². The C library's cosine, unlike NumPy's, does not follow the CPU's vector units."""
    parts = np.array_split(theta, 1 + theta.size // 65536)
    m_x, m_y = (math.fsum(math.fsum(map(f, (k * part).tolist())) for part in parts) for f in (math.cos, math.sin))
    return (m_x * m_x + m_y * m_y) / theta.size**2
