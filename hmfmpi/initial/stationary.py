"""An initial condition in a steady magnetised state."""

import math
from collections.abc import Callable

from numpy.random import RandomState

from hmfmpi.arrays import Reals
from hmfmpi.initial.condition import InitialCondition
from hmfmpi.theory.magnetised.state import StationaryState


class Stationary(InitialCondition):
    """Independent draws from F(e), less their mean momentum, with which the cluster would turn."""

    state: StationaryState

    def __init__(self, state: StationaryState) -> None:
        super().__init__(q=2 * state.temperature, state=state)
        self.inhomogeneity = "the initial state is magnetised, not homogeneous"

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        theta, p = self.state.sample(random, count)
        return theta, (p - math.fsum(p) / count) / math.sqrt(self.state.temperature)

    def independent(self, random: RandomState, count: int) -> tuple[Reals, Reals]:
        theta, p = self.state.sample(random, count)
        return theta, p / math.sqrt(self.state.temperature)

    def adjustment(self, sums: Callable[[], tuple[float, float, list[float]]]) -> tuple[float, float]:
        return sums()[0], 1.0

    def squared_mode(self, k: int) -> float:
        return self.state.magnetisation**2
