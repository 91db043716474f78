"""Which realisations and windows of a setup are analysed, and the straight-line fit over them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmfmpi.campaign.description import Setup


class FitRange(NamedTuple):
    start: float = 0.0
    end: float = math.inf
    in_slow_time: bool = True


@dataclass(frozen=True)
class Selection:
    setup: Setup
    included: NDArray  # by realisation
    step: int  # that all the included have reached
    fit: range  # of windows

    @property
    def realisations(self) -> int:
        return int(self.included.sum())

    @property
    def windows(self) -> int:
        return self.step // self.setup.window_steps

    @property
    def centres(self) -> NDArray:
        """The mean count time of each window, in steps."""
        return _centres(self.setup, self.windows)

    @property
    def spread(self) -> float:
        """The standard deviation of a window's count times, in steps."""
        _, counts, stride = self.setup.sampling
        return stride * math.sqrt((counts**2 - 1) / 12)

    @property
    def fit_weights(self) -> NDArray:
        """Whole numbers, by window. A least-squares slope in τ is Σ weight × value / `fit_divisor`."""
        weights = np.zeros(self.windows, np.int64)
        weights[self.fit.start : self.fit.stop] = 2 * np.arange(len(self.fit)) - (len(self.fit) - 1)
        return weights

    @property
    def fit_divisor(self) -> float:
        count = len(self.fit)
        return count * (count**2 - 1) / 6 * self.setup.window_steps * self.setup.tau_per_step

    def slope(self, values: NDArray) -> NDArray:
        """Of each column of `values`, which has a row for each window."""
        return np.einsum("w,w...->...", self.fit_weights, values - values[0]) / self.fit_divisor


def _centres(setup: Setup, windows: int) -> NDArray:
    window_steps, counts, stride = setup.sampling
    return (np.arange(windows) + 1.0) * window_steps - stride * (counts - 1) / 2


def select(setup: Setup, steps: NDArray, fit: FitRange) -> Selection:
    """Takes the realisations that are at least half as far as the furthest, up to where the last of them is."""
    included = (2 * steps >= steps.max()) & (steps > 0)
    step = int(steps[included].min()) if included.any() else 0
    times = _centres(setup, step // setup.window_steps) * (setup.tau_per_step if fit.in_slow_time else setup.dt)
    first, stop = np.searchsorted(times, fit.start), np.searchsorted(times, fit.end, side="right")
    return Selection(setup, included, step, range(int(first), int(stop)))
