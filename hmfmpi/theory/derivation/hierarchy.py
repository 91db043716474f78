"""The BBGKY hierarchy, its cluster expansion and its truncation: appendices A to C of Fouvry, Bar-Or & Chavanis (2019).

Particles have the mass μ and the pair potential U. An equation is the list of terms whose sum is a time derivative.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from typing import NamedTuple

from sympy.utilities.iterables import multiset_partitions

from hmfmpi.errors import InputError

#: Particles' labels, divided into groups. Each group stands for one factor: F, G₂, G₃, …
Partition = tuple[tuple[int, ...], ...]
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
    """One term: `coefficient` times an operator, which acts on a product of one function for each of `groups`.

    With i = `particle` and j = `partner`, the operator is v_i ∂/∂θ_i if there is no j, μ U'(θ_i − θ_j) ∂/∂v_i if there
    is, and ∫dθ_j dv_j U'(θ_i − θ_j) ∂/∂v_i if j is `OTHER`.
    """

    groups: Partition
    particle: int
    partner: int | None
    coefficient: int

    @property
    def order(self) -> int:
        """The term's order in 1/N: μ counts one, and G_n counts n − 1."""
        return bool(self.partner) + sum(len(group) - 1 for group in self.groups)

    @property
    def kind(self) -> str:
        """The name of the physical effect that the term stands for."""
        if self.partner is None:
            return "streaming"
        own, theirs = (next(c for c in self.groups if label in c) for label in (self.particle, self.partner))
        if self.partner != OTHER:
            return "scattering" if own == theirs else "encounter"
        if own == theirs:
            return "coupling"
        if len(theirs) == 1:
            return "mean field"
        return "collective" if len(own) == 1 else "products"


Equation = tuple[Term, ...]


class Equations(NamedTuple):
    """The truncated hierarchy: F at orders 1/N and 1/N², and the three correlations in the order of their solution."""

    landau: Equation
    flux: Equation
    pair: Equation
    triple: Equation
    second_pair: Equation


def partitions(labels: Collection[int]) -> list[Partition]:
    """Return every partition of these particles into groups.

    This is the cluster expansion: F_n is the sum, over those partitions, of products of F, G₂, G₃, …
    """
    return [tuple(map(tuple, partition)) for partition in multiset_partitions(sorted(labels))]


def bbgky(labels: Collection[int]) -> Iterator[Term]:
    """Yield the terms of ∂F_n/∂t, in F_n and F_(n+1): each particle streams, and is pushed by all the others."""
    for i in labels:
        yield Term((tuple(labels),), i, None, -1)
        yield from (Term((tuple(labels),), i, j, 1) for j in labels if j != i)
        yield Term(((OTHER, *labels),), i, OTHER, 1)


@cache
def correlation(labels: tuple[int, ...]) -> Equation:
    """Return the terms of ∂G_n/∂t, where G₁ is F: those of F_n, less those of each product of smaller groups."""
    total: Counter[tuple[Partition, int, int | None]] = Counter()
    for term in bbgky(labels):
        for partition in partitions(term.groups[0]):
            total[tuple(sorted(partition)), term.particle, term.partner] += term.coefficient
    for partition in partitions(labels):
        if len(partition) == 1:
            continue
        for varied in partition:
            rest = [group for group in partition if group != varied]
            for term in correlation(varied):
                total[tuple(sorted([*term.groups, *rest])), term.particle, term.partner] -= term.coefficient
    return tuple(Term(*key, coefficient) for key, coefficient in total.items() if coefficient)


def truncate(keep: Collection[str] = ()) -> Equations:
    """Return the hierarchy up to order 1/N², with each of `TRUNCATIONS` but those named in `keep`."""
    if unknown := sorted(set(keep) - set(TRUNCATIONS)):
        raise InputError(f"There is no truncation called {unknown[0]!r}. Choose from {', '.join(TRUNCATIONS)}.")

    def at_order(size: int, order: int) -> Equation:
        """Return the terms of this order in ∂G_size/∂t. A term that is linear in the unknown acts at every order."""
        terms = correlation(tuple(range(1, size + 1)))
        kept = (term for term in terms if term.kind in keep or term.kind not in TRUNCATIONS)
        linear = "streaming", "mean field", "collective"
        return tuple(term for term in kept if term.order == order or term.kind in linear)

    flux = tuple(term for term in correlation((1,)) if term.kind == "coupling")
    landau = flux if "landau" in keep else ()
    return Equations(landau, flux, at_order(2, 1), at_order(3, 2), at_order(2, 2))
