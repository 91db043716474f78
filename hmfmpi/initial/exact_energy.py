"""An initial condition whose every realisation has zero momentum and the same energy."""

import math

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
        excess = (h * (squared_mode(theta, k) - self.squared_mode(k)) for k, h in self.potential.modes.items())
        wanted = 1 + 2 / self.q * math.fsum(excess)
        u -= math.fsum(u) / count
        variance = math.fsum(u * u) / count
        if not (wanted > 0 and variance > 0):
            raise InputError(
                "exact_energy cannot be met: the potential energy of the angles drawn already exceeds the total. "
                "Use more particles or a higher energy, or drop exact_energy, in a new folder."
            )
        u *= math.sqrt(wanted / variance)
        return theta, u

    def squared_mode(self, k: int) -> float:
        return self.inner.squared_mode(k)
