"""The polynomials p_0, p_1, … that are orthonormal under F(u), and what the fluctuation method builds from them.

    b_(a+1) p_(a+1) = (u − c_a) p_a − b_a p_(a−1),     ∫ F p_a p_b du = δ_ab

A polynomial is held as its coefficients on the p_a. These numbers shape stored records, so they are the same to the
bit on every CPU: only elementwise arithmetic, exact sums and the C library's functions, and no BLAS.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import NoTheory
from hmfmpi.theory.distributions import Distribution


def combine(weights: Reals, rows: Reals) -> Reals:
    """Return Σ_a weights[..., a] × rows[a], summed in a fixed order."""
    total = np.zeros(weights.shape[:-1] + rows.shape[1:])
    for place, row in enumerate(rows):
        total += np.multiply.outer(weights[..., place], row)
    return total


class Basis:
    """The polynomials p_0 to p_(degree + 1).

    The rates of their means fix the flux, as F times a polynomial of this degree.
    """

    def __init__(self, df: Distribution, degree: int) -> None:
        self.df = df
        self.degree = degree
        self.size = degree + 2
        u, widths = df.integration_rule(60 + 3 * degree)
        logarithm = df.log_density(u)
        weights = widths * df.from_logarithm(logarithm)
        weights /= math.fsum(weights)

        self.centres = np.zeros(self.size)
        self.norms = np.ones(self.size + 1)
        #: The coefficients of −ln F, projected on the basis.
        self.minus_log_density = np.zeros(self.size)
        before = np.zeros(u.size)
        now = np.ones(u.size)
        for a in range(self.size):
            self.minus_log_density[a] = -math.fsum(weights * now * logarithm)
            self.centres[a] = math.fsum(weights * u * now * now)
            after = (u - self.centres[a]) * now - self.norms[a] * before
            self.norms[a + 1] = math.sqrt(math.fsum(weights * after * after))
            before = now
            now = after / self.norms[a + 1]

    def values(self, u: Reals) -> Reals:
        """Return p_a(u), with a row for each a."""
        rows = [np.zeros(u.shape), np.ones(u.shape)]
        for a in range(self.size - 1):
            rows.append(((u - self.centres[a]) * rows[-1] - self.norms[a] * rows[-2]) / self.norms[a + 1])
        return np.array(rows[1:])

    def times_u(self, series: Reals) -> Reals:
        """Return u times the polynomials whose coefficients lie along the first axis."""
        shape = (-1,) + (1,) * (series.ndim - 1)
        norms = self.norms[1:-1].reshape(shape)
        product = self.centres.reshape(shape) * series
        product[1:] += norms * series[:-1]
        product[:-1] += norms * series[1:]
        return product

    def power(self, exponent: int) -> Reals:
        """Return the coefficients of u^exponent."""
        series = np.eye(self.size)[0]
        for _ in range(exponent):
            series = self.times_u(series)
        return series

    def _solve_recurrence(self, shape: tuple[int, ...]) -> Reals:
        """Solve b_(a+1) X_(a+1) = (u − c_a) X_a − b_a X_(a−1) + p_a for X_a, where p_a lies along the last axis."""
        rows = np.zeros((self.size + 1, *shape))
        for a in range(self.size - 1):
            after = self.times_u(rows[a]) - self.centres[a] * rows[a] - self.norms[a] * rows[a - 1]
            after[(0,) * (len(shape) - 1) + (a,)] += 1
            rows[a + 1] = after / self.norms[a + 1]
        return rows[:-1]

    @cached_property
    def slopes(self) -> Reals:
        """The derivatives' coefficients: p_a' = Σ_b slopes[a, b] p_b."""
        return self._solve_recurrence((self.size,))

    @cached_property
    def quotients(self) -> Reals:
        """The divided differences: [p_a(u) − p_a(w)]/(u − w) = Σ_bc quotients[a, b, c] p_b(u) p_c(w)."""
        return self._solve_recurrence((self.size, self.size))

    def _slope_moments(self) -> Reals:
        """Return ∫w F' p_c du, for the distribution's `coupling_weight` w. By parts, that is −∫F (w p_c)' du."""
        weight = self.df.coupling_weight
        if weight is None:
            return -self.slopes[:, 0]
        series = combine(
            weight.coef.astype(float), np.array([self.power(exponent) for exponent in range(weight.coef.size)])
        )
        return -combine(self.slopes, series) - combine(series, self.slopes)

    def oscillation_correction(self, coupling: float, step_term: float = 0.0) -> Reals:
        """Return C[a, b, c], such that <p_a> + Σ_bc C Re(M_b M_c*) does not oscillate with one harmonic's field.

        Here M_b = <p_b e^ikθ> and `coupling` is c = h_k/Q. C(u, w) = −c [ψ(u) − ψ(w)]/(u − w), where
        ψ(u) − c ∫dw F'(w) [ψ(u) − ψ(w)]/(u − w) = p_a'(u).
        With a `coupling_weight` a², M_b has the factor a, and F' has a².
        Steps of second order add `step_term` × [(u − w)² C − 2c ∫F C(u, u) du], where a leapfrog has (k dt)²/24.
        """
        screening = combine(self.quotients, self._slope_moments())  # lowers the degree, so the system is triangular
        psi = self.slopes.copy()
        for b in reversed(range(self.size)):
            psi[:, :b] += coupling * np.multiply.outer(psi[:, b], screening[b, :b])
        correction = -coupling * combine(psi, self.quotients)
        if not step_term:
            return correction
        if self.df.coupling_weight is not None:
            raise NoTheory("the jitter of steps of second order is known only for the ring. Use one of a higher order")
        added = correction
        for _ in range(2):
            added = self.times_u(added.swapaxes(0, 1)).swapaxes(0, 1) - self.times_u(added.T).T
        added[:, 0, 0] -= 2 * coupling * sum(correction[:, b, b] for b in range(self.size))
        return correction + step_term * added

    def flux(self, rates: Reals, u: Reals) -> Reals:
        """Return 𝓕(u), from the rates of <p_1>, <p_2>, … along the last axis: ∫p_a' 𝓕 du = −d<p_a>/dτ."""
        series = np.zeros(rates.shape)
        for b in range(self.degree + 1):
            known = combine(series[..., :b], self.slopes[b + 1, :b])
            series[..., b] = (-rates[..., b] - known) / self.slopes[b + 1, b]
        u = np.clip(u, *self.df.support(700))  # beyond, F is 0 and the polynomials would overflow
        density = self.df.from_logarithm(self.df.log_density(u))
        return combine(series, self.values(u)[:-1] * density)


@lru_cache(maxsize=4)
def basis(df: Distribution, degree: int) -> Basis:
    """Return the `Basis` of this distribution and degree, from a cache."""
    return Basis(df, degree)
