"""Van Kampen's modes, which turn collective effects into free streaming.

In harmonic k, one particle of a correlation obeys ∂f/∂t = −ik L f, with L f = v f − c F'(v) ∫f dv. A test function
obeys the adjoint, in which 1 and F' change places. L has one mode for each real phase velocity w. If F is stable, the
modes are complete, and the norm of each is |ε(w)|² (van Kampen 1955; Case 1959). That theorem is used, not derived.
Without collective effects c = 0, and a mode is one velocity.
"""

from typing import NamedTuple

import sympy as sp
from sympy import Expr

from hmfmpi.derivation.calculus import F, Pole, V, integral, simplified


class Modes(NamedTuple):
    """Of L, or of its adjoint."""

    c: Expr
    adjoint: bool = False

    @property
    def _vectors(self) -> tuple[Expr, Expr]:
        """L f = v f − c × the first × ∫(the second × f)."""
        return (sp.S.One, F(1, V)) if self.adjoint else (F(1, V), sp.S.One)

    def dielectric(self, w: Expr) -> Expr:
        """The real part of ε(w)."""
        return 1 - self.c * integral(F(1, V) * Pole(V, w))

    def norm(self, w: Expr) -> Expr:
        """|ε(w)|²."""
        return self.dielectric(w) ** 2 + (sp.pi * self.c * F(1, w)) ** 2

    def amplitude(self, f: Expr, w: Expr) -> Expr:
        """How much of the mode w there is in f(V), times the norm. That of L f is w times this."""
        out, within = self._vectors
        return self.dielectric(w) * f.subs(V, w) + out.subs(V, w) * integral(self.c * within * f * Pole(V, w))

    def solve(self, source: Expr, w: Expr) -> Expr:
        """The f(V) with (L − w) f = source. It has no pole at w if the source holds none of that mode."""
        out, within = self._vectors
        moment = simplified(integral(self.c * within * source * Pole(V, w)) / self.dielectric(w))
        return simplified(source + out * moment) * Pole(V, w)
