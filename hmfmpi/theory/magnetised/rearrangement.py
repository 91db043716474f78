"""Where a steady field leaves m, if f were only averaged over the orbits of its final well (arXiv:1402.4250):

    m = ∫f(θ, p) <cos θ>_e dθ dp,     e = p²/2 − d cos θ,     d = h₁m + h

This is an approximation: the well does not take its final depth at once. It worsens towards marginal stability.
"""

import math
from functools import cache

import numpy as np
from scipy import optimize

from hmfmpi.arrays import Reals
from hmfmpi.theory.magnetised.orbits import Orbits
from hmfmpi.theory.phase_space import PhaseDensity
from hmfmpi.theory.quadrature import gauss_rule


@cache
def _nodes() -> tuple[Reals, Reals, Reals]:
    """Return angles, momenta, and their weights times <cos θ>, over a quarter of phase space and for d = 1."""
    theta, across = (values[:, None] for values in gauss_rule(np.array([0, 0.5, 0.9, 1]) * math.pi))
    inside, inner_weights = gauss_rule(1 - np.append(4.0 ** -np.arange(5), 0))
    beyond, outer_weights = gauss_rule(np.append(0, np.geomspace(1e-3, 1e7, 34)))
    separatrix = 2 * np.cos(theta / 2)
    p = np.hstack([separatrix * inside, separatrix + beyond])
    weights = across * np.hstack([separatrix * inner_weights, np.tile(outer_weights, (theta.size, 1))])
    orbits = Orbits.at(p * p / 2 - np.cos(theta))
    return theta, p, 4 * weights * orbits.mean_cosine


def rearranged_magnetisation(start: PhaseDensity, coupling: float, field: float) -> float | None:
    """Return the final m_x, for h₁ = `coupling` and h = `field`, in standard units.

    It is None if f is not even in θ and in p. It is None too if the initial magnetisation, ripple included, opposes the
    field, because the cluster then rotates.
    """
    theta, p, weights = _nodes()
    angles = theta if field > 0 else math.pi - theta
    ring = np.linspace(-math.pi, math.pi, 256, endpoint=False)[:, None]
    momenta = np.linspace(0, start.high, 50)
    f = start.unperturbed(ring, momenta)
    if not np.allclose([start.unperturbed(ring, -momenta), start.unperturbed(-ring, momenta)], f, atol=1e-6):
        return None
    if field * (f * start.ripple(ring) * np.cos(ring)).sum() < -1e-9 * abs(field) * f.sum():
        return None
    ripple = start.ripple(angles) / np.average(start.ripple(ring[:, 0]), weights=f.sum(axis=1))
    at_rest = start.unperturbed(
        angles, np.zeros(1)
    ).mean()  # a constant f makes no m, so this only cancels the sum's error

    def m_of(depth: float) -> float:
        return math.sqrt(depth) * float(
            (weights * (start.unperturbed(angles, math.sqrt(depth) * p) * ripple - at_rest)).sum()
        )

    def excess(depth: float) -> float:
        return abs(field) + coupling * m_of(depth) - depth

    depth = abs(field)
    while excess(depth) > 0:
        depth *= 2
    while excess(depth / 2) < 0:
        depth /= 2
    return math.copysign(1, field) * m_of(optimize.brentq(excess, depth / 2, depth, rtol=1e-8))
