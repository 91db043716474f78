"""The dressed equation of the HMF model, corrected for N particles. The form is an estimate, with two fitted constants.

Counting: there are N(N − 1)(N − 2)/6 triples, and each is screened by the other N − 3 particles.

Close velocities: a triple whose velocities differ by δ needs the time 1/δ to act. It cannot if diffusion blurs δ
first, or if its pairs trap each other. So the resonances |δ| < g are lost, where at the middle velocity

    g = (BLURRING w + TRAPPING ω²/w) s(wt),     w = (D/N)^⅓,     ω² = 4/(NQ|ε|²),     s(x) = 1 − (1 + x³/6)^(−⅓).

D is the tagged diffusion, and ω is a pair's bounce frequency. s says how much of that loss has set in by the time t.
It has no constant of its own, but was chosen from seven forms, on the data that fixed the two constants.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.theory import linear_response, resonance
from hmfmpi.theory.potential import HMF

#: Calibrated on α = 4 alone, by scripts/studies/finite_n.py.
BLURRING = 0.364
TRAPPING = 0.806
# The range that has been tested.
FEWEST = 100  # particles
SHORTEST_BLURRING = 10  # t_b
LEAST_DIELECTRIC = 0.6  # |ε|
WIDEST_GAP = 1.25  # g, over `FiniteN.width`
#: Smaller systems keep slowing down past LONGEST_LAG times t_b, which the form does not follow.
FEWEST_FOR_DRIFT = 500
LONGEST_LAG = 64
CAVEAT = "The finite-N flux is an estimate: two constants in it are calibrated on simulations of α = 4."
#: The fluctuation estimator averages t/lag over a sum of three uniform numbers. This rule has its mean and variance.
_TIMES = 1.5 + math.sqrt(0.75) * np.array([-1, 0, 1])
_SHARES = np.array([1, 4, 1]) / 6


def blurring_time(particles: int, q: float) -> float:
    """Return t_b = (NQ²)^⅓, in dynamical times. In that time, the field's noise blurs a resonance."""
    return (particles * q * q) ** (1 / 3)


@dataclass(frozen=True)
class FiniteN:
    """N particles of a medium, seen over `lag` dynamical times. A drift sees them over an infinite one."""

    medium: linear_response.Medium
    particles: int
    lag: float = math.inf

    @property
    def q(self) -> float:
        """The Q of the N − 3 particles that screen a triple."""
        return self.medium.q * self.particles / (self.particles - 3)

    def gap(self, density: Reals, susceptibility: Complexes) -> Reals:
        """Return g, the |δ| below which resonances are lost, from F and χ at the middle velocity."""
        coupling = resonance.screening(susceptibility, 1 / self.q) / (self.medium.q * self.particles)
        w = np.cbrt(4 * math.pi * coupling * (abs(density) + 1e-6) / self.medium.q)  # the floor keeps far tails finite
        onset = sum(
            p * (1 - 1 / np.cbrt(1 + (t * self.lag * w) ** 3 / 6)) for t, p in zip(_TIMES, _SHARES, strict=True)
        )
        return (BLURRING * w + TRAPPING * 4 * coupling / w) * onset

    @cached_property
    def width(self) -> float:
        """The range of δ over which the loss is spread. A grid can resolve it, and it is small beside F's features."""
        return 0.4 * self.medium.df.feature

    def resonance_factor(self, gap: Reals, delta: Reals) -> Reals:
        """Return the factor on a resonance whose velocities differ by δ. It is positive, so entropy still grows."""
        lost = gap / self.width * np.exp(-math.pi / 4 * (delta / self.width) ** 2)
        return (1 - 1 / self.particles) * (1 - 2 / self.particles) * (1 - lost / (1 + lost**8) ** (1 / 8))

    @property
    def refusal(self) -> str | None:
        """Why this is outside the range that has been tested, if it is."""
        medium = self.medium
        t_b = blurring_time(self.particles, self.medium.q)
        if medium.potential != HMF:
            return "The finite-N theory is only for the HMF model."
        fewest = max(FEWEST, math.ceil(SHORTEST_BLURRING**3 / medium.q**2))
        if self.particles < fewest:
            limits = f"N ≥ {FEWEST} and t_b = (NQ²)^⅓ ≥ {SHORTEST_BLURRING}"
            return f"The finite-N theory needs {limits}: use {fewest} particles or more at Q = {medium.q:g}."
        if self.particles < FEWEST_FOR_DRIFT and self.lag > LONGEST_LAG * t_b:
            return f"Over more than {LONGEST_LAG} t_b, as in a drift, the finite-N theory needs N ≥ {FEWEST_FOR_DRIFT}."
        u = linear_response.real_axis(medium.df, 8, depth=5)
        chi = linear_response.susceptibility_spline(medium.df)(u)
        if (least := abs(1 - chi / medium.q).min()) < LEAST_DIELECTRIC:
            return (
                f"The finite-N theory needs |ε| ≥ {LEAST_DIELECTRIC}, and here it falls to {least:.2f}: use a larger Q."
            )
        if (gap := self.gap(medium.df.density(u), chi).max()) > WIDEST_GAP * self.width:
            return (
                f"The finite-N theory needs features of F over twice as wide as the blurring, {gap:.2g}; the narrowest "
                f"is {medium.df.feature:.2g}. Use a larger N or Q."
            )
        return None
