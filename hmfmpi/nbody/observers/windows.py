"""How a run is cut into windows. No window depends on the run's end, so a campaign can be extended in time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np

from hmfmpi.arrays import Integers

PER_DECADE = 32


class Windows(ABC):
    """Window w runs from the step `ends(w)`, exclusive, to `ends(w + 1)`."""

    @abstractmethod
    def ends(self, windows: Integers) -> Integers:
        """The steps that these numbers of windows take."""

    @abstractmethod
    def closed(self, steps: Integers) -> Integers:
        """The numbers of windows that these steps complete."""


@dataclass(frozen=True)
class EvenWindows(Windows):
    """Each is `steps` long."""

    steps: int

    def ends(self, windows: Integers) -> Integers:
        return windows * self.steps

    def closed(self, steps: Integers) -> Integers:
        return steps // self.steps


@cache
def _logarithmic_ends() -> Integers:
    """In whole numbers, so that every machine agrees. 1.074608 is 10^(1/32)."""
    ends = [0, 1]
    while ends[-1] < 10**16:
        ends.append(max(ends[-1] + 1, (ends[-1] * 1_074_608 + 500_000) // 10**6))
    return np.array(ends)


@dataclass(frozen=True)
class LogarithmicWindows(Windows):
    """32 to a decade of time, and none shorter than `shortest` steps."""

    shortest: int

    def ends(self, windows: Integers) -> Integers:
        return _logarithmic_ends()[windows] * self.shortest

    def closed(self, steps: Integers) -> Integers:
        return np.searchsorted(_logarithmic_ends(), steps // self.shortest, side="right") - 1
