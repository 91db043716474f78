"""From the correlations to the rate of change of ∫φF dθ dv, for any φ, any potential, and with or without screening.

The second-order G₂ is not needed. The test function is carried back through its equation instead, which leaves a weight
on G₃. In the modes, G₃ is its source over s + ik·v. The source and the weight are both odd in k, so as s → 0⁺ only
π δ(k·v) remains. No step is an expansion in the coupling.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement, permutations

import sympy as sp
from sympy import Expr, I

from hmfmpi.theory.derivation.calculus import F, Hilbert, Phi, U, V, factorise, simplify
from hmfmpi.theory.derivation.correlations import (
    K2,
    K3,
    LAMBDA,
    MU,
    VELOCITIES,
    K,
    Wavenumbers,
    frequency,
    modes,
    of_kind,
    pair,
    source,
    vertex,
)
from hmfmpi.theory.derivation.hierarchy import OTHER, Equations, Term, correlation

#: Any three wavenumbers that add up to zero.
TRIPLE = (-K2 - K3, K2, K3)
Q, N = sp.symbols("Q N")
H = sp.Function("h")


@cache
def _pair_test(equations: Equations) -> Expr:
    """Solve for the T of `pair_test`, at the wavenumbers (K, −K)."""
    adjoint = modes(equations.second_pair, K, adjoint=True)
    w = VELOCITIES[1]
    in_mode = modes(equations.second_pair, -K, adjoint=True, particle=2).amplitude
    first, second = (sum(vertex(term, k) for term in equations.flux) for k in (-K, K))
    weight = -sp.pi * (first * Phi(1, V) * in_mode(sp.S.One, w) + second * in_mode(Phi(1, V), w))
    rate = I * frequency(equations.second_pair, (K, 0)).diff(VELOCITIES[0])
    return adjoint.solve(simplify(weight / rate), w)


def pair_test(equations: Equations, k: Expr, w: Expr = VELOCITIES[1]) -> Expr:
    """Return the T for which d/dt ∫φF = Σ_k ∫dv₁ dv₂ T × the source of G₂. Its arguments are those of `pair`."""
    return _pair_test(equations).xreplace({K: k, VELOCITIES[1]: w})


def triple_test(equations: Equations, k: Wavenumbers) -> Expr:
    """Return the symmetric W for which d/dt ∫φF = Σ_k ∫d³v W G₃, in the modes."""
    total = []
    for term in of_kind(equations.second_pair, "coupling"):
        for *two, other in permutations(range(3)):
            pushed, bystander = two if term.particle == 1 else two[::-1]
            by_parts = -pair_test(equations, k[bystander], VELOCITIES[bystander]).diff(V)
            ends = ((pushed, by_parts), (other, sp.S.One))
            parts = (modes(equations.triple, k[a], True, a + 1).amplitude(f, VELOCITIES[a]) for a, f in ends)
            total.append(sp.Mul(vertex(term, k[other]), *parts) / 6)
    return sp.Add(*total)


def resonance(equations: Equations, k: Wavenumbers) -> tuple[dict[Expr, Expr], Expr]:
    """Return the velocities on which G₃ resonates, as v₁ and λ vary; and ∫d³v δ(frequency) over ∫dv₁ dλ."""
    v1, v2, v3 = VELOCITIES
    omega = frequency(equations.triple, k)
    (places,) = sp.solve([omega, v1 - v2 - LAMBDA * k[2]], [v2, v3], dict=True)
    return places, sp.Abs(sp.cancel(places[v2].diff(LAMBDA) / omega.diff(v3)))


@cache
def rate(equations: Equations, k: tuple[Expr, ...] = TRIPLE) -> Expr:
    """Return the R for which d/dt ∫φF dθ dv = Σ_k ∫dv₁ dλ R/(n₁n₂n₃), over all non-zero k. The n are the `norms`."""
    places, jacobian = resonance(equations, k)
    ends = triple_test(equations, k), source(equations, equations.triple, k)
    return sp.Mul(sp.pi, jacobian, *(simplify(end, places) for end in ends))


def in_slow_time(equations: Equations, k: Wavenumbers = TRIPLE) -> Expr:
    """Return `rate` in the code's units: a mass of 1, ∫F dv = 1, U(k) = −h(k)/Q, and per unit of τ = 2πt/(Q⁴N²)."""
    found = rate(equations).xreplace({K2: k[1], K3: k[2], MU: 1 / N})
    return factorise(in_units(found) * Q**4 * N**2 / (2 * sp.pi))


def in_units(expression: Expr) -> Expr:
    """Return the expression with ∫F dv = 1, and U(k) = −h(k)/Q."""
    units = {u: -H(u.args[0]) / Q for u in expression.atoms(U)}
    return expression.xreplace(units | {f: f / (2 * sp.pi) for f in expression.atoms(F, Hilbert)})


def weights(equations: Equations, harmonics: Sequence[float]) -> dict[tuple[int, int, int], Expr]:
    """Return, for each k = (a, −a − b, b) that acts, the factor on −F₁F₂F₃ (Σ k φ')(Σ k F'/F)/λ⁴, in slow time.

    It is read off the term in φ'(v₁) F'(v₁), and holds the other orders and signs of k, which are the same integral.
    """
    v1, v2, v3 = VELOCITIES
    whole = in_slow_time(equations)
    chosen = (Phi(1, v1), F(1, v1), F(0, v2), F(0, v3))
    found = {}
    term = factorise(-whole.xreplace({f: int(f in chosen) for f in whole.atoms(F, Phi)}) * LAMBDA**4 / TRIPLE[0] ** 2)
    values = dict(enumerate(map(sp.Rational, harmonics), 1))
    for a, b in combinations_with_replacement(values, 2):
        k = (a, -a - b, b)
        alike = {tuple(sign * k_a for k_a in order) for order in permutations(k) for sign in (1, -1)}
        one = term.xreplace({K2: sp.Integer(k[1]), K3: sp.Integer(b)}).replace(H, lambda n: sp.S(values.get(abs(n), 0)))
        found[k] = len(alike) * one
    return {k: weight for k, weight in found.items() if weight != 0}


def norms(equations: Equations, k: Wavenumbers = TRIPLE) -> list[Expr]:
    """Return the norm, |ε|², of the mode of each particle of G₃."""
    return [modes(equations.triple, k[a], particle=a + 1).norm(VELOCITIES[a]) for a in range(3)]


def screened_rate(equations: Equations) -> Expr:
    """Return the whole integrand, R/(n₁n₂n₃): a sum over a complete set of modes divides by the norm of each."""
    return rate(equations) / sp.Mul(*norms(equations))


def are_orthogonal(equations: Equations) -> bool:
    """Return whether two modes of different phase velocities have no overlap, for each particle of G₃."""
    each = (modes(equations.triple, K, particle=a).overlap(*VELOCITIES[:2])[1] for a in (1, 2, 3))
    return all(simplify(overlap) == 0 for overlap in each)


def leaves_delta(equations: Equations) -> bool:
    """Return whether G₃'s source, its weight and its frequency ω are each odd in k, off the resonance too.

    Then k and −k add up to source × weight × 2s/(s² + ω²), which tends to 2π δ(ω), with no principal value.
    """
    odd = (
        source(equations, equations.triple, TRIPLE),
        triple_test(equations, TRIPLE),
        frequency(equations.triple, TRIPLE),
    )
    return all(sp.expand(part + part.xreplace({K2: -K2, K3: -K3})) == 0 for part in odd)


def _mean_field(term: Term) -> Expr:
    """Return a mean-field term's vertex. Its partner is alone in a group, so has the wavenumber zero."""
    (partner,) = (group for group in term.groups if OTHER in group)
    return vertex(term, sp.S.Zero if len(partner) == 1 else K)


def _scattering(equations: Equations, term: Term) -> Expr:
    """Return the sum of a scattering term's harmonics (k, q) and (−k, −q), with its own particle first."""
    q = sp.Symbol("q")
    one = pair_test(equations, K) * vertex(term, q) * pair(equations, K - q).diff(V)
    return simplify(one + one.xreplace({K: -K, q: -q}))


def unaccounted(equations: Equations) -> list[Term]:
    """Return the terms that are neither used by a step here, nor among those that `vanishing` works out."""
    linear = "streaming", "collective", "mean field"
    known = {
        "landau": ("coupling",),
        "flux": ("coupling",),
        "pair": (*linear, "encounter"),
        "triple": (*linear, "encounter", "products"),
        "second_pair": (*linear, "coupling", "scattering"),
    }
    return [term for name, equation in equations._asdict().items() for term in equation if term.kind not in known[name]]


def vanishing(equations: Equations) -> dict[str, Expr]:
    """Return, by name, whatever else could move F. Each of these must come out as zero.

    The 1/N term, and a triple with one wavenumber zero, resonate on two equal velocities: here is the source there.
    """
    v1, v2, v3 = VELOCITIES
    to_f = sum(vertex(term, -K) for term in equations.landau)
    mean_fields = [term for equation in (correlation((1,)), *equations) for term in of_kind(equation, "mean field")]
    return {
        "the 1/N term": simplify(to_f * source(equations, equations.pair, (K, -K)).subs(v2, v1)),
        "triples with a zero wavenumber": simplify(source(equations, equations.triple, (0 * K, K, -K)).subs(v3, v2)),
        "the scattering term": sum(
            abs(_scattering(equations, t)) for t in of_kind(equations.second_pair, "scattering")
        ),
        "the mean field": sum(abs(_mean_field(term)) for term in mean_fields),
    }
