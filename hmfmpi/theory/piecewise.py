"""Distribution functions that no even grid holds: those with heavy tails, edges, corners or jumps.

Their theory works on `Panels`. Here are the q-Gaussians, and any function of a user's that is not a `Density`.
"""

import math
import numbers
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.panels import Panels

LOWEST_TSALLIS = -100.0
#: A tail is followed to 2 to this power, in widths of the core.
FARTHEST_OCTAVE = 70


def fit_about(function: Callable[[Reals], Reals], centre: float, width: float, peak: float, ends: Reals) -> Panels:
    """Fit F from the first to the last of `ends`, on panels that at first double in size away from its core."""
    octaves = np.ldexp(width, np.arange(2 * FARTHEST_OCTAVE))
    every = np.concatenate([centre - octaves, [centre], centre + octaves, ends])

    def floor(v: Reals) -> Reals:  # a tail weighs in the variance as |v|³ F
        distance = 1 + abs(v - centre) / (30 * width)
        return 2e-15 * peak / (distance * distance * distance)

    return Panels.fit(function, np.unique(every[(ends.min() <= every) & (every <= ends.max())]), floor)


class Piecewise(Distribution):
    """A distribution whose response is summed over panels."""

    @property
    @abstractmethod
    def panels(self) -> Panels:
        """F(u), as polynomials."""

    @property
    def feature(self) -> float:
        return min(1.0, 0.4 / float(self.panels.values.max()))

    @property
    def roughness(self) -> str | None:
        return self.kink or self._long_tails

    @property
    def _long_tails(self) -> str | None:
        if math.isinf(self.tail_power):
            return None
        return f"F's tails fall only as |u|^−{self.tail_power:.3g}, so no even grid of velocities holds them"

    @cached_property
    def cumulative(self) -> tuple[Reals, Reals]:
        panels = self.panels
        u = panels.subdivided(2**17 // panels.widths.size)
        at_ends = panels(u)
        left = np.append(0, np.cumsum((at_ends[:-1] + 4 * panels((u[1:] + u[:-1]) / 2) + at_ends[1:]) * np.diff(u)))
        return u, left / left[-1]


@dataclass(frozen=True)
class QGaussian(Piecewise):
    """Tsallis's distribution function, F(u) ∝ [1 − (1 − q) b u²]^(1/(1 − q)), with b = 1/(5 − 3q).

    Parameters
    ----------
    tsallis : float
        Its q, from −100 to below 5/3. Below 1 it is a polytrope, which ends at an edge: −1 is the semi-ellipse, and 0
        the parabola. 1 is the Gaussian. Above 1 it is Student's distribution, whose tails fall as a power.
    """

    tsallis: float
    symmetric = True

    def __post_init__(self) -> None:
        q = self.tsallis
        if not (isinstance(q, numbers.Real) and float(q) >= LOWEST_TSALLIS):
            raise InputError(f"tsallis must be a number from {LOWEST_TSALLIS:g} to below 5/3; got {q!r}.")
        if 3 * q >= 5:
            raise InputError(
                f"A q-Gaussian with tsallis = {q:g} has an infinite variance, and so no temperature. "
                "Use tsallis below 5/3."
            )
        object.__setattr__(self, "tsallis", float(q))
        object.__setattr__(self, "cusps", self.support(math.inf) if q < 1 else ())

    def __str__(self) -> str:
        return f"Tsallis's q-Gaussian, of index {self.tsallis:g}"

    @property
    def _b(self) -> float:
        return 1 / (5 - 3 * self.tsallis)

    @cached_property
    def _peak(self) -> float:
        from scipy.special import poch  # Γ(x + ½)/Γ(x), which stays exact as q nears 1

        gap = 1 - self.tsallis
        if not gap:
            return 1 / math.sqrt(math.tau)
        return math.sqrt(abs(gap) * self._b / math.pi) * float(poch(1 / gap + 1 if gap > 0 else -1 / gap - 0.5, 0.5))

    def _exponent(self, u: Reals) -> Reals:
        """Return ln F(u)/F(0), in the precision of u."""
        gap = 1 - self.tsallis
        if not gap:
            return -u * u / 2
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(-gap * self._b * u * u, -1)) / gap

    def density(self, u: ArrayLike) -> Reals:
        return self._peak * np.exp(self._exponent(np.asarray(u, float)))

    def log_density(self, u: Reals) -> Reals:
        return np.maximum(math.log(self._peak) + self._exponent(u.astype(np.longdouble)).astype(float), -690.0)

    def derivative(self, u: ArrayLike) -> Reals:
        u = np.asarray(u, float)
        base = 1 - (1 - self.tsallis) * self._b * u * u
        return -2 * self._b * u * self.density(u) / np.where(base > 0, base, math.inf)

    def support(self, depth: float = 45.0) -> tuple[float, float]:
        gap = 1 - self.tsallis
        reach = math.sqrt((-math.expm1(min(-gap * depth, 600)) / gap if gap else depth) / self._b)
        return -reach, reach

    @property
    def feature(self) -> float:
        return min(1.0, 0.4 / self._peak)

    @property
    def tail_power(self) -> float:
        return 2 / (self.tsallis - 1) if self.tsallis > 1 else math.inf

    @property
    def kink(self) -> str | None:
        return self._edge if self.tsallis <= 0.5 else None

    @property
    def roughness(self) -> str | None:
        return self._edge if self.tsallis < 1 else self._long_tails

    @property
    def jump(self) -> None:
        return None

    @property
    def _edge(self) -> str:
        return f"F ends at an edge, as the power {1 / (1 - self.tsallis):.3g} of the distance, where F'/F diverges"

    @cached_property
    def panels(self) -> Panels:
        def density(u: Reals) -> Reals:  # long doubles have the same bits on every CPU
            return self._peak * np.exp(self._exponent(u.astype(np.longdouble))).astype(float)

        # A polytrope's last panel must reach past its edge, whatever the rounding.
        ends = np.array(self.support(60)) * (1 + 1e-9)
        return fit_about(density, 0.0, self.feature, self._peak, ends)

    def _draw(self, random: RandomState, count: int) -> Reals:
        """Draw a Gaussian z and a χ²: z/√χ² follows Student's law, and z/√(z² + χ²) a polytrope."""
        gap = 1 - self.tsallis
        z = random.standard_normal(count)
        if gap > 0:
            return z / np.sqrt(gap * self._b * (z * z + 2 * random.standard_gamma(1 / gap + 1, count)))
        if gap < 0:
            return z / np.sqrt(-gap * self._b * 2 * random.standard_gamma(-1 / gap - 0.5, count))
        return z


def _not_smooth(what: str, places: Reals) -> str | None:
    """Return a sentence on the most central of these places, or None if there is none."""
    if not places.size:
        return None
    return f"F is not smooth, but has {what} at {places[abs(places).argmin()]:z.2f} dispersions from its mean"


class PiecewiseDensity(Piecewise):
    """A user's function, from its `values` on the panels between `ends`, in the user's own units.

    `powers` are those with which its left and its right tail go on falling beyond the panels; 0 if they are no power.
    """

    def __init__(self, ends: Sequence[float], values: Sequence[Sequence[float]], powers: Sequence[float]) -> None:
        self.given = given = Panels(np.array(ends), np.array(values))
        self.powers = list(powers)
        mass = given.integral()
        self.mean = given.integral(given.nodes) / mass
        offsets = given.nodes - self.mean
        squares = given.integral(offsets * offsets)
        for side, power in zip((0, -1), powers, strict=True):
            if power:
                squares += float(given.values[side, side]) * math.pow(abs(offsets[side, side]), 3) / (power - 3)
        self.dispersion = math.sqrt(squares / mass)
        self._height = self.dispersion / mass

    def __str__(self) -> str:
        return "a user's density"

    def __repr__(self) -> str:
        return f"<a user's function, with mean {self.mean:z.4g} and dispersion {self.dispersion:.4g}>"

    @cached_property
    def panels(self) -> Panels:
        ends = (self.given.ends - self.mean) / self.dispersion
        for place in range(1, ends.size):  # a jump's ramp must outlast the rounding
            ends[place] = max(ends[place], math.nextafter(ends[place - 1], math.inf))
        return Panels(ends, self.given.values * self._height)

    def density(self, u: ArrayLike) -> Reals:
        return self.panels(np.asarray(u, float))

    def derivative(self, u: ArrayLike) -> Reals:
        return self.panels.derivative(np.asarray(u, float))

    def support(self, depth: float = 45.0) -> tuple[float, float]:
        u, f = self.panels.nodes.ravel(), self.panels.values.ravel()
        first, last = np.flatnonzero(f > math.exp(-depth) * f.max())[[0, -1]]
        return float(u[max(first - 1, 0)]), float(u[min(last + 1, u.size - 1)])

    @property
    def tail_power(self) -> float:
        return min(power or math.inf for power in self.powers)

    @cached_property
    def symmetric(self) -> bool:
        panels = self.panels
        u = panels.nodes[panels.widths > 1e-6, 1:-1]
        return bool(np.allclose(panels(u), panels(-u), rtol=0, atol=1e-9 * panels.values.max()))

    @property
    def jump(self) -> str | None:
        panels = self.panels
        is_steep = np.ptp(panels.values, axis=1) > 1e-4 * panels.values.max()
        return _not_smooth("a jump", panels.ends[:-1][is_steep & (panels.widths < 1e-10)])

    @cached_property
    def kink(self) -> str | None:
        panels = self.panels
        is_narrow = np.append(panels.widths < 1e-3 * self.feature, False)
        is_bent = panels.mismatches() > 1e-6 * panels.values.max()
        return self.jump or _not_smooth("a corner, an edge or a spike", panels.ends[is_narrow | is_bent])

    @property
    def roughness(self) -> str:
        return super().roughness or "no one series fits ln F, since F vanishes somewhere or has too narrow a peak"

    def _draw(self, random: RandomState, count: int) -> Reals:
        return self.quantile(random.random_sample(count))
