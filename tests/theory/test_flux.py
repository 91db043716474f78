import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmfmpi
from hmfmpi import GaussianMixture, GeneralisedGaussian
from hmfmpi.theory.kinetic_flux import Flux

REFERENCE = {
    0.24: 0.060183154175,
    0.6: 0.154427342475,
    0.96: 0.181913230004,
    1.2: 0.082465176293,
    1.5: -0.094379956383,
    1.8: -0.101025401680,
    2.4: -0.002663205915,
}


def test_reference_values():
    found = hmfmpi.predict(u=list(REFERENCE))
    assert found.flux == pytest.approx(list(REFERENCE.values()), abs=1e-10)
    assert found.efficiency == pytest.approx(0.4302, abs=5e-5)
    assert found.entropy_rate == pytest.approx(0.23940, abs=5e-6)
    assert found.fourth_moment_rate == pytest.approx(2.095667, abs=5e-7)


def test_dressed_reference_values():
    found = hmfmpi.predict(u=[0.24, 0.6, 0.96, 1.5], q=8, dressed=True)
    assert found.flux == pytest.approx([0.0723280, 0.2039349, 0.2585763, -0.1562103], abs=1e-7)
    assert found.efficiency == pytest.approx(0.5687, abs=5e-5)


def test_dressing_vanishes_in_a_hot_system():
    assert Flux(GeneralisedGaussian(4), 1e6).at(0.96) == pytest.approx(REFERENCE[0.96], rel=1e-5)


def test_the_gaussian_has_no_flux():
    found = hmfmpi.predict(GeneralisedGaussian(2))
    assert abs(found.flux).max() < 1e-10 and found.efficiency < 1e-10


@pytest.mark.parametrize("alpha", [2.5, 3.5])
def test_a_cusp_against_long_arithmetic(alpha):
    with mpmath.workdps(50):
        a, u = mpmath.mpf(alpha), mpmath.mpf(1) / 4
        scale = mpmath.sqrt(mpmath.gamma(3 / a) / mpmath.gamma(1 / a))
        peak = a * scale / 2 / mpmath.gamma(1 / a)

        def t(v, delta):
            g = [-a * scale * mpmath.sign(x) * abs(scale * x) ** (a - 1) for x in (v - delta, v, v + delta)]
            exponent = sum(abs(scale * x) ** a for x in (v - delta, v, v + delta))
            return peak**3 * mpmath.exp(-exponent) * (2 * g[1] - g[0] - g[2])

        ends = [mpmath.mpf("1e-9"), u / 2, u, 1, 3, 6]
        truth = mpmath.quad(lambda d: (2 * t(u, d) - t(u + d, d) - t(u - d, d)) / d**4, ends, maxdegree=4)
    assert Flux(GeneralisedGaussian(alpha)).at(0.25) == pytest.approx(float(truth), abs=1e-7)


@settings(max_examples=5)
@given(st.floats(0.2, 5), st.floats(0.5, 2.5), st.floats(0.6, 1.5), st.sampled_from([None, 6.0]))
def test_conservation_and_the_h_theorem(weight, mean, width, q):
    df = GaussianMixture([1, weight], [0, mean], [1, width])
    u = np.linspace(*df.support(32), 161)
    flux = np.array(list(map(Flux(df, q).at, u)))
    # Mass needs the flux to vanish at the ends; momentum and energy, its first two moments to.
    assert [flux[0], flux[-1], np.trapezoid(flux, u), np.trapezoid(u * flux, u)] == pytest.approx([0] * 4, abs=1e-7)
    assert np.trapezoid(flux * df.derivative(u) / df.density(u), u) > 0


def test_a_users_density():
    found = hmfmpi.predict(hmfmpi.Density(lambda v: 3 * np.exp(-((v - 2) ** 4))), u=list(REFERENCE))
    assert found.flux == pytest.approx(list(REFERENCE.values()), abs=1e-9)


@pytest.mark.parametrize("alpha", [1.5, 3])
def test_a_divergent_flux_has_no_efficiency(alpha):
    found = hmfmpi.predict(GeneralisedGaussian(alpha), u=[0, 1e-4, 2e-4])
    assert found.efficiency is None and "infinite" in found.notes[0] and found.to_dict()["flux"][0] is None
    assert np.log2(found.flux[2] / found.flux[1]) == pytest.approx(alpha - 4, abs=0.01)


def test_an_integrable_singularity_is_integrated():
    flux, root = Flux(GeneralisedGaussian(3.5)), np.arange(0.0025, 2.1, 0.005)  # u = root², so the integrand is finite
    plain = 2 * 0.005 * sum(2 * r * abs(flux.at(r * r)) for r in root)
    assert flux.totals().efficiency == pytest.approx(plain, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"q": 0.4, "dressed": True}, "unstable"),
        ({"dressed": True}, "give q"),
        ({"law": hmfmpi.Waterbag()}, "not smooth"),
        ({"law": np.exp}, "must fall to 0"),
        ({"u": [np.nan]}, "u must"),
        ({"q": -1}, "q must"),
    ],
)
def test_refusals(arguments, named):
    with pytest.raises(hmfmpi.InputError, match=named):
        hmfmpi.predict(**arguments)
