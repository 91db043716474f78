"""Landau's roots and the linear history, against published values, closed forms and plain quadrature."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import hmfmpi
from hmfmpi import GeneralisedGaussian, HomogeneousState


def least_damped(state):
    root = state.stability().roots[0]
    return complex(abs(root.frequency), root.growth_rate)


@pytest.mark.parametrize(
    "alpha, temperature, h, root",
    [
        (2, 0.4, 1, 0.116166j),
        (2, 0.7, 1, -0.214830j),
        (2, 0.25, -1, 1.189985 - 0.284314j),
        (4, 0.5, 1, 0.562846 - 0.248098j),
    ],
)
def test_the_reference_roots(alpha, temperature, h, root):
    state = HomogeneousState(GeneralisedGaussian(alpha), temperature=temperature, harmonics=[h])
    assert least_damped(state) == pytest.approx(root, abs=1e-6)


@settings(max_examples=12)
@given(st.sampled_from([2, 4, 6, 8]), st.sampled_from([0.1, 0.3, 0.8, 2, 10, 50]), st.sampled_from([-2, -1, 0.5, 1]))
def test_each_root_is_a_zero_of_the_integral_taken_below_it(alpha, temperature, h):
    from scipy.special import gamma

    width = (temperature * gamma(1 / alpha) / gamma(3 / alpha)) ** 0.5
    omega = least_damped(HomogeneousState(GeneralisedGaussian(alpha), temperature=temperature, harmonics=[h]))

    def slope(p):
        return (
            -(alpha**2)
            / (2 * width**2 * gamma(1 / alpha))
            * (p / width) ** (alpha - 1)
            * np.exp(-((p / width) ** alpha))
        )

    # With the pole subtracted, the integrand is smooth, and the rest is a logarithm.
    end = 7 * width + abs(omega)
    smooth = quad(lambda p: (slope(p) - slope(omega)) / (p - omega), -end, end, complex_func=True, limit=400)[0]
    logarithm = np.log((end - omega) / (end + omega)) + 1j * np.pi
    assert 1 + h / 2 * (smooth + slope(omega) * logarithm) == pytest.approx(0, abs=1e-6)


def test_a_waterbags_roots_have_a_closed_form():
    state = HomogeneousState(hmfmpi.Waterbag(), temperature=1, harmonics=[1, -0.5])
    found = {(root.k, round(abs(root.frequency), 9)) for root in state.stability().roots}
    assert found == {(1, round((3 - 0.5) ** 0.5, 9)), (2, round(2 * (3 + 0.25) ** 0.5, 9))}


def test_the_linear_history_ends_on_the_root_and_the_susceptibility():
    t = np.linspace(0, 40, 81) * 0.7**0.5  # in dynamical times
    state = HomogeneousState(GeneralisedGaussian(2), temperature=0.7)
    m = state.kinetics.with_perturbation(perturbation=0.01).linear_response(t).m.real
    assert m[0] == pytest.approx(0.005) and np.log(m[40] / m[38]) == pytest.approx(-0.214830, abs=1e-4)
    assert state.kinetics.with_perturbation(field=0.01).linear_response(t).m[-1] == pytest.approx(0.01 / 0.4, rel=1e-3)


def test_a_beam_grows_beside_an_undamped_plasma_wave():
    law = hmfmpi.GaussianMixture([9, 1], [0, 5], [1, 0.5])
    found = HomogeneousState(law, temperature=0.025, harmonics=[-1]).stability()
    assert [found.growth_rate, found.roots[0].growth_rate] == pytest.approx([0.105277] * 2, abs=1e-6)


def test_a_table_gives_no_root_of_its_smoothing():
    u = np.linspace(-7, 7, 281)
    found = HomogeneousState(hmfmpi.SmoothedTable(u, np.exp(-u * u / 2)), q=8).stability()
    assert all(root.growth_rate == pytest.approx(-1.3095, rel=0.03) for root in found.roots[:1])
    assert "belong to the table's smoothing" in " ".join(found.notes)


def test_two_roots_that_have_just_parted_are_both_found():
    roots = HomogeneousState(hmfmpi.GaussianMixture([1, 1], [-1, 1], [1, 1]), q=0.551).stability().roots[:2]
    found = [complex(root.frequency, root.growth_rate) for root in roots]
    assert found == pytest.approx([0.02488 - 0.00049j, -0.02488 - 0.00049j], abs=1e-5)


def beam(width):
    return lambda u: 0.9 * np.exp(-u * u / 2) + 0.1 / width * np.exp(-(((u - 4) / width) ** 2) / 2)


@pytest.mark.parametrize(
    "make",
    [
        lambda: hmfmpi.PhaseSpaceState(lambda theta, p: beam(0.01)(p)),
        lambda: hmfmpi.StationaryState(beam(0.0003), magnetisation=0.5),
    ],
)
def test_a_beam_that_would_be_lost_is_refused(make):
    with pytest.raises(hmfmpi.InputError, match="too narrow"):
        make()


@pytest.mark.parametrize(
    "function, temperature",
    [
        (lambda theta, p: beam(0.1)(p), 2.501),
        (lambda theta, p: np.exp(-2 * abs(p) - abs(theta)), 0.5),
        (lambda theta, p: 1.0 * (theta * theta + p * p < 0.04), 0.01),
    ],
)
def test_a_wider_beam_a_cusp_and_a_jump_are_kept(function, temperature):
    assert hmfmpi.PhaseSpaceState(function).temperature == pytest.approx(temperature, rel=0.01)


def test_a_function_that_is_cut_off_gets_no_theory_that_ignores_the_jump():
    state = HomogeneousState(lambda u: np.exp(-u * u) * (abs(u) < 1), q=3)
    mass = math.sqrt(math.pi) * math.erf(1)
    variance = 0.5 - math.exp(-1) / mass
    assert state.stability().q_critical == pytest.approx(variance * (2 + 2 * math.exp(-1) / mass), rel=1e-8)
    with pytest.raises(hmfmpi.InputError, match="jump"):
        state.predict()
