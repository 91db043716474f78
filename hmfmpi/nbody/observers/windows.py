"""How a run is cut into windows. No window depends on the run's end, so a campaign can be extended in time."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hmfmpi.arrays import Integers


@cache
def _logarithmic_ends() -> Integers:
    """Return the ends of logarithmic windows, in units of the shortest window.

    They are worked out in whole numbers, so that every machine agrees. 1.074608 is 10^(1/32).
    """
    ends = [0, 1]
    while ends[-1] < 10**16:
        ends.append(max(ends[-1] + 1, (ends[-1] * 1_074_608 + 500_000) // 10**6))
    return np.array(ends)


@dataclass(frozen=True)
class Windows:
    """A run's windows. Each is `steps` long; or if `logarithmic`, there are 32 to a decade, and none is shorter.

    Window w runs from the step `ends(w)`, exclusive, to `ends(w + 1)`.
    """

    steps: int
    logarithmic: bool = False
    longest_stride: int = 400

    def ends(self, windows: Integers) -> Integers:
        """Return the steps that these numbers of windows take."""
        if self.logarithmic:
            return _logarithmic_ends()[windows] * self.steps
        return windows * self.steps

    def closed(self, steps: Integers) -> Integers:
        """Return the numbers of windows that these steps complete."""
        whole = steps // self.steps
        if self.logarithmic:
            return np.searchsorted(_logarithmic_ends(), whole, side="right") - 1
        return whole

    def sampling(self, windows: Integers, particles: int) -> tuple[Integers, Integers, Integers]:
        """Return, for each of these windows: its last step, the number of counts, and the stride between them.

        The last count is at the window's end, and there are never several whose sum outgrows 31 bits.
        """
        ends = self.ends(windows + 1)
        lengths = ends - self.ends(windows)
        counts = np.minimum(-(-lengths // self.longest_stride), (2**31 - 1) // particles or 1)
        return ends, counts, lengths // counts
