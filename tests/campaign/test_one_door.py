"""A file, a dictionary and `Simulation` take and refuse the same values of a key."""

import inspect
import math

import numpy as np
import pytest
from campaigns import TINY, write

import hmfmpi
from hmfmpi.campaign.reading import read_campaign, read_settings
from hmfmpi.campaign.registry import all_keys

STATE = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(4), q=3)
BATH = {"bath_temperature": 1, "friction": 0.1}
GOOD = [
    *({"scheme": "Yoshida"}, {"scheme": "Blanes_Moan"}, {"precision": "FIXED32"}, {"sampling": "Quiet"}),
    *({"exact_energy": True}, {"perturbation": -0.5}, {"dt": 0.25}, {"seed": 7.0}, {"particles": 2e1}),
    *({"field": 1}, BATH, {"masses": [1, 3], "shares": [0.75, 0.25]}),
]
BAD = {
    "model": [3, "rign"],
    "exact_energy": ["no", 1],
    "scheme": ["yoshda", 4],
    "precision": ["float32"],
    "sampling": [True],
    "perturbation": [2, "0.1", math.nan],
    "dt": [0, 1e4, True, "0.5"],
    "seed": [-1, 1.5, "1"],
    "particles": [1, 2.5, "16"],
    "field": [1e7, "1", True],
    "bath_temperature": [-1, "1"],
    "friction": [-1, math.inf],
    "masses": [["1", "2"], [0, 1], [True, 2]],
    "shares": [["0.5", "0.5"]],
}


def simulation(keys):
    return hmfmpi.Simulation(STATE, **{"particles": TINY["particles"]} | keys)


def test_every_shared_key_is_tried():
    shared = inspect.signature(hmfmpi.Simulation).parameters.keys() & all_keys().keys()
    assert shared - BAD.keys() == {"q", "harmonics"}, "those two are only for a user's own particles"


@pytest.mark.parametrize("keys", GOOD, ids=str)
def test_all_three_make_the_same_dynamics_and_particles(tmp_path, keys):
    made = simulation(keys)
    keys = TINY | {"window": None} | keys  # a campaign's step would divide its window
    for source in (keys, write(tmp_path / "c.toml", **keys)):
        (setup,) = read_campaign(source).setups
        assert setup.dynamics == made._motion.dynamics
        assert setup.sampler.realisation(0)[1] == pytest.approx(made.u, abs=1e-7)


@pytest.mark.parametrize(("name", "value"), [(name, bad) for name, values in BAD.items() for bad in values], ids=str)
def test_all_three_refuse_the_same_values(tmp_path, name, value):
    keys = BATH | {"masses": [1, 2], name: value}
    with pytest.raises(hmfmpi.InputError, match=f"^{name} must be"):
        simulation(keys)
    with pytest.raises(hmfmpi.InputError, match=f"^{name} must be"):
        read_campaign(TINY | keys)
    with pytest.raises(hmfmpi.InputError, match=f"{name} must be"):
        read_campaign(write(tmp_path / "c.toml", **TINY | keys))


def test_a_dictionarys_stored_text_is_a_campaign_file_with_the_same_keys(tmp_path):
    keys = TINY | {"q": np.array([2, 3.5]), "harmonics": (1, np.float32(0.5)), "N": None, "Scheme": "Chin", "seed": 3}
    given = read_settings(keys)
    (tmp_path / "c.toml").write_text(given.text)
    assert read_settings(tmp_path / "c.toml") == given and given["q"] == [2, 3.5]


def test_an_error_names_a_section_only_if_the_keys_were_given_in_sections():
    with pytest.raises(hmfmpi.InputError, match=r"^\[run\] dt must be"):
        read_campaign(TINY | {"run": {"dt": 0}})
    with pytest.raises(hmfmpi.InputError, match=r"^dt must be"):
        read_campaign(TINY | {"dt": 0})
