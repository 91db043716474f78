"""The diffusion, the response and the lifetime of spins, each against a formula or a plain calculation."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import quad

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.nbody.scheme import SCHEME_BY_NAME
from hmfmpi.theory.spin_equilibrium import transverse_magnetisation

BAG = {"model": "spins", "anisotropy": 1, "coupling": 1, "distribution": "waterbag", "width": 0.2}


def only_setup(keys, out):
    (result,) = hmfmpi.run(keys, out, quiet=True, figures=False).analysis.setups
    return result


def canonical(d, h, temperature, pull=0.0):
    """Return H/N, <z> and m of f ∝ exp(pull z − (d z² − h m x)/T), by iterating m on a grid."""
    z, weights = np.polynomial.legendre.leggauss(120)
    x = np.sqrt(1 - z * z) * np.cos(np.arange(64)[:, None] * np.pi / 32)
    m = 1.0
    for _ in range(400):
        f = weights * np.exp(pull * z - (d * z * z - h * m * x) / temperature)
        f /= f.sum()
        m = (m + (f * x).sum()) / 2
    mean = (f * z).sum()
    return d * (f * z * z).sum() - h / 2 * (m * m + mean * mean), mean, m


@pytest.mark.parametrize(
    ("d", "h", "temperature", "pull"),
    [(1, 1, 0.35, 0), (6, 1, 0.3, 4), (1, 1, 0.05, 0), (-1, -1, -0.35, 1), (1, 1, 0.8, 0), (1, -1, 0.2, 0)],
)
def test_the_equilibrium_is_the_canonical_one_of_its_energy(d, h, temperature, pull):
    energy, mean, m = canonical(d, h, temperature, pull)
    assert transverse_magnetisation(d, h, energy, mean) == pytest.approx(m, abs=1e-4)


@pytest.mark.slow
def test_a_ripple_and_a_field_give_the_energy_and_the_m_of_the_draws():
    keys = {"width": 0.4, "centre": 0.5, "perturbation": 0.8, "field": 0.3, "sampling": "quiet"}
    (setup,) = read_campaign(BAG | keys | {"particles": 20_000, "realisations": 1, "t_end": 1, "dt": 0.1}).setups
    theta, z = setup.sampler.realisation(0)
    m = np.mean(np.sqrt(1 - z * z) * np.cos(theta))
    assert setup.state.magnetisation == pytest.approx(m, abs=1e-3) and setup.axis == "z"
    assert setup.energy == pytest.approx(np.mean(z * z) - (m * m + z.mean() ** 2) / 2 - 0.3 * m, abs=1e-3)


@pytest.mark.slow
def test_the_stepped_theory_has_the_error_of_a_long_step():
    state = hmfmpi.SpinState(lambda z: np.exp(-(((z - 0.3) / 0.3) ** 2)), anisotropy=1, coupling=1)
    sim = hmfmpi.Simulation(state, 400_000, sampling="quiet", perturbation=0.002, field=0.001, dt=1)
    seen = []
    for t in range(4):
        sim.integrate(t)
        seen.append(sim.m)
    stepped = state.kinetics.stepped_response(SCHEME_BY_NAME["yoshida"], 1.0, 3, 0.002, 0.001, 0.0)
    exact = state.kinetics.linear_response(np.arange(4.0), 0.002, 0.001).m
    assert abs(stepped - seen).max() < 0.03 * abs(exact - seen).max()


@pytest.mark.slow
@pytest.mark.parametrize(("d", "h"), [(1, 1), (-40, -40)])
def test_a_campaign_finds_the_waterbags_growth_rate(out, d, h):
    keys = {"anisotropy": d, "coupling": h, "sampling": "quiet", "perturbation": 2e-4, "method": "response"}
    found = only_setup(BAG | keys | {"particles": 200_000, "realisations": 4, "t_end": 8 / abs(d)}, out).response
    rate = np.sqrt(h * d * (1 - 0.2**2) - 4 * d * d * 0.2**2)
    assert found.growth_rate == pytest.approx(rate, rel=0.01)
    assert abs(found.growth_rate - rate) < 2 * found.growth_rate_error < 0.04 * rate


@pytest.mark.slow
def test_a_thermal_state_has_the_thermal_susceptibility(out):
    """F ∝ exp(−d z²/T) has χ = c/(1 − h c), where c = <1 − z²>/2T."""
    keys = {"model": "spins", "anisotropy": 6, "alpha": 2, "width": 0.4, "field": 0.002, "sampling": "quiet"}
    result = only_setup(keys | {"particles": 100_000, "realisations": 4, "t_end": 5, "method": "response"}, out)
    mass, square = (quad(lambda z, k=k: z**k * np.exp(-((z / 0.4) ** 2)), -1, 1)[0] for k in (0, 2))
    free = (1 - square / mass) / (2 * 6 * 0.4**2)
    assert result.response.susceptibility == pytest.approx(free / (1 - free), rel=0.005)
    assert result.response.vlasov is None and result.response.settled_theory is None


@pytest.mark.slow
def test_heights_diffuse_as_the_dressed_formula_says(out):
    """D = π h² a⁴ F/(2d|ε|²), whose mean is 0.225. At long lags it falls as the ring's local problem predicts."""
    keys = tomllib.loads(hmfmpi.example("spin-diffusion"))
    keys["system"]["coupling"] = 1
    keys["run"]["realisations"] = 100
    found = only_setup(keys, out).diffusion
    shares = np.exp(-((found.at / 0.6) ** 4))
    shares /= shares.sum()
    assert shares @ found.dressed == pytest.approx(0.225, abs=0.001)
    assert np.nansum(shares * found.value) == pytest.approx(0.225, rel=0.05)
    late = found.long_lag
    assert late.ratio == pytest.approx(late.ratio_theory, abs=0.03) and late.ratio < 0.65


@pytest.mark.slow
def test_a_lifetime_ends_at_half_of_the_m_that_spins_reach(out):
    keys = BAG | {"width": 0.35, "particles": 400, "realisations": 16, "t_end": 2000, "method": "lifetime"}
    result = only_setup(keys, out)
    assert 2 * result.lifetime.threshold == pytest.approx(result.history["magnetisation"][-5:].mean(), abs=0.01)


@pytest.mark.slow
def test_spins_that_repel_have_no_lifetime(out):
    result = only_setup(
        BAG | {"coupling": -1, "particles": 50, "realisations": 2, "t_end": 9, "method": "lifetime"}, out
    )
    assert result.lifetime is None and "the equilibrium is not magnetised" in " ".join(result.notes)
