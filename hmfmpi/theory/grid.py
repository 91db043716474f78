"""The kinetic equation on a uniform grid of velocities, from its weak form.

    d/dτ ∫φF du = −∫du ∫₀^∞ dδ T(u, δ) Δφ'(u, δ) / δ⁴,   Δf = 2f(u) − f(u+δ) − f(u−δ)

F lives on the nodes, and the three resonant velocities on the midpoints between them. Derivatives and midpoint
values are of order 16, and δ takes the odd multiples of the spacing: the midpoint rule. Since Δφ' vanishes on the
grid for φ = 1, u and u², mass, momentum and energy are conserved to rounding.
"""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from hmfmpi.theory import resonance

ORDER = 16
_SECOND_DIFFERENCE = (-1.0, 2.0, -1.0)


def _stencils() -> tuple[list[float], list[float]]:
    """Lagrange's weights for the value and the slope at 0, from nodes at ±1/2, ±3/2, …"""
    nodes = [Fraction(2 * i + 1 - ORDER, 2) for i in range(ORDER)]
    values = [math.prod(other / (other - node) for other in nodes if other != node) for node in nodes]
    return [float(value) for value in values], [float(v / node) for v, node in zip(values, nodes, strict=True)]


class Grid:
    """Covers `low` to `high`. With `q`, the equation is the dressed one (a conjecture)."""

    def __init__(self, low: float, high: float, spacing: float, q: float | None) -> None:
        self.spacing, self.q = spacing, q
        self.u = spacing * np.arange(math.floor(low / spacing) - ORDER // 2, math.ceil(high / spacing) + ORDER // 2 + 1)
        self.midpoints = count = self.u.size - ORDER + 1
        value, slope = (sparse.diags_array(s, offsets=range(ORDER), shape=(count, self.u.size)) for s in _stencils())
        self.value, self.slope = value.tocsr(), slope.tocsr() / spacing

        gaps = np.arange(1, (count + 1) // 2, 2)
        middle = np.concatenate([np.arange(gap, count - gap) for gap in gaps])
        gap = np.repeat(gaps, count - 2 * gaps)
        self.triples = np.array([middle - gap, middle, middle + gap])
        # Resonances fade out smoothly at the grid's ends, where F is negligible, so that nothing rings there.
        from_end = np.minimum(np.arange(count), np.arange(count)[::-1]) * spacing
        fade = np.array([math.erfc(5 - 10 * x) / 2 for x in from_end / max(0.5, 30 * spacing)])
        self.weights = 2 * spacing * resonance.weight(gap * spacing) * fade[middle - gap] * fade[middle + gap]
        if q is not None:
            offsets = np.arange(count)
            column = 2 * (offsets % 2) / np.maximum(offsets, 1)
            self.hilbert = linalg.toeplitz(column, -column)

    def susceptibility(self, density: NDArray) -> NDArray:
        """χ on the midpoints."""
        slope = self.slope @ density
        return self.hilbert @ slope - 1j * math.pi * slope

    def _weights(self, density: NDArray) -> NDArray:
        if self.q is None:
            return self.weights
        screened = resonance.screening(self.susceptibility(density), self.q)
        return self.weights * screened[self.triples[0]] * screened[self.triples[2]]

    def rate(self, density: NDArray) -> NDArray:
        """∂F/∂τ."""
        terms = resonance.imbalance((self.value @ density)[self.triples], (self.slope @ density)[self.triples])
        terms *= self._weights(density)
        pairs = zip(_SECOND_DIFFERENCE, self.triples, strict=True)
        return -(sum(sign * np.bincount(places, terms, self.midpoints) for sign, places in pairs) @ self.slope)

    def jacobian(self, density: NDArray) -> NDArray:
        """Of `rate`, with the screening held fixed: it is not what makes the equation stiff."""
        count, weights = self.midpoints, self._weights(density)
        values, slopes = (self.value @ density)[self.triples], (self.slope @ density)[self.triples]
        by_value, by_slope = np.zeros(count * count), np.zeros(count * count)
        for varied, (a, b) in enumerate(((1, 2), (0, 2), (0, 1))):
            signs = _SECOND_DIFFERENCE
            through_slope = weights * signs[varied] * values[a] * values[b]
            through_value = weights * (signs[a] * slopes[a] * values[b] + signs[b] * slopes[b] * values[a])
            for sign, places in zip(signs, self.triples, strict=True):
                cells = places * count + self.triples[varied]
                np.add.at(by_value, cells, sign * through_value)
                np.add.at(by_slope, cells, sign * through_slope)
        flux = by_value.reshape(count, count) @ self.value + by_slope.reshape(count, count) @ self.slope
        return -(self.slope.T @ flux)
