"""Why diffusion falls at long lags, for a potential of one harmonic k.

Only the particles in a *band* of velocities resonate with a given one. Its width is w/k, with w = (k²D/N)^⅓, and it
holds n = N F w/k of them. They make the noise that they feel, so once t passes 1/w that noise depends on them. In its
own units every band then solves one *local problem*, and diffuses at this share of Lenard and Balescu's D:

    g + c s + d s²,     s = ∓1/√n for attraction and repulsion

g, c and d depend on wt alone. They are a numerical solution of that problem, by scripts/studies/local_problem.py.
With masses, D and n are weighted by m², and s is multiplied by the mean mass of the two species that meet.
"""

import math

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import NoTheory
from hmfmpi.theory.linear_response import Medium, susceptibility_spline
from hmfmpi.wording import rounded_up

#: Each row has wt, g, c and d. Past wt = 6, their errors are up to 0.001, 0.006 and 0.02; before, four times that.
TABLE = np.array([
    (1.25, 1.0, 0.0, 0.0),
    (1.75, 0.985, 0.04, -0.03),
    (2.25, 0.958, 0.13, -0.15),
    (2.75, 0.895, 0.28, -0.16),
    (3.25, 0.821, 0.44, -0.24),
    (3.75, 0.738, 0.54, -0.17),
    (4.5, 0.662, 0.61, -0.10),
    (5.5, 0.624, 0.57, 0.02),
    (7, 0.632, 0.50, 0.06),
    (10, 0.634, 0.52, 0.00),
    (14, 0.624, 0.54, 0.02),
    (24, 0.618, 0.56, -0.03),
    (48, 0.611, 0.59, -0.06),
    (96, 0.609, 0.61, -0.10),
    (192, 0.608, 0.62, -0.14),
])  # fmt: skip
#: No band is taken to hold fewer particles than this, where the series in s ends.
FEWEST = 5
# The limits within which the factor has been tested, for the core of the distribution.
FEWEST_IN_CORE = 10  # particles in its fullest band
LARGEST_HEAVY_S = 0.26  # the largest mass times |s|, in that band
LARGEST_CHANGE = 0.3  # of ln ε across a band
LARGEST_PHASE = 55  # of ε, in degrees


class Bands:
    """The bands of a stable medium, at the velocities `u`. Without a number of `particles`, N is infinite."""

    def __init__(self, medium: Medium, u: Reals, particles: int | None, squared_mass: Reals | float = 1.0) -> None:
        if len(medium.potential.modes) > 1:
            raise NoTheory("the correction for long lags is known only for a potential of one harmonic")
        ((k, h),) = medium.potential.modes.items()
        self.particles = particles
        self.density = medium.df.density(u)
        self.diffusion = squared_mass * medium.diffusion(u)
        self.rate = np.cbrt(k * k * self.diffusion / (particles or 1))
        self.count = (particles or math.inf) * squared_mass * np.maximum(self.density * self.rate / k, 1e-300)
        self.dielectric = medium.potential.dielectric(k, susceptibility_spline(medium.df)(u), medium.q)
        self._smallness = -math.copysign(1, h) / np.sqrt(self.count)

    def factor(self, t: float, mass: Reals | float = 1.0) -> Reals:
        """Return g + c s + d s²: the share of D that is left at the time `t` after an independent draw."""
        scaled = self.rate * t if self.particles else np.full(self.rate.shape, math.inf)
        g, c, d = (np.interp(scaled, TABLE[:, 0], column) for column in TABLE.T[1:])
        s = np.clip(mass * self._smallness, -(FEWEST**-0.5), FEWEST**-0.5)
        return g + c * s + d * s * s


def require_known(medium: Medium, particles: int | None, squared_mass: float = 1.0) -> None:
    """Refuse a state whose core lies outside the range in which scripts/studies/long_lags.py saw the factor hold."""
    u = np.linspace(*medium.df.support(3), 1001)
    bands = Bands(medium, u, particles, squared_mass)
    core = bands.density > bands.density.max() / 2
    k = medium.potential.highest
    change = abs(np.gradient(bands.dielectric, u) / bands.dielectric) * bands.rate / k if particles else 0 * u
    if bands.count.max() < FEWEST_IN_CORE:
        raise NoTheory(f"a resonant band holds only {bands.count.max():.2g} particles, and needs {FEWEST_IN_CORE}")
    if change[core].max() > LARGEST_CHANGE:
        raise NoTheory("for so few particles it is too near instability, and the screening changes within one band")
    if abs(np.angle(bands.dielectric[core], deg=True)).max() > LARGEST_PHASE:
        raise NoTheory("the screening is too strong, and turns the field's phase too far")


def require_known_for_masses(medium: Medium, particles: int | None, masses: Reals, shares: Reals) -> None:
    """Refuse what `require_known` does, and also a species so heavy that one of its particles dominates a band."""
    squared_mass = float(shares @ masses**2)
    require_known(medium, particles, squared_mass)
    if particles is None:
        return
    bands = Bands(medium, np.linspace(*medium.df.support(3), 1001), particles, squared_mass)
    heavy_s = masses.max() / math.sqrt(bands.count.max())
    if heavy_s > LARGEST_HEAVY_S:
        needed = particles * (heavy_s / LARGEST_HEAVY_S) ** 3  # a band's count grows as N^⅔
        raise NoTheory(
            "one particle of the heaviest species makes too much of the noise in its resonant band. "
            f"These masses need N above about {rounded_up(needed, 2):.1e}"
        )
