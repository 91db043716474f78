"""Holds the derived equation against those in print, and against what `theory` integrates. Nothing here feeds it.

No result can test the coefficient of a term that vanishes, so every term is also compared with the paper's appendix B.
The paper's operators and its prefactor are confirmed. Its only misprints are in its text: "1N²" for 1/N², "BBKGY", and
two references to the definition of K_II, where the kinetic equation above that is meant.
"""

import sympy as sp
from sympy import Expr

from hmfmpi.theory.derivation.calculus import INNER, F, Hilbert, Phi, Pole, U, factorise
from hmfmpi.theory.derivation.correlations import LAMBDA, MU, VELOCITIES, Wavenumbers, flux
from hmfmpi.theory.derivation.hierarchy import OTHER, Equations, Term
from hmfmpi.theory.derivation.kinetic import TRIPLE, in_slow_time, norms, rate, resonance, screened_rate
from hmfmpi.theory.resonance import imbalance

V1, V2, V3 = VELOCITIES
_CUBE = F(0, V1) * F(0, V2) * F(0, V3)
_P = 1 / (V1 - V2)
_U0 = sp.Symbol("U_0")
_FIRST, _SECOND = (2, -1, -1), (1, -2, 1)
#: Inside the paper's symmetrising brackets: each term's groups, and particle 1's partner. 0 is integrated over.
_APPENDIX_B = {
    1: ["1 -", "0|1 0", "01 0"],
    2: ["12 -", "0|12 0", "02|1 0", "1|2 2", "12 2", "012 0"],
    3: [
        "123 -", "0|123 0", "023|1 0", "1|23 2", "1|23 3", "12|3 3", "13|2 2",
        "03|12 0", "02|13 0", "123 2", "123 3", "0123 0",
    ],
}  # fmt: skip


def _along(k: Wavenumbers, f: Expr) -> Expr:
    """Return Σ_a k_a ∂f/∂v_a."""
    return sum(k_a * f.diff(v) for k_a, v in zip(k, VELOCITIES, strict=True))


def _second_order(*coefficients: tuple[int, Expr, Expr]) -> Expr:
    """Return Σ factor × ∂²(F₁F₂F₃)/∂a∂b, over the triples (factor, a, b)."""
    return sum(factor * _CUBE.diff(a, b) for factor, a, b in coefficients)


def _vanishes(expression: Expr, k: tuple[int, int, int]) -> bool:
    """Return whether the expression is zero wherever k·v = 0."""
    expression = expression.xreplace({f: sp.Dummy() for f in expression.atoms(F)})
    expression = expression.replace(Pole, lambda a, b: 1 / (a - b))
    return bool(expression.xreplace({V2: V1 - LAMBDA * k[2], V3: V1 + LAMBDA * k[1]}).expand() == 0)


def against_paper(equations: Equations) -> dict[str, bool]:
    """Return, by name, whether each step of the paper's appendix D holds as printed.

    Its P' and P'' are the derivatives of 1/(v₁ − v₂).
    """
    k_i = _second_order((2, V2, V3), (-3, V1, V3), (2, V3, V3), (1, V1, V2), (-2, V1, V1))
    m_i = _second_order((-2, V1, V1), (1, V2, V2), (1, V3, V3), (2, V2, V3), (-1, V1, V2), (-1, V1, V3))
    k_ii = _along((-2, 1, 1), _CUBE)
    p1 = _P.diff(V1)
    p2 = _P.diff(V1, 2)
    exchange = {V1: V2, V2: V1}
    prefactor = sp.pi**3 / 2 * _U0**4 * MU**2
    first = _P * p1 * k_i + _P * p2 * k_ii
    second = -first.xreplace(exchange)

    def derived_flux(k: tuple[int, int, int]) -> Expr:
        both = sp.Add(*(flux(equations, [sp.Integer(sign * k_a) for k_a in k]) for sign in (1, -1)))
        return both.subs({U(1): -_U0 / 2, U(2): 0}) / prefactor

    def by_parts(k: tuple[int, int, int], f: Expr) -> Expr:
        """Return a derivative along the resonance, at fixed v₁, whose integral is zero."""
        return _along((0, 1, -k[1] // k[2]), _P * p1 * f)

    final = [_along(k, _CUBE) * _P**4 for k in (_FIRST, _SECOND)]
    return {
        "the paper's K_I and K_II, with the prefactor": (
            _vanishes(derived_flux(_FIRST) - first, _FIRST) and _vanishes(derived_flux(_SECOND) - second, _SECOND)
        ),
        "the paper's M_I and M_II": _vanishes(first + by_parts(_FIRST, k_ii) - _P * p1 * m_i - final[0], _FIRST),
        "its term in M_I is odd in v₂ ↔ v₃": _vanishes(
            _P * p1 * m_i + (_P * p1 * m_i).xreplace({V2: V3, V3: V2}), _FIRST
        ),
        "the paper's final equation": (
            _vanishes(derived_flux(_FIRST) + by_parts(_FIRST, k_ii) - _P * p1 * m_i - final[0], _FIRST)
            and _vanishes(derived_flux(_SECOND) - by_parts(_SECOND, k_ii.xreplace(exchange)) - final[1], _SECOND)
        ),
    }


def equals_theory(equations: Equations) -> bool:
    """Return whether, for any wavenumbers, the rate is the weak form of `theory.resonance`, times a constant."""
    a, b = sp.symbols("a b", positive=True)
    drive = imbalance(a, b, [F(0, v) for v in VELOCITIES], [F(1, v) for v in VELOCITIES])
    test = _along((-a, a + b, -b), sum(Phi(0, v) for v in VELOCITIES))
    places = resonance(equations, (a, -a - b, b))[0]
    spaced = [sp.expand(v - places[V2]) for v in (V1, places[V3])] == [b * LAMBDA, -a * LAMBDA]
    ratio = factorise(in_slow_time(equations, (a, -a - b, b)) * LAMBDA**4 / (drive * test))
    return spaced and not ratio.has(LAMBDA, *VELOCITIES)


def equals_dressed(whole: Equations, bare: Equations) -> bool:
    """Return whether the rate is the bare one over |ε₁ε₂ε₃|².

    Here ε = 1 − hχ/Q, which is 1 + 2πU ∫dy F'(y)/(v + i0 − y).
    """
    squares = []
    for k, v in zip(TRIPLE, VELOCITIES, strict=True):
        real = 1 - 2 * sp.pi * U(k) * Hilbert(F(1, INNER), v)
        imaginary = -2 * sp.pi**2 * U(k) * F(1, v)
        squares.append(real**2 + imaginary**2)
    if any(sp.expand(norm - square) != 0 for norm, square in zip(norms(whole), squares, strict=True)):
        return False
    return bool(factorise(screened_rate(whole) * sp.Mul(*norms(whole)) / rate(bare)) == 1)


def printed_terms(size: int) -> set[Term]:
    """Return the paper's terms of ∂G/∂t for so many particles. Its brackets stand for a sum over cyclic orders."""
    terms = set()
    for turn in range(size):
        label = {"0": OTHER} | {str(a + 1): (a + turn) % size + 1 for a in range(size)}
        for parts, partner in map(str.split, _APPENDIX_B[size]):
            groups = tuple(sorted(tuple(sorted(label[a] for a in part)) for part in parts.split("|")))
            terms.add(Term(groups, label["1"], label.get(partner), -1 if partner == "-" else 1))
    return terms


def has_printed_terms(equations: Equations) -> bool:
    """Return whether each term is one of the paper's appendix B.

    No result can test the coefficient of a term that vanishes; this does.
    """
    sizes = {"landau": 1, "flux": 1, "pair": 2, "triple": 3, "second_pair": 2}
    return all(set(getattr(equations, name)) <= printed_terms(size) for name, size in sizes.items())
