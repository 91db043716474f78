"""Distribution functions given as tables: with straight lines between the rows, or fitted by a smooth sum of Gaussians.

The fit's weights come from a fixed number of Richardson–Lucy steps, with no BLAS, so they do not depend on the CPU's
vector units. They shape stored records: a change here needs a new key.
"""

from __future__ import annotations

import math
import numbers

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import finite
from hmfmpi.theory.distributions import Distribution, GaussianMixture


class Tabulated(Distribution):
    """A distribution of straight lines between the points (u, F), and zero outside them.

    `u` must not fall; a repeat makes a step.
    """

    has_response = False
    feature = 0.0
    roughness = "a table's corners are not smooth, unless [initial] has smoothing = 0.15 or so"

    def __init__(self, u: Reals, f: Reals) -> None:
        self.rows = [u.tolist(), f.tolist()]  # as they were given
        first = u[0]
        width = u[-1] - u[0]
        u, f = (u - first) / width, f / f.max()
        mass = _moment(u, f, 0)
        centre = _moment(u, f, 1) / mass
        u = u - centre
        dispersion = math.sqrt(_moment(u, f, 2) / mass)
        # These two are in the table's own units.
        self.mean = first + round(centre, 14) * width
        self.dispersion = dispersion * width
        self.u, self.f = u / dispersion, f * dispersion / mass

    def __str__(self) -> str:
        return f"table of {self.u.size} points"

    def __repr__(self) -> str:
        return f"<{self}>"

    def density(self, u: ArrayLike) -> Reals:
        return np.interp(np.asarray(u, float), self.u, self.f, left=0.0, right=0.0)

    def derivative(self, u: ArrayLike) -> Reals:
        slopes = np.concatenate([[0.0], np.diff(self.f) / np.maximum(np.diff(self.u), 1e-200), [0.0]])
        return slopes[np.searchsorted(self.u, np.asarray(u, float))]

    def support(self, depth: float = 45.0) -> tuple[float, float]:
        first, last = np.flatnonzero(self.f >= math.exp(-depth) * self.f.max())[[0, -1]]
        return float(self.u[max(first - 1, 0)]), float(self.u[min(last + 1, self.u.size - 1)])

    def _nodes(self) -> Reals:
        return np.unique(np.append(super()._nodes(), self.u))

    def _masses(self, u: Reals) -> Reals:
        return self.density((u[1:] + u[:-1]) / 2) * np.diff(u)

    def _draw(self, random: RandomState, count: int) -> Reals:
        """Draw from F as a mixture of triangles, two to a segment. The larger of two uniform draws follows one."""
        widths = np.diff(self.u)
        areas = np.cumsum(np.column_stack([self.f[:-1] * widths, self.f[1:] * widths]))
        segment, rising = np.divmod(np.searchsorted(areas, random.random_sample(count) * areas[-1], side="right"), 2)
        along = np.maximum(random.random_sample(count), random.random_sample(count))
        return self.u[segment] + widths[segment] * np.where(rising, along, 1 - along)


def _moment(u: Reals, f: Reals, power: int) -> float:
    """Return ∫F u^power du, by Simpson's rule on each segment, which is exact up to the second moment."""
    points = ((u[:-1], f[:-1]), ((u[:-1] + u[1:]) / 2, 2 * (f[:-1] + f[1:])), (u[1:], f[1:]))
    return math.fsum(np.diff(u) / 6 * sum((1, x, x * x)[power] * weight for x, weight in points))


SMOOTHING_RANGE = (0.05, 1.0)
FARTHEST = 0.03  # the largest share of the particles that a fit may move
MOST_PEAKS = 150
_STEPS = 2000
_MOST_POINTS = 400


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
        u, f = finite(u, "A table's u"), finite(f, "A table's F")  # its scale is dropped, so any unit will do
        usable = u.ndim == 1 and u.shape == f.shape and (np.diff(u) >= 0).all()
        if not (usable and u.size > 1 and u[0] < u[-1] and f.min() >= 0 < f.max()):
            raise InputError(
                "A table needs rising velocities, and as many values of F: finite, none negative, not all 0."
            )
        if not (isinstance(smoothing, numbers.Real) and SMOOTHING_RANGE[0] <= smoothing <= SMOOTHING_RANGE[1]):
            raise InputError("smoothing must be from {:g} to {:g}; got {!r}.".format(*SMOOTHING_RANGE, smoothing))
        self.table = Tabulated(u, f)
        self.smoothing = smoothing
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
        inside = peaks.sum(axis=1)
        weights = np.ones(count)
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

    def __repr__(self) -> str:
        return f"<SmoothedTable: {self}>"

    def _points(self) -> tuple[Reals, Reals, Reals]:
        """Return the table's velocities, with the width and the mass of each. Very close rows are pooled."""
        u, f = self.table.u, self.table.f
        gaps = np.diff(u)
        if (widest := gaps[np.maximum(f[1:], f[:-1]) > 1e-3 * f.max()].max()) > self.smoothing:
            raise InputError(
                f"The table's rows are up to {widest:.2g} dispersions apart, which is too coarse for smoothing = "
                f"{self.smoothing:g}. Give more rows, or a smoothing above that."
            )
        widths = (np.append(gaps, 0) + np.append(0, gaps)) / 2
        low, high = self.table.support(20)
        pools = np.clip((u - low) / (high - low) * _MOST_POINTS, -1e6, 1e6) // 1
        starts = np.flatnonzero(np.diff(pools, prepend=-math.inf))
        moments, mass, widths = (np.add.reduceat(x, starts) for x in (u * widths, f * widths, widths))
        centres = moments / np.maximum(widths, 1e-300)
        near = (low - 2 < centres) & (centres < high + 2)
        return centres[near], widths[near], mass[near]
