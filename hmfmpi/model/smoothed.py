"""A smooth, positive fit of a table of F(u): a sum of Gaussians of one width, evenly spaced.

The weights come from a fixed number of Richardson–Lucy steps, with no BLAS, so they do not depend on the CPU's vector
units. They shape stored records: a change here needs a new key.
"""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.model.distributions import GaussianMixture
from hmfmpi.model.tabulated import Tabulated

SMOOTHING_RANGE, FARTHEST, MOST_PEAKS = (0.05, 1.0), 0.03, 150
_STEPS, _MOST_POINTS = 2000, 400


class SmoothedTable(GaussianMixture):
    """A smooth, positive fit of a table, which has a theory. `distance` is the share of the particles that it moves.

    Parameters
    ----------
    u, f : array_like
        Rising velocities, and F on them, in any units.
    smoothing : float
        The width of the fit's narrowest possible peak, in dispersions.
    """

    table: Tabulated
    smoothing: float
    distance: float

    def __init__(self, u: ArrayLike, f: ArrayLike, smoothing: float = 0.15) -> None:
        u, f = np.asarray(u, float), np.asarray(f, float)
        usable = u.ndim == 1 and u.shape == f.shape and np.isfinite([u, f]).all() and (np.diff(u) >= 0).all()
        if not (usable and u.size > 1 and u[0] < u[-1] and f.min() >= 0 < f.max()):
            raise InputError(
                "A table needs rising velocities, and as many values of F: finite, none negative, not all 0."
            )
        if not (isinstance(smoothing, numbers.Real) and SMOOTHING_RANGE[0] <= smoothing <= SMOOTHING_RANGE[1]):
            raise InputError("smoothing must be from {:g} to {:g}; got {!r}.".format(*SMOOTHING_RANGE, smoothing))
        self.table, self.smoothing = Tabulated(u, f), smoothing
        u, widths, mass = self._points()
        low, high = self.table.support(20)
        if (count := math.ceil((high - low) / smoothing / 0.7) + 1) > MOST_PEAKS:
            raise InputError(
                f"The table spans {high - low:.0f} dispersions, which takes {count} peaks of this smoothing; the "
                f"limit is {MOST_PEAKS}. Use a larger smoothing, or cut the table's tails."
            )
        means = low + (high - low) / (count - 1) * np.arange(count)
        exponents = -(((u - means[:, None]) / smoothing) ** 2) / 2
        peaks = np.reshape(list(map(math.exp, exponents.ravel().tolist())), exponents.shape) * widths + 1e-300
        inside, weights = peaks.sum(axis=1), np.ones(count)
        for _ in range(_STEPS):
            weights *= (peaks * (mass / (weights[:, None] * peaks).sum(axis=0))).sum(axis=1) / inside
            weights += 1e-200
        beyond = 1 - math.fsum(weights * inside) / (math.fsum(weights) * smoothing * math.sqrt(math.tau))
        self.distance = float(abs((weights[:, None] * peaks).sum(axis=0) - mass).sum()) / 2 + abs(beyond)
        if self.distance > FARTHEST:
            raise InputError(
                f"The table is too rough for smoothing = {smoothing:g}: the fit moves {self.distance:.1%} of the "
                f"particles, and the limit is {FARTHEST:.0%}. Use a smaller smoothing, or a smoother table."
            )
        kept = weights > 1e-14 * weights.max()
        super().__init__(weights[kept].tolist(), means[kept].tolist(), [smoothing] * int(kept.sum()))

    def __str__(self) -> str:
        return f"{self.table}, with smoothing = {self.smoothing:g}"

    def _points(self) -> tuple[Reals, Reals, Reals]:
        """The table's velocities, with the width and the mass of each. Very close rows are pooled."""
        u, f = self.table.u, self.table.f
        gaps = np.diff(u)
        if (widest := gaps[np.maximum(f[1:], f[:-1]) > 1e-3 * f.max()].max()) > self.smoothing:
            raise InputError(
                f"The table's rows are up to {widest:.2g} dispersions apart, which is too coarse for smoothing = "
                f"{self.smoothing:g}. Give more rows, or a smoothing above that."
            )
        widths, (low, high) = (np.append(gaps, 0) + np.append(0, gaps)) / 2, self.table.support(20)
        pools = np.clip((u - low) / (high - low) * _MOST_POINTS, -1e6, 1e6) // 1
        starts = np.flatnonzero(np.diff(pools, prepend=-math.inf))
        moments, mass, widths = (np.add.reduceat(x, starts) for x in (u * widths, f * widths, widths))
        centres = moments / np.maximum(widths, 1e-300)
        near = (low - 2 < centres) & (centres < high + 2)
        return centres[near], widths[near], mass[near]
