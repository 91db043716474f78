"""Where a user's function lies, at any scale, and how its tails fall. All of this shapes stored records."""

import math
from collections.abc import Callable

import numpy as np

from hmfmpi.arrays import Flags, Reals
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.theory.piecewise import FARTHEST_OCTAVE, PiecewiseDensity, fit_about

_PER_OCTAVE = 512
_EVEN_POINTS = 2**17 + 1
_SINGULAR = "The density is singular: it is infinite at {:z.6g}. Round it off."


def looks(per_octave: int = _PER_OCTAVE) -> Reals:
    """Return rising velocities, with so many in each octave of either sign."""
    mantissas = 1 + np.arange(per_octave) / per_octave
    speeds = np.ldexp(mantissas, np.arange(-50, FARTHEST_OCTAVE)[:, None]).ravel()
    return np.concatenate([-speeds[::-1], [0.0], speeds])


class Survey:
    """A look at a function over the whole line. It refuses one that is no density, or has no variance."""

    def __init__(self, function: Callable[[Reals], Reals]) -> None:
        self._function = function
        self.v = looks()
        self.f = self._checked(function(self.v))
        self._require_variance()
        low, high = self._quantiles(1e-4, 1 - 1e-4)
        even = np.linspace(2 * low - high, 2 * high - low, _EVEN_POINTS)
        self.v, first = np.unique(np.append(self.v, even), return_index=True)
        self.f = self._checked(np.append(self.f, function(even))[first])

        low, middle, high = self._quantiles(0.25, 0.5, 0.75)
        #: The size and the place of its core, as round binary numbers.
        self.width = math.ldexp(1, math.frexp(high - low)[1] - 1)
        self.centre = round(middle / self.width) * self.width

    def _checked(self, f: Reals) -> Reals:
        """Return the values at `v`. Far in a tail a formula may overflow to NaN, which counts as 0."""
        is_nan = np.isnan(f)
        f = np.where(is_nan, 0.0, f)
        if np.isinf(f[[0, -1]]).any():
            raise InputError("The distribution function grows until it overflows. It must fall to 0: check its sign.")
        if np.isinf(f).any():
            raise InputError(_SINGULAR.format(self.v[np.isinf(f)][0]))
        beside = np.maximum(np.roll(f, 1), np.roll(f, -1))
        is_wrong = (f < 0) | (is_nan & (beside > 1e-30 * f.max()))
        if is_wrong.any():
            where = self.v[is_wrong][abs(self.v[is_wrong]).argmin()]
            raise InputError(
                f"The density is negative, or not a number, at {where:.6g}. Make it 0 outside its range, as in "
                "np.maximum(1 - u**2, 0)."
            )
        if not f.any():
            raise InputError(
                "The density is 0 wherever it was tried. If it has a peak, that is too narrow beside its distance "
                "from 0: shift it there."
            )
        return f

    def _require_variance(self) -> None:
        """Refuse a tail whose last octave holds as much of the variance as the one before."""
        for tail in (self.f, self.f[::-1]):
            last, before = (math.fsum(octave) for octave in tail[: 2 * _PER_OCTAVE].reshape(2, -1).tolist())
            if last and (not before or math.log2(before / last) < 3.001):
                power = math.log2(before / last) if before else 0.0
                falls = f"falls only as |u|^−{power:.3g}" if power > 0.01 else "does not fall to 0"
                raise InputError(
                    f"The density {falls}, so it has an infinite variance, and no temperature. Its tails must fall "
                    "faster than |u|^−3: steepen them, or cut them off."
                )

    def _quantiles(self, *shares: float) -> list[float]:
        left = np.append(0, np.cumsum((self.f[1:] + self.f[:-1]) / self.f.max() * np.diff(self.v)))
        return np.interp(shares, left / left[-1], self.v).tolist()

    def _span(self, is_notable: Flags) -> tuple[float, float]:
        """Return the looks on either side of all those that are notable."""
        first, last = np.flatnonzero(is_notable)[[0, -1]]
        return float(self.v[max(first - 1, 0)]), float(self.v[min(last + 1, self.v.size - 1)])

    def interval(self, usual: tuple[float, float]) -> tuple[float, float]:
        """Return an interval outside which F is negligible: the `usual` one if that will do."""
        low, high = self._span(self.f > 1e-15 * self.f.max())
        if usual[0] <= low and high <= usual[1] and high - low > 0.01:
            return usual
        low, high = self._span(self.f > 1e-22 * self.f.max())
        return low - (high - low) / 8, high + (high - low) / 8

    def _values(self, v: Reals) -> Reals:
        f = np.nan_to_num(self._function(v), posinf=math.inf)
        if np.isinf(f).any():
            raise InputError(_SINGULAR.format(v[np.isinf(f)][0]))
        return np.maximum(f, 0.0)

    def _power_beyond(self, end: float) -> float:
        """Return the power with which F falls at the end of its span, or 0 if it falls as no power."""
        near, at, far = self._values(self.centre + (end - self.centre) * np.array([1.0, 2.0, 4.0])).tolist()
        if not near > at > far > 0:
            return 0.0
        first, second = math.log2(near / at), math.log2(at / far)
        return second if second > 3 and abs(first / second - 1) < 0.1 else 0.0

    def piecewise(self) -> PiecewiseDensity:
        """Fit the function on panels. Wherever the fit misses a look, as at a narrow beam, a panel is made to end."""
        peak = float(self.f.max())
        distance = 1 + abs(self.v - self.centre) / self.width
        weights = distance * distance * distance / peak
        span = self._span(self.f * weights > 1e-17)
        ends = np.array(span)
        for _ in range(8):
            panels = fit_about(self._values, self.centre, self.width, peak, ends)
            panel = panels.panel_of(self.v)
            is_sharp = panels.widths < 1e-9 * self.width
            if panels.values.max() > 1.2 * panels.values[~is_sharp].max():
                raise InputError(_SINGULAR.format(panels.nodes.ravel()[panels.values.argmax()]))
            missed = np.flatnonzero((abs(panels(self.v) - self.f) > 1e-8 * peak) & ~is_sharp[panel])
            if not missed.size:
                powers = [self._power_beyond(end) for end in span]
                return PiecewiseDensity(panels.ends.tolist(), panels.values.tolist(), powers)
            ends = np.append(ends, self.v[missed[np.unique(panel[missed], return_index=True)[1]]])
        raise ConvergenceError("F has too many narrow peaks to follow")
