"""The 1/N² flux of Fouvry, Bar-Or & Chavanis (2019), in the slow time τ = 2πt/(Q⁴N²), where ∂F/∂τ = ∂𝓕/∂u.

    𝓕(u) = P∫ dδ [T(u, δ) − T(u+δ, δ)] / δ⁴ = ∫₀^∞ dδ [2T(u, δ) − T(u+δ, δ) − T(u−δ, δ)] / δ⁴

T is `resonance.imbalance`. With ±δ paired the integrand is even and finite at δ = 0, but its terms cancel there.
So the first panel is half of one centred on 0, whose nodes keep their distance.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Legendre
from numpy.typing import NDArray

from hmfmpi.distributions import Law
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory import resonance, response
from hmfmpi.theory.quadrature import NODES, WEIGHTS, graded, panel_ends, rule

#: Like `map`, but returns a list. The caller's may share the items among ranks.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
_NEAREST_TO_CUSP = 1e-8


def one_by_one(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [work(item) for item in items]


class Totals(NamedTuple):
    efficiency: float  # ∫|𝓕| du
    entropy_rate: float  # dS/dτ = ∫𝓕 F'/F du
    fourth_moment_rate: float  # d<u⁴>/dτ = −4 ∫𝓕 u³ du


class Flux:
    """The bare flux, or with `q` the dressed one (a conjecture)."""

    def __init__(self, law: Law, q: float | None = None) -> None:
        self.law, self.q = law, q
        self.support = law.support()
        if q is not None:
            response.require_stable(law, q)
            self.susceptibility = response.tabulated(law)
        self.size = float(law.density(np.linspace(*law.support(2), 1001)).max()) ** 3 / law.feature**4

    def at(self, u: float) -> float:
        """To 1e-9 of the flux's typical size; NaN on a cusp at which it diverges."""
        if any(abs(u - cusp) < 1e-13 for cusp in self.law.cusps):
            return math.nan if self.law.roughness else 0.0  # odd about the cusp, and integrable
        if not 2 * self.support[0] < u < 2 * self.support[1]:
            return 0.0
        coarse = self._integral(u, 1)
        for fineness in (2, 4, 8, 16):
            fine = self._integral(u, fineness)
            if abs(fine - coarse) <= 1e-9 * max(self.size, abs(fine)):
                return fine
            coarse = fine
        raise ConvergenceError(
            f"The flux integral does not settle at u = {u:g}: the law is too rough, or too near instability."
        )

    def _integral(self, u: float, fineness: int) -> float:
        law, width = self.law, self.law.feature / fineness
        gaps = [abs(u - cusp) for cusp in law.cusps]
        first = min([law.feature / 2, *(gap / 4 for gap in gaps)]) / math.sqrt(fineness)
        finest = 1e-13 if law.roughness else 1e-4 / fineness
        more = [graded(0, first, width)]
        more += [graded(point, finest * point, width) for gap in gaps for point in (gap / 2, gap)]
        delta, weights = rule(panel_ends(first, (self.support[1] - self.support[0]) * 0.75, width, more))
        delta = np.concatenate([first * NODES[NODES > 0], delta])
        weights = np.concatenate([first * WEIGHTS[NODES > 0], weights])

        places = u + np.arange(-2, 3)[:, None] * delta
        density, slope = law.density(places), law.derivative(places)
        terms = [resonance.imbalance(density[i : i + 3], slope[i : i + 3]) for i in range(3)]
        if self.q is not None:
            screened = resonance.screening(self.susceptibility(places), self.q)
            terms = [term * screened[i] * screened[i + 2] for i, term in enumerate(terms)]
        return float(np.sum(weights * resonance.weight(delta) * (2 * terms[1] - terms[0] - terms[2])))

    def totals(self, mapper: Mapper = one_by_one) -> Totals:
        """To 1e-6 of their size. The law must be smooth."""
        coarse = self._totals(1, mapper)
        for fineness in (2, 4, 8):
            fine = self._totals(fineness, mapper)
            if np.allclose(fine, coarse, rtol=1e-6, atol=1e-8 * self.size):
                return fine
            coarse = fine
        raise ConvergenceError("The efficiency does not settle: the law is too rough, or too near instability.")

    def _totals(self, fineness: int, mapper: Mapper) -> Totals:
        law, width = self.law, self.law.feature / fineness
        more = [graded(cusp, _NEAREST_TO_CUSP, width) for cusp in law.cusps]
        ends = panel_ends(*law.support(30), width, more)
        u, weights = rule(ends)
        flux = np.array(mapper(self.at, u.tolist()))
        panels = zip(pairwise(ends), flux.reshape(-1, NODES.size), strict=True)
        efficiency = math.fsum(
            (b - a) / 2 * _absolute_integral(f, a in law.cusps, b in law.cusps) for (a, b), f in panels
        )
        log_slope = law.derivative(u) / np.maximum(law.density(u), 1e-300)
        return Totals(efficiency, math.fsum(weights * flux * log_slope), math.fsum(-4 * weights * flux * u**3))


def _absolute_integral(values: NDArray, cusp_first: bool, cusp_last: bool) -> float:
    """∫|f| over [−1, 1], from its values on the nodes. Beside a cusp f is a power law, which may be singular."""
    if cusp_first or cusp_last:
        near, far = values[[4, -1]] if cusp_first else values[[-5, 0]]
        if not abs(near) > abs(far) > 0:
            return float(WEIGHTS @ abs(values))
        power = math.log(abs(far / near)) / math.log((1 + NODES[-1]) / (1 + NODES[4]))
        return float(2 * abs(far) * (2 / (1 + NODES[-1])) ** power / abs(power + 1))
    basis = np.polynomial.legendre.legvander(NODES, NODES.size - 1)
    series = Legendre((WEIGHTS * values) @ basis * (np.arange(NODES.size) + 0.5))
    roots = series.roots().astype(complex)
    zeros = sorted(root.real for root in roots if abs(root.imag) < 1e-9 and abs(root.real) < 1)
    return float(abs(np.diff(series.integ()(np.array([-1, *zeros, 1])))).sum())
