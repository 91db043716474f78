import direct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import hmfmpi
from hmfmpi import GaussianMixture, GeneralisedGaussian, Waterbag
from hmfmpi.theory import linear_response
from hmfmpi.theory.distributions import Distribution


def plasma(mixture, omega):
    """χ from the plasma dispersion function."""
    z = (np.asarray(omega)[..., None] - mixture.means) / (np.sqrt(2) * mixture.widths)
    return (mixture.weights / mixture.widths**2 * (1 + 1j * np.sqrt(np.pi) * z * special.wofz(z))).sum(axis=-1)


class ByQuadrature(Distribution):
    """A mixture that is not known for one, so that no closed form is used."""

    density = derivative = support = feature = None

    def __init__(self, df):
        self.density, self.derivative, self.support, self.feature = (
            df.density,
            df.derivative,
            df.support,
            df.feature,
        )


GAUSSIAN, SKEWED_BY_QUADRATURE = GaussianMixture([1], [0], [1]), ByQuadrature(GaussianMixture([1, 2], [0, 3], [0.4, 1]))


@given(st.floats(-12, 12), st.one_of(st.just(0.0), st.floats(1e-12, 5)))
def test_against_the_plasma_dispersion_function(x, y):
    skewed = GaussianMixture([1, 2], [0, 3], [0.4, 1])
    for df, twin in ((GeneralisedGaussian(2), GAUSSIAN), (skewed, skewed), (SKEWED_BY_QUADRATURE, skewed)):
        assert linear_response.susceptibility(df, x + 1j * y) == pytest.approx(plasma(twin, x + 1j * y), abs=1e-9)


def test_reference_values():
    found = hmfmpi.stability(q=8, omega=[0, 1, 2])
    assert found.dielectric == pytest.approx([0.94288168, 0.91775005 - 0.05133496j, 1.05422016 - 0.07401471j], abs=1e-8)
    assert (found.q_critical, found.stable, found.growth_rate) == (pytest.approx(0.456947, abs=1e-6), True, 0)
    assert hmfmpi.stability(GeneralisedGaussian(2)).q_critical == pytest.approx(1)


@pytest.mark.parametrize("alpha", [1.8, 3, 4, 10])
def test_the_closed_form_threshold_is_the_integrals(alpha):
    df = GeneralisedGaussian(alpha)
    assert linear_response.susceptibility(df, 1e-12j) == pytest.approx(hmfmpi.stability(df).q_critical, abs=1e-8)


def test_waterbag():
    found = hmfmpi.stability(Waterbag(), q=0.2)
    assert (found.q_critical, found.stable, found.growth_rate) == (pytest.approx(1 / 3), False, pytest.approx(2**0.5))
    assert hmfmpi.stability(GeneralisedGaussian(100), q=0.2).growth_rate == pytest.approx(2**0.5, rel=1e-3)


@pytest.mark.parametrize("q", [1e-3, 0.5, 0.9999])
def test_gaussian_growth_rate(q):
    truth = optimize.brentq(lambda rate: plasma(GAUSSIAN, 1j * rate).real - q, 0, 100, xtol=1e-14)
    assert linear_response.growth_rate(GeneralisedGaussian(2), q) == pytest.approx(truth, rel=1e-7)


def test_two_humps_are_unstable_where_the_zero_frequency_test_passes():
    found = hmfmpi.stability(GaussianMixture([1, 1], [-1, 1], [0.3, 0.3]), q=2, omega=[0])
    assert found.dielectric[0].real > 0 and not found.stable and found.growth_rate > 0.1 and found.q_critical > 2


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.floats(0.3, 3), st.floats(-3, 3), st.floats(0.3, 1)), min_size=2, max_size=3),
    st.floats(0.1, 6),
)
def test_penrose_and_the_growth_rate_against_the_argument_principle(peaks, q):
    df, x = GaussianMixture(*zip(*peaks, strict=True)), np.sinh(np.linspace(-7, 7, 40_001))

    def modes_above(height):
        return round(np.diff(np.unwrap(np.angle(1 - plasma(df, x + 1j * height) / q))).sum() / (2 * np.pi))

    if min(abs(chi - q) for _, chi, _ in linear_response.crossings(df)) > 0.01:
        rate = linear_response.growth_rate(df, q)
        assert linear_response.unstable_modes(df, q) == modes_above(0)
        assert modes_above(rate + 1e-3) == 0 and (rate == 0 or modes_above(max(0, rate - 1e-3)) > 0)


@pytest.mark.slow
def test_a_sharp_cusp_is_unstable_at_every_q():
    found = hmfmpi.stability(GeneralisedGaussian(1), q=50)
    assert found.to_dict()["q_critical"] is None and not found.stable and found.growth_rate > 0


def test_growth_rate_in_the_kernel():
    """A quiet start: each velocity on a ring of equally spaced angles, with a small ripple."""
    u = np.repeat(stats.gennorm(4, scale=1 / stats.gennorm(4).std()).ppf((np.arange(4000) + 0.5) / 4000), 8)
    theta = np.tile(np.arange(8) * np.pi / 4, 4000)
    theta += 1e-9 * np.sin(theta)
    early, late = (direct.magnetisation(hmfmpi.advance(theta, u, q=0.3, dt=0.05, steps=n)[0]) for n in (200, 280))
    assert np.log(late / early) / 4 == pytest.approx(hmfmpi.stability(q=0.3).growth_rate, rel=1e-3)
