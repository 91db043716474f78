"""The state of spins, and its theory, against closed forms and plain codes."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad, simpson, solve_ivp

import hmfmpi
from hmfmpi.errors import InputError, NoTheory
from hmfmpi.theory.basis import Basis
from hmfmpi.theory.grid import Grid
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.projection import project_flux
from hmfmpi.theory.spin_distribution import Heights


def quartic(z):
    return np.exp(-((z / 0.6) ** 4))


def lopsided(z):
    """An F that is not even, and is large at both poles."""
    return 1 + z / 2 + z**4


@pytest.mark.parametrize(
    ("coupling", "dressed", "static", "flux", "rate"),
    [
        pytest.param(1, True, 0.88519, [0.10742, -0.02661, -0.02082], 0.0091990, marks=pytest.mark.slow),
        pytest.param(-1, True, 1.11481, [0.03421, 0.00454, -0.01451], 0.0041171, marks=pytest.mark.slow),
        (1, False, 0.88519, [0.05822, 0.00043, -0.01857], 0.0060342),
    ],
)
def test_the_flux_meets_the_references(coupling, dressed, static, flux, rate):
    state = hmfmpi.SpinState(quartic, anisotropy=6, coupling=coupling)
    found = state.predict(u=[0.2, 0.4, 0.6, 1], dressed=dressed)
    assert found.flux == pytest.approx([*flux, 0], abs=1e-5)
    assert found.fourth_moment_rate == pytest.approx(rate, rel=2e-5)
    assert state.stability([0]).dielectric[0] == pytest.approx(static, abs=1e-5)


def plain_flux(d, h, n=4000):
    """Return heights, and the dressed flux of `lopsided` there, by the midpoint rule."""
    step = 2 / n
    z = step * (np.arange(n) + 0.5) - 1
    f, g, a2 = lopsided(z) / 2.4, (0.5 + 4 * z**3) / lopsided(z), 1 - z * z
    k = np.arange(1 - n, n)
    chi = np.convolve(a2 * f * g, 2 * (k % 2) / np.where(k, k, 1), "valid") - 1j * np.pi * a2 * f * g
    outer = a2 * f / abs(1 - h / (4 * d) * chi) ** 2
    flux = np.zeros(n)
    for j in range(1, n // 2, 2):
        terms = (a2 * a2 * f)[j:-j] * outer[2 * j :] * outer[: -2 * j] * (2 * g[j:-j] - g[2 * j :] - g[: -2 * j])
        terms *= 2 * step / (j * step) ** 4
        flux[j:-j] += 2 * terms
        flux[2 * j :] -= terms
        flux[: -2 * j] -= terms
    return z, math.pi * h**4 / (64 * abs(d) ** 3) * flux


def test_the_flux_of_an_f_that_reaches_the_poles_meets_a_plain_sum():
    kinetics = hmfmpi.SpinState(lopsided, anisotropy=-2, coupling=3).kinetics
    z, expected = plain_flux(-2, 3)
    flux = kinetics.flux(dressed=True)
    found = [kinetics.spins.pace * flux.at(one) for one in z[50::433]]
    assert found == pytest.approx(expected[50::433], abs=1e-4 * abs(expected).max())


@pytest.mark.parametrize(("d", "h", "b"), [(1, 1, 0.2), (-2, -3, 0.4), (1, -1, 0.2), (-1, 1, 0.2), (1, 1, 0.5)])
def test_a_waterbag_grows_at_the_known_rate(d, h, b):
    square = h * d * (1 - b * b) - 4 * d * d * b * b
    found = hmfmpi.SpinState(Heights.waterbag(b), d, h).stability()
    assert found.stable == (square < 0)
    assert found.growth_rate == pytest.approx(math.sqrt(max(square, 0)), rel=1e-8)


@pytest.mark.parametrize("d", [2, -2])
def test_the_thermal_state_turns_unstable_at_its_threshold(d):
    def law(z):
        return np.exp(-d * z * z / 0.5)

    critical = 2 * 0.5 * quad(law, -1, 1)[0] / quad(lambda z: (1 - z * z) * law(z), -1, 1)[0]
    assert hmfmpi.SpinState(law, d, 0.999 * critical).stability().stable
    assert hmfmpi.SpinState(law, d, 1.001 * critical).stability().growth_rate > 0


def test_the_thermal_state_is_left_alone():
    state = hmfmpi.SpinState(lambda z: np.exp(z - 2 * z * z), anisotropy=6)
    assert state.kinetics.is_thermal
    assert abs(state.kinetics.flux(dressed=True).at(0.45)) < 1e-6
    pdf = state.evolve([0, 1e4]).pdf
    assert pdf[1] == pytest.approx(pdf[0], abs=1e-7)


@pytest.mark.parametrize("law", [lopsided, pytest.param(quartic, marks=pytest.mark.slow)])
def test_the_evolution_conserves_and_ends_in_the_thermal_state(law):
    z = np.linspace(-1, 1, 2001)
    state = hmfmpi.SpinState(law, anisotropy=-6)
    found = state.evolve([0, 1, 10, 30, 1e9], u=z)
    for power in range(3):
        moments = simpson(found.pdf * z**power, x=z)
        assert moments == pytest.approx(moments[0], abs=1e-9)
    assert (np.diff(found.entropy) > 0).all()
    logarithm = np.log(found.pdf[-1])
    assert np.polyval(np.polyfit(z, logarithm, 2), z) == pytest.approx(logarithm, abs=1e-3)
    assert found.states[2].energy == pytest.approx(state.energy, rel=1e-5)


def test_the_evolution_sets_out_along_the_flux():
    problem = hmfmpi.SpinState(lopsided, anisotropy=-2, coupling=3).kinetics.problem(dressed=True)
    z, expected = plain_flux(-2, 3)
    gain = problem.solve(np.array([1e-9])).gain_left_of(z)[0]
    assert gain / 1e-9 == pytest.approx(expected, abs=5e-4 * abs(expected).max())


@pytest.mark.slow
def test_the_evolution_ends_where_f_turns_unstable():
    state = hmfmpi.SpinState(quartic, anisotropy=6, coupling=6)
    end = state.kinetics.unstable_time()
    found = state.evolve([0.9 * end, 2 * end])
    assert found.tau_unstable == pytest.approx(end)
    (late,) = found.states
    assert 0 < late.stability([0]).dielectric[0].real < state.stability([0]).dielectric[0].real / 2


def vlasov_m(d, h, ripple, field, frequency, t):
    """Return m, from the full equations of motion of weighted spins on a lattice."""
    z, weights = np.polynomial.legendre.leggauss(80)
    theta = np.arange(8)[:, None] * math.pi / 4
    mass = weights * lopsided(z) * (1 + ripple * np.cos(theta))
    mass = (mass / mass.sum()).ravel()
    a = np.sqrt(1 - z * z)
    start = np.stack([a * np.cos(theta), a * np.sin(theta), z + 0 * theta], axis=-1)

    def rate(now, flat):
        spins = flat.reshape(-1, 3)
        axis = 2 * d * spins * [0, 0, 1] - h * (mass @ spins) - [field * math.cos(frequency * now), 0, 0]
        return np.cross(axis, spins).ravel()

    path = solve_ivp(rate, (0, t[-1]), start.ravel(), "DOP853", t, rtol=1e-9, atol=1e-11).y
    return np.einsum("n,nct,c->t", mass, path.reshape(-1, 3, t.size), [1, 1j, 0])


@pytest.mark.parametrize(("d", "h", "ripple", "field"), [(2, -1.5, 1e-4, 0), (-2, 1, 0, 1e-4)])
def test_the_linear_response_follows_the_equations_of_motion(d, h, ripple, field):
    t = np.linspace(0, 6, 13)
    found = hmfmpi.SpinState(lopsided, d, h).kinetics.linear_response(t, ripple, field, 0.7)
    assert found.m == pytest.approx(vlasov_m(d, h, ripple, field, 0.7, t), abs=2e-8)


@pytest.mark.slow
@pytest.mark.parametrize("d", [6, -6])
def test_the_response_to_a_drive_settles_at_the_susceptibility(d):
    kinetics = hmfmpi.SpinState(Heights.generalised_gaussian(2, 0.3, 0.1), d, 0.3).kinetics
    t = np.linspace(8, 9, 7)  # by when the transient has gone
    settled = kinetics.susceptibility(2.0) * np.exp(-2j * t)
    assert kinetics.linear_response(t, 0, 1, 2.0).m.real == pytest.approx(settled.real, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_growing_root_is_the_wave_that_the_response_shows(sign):
    kinetics = hmfmpi.SpinState(Heights.generalised_gaussian(2, 0.15, 0.2), sign, 2 * sign).kinetics
    found = kinetics.linear_response(np.array([10, 10.5]), 1e-6)
    assert found.m[1] / found.m[0] == pytest.approx(np.exp(found.roots[0] / 2), rel=1e-3)


def test_the_mean_diffusion_meets_the_reference():
    z = np.linspace(-1, 1, 401)
    diffusion, density = hmfmpi.SpinState(quartic, anisotropy=6).kinetics.diffusion(z)
    assert simpson(diffusion * density, x=z) == pytest.approx(0.22485, abs=1e-5)


@pytest.mark.slow
def test_diffusion_falls_by_the_rings_factor_at_long_lags():
    kinetics = hmfmpi.SpinState(quartic, anisotropy=6).kinetics
    edges = np.array([0.19, 0.21])
    (diffusion,), _ = kinetics.diffusion(np.array([0.2]))
    lag = kinetics.blurring_lag(diffusion, 10**9)
    short, long = (kinetics.diffusion_by_lag(edges, np.array([times * lag]), 10**9).item() for times in (0.3, 30))
    assert short == pytest.approx(diffusion, rel=0.01)
    assert long == pytest.approx(0.61 * diffusion, rel=0.02)


def test_the_basis_is_orthonormal_up_to_the_poles():
    z, weights = np.polynomial.legendre.leggauss(80)
    values = Basis(Heights.of(lopsided), 48).values(z)
    assert values * weights * lopsided(z) / 2.4 @ values.T == pytest.approx(np.eye(50), abs=1e-9)


def test_the_jitter_cancels_the_oscillation_of_each_mean():
    """For any small wave f(z) exp(−iθ), the linear equations must leave <p_a> + C M M* constant."""
    d, h = 2.0, 3.0
    basis = Basis(Heights.of(lopsided), 8)
    z, weights = np.polynomial.legendre.leggauss(40)
    a, p = np.sqrt(1 - z * z), basis.values(z)
    wave = np.random.default_rng(1).normal(size=(z.size, 2)) @ [1, 1j]
    modes = p @ (weights * a * wave)
    rates = p @ (weights * a * (2j * d * z * wave + 0.5j * h * a * (0.5 + 4 * z**3) / 2.4 * modes[0]))
    of_means = -h * (basis.slopes @ modes * modes[0].conjugate()).imag
    products = np.outer(rates, modes.conj()) + np.outer(modes, rates.conj())
    of_jitter = np.einsum("abc,bc->a", basis.oscillation_correction(h / (4 * d)), products.real)
    assert of_jitter == pytest.approx(-of_means, abs=1e-8 * abs(of_means).max())


@pytest.mark.slow
def test_the_projected_flux_has_the_rate_of_the_whole():
    state = hmfmpi.SpinState(quartic, anisotropy=6)
    basis = Basis(state.df, 24)
    ring = state.kinetics.analogue
    seen = project_flux(basis, ring.q, None, ring.potential, map).times(ring.pace)
    assert seen.rates @ basis.power(4)[1:] == pytest.approx(0.0091990, rel=2e-5)
    assert seen.truncation < 0.03


def test_draws_follow_f_and_survive_storage():
    state = hmfmpi.SpinState(lopsided, anisotropy=6)
    theta, z = state.sample(1, 100_000)
    assert abs(z).max() <= 1
    assert abs(np.exp(1j * theta).mean()) < 0.015
    assert z.mean() == pytest.approx(1 / 7.2, abs=0.008)
    assert state.energy == pytest.approx(6 * (2 / 3 + 2 / 7) / 2.4 - 0.5 / 7.2**2)
    stored = hmfmpi.SpinState(Heights(**json.loads(json.dumps(state.law.record))["heights"]))
    for again in (stored, pickle.loads(pickle.dumps(state))):
        assert (again.sample(1, 100_000)[1] == z).all()


@pytest.mark.parametrize(
    ("request_", "error", "words"),
    [
        (lambda: hmfmpi.SpinState(lambda z: z), InputError, "not negative"),
        (lambda: hmfmpi.SpinState(np.sqrt), InputError, "nan"),
        (lambda: hmfmpi.SpinState(lambda z: 0 * z), InputError, "is zero"),
        (lambda: hmfmpi.SpinState(hmfmpi.Waterbag()), InputError, "function of the height"),
        (lambda: Heights.waterbag(0.6, 0.5), InputError, r"\|z\| > 1"),
        (lambda: hmfmpi.SpinState(quartic, anisotropy=6).predict(u=[1.2]), InputError, "from -1 to 1"),
        (lambda: hmfmpi.SpinState(quartic, anisotropy=0).stability(), NoTheory, "anisotropy"),
        (lambda: hmfmpi.SpinState(quartic, anisotropy=0).evolve([1]), NoTheory, "anisotropy"),
        (lambda: hmfmpi.SpinState(quartic, anisotropy=6, coupling=20).predict(), NoTheory, "unstable"),
        (lambda: hmfmpi.SpinState(Heights.waterbag(0.6), anisotropy=6).predict(), NoTheory, "jumps"),
        (lambda: hmfmpi.SpinState(quartic, anisotropy=6, coupling=-300).predict(), NoTheory, "weakly damped"),
    ],
)
def test_bad_input_is_refused(request_, error, words):
    with pytest.raises(error, match=words):
        request_()


def test_the_rings_whole_grid_keeps_an_even_f_even_with_two_harmonics():
    grid = Grid(-7.5, 7.5, 0.085, 8, Potential((1, 0.5)))
    rate = grid.rate(hmfmpi.GeneralisedGaussian(4).density(grid.u))
    assert rate == pytest.approx(rate[::-1], abs=1e-6 * abs(rate).max())
