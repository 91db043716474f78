"""An initial condition whose every realisation has zero momentum and the same energy."""

import math
from collections.abc import Callable

from numpy.random import RandomState

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.initial.condition import InitialCondition, squared_mode


class ExactEnergy(InitialCondition):
    """Shifts and scales the velocities that `inner` draws, until <u²>/2 − Σ h_k |m_k|²/Q has its nominal value."""

    def __init__(self, inner: InitialCondition) -> None:
        super().__init__(potential=inner.potential, q=inner.q, df=inner.df, inhomogeneity=inner.inhomogeneity)
        self.inner, self.state = inner, inner.state
        self.dependence = "exact_energy rescales the velocities, so the particles are not independent"

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        theta, u = self.inner.draw(random, count, number)
        u -= math.fsum(u) / count
        modes = [squared_mode(theta, k) if h else 0.0 for k, h in enumerate(self.potential.harmonics, 1)]
        u *= self._factor(math.fsum(u * u) / count, modes)
        return theta, u

    def independent(self, random: RandomState, count: int) -> tuple[Reals, Reals]:
        return self.inner.independent(random, count)

    def adjustment(self, sums: Callable[[], tuple[float, float, list[float]]]) -> tuple[float, float]:
        mean, variance, modes = sums()
        return mean, self._factor(variance, modes)

    def _factor(self, variance: float, modes: list[float]) -> float:
        excess = (h * (modes[k - 1] - self.squared_mode(k)) for k, h in self.potential.modes.items())
        wanted = 1 + 2 / self.q * math.fsum(excess)
        if not (wanted > 0 and variance > 0):
            raise InputError(
                "exact_energy cannot be met: the potential energy of the angles drawn already exceeds the total. "
                "Use more particles or a higher energy, or drop exact_energy, in a new folder."
            )
        return math.sqrt(wanted / variance)

    def squared_mode(self, k: int) -> float:
        return self.inner.squared_mode(k)
