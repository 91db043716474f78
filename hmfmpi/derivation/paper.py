"""Holds the derived equation against those in print, and against what `theory` integrates. Nothing here feeds it."""

import sympy as sp
from sympy import Expr

from hmfmpi.derivation.calculus import INNER, F, Hilbert, Phi, Pole, U, factored
from hmfmpi.derivation.correlations import LAMBDA, MU, VELOCITIES, Wavenumbers, flux
from hmfmpi.derivation.hierarchy import Equations
from hmfmpi.derivation.kinetic import TRIPLE, in_slow_time, norms, rate, resonance
from hmfmpi.theory.resonance import imbalance

V1, V2, V3 = VELOCITIES
_CUBE, _P, _U0 = F(0, V1) * F(0, V2) * F(0, V3), 1 / (V1 - V2), sp.Symbol("U_0")
_FIRST, _SECOND = (2, -1, -1), (1, -2, 1)


def _along(k: Wavenumbers, f: Expr) -> Expr:
    return sum(k_a * f.diff(v) for k_a, v in zip(k, VELOCITIES, strict=True))


def _second_order(*coefficients: tuple[int, Expr, Expr]) -> Expr:
    return sum(factor * _CUBE.diff(a, b) for factor, a, b in coefficients)


def _vanishes(expression: Expr, k: tuple[int, int, int]) -> bool:
    """Where k·v = 0."""
    expression = expression.xreplace({f: sp.Dummy() for f in expression.atoms(F)}).replace(
        Pole, lambda a, b: 1 / (a - b)
    )
    return bool(expression.xreplace({V2: V1 - LAMBDA * k[2], V3: V1 + LAMBDA * k[1]}).expand() == 0)


def against_paper(equations: Equations) -> dict[str, bool]:
    """The steps of the paper's appendix D, each as printed. Its P' and P'' are the derivatives of 1/(v₁ − v₂)."""
    k_i = _second_order((2, V2, V3), (-3, V1, V3), (2, V3, V3), (1, V1, V2), (-2, V1, V1))
    m_i = _second_order((-2, V1, V1), (1, V2, V2), (1, V3, V3), (2, V2, V3), (-1, V1, V2), (-1, V1, V3))
    k_ii, p1, p2 = _along((-2, 1, 1), _CUBE), _P.diff(V1), _P.diff(V1, 2)
    exchange, prefactor = {V1: V2, V2: V1}, sp.pi**3 / 2 * _U0**4 * MU**2
    first = _P * p1 * k_i + _P * p2 * k_ii
    second = -first.xreplace(exchange)

    def derived(k: tuple[int, int, int]) -> Expr:
        both = sp.Add(*(flux(equations, [sp.Integer(sign * k_a) for k_a in k]) for sign in (1, -1)))
        return both.subs({U(1): -_U0 / 2, U(2): 0}) / prefactor

    def by_parts(k: tuple[int, int, int], f: Expr) -> Expr:
        """A derivative along the resonance, at fixed v₁, whose integral is zero."""
        return _along((0, 1, -k[1] // k[2]), _P * p1 * f)

    final = [_along(k, _CUBE) * _P**4 for k in (_FIRST, _SECOND)]
    return {
        "the paper's K_I and K_II, with the prefactor": (
            _vanishes(derived(_FIRST) - first, _FIRST) and _vanishes(derived(_SECOND) - second, _SECOND)
        ),
        "the paper's M_I and M_II": _vanishes(first + by_parts(_FIRST, k_ii) - _P * p1 * m_i - final[0], _FIRST),
        "its term in M_I is odd in v₂ ↔ v₃": _vanishes(
            _P * p1 * m_i + (_P * p1 * m_i).xreplace({V2: V3, V3: V2}), _FIRST
        ),
        "the paper's final equation": (
            _vanishes(derived(_FIRST) + by_parts(_FIRST, k_ii) - _P * p1 * m_i - final[0], _FIRST)
            and _vanishes(derived(_SECOND) - by_parts(_SECOND, k_ii.xreplace(exchange)) - final[1], _SECOND)
        ),
    }


def equals_theory(equations: Equations) -> bool:
    """Whether, for any wavenumbers, the rate is the weak form of `theory.resonance`, times a constant."""
    a, b = sp.symbols("a b", positive=True)
    drive = imbalance(a, b, [F(0, v) for v in VELOCITIES], [F(1, v) for v in VELOCITIES])
    test, places = _along((-a, a + b, -b), sum(Phi(0, v) for v in VELOCITIES)), resonance(equations, (a, -a - b, b))[0]
    spaced = [sp.expand(v - places[V2]) for v in (V1, places[V3])] == [b * LAMBDA, -a * LAMBDA]
    ratio = factored(in_slow_time(equations, (a, -a - b, b)) * LAMBDA**4 / (drive * test))
    return spaced and not ratio.has(LAMBDA, *VELOCITIES)


def equals_dressed(whole: Equations, bare: Equations) -> bool:
    """Whether the rate is the bare one over |ε₁ε₂ε₃|², with ε = 1 − hχ/Q: that is, 1 + 2πU ∫dy F'(y)/(v + i0 − y)."""
    transforms = [(2 * sp.pi * U(k), Hilbert(F(1, INNER), v), F(1, v)) for k, v in zip(TRIPLE, VELOCITIES, strict=True)]
    squares = [(1 - c * real) ** 2 + (sp.pi * c * slope) ** 2 for c, real, slope in transforms]
    same = [sp.expand(norm - square) == 0 for norm, square in zip(norms(whole), squares, strict=True)]
    return all(same) and factored(rate(whole) / rate(bare)) == 1
