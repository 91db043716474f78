"""The orbits in a well with one minimum, e = p²/2 + Ψ(θ), in action and angle.

Here the well's half-depth d is 1; in the HMF model, d = M. For another d, frequencies, actions and areas are √d times
these. An orbit's *level* is −1 at the bottom. Below the separatrix, at level 1, an orbit is trapped. Above it, there is
one that circulates each way.
"""

import math
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hmfmpi.arrays import Flags, Reals
from hmfmpi.errors import InputError
from hmfmpi.theory.magnetised.orbit_table import MOST_ORDERS, orbit_table
from hmfmpi.theory.magnetised.well import PENDULUM, Well


class Orbits:
    """A set of orbits, as arrays. `m` names each as in `orbit_table`, and `rest` is 1 − m."""

    def __init__(self, well: Well, trapped: Flags, m: Reals, rest: Reals) -> None:
        self.well = well
        self.trapped = trapped
        self.m = m
        self.rest = rest
        self.logit = np.log(m / rest)

    @classmethod
    def at(cls, level: ArrayLike, well: Well = PENDULUM) -> "Orbits":
        """Return the orbits at these levels. The bottom of the well and the separatrix are missed by a hair."""
        level = np.maximum(level, -1 + 1e-15)
        m = np.where(level < 1, (1 + level) / 2, 2 / (1 + level))
        return cls(well, level < 1, m, np.maximum(abs(1 - level) / np.maximum(1 + level, 2), 1e-17))

    @classmethod
    def along(cls, trapped: bool, logit: Reals, well: Well = PENDULUM) -> "Orbits":
        """Return orbits of one family, by ln(m/(1 − m)), which resolves both of its ends."""
        return cls(well, np.full(logit.shape, trapped), special.expit(logit), special.expit(-logit))

    @cached_property
    def _averages(self) -> Reals:
        return orbit_table(self.well).averages(self.trapped, self.logit)

    @property
    def _level_slope(self) -> Reals:
        """The derivative of the level by the logit."""
        return 2 * self.rest * np.where(self.trapped, self.m, -1 / self.m)

    @property
    def level(self) -> Reals:
        """2m − 1 if trapped, and else 2/m − 1. In the HMF model it is e/M."""
        return np.where(self.trapped, 2 * self.m - 1, 2 / self.m - 1)

    @property
    def families(self) -> Reals:
        """The number of orbits at the level: one that is trapped, or two that circulate."""
        return np.where(self.trapped, 1.0, 2.0)

    @cached_property
    def period(self) -> Reals:
        """The area's derivative by the level: the periods of all its orbits."""
        return self._averages[..., 0] * np.where(self.trapped, 1, 2 * np.sqrt(self.m))

    @property
    def frequency(self) -> Reals:
        """Ω, which is 2π over the period of one orbit."""
        return math.tau * self.families / self.period

    @property
    def area(self) -> Reals:
        """∫dθ dp, over all phase space below the level. Unlike the action, it is continuous at the separatrix."""
        return self.period * self._averages[..., 1] * np.where(self.trapped, self.m, 1 / self.m)

    @property
    def action(self) -> Reals:
        """J = ∮p dθ/2π, for one orbit."""
        return self.area / (math.tau * self.families)

    @property
    def action_per_frequency(self) -> Reals:
        """|dJ/dΩ|, where dJ = de/Ω."""
        scaled, slope = orbit_table(self.well).periods(self.trapped, self.logit)
        log_slope = slope / scaled + np.where(self.trapped, 0, self.rest / 2)  # of the period, by the logit
        return abs(self._level_slope / log_slope) * (scaled / math.tau) ** 2 * np.where(self.trapped, 1, self.m)

    @property
    def mean_cosines(self) -> Reals:
        """Each <cos kθ>, averaged in time over the orbit, along a last axis."""
        return self._averages[..., 3:]

    @property
    def cosine_slopes(self) -> Reals:
        """The derivatives of the `mean_cosines` by the level."""
        by_logit = orbit_table(self.well).averages(self.trapped, self.logit, derivative=1)
        return by_logit[..., 3:] / self._level_slope[..., None]

    @property
    def mean_cosine(self) -> Reals:
        """<cos θ>, averaged in time over the orbit."""
        return self._averages[..., 3]

    @property
    def enclosed_cosine(self) -> Reals:
        """∫cos θ dθ dp, below the level. By parts it is ∮Ψ' sin θ dt, in which nothing cancels."""
        return self.period * self._averages[..., 2] * np.where(self.trapped, self.m, 1)

    def spectra(self, orders: slice = slice(None)) -> Reals:
        """Return the Fourier coefficients of cos kθ and of sin kθ, by part, k, order and orbit. Order 1 comes first."""
        return orbit_table(self.well).spectra(np.ravel(self.trapped), np.ravel(self.logit), orders)

    def coefficients(self, k: ArrayLike) -> tuple[Reals, Reals]:
        """Return |c_k| and |s_k|: the Fourier coefficients of cos θ and sin θ in the orbit's angle, for k ≥ 1."""
        if not np.isin(k, np.arange(1, MOST_ORDERS + 1)).all():
            raise InputError(f"An orbit has its Fourier coefficients for whole k from 1 to {MOST_ORDERS}.")
        which = np.arange(self.m.size).reshape(self.m.shape)
        cosine, sine = abs(self.spectra()[:, 0, np.asarray(k, int) - 1, which])
        return cosine, sine


@cache
def _areas() -> tuple[Reals, Reals]:
    """Return a table of a pendulum's rising areas, and their levels."""
    logit = np.linspace(-25, 25, 4000)
    families = Orbits.along(True, logit), Orbits.along(False, logit[::-1])
    return np.concatenate([f.area for f in families]), np.concatenate([f.level for f in families])


def orbits_of_area(area: Reals) -> Orbits:
    """Return a pendulum's orbits that enclose these areas, from a table and a step of Newton's method."""
    level = np.interp(area, *_areas())
    near = Orbits.at(level)
    return Orbits.at(level + (area - near.area) / near.period)
