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


PURE, VELOCITY, TIME = Unit(), Unit("{velocity}", 1), Unit("{time}", -1)
ENERGY, _OF_DISPERSION = Unit("{velocity}^2", 2), ("velocity dispersion", "dynamical time")
SLOW_TIME, FRACTION = Unit("slow time, {slow time}"), Unit("fraction of particles")


@dataclass(frozen=True)
class Units:
    """`speed` is the initial dispersion in these units. A `magnetised` state relaxes on another slow time."""

    name: str = "dispersion"
    speed: float = 1.0
    magnetised: bool = False

    @property
    def time(self) -> float:
        """The dynamical time in these units."""
        return 1 / self.speed

    @property
    def standard(self) -> bool:
        return self.name == "standard"

    @property
    def slow_time(self) -> str:
        return "t / N" if self.magnetised else "2 pi t / (Q^4 N^2)"

    def label(self, unit: Unit) -> str:
        velocity, time = ("standard momentum", "standard time") if self.standard else _OF_DISPERSION
        return unit.text.replace("{velocity}", velocity).replace("{time}", time).replace("{slow time}", self.slow_time)
