"""A step that the user gives to spins, or to a model of their own, is warned of if it spoils the motion."""

import re
import warnings

import numpy as np
import pytest

import hmfmpi
from hmfmpi import Simulation
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.setup_warnings import of_setup

COLD = hmfmpi.HomogeneousState(hmfmpi.Waterbag(), temperature=1e-6)
SPINS = {"model": "spins", "anisotropy": 6, "particles": 200, "realisations": 2, "t_end": 6, "scheme": "blanes-moan"}


class MeanField(hmfmpi.Model):
    """The HMF model, whose cold state grows at the rate 1/√2."""

    def kick(self, theta, u, dt):
        spins = np.exp(1j * theta)
        u += dt * (spins.mean() * spins.conj()).imag

    def energy(self, theta, u):
        return (np.mean(u * u) - abs(np.exp(1j * theta).mean()) ** 2) / 2


def heard(simulation):
    """Take one step, and return the warnings that are not the energy's."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        simulation.integrate(simulation.dt)
    return " ".join(str(one.message) for one in said if "energy error" not in str(one.message))


def advised_step(warning):
    return float(re.search(r"too coarse.*Use dt = ([\d.]*\d)", warning)[1])


def growth(simulation):
    """Return the rate at which a ripple grows from t = 6 to 9."""
    simulation.integrate(6)
    first = abs(simulation.m)
    simulation.integrate(9)
    return np.log(abs(simulation.m) / first) / 3


def rippled(model):
    even = np.linspace(-np.pi, np.pi, 64, endpoint=False)
    return lambda dt: Simulation((even + 1e-7 * np.sin(even), 0 * even), model=model, dt=dt)


@pytest.mark.filterwarnings("ignore:.*energy error")  # these starts have almost no energy
@pytest.mark.parametrize(
    ("model", "rate"),
    [
        (MeanField(), 0.5**0.5),
        pytest.param(hmfmpi.SpinState(np.cos).model, 1, marks=pytest.mark.slow),  # γ² = h d
    ],
    ids=["own", "spins"],
)
def test_a_step_that_gets_a_cold_growth_wrong_is_warned_of_and_the_advice_mends_it(model, rate):
    start = rippled(model)
    coarse = start(1.0)
    advised = start(advised_step(heard(coarse)))
    assert not heard(advised)
    assert abs(growth(coarse) / rate - 1) > 0.01 > 4 * abs(growth(advised) / rate - 1)


def test_a_step_backwards_is_judged_alike():
    start = rippled(MeanField())
    assert heard(start(-1.0)) == heard(start(1.0)) != ""


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_step_for_a_hot_state_is_not_warned_of(seed):
    hot = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(2), temperature=4)
    assert not heard(Simulation(hot, 300, model=MeanField, dt=0.25, seed=seed))


@pytest.mark.slow
def test_a_campaign_warns_in_its_plan_and_its_results_without_the_models_code(out):
    keys = {"model": MeanField, "state": COLD, "particles": 100, "realisations": 2, "t_end": 2, "dt": 1}
    assert "half of it gives another motion" in " ".join(hmfmpi.plan(keys).notes)
    hmfmpi.run(keys, out, analysis=False, quiet=True)
    (result,) = hmfmpi.analyse(out, figures=False, quiet=True).setups
    assert "half of it gives another motion" in " ".join(result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("perturbation", [0, 0.01])
@pytest.mark.parametrize(("dt", "resonates"), [(0.25, False), (0.3, True)])
def test_the_false_resonance_of_spins_is_warned_of(dt, resonates, perturbation):
    """Spins at the two poles turn at ±2d, so they lap each other in π/2d = 0.262."""
    (setup,) = read_campaign(SPINS | {"dt": dt, "perturbation": perturbation}).setups
    simulation = Simulation(setup.state.unperturbed, 200, dt=dt, scheme="blanes-moan", perturbation=perturbation)
    for said in (heard(simulation), " ".join(of_setup(setup))):
        assert ("false resonance" in said) == bool(said) == resonates
        assert not resonates or advised_step(said) < np.pi / 12


@pytest.mark.slow
@pytest.mark.parametrize("disturbance", [{"perturbation": 0.01}, {"field": 0.001}])
def test_the_default_step_of_disturbed_spins_stops_short_of_the_false_resonance(disturbance):
    def peak_with_tails(z):
        return (1 + (z / 0.05) ** 2) ** -2

    (setup,) = read_campaign(SPINS | disturbance | {"distribution": peak_with_tails, "coupling": 0.01}).setups
    assert setup.dt < np.pi / 12 < setup.model_facts["dt"] and not of_setup(setup)


def steps_in(said):
    return {float(step) for step in re.findall(r"(?:Use dt =|Try) ([\d.]*\d)", said)}


BRIEF = {"particles": 100, "realisations": 2, "t_end": 30}
COARSE = {
    "spins": {"model": "spins", "anisotropy": 1, "width": 0.2, "dt": 0.5},
    "resonant spins": {"model": "spins", "anisotropy": 6, "width": 0.6, "dt": 0.3, "scheme": "blanes-moan"},
    "own, hot": {"model": MeanField, "temperature": 400, "dt": 1},
    "own, cold": {"model": MeanField, "temperature": 0.1, "magnetisation": 0.9, "dt": 1},
    "ring, unstable": {"distribution": "waterbag", "temperature": 0.01, "dt": 2},
    "ring, many rules": {"temperature": 1, "harmonics": [1, -3], "field": 5, "dt": 1},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COARSE)
def test_a_campaign_advises_one_step_which_brings_no_warning(name, out, capsys):
    def said(keys, folder):
        (result,) = hmfmpi.run(BRIEF | keys, out / folder, figures=False, quiet=True).analysis.setups
        return " ".join([capsys.readouterr().err, *result.notes])

    (advised,) = steps_in(said(COARSE[name], "coarse"))
    assert "too coarse" not in said(COARSE[name] | {"dt": advised}, "advised")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"model": MeanField}, {"field": 30}], ids=["own", "ring"])
def test_a_simulation_advises_one_step_which_brings_no_warning(options):
    def said(dt):
        state = hmfmpi.HomogeneousState(hmfmpi.Waterbag(), temperature=0.05)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            Simulation(state, 100, dt=dt, **options).integrate(30)
        return " ".join(str(one.message) for one in caught)

    coarse = said(1.5)
    assert "Use dt" in coarse and "energy error" in coarse
    (advised,) = steps_in(coarse)
    assert not said(advised)
