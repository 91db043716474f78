"""The flux as the fluctuation method sees it: F times a polynomial, driven by a polynomial in place of −ln F."""

from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Mapper, Reals
from hmfmpi.theory.basis import Basis
from hmfmpi.theory.finite_n import FiniteN
from hmfmpi.theory.kinetic_flux import Flux
from hmfmpi.theory.potential import Potential


class ProjectedFlux(NamedTuple):
    """The rates that a flux gives the basis' polynomials, and how well those describe it.

    `truncation` is the largest difference from the whole flux, as a share of that flux's peak.
    """

    rates: Reals  # of <p_1>, <p_2>, …
    truncation: float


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
    rates = -basis.slopes[1:] @ (basis.values(seen.u) @ (seen.weights * seen.flux))
    peak = abs(whole.flux).max()
    missed = abs(basis.flux(rates, whole.u) - whole.flux).max()
    truncation = float(missed / peak) if peak > 1e-7 * flux.size else 0.0
    return ProjectedFlux(rates, truncation)
