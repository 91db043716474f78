"""Yoshida's weights, and what follows from them without running anything. Imports no compiler.

A step of length dt is   drift w₁/2, kick w₁, drift (w₀+w₁)/2, kick w₀, drift (w₀+w₁)/2, kick w₁, drift w₁/2,
with w₁ = 1/(2 − 2^⅓) and w₀ = 1 − 2w₁. One step's last drift and the next one's first are taken as one.
"""

import math
from dataclasses import dataclass

from hmfmpi.model.potential import HMF, Potential
from hmfmpi.nbody.precisions import PRECISIONS, Precision

OUTER_KICK = 1.3512071919596578
INNER_KICK = 1 - 2 * OUTER_KICK
SHORT_DRIFT = (OUTER_KICK + INNER_KICK) / 2
LONG_DRIFT = OUTER_KICK
TOTAL_KICK = 2 * OUTER_KICK - INNER_KICK


@dataclass(frozen=True)
class Dynamics:
    """All that the equations of motion and their integration depend on."""

    particles: int
    q: float
    dt: float
    precision: str = "float64"
    potential: Potential = HMF

    @property
    def stored(self) -> Precision:
        return PRECISIONS[self.precision]

    @property
    def slow_time_rate(self) -> float:
        """dτ/dt = 2π / (Q⁴ N²)."""
        return math.tau / (self.q * self.q * self.q * self.q * self.particles * self.particles)

    @property
    def largest_step_kick(self) -> float:
        """No velocity changes by more than this within a step."""
        return self.potential.largest_force(self.q) * TOTAL_KICK * abs(self.dt)

    @property
    def rounding_diffusion(self) -> float:
        """A bound on the variance that rounding to fixed point adds to a velocity, per unit of slow time.

        The HMF model's relaxation changes F by order one in that time, so this also bounds the relative error of
        its flux. Each of a step's three kicks is rounded to the velocity unit. It also carries the error of sine and
        cosine, k times over in harmonic k, on a force of (2/Q) k h_k |m_k| with <|m_k|²> ≈ 1/N, and twice: from the
        particle's own, and from those summed in m_k.
        """
        if not self.stored.rounds_velocities:
            return 0.0
        squared_weights = 2 * OUTER_KICK**2 + INNER_KICK**2
        squared_force = sum((2 / self.q * k * k * h) ** 2 for k, h in self.potential.modes.items()) / self.particles
        force_error = 2 * squared_weights * (self.stored.trigonometric_error * self.dt) ** 2 * squared_force
        return (3 * self.stored.unit**2 / 12 + force_error) / self.dt / self.slow_time_rate
