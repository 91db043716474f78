"""Pakter and Levin's description of a relaxed waterbag of density f₀ (arXiv:1012.0035), in the HMF model:

    F = f₀ below the energy e_F,     F = χ f₀ from there to the halo's edge e_h

Given e_h, the mass, the energy and M = <cos θ> fix e_F, χ and M.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from hmfmpi.arrays import Reals
from hmfmpi.theory.boltzmann import Phase
from hmfmpi.theory.magnetised.orbits import Orbits


@dataclass(frozen=True, kw_only=True)
class CoreHalo(Phase):
    """A cluster with a core and a halo. Its `ceiling` is f₀, and its `halo_level` is χ."""

    core_edge: float
    halo_edge: float
    halo_level: float

    def density(self, e: ArrayLike) -> Reals:
        """Return F(e)."""
        levels = np.select([np.less(e, self.core_edge), np.less(e, self.halo_edge)], [1, self.halo_level])
        return levels * (self.ceiling or math.nan)


def core_halo(energy: float, ceiling: float, halo_edge: float, near: float) -> CoreHalo | None:
    """Return the core and halo with this U, f₀ and e_h, by a search that starts at M = `near`.

    It returns None unless it finds a cluster whose halo is thinner than its core.
    """

    def level_and_errors(m: float, core_edge: float) -> tuple[float, list[float]]:
        """Return the χ that makes the mass 1, and what is then wrong with M and U."""
        levels = np.array([core_edge, halo_edge]) / m
        orbits = Orbits.at(levels)
        scale = ceiling * math.sqrt(m)
        area = scale * orbits.area
        cosine = scale * orbits.enclosed_cosine
        level = (1 - area[0]) / (area[1] - area[0])
        square = 2 / 3 * m * (levels * area + cosine) @ (1 - level, level)
        return level, [cosine @ (1 - level, level) / m - 1, (square + 1 - m * m) / 2 - energy]

    for share in (0.5, 0.25, 0.75):
        with np.errstate(all="ignore"):
            found = optimize.root(
                lambda x: level_and_errors(abs(x[0]), x[1])[1], [near, share * (halo_edge + near) - near]
            )
        m = abs(float(found.x[0]))
        core_edge = float(found.x[1])
        if not (found.success and m > 0.01 and -m < core_edge < halo_edge):
            continue
        level, _ = level_and_errors(m, core_edge)
        if 0 < level < 1:
            temperature = 2 * energy - 1 + m * m
            return CoreHalo(
                m, temperature, ceiling=ceiling, core_edge=core_edge, halo_edge=halo_edge, halo_level=float(level)
            )
    return None
