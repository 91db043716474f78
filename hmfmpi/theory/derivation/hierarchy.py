"""The BBGKY hierarchy, its cluster expansion and its truncation: appendices A to C of Fouvry, Bar-Or & Chavanis (2019).

Particles have the mass μ and the pair potential U. An equation is the list of terms whose sum is a time derivative.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from typing import NamedTuple

from sympy.utilities.iterables import multiset_partitions

from hmfmpi.errors import InputError

Clusters = tuple[tuple[int, ...], ...]
#: The label of the particle that is integrated over.
OTHER = 0
#: The paper's truncations, besides that at order 1/N²: the kind of term that each leaves out, and why.
TRUNCATIONS = {
    "mean field": "a homogeneous state has none",
    "collective": "in a hot system, a correlation hardly screens itself",
    "landau": "the first-order G₂ moves no particles",
    "scattering": "two particles that are already correlated add nothing by meeting",
    "products": "G₂ × G₂ is smaller than the other sources of G₃, by 1/Q",
}


class Term(NamedTuple):
    """`coefficient` times an operator, which acts on a product of one function for each of `clusters`.

    With i = `particle` and j = `partner`, the operator is v_i ∂/∂θ_i if there is no j, μ U'(θ_i − θ_j) ∂/∂v_i if there
    is, and ∫dθ_j dv_j U'(θ_i − θ_j) ∂/∂v_i if j is `OTHER`.
    """

    clusters: Clusters
    particle: int
    partner: int | None
    coefficient: int

    @property
    def order(self) -> int:
        """In 1/N: μ counts one, and G_n counts n − 1."""
        return bool(self.partner) + sum(len(cluster) - 1 for cluster in self.clusters)

    @property
    def kind(self) -> str:
        if self.partner is None:
            return "streaming"
        own, theirs = (next(c for c in self.clusters if label in c) for label in (self.particle, self.partner))
        if self.partner != OTHER:
            return "scattering" if own == theirs else "encounter"
        if own == theirs:
            return "coupling"
        return "mean field" if len(theirs) == 1 else "collective" if len(own) == 1 else "products"


Equation = tuple[Term, ...]


class Equations(NamedTuple):
    """The truncated hierarchy: F at orders 1/N and 1/N², and the three correlations in the order of their solution."""

    landau: Equation
    flux: Equation
    pair: Equation
    triple: Equation
    second_pair: Equation


def clusters(labels: Collection[int]) -> list[Clusters]:
    """The cluster expansion: F_n is the sum, over the partitions of its particles, of products of F and G₂, G₃, …"""
    return [tuple(map(tuple, partition)) for partition in multiset_partitions(sorted(labels))]


def bbgky(labels: Collection[int]) -> Iterator[Term]:
    """∂F_n/∂t, in terms of F_n and F_(n+1): each particle streams, and is pushed by the others, named or not."""
    for i in labels:
        yield Term((tuple(labels),), i, None, -1)
        yield from (Term((tuple(labels),), i, j, 1) for j in labels if j != i)
        yield Term(((OTHER, *labels),), i, OTHER, 1)


@cache
def correlation(labels: tuple[int, ...]) -> Equation:
    """∂G_n/∂t, where G₁ is F: that of F_n, less that of each product of smaller clusters."""
    total: Counter[tuple[Clusters, int, int | None]] = Counter()
    for term in bbgky(labels):
        for partition in clusters(term.clusters[0]):
            total[tuple(sorted(partition)), term.particle, term.partner] += term.coefficient
    for partition in (partition for partition in clusters(labels) if len(partition) > 1):
        for varied in partition:
            rest = [cluster for cluster in partition if cluster != varied]
            for term in correlation(varied):
                total[tuple(sorted([*term.clusters, *rest])), term.particle, term.partner] -= term.coefficient
    return tuple(Term(*key, coefficient) for key, coefficient in total.items() if coefficient)


def truncate(keep: Collection[str] = ()) -> Equations:
    """Up to order 1/N², with each of `TRUNCATIONS` but those named in `keep`."""
    if unknown := sorted(set(keep) - set(TRUNCATIONS)):
        raise InputError(f"There is no truncation called {unknown[0]!r}. Choose from {', '.join(TRUNCATIONS)}.")

    def at_order(size: int, order: int) -> Equation:
        """A term that is linear in the unknown acts on each order of it."""
        kept = (
            term for term in correlation(tuple(range(1, size + 1))) if term.kind in keep or term.kind not in TRUNCATIONS
        )
        return tuple(t for t in kept if t.order == order or t.kind in ("streaming", "mean field", "collective"))

    flux = tuple(term for term in correlation((1,)) if term.kind == "coupling")
    return Equations(flux if "landau" in keep else (), flux, at_order(2, 1), at_order(3, 2), at_order(2, 2))
