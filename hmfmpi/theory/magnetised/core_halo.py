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
    """Its `ceiling` is f₀, and its `halo_level` is χ."""

    core_edge: float
    halo_edge: float
    halo_level: float

    def density(self, e: ArrayLike) -> Reals:
        levels = np.select([np.less(e, self.core_edge), np.less(e, self.halo_edge)], [1, self.halo_level])
        return levels * (self.ceiling or math.nan)


def core_halo(energy: float, ceiling: float, halo_edge: float, near: float) -> CoreHalo | None:
    """The search starts at M = `near`. It gives None unless it finds a cluster whose halo is thinner than its core."""

    def solved(m: float, core_edge: float) -> tuple[float, list[float]]:
        """Gives the χ that makes the mass 1, and what is then wrong with M and U."""
        levels = np.array([core_edge, halo_edge]) / m
        orbits, scale = Orbits.at(levels), ceiling * math.sqrt(m)
        area, cosine = scale * orbits.area, scale * orbits.enclosed_cosine
        level = (1 - area[0]) / (area[1] - area[0])
        square = 2 / 3 * m * (levels * area + cosine) @ (1 - level, level)
        return level, [cosine @ (1 - level, level) / m - 1, (square + 1 - m * m) / 2 - energy]

    for share in (0.5, 0.25, 0.75):
        with np.errstate(all="ignore"):
            found = optimize.root(lambda x: solved(abs(x[0]), x[1])[1], [near, share * (halo_edge + near) - near])
        m, core_edge = abs(float(found.x[0])), float(found.x[1])
        if found.success and m > 0.01 and -m < core_edge < halo_edge and 0 < (level := solved(m, core_edge)[0]) < 1:
            temperature = 2 * energy - 1 + m * m
            return CoreHalo(
                m, temperature, ceiling=ceiling, core_edge=core_edge, halo_edge=halo_edge, halo_level=float(level)
            )
    return None
