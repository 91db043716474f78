"""The kinetic theory of any potential."""

from itertools import product

import direct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hmfmpi
from hmfmpi import GaussianMixture, GeneralisedGaussian
from hmfmpi.theory import linear_response
from hmfmpi.theory.boltzmann import equilibrium_magnetisation
from hmfmpi.theory.grid import Grid
from hmfmpi.theory.kinetic_flux import Flux
from hmfmpi.theory.potential import HMF, Potential

SKEWED = GaussianMixture([3, 1], [0, 1.2], [1, 0.6])
potentials = st.lists(st.sampled_from([0, 0.3, 1, -0.4, -1, 0.75]), min_size=1, max_size=5).filter(any)


@pytest.mark.parametrize(
    ("harmonics", "q", "rate"),
    [
        *(([1], q, rate) for q, rate in ((None, "2.095667"), (24.5, "2.23345"), (8, "2.555244"), (2, "4.958689"))),
        *(
            ([1, 1], None, "10.429308"),
            ([1, 1], 2, "24.775059"),
            ([1, -1], None, "18.811977"),
            ([1, -1], 2, "20.695007"),
        ),
        *(([1, 0.5], None, "2.345369"), ([1, 0.5], 2, "5.0449"), ([-1], None, "2.095667"), ([-1], 1, "0.561407")),
        *(([1, 1 / 4, 1 / 9], None, "1.478971"), ([1, 1 / 4, 1 / 9], 2, "3.747009")),
    ],
)
def test_reference_rates_to_their_digits(harmonics, q, rate):
    found = hmfmpi.predict(u=1, q=q, dressed=bool(q), harmonics=harmonics).fourth_moment_rate
    assert f"{found:.{len(rate.partition('.')[2])}f}" == rate


@settings(max_examples=4)
@given(potentials, st.sampled_from([None, 5.0]))
@pytest.mark.slow
def test_against_a_plain_sum_over_all_wavenumbers(harmonics, q):
    """The weak form as the manual writes it, with φ = u⁵ − u⁴."""
    h, reach, rate = [0, *harmonics, *[0] * 20], 2 * len(harmonics), 0
    v, lattice = np.arange(-9, 9, 0.15)[:, None], np.linspace(-30, 30, 6001)
    chi = linear_response.susceptibility(SKEWED, lattice)
    for k2, k3 in product(range(-reach, reach + 1), repeat=2):
        k = np.array([-k2 - k3, k2, k3])
        if k.all() and (coupling := sum(k[a] * h[abs(k[a - 1])] * h[abs(k[a - 2])] for a in range(3))):
            step = 0.25 / abs(k).max()
            lam = step * (np.arange(-60, 60) + 0.5)
            places = np.clip([v + 0 * lam, v - lam * k3, v + lam * k2], -25, 25)
            f, weights = SKEWED.density(places), k[:, None, None]
            terms = (
                f.prod(0)
                * (weights * (5 * places**4 - 4 * places**3)).sum(0)
                * (weights * SKEWED.derivative(places) / f).sum(0)
            )
            for k_a, place in zip(k, places, strict=True):
                terms /= abs(1 - h[abs(k_a)] * np.interp(place, lattice, chi) / (q or np.inf)) ** 2
            rate -= (coupling / k.prod()) ** 2 / 12 * (terms / lam**4).sum() * 0.15 * step
    u, weights, flux, _ = Flux(SKEWED, q, Potential.of(harmonics)).profile()
    assert -(weights * flux * (5 * u**4 - 4 * u**3)).sum() == pytest.approx(rate, rel=1e-4)


@settings(max_examples=8)
@given(potentials, st.sampled_from([None, 5.0]))
def test_conservation_the_h_theorem_and_the_gaussian(harmonics, q):
    potential = Potential.of(harmonics)
    flux = Flux(SKEWED, q, potential)
    u, weights, values, totals = flux.profile()
    assert [values[0], values[-1], weights @ values, weights @ (u * values)] == pytest.approx(
        [0] * 4, abs=1e-8 * totals.efficiency
    )
    assert totals.entropy_rate > 0 and flux.at(u[u.size // 2]) == pytest.approx(values[u.size // 2], abs=1e-7)
    assert Flux(GeneralisedGaussian(2), q, potential).totals().efficiency < 1e-8 * totals.efficiency

    grid = Grid(-9, 9, 0.06, q, potential)
    rate = grid.rate(SKEWED.density(grid.u)) * grid.spacing
    assert [rate @ grid.u**power for power in range(5)][::4] == pytest.approx(
        [0, totals.fourth_moment_rate], rel=1e-5, abs=1e-8
    )
    assert [rate @ grid.u, rate @ grid.u**2] == pytest.approx([0, 0], abs=1e-8)


@settings(max_examples=5)
@given(potentials, st.floats(0.3, 3), st.integers(2, 3))
def test_the_scaling_with_h_and_k(harmonics, factor, stretch):
    def flux(harmonics, q):
        return np.array([Flux(SKEWED, q, Potential.of(harmonics)).at(u) for u in (-1, 0.3, 1.4)])

    stretched = np.kron(harmonics, np.eye(stretch)[-1]).tolist()
    assert flux([factor * h for h in harmonics], 5 * factor) == pytest.approx(factor**4 * flux(harmonics, 5), rel=1e-6)
    assert flux(stretched, 5) == pytest.approx(stretch * flux(harmonics, 5), rel=1e-6)


def test_a_contact_force_has_only_the_resonances_that_its_cut_off_makes():
    assert {a + b > 12 for a, b, _ in Potential.of([0.5] * 12).resonances} == {True}


@pytest.mark.slow
def test_a_cusp_with_two_harmonics():
    """α = 5 takes the panels, and the grid is a second method."""
    df, potential = GeneralisedGaussian(5), Potential.of([1, -0.5])
    grid = Grid(-5, 5, 0.02, None, potential)
    rate = grid.rate(df.density(grid.u)) @ grid.u**4 * grid.spacing
    assert Flux(df, None, potential).totals().fourth_moment_rate == pytest.approx(rate, rel=1e-6)


def test_the_jacobian_is_the_rates_derivative():
    grid = Grid(-6, 6, 0.1, None, Potential.of([1, -0.5, 0.3]))
    density, nudge = SKEWED.density(grid.u), 1e-5 * np.sin(3 * grid.u)
    difference = (grid.rate(density + nudge) - grid.rate(density - nudge)) / 2
    assert grid.jacobian(density) @ nudge == pytest.approx(difference, abs=1e-6 * abs(difference).max())


@pytest.mark.slow
def test_evolution_ends_at_the_gaussian_and_twice_as_fast_with_the_second_harmonic():
    found = hmfmpi.evolve(tau=[0, 1e-3, 0.1, 1e9], q=3, dressed=True, harmonics=[1, -0.5])
    assert np.diff(found.entropy).min() > 0 and found.kurtosis[-1] == pytest.approx(3, abs=1e-5)
    assert hmfmpi.evolve(tau=0.05, harmonics=[0, 1]).kurtosis == pytest.approx(2.33528, abs=1e-5)


def test_the_stability_of_every_mode():
    found, alone = hmfmpi.stability(q=0.3, harmonics=[0.5, -9, 1]), hmfmpi.stability(q=0.3)
    assert [(mode.k, mode.stable) for mode in found.modes] == [(1, True), (2, True), (3, False)]
    assert [mode.q_critical for mode in found.modes] == pytest.approx([0.456947 / 2, 0, 0.456947], abs=1e-6)
    assert (found.stable, found.growth_rate) == (False, pytest.approx(3 * alone.growth_rate))
    with pytest.raises(hmfmpi.InputError, match=r"above 0\.4569"):
        hmfmpi.predict(q=0.3, dressed=True, harmonics=[0.5, -9, 1])


def test_a_weakly_damped_wave_is_resolved_or_refused():
    grid = Grid(-5, 5, 0.004, 0.25, Potential.of([-1]))
    rate = grid.rate(GeneralisedGaussian(4).density(grid.u)) @ grid.u**4 * grid.spacing
    assert hmfmpi.predict(u=1, q=0.25, dressed=True, harmonics=[-1]).fourth_moment_rate == pytest.approx(rate, rel=1e-5)
    for q in (0.1, 0.01):
        with pytest.raises(hmfmpi.ConvergenceError, match="weakly damped"):
            hmfmpi.predict(q=q, dressed=True, harmonics=[-1])


def test_repulsion_makes_two_streams_unstable():
    """Two cold beams at ±1: ω² = 1 + c/2 − √(2c + c²/4), with c = |h|/Q."""
    found = hmfmpi.stability(GaussianMixture([1, 1], [-1, 1], [0.02, 0.02]), q=0.25, harmonics=[-1])
    assert found.growth_rate == pytest.approx(np.sqrt(np.sqrt(12) - 3), rel=2e-3)
    assert found.q_critical == pytest.approx(1, rel=2e-3)


def test_a_higher_harmonics_growth_rate_in_the_kernel():
    u = np.repeat(stats.gennorm(4, scale=1 / stats.gennorm(4).std()).ppf((np.arange(4000) + 0.5) / 4000), 16)
    theta, options = np.tile(np.arange(16) * np.pi / 8, 4000), {"q": 0.3, "harmonics": [-0.5, 1]}
    theta += 1e-9 * np.sin(2 * theta)
    early, late = (
        direct.magnetisation(2 * hmfmpi.advance(theta, u, dt=0.025, steps=n, **options)[0]) for n in (200, 280)
    )
    assert np.log(late / early) / 2 == pytest.approx(hmfmpi.stability(**options).growth_rate, rel=1e-3)


def test_the_equilibrium_magnetisation():
    assert equilibrium_magnetisation(HMF, 0.69) == pytest.approx(0.308796, abs=5e-7)
    assert equilibrium_magnetisation(Potential.of([2]), 1.38) == pytest.approx(0.308796, abs=5e-7)
    assert equilibrium_magnetisation(HMF, 0.7501) == equilibrium_magnetisation(Potential.of([-1]), 0) == 0
