"""The two systems of units in which a campaign can be described and its results given, and the unit of one quantity.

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


DIMENSIONLESS = Unit()
VELOCITY = Unit("{velocity}", 1)
TIME = Unit("{time}", -1)
RATE = Unit("1 / {time}", 1)
ENERGY = Unit("{velocity}^2", 2)
FOURTH_POWER = Unit("{velocity}^4", 4)
FRACTION = Unit("fraction of particles")
#: The units of velocity and of time, in each system.
_NAMES = {
    "dispersion": ("velocity dispersion", "dynamical time"),
    "standard": ("standard momentum", "standard time"),
    "model": ("model velocity", "model time"),
}


@dataclass(frozen=True)
class Units:
    """A system of units, named "dispersion" or "standard"; or "model", for those of a model's own equations."""

    name: str = "dispersion"
    #: The initial velocity dispersion, in these units. Multiply one of the code's velocities by it.
    speed: float = 1.0

    @property
    def time(self) -> float:
        """The code's unit of time, in these units."""
        return 1 / self.speed

    @property
    def standard(self) -> bool:
        """Whether these are the literature's standard units."""
        return self.name == "standard"

    def label(self, unit: Unit) -> str:
        """Return the name of a unit in this system, for an axis or a column."""
        velocity, time = _NAMES[self.name]
        return unit.text.replace("{velocity}", velocity).replace("{time}", time)


MODEL_UNITS = Units("model")
