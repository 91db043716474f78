"""How far an evolving F is from instability, by Penrose's criterion on the grid."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from hmfmpi.arrays import Reals
from hmfmpi.theory.grid import Grid

_POPULATED = 1e-6  # of the peak. In the far tails, rounding makes extrema of its own


def margin(grid: Grid, density: Reals, q: float) -> float:
    """The least |ε_k| at an extremum of F, negated if a mode grows. It passes through 0 at marginal stability."""
    susceptibility, value = grid.susceptibility(density), grid.value @ density
    slope = -susceptibility.imag
    turns = np.flatnonzero((slope[:-1] * slope[1:] < 0) & (value[1:] > _POPULATED * value.max()))
    extrema = turns + slope[turns] / (slope[turns] - slope[turns + 1])
    real, signs = CubicSpline(np.arange(slope.size), susceptibility.real)(extrema), np.sign(slope[turns])
    least, grows = math.inf, False
    for h in grid.potential.modes.values():
        dielectric = 1 - h / q * real
        least, grows = abs(dielectric).min(initial=least), grows or signs[dielectric < 0].sum() != 0
    return -least if grows else least
