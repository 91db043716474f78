"""The kinetic equation on a uniform grid of velocities, from the weak form that `resonance` gives.

F lives on the nodes, and the middle velocity of a resonance on the midpoints between them. λ takes the odd multiples
of a step: the midpoint rule. The step is the spacing for the HMF model, and a fraction of it for higher harmonics,
whose outer velocities then fall on a finer set of *places*. Values and derivatives there are of order 16. Since
c φ'₂ − a φ'₁ − b φ'₃ vanishes on the grid for φ = 1, u and u², mass, momentum and energy are conserved to rounding.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.theory import resonance
from hmfmpi.theory.finite_n import FiniteN
from hmfmpi.theory.potential import HMF, Potential

ORDER = 16


@cache
def _stencils(offset: Fraction) -> tuple[list[float], list[float]]:
    """Return Lagrange's weights for the value and the slope at `offset`, from nodes at ±1/2, ±3/2, …"""
    nodes = [Fraction(2 * i + 1 - ORDER, 2) - offset for i in range(ORDER)]

    def weight(node: Fraction, *left_out: Fraction) -> Fraction:
        return Fraction(math.prod(other / (other - node) for other in nodes if other not in (node, *left_out)))

    slopes = [sum(weight(node, other) / (node - other) for other in nodes if other != node) for node in nodes]
    return [float(weight(node)) for node in nodes], list(map(float, slopes))


def hilbert_weights(distance: Reals) -> Reals:
    """Return (1 − cos πx)/x, the weight in Re χ of the value of F' at a distance of x spacings."""
    return math.pi * np.sin(math.pi / 2 * distance) * np.sinc(distance / 2)


def _fineness(a: int, b: int) -> int:
    """Return the steps of λ in one spacing: a power of two, such that c steps make two spacings or less."""
    return 2 ** (a + b - 1).bit_length() // 2


class _Triples(NamedTuple):
    """One resonance's triples of places."""

    a: int
    b: int
    places: NDArray[np.intp]
    weights: Reals

    @property
    def signs(self) -> tuple[int, int, int]:
        """The factors −a, c and −b on the three particles' terms."""
        return -self.a, self.a + self.b, -self.b


def count_triples(nodes: float, potential: Potential) -> float:
    """Return roughly how many triples a grid of so many nodes has."""
    return sum(nodes**2 * _fineness(a, b) / (a + b) / (4 if a == b else 2) for a, b, _ in potential.resonances)


class Grid:
    """A grid from u = `low` to `high`, and the kinetic equation on it.

    The equation is the bare one; or with `q`, the dressed one; or with `finite`, that of N particles.
    If `is_even`, F must be even. With one harmonic, each triple then stands for its mirror image too.
    """

    #: Each node's weight in an integral, over the spacing of the nodes.
    shares: Reals | float = 1.0
    #: The distribution's `coupling_weight` on the places, if it has one.
    coupling_weight: Reals | None = None

    def __init__(
        self,
        low: float,
        high: float,
        spacing: float,
        q: float | None,
        potential: Potential = HMF,
        finite: FiniteN | None = None,
        is_even: bool = False,
    ) -> None:
        self.finest = finest = max(_fineness(a, b) for a, b, _ in potential.resonances)
        is_even = is_even and finest == 1  # a place on a node has a lopsided stencil, unlike its mirror image's
        if is_even:
            low, high = min(low, -high), max(high, -low)
        self.spacing = spacing
        self.q = finite.q if finite else q
        self.potential = potential
        self.finite = finite
        self.u: Reals = spacing * np.arange(
            math.floor(low / spacing) - ORDER // 2, math.ceil(high / spacing) + ORDER // 2 + 1.0
        )
        self.midpoints = count = self.u.size - ORDER + 1
        stencils = [_stencils(Fraction(part - finest // 2, finest)) for part in range(finest)]
        order = np.arange(count * finest).reshape(finest, count).T.ravel()

        def matrix_of(weights: Sequence[list[float]]) -> sparse.csr_array:
            """Return the matrix that takes F on the nodes to the places, from the stencil for each offset."""
            bands = [sparse.diags_array(one, offsets=range(ORDER), shape=(count, self.u.size)) for one in weights]
            return sparse.vstack(bands).tocsr()[order]

        self.value = matrix_of([of_value for of_value, _ in stencils])
        self.slope = matrix_of([of_slope for _, of_slope in stencils])
        self.slope /= spacing
        self.divergence = -self.slope.T.tocsr()  # it takes a flux on the places to the nodes

        # Resonances fade out smoothly at the grid's ends, where F is negligible, so that nothing rings there.
        along = (np.arange(count * finest) - finest // 2) / finest
        from_end = np.minimum(along, count - 1 - along) * spacing
        fade = np.array([math.erfc(5 - 10 * x) / 2 for x in from_end / max(0.5, 30 * spacing)])
        self._connect(fade, is_even)

    def _connect(self, fade: Reals, is_even: bool) -> None:
        """Find the triples, each with the factor `fade` at its outer places; and fold the grid, if F `is_even`."""
        #: The nodes whose values fix F, and for each node, which of those it repeats.
        self.free = slice(self.u.size // 2 if is_even else 0, None)
        self.repeats = abs(np.arange(self.u.size) - self.free.start)
        self.first_middle = self.midpoints // 2 if is_even else self.finest // 2
        if is_even:
            self.divergence += self.divergence[::-1]
        self.triples = [self._triples(*found, fade) for found in self.potential.resonances]
        column = hilbert_weights(np.arange(float(self.midpoints)))
        self.hilbert = linalg.toeplitz(column, -column)

    def equilibrium(self) -> Reals:
        """Return the F to which the state relaxes, on the nodes."""
        return np.exp(-(self.u**2) / 2) / math.sqrt(math.tau)

    def weighted_slope(self, density: Reals) -> Reals:
        """Return F' on the places, times any weight, from F on the nodes."""
        slope = self.slope @ density
        return slope if self.coupling_weight is None else self.coupling_weight * slope

    def _triples(self, a: int, b: int, weight: float, fade: Reals) -> _Triples:
        """Return all the triples of one resonance that fit on the grid, with their weights in the sum."""
        step = self.finest // _fineness(a, b)
        gaps = np.arange(step, fade.size // (a + b) + 1, 2 * step, dtype=np.int32)
        if a == b:  # then ±λ are the same triple
            weight = 2 * weight
        else:
            gaps = np.concatenate([gaps, -gaps])
        middle, gap = np.meshgrid(np.arange(self.first_middle, fade.size, self.finest, dtype=np.int32), gaps)
        places = np.array([middle + b * gap, middle, middle - a * gap])
        inside = ((places >= 0) & (places < fade.size)).all(axis=0)
        places = np.ascontiguousarray(places[:, inside], np.intp)  # or each look-up would convert them
        unit = self.spacing / self.finest
        weights = weight * 2 * step * unit / (gap[inside] * unit) ** 4 * fade[places[0]] * fade[places[2]]
        if self.coupling_weight is not None:
            weights *= resonance.triple_weight(self.coupling_weight[places])
        return _Triples(a, b, places, weights)

    def susceptibility(self, density: Reals) -> Complexes:
        """Return χ on the places, from F on the nodes."""
        slope = self.weighted_slope(density)
        return (self.hilbert @ slope.reshape(self.midpoints, self.finest)).ravel() - 1j * math.pi * slope

    def _terms(self, density: Reals) -> Iterator[tuple[_Triples, Reals, list[Reals], list[Reals]]]:
        """Yield each resonance's triples, their screened weights, and F and F' on their three places."""
        value = self.value @ density
        slope = self.slope @ density
        screened = {}
        if self.q is not None:
            susceptibility = self.susceptibility(density)
            screened = {k: resonance.screening(susceptibility, h / self.q) for k, h in self.potential.modes.items()}
        for triples in self.triples:
            weights = triples.weights
            if self.finite:
                gap = self.finite.gap(value, susceptibility)
                outer, middle, _ = triples.places
                weights = weights * self.finite.resonance_factor(gap[middle], (outer - middle) * self.spacing)
            for k, places in zip(map(abs, triples.signs), triples.places, strict=True):
                if k in screened:
                    weights = weights * screened[k][places]
            yield triples, weights, list(value.take(triples.places)), list(slope.take(triples.places))

    def rate(self, density: Reals) -> Reals:
        """Return ∂F/∂τ on the nodes."""
        flux = np.zeros(self.value.shape[0])
        for triples, weights, values, slopes in self._terms(density):
            terms = weights * resonance.imbalance(triples.a, triples.b, values, slopes)
            for sign, places in zip(triples.signs, triples.places, strict=True):
                flux += sign * np.bincount(places, terms, flux.size)
        return self.divergence @ flux

    def jacobian(self, density: Reals) -> Reals:
        """Return the derivative of `rate` by F. The screening is held fixed, since it is not what makes it stiff."""
        count = self.value.shape[0]
        by_value = np.zeros(count * count)
        by_slope = np.zeros(count * count)
        for triples, weights, values, slopes in self._terms(density):
            signs = triples.signs
            for varied, (i, j) in enumerate(((1, 2), (0, 2), (0, 1))):
                through_slope = weights * signs[varied] * values[i] * values[j]
                through_value = weights * (signs[i] * slopes[i] * values[j] + signs[j] * slopes[j] * values[i])
                for sign, places in zip(signs, triples.places, strict=True):
                    cells = triples.places[varied] * count + places
                    np.add.at(by_value, cells, sign * through_value)
                    np.add.at(by_slope, cells, sign * through_slope)
        # A sparse matrix multiplies fastest from the left, so the tables have a row for each place that is varied.
        by_node = self.value.T @ by_value.reshape(count, count) + self.slope.T @ by_slope.reshape(count, count)
        return self.divergence @ by_node.T
