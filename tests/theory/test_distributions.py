import hashlib
import math
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from launching import command
from scipy import stats

import hmfmpi
from hmfmpi import Density, GaussianMixture, GeneralisedGaussian, InputError, Waterbag
from hmfmpi.states.choosing import state_of

peaks = st.lists(st.tuples(st.floats(0.1, 5), st.floats(-3, 3), st.floats(0.2, 2)), min_size=1, max_size=4)


@pytest.mark.parametrize("alpha", [0.5, 1, 2, 4, 8, 50])
def test_generalised_gaussian_is_scipys(alpha):
    df, truth = GeneralisedGaussian(alpha), stats.gennorm(alpha, scale=1 / stats.gennorm(alpha).std())
    u = np.linspace(-2.9, 3, 40)
    assert df.density(u) == pytest.approx(truth.pdf(u), abs=1e-13)
    assert df.derivative(u) == pytest.approx((truth.pdf(u + 1e-6) - truth.pdf(u - 1e-6)) / 2e-6, rel=1e-6, abs=1e-9)
    assert stats.kstest(df.sample(np.random.RandomState(0), 200_000), truth.cdf).pvalue > 1e-3


@pytest.mark.parametrize("df", [Waterbag(), GaussianMixture([1, 3], [5, 7], [0.3, 1])], ids=str)
def test_samples_follow_the_density(df):
    u = np.linspace(-8, 8, 160_001)
    cdf = np.cumsum(df.density(u)) * 1e-4
    assert stats.kstest(df.sample(np.random.RandomState(0), 200_000), lambda x: np.interp(x, u, cdf)).pvalue > 1e-3


@given(peaks)
def test_a_mixture_has_zero_mean_and_unit_variance(peaks):
    df = GaussianMixture(*zip(*peaks, strict=True))
    u = np.linspace(*df.support(), 4001)
    assert [np.trapezoid(df.density(u) * u**power, u) for power in range(3)] == pytest.approx([1, 0, 1], abs=1e-9)
    assert np.trapezoid(df.derivative(u) * u, u) == pytest.approx(-1)


@pytest.mark.parametrize("magnetisation", [0, 0.1, 0.8, 1])
def test_angles_have_the_mean_magnetisation(magnetisation):
    start = state_of(Waterbag(), [1], magnetisation=magnetisation, q=1)
    theta, _ = start.draw(np.random.RandomState(0), 10**6, 0)
    assert abs(np.exp(3j * theta).mean()) == pytest.approx(start.squared_mode(3) ** 0.5, abs=4e-3)
    assert np.exp(1j * theta).mean() == pytest.approx(magnetisation, abs=4e-3)


def test_a_users_density_is_standardised():
    own = Density(lambda v: 9 * np.exp(-((v - 1) ** 2) / 0.5) + 2 * np.exp(-((v - 3) ** 2) / 2))
    known, u = GaussianMixture([4.5, 2], [1, 3], [0.5, 1]), np.linspace(-4, 5, 50)
    assert own.density(u) == pytest.approx(known.density(u), abs=1e-10)
    assert own.derivative(u) == pytest.approx(known.derivative(u), abs=1e-8)


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (lambda v: np.exp(-3 * abs(v)), "not smooth"),
        (lambda v: 1 / (1 + v**2), "infinite variance"),
        (np.sin, "negative"),
    ],
)
def test_an_unfit_density_is_refused(function, named):
    with pytest.raises(InputError, match=named):
        Density(function)


@pytest.mark.x86
def test_samples_do_not_depend_on_the_cpus_vector_units():
    draw = "hmfmpi.GeneralisedGaussian(4).sample(np.random.RandomState(0), 10**5).tobytes()"
    script = f"import hashlib, hmfmpi, numpy as np; print(hashlib.sha256({draw}).hexdigest())"
    optional = " ".join(np.show_config(mode="dicts")["SIMD Extensions"].get("found", []))
    plain = command(program=(sys.executable, "-c", script), env={"NPY_DISABLE_CPU_FEATURES": optional})
    here = GeneralisedGaussian(4).sample(np.random.RandomState(0), 10**5)
    assert plain.out.strip() == hashlib.sha256(here.tobytes()).hexdigest()


@pytest.mark.parametrize(
    ("df", "draws"),
    [
        (Waterbag(), [0.16909493779517878, 0.7454378316111683, 0.35598277702679]),
        (GeneralisedGaussian(4), [1.8885425774495594, 1.721143592122186, -0.5712521640400503]),
        (GaussianMixture([1, 3], [5, 7], [0.3, 1]), [-1.433125496159957, 1.4859801664728673, -0.2777575901137534]),
    ],
    ids=str,
)
def test_the_draws_are_those_of_the_first_release(df, draws):
    assert df.sample(np.random.RandomState(0), 3).tolist() == draws
    angles, _ = state_of(df, [1], magnetisation=0.3, q=1).draw(np.random.RandomState(0), 3, 0)
    assert angles.tolist() == [0.2300522986460268, 1.014162155862886, 0.4843116961467313]


@pytest.mark.parametrize("df", [GeneralisedGaussian(4.5), GaussianMixture([1, 3], [5, 7], [0.3, 1])], ids=str)
def test_the_logarithm_is_the_densitys(df):
    u = np.linspace(-4, 4, 30)
    assert df.log_density(u) == pytest.approx(np.log(df.density(u)), abs=1e-12)


def test_symmetry_is_recognised():
    assert GaussianMixture([2, 1, 2], [4, 5, 6], [0.3, 1, 0.3]).symmetric
    assert not GaussianMixture([2, 1, 2], [4, 5, 6], [0.3, 1, 0.4]).symmetric


@pytest.mark.parametrize(("scale", "power"), [(3, 1.5), (3, 1), (40, 1.2)])
def test_a_function_with_a_cusp_is_drawn_from(scale, power):
    """Its kurtosis is that of the generalised Gaussian, Γ(5/α) Γ(1/α) / Γ(3/α)²."""
    state = hmfmpi.HomogeneousState(lambda v: np.exp(-scale * abs(v) ** power), q=3)
    u = np.linspace(-40, 40, 80_001)
    kurtosis = math.gamma(5 / power) * math.gamma(1 / power) / math.gamma(3 / power) ** 2
    assert np.trapezoid(state.velocity_density(u) * u**4, u) == pytest.approx(kurtosis, rel=1e-3)
