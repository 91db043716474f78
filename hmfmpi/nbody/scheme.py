"""Yoshida's weights, and what follows from them without running anything. Imports no compiler.

A step of length dt is   drift w₁/2, kick w₁, drift (w₀+w₁)/2, kick w₀, drift (w₀+w₁)/2, kick w₁, drift w₁/2,
with w₁ = 1/(2 − 2^⅓) and w₀ = 1 − 2w₁. One step's last drift and the next one's first are taken as one.
"""

import math
from typing import NamedTuple

OUTER_KICK = 1.3512071919596578
INNER_KICK = 1 - 2 * OUTER_KICK
SHORT_DRIFT = (OUTER_KICK + INNER_KICK) / 2
LONG_DRIFT = OUTER_KICK
TOTAL_KICK = 2 * OUTER_KICK - INNER_KICK


class Precision(NamedTuple):
    """How a particle is stored: NumPy types, the velocity that 1 stands for, and the largest |u| that fits."""

    angle: str
    velocity: str
    unit: float
    top_speed: float


PRECISIONS = {
    "float64": Precision("<f8", "<f8", 1.0, math.inf),
    "fixed32": Precision("<f4", "<i4", 2.0**-26, 31.99),
}


class Sampling(NamedTuple):
    """When particles are counted: `counts` times a window, `stride` steps apart, the last at the window's end."""

    window_steps: int
    counts: int
    stride: int

    @classmethod
    def of(cls, window_steps: int, particles: int) -> "Sampling":
        """Every 400 steps or sooner, but never so often that a window's summed counts outgrow 31 bits."""
        counts = min(-(-window_steps // 400), (2**31 - 1) // particles)
        return cls(window_steps, counts, window_steps // counts)


def coupling(q: float) -> float:
    """U₀M: the force on a particle is this times (m_y cos θ − m_x sin θ)."""
    return 2 / q


def largest_step_kick(q: float, dt: float) -> float:
    """No velocity changes by more than this within a step, since |m| ≤ 1."""
    return coupling(q) * TOTAL_KICK * abs(dt)


def rounding_diffusion(particles: int, q: float, dt: float) -> float:
    """A bound on the variance that fixed32's rounding adds to a velocity, per unit of slow time.

    The 1/N² relaxation changes F by order one in that time, so this also bounds the relative error of the flux.
    Each of a step's three kicks is rounded to the velocity unit, and carries the error of sine and cosine,
    at most 4e-6 of (2/Q) |m| w dt with <|m|²> ≈ 1/N, twice: from the particle's own, and from those summed in m.
    """
    squared_weights = 2 * OUTER_KICK**2 + INNER_KICK**2
    force_error = 2 * squared_weights * (4e-6 * coupling(q) * dt) ** 2 / particles
    per_step = 3 * PRECISIONS["fixed32"].unit ** 2 / 12 + force_error
    return per_step / dt * q**4 * particles**2 / math.tau
