"""Distribution functions of velocity, each shifted and scaled to zero mean and unit variance.

Sampling avoids NumPy's vectorised transcendental functions, whose last bit depends on the CPU.
"""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import Random, as_random_state, particle_count, plain

ALPHA_RANGE = (0.2, 200.0)
#: The points of a cumulative distribution. They shape the stored records of quiet starts.
NODES = 2**14 + 1


class Distribution(ABC):
    """A density F(u) with ∫F du = 1."""

    #: Where a derivative of F is singular. Quadratures put a panel's end there.
    cusps: tuple[float, ...] = ()
    #: Whether its linear response can be computed.
    has_response = True
    #: The number of exponentials in one value of F.
    effort = 1
    #: The square of the factor by which a particle at u couples to a wave, unless that is 1, as it is on the ring.
    coupling_weight: Polynomial | None = None

    @abstractmethod
    def density(self, u: ArrayLike) -> Reals:
        """Return F(u)."""

    @abstractmethod
    def derivative(self, u: ArrayLike) -> Reals:
        """Return F'(u)."""

    @abstractmethod
    def support(self, depth: float = 45.0) -> tuple[float, float]:
        """Return an interval outside which F is below e^(−depth) of its peak."""

    @property
    @abstractmethod
    def feature(self) -> float:
        """The width of F's narrowest peak or edge. With `short_lag`, it shapes stored records."""

    @property
    def roughness(self) -> str | None:
        """Why F is not smooth enough for the kinetic equation, if it is not."""
        return None

    @property
    def kink(self) -> str | None:
        """Why F is not smooth enough even for the flux at one time, if it is not."""
        return self.roughness

    @property
    def tail_power(self) -> float:
        """The p of a tail that falls as |u|^−p, so that moments of order p − 1 and up diverge; or else infinity."""
        return math.inf

    @property
    def jump(self) -> str | None:
        """A sentence on where F jumps, or has corners that may hide a jump; or None."""
        return None if self.feature and self.has_response else self.roughness

    @property
    def symmetric(self) -> bool:
        """Whether F(−u) = F(u) is known to hold."""
        return False

    def log_density(self, u: Reals) -> Reals:
        """Return ln F(u), far into the tails.

        A smooth distribution that can be sampled gives the same bits on every CPU.
        """
        return np.log(np.maximum(self.density(u), 1e-300))

    def integration_rule(self, depth: float) -> tuple[Reals, Reals]:
        """Return nodes over the support, and their relative weights. The midpoint rule is spectral for a smooth F."""
        low, high = self.support(depth)
        count = 2 * max(1000, math.ceil(8 * (high - low) / self.feature))
        return low + (high - low) / count * (np.arange(count) + 0.5), np.ones(count)

    def from_logarithm(self, logarithm: Reals) -> Reals:
        """Return F from its `log_density`, without NumPy's vector code. These values shape stored records."""
        return np.array(list(map(math.exp, logarithm.tolist())))

    def sample(self, random: Random, count: int) -> Reals:
        """Return `count` independent draws. `random` is a seed, a NumPy Generator or a RandomState."""
        return self._draw(as_random_state(random), particle_count(count, "count", 0))

    def _draw(self, random: RandomState, count: int) -> Reals:
        """Draw `count` velocities. These draws shape stored records."""
        raise InputError(f"{self} serves the theory only. To simulate it, give its density as a function.")

    @cached_property
    def cumulative(self) -> tuple[Reals, Reals]:
        """Rising velocities, so close that F is nearly constant between them; and the share left of each."""
        u = self._nodes()
        left = np.append(0, np.cumsum(self._masses(u)))
        return u, left / left[-1]

    def _nodes(self) -> Reals:
        """Return the velocities of `cumulative`."""
        return np.linspace(*self.support(30), NODES)

    def _masses(self, u: Reals) -> Reals:
        """Return ∫F du between each of these velocities and the next, up to a factor."""
        return np.float_power(math.e, self.log_density((u[1:] + u[:-1]) / 2)) * np.diff(u)

    def extremes(self, particles: int) -> tuple[float, float]:
        """Return the velocities beyond which a realisation of so many particles seldom has one.

        A heavy tail holds many particles even where F is low, so there it goes by their share.
        """
        if math.isinf(self.tail_power):
            return self.support(math.log(100 * particles))
        low, high = self.quantile(np.array([0.005 / particles, 1 - 0.005 / particles]))
        return float(low), float(high)

    def quantile(self, y: Reals) -> Reals:
        """Return the velocities below which lie the shares y of the particles."""
        u, left = self.cumulative
        return np.interp(y, left, u)


@dataclass(frozen=True)
class GeneralisedGaussian(Distribution):
    """The distribution function F(u) = α A / (2 Γ(1/α)) exp(−abs(A u)^α), with A² = Γ(3/α) / Γ(1/α).

    Parameters
    ----------
    alpha : float
        From 0.2 to 200; 2 is the Gaussian.
    """

    alpha: float = 4.0
    symmetric = True

    def __post_init__(self) -> None:
        low, high = ALPHA_RANGE
        if not (isinstance(self.alpha, numbers.Real) and low <= float(self.alpha) <= high):
            raise InputError(f"alpha must be a number from {low:g} to {high:g}; got {self.alpha!r}.")
        # Past α = 12, the singular derivative is too high for any quadrature to notice.
        is_smooth = self.alpha % 2 == 0 or self.alpha > 12
        object.__setattr__(self, "cusps", () if is_smooth else (0.0,))

    def __str__(self) -> str:
        return f"generalised Gaussian, α = {self.alpha:g}"

    @property
    def _scale(self) -> float:
        return math.sqrt(math.gamma(3 / self.alpha) / math.gamma(1 / self.alpha))

    def _scaled_speed(self, u: ArrayLike) -> Reals:
        """Return |A u|, capped where F has long underflowed, so that its power stays finite."""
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

    def complex_derivative(self, z: Complexes) -> Complexes:
        """Return F'(z) off the real axis, for an even α."""
        power = (self._scale * z) ** (round(self.alpha) - 1)
        exponent = -power * self._scale * z
        return np.where(exponent.real > -700, -self.alpha * self._scale * self._peak * power * np.exp(exponent), 0)

    def _nodes(self) -> Reals:
        """Return velocities that reach far into the tails, and below α = 1 crowd towards the cusp."""
        even = np.linspace(-1, 1, NODES)
        reach = self.support(24 + 4 / self.alpha)[1]
        return np.sign(even) * np.float_power(abs(even), max(1, 1 / self.alpha)) * reach

    def support(self, depth: float = 45.0) -> tuple[float, float]:
        reach = depth ** (1 / self.alpha) / self._scale
        return -reach, reach

    @property
    def feature(self) -> float:
        return min(1.0, 2 / self.alpha)

    @property
    def roughness(self) -> str | None:
        if self.alpha > 3 or self.alpha == 2:
            return None
        return f"for α = {self.alpha:g} the cusp at u = 0 makes the flux diverge there like |u|^(α−4)"

    def _draw(self, random: RandomState, count: int) -> Reals:
        """Draw from F as a mixture of waterbags, whose half-widths, to the power α, follow a gamma law."""
        half_width = np.float_power(random.standard_gamma(1 + 1 / self.alpha, count), 1 / self.alpha)
        return (2 * random.random_sample(count) - 1) * half_width / self._scale


@dataclass(frozen=True)
class Waterbag(Distribution):
    """The distribution function that is uniform from −√3 to √3."""

    feature = 0.0
    roughness = "a waterbag's edges are not smooth"

    def __str__(self) -> str:
        return "waterbag"

    def density(self, u: ArrayLike) -> Reals:
        return (np.abs(u) <= math.sqrt(3)) / math.sqrt(12)

    def derivative(self, u: ArrayLike) -> Reals:
        """Return zeros, leaving out the two edges."""
        return np.zeros(np.shape(u))

    def support(self, depth: float = 45.0) -> tuple[float, float]:
        return -math.sqrt(3), math.sqrt(3)

    def _masses(self, u: Reals) -> Reals:
        return np.diff(u)

    def _draw(self, random: RandomState, count: int) -> Reals:
        return (2 * random.random_sample(count) - 1) * math.sqrt(3)


class GaussianMixture(Distribution):
    """A weighted sum of Gaussians. The attributes hold the values after shifting and scaling.

    Parameters
    ----------
    weights, means, widths : sequence of float
        Each peak's share, centre and standard deviation, in any units.
    """

    def __init__(self, weights: Sequence[float], means: Sequence[float], widths: Sequence[float]) -> None:
        given = plain(weights, "weights"), plain(means, "means"), plain(widths, "widths")
        if {values.shape for values in given} != {(given[0].size,)} or not given[0].size:
            raise InputError("weights, means and widths must be lists of numbers, all of one length.")
        table = np.array(given)
        if (table[[0, 2]] <= 0).any():
            raise InputError("weights and widths must be positive.")
        share = table[0] / math.fsum(table[0])
        offsets = table[1] - math.fsum(share * table[1])
        dispersion = math.sqrt(math.fsum(share * (offsets * offsets + table[2] * table[2])))
        self.given = dict(zip(("weights", "means", "widths"), table.tolist(), strict=True))
        self.weights = share
        self.means = offsets / dispersion
        self.widths = table[2] / dispersion
        self.effort = share.size

    def __str__(self) -> str:
        return f"mixture of {self.weights.size} Gaussians"

    def __repr__(self) -> str:
        return f"GaussianMixture({', '.join(f'{name}={values}' for name, values in self.given.items())})"

    def _peaks(self, u: ArrayLike) -> tuple[Reals, Reals]:
        """Return (u − mean)/width and the density, for each peak along a new last axis."""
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

    def _nodes(self) -> Reals:
        """Return velocities among which each peak has some of its own, however narrow it is."""
        own = self.means[:, None] + self.widths[:, None] * np.linspace(-8, 8, 1 + max(NODES // 4 // self.effort, 64))
        return np.unique(np.append(super()._nodes(), own))

    def _masses(self, u: Reals) -> Reals:
        from scipy.special import ndtr

        peaks = zip(self.weights, self.means, self.widths, strict=True)
        return np.diff(sum(weight * ndtr((u - mean) / width) for weight, mean, width in peaks))

    def _draw(self, random: RandomState, count: int) -> Reals:
        which = np.searchsorted(np.cumsum(self.weights)[:-1], random.random_sample(count), side="right")
        return self.means[which] + self.widths[which] * random.standard_normal(count)
