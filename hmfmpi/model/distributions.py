"""Distribution functions of velocity, each shifted and scaled to zero mean and unit variance.

Sampling avoids NumPy's vectorised transcendental functions, whose last bit depends on the CPU.
"""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError

ALPHA_RANGE = (0.2, 200.0)


class Distribution(ABC):
    """A density F(u) with ∫F du = 1."""

    #: Where a derivative of F is singular. Quadratures put a panel's end there.
    cusps: tuple[float, ...] = ()
    #: Whether its linear response can be computed.
    has_response = True
    #: The number of exponentials in one value of F.
    effort = 1

    @abstractmethod
    def density(self, u: ArrayLike) -> Reals:
        """F(u)."""

    @abstractmethod
    def derivative(self, u: ArrayLike) -> Reals:
        """F'(u)."""

    @abstractmethod
    def support(self, depth: float = 45.0) -> tuple[float, float]:
        """An interval outside which F is below e^(−depth) of its peak."""

    @property
    @abstractmethod
    def feature(self) -> float:
        """The width of F's narrowest peak or edge."""

    @property
    def roughness(self) -> str | None:
        """Why F is not smooth enough for the kinetic equation, if it is not."""
        return None

    @property
    def symmetric(self) -> bool:
        """Whether F(−u) = F(u) is known to hold."""
        return False

    def log_density(self, u: Reals) -> Reals:
        """ln F(u), far into the tails. A smooth distribution that can be sampled gives the same bits on every CPU."""
        return np.log(np.maximum(self.density(u), 1e-300))

    def sample(self, random: RandomState, count: int) -> Reals:
        """Independent draws."""
        raise InputError(f"{self} serves the theory only. Simulate a distribution that a campaign file can name.")


@dataclass(frozen=True)
class GeneralisedGaussian(Distribution):
    """The distribution function F(u) = α A / (2 Γ(1/α)) exp(−abs(A u)^α), with A² = Γ(3/α) / Γ(1/α).

    Parameters
    ----------
    alpha : float
        From 0.2 to 200; 2 is the Gaussian.
    """

    alpha: float = 4.0

    def __post_init__(self) -> None:
        low, high = ALPHA_RANGE
        if not (isinstance(self.alpha, numbers.Real) and low <= float(self.alpha) <= high):
            raise InputError(f"alpha must be a number from {low:g} to {high:g}; got {self.alpha!r}.")
        # Past α = 12, the singular derivative is too high for any quadrature to notice.
        object.__setattr__(self, "cusps", () if self.alpha % 2 == 0 or self.alpha > 12 else (0.0,))

    def __str__(self) -> str:
        return f"generalised Gaussian, α = {self.alpha:g}"

    @property
    def _scale(self) -> float:
        return math.sqrt(math.gamma(3 / self.alpha) / math.gamma(1 / self.alpha))

    def _scaled_speed(self, u: ArrayLike) -> Reals:
        """|A u|, held where F has long underflowed, so that its power stays finite."""
        return np.minimum(np.abs(u) * self._scale, 800 ** (1 / self.alpha))

    @property
    def _peak(self) -> float:
        return self.alpha * self._scale / (2 * math.gamma(1 / self.alpha))

    def density(self, u: ArrayLike) -> Reals:
        return self._peak * np.exp(-(self._scaled_speed(u) ** self.alpha))

    def log_density(self, u: Reals) -> Reals:
        return math.log(self._peak) - np.float_power(self._scaled_speed(u), self.alpha)

    def derivative(self, u: ArrayLike) -> Reals:
        power = np.maximum(self._scaled_speed(u), 1e-300) ** (self.alpha - 1)
        return -np.sign(u) * self.alpha * self._scale * power * self.density(u)

    def support(self, depth: float = 45.0) -> tuple[float, float]:
        reach = depth ** (1 / self.alpha) / self._scale
        return -reach, reach

    @property
    def feature(self) -> float:
        return min(1.0, 2 / self.alpha)

    @property
    def symmetric(self) -> bool:
        return True

    @property
    def roughness(self) -> str | None:
        if self.alpha > 3 or self.alpha == 2:
            return None
        return f"for α = {self.alpha:g} the cusp at u = 0 makes the flux diverge there like |u|^(α−4)"

    def sample(self, random: RandomState, count: int) -> Reals:
        """F is a mixture of waterbags whose half-widths, to the power α, follow a gamma law."""
        half_width = np.float_power(random.standard_gamma(1 + 1 / self.alpha, count), 1 / self.alpha)
        return (2 * random.random_sample(count) - 1) * half_width / self._scale


@dataclass(frozen=True)
class Waterbag(Distribution):
    """Uniform from −√3 to √3."""

    def __str__(self) -> str:
        return "waterbag"

    def density(self, u: ArrayLike) -> Reals:
        return (np.abs(u) <= math.sqrt(3)) / math.sqrt(12)

    def derivative(self, u: ArrayLike) -> Reals:
        """Zero, leaving out the two edges."""
        return np.zeros(np.shape(u))

    def support(self, depth: float = 45.0) -> tuple[float, float]:
        return -math.sqrt(3), math.sqrt(3)

    @property
    def feature(self) -> float:
        return 0.0

    @property
    def roughness(self) -> str:
        return "a waterbag's edges are not smooth"

    def sample(self, random: RandomState, count: int) -> Reals:
        return (2 * random.random_sample(count) - 1) * math.sqrt(3)


class GaussianMixture(Distribution):
    """A weighted sum of Gaussians. The attributes hold the values after shifting and scaling.

    Parameters
    ----------
    weights, means, widths : sequence of float
        Each peak's share, centre and standard deviation, in any units.
    """

    def __init__(self, weights: Sequence[float], means: Sequence[float], widths: Sequence[float]) -> None:
        try:
            table = np.array([weights, means, widths], float)
        except (TypeError, ValueError):
            table = np.empty(0)
        if table.ndim != 2 or not table.size:
            raise InputError("weights, means and widths must be lists of numbers, all of one length.")
        if not np.isfinite(table).all() or (table[[0, 2]] <= 0).any():
            raise InputError("weights and widths must be positive, and means finite.")
        share = table[0] / math.fsum(table[0])
        offsets = table[1] - math.fsum(share * table[1])
        dispersion = math.sqrt(math.fsum(share * (offsets * offsets + table[2] * table[2])))
        self.weights, self.means, self.widths = share, offsets / dispersion, table[2] / dispersion
        self.effort = share.size

    def __str__(self) -> str:
        return f"mixture of {self.weights.size} Gaussians"

    def _peaks(self, u: ArrayLike) -> tuple[Reals, Reals]:
        z = (np.asarray(u, float)[..., None] - self.means) / self.widths
        return z, self.weights / (self.widths * math.sqrt(math.tau)) * np.exp(-z * z / 2)

    def density(self, u: ArrayLike) -> Reals:
        return self._peaks(u)[1].sum(axis=-1)

    def log_density(self, u: Reals) -> Reals:
        z = (u[:, None] - self.means) / self.widths
        terms = np.array(list(map(math.log, self.weights / (self.widths * math.sqrt(math.tau))))) - z * z / 2
        largest = terms.max(axis=1)
        return largest + [math.log(math.fsum(map(math.exp, row))) for row in (terms - largest[:, None]).tolist()]

    def derivative(self, u: ArrayLike) -> Reals:
        z, peaks = self._peaks(u)
        return -(z / self.widths * peaks).sum(axis=-1)

    def support(self, depth: float = 45.0) -> tuple[float, float]:
        reach = math.sqrt(2 * depth) * self.widths
        return float((self.means - reach).min()), float((self.means + reach).max())

    @property
    def feature(self) -> float:
        return float(self.widths.min())

    @property
    def symmetric(self) -> bool:
        peaks, mirrored = (
            sorted(zip((sign * self.means).round(12), self.widths, self.weights, strict=True)) for sign in (1, -1)
        )
        return bool(np.allclose(peaks, mirrored, rtol=0, atol=1e-12))

    def sample(self, random: RandomState, count: int) -> Reals:
        which = np.searchsorted(np.cumsum(self.weights)[:-1], random.random_sample(count), side="right")
        return self.means[which] + self.widths[which] * random.standard_normal(count)


class Density(Distribution):
    """Your own smooth distribution function, for the theory. It need not be normalised, centred or scaled.

    Parameters
    ----------
    function : callable
        Maps an array of velocities to positive values. Its logarithm is fitted by a Chebyshev series, which gives the
        derivative.
    interval : pair of float
        Outside it, the function must be below 1e-15 of its peak.
    """

    def __init__(self, function: Callable[[Reals], ArrayLike], interval: tuple[float, float] = (-20, 20)) -> None:
        if not -math.inf < interval[0] < interval[1] < math.inf:
            raise InputError(f"interval must be two finite numbers, the lower first; got {interval!r}.")
        v = np.linspace(*interval, 20001)
        f = np.asarray(function(v), float)
        if f.shape != v.shape or not np.isfinite(f).all() or f.min() < 0 or f.max() == 0:
            raise InputError("The density must map an array to as many finite values, none negative, not all 0.")
        if max(f[0], f[-1]) > 1e-15 * f.max():
            raise InputError(f"The density is not negligible at the ends of {interval}. Widen `interval`.")
        first, last = np.flatnonzero(f > 1e-22 * f.max())[[0, -1]]
        self._log = self._fit_logarithm(function, (v[first], v[last]))
        v = np.linspace(v[first], v[last], 4001)
        f = np.exp(self._log(v))
        self._mean = float(np.average(v, weights=f))
        self._dispersion = math.sqrt(np.average((v - self._mean) ** 2, weights=f))
        self._log -= math.log(np.trapezoid(f, v) / self._dispersion)
        self._slope = self._log.deriv() * self._dispersion
        self._u = (v - self._mean) / self._dispersion

    def __str__(self) -> str:
        return "a user's density"

    @staticmethod
    def _fit_logarithm(function: Callable[[Reals], ArrayLike], domain: tuple[float, float]) -> Chebyshev:
        for degree in (32, 64, 128, 256, 512, 1024):
            with np.errstate(divide="ignore", invalid="ignore"):
                series = Chebyshev.interpolate(lambda v: np.log(function(v)), degree, domain)
            noise = 1e-15 * degree * np.abs(series.coef).max()
            if np.isfinite(noise) and np.abs(series.coef[-8:]).max() < noise:
                return series.trim(noise / 8)
        raise InputError(
            "The density is not smooth: its logarithm has a kink, a jump or a zero. The kinetic equation needs "
            "a positive density with five derivatives."
        )

    def _inside(self, u: ArrayLike) -> Reals:
        return np.clip(u, self._u[0], self._u[-1]) * self._dispersion + self._mean

    def density(self, u: ArrayLike) -> Reals:
        u = np.asarray(u, float)
        return np.exp(self._log(self._inside(u))) * ((self._u[0] <= u) & (u <= self._u[-1]))

    def derivative(self, u: ArrayLike) -> Reals:
        return self._slope(self._inside(u)) * self.density(u)

    def support(self, depth: float = 45.0) -> tuple[float, float]:
        f = self.density(self._u)
        first, last = np.flatnonzero(f >= math.exp(-depth) * f.max())[[0, -1]]
        return float(self._u[first]), float(self._u[last])

    @property
    def feature(self) -> float:
        return min(1.0, 0.6 * float(self.density(self._u).max() / np.abs(self.derivative(self._u)).max()))
