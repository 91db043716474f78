"""An initial condition made of a user's own particles."""

from collections.abc import Callable, Sequence

from numpy.random import RandomState

from hmfmpi.arrays import Reals
from hmfmpi.model.initial import Start


class GivenParticles(Start):
    """Realisation n is the n-th given state, unchanged but for the unit of velocity.

    `load` gives the states, by realisation, (θ, velocity) and particle; `unit` is the velocity that stands for 1.
    """

    law = None

    def __init__(
        self, load: Callable[[], Reals], unit: float, mean_square: float, squared_modes: Sequence[float]
    ) -> None:
        self.load, self.unit, self.squared_modes = load, unit, squared_modes
        self.mean_square = mean_square / (unit * unit)

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        theta, velocity = self.load()[number]
        return theta.copy(), velocity / self.unit

    def squared_mode(self, k: int) -> float:
        return self.squared_modes[k - 1]

    @property
    def inhomogeneity(self) -> str:
        return "stored particles follow no known law"

    @property
    def dependence(self) -> str:
        return "stored particles are not independent draws"
