"""A user's own function as a distribution. It is turned into plain numbers once, so that a campaign can store it."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError, InputError, blame_user_code
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.survey import Survey, looks
from hmfmpi.theory.tabulated import Tabulated

#: It may take an array, or only one number at a time, as `math.exp` does.
Function = Callable[[Any], Any]
USUAL_INTERVAL = (-20, 20)
_POINTS = 4001
_CUT_OFF = (
    "the function is cut off by a jump or a corner, which is not smooth (for a corner, give the function itself, "
    "without hmfmpi.Density)"
)
_CHECKED_POINTS = 2**18 + 1


class NotSmooth(InputError):
    """A function has a kink, a jump, a zero or a heavy tail, so no series fits its logarithm."""


def _at_one_number(function: Function, x: float) -> float:
    """Return function(x). Where `math` raises an error, return the value that NumPy would lead to."""
    try:
        return function(x)
    except OverflowError:  # as in 1/(1 + exp(x)), far in its tail
        return 0.0
    except ZeroDivisionError:
        return math.inf


def vectorise(function: Function, probe: Reals) -> Callable[[Reals], Reals]:
    """Return a form of the function that takes arrays. It is tried on the rising values `probe`."""

    def at_once(x: Reals) -> Reals:
        with np.errstate(all="ignore"):
            return np.asarray(function(x), float)

    def one_by_one(x: Reals) -> Reals:
        with blame_user_code("The distribution function"), np.errstate(all="ignore"):
            values = [_at_one_number(function, one) for one in np.ravel(x).tolist()]
            return np.array(values, float).reshape(np.shape(x))

    try:
        if at_once(probe).shape == probe.shape:
            return at_once
    except Exception:  # it takes one number; or it is at fault, which the next call will say
        pass
    values = one_by_one(probe)
    jumps_to_zero = (values[1:] == 0) != (values[:-1] == 0)
    is_huge = np.maximum(values[1:], values[:-1]) > 1e200
    if (jumps_to_zero & is_huge).any():
        raise InputError("The distribution function grows until it overflows. It must fall to 0: check its sign.")
    return one_by_one


def evaluate_reproducibly(density: Callable[[Reals], Reals], x: Reals) -> Reals:
    """Return density(x), with the same bits on every CPU, for values that will shape records.

    For long doubles, NumPy calls the C library, and no vector code.
    """
    try:
        return density(x.astype(np.longdouble))
    except Exception:  # it takes only doubles; or it is at fault, which the next call will say
        return density(x)


def _survey(function: Function) -> tuple[Callable[[Reals], Reals], Survey]:
    """Return a form of the function that takes arrays, and a look at it over the whole line."""
    density = vectorise(function, looks(8))
    return density, Survey(partial(evaluate_reproducibly, density))


def _support_points(density: Callable[[Reals], Reals], interval: tuple[float, float]) -> Reals:
    """Return the points of a fine grid on which the density is not negligible, with one more on either side."""
    v = np.linspace(*interval, 20001)
    f = density(v)
    if not np.isfinite(f).all() or f.min() < 0 or f.max() == 0:
        raise InputError("The density must map an array to as many finite values, none negative, not all 0.")
    if max(f[0], f[-1]) > 1e-15 * f.max():
        raise InputError(f"The density is not negligible at the ends of {interval}. Widen `interval`, or leave it out.")
    first, last = np.flatnonzero(f > 1e-22 * f.max())[[0, -1]]
    return np.concatenate([[v[max(first - 1, 0)]], v[first : last + 1], [v[min(last + 1, v.size - 1)]]])


def _interpolate_logarithm(density: Callable[[Reals], Reals], degree: int, domain: tuple[float, float]) -> Chebyshev:
    """Fit ln F at Chebyshev's points. NumPy's own fit goes through BLAS, whose last bits depend on the CPU."""
    count = degree + 1
    cosines = np.array([math.cos(math.pi * place / (2 * count)) for place in range(4 * count)])
    table = cosines[np.outer(np.arange(count), 2 * np.arange(count) + 1) % cosines.size]  # T_n at each point
    values = evaluate_reproducibly(density, (domain[0] + domain[1]) / 2 + (domain[1] - domain[0]) / 2 * table[1])
    logarithms = [math.log(value) if 0 < value < math.inf else math.nan for value in values.tolist()]
    coefficients = np.array([math.fsum(row) for row in (table * logarithms).tolist()]) * 2 / count
    coefficients[0] /= 2
    return Chebyshev(coefficients, domain)


def _misses_a_beam(
    density: Callable[[Reals], Reals], df: Distribution, mean: float, dispersion: float, interval: tuple[float, float]
) -> bool:
    """Return whether `df` leaves out a narrow peak of the user's density.

    It compares the cumulative distributions on a far finer grid, and weighs the tails as the temperature does.
    """
    v = np.linspace(*interval, _CHECKED_POINTS)
    u = (v - mean) / dispersion
    given, kept = (np.cumsum(f * (1 + u * u)) for f in (np.nan_to_num(density(v), posinf=0), df.density(u)))
    tolerance = 2e-3 if df.roughness else 1e-6
    return bool(abs(given / given[-1] - kept / kept[-1]).max() > tolerance)


def fit_logarithm(density: Callable[[Reals], Reals], domain: tuple[float, float]) -> Chebyshev:
    """Return the shortest Chebyshev series that fits ln F to rounding, or raise NotSmooth."""
    for degree in (32, 64, 128, 256, 512, 1024):
        series = _interpolate_logarithm(density, degree, domain)
        noise = 1e-15 * degree * np.abs(series.coef).max()
        if np.isfinite(noise) and np.abs(series.coef[-8:]).max() < noise:
            return series.trim(noise / 8)
    raise NotSmooth(
        "The density is not smooth, or has a zero or a heavy tail, so no series fits its logarithm. Give the function "
        "itself as the law, without hmfmpi.Density."
    )


def series_through(u: Reals, f: Reals, floor: float) -> Chebyshev:
    """Return a series for ln F, from a smooth F on a fine, even grid. It ends where F nears a solver's `floor`."""
    from scipy.interpolate import make_interp_spline

    first, last = np.flatnonzero(f > 2 * floor)[[0, -1]]
    u, f = u[first : last + 1], f[first : last + 1]
    logarithm = make_interp_spline(u, np.log(np.maximum(f - floor, floor)), k=7)
    for degree in (16, 32, 64, 128, 256, 512):  # its theory costs in proportion
        series = Chebyshev.interpolate(logarithm, degree, u[[0, -1]])
        if abs(np.exp(series(u)) - f).max() < 1e-6 * f.max():
            break
    return series


class Density(Distribution):
    """Your own smooth distribution function. It need not be normalised, centred or scaled.

    Parameters
    ----------
    function : callable
        Maps a velocity, or an array of them, to positive values. Its logarithm is fitted by a Chebyshev series, which
        gives the derivative.
    interval : pair of float, optional
        Outside it, the function must be below 1e-15 of its peak. By default it is found.
    """

    def __init__(self, function: Function, interval: tuple[float, float] | None = None) -> None:
        if interval is None:
            interval = _survey(function)[1].interval(USUAL_INTERVAL)
        if not -math.inf < interval[0] < interval[1] < math.inf:
            raise InputError(f"interval must be two finite numbers, the lower first; got {interval!r}.")
        density = vectorise(function, np.linspace(*interval, 2001))
        v = _support_points(density, interval)
        if v.size < 5:
            raise NotSmooth(f"The density's peak is too narrow to be seen in {interval}. Narrow `interval`.")
        self._standardise(fit_logarithm(density, (v[1], v[-2])))

        def within_any_jumps(x: Reals) -> Reals:
            return density(x) * (np.searchsorted(v[[0, 1, -2, -1]], x) % 2 == 0)

        if _misses_a_beam(within_any_jumps, self, self._mean, self._dispersion, interval):
            raise NotSmooth("The density has a peak too narrow for a smooth fit. Widen it, or use a GaussianMixture.")

    @classmethod
    def of_series(cls, coefficients: Sequence[float], domain: Sequence[float]) -> "Density":
        """Make a density from the Chebyshev coefficients of ln F, as a campaign stores them."""
        density = cls.__new__(cls)
        density._standardise(Chebyshev(coefficients, domain))
        return density

    @classmethod
    def of_values(cls, u: Reals, f: Reals, floor: float) -> "Density":
        """Make a density from a smooth F on a fine, even grid. It is cut off where it nears a solver's `floor`."""
        series = series_through(u, f, floor)
        return cls.of_series(list(map(float, series.coef.real)), series.domain.tolist())

    def _standardise(self, series: Chebyshev) -> None:
        """Take `series` as ln F, and find the shift and scale that give unit mass, zero mean and unit variance."""
        self.series = series
        v = np.linspace(series.domain[0], series.domain[1], _POINTS)
        f = np.array([math.exp(logarithm) for logarithm in series(v).tolist()])
        mass = math.fsum(f)
        self._mean = math.fsum(v * f) / mass
        self._dispersion = math.sqrt(math.fsum((v - self._mean) * (v - self._mean) * f) / mass)
        self._log = series - math.log(mass * (v[-1] - v[0]) / (_POINTS - 1) / self._dispersion)
        self._slope = self._log.deriv() * self._dispersion
        self._u = (v - self._mean) / self._dispersion
        self._values = f
        self.has_response = bool(max(f[0], f[-1]) < 1e-4 * f.max())

    @property
    def roughness(self) -> str | None:
        return None if self.has_response else _CUT_OFF

    def __str__(self) -> str:
        return "a user's density"

    def __repr__(self) -> str:
        return f"<Density: a user's function, with mean {self._mean:z.4g} and dispersion {self._dispersion:.4g}>"

    def _unscale(self, u: ArrayLike) -> Reals:
        """Return the user's own velocities for these u, clipped to the series' domain."""
        return np.clip(u, self._u[0], self._u[-1]) * self._dispersion + self._mean

    def density(self, u: ArrayLike) -> Reals:
        u = np.asarray(u, float)
        return np.exp(self._log(self._unscale(u))) * ((self._u[0] <= u) & (u <= self._u[-1]))

    def log_density(self, u: Reals) -> Reals:
        return np.where((self._u[0] <= u) & (u <= self._u[-1]), self._log(self._unscale(u)), -690.0)

    def derivative(self, u: ArrayLike) -> Reals:
        return self._slope(self._unscale(u)) * self.density(u)

    def support(self, depth: float = 45.0) -> tuple[float, float]:
        first, last = np.flatnonzero(self._values >= math.exp(-depth) * self._values.max())[[0, -1]]
        return float(self._u[first]), float(self._u[last])

    @property
    def feature(self) -> float:
        return min(1.0, 0.6 * float(self.density(self._u).max() / np.abs(self.derivative(self._u)).max()))

    @property
    def symmetric(self) -> bool:
        return bool(np.allclose(self.density(self._u), self.density(-self._u), rtol=0, atol=1e-10))

    @cached_property
    def _table(self) -> Tabulated:
        return Tabulated(self._u, self._values)

    def _draw(self, random: RandomState, count: int) -> Reals:
        return self._table.sample(random, count)


def _stops_short_of_an_edge(density: Callable[[Reals], Reals], interval: tuple[float, float]) -> bool:
    """Say whether F is plunging to 0 where its series ends. The series would then leave out the last of the edge."""
    f = density(_support_points(density, interval))
    last, before = f[[1, -2]], f[[2, -3]]
    return bool(((last > 1e-15 * f.max()) & (before > 1.1 * last)).any())


def as_distribution(law: Distribution | Function) -> Distribution:
    """Return a user's law as a `Distribution`.

    A smooth function with light tails becomes a `Density`, and any other is fitted on panels. One with too many
    corners for those becomes a table, which can be drawn but has no theory.
    """
    if isinstance(law, Distribution):
        return law
    if isinstance(law, type) or not callable(law):
        raise InputError(
            f"law must be an hmfmpi distribution, such as hmfmpi.Waterbag(), or a function; got {law!r:.80}."
        )
    density, survey = _survey(law)
    interval = survey.interval(USUAL_INTERVAL)
    with suppress(InputError):
        smooth = Density(density, interval)
        if smooth.has_response and not _stops_short_of_an_edge(density, interval):
            return smooth
    try:
        return survey.piecewise()
    except ConvergenceError:
        return _tabulate(density, interval)


def _tabulate(density: Callable[[Reals], Reals], interval: tuple[float, float]) -> Tabulated:
    """Return a table of a density that is not smooth. Refuse one that the table cannot resolve."""
    support = _support_points(density, interval)
    v = np.linspace(support[0], support[-1], _POINTS)
    f = evaluate_reproducibly(density, v)
    table = Tabulated(v, f) if np.isfinite(f).all() and f.min() >= 0 else None
    if table is None or _misses_a_beam(density, table, table.mean, table.dispersion, interval):
        raise InputError(
            "The density has too many corners or wiggles to follow, and is too narrow beside its extent for a table. "
            "Smooth it, or cut off its tails."
        )
    return table


class Profile:
    """F against x = (e + M)/T_s, for a stationary state, from its values at even steps in √x up to `reach`."""

    POINTS = 2049
    # A long tail leaves few of the points to the core. Each longer table holds the points of the shorter ones.
    LONG_REACH, LONG_POINTS = 1e4, (4097, 32769)

    def __init__(self, reach: float, values: Sequence[float], smooth: bool) -> None:
        from scipy.interpolate import make_interp_spline

        self.reach = reach
        self.values = list(values)
        self.smooth = smooth
        self._spline = make_interp_spline(np.linspace(0, 1, len(values)), values, k=5 if smooth else 1)

    @classmethod
    def of(cls, function: Callable[[Reals], Reals], reach: float, has_long_tail: bool) -> "Profile":
        """Tabulate a function of x. The profile is `smooth` if a spline also meets it half-way between the points."""
        for points in cls.LONG_POINTS if has_long_tail or reach > cls.LONG_REACH else (cls.POINTS,):
            x = reach * np.linspace(0, 1, 2 * points - 1) ** 2
            f = evaluate_reproducibly(function, x)
            profile = cls(reach, f[::2].tolist(), smooth=True)
            if abs(profile(x) - f).max() < 1e-7 * f.max():
                return profile
        return cls(reach, profile.values, smooth=False)

    def __call__(self, x: Reals) -> Reals:
        inside = self._spline(np.sqrt(np.minimum(x / self.reach, 1)))
        return np.where(x <= self.reach, np.maximum(inside, 0), 0.0)
