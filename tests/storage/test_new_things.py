"""Whatever is new, whoever adds it, is refused by a release that does not know it, with nothing touched."""

import pytest
from campaigns import TINY, contents, simulate

import hmfmpi
from hmfmpi.campaign import common_keys
from hmfmpi.measurements.drift import Drift
from hmfmpi.nbody.observers.snapshot_observer import Snapshots


def with_a_key(patch):
    key = hmfmpi.Key("colour", str, "a new key", "red")
    patch.setattr(common_keys, "COMMON", (*common_keys.COMMON, key))
    return TINY | {"colour": "blue"}


def with_an_observer(patch):
    patch.setattr(Drift, "probes", lambda *_: [hmfmpi.Probe("extra", 5, lambda *_: {"x": 1}, {"x": ()})])
    return TINY


NEW = {"a key": with_a_key, "an observer": with_an_observer}


def made(folder, monkeypatch, new):
    with monkeypatch.context() as patch:
        hmfmpi.run(NEW[new](patch), folder, analysis=False, quiet=True)
    return contents(folder)


@pytest.mark.parametrize(
    ("new", "named"), [("a key", "uses colour, which"), ("an observer", "extra has lost its observer")]
)
def test_what_this_release_does_not_know_is_refused(out, monkeypatch, new, named):
    before = made(out, monkeypatch, new)
    for source in (out, TINY | {"t_end": 200}):
        with pytest.raises(hmfmpi.InputError, match=named):
            hmfmpi.run(source, out)
    assert contents(out) == before


def test_an_observer_cannot_join_late(out, monkeypatch):
    before = contents(simulate(out, **TINY))
    with pytest.raises(hmfmpi.InputError, match="extra was not recorded"):
        hmfmpi.run(with_an_observer(monkeypatch) | {"t_end": 200}, out)
    assert contents(out) == before


def test_an_observer_needs_a_table_of_its_own(out, monkeypatch):
    monkeypatch.setattr(Snapshots, "table", "")
    with pytest.raises(
        hmfmpi.InputError, match=r"Snapshots has table = '', and would replace the records of LeftCounts"
    ):
        simulate(out, **TINY, snapshots=[5])
    assert not out.exists()
