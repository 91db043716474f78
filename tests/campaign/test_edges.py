"""The default bins follow the state, and a stored campaign keeps its own."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from campaigns import measured, quick_only, simulate

import hmfmpi
from hmfmpi.campaign.reading import read_campaign

RUN = {"particles": 2000, "realisations": 1, "t_end": 40, "bootstrap": 20}
QUENCH = {"temperature": 2, "distribution": "gaussian", "bath_temperature": 0.02, "friction": 1}
STATES = {
    "an arc": {"energy": 0.3, "magnetisation": 0.65, "distribution": "waterbag"},
    "an arc by q": {"q": 0.05, "magnetisation": 0.9, "dt": 0.03},
    "a collapse": {"temperature": 0.01},
    "at rest": {"temperature": 0},
    "at rest and repulsive": {"temperature": 0, "harmonics": [-1]},
    "a repulsive arc": {"temperature": 0.01, "harmonics": [-1], "magnetisation": 0.5},
    "a strong field": {"temperature": 0.6, "field": 5},
    "a hot bath": {"temperature": 0.6, "bath_temperature": 10, "friction": 1},
    "two harmonics": {"temperature": 0.05, "harmonics": [1, 2]},
    "a quench": QUENCH,
}


@pytest.mark.parametrize("name", quick_only(STATES, "an arc"))
def test_the_bins_hold_the_particles_and_resolve_them(out, name):
    (found,) = measured(simulate(out, **RUN, **STATES[name]))
    assert found.outside_range < 0.01
    assert np.diff(found.history["left_fraction"][-1]).max() < 1 / 3


@pytest.mark.parametrize("level", [{"q": 1}, {"q": 24.5}, {"energy": 2}, {"q": 0.5, "harmonics": [-1]}], ids=str)
def test_a_hot_homogeneous_state_keeps_three_dispersions(level):
    (setup,) = read_campaign(RUN | level).setups
    assert np.array_equal(setup.edges, np.linspace(-3, 3, 51))


def test_given_keys_prevail():
    for given in ({"bins": 50}, {"range": [-1, 1]}):
        assert read_campaign(RUN | QUENCH | given).setups[0].edges.size == 51


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [0.02, 20])
def test_a_plateaus_distribution_follows_the_bath(out, temperature):
    keys = RUN | QUENCH | {"bath_temperature": temperature, "method": "relaxation", "t_end": 100}
    (found,) = measured(simulate(out, **keys))
    assert found.plateau, found.notes
    shares = found.plateau.f_p.value * np.diff(found.plateau.f_p.p)[0]
    assert shares.sum() > 0.999 and shares.max() < 0.05


@pytest.mark.parametrize("name", ["format-2/lifetime-sweep", "format-3/masses"])
def test_a_stored_campaign_keeps_its_bins_when_its_file_gains_realisations(tmp_path, out, name):
    shutil.copytree(Path(__file__).parents[1] / "stored" / name, out)
    text = json.loads((out / "campaign.json").read_text())["text"]
    (file := tmp_path / "c.toml").write_text(text.replace("realisations = 2", "realisations = 3"))
    assert read_campaign(file).setups[0].edges[-1] > 3
    assert hmfmpi.run(file, out, analysis=False, quiet=True).finished and not (out / "damaged").exists()
    found = measured(out)[0]
    assert found.realisations == 3 and found.u[-1] == pytest.approx(3 * found.unit_system.speed)
