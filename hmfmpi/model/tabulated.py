"""A distribution function given as a table."""

import math

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.model.distributions import Distribution


class Tabulated(Distribution):
    """Straight lines between the points (u, F), and zero outside them. `u` must not fall; a repeat makes a step."""

    has_response = False

    def __init__(self, u: Reals, f: Reals) -> None:
        first, width = u[0], u[-1] - u[0]
        u, f = (u - first) / width, f / f.max()
        mass = _moment(u, f, 0)
        u = u - (centre := _moment(u, f, 1) / mass)
        dispersion = math.sqrt(_moment(u, f, 2) / mass)
        self.mean, self.dispersion = first + round(centre, 14) * width, dispersion * width  # as it was given
        self.u, self.f = u / dispersion, f * dispersion / mass

    def __str__(self) -> str:
        return f"table of {self.u.size} points"

    def density(self, u: ArrayLike) -> Reals:
        return np.interp(np.asarray(u, float), self.u, self.f, left=0.0, right=0.0)

    def derivative(self, u: ArrayLike) -> Reals:
        slopes = np.concatenate([[0.0], np.diff(self.f) / np.maximum(np.diff(self.u), 1e-200), [0.0]])
        return slopes[np.searchsorted(self.u, np.asarray(u, float))]

    def support(self, depth: float = 45.0) -> tuple[float, float]:
        first, last = np.flatnonzero(self.f >= math.exp(-depth) * self.f.max())[[0, -1]]
        return float(self.u[max(first - 1, 0)]), float(self.u[min(last + 1, self.u.size - 1)])

    @property
    def feature(self) -> float:
        return 0.0

    @property
    def roughness(self) -> str:
        return "a table's corners are not smooth, unless [initial] has smoothing = 0.15 or so"

    def sample(self, random: RandomState, count: int) -> Reals:
        """F is a mixture of triangles, two to a segment, and the larger of two uniform draws follows a triangle."""
        widths = np.diff(self.u)
        areas = np.cumsum(np.column_stack([self.f[:-1] * widths, self.f[1:] * widths]))
        segment, rising = np.divmod(np.searchsorted(areas, random.random_sample(count) * areas[-1], side="right"), 2)
        along = np.maximum(random.random_sample(count), random.random_sample(count))
        return self.u[segment] + widths[segment] * np.where(rising, along, 1 - along)


def _moment(u: Reals, f: Reals, power: int) -> float:
    """Simpson's rule on each segment, which is exact up to the second moment."""
    points = ((u[:-1], f[:-1]), ((u[:-1] + u[1:]) / 2, 2 * (f[:-1] + f[1:])), (u[1:], f[1:]))
    return math.fsum(np.diff(u) / 6 * sum((1, x, x * x)[power] * weight for x, weight in points))
