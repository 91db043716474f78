"""Van Kampen's modes, which turn collective effects into free streaming.

In harmonic k, one particle of a correlation obeys ∂f/∂t = −ik L f, with L f = v f − c F'(v) ∫f dv. A test function
obeys the adjoint, in which 1 and F' change places. L has one mode for each real phase velocity w. If F is stable, the
modes are complete (van Kampen 1955; Case 1959). That theorem is used, not derived; their norm is derived.
Without collective effects c = 0, and a mode is one velocity.
"""

from typing import NamedTuple

import sympy as sp
from sympy import Expr

from hmfmpi.theory.derivation.calculus import F, Pole, V, integral, simplify


class Modes(NamedTuple):
    """The modes of L, or of its adjoint, for the coupling c."""

    c: Expr
    adjoint: bool = False

    @property
    def _vectors(self) -> tuple[Expr, Expr]:
        """The two functions f₁ and f₂ for which L f = v f − c f₁ ∫f₂ f dv."""
        return (sp.S.One, F(1, V)) if self.adjoint else (F(1, V), sp.S.One)

    def dielectric(self, w: Expr) -> Expr:
        """Return the real part of ε(w)."""
        return 1 - self.c * integral(F(1, V) * Pole(V, w))

    def shape(self, w: Expr) -> tuple[Expr, Expr]:
        """Return the a and b(V) for which a δ(V − w) + b/(V − w) picks the mode w out of a function."""
        out, within = self._vectors
        return self.dielectric(w), self.c * out.subs(V, w) * within

    def amplitude(self, f: Expr, w: Expr) -> Expr:
        """Return how much of the mode w there is in f(V), times the norm. That of L f is w times this."""
        point, spread = self.shape(w)
        outside, inside = spread.as_independent(V, as_Add=False)
        return point * f.subs(V, w) + (outside * integral(inside * f * Pole(V, w)) if spread != 0 else 0)

    def overlap(self, w: Expr, other: Expr) -> tuple[Expr, Expr]:
        """Return the overlap of the mode w with the adjoint's mode `other`: the factor on δ(w − other), and the rest.

        Two principal values that meet leave π² δ(V − w) δ(V − other), by the Poincaré–Bertrand formula.
        """
        a, b = self.shape(w)
        a_adjoint, b_adjoint = Modes(self.c, not self.adjoint).shape(other)
        met = a * a_adjoint + sp.pi**2 * (b * b_adjoint).subs(V, w)
        crossed = a * b_adjoint.subs(V, w) * Pole(w, other) + a_adjoint * b.subs(V, other) * Pole(other, w)
        return met.subs(other, w), crossed + integral(b * b_adjoint * Pole(V, w) * Pole(V, other))

    def norm(self, w: Expr) -> Expr:
        """Return the norm of the mode w, which comes out as |ε(w)|²."""
        return self.overlap(w, sp.Dummy())[0]

    def solve(self, source: Expr, w: Expr) -> Expr:
        """Return the f(V) with (L − w) f = source. It has no pole at w if the source holds none of that mode."""
        out, within = self._vectors
        moment = simplify(integral(self.c * within * source * Pole(V, w)) / self.dielectric(w))
        return simplify(source + out * moment) * Pole(V, w)
