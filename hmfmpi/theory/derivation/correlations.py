"""Solves the truncated hierarchy, in Fourier space and for long times: the paper's appendix D.

Particle a has the wavenumber k_a, and is in the mode of phase velocity v_a. Without collective effects that is its
velocity. F is held fixed, and the correlations start from nothing.
"""

from collections.abc import Sequence
from functools import cache

import sympy as sp
from sympy import Expr, I

from hmfmpi.theory.derivation.calculus import F, U, V, integral, simplify
from hmfmpi.theory.derivation.hierarchy import OTHER, Equation, Equations, Term
from hmfmpi.theory.derivation.modes import Modes

MU, K, K2, K3, LAMBDA, DAMPING = sp.symbols("mu k k_2 k_3 lambda s")
VELOCITIES = sp.symbols("v_1:4")
Wavenumbers = Sequence[Expr]


def vertex(term: Term, q: Expr) -> Expr:
    """Return the factor that harmonic q of U' gives a term. The particle's group loses q, the partner's gains it."""
    weight = 2 * sp.pi if term.partner == OTHER else MU
    return term.coefficient * I * q * U(q) * weight


def of_kind(equation: Equation, *kinds: str) -> list[Term]:
    """Return the equation's terms of these kinds."""
    return [term for term in equation if term.kind in kinds]


def modes(equation: Equation, k: Expr, adjoint: bool = False, particle: int = 1) -> Modes:
    """Return one particle's van Kampen modes, from the terms that are linear in the correlation and act on it."""
    (streaming,) = (term.coefficient * I for term in of_kind(equation, "streaming") if term.particle == particle)
    screening = sum(vertex(term, k) for term in of_kind(equation, "collective") if term.particle == particle)
    return Modes(sp.cancel(-screening / (streaming * k)) if k != 0 else sp.S.Zero, adjoint)


def frequency(equation: Equation, k: Wavenumbers) -> Expr:
    """Return the ω for which a correlation G obeys ∂G/∂t = source − iωG."""
    terms = of_kind(equation, "streaming")
    return -sum(term.coefficient * k[term.particle - 1] * VELOCITIES[term.particle - 1] for term in terms)


def source(equations: Equations, equation: Equation, k: Wavenumbers, free: bool = False) -> Expr:
    """Return what drives this equation's correlation. If `free`, particle 1 is at the velocity V, not in a mode."""
    wavenumber = dict(enumerate([sp.S.Zero, *k]))
    total = []
    for term in of_kind(equation, "encounter", "products"):
        # Each group is homogeneous, so its wavenumbers add up to zero. That fixes q.
        q = sum(wavenumber[a] for group in term.groups if term.particle in group for a in group)
        factors = [vertex(term, q)]
        for group in term.groups:
            (met,) = {term.particle, term.partner} & set(group)
            bystanders = [a for a in group if a != met]
            f = pair(equations, -wavenumber[bystanders[0]], VELOCITIES[bystanders[0] - 1]) if bystanders else F(0, V)
            if met == term.particle:
                f = f.diff(V)
            if met == OTHER:
                factors.append(integral(f))
            elif met:
                in_mode = modes(equation, wavenumber[met], particle=met).amplitude
                factors.append(f if free and met == 1 else in_mode(f, VELOCITIES[met - 1]))
        total.append(sp.Mul(*factors))
    return sp.Add(*total)


@cache
def _pair(equations: Equations) -> Expr:
    """Solve for the steady first-order G₂, at the wavenumbers (K, −K)."""
    driving = source(equations, equations.pair, (K, -K), free=True)
    rate = I * frequency(equations.pair, (K, 0)).diff(VELOCITIES[0])
    return modes(equations.pair, K).solve(simplify(driving / rate), VELOCITIES[1])


def pair(equations: Equations, k: Expr, w: Expr = VELOCITIES[1]) -> Expr:
    """Return the steady first-order G₂(k, −k), with one particle at the velocity V, and the other in the mode w."""
    return _pair(equations).xreplace({K: k, VELOCITIES[1]: w})


def triple(equations: Equations, k: Wavenumbers) -> Expr:
    """Return the steady G₃, as s → 0⁺. Then 1/(s + iω) is π δ(ω), less i times the principal value of 1/ω."""
    return source(equations, equations.triple, k) / (DAMPING + I * frequency(equations.triple, k))


def _couplings(equations: Equations, k: Wavenumbers) -> list[tuple[int, Expr, Expr]]:
    """Return how G₃(k) drives G₂, term by term.

    Each has the particle by whose velocity G₃ is differentiated, the factor, and G₂'s first wavenumber.
    """
    couplings = []
    for term in of_kind(equations.second_pair, "coupling"):
        first_wavenumber = k[0] + k[2] if term.particle == 1 else k[0]
        couplings.append((term.particle - 1, vertex(term, k[2]), first_wavenumber))
    return couplings


def second_pair(equations: Equations, k: Wavenumbers, g3: Expr) -> Expr:
    """Return the second-order G₂ that `g3`, G₃(k), drives without collective effects, as an integrand over v₃."""
    return sum(
        factor * g3.diff(VELOCITIES[a]) / (DAMPING + I * frequency(equations.second_pair, (q, -q)))
        for a, factor, q in _couplings(equations, k)
    )


def flux(equations: Equations, k: Wavenumbers) -> Expr:
    """Return the J for which ∂F/∂t = ∂/∂v₁ Σ_k ∫dv₂ dv₃ δ(k·v) J, as s → 0⁺ and without collective effects.

    G₃'s principal value is odd in k, and cancels. The derivative of its δ is moved off it by parts, in v₃.
    """
    driving = source(equations, equations.triple, k)
    total = 0
    for a, factor, q in _couplings(equations, k):
        along = driving.diff(VELOCITIES[a]) - k[a] / k[2] * driving.diff(VELOCITIES[2])
        to_f = sum(vertex(term, -q) for term in equations.flux)
        total += to_f * factor * sp.pi * along / (I * frequency(equations.second_pair, (q, -q)))
    return total
