"""Which realisations and windows of a setup are analysed, and the straight-line fit over them."""

from dataclasses import dataclass

import numpy as np

from hmfmpi.analysis.request import FitRange
from hmfmpi.arrays import Flags, Integers, Reals
from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.observers.left_counts import LeftCounts


@dataclass(frozen=True)
class Selection:
    """Times are in steps."""

    setup: Setup
    observer: LeftCounts
    included: Flags  # by realisation
    step: int  # that all the included have reached
    counts: Integers  # by window; as are the next two
    centres: Reals  # the mean of the count times
    spreads: Reals  # their standard deviation
    fit: range  # of windows

    @property
    def realisations(self) -> int:
        return int(self.included.sum())

    @property
    def windows(self) -> int:
        return self.centres.size

    @property
    def fit_weights(self) -> Integers:
        """Whole numbers, by window. A least-squares slope in τ is Σ weight × value / `fit_divisor`."""
        weights = np.zeros(self.windows, np.int64)
        weights[self.fit.start : self.fit.stop] = 2 * np.arange(len(self.fit)) - (len(self.fit) - 1)
        return weights

    @property
    def fit_divisor(self) -> float:
        count = len(self.fit)
        return count * (count**2 - 1) / 6 * self.setup.window_steps * self.setup.tau_per_step

    def slope(self, values: Reals) -> Reals:
        """Of each column of `values`, which has a row for each window."""
        return np.einsum("w,w...->...", self.fit_weights, values - values[0]) / self.fit_divisor


def select(setup: Setup, steps: Integers, fit: FitRange) -> Selection:
    """Takes the realisations that are at least half as far as the furthest, up to where the last of them is."""
    observer, included = setup.observers[0], (2 * steps >= steps.max()) & (steps > 0)
    assert isinstance(observer, LeftCounts)
    step = int(steps[included].min()) if included.any() else 0
    ends, counts, strides = observer.sampling(np.arange(int(observer.schedule.closed(np.array(step)))))
    centres = ends.astype(float) - strides * (counts - 1) / 2
    spreads = strides.astype(float) * np.sqrt((counts * counts - 1) / 12)
    times = centres * (setup.tau_per_step if fit.in_slow_time else setup.dt * setup.units.time)
    first, stop = np.searchsorted(times, fit.start), np.searchsorted(times, fit.end, side="right")
    return Selection(setup, observer, included, step, counts, centres, spreads, range(int(first), int(stop)))
