"""Spins through the public seam: their keys, a simulation, and a drift campaign."""

import numpy as np
import pytest

import hmfmpi
from hmfmpi import InputError, Simulation
from hmfmpi.campaign.reading import read_campaign

KEYS = {"model": "spins", "anisotropy": 6, "particles": 50, "realisations": 2, "t_end": 20}


def quartic(z):
    return np.exp(-((z / 0.6) ** 4))


def test_the_keys_a_function_and_a_state_give_one_distribution():
    plain = {name: KEYS[name] for name in ("particles", "realisations", "t_end")}
    state = hmfmpi.SpinState(quartic, anisotropy=6, coupling=1)
    z = np.linspace(-1, 1, 9)
    for keys in (KEYS | {"width": 0.6, "alpha": 4}, KEYS | {"distribution": quartic}, plain | {"state": state}):
        (setup,) = read_campaign(keys).setups
        assert setup.name == "N50" and setup.model == state.model and setup.energy == pytest.approx(state.energy)
        assert setup.state.df.density(z) == pytest.approx(state.df.density(z), rel=1e-9)
        _, drawn = setup.sampler.realisation(0)
        assert 0.1 < setup.dt * 2 * 6 * np.sqrt(np.mean(drawn**2)) <= 0.5


def test_the_keys_of_spins_are_swept():
    setups = read_campaign(KEYS | {"coupling": [1, -1], "distribution": "waterbag", "centre": [0, 0.3]}).setups
    found = [(round(setup.state.df.mean, 9), setup.model.coupling) for setup in setups]
    assert found == [(0, 1), (0, -1), (0.3, 1), (0.3, -1)] and setups[3].name == "N50_centre0.3_coupling-1"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"temperature": 1}, "temperature does not hold for the model spins"),
        ({"distribution": "q-gaussian", "tsallis": 1.2}, "does not hold"),
        ({"distribution": "waterbag", "width": 0.8, "centre": 0.5}, r"\|z\| > 1"),
        ({"distribution": quartic, "width": 0.3}, "Drop them"),
        ({"coupling": "strong"}, "coupling must be"),
        ({"model": None, "anisotropy": None, "q": 3, "width": 0.5}, 'belongs to model = "spins"'),
    ],
)
def test_what_does_not_hold_for_spins_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        read_campaign(KEYS | keys)


@pytest.mark.slow
@pytest.mark.parametrize("anisotropy", [6, -6, 0])
def test_a_simulation_of_spins_goes_on_from_its_file(anisotropy, tmp_path):
    state = hmfmpi.SpinState(quartic, anisotropy=anisotropy, coupling=1)
    whole, cut = Simulation(state, 50), Simulation(state, 50)
    whole.integrate(20)
    cut.integrate(7)
    cut.save(tmp_path / "spins.h5")
    cut = Simulation.load(tmp_path / "spins.h5")
    cut.integrate(20)
    assert np.array_equal(cut.u, whole.u) and np.array_equal(cut.theta, whole.theta) and whole.energy_error < 1e-4
    assert whole.energy == pytest.approx(state.model.energy(whole.theta, whole.u), abs=1e-12)
    assert whole.temperature == pytest.approx(np.mean(whole.u**2))


@pytest.mark.slow
def test_a_drift_campaign_of_spins_is_extended_and_replayed(out):
    keys = KEYS | {"distribution": quartic, "window": 2, "snapshots": [20]}
    hmfmpi.run(keys | {"t_end": 10}, out, analysis=False, quiet=True)
    hmfmpi.run(keys, out, analysis=False, quiet=True)
    (result,) = hmfmpi.analyse(out, figures=False, quiet=True).setups
    assert result.theory.initial[30] == pytest.approx(0.05822, abs=1e-4)  # the bare flux at z = 0.2
    sim = Simulation.replay(out)
    sim.integrate(20)
    assert np.array_equal(result.snapshots.u[0, 0], sim.u)
    assert result.tau_end == pytest.approx(20 / 50**2) and result.max_energy_error < 1e-4
