"""A pendulum's orbits, e = p²/2 − M cos θ, in action and angle.

Here M = 1, and an orbit's *level* is e/M. For another M, frequencies, actions and areas are √M times these. Below the
separatrix, at level 1, an orbit is trapped. Above it, there is one that circulates each way.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, special

from hmfmpi.arrays import Flags, Reals


class Orbits(NamedTuple):
    """A set of orbits, as arrays.

    `m` is the parameter of the elliptic functions, and `rest` is 1 − m, which is tiny beside the separatrix.
    """

    trapped: Flags
    m: Reals
    rest: Reals
    first_kind: Reals  # K(m)
    second_kind: Reals  # E(m)

    @classmethod
    def _of(cls, trapped: Flags, m: Reals, rest: Reals) -> "Orbits":
        return cls(trapped, m, rest, special.ellipkm1(rest), special.ellipe(m))

    @classmethod
    def at(cls, level: ArrayLike) -> "Orbits":
        """Return the orbits at these levels. The bottom of the well and the separatrix are missed by a hair."""
        level = np.maximum(level, -1 + 1e-15)
        m = np.where(level < 1, (1 + level) / 2, 2 / (1 + level))
        return cls._of(level < 1, m, np.maximum(abs(1 - level) / np.maximum(1 + level, 2), 1e-17))

    @classmethod
    def along(cls, trapped: bool, logit: Reals) -> "Orbits":
        """Return orbits of one family, by ln(m/(1 − m)), which resolves both of its ends."""
        return cls._of(np.full(logit.shape, trapped), special.expit(logit), special.expit(-logit))

    @property
    def level(self) -> Reals:
        """e/M: 2m − 1 if trapped, and else 2/m − 1."""
        return np.where(self.trapped, 2 * self.m - 1, 2 / self.m - 1)

    @property
    def frequency(self) -> Reals:
        """Ω: π/2K if trapped, and else π/(K√m)."""
        return math.pi / (self.first_kind * np.where(self.trapped, 2, np.sqrt(self.m)))

    @property
    def families(self) -> Reals:
        """The number of orbits at the level: one that is trapped, or two that circulate."""
        return np.where(self.trapped, 1.0, 2.0)

    @property
    def area(self) -> Reals:
        """∫dθ dp, over all phase space below the level. Unlike the action, it is continuous at the separatrix."""
        k, e = self.first_kind, self.second_kind
        return 16 * np.where(self.trapped, e - self.rest * k, e / np.sqrt(self.m))

    @property
    def action(self) -> Reals:
        """J = ∮p dθ/2π, for one orbit."""
        return self.area / (math.tau * self.families)

    @property
    def period(self) -> Reals:
        """The area's derivative by the level: the periods of all its orbits."""
        return math.tau * self.families / self.frequency

    @property
    def mean_cosine(self) -> Reals:
        """<cos θ>, averaged in time over the orbit."""
        ratio = self.second_kind / self.first_kind
        return np.where(self.trapped, 2 * ratio - 1, 1 + 2 * (ratio - 1) / self.m)

    @property
    def enclosed_cosine(self) -> Reals:
        """∫cos θ dθ dp, below the level. For fast orbits the closed form cancels, and its series is used."""
        m, rest, k, e = self[1:]
        series = 3 * math.pi / 16 * m * m * (1 + m / 4 + 15 / 128 * m * m + 35 / 512 * m**3)
        circulating = np.where(m < 3e-3, series, (2 - m) * e - 2 * rest * k) / (m * np.sqrt(m))
        return 16 / 3 * np.where(self.trapped, (2 * m - 1) * e + rest * k, circulating)

    @property
    def action_per_frequency(self) -> Reals:
        """|dJ/dΩ|."""
        m, rest, k, e = self[1:]
        return 2 * rest * k / self.frequency**2 * np.where(self.trapped, 2 * m / (e - rest * k), 2 / (m * e))

    def coefficients(self, k: ArrayLike) -> tuple[Reals, Reals]:
        """Return |c_k| and |s_k|: the Fourier coefficients of cos θ and sin θ in the orbit's angle, for k ≥ 1."""
        k = np.asarray(k)
        frequency = self.frequency
        decay = k * math.pi * special.ellipkm1(self.m) / self.first_kind / np.where(self.trapped, 2, 1)
        size = 2 * k * frequency**2 * np.exp(-decay)
        of_cos, of_sin = (np.where(self.trapped, 2 * (k % 2 == parity), 1) for parity in (0, 1))
        return of_cos * size / -np.expm1(-2 * decay), of_sin * size / (1 + np.exp(-2 * decay))


def _coordinate(trapped: bool, frequency: Reals) -> Reals:
    """Return ln(1/Ω − 1) for trapped orbits, and else ln(1/Ω). Their ln(m/(1 − m)) is smooth in this."""
    return np.log(1 / frequency - trapped)


@cache
def _logits(trapped: bool) -> Callable[[Reals], Reals]:
    """Return a family's ln(m/(1 − m)), as a spline in `_coordinate`."""
    logit = np.linspace(-16 if trapped else -30, 50, 3000)
    coordinate = _coordinate(trapped, Orbits.along(trapped, logit).frequency)
    return interpolate.CubicSpline(coordinate, logit, extrapolate=False)


def orbits_of_frequency(trapped: bool, frequency: Reals) -> tuple[Flags, Orbits]:
    """Return which of these frequencies the family has, and those orbits.

    Any within e⁻⁵⁰ of the separatrix are left out.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        logit = _logits(trapped)(_coordinate(trapped, frequency))
    return np.isfinite(logit), Orbits.along(trapped, logit[np.isfinite(logit)])


@cache
def _areas() -> tuple[Reals, Reals]:
    """Return a table of rising areas, and their levels."""
    logit = np.linspace(-25, 25, 4000)
    families = Orbits.along(True, logit), Orbits.along(False, logit[::-1])
    return np.concatenate([f.area for f in families]), np.concatenate([f.level for f in families])


def orbits_of_area(area: Reals) -> Orbits:
    """Return the orbits that enclose these areas, from a table and a step of Newton's method."""
    level = np.interp(area, *_areas())
    near = Orbits.at(level)
    return Orbits.at(level + (area - near.area) / near.period)
