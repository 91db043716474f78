"""The spins' kinetic equation in time: the ring's weak form (`grid`), on heights that end at the poles.

F need not vanish there, so no centred stencil serves. F is the spline of degree 7 through its values on the nodes,
and the same splines are the weak form's test functions. They hold 1, z and z², so mass, <z> and the energy are kept.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, takewhile

import numpy as np
from scipy import linalg
from scipy.interpolate import make_interp_spline

from hmfmpi.arrays import Reals
from hmfmpi.theory import evolution
from hmfmpi.theory.evolution import FINER, Problem, Solution
from hmfmpi.theory.grid import Grid
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.quadrature import gauss_rule
from hmfmpi.theory.spin_distribution import Heights

#: So many places lie between two nodes. With fewer, they would not resolve the splines beside a pole.
PLACES = 4
MOST_PLACES = 1700
#: With these factors on its first three points, the midpoint rule is of fourth order.
_END_CORRECTION = np.array([26, 21, 25]) / 24


class SpinGrid(Grid):
    """A grid of so many `cells`, an even number. Its time is the ring's τ in units of the dispersion of z."""

    finest = 1
    finite = None

    def __init__(self, df: Heights, cells: int, q: float | None, potential: Potential) -> None:
        low, high = df.thermal_reach
        self.df = df
        self.q = q
        self.potential = potential
        self.u = np.linspace(low, high, cells + 1)
        self.spacing = (high - low) / cells / PLACES
        self.midpoints = cells * PLACES
        places = low + self.spacing * (np.arange(self.midpoints) + 0.5)
        self.coupling_weight = df.coupling_weight(places)

        splines = make_interp_spline(self.u, np.eye(cells + 1), k=7)
        self.value = splines(places)
        self.slope = splines(places, 1)
        points, weights = gauss_rule(self.u)
        overlaps = splines(points).T @ (weights[:, None] * splines(points))
        self.shares = overlaps.sum(axis=1) / (self.u[1] - self.u[0])
        self.divergence = -linalg.solve(overlaps, self.slope.T, assume_a="pos") * self.spacing * df.dispersion**7

        ends = np.concatenate([_END_CORRECTION, np.ones(self.midpoints - 6), _END_CORRECTION[::-1]])
        self._connect(ends, df.symmetric)

    def equilibrium(self) -> Reals:
        return self.df.thermal(self.u)


@dataclass(frozen=True)
class SpinProblem(Problem):
    """The kinetic equation of a stable state of spins. The ring's τ is `pace` times theirs, which is t/N²."""

    df: Heights
    pace: float = 1.0

    grid_limit = f"grids of up to {MOST_PLACES // PLACES} heights"
    advice = "Use an F with wider features, or a weaker coupling."

    @property
    def floor(self) -> float:
        """The constant that is added to the initial F. A spline rings further into a tail than the ring's stencil."""
        return 3e-9 / self.df.dispersion

    @property
    def settled(self) -> float:
        return 1e-6 / self.df.dispersion

    def tolerance(self, u: Reals) -> Reals:
        """Return 2e-5/a², up to 1e-3. F grows a weak singularity at a pole, where the grids agree only slowly."""
        return 2e-5 / np.maximum(self.df.coupling_weight(u), 0.02)

    @property
    def _scale(self) -> float:
        return self.pace / self.df.dispersion**7

    def solve(self, taus: Reals) -> Solution:
        """Return F at each of the rising `taus`."""
        solution = evolution.refine(self, taus * self._scale)
        return replace(solution, tau_unstable=solution.tau_unstable and solution.tau_unstable / self._scale)

    def unstable_time(self) -> float:
        """Return the τ at which F reaches marginal stability, to about 1%; infinite if it never does."""
        return evolution.unstable_time(self) / self._scale

    def grids(self) -> Iterator[Grid]:
        low, high = self.df.thermal_reach
        fewest = max(32, (high - low) / self.df.feature * 6)
        sizes = (2 * math.ceil(fewest / 2 / FINER**level) for level in count())
        for cells in takewhile(lambda cells: cells * PLACES < MOST_PLACES, sizes):
            yield SpinGrid(self.df, cells, self.q if self.dressed else None, self.potential)
