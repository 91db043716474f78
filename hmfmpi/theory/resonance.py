"""The three-body resonances, k₁v₁ + k₂v₂ + k₃v₃ = 0, and what each contributes.

For the wavenumbers (a, −c, b), with c = a + b, the velocities are v + bλ, v and v − aλ. With G = F'/F,

    I(v, λ) = F₁F₂F₃ (c G₂ − a G₁ − b G₃) / |ε_a(v₁) ε_c(v₂) ε_b(v₃)|²
    d/dτ ∫φF du = −Σ weight ∫dv ∫dλ I (c φ'₂ − a φ'₁ − b φ'₃) / λ⁴

The bare equation has no ε. The HMF model has one resonance, a = b = 1, of weight ½, and ε₂ = 1.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Complexes, Reals

DRESSED_CAVEAT = (
    "The dressed flux is derived from the BBGKY hierarchy at order 1/N², to all orders in 1/Q: see `hmfmpi derive`. "
    "That the hierarchy may be cut at that order is assumed, not proved."
)


def imbalance(a: ArrayLike, b: ArrayLike, density: Sequence[Reals], slope: Sequence[Reals]) -> Reals:
    """Return I, from F and F' at the three velocities, each times any screening. Nothing is divided by F."""
    first, middle, last = density
    outer = np.multiply(a, slope[0]) * last + np.multiply(b, slope[2]) * first
    return np.add(a, b) * slope[1] * first * last - middle * outer


def triple_weight(weight: Reals) -> Reals:
    """Return the factor on I, from the coupling's weight at the three velocities. Two waves meet on the middle one."""
    first, middle, last = weight
    return first * middle * middle * last


def screening(susceptibility: Complexes, coupling: ArrayLike) -> Reals:
    """Return 1/|ε|², where ε = 1 − coupling × χ, and `coupling` is h_k/Q."""
    dielectric = 1 - np.multiply(coupling, susceptibility)
    return 1 / (dielectric.real**2 + dielectric.imag**2)
