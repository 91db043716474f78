"""A campaign that grows, by a target or by new setups, stays sound or is refused."""

import numpy as np
import pytest
from campaigns import TINY, fingerprint, measured

import hmfmpi


@pytest.mark.parametrize("states", [5, 20])
def test_a_target_stops_at_the_stored_states(tmp_path, out, capsys, states):
    random = np.random.default_rng(0)
    np.savez(tmp_path / "p.npz", theta=random.uniform(-3, 3, (states, 16)), u=random.normal(size=(states, 16)))
    keys = TINY | {"distribution": "particles", "file": tmp_path / "p.npz", "realisations": None, "target_error": 1e-4}
    for source in (keys, out, keys):
        assert hmfmpi.run(source, out, analysis=False).finished
        assert "that is the cap" in capsys.readouterr().err and measured(out)[0].realisations == states


def test_a_target_stops_where_exact_energy_cannot_be_met(out, capsys):
    keys = {"particles": 100, "harmonics": [-1], "temperature": 0.06, "exact_energy": True, "t_end": 20, "bins": 4}
    assert hmfmpi.run(keys | {"target_error": 1e-9}, out, analysis=False).finished
    assert "is not met. With" in capsys.readouterr().err and hmfmpi.run(out, analysis=False).finished


@pytest.mark.parametrize(
    "first, added",
    [({"preset": "fast", "energy": 2}, {"energy": [2, 200]}), ({"q": 3, "field": 0}, {"field": [0, 100]})],
    ids=["hotter", "in a field"],
)
@pytest.mark.slow
def test_a_setup_that_is_added_gets_its_own_step(out, first, added):
    keys = {"particles": 100, "realisations": 2, "t_end": 20, "bins": 4} | first
    hmfmpi.run(keys, out, analysis=False, quiet=True)
    (before,) = fingerprint(out)
    hmfmpi.run(keys | added, out, analysis=False, quiet=True)
    kept, new = fingerprint(out)
    assert kept == before and new["max_energy_error"] < 1e-4  # with the first setup's step it is above 1
