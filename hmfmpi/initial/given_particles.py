"""An initial condition made of a user's own particles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.random import RandomState

from hmfmpi.arrays import Reals
from hmfmpi.initial.condition import InitialCondition


@dataclass(eq=False, kw_only=True)
class GivenParticles(InitialCondition):
    """Realisation n is the n-th given state, unchanged but for the unit of velocity."""

    load: Callable[[], Reals]  # the states, by realisation, (θ, velocity) and particle
    unit: float  # the velocity that stands for 1
    squared_modes: Sequence[float]
    inhomogeneity: str = "stored particles follow no known distribution function"
    dependence: str = "stored particles are not independent draws"

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        theta, velocity = self.load()[number]
        return theta.copy(), velocity / self.unit

    def squared_mode(self, k: int) -> float:
        return self.squared_modes[k - 1]
