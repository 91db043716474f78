"""Lenard and Balescu's equation for a homogeneous state with several masses, in the slow time τ = t/N:

    ∂F_a/∂τ = ∂/∂u [(D₁/2F) Σ_b G_ab m_b (m_b F_b F_a' − m_a F_a F_b')]

F = Σ m_a F_a, and D₁ is the dressed diffusion that equal masses would have in it. G is 1, or else the factor in
`blurring`, which is symmetric in a and b. So at each velocity the masses' fluxes cancel, and F never changes. That
keeps the screening, the momentum and the energy as they were; and the entropy can only grow.
"""

import numpy as np
from scipy import sparse

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory.blurring import Bands
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.stiff import march

POINTS_PER_FEATURE = 40
MOST_STEPS = 20_000


class Exchange:
    """The equation on a grid of velocities, for species that all start with the same distribution.

    If `corrected` without a number of `particles`, the correction is that of infinite N.
    """

    def __init__(self, medium: Medium, masses: Reals, shares: Reals, corrected: bool, particles: int | None) -> None:
        low, high = medium.df.support(25)
        count = min(round(POINTS_PER_FEATURE * (high - low) / medium.df.feature), 4000)
        self.u, self.spacing = np.linspace(low, high, count, retstep=True)
        self.faces = self.u[1:] - self.spacing / 2
        self.density = medium.df.density(self.u) + 1e-30
        self.initial = np.outer(shares, self.density)
        self.masses = masses[:, None]
        self._strength = medium.diffusion(self.faces) / (2 * np.sqrt(self.density[1:] * self.density[:-1]))
        self._medium = medium
        self.corrected = corrected
        self.particles = particles

    def flux(self, tau: float, densities: Reals) -> Reals:
        """Return, by species and face, the rate at which the share of all the particles left of that face grows."""
        m = self.masses
        between = np.sqrt(densities[:, 1:] * densities[:, :-1])
        slopes = np.diff(np.log(densities)) / self.spacing
        pairs = m * between * (m * slopes[:, None] - m[:, None] * slopes)  # by a, b and face
        if self.corrected:
            squared_mass = (m * m * between).sum(axis=0) / (m * between).sum(axis=0)
            bands = Bands(self._medium, self.faces, self.particles, squared_mass)
            pairs *= bands.factor(tau * (self.particles or 1), (m + m[:, None]) / 2)
        return self._strength * between * pairs.sum(axis=1)

    def solve(self, taus: Reals) -> Reals:
        """Return F_a by time, species and velocity. It solves for ln F_a, which keeps the far tails positive."""

        def densities(y: Reals) -> Reals:
            return self.initial * np.exp(np.clip(y, -200, 30).reshape(self.initial.shape))

        def rate(tau: float, y: Reals) -> Reals:
            now = densities(y)
            return (np.diff(self.flux(tau, now), prepend=0, append=0) / (self.spacing * now)).ravel()

        neighbours = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(self.u.size, self.u.size))
        pattern = sparse.kron(np.ones((self.masses.size, self.masses.size)), neighbours)
        rows = [self.initial] * np.count_nonzero(taus == 0)
        if taus[-1] > 0:
            for step in march(rate, pattern, np.zeros(self.initial.size), taus[-1], 1e-8, 1e-9, MOST_STEPS):
                due = taus[len(rows) : np.searchsorted(taus, step.tau, "right")]
                rows += [densities(step.at(tau)) for tau in due]
        if len(rows) < taus.size:
            raise ConvergenceError(f"The species' evolution failed before τ = {taus[len(rows)]:g}. Use an earlier end.")
        return np.array(rows)
