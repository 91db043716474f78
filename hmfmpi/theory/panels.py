"""A function on the whole line, as a Chebyshev polynomial on each of many panels; and its susceptibility.

    χ(ω) = ∫ du F'(u) / (ω − u)

A panel is halved until its polynomial fits. So panels grow in a tail, and close in on a corner or an edge. Neighbours
share their end, so a jump is a ramp as narrow as rounding allows. The fit shapes stored records, and uses no BLAS.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from hmfmpi.arrays import Complexes, Flags, Integers, Reals
from hmfmpi.errors import ConvergenceError

DEGREE = 16
MOST_PANELS = 1500
#: A panel's error may be this share of its largest value.
TOLERANCE = 1e-13
_COSINES = np.array([math.cos(math.pi * place / DEGREE) for place in range(2 * DEGREE)])
_NODES = -_COSINES[: DEGREE + 1]
_FAR_NODES, _FAR_WEIGHTS = legendre.leggauss(24)
#: Gauss's rule serves for a pole that is further than this from a panel's middle, in half-widths.
_NEAR = 1.5


def _coefficients(values: Reals) -> Reals:
    """Return each panel's Chebyshev coefficients, from its values on the nodes."""
    orders = np.arange(DEGREE + 1)
    halves = np.where(orders % DEGREE, 1.0, 0.5)
    table = _COSINES[np.outer(orders, DEGREE - orders) % _COSINES.size] * np.outer(halves, halves) * 2 / DEGREE
    return (values[:, None, :] * table).sum(axis=2)


def _nodes(low: Reals, high: Reals) -> Reals:
    """Return the nodes of each panel, which include its ends."""
    return (low[:, None] * (1 - _NODES) + high[:, None] * (1 + _NODES)) / 2


class Panels:
    """The polynomials that take these `values`, with a row for each panel between the `ends`. Outside, it is 0.

    In χ, F' is multiplied by any smooth `weight`.
    """

    def __init__(self, ends: Reals, values: Reals, weight: Callable[[Reals], Reals] | None = None) -> None:
        self._weight = weight
        self.ends = ends
        self.values = values
        self.widths = np.diff(ends)
        self._series = _coefficients(values)
        self._slopes = chebyshev.chebder(self._series, axis=1)

    @classmethod
    def fit(cls, function: Callable[[Reals], Reals], ends: Reals, floor: Callable[[Reals], Reals]) -> "Panels":
        """Fit a function, by halving these panels. An error below floor(v) does not count."""
        narrowest = 1e-14 * np.median(np.sort(np.diff(ends))[:3])
        low, high = ends[:-1], ends[1:]
        starts: list[Reals] = []
        rows = []
        while low.size:
            if low.size + sum(map(len, starts)) > MOST_PANELS:
                raise ConvergenceError("F has too many corners or wiggles to follow")
            values = function(_nodes(low, high).ravel()).reshape(low.size, -1)
            error = abs(_coefficients(values)[:, -3:]).max(axis=1)
            rounding = 1e-15 * np.maximum(abs(low), abs(high)) * np.ptp(values, axis=1) / (high - low)
            middle = (low + high) / 2
            fits = (error <= TOLERANCE * values.max(axis=1) + rounding + floor(middle)) | (high - low < narrowest)
            starts.append(low[fits])
            rows.append(values[fits])
            low, high = np.append(low[~fits], middle[~fits]), np.append(middle[~fits], high[~fits])
        order = np.argsort(np.concatenate(starts))
        return cls(np.append(np.concatenate(starts)[order], ends[-1]), np.concatenate(rows)[order])

    @classmethod
    def through(cls, function: Callable[[Reals], Reals], ends: Reals) -> "Panels":
        """Interpolate a function that these panels are known to resolve."""
        return cls(ends, function(_nodes(ends[:-1], ends[1:])))

    @property
    def nodes(self) -> Reals:
        """Where the function takes its `values`."""
        return _nodes(self.ends[:-1], self.ends[1:])

    def panel_of(self, v: Reals) -> Integers:
        """Return the index of the panel that holds each v, or of the nearest one."""
        return np.clip(np.searchsorted(self.ends, v, side="right") - 1, 0, self.widths.size - 1)

    def _sum(self, series: Reals, v: Reals) -> Reals:
        """Sum each panel's series at the v that lie in it, by Clenshaw's recurrence."""
        panel = self.panel_of(v)
        x = np.clip(2 * (v - self.ends[panel]) / self.widths[panel] - 1, -1, 1)
        last = before = np.zeros(x.shape)
        for column in series.T[:0:-1]:
            last, before = column[panel] + 2 * x * last - before, last
        is_inside: Flags = (self.ends[0] <= v) & (v <= self.ends[-1])
        return (series[panel, 0] + x * last - before) * is_inside

    def __call__(self, v: Reals) -> Reals:
        return np.maximum(self._sum(self._series, v), 0.0)

    def derivative(self, v: Reals) -> Reals:
        return self._sum(self._slopes * 2 / self.widths[:, None], v)

    def mismatches(self) -> Reals:
        """Return the largest jump of the first three derivatives at each end, in the narrower panel's own units."""
        narrower = np.minimum(np.append(self.widths, math.inf), np.append(math.inf, self.widths))
        jumps = []
        for order in (1, 2, 3):
            series = chebyshev.chebder(self._series, order, axis=1)
            at_low, at_high = chebyshev.chebval(np.array([-1.0, 1.0]), series.T).T / self.widths**order
            jumps.append(abs(np.append(at_low, 0) - np.append(0, at_high)) * narrower**order)
        return np.max(jumps, axis=0)

    def integral(self, factor: Reals | float = 1.0) -> float:
        """Return ∫ factor F dv, for a smooth factor that is given on the `nodes`."""
        even = np.arange(0, DEGREE + 1, 2)
        terms = _coefficients(self.values * factor)[:, ::2] / (1 - even * even) * self.widths[:, None]
        return math.fsum(terms.ravel().tolist())

    def subdivided(self, parts: int) -> Reals:
        """Return rising points that cut each panel into so many equal parts."""
        points = self.ends[:-1, None] + self.widths[:, None] * (np.arange(parts) / parts)
        return np.unique(np.append(points, self.ends[-1]))

    @cached_property
    def _rises(self) -> tuple[Reals, Reals]:
        """F' du on each panel's Gauss nodes, and its Legendre coefficients there."""
        rises = chebyshev.chebval(_FAR_NODES, self._slopes.T) * _FAR_WEIGHTS
        if self._weight is not None:
            rises *= self._weight(self.ends[:-1, None] + self.widths[:, None] * (1 + _FAR_NODES) / 2)
        return rises, rises @ legendre.legvander(_FAR_NODES, DEGREE - 1) * (np.arange(DEGREE) + 0.5)

    def susceptibility(self, omega: Complexes) -> Complexes:
        """Return χ(ω), on or above the real axis."""
        parts = np.array_split(omega.ravel(), 1 + omega.size * self.widths.size // 4000)
        return np.concatenate([self._susceptibility(part) for part in parts]).reshape(omega.shape)

    def _susceptibility(self, omega: Complexes) -> Complexes:
        """Sum over the panels. Beside the pole, ∫P_n(x) dx/(z − x) = 2 Q_n(z), with Legendre's functions."""
        rises, series = self._rises
        half = self.widths / 2
        # On a panel's end the logarithms of two panels cancel, and the least height keeps each finite.
        omega = omega.real + 1j * np.maximum(omega.imag, 1e-100)
        from_low, from_high = omega[:, None] - self.ends[:-1], omega[:, None] - self.ends[1:]
        z = (from_low + from_high) / self.widths
        is_near = abs(z) < _NEAR
        terms = (rises / (np.where(is_near, 2, z)[..., None] - _FAR_NODES)).sum(axis=2)

        z, series = z[is_near], series[np.nonzero(is_near)[1]]
        before = np.log(from_low[is_near]) - np.log(from_high[is_near])
        last = z * before - 2
        total = series[:, 0] * before
        for n in range(1, DEGREE):
            total += series[:, n] * last
            before, last = last, ((2 * n + 1) * z * last - n * before) / (n + 1)
        terms[is_near] = total
        return (terms / half).sum(axis=1)
