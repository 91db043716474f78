"""Functions of velocity that SymPy can differentiate, and integrate against a pole, without knowing F."""

import math

import sympy as sp
from sympy import Expr
from sympy.core.random import rng
from sympy.printing.latex import LatexPrinter

#: The velocity being worked on, and the one inside a Hilbert transform.
V, INNER = sp.symbols("v y")


class _Derivatives(sp.Function):
    """f(n, v) is the n-th derivative of f at v."""

    symbol = ""

    def fdiff(self, argindex: int = 2) -> Expr:
        return type(self)(self.args[0] + 1, self.args[1])

    def _latex(self, printer: LatexPrinter, exp: str = "") -> str:
        text = f"{self.symbol}{chr(39) * int(self.args[0])}({printer._print(self.args[1])})"
        return f"{text}^{{{exp}}}" if exp else text


class F(_Derivatives):
    """The distribution function, with ∫F dθ dv the total mass."""

    symbol = "F"


class Phi(_Derivatives):
    """Any function φ, whose mean over the particles is followed."""

    symbol = r"\varphi"


class U(sp.Function):
    """The potential's Fourier coefficient: U(θ) = Σ U(k) exp(ikθ). It is even, and U(0) exerts no force."""

    @classmethod
    def eval(cls, k: Expr) -> Expr | None:
        if k == 0:
            return sp.S.Zero
        if k.could_extract_minus_sign():
            return cls(-k)
        return None


class Pole(sp.Function):
    """1/(a − b), kept whole when an expression is expanded."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return (-1) ** argindex * self**2


class Hilbert(sp.Function):
    """Hilbert(f, w) is the principal value of ∫dy f(y)/(y − w), for a product f of the functions above."""

    def fdiff(self, argindex: int = 2) -> Expr:
        terms = (term.as_coeff_Mul() for term in sp.Add.make_args(self.args[0].diff(INNER).expand()))
        return sp.Add(*(factor * Hilbert(f, self.args[1]) for factor, f in terms))

    def _latex(self, printer: LatexPrinter, exp: str = "") -> str:
        text = rf"\mathsf{{H}}[{printer._print(self.args[0])}]({printer._print(self.args[1])})"
        return f"{text}^{{{exp}}}" if exp else text


def integral(integrand: Expr) -> Expr:
    """Return the principal value of ∫dV integrand, by partial fractions. Every term must have a pole."""
    if integrand == 0:
        return sp.S.Zero
    total = []
    for term in sp.Add.make_args(integrand.expand()):
        constant, varying = term.as_independent(V, as_Add=False)
        poles = {pole.args[1]: int(n) for pole, n in varying.as_powers_dict().items() if isinstance(pole, Pole)}
        smooth = varying.replace(Pole, lambda *_: sp.S.One).subs(V, INNER)
        assert poles, term
        for w, n in poles.items():
            others = sp.Mul(*(Pole(w, other) ** power for other, power in poles.items() if other != w))
            total.append(constant * (Hilbert(smooth, w) * others).diff(w, n - 1) / math.factorial(n - 1))
    return sp.Add(*total)


def factorise(expression: Expr) -> Expr:
    """Return the expression in factors.

    SymPy factors through random points. They are fixed here, since an unlucky one can cost it many minutes.
    """
    state = rng.getstate()
    rng.seed(0)
    try:
        return sp.factor(expression)
    finally:
        rng.setstate(state)


def simplify(expression: Expr, places: dict[Expr, Expr] | None = None) -> Expr:
    """Return the expression in factors, with each pole as a fraction.

    In the poles alone, velocities are replaced by their `places`.
    """
    fractions = {
        pole: 1 / factorise((pole.args[0] - pole.args[1]).subs(places or {})) for pole in expression.atoms(Pole)
    }
    expression = expression.xreplace(fractions)
    _, value = sp.sfield(expression, domain=sp.QQ)
    return factorise(value.as_expr())
