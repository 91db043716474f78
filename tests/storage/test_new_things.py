"""Whatever is new, whoever adds it, is refused by a release that does not know it, with nothing touched."""

import subprocess
from pathlib import Path

import pytest
from campaigns import DIFFUSION, TINY, contents, simulate
from launching import command

import hmfmpi
from hmfmpi.campaign import settings
from hmfmpi.measurements.drift import Drift
from hmfmpi.nbody.observers.snapshot_observer import Snapshots

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module", params=["f90ec97", "ef59838"])
def release(request, tmp_path_factory):
    """The environment in which that release is the one imported."""
    archive = subprocess.run(["git", "archive", request.param, "hmfmpi"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs the repository's history")
    place = tmp_path_factory.mktemp(request.param)
    subprocess.run(["tar", "-x", "-C", place], input=archive.stdout, check=True)
    return {"PYTHONPATH": str(place)}


def with_a_key(patch):
    key = hmfmpi.Key("colour", str, "a new key", "red")
    patch.setattr(settings, "COMMON", (*settings.COMMON, key))
    return TINY | {"colour": "blue"}


def with_an_observer(patch):
    patch.setattr(Drift, "probes", lambda *_: [hmfmpi.Probe("extra", 5, lambda *_: {"x": 1}, {"x": ()})])
    return TINY


NEW = {
    "a key": with_a_key,
    "an observer": with_an_observer,
    "diffusion": lambda patch: DIFFUSION,
    "a diagnostic": lambda patch: TINY | {"diagnostics": [lambda theta, u: 1]},
}


def made(folder, monkeypatch, new):
    with monkeypatch.context() as patch:
        hmfmpi.run(NEW[new](patch), folder, analysis=False, quiet=True)
    return contents(folder)


@pytest.mark.parametrize("new", NEW)
@pytest.mark.slow
def test_the_releases_refuse_it(tmp_path, out, monkeypatch, release, new):
    made(out, monkeypatch, new)
    for name in ("run", "analyse", "run"):
        before = contents(out)
        assert "format version 3" in command(name, out, env=release, cwd=tmp_path, status=2).err
        assert contents(out) == before
        if name == "analyse":  # the checkpoints alone must say so too
            (out / "campaign.json").unlink()


@pytest.mark.parametrize(
    ("new", "named"), [("a key", "uses colour, which"), ("an observer", "extra has lost its observer")]
)
def test_so_does_this_one(out, monkeypatch, new, named):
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


@pytest.mark.parametrize("keys", [{"harmonics": [-1]}, {"method": "lifetime"}, {}], ids=str)
@pytest.mark.slow
def test_what_is_not_new_still_resumes_there(tmp_path, out, release, keys):
    hmfmpi.run(TINY | keys, out, walltime=0)
    known = not keys or "ef59838" in release["PYTHONPATH"]
    command("run", out, "--no-analysis", env=release, cwd=tmp_path, status=0 if known else 2)
    assert hmfmpi.verify(out).whole and hmfmpi.verify(out).fraction == known
