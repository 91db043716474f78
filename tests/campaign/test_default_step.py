"""The step that hmfmpi chooses: it keeps the energy, follows the field, and is stored."""

import copy
import json
import shutil
from pathlib import Path

import default_steps
import numpy as np
import pytest
from campaigns import TINY, fingerprint, measured, quick_only, simulate

import hmfmpi
from hmfmpi import HomogeneousState, Simulation
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.stored import campaign_in
from hmfmpi.states import step_choice
from hmfmpi.store.folder import Folder

pytestmark = pytest.mark.filterwarnings("error:In hmfmpi.Simulation")
WARM = HomogeneousState(hmfmpi.GeneralisedGaussian(2), temperature=1)
COLD = {"particles": 500, "q": 0.05, "realisations": 4, "t_end": 200, "method": "relaxation", "bootstrap": 50}


def stepping(**keys):
    return read_campaign({"particles": 1000, "realisations": 1, "t_end": 100} | keys).setups[0].stepping


@pytest.mark.parametrize("is_plain", quick_only([True, False], True))
def test_no_state_of_a_grid_loses_its_energy_or_warns(is_plain):
    findings = default_steps.grid(12, seed=3, is_plain=is_plain)
    assert [one.keys for one in findings if not one.share <= 1 or one.warnings] == []


@pytest.mark.parametrize("level", [{"q": 24.5}, {"q": 4}, {"temperature": 4}, {"energy": 10}], ids=str)
def test_a_hot_drift_keeps_the_papers_settings(level):
    assert stepping(**level) == ("yoshida", 0.5, "float64")


@pytest.mark.parametrize("q", [0.05, 0.8, 2, 8])
@pytest.mark.parametrize("more", [{}, {"field": 3}, {"magnetisation": 0.8}, {"masses": [1, 9]}, {"alpha": 1}], ids=str)
def test_the_step_is_the_same_in_either_units(q, more):
    assert stepping(q=q, **more) == stepping(temperature=q / 2, **more)


def test_what_is_given_is_obeyed():
    assert stepping(q=0.5, dt=0.01) == ("yoshida", 0.01, "float64")
    assert stepping(q=0.5, scheme="blanes-moan", precision="fixed32")[::2] == ("blanes-moan", "fixed32")


def test_a_cold_state_gets_its_plateau_and_a_ruinous_step_gets_none(tmp_path):
    """Yoshida's scheme with a step of 0.005 gives |m| = 0.595 and T = 15.1."""
    (found,) = measured(simulate(tmp_path / "chosen", **COLD))
    assert found.max_energy_error < 1e-4 and "coarse" not in " ".join(found.notes)
    assert found.magnetisation == pytest.approx(0.595, abs=0.04)

    keys = COLD | {"q": [0.05, 8], "dt": 0.5}
    ruined, sound = hmfmpi.run(keys, tmp_path / "given", quiet=True).analysis.setups
    assert ruined.magnetisation is None and not ruined.get("plateau") and not ruined.history
    assert ruined.max_energy_error > 1 and "has ruined the energy" in " ".join(ruined.notes)
    assert sound.magnetisation < 0.1


def test_a_start_at_rest_is_not_called_ruined_for_an_error_that_is_only_large_beside_nothing(out):
    keys = {"temperature": 0, "particles": 2000, "realisations": 2, "t_end": 60, "dt": 0.2}
    (found,) = measured(simulate(out, **keys))
    assert found.max_energy_error > 0.01 and found.magnetisation > 0.4


def test_a_stored_setup_keeps_its_step_whatever_a_later_release_would_choose(tmp_path, out, monkeypatch):
    keys = TINY | {"q": 0.5}
    unbroken = fingerprint(simulate(tmp_path / "unbroken", **keys))
    simulate(out, **keys | {"t_end": 30})
    monkeypatch.setitem(step_choice.ERROR_CONSTANTS, "chin", 1.0)
    assert read_campaign(keys).setups[0].dt < campaign_in(Folder(out)).setups[0].dt
    assert fingerprint(simulate(out, **keys)) == unbroken
    with pytest.raises(hmfmpi.InputError, match="scheme is yoshida, but was chin"):
        simulate(out, **keys, scheme="yoshida")


def test_a_setup_that_joins_an_old_campaign_gets_a_step_of_its_own(tmp_path, out):
    shutil.copytree(Path(__file__).parents[1] / "stored/format-3/relaxation", out)
    text = json.loads((out / "campaign.json").read_text())["text"]
    (old,) = campaign_in(Folder(out)).setups
    (tmp_path / "c.toml").write_text(text.replace("[system]", "[system]\nfield = [0, 50]"))
    hmfmpi.run(tmp_path / "c.toml", out, analysis=False, quiet=True)
    kept, added = campaign_in(Folder(out)).setups
    assert kept.stepping == old.stepping and added.dt < old.dt / 4
    assert measured(out)[1].max_energy_error < 1e-4


def impulse_response(field, t):
    """m_x(t) of WARM in a weak field, from the Volterra equation of Landau's theory, by the midpoint rule."""
    step = 1e-3
    times = (np.arange(round(t / step)) + 0.5) * step
    force = np.array(field(times), float)

    def m_at(time, count):
        lags = time - times[:count]
        return step * (lags / 2 * np.exp(-lags * lags / 2)) @ force[:count]

    for place, time in enumerate(times):
        force[place] += m_at(time, place)
    return m_at(t, times.size)


PULSES = {
    "at the start": (lambda t: 0.01 * (t < 0.5), 1.6),
    "short": (lambda t: 0.2 * ((t >= 2) & (t < 2.05)), 3),
    "between two kicks": (lambda t: 0.5 * ((t >= 1.013) & (t < 1.031)), 3),
    "fast": (lambda t: 0.1 * np.sin(20 * t), 1.6),
}


@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_is_felt_whole(name):
    field, t = PULSES[name]
    simulation = Simulation(WARM, 100_000, sampling="quiet", field=field)
    simulation.integrate(t)
    assert simulation.t == pytest.approx(t)
    assert simulation.m.real == pytest.approx(impulse_response(field, t), abs=3e-5)
    assert simulation.energy_error < 1e-5


def test_a_campaign_follows_a_strong_pulse_that_comes_late(out):
    keys = {"state": WARM, "particles": 200, "realisations": 1, "t_end": 40, "window": 1, "field": 1}
    shape = {"field_shape": lambda t: 100 * (abs(t - 30) < 0.777)}
    (found,) = hmfmpi.run(keys | shape, out, figures=False, quiet=True).analysis.setups
    assert found.max_energy_error < 1e-4 and found.history["temperature"][-1] > 20


@pytest.mark.parametrize(
    "change", [{"field": 10}, {"field": lambda t: 50.0 * (t > 3)}, {"u": np.linspace(-30, 30, 500)}]
)
@pytest.mark.slow
def test_a_change_by_hand_shortens_a_chosen_step(change):
    simulation = Simulation(WARM, 500)
    simulation.add_tracers(simulation.theta[:3], simulation.u[:3])
    simulation.integrate(2)
    first, theta = simulation.dt, simulation.theta
    for name, value in change.items():
        setattr(simulation, name, value)
    assert simulation.t == 2 and simulation.theta == pytest.approx(theta, abs=1e-12)

    cut = copy.copy(simulation)
    simulation.integrate(6)
    for t in (2.5, 3, 4, 6):
        cut.integrate(t)
        cut = copy.copy(cut)
    assert simulation.t == 6 and simulation.dt < first / 2 and simulation.energy_error < 1e-4
    assert np.array_equal(cut.u, simulation.u)
    if "field" in change:
        assert simulation.tracers[1] == pytest.approx(simulation.u[:3], abs=1e-8)


def test_a_reversal_keeps_the_step():
    simulation = Simulation(HomogeneousState(hmfmpi.Waterbag(), temperature=0.1), 100)
    theta, dt = simulation.theta, simulation.dt
    simulation.integrate(10)
    simulation.u = -simulation.u
    simulation.integrate(20)
    assert simulation.dt == dt and simulation.theta == pytest.approx(theta, abs=1e-8)


def test_fluctuations_get_the_preset_unless_they_are_tuned_by_hand():
    keys = {"particles": 1000, "q": 24.5, "realisations": 4, "method": "fluctuations"}
    assert read_campaign(keys).identities == read_campaign(keys | {"preset": "fast"}).identities
    assert read_campaign(keys).setups[0].stepping == ("rowlands", 0.625, "fixed32")
    (tuned,) = read_campaign(keys | {"sample_every": 4}).setups
    assert (tuned.stepping, tuned.systems) == (("yoshida", 0.5, "float64"), 1)
