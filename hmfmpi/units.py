"""The two systems of units in which a campaign can be described and reported, and the unit of one quantity.

The code works in the first: velocities in the initial dispersion, and times in its inverse. In the literature's
standard units the force has no Q in it, and the dispersion is √T₀, with Q = 2T₀.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Unit(NamedTuple):
    """A physical unit, by which a result is converted and labelled.

    Parameters
    ----------
    text : str
        Its name, in which {velocity} and {time} stand for those of the campaign.
    power : int
        The power of a velocity in it. A time has −1.
    """

    text: str = "dimensionless"
    power: int = 0


PURE = Unit()
VELOCITY = Unit("{velocity}", 1)
TIME = Unit("{time}", -1)
RATE = Unit("1 / {time}", 1)
ENERGY = Unit("{velocity}^2", 2)
FOURTH_POWER = Unit("{velocity}^4", 4)
FRACTION = Unit("fraction of particles")
_OF_DISPERSION = ("velocity dispersion", "dynamical time")


@dataclass(frozen=True)
class Units:
    """`speed` is the initial dispersion in these units."""

    name: str = "dispersion"
    speed: float = 1.0

    @property
    def time(self) -> float:
        return 1 / self.speed

    @property
    def standard(self) -> bool:
        return self.name == "standard"

    def label(self, unit: Unit) -> str:
        velocity, time = ("standard momentum", "standard time") if self.standard else _OF_DISPERSION
        return unit.text.replace("{velocity}", velocity).replace("{time}", time)
