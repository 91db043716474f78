"""The flux as the fluctuation method sees it: F times a polynomial, driven by a polynomial in place of −ln F."""

from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Mapper, Reals
from hmfmpi.theory.basis import Basis
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.finite_n import FiniteN
from hmfmpi.theory.kinetic_flux import Flux, FluxOnNodes
from hmfmpi.theory.potential import Potential

#: The degrees that may be chosen for a user. A flux's variance grows as the cube, so a higher one would be too noisy.
DEGREES = (24, 32, 40, 48, 64)
#: The `truncation` that a chosen degree may have.
WORST_TRUNCATION = 0.03


class ProjectedFlux(NamedTuple):
    """The rates that a flux gives the basis' polynomials, and how well those describe it.

    `truncation` is the largest difference from the whole flux, as a share of that flux's peak.
    """

    rates: Reals  # of <p_1>, <p_2>, …
    truncation: float
    u: Reals
    missed: Reals  # that difference at each u
    missed_rate: float  # and in d<u⁴>/dτ

    def times(self, factor: float) -> "ProjectedFlux":
        """Return the projection of a flux that is so many times larger."""
        return self._replace(
            rates=factor * self.rates, missed=factor * self.missed, missed_rate=factor * self.missed_rate
        )


def project_flux(
    basis: Basis, q: float | None, finite: FiniteN | None, potential: Potential, mapper: Mapper
) -> ProjectedFlux:
    """Return the rates d<p_a>/dτ that the flux gives: bare, or with `q` dressed, or with `finite` for N particles."""
    series = -basis.minus_log_density @ basis.slopes
    reach = basis.df.support(700)

    def log_slope(u: Reals) -> Reals:
        return np.tensordot(series, basis.values(np.clip(u, *reach)), 1)

    flux = Flux(basis.df, q, potential, None, finite)
    whole = flux.profile(mapper)
    u = np.linspace(*basis.df.support(25), 501)
    exact = np.allclose(basis.df.density(u) * log_slope(u), basis.df.derivative(u), rtol=0, atol=1e-10)
    seen = whole if exact else Flux(basis.df, q, potential, log_slope, finite).profile(mapper)
    return _projected(basis, seen, whole, flux.size)


def _projected(basis: Basis, seen: FluxOnNodes, whole: FluxOnNodes, size: float) -> ProjectedFlux:
    """Project the flux that the estimator sees, and compare it with the whole. Far below `size`, a flux counts as 0."""
    rates = -basis.slopes[1:] @ (basis.values(seen.u) @ (seen.weights * seen.flux))
    peak = abs(whole.flux).max()
    if peak <= 1e-7 * size:
        return ProjectedFlux(rates, 0.0, whole.u, np.zeros(whole.u.size), 0.0)
    missed = basis.flux(rates, whole.u) - whole.flux
    missed_rate = seen.totals.fourth_moment_rate - whole.totals.fourth_moment_rate
    return ProjectedFlux(rates, float(abs(missed).max() / peak), whole.u, missed, missed_rate)


def sufficient_degree(df: Distribution, q: float, potential: Potential) -> int | None:
    """Return the lowest of the `DEGREES` that follows the dressed flux closely enough, or None if none does."""
    flux = Flux(df, q, potential)
    whole = flux.profile()
    for degree in DEGREES:
        basis = Basis(df, degree)
        if _projected(basis, whole, whole, flux.size).truncation > WORST_TRUNCATION:
            continue  # this test needs no further flux, so it comes first
        if project_flux(basis, q, None, potential, map).truncation <= WORST_TRUNCATION:
            return degree
    return None
