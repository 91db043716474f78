"""The two systems of units in which a campaign can be described and reported.

The code works in the first: velocities in the initial dispersion, and times in its inverse. In the literature's
standard units the force has no Q in it, and the dispersion is √T₀, with Q = 2T₀.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Units:
    """`speed` is the initial dispersion in these units."""

    name: str = "dispersion"
    speed: float = 1.0

    @property
    def time(self) -> float:
        """The dynamical time in these units."""
        return 1 / self.speed

    @property
    def standard(self) -> bool:
        return self.name == "standard"
