"""How one particle's velocity wanders in a homogeneous state (Bouchet & Dauxois, cond-mat/0407703):

    ∂P/∂t = (1/2N) ∂/∂u [D F ∂(P/F)/∂u]

D is the dressed one, which the `corrected` theory multiplies by the factor in `blurring`.
"""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.linalg import solve_banded

from hmfmpi.arrays import Reals
from hmfmpi.theory.blurring import Bands
from hmfmpi.theory.linear_response import Medium

#: Each step of time is this many times as long as the one before.
GROWTH = 1.15


class Wandering:
    """The equation on a grid of `count` velocities, which reaches to where F is e^(−depth) of its peak."""

    def __init__(self, medium: Medium, particles: int, corrected: bool, depth: float, count: int) -> None:
        self.u, self.spacing = np.linspace(*medium.df.support(depth), count, retstep=True)
        self.shares = medium.df.density(self.u) + 1e-30
        self.shares /= self.shares.sum()
        faces = self.u[1:] - self.spacing / 2
        self.bands = Bands(medium, faces, particles) if corrected else None
        self._flow = medium.diffusion(faces) * np.sqrt(self.shares[1:] * self.shares[:-1])
        self._flow /= 2 * particles * self.spacing**2

    def ratios(self, values: Reals, times: Reals) -> Iterator[Reals]:
        """Yield P/F at each of the rising `times`, from each column of `values`, by Crank and Nicolson's steps."""
        now = 0.0
        for t in times:
            while now < t:
                step = min(t - now, max(now * (GROWTH - 1), times[0] / 8))
                correction = self.bands.factor(now + step / 2) if self.bands else 1
                flow = step / 2 * self._flow * correction
                above, below = np.append(0, flow), np.append(flow, 0)
                matrix = np.array([-above, self.shares + above + below, -below])
                values = 2 * solve_banded((1, 1), matrix, self.shares[:, None] * values, check_finite=False) - values
                now = now + step if step < t - now else t
            yield values

    def squares_by_bin(self, edges: Reals, lags: Reals) -> Reals:
        """Return <(Δu)²> by lag and bin. As in the measurement, a change counts in the bin of its middle."""
        count = self.u.size
        found = []
        middle = np.add.outer(np.arange(count), np.arange(count)).ravel()
        squares = np.subtract.outer(self.u, self.u) ** 2
        # Those that have not moved lie on the grid's points, and the others between them too. So pairs are pooled.
        ends = self.u[0] + self.spacing * (np.arange(count + 1) - 0.5)
        for ratios in self.ratios(np.eye(count), lags):
            pairs = self.shares[:, None] * ratios
            sums = (np.convolve(np.bincount(middle, x.ravel()), [0.5, 1, 0.5])[1::2] for x in (pairs * squares, pairs))
            moved, counted = (np.diff(np.interp(edges, ends, np.append(0, x.cumsum()))) for x in sums)
            found.append(moved / np.where(counted > 1e-12, counted, np.nan))
        return np.array(found)

    def transport(self, times: Reals) -> tuple[Reals, Reals]:
        """Return <u(t) u(0)>, and the mean square of the angle's change, which is twice its double integral."""
        fine = np.append(0, np.geomspace(times[0] / 8, times[-1], 1500))
        rows = (self.u, *(values[:, 0] for values in self.ratios(self.u[:, None], fine[1:])))
        correlation = np.array([(self.shares * self.u) @ row for row in rows])
        spread = 2 * cumulative_simpson(cumulative_simpson(correlation, x=fine, initial=0), x=fine, initial=0)
        return np.interp(times, fine, correlation), np.interp(times, fine[1:], spread[1:] / fine[1:] ** 2) * times**2
