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
ENERGY = Unit("{velocity}^2", 2)
SLOW_TIME = Unit("slow time, {slow time}")
FRACTION = Unit("fraction of particles")
_OF_DISPERSION = ("velocity dispersion", "dynamical time")


class Axis(NamedTuple):
    """What particles are counted by: something that each nearly keeps, while its state is steady.

    That is the velocity u; or in a magnetised state the energy e, where a `separatrix` parts two kinds of orbit.
    """

    name: str = "u"
    unit: Unit = VELOCITY
    separatrix: float | None = None  # in standard units

    @property
    def is_energy(self) -> bool:
        return self.unit == ENERGY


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

    @property
    def clock(self) -> str:
        """The units of the t in that slow time."""
        return "standard units" if self.magnetised else "dynamical times"

    def label(self, unit: Unit) -> str:
        velocity, time = ("standard momentum", "standard time") if self.standard else _OF_DISPERSION
        return unit.text.replace("{velocity}", velocity).replace("{time}", time).replace("{slow time}", self.slow_time)
