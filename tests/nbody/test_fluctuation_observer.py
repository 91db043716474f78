"""The fluctuation observer against a plain second implementation, and the identity on which it rests."""

import direct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from scipy.integrate import quad

from hmfmpi import GaussianMixture, GeneralisedGaussian
from hmfmpi.measurements.fluctuations.products import Products
from hmfmpi.nbody import particles
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.theory.basis import Basis
from hmfmpi.theory.potential import Potential

PAPERS, SKEWED = GeneralisedGaussian(4), GaussianMixture([3, 1], [0, 1.2], [1, 0.6])
U = np.linspace(-14, 14, 5601)


def polynomials(df, count):
    """Gram and Schmidt."""
    found, weights = [], df.density(U) * (U[1] - U[0])
    for degree in range(count):
        p = Polynomial.basis(degree)
        p -= sum(q * (weights @ (p(U) * q(U))) for q in found)
        found.append(p / np.sqrt(weights @ p(U) ** 2))
    return found


def corrected_mean(df, phi, theta, u, q, harmonics):
    """<φ> and the double sum over pairs, with ψ found by iteration."""
    total, apart = phi(u).mean(), u[:, None] - u + np.eye(u.size)
    moments = [np.trapezoid(df.derivative(U) * U**power, U) for power in range(phi.degree() + 1)]
    for k, h in enumerate(harmonics, 1):
        psi = phi.deriv()
        for _ in range(phi.degree()):
            pairs = ((a, j, n - 1 - j) for n, a in enumerate(psi.coef) for j in range(n))
            psi = phi.deriv() + h / q * sum(a * moments[power] * Polynomial.basis(j) for a, j, power in pairs)
        quotient = (psi(u)[:, None] - psi(u)) / apart + np.diag(psi.deriv()(u))
        total -= h / q * (quotient * np.cos(k * (theta[:, None] - theta))).mean()
    return total


def observed(df, count, precision, harmonics, degree=5, samples=27, subtracts_energy=False):
    dynamics = Dynamics(count, 4.0, 0.125, precision, Potential.of(harmonics))
    observer = Products(dynamics, df, degree, 2, samples, 2 * samples + 5, subtracts_energy=subtracts_energy)
    return Integrator(dynamics, [observer])


@pytest.mark.parametrize(
    ("df", "count", "precision", "harmonics", "subtracts_energy"),
    [
        (PAPERS, 57, "float64", [1], False),
        (SKEWED, 40, "float64", [1, 0, -0.5], False),
        (SKEWED, 53, "fixed32", [1], False),
        (SKEWED, 57, "float64", [1], True),
    ],
)
def test_the_records_are_those_of_a_plain_implementation(df, count, precision, harmonics, subtracts_energy):
    integrator = observed(df, count, precision, harmonics, subtracts_energy=subtracts_energy)
    state = direct.particles(count)
    ((record,),) = integrator.run(integrator.start(*state), 59)

    basis, series, magnetisations = polynomials(df, 7), [], []
    kept = basis[3:] if subtracts_energy else basis[1:]
    surprise = sum(p * -np.trapezoid(df.density(U) * df.log_density(U) * p(U), U) for p in kept)
    for steps in [7] + [2] * 26:
        state = direct.integrate(*state, 4.0, 0.125, steps, harmonics)
        series.append([corrected_mean(df, phi, *state, 4.0, harmonics) for phi in (*basis[1:], surprise)])
        magnetisations.append(direct.magnetisation(state[0]))
    assert len(record["products"]) == 4
    for lag, found in zip((1, 2, 4, 8), record["products"], strict=True):
        d = np.diff(np.reshape(series[: 27 // lag * lag], (-1, lag, 7)).mean(axis=1), axis=0)
        d, e = d[:, :-1], d[:, -1:]
        expected = (d * e).mean(axis=0) + (d[1:] * e[:-1]).mean(axis=0) + (d[:-1] * e[1:]).mean(axis=0)
        assert found == pytest.approx(expected, abs=(1e-7 if precision == "float64" else 2e-3) * abs(expected).max())
    assert record["magnetisation"] == pytest.approx(np.mean(magnetisations), abs=1e-5)


@pytest.mark.parametrize(("df", "degree"), [(PAPERS, 24), (PAPERS, 96), (SKEWED, 48), (GeneralisedGaussian(3.5), 24)])
def test_the_basis_is_orthonormal_and_knows_its_slopes(df, degree):
    basis, u = Basis(df, degree), np.linspace(-30, 30, 60_001)
    u = u[df.density(u) > 1e-250]
    values = basis.values(u)
    assert (values * df.density(u)) @ values.T * 1e-3 == pytest.approx(np.eye(degree + 2), abs=1e-8)
    x = np.array([-1.3, 0.4])
    assert basis.slopes @ basis.values(x) == pytest.approx(
        (basis.values(x + 1e-6) - basis.values(x - 1e-6)) / 2e-6, rel=1e-6, abs=1e-6
    )
    assert basis.power(4) @ basis.values(x) == pytest.approx(x**4)


def test_a_flux_is_recovered_from_its_rates():
    basis = Basis(SKEWED, 6)

    def flux(u):
        return SKEWED.density(u) * (u**5 - 2 * u + 1)

    rates = [-quad(lambda u, p=p: p.deriv()(u) * flux(u), -14, 14, limit=200)[0] for p in polynomials(SKEWED, 8)[1:]]
    assert basis.flux(np.array(rates), U[::400]) == pytest.approx(flux(U[::400]), abs=1e-8)


@pytest.mark.parametrize("precision", ["float64", "fixed32"])
@settings(max_examples=15)
@given(cuts=st.lists(st.integers(1, 58), max_size=5, unique=True), count=st.integers(2, 90))
def test_bits_do_not_depend_on_where_calls_end(precision, cuts, count):
    integrator = observed(PAPERS, count, precision, [1])
    whole, pieces = (integrator.start(*direct.particles(count)) for _ in range(2))
    records = [integrator.run(pieces, int(steps))[0] for steps in np.diff([0, *sorted(cuts), 59])]
    assert np.concatenate(records).tobytes() == integrator.run(whole, 59)[0].tobytes()
    assert whole.tobytes() == pieces.tobytes()


def test_nor_on_where_the_particles_lie(monkeypatch):
    def records():
        integrator = observed(PAPERS, 75, "float64", [1], degree=40)
        return integrator.run(integrator.start(*direct.particles(75)), 59)[0].tobytes()

    expected = records()
    monkeypatch.setattr(particles, "IN_PLACE_FROM", 0)
    assert records() == expected


def test_the_exact_identity_against_the_plain_mean():
    """With four particles N Δs is far from small: the tanh holds, and its linear form does not."""
    integrator = Integrator(Dynamics(4, 1.0, 0.25), [LeftCounts(4, Windows(99), np.array([0.0, 1.0]))])
    random, count = np.random.RandomState(1), 12_000
    before, after = PAPERS.sample(random, 4 * count).reshape(count, 4), []
    for u in before:
        state = integrator.start(random.uniform(-np.pi, np.pi, 4), u)
        integrator.run(state, 12)
        after.append(state["velocity"])
    change = (np.power(after, 4) - before**4).mean(axis=1)
    n_delta_s = (PAPERS.log_density(before) - PAPERS.log_density(np.array(after))).sum(axis=1)

    def errors_from_zero(values):
        return abs(values.mean()) / values.std() * np.sqrt(count)

    assert errors_from_zero(change) > 20 and errors_from_zero(change * (1 - n_delta_s / 2)) > 10
    assert errors_from_zero(change * (1 - np.tanh(n_delta_s / 2))) < 3
