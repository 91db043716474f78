"""Landau's roots and the linear history, against published values, closed forms and plain quadrature."""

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
    m = state.kinetics.disturbed(perturbation=0.01).linear_response(t).m.real
    assert m[0] == pytest.approx(0.005) and np.log(m[40] / m[38]) == pytest.approx(-0.214830, abs=1e-4)
    assert state.kinetics.disturbed(field=0.01).linear_response(t).m[-1] == pytest.approx(0.01 / 0.4, rel=1e-3)
