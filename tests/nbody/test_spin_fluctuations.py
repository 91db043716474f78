"""The fluctuation observer on spins, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from numpy.polynomial.legendre import leggauss
from test_spin_kernel import drawn, solved

from hmfmpi.errors import NoTheory
from hmfmpi.measurements.fluctuations.products import Products
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.nbody.spins import Spins
from hmfmpi.theory.spin_distribution import Heights

LOG_F = -((Polynomial([-0.1, 1]) / 0.6) ** 4)
Z, WIDTHS = leggauss(200)
MASSES = WIDTHS * np.exp(LOG_F(Z)) / (WIDTHS @ np.exp(LOG_F(Z)))
HEIGHTS = Heights.generalised_gaussian(4, 0.6, 0.1)


def polynomials(count):
    """Gram and Schmidt."""
    found = []
    for degree in range(count):
        p = Polynomial.basis(degree)
        p -= sum(q * (MASSES @ (p(Z) * q(Z))) for q in found)
        found.append(p / np.sqrt(MASSES @ p(Z) ** 2))
    return found


def corrected_mean(phi, spins, coupling):
    """<φ> and the double sum over pairs, with ψ found by iteration."""
    x, y, z = spins
    moments = [MASSES @ ((1 - Z * Z) * LOG_F.deriv()(Z) * Z**power) for power in range(phi.degree() + 1)]
    psi = phi.deriv()
    for _ in range(phi.degree()):
        pairs = ((a, j, n - 1 - j) for n, a in enumerate(psi.coef) for j in range(n))
        psi = phi.deriv() + coupling * sum(a * moments[power] * Polynomial.basis(j) for a, j, power in pairs)
    quotient = (psi(z)[:, None] - psi(z)) / (z[:, None] - z + np.eye(z.size)) + np.diag(psi.deriv()(z))
    return phi(z).mean() - coupling * (quotient * (np.outer(x, x) + np.outer(y, y))).mean()


def observed(count, d, h, dt, stride, samples=27):
    dynamics = Dynamics(count, 2.0, dt, model=Spins(anisotropy=d, coupling=h))
    return dynamics.model._integrator(dynamics, [Products(dynamics, HEIGHTS, 5, stride, samples, stride * samples)])


@pytest.mark.parametrize(("count", "d", "h"), [(57, 6, 1), (40, -2, 1.5)])
@pytest.mark.slow
def test_the_records_are_those_of_a_plain_implementation(count, d, h):
    start, integrator = drawn(count), observed(count, d, h, 1e-4, 500)
    state = integrator.start(*start)
    ((record,),) = integrator.run(state, 27 * 500)

    basis = polynomials(7)
    surprise = sum(p * -(MASSES @ (LOG_F(Z) * p(Z))) for p in basis[1:])
    path = solved(start, 0.05 * np.arange(1, 28), d, h)
    series = [[corrected_mean(phi, spins, h / 4 / d) for phi in (*basis[1:], surprise)] for spins in path]
    for lag, found in zip((1, 2, 4, 8), record["products"], strict=True):
        steps = np.diff(np.reshape(series[: 27 // lag * lag], (-1, lag, 7)).mean(axis=1), axis=0)
        a, s = steps[:, :-1], steps[:, -1:]
        expected = (a * s).mean(axis=0) + (a[1:] * s[:-1]).mean(axis=0) + (a[:-1] * s[1:]).mean(axis=0)
        assert found == pytest.approx(expected, abs=1e-7 * abs(expected).max())
    assert record["magnetisation"] == pytest.approx(np.hypot(*path.mean(axis=2).T[:2]).mean(), abs=1e-9)
    assert state["worst_energy_error"] < 1e-10


@settings(max_examples=10)
@given(cuts=st.sets(st.integers(1, 53), max_size=5), count=st.integers(2, 90))
def test_the_record_does_not_depend_on_where_a_call_ends(cuts, count):
    integrator = observed(count, 6, 1, 0.1, 2)
    whole, cut = integrator.start(*drawn(count)), integrator.start(*drawn(count))
    (expected,) = integrator.run(whole, 54)
    for steps in np.diff([0, *sorted(cuts), 54]):
        (found,) = integrator.run(cut, int(steps))
    assert found.tobytes() == expected.tobytes() and cut.tobytes() == whole.tobytes()


def test_spins_without_an_anisotropy_are_refused():
    with pytest.raises(NoTheory, match="anisotropy"):
        observed(8, 0, 1, 0.1, 2).compile()
