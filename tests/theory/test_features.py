"""A theory gives nothing for a feature that it has not been tested with."""

import numpy as np
import pytest

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.errors import NoTheory
from hmfmpi.states import features

PLAIN = {"particles": 100, "q": 4, "realisations": 1, "t_end": 10}
CLUSTER = {"particles": 100, "energy": 0.5, "distribution": "boltzmann", "realisations": 1, "t_end": 10}


def kinetics_of(keys):
    (setup,) = read_campaign(keys).setups
    return setup.kinetics


@pytest.mark.parametrize("start", [PLAIN, CLUSTER], ids=["homogeneous", "cluster"])
@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"sampling": "quiet"}, "a quiet start"),
        ({"field": 0.1}, "an external field"),
        ({"perturbation": 0.1}, "a ripple"),
        ({"masses": [1, 3]}, "several masses"),
    ],
)
def test_the_kinetic_equation_needs_a_plain_system(start, keys, named):
    assert kinetics_of(start).outside_theory() is None
    with pytest.raises(NoTheory, match=named):
        kinetics_of(start | keys).equation(dressed=True)


def test_a_quiet_start_is_still_steady():
    assert kinetics_of(PLAIN | {"sampling": "quiet"}).is_steady


def test_a_new_feature_is_kept_out_of_every_theory(monkeypatch):
    monkeypatch.setitem(features.FEATURES, "spin", "spinning particles")
    plain = kinetics_of(PLAIN)
    rippled = kinetics_of(PLAIN | {"perturbation": 0.01})
    mixed = kinetics_of(PLAIN | {"masses": [1, 3]})
    assert rippled.outside_linear_theory() is None and mixed.mixture([1, 3], None).predict().heating[0] > 0

    assert "spinning" in rippled.with_features({"spin"}).outside_linear_theory()
    assert "spinning" in plain.with_features({"spin"}).outside_fluctuations()
    with pytest.raises(hmfmpi.InputError, match="spinning"):
        mixed.with_features({"spin"}).mixture([1, 3], None)
    with pytest.raises(hmfmpi.InputError, match="spinning"):
        plain.with_features({"spin"}).spectrum(np.zeros(1))
    assert plain.outside_theory() is None
