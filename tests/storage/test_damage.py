import json
import shutil

import pytest
from campaigns import TINY, contents, fingerprint, measured, simulate, write
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import command

import hmfmpi


def flip(path, bit=None):
    data = bytearray(path.read_bytes())
    bit = 8 * (len(data) // 2) if bit is None else bit % (8 * len(data))
    data[bit // 8] ^= 1 << bit % 8
    path.write_bytes(data)


HARMS = {
    "is truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "checksum": flip,
    "is missing": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(b""),
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Four checkpoints, a quarter of the way each."""
    folder = tmp_path_factory.mktemp("original") / "out"
    for t_end in (25, 50, 75, 100):
        simulate(folder, **TINY | {"t_end": t_end})
    return folder, fingerprint(folder)


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(
    ("name", "left"),
    [("state-000004.h5", 0.75), ("state-000003.h5", 1), ("samples-000004.h5", 0.75), ("samples-000002.h5", 0)],
)
def test_damage_is_named_and_recomputed(original, out, capfd, harm, name, left):
    shutil.copytree(original[0], out)
    HARMS[harm](out / "checkpoints" / name)
    before, found = contents(out), hmfmpi.verify(out)
    (damage,) = found.damage
    assert not found.whole and name in damage and harm in damage and found.fraction == left
    assert contents(out) == before and measured(out)[0].t_end == 100 * left

    assert hmfmpi.run(out, analysis=False).finished and name in capfd.readouterr().err
    assert hmfmpi.verify(out).whole and fingerprint(out) == original[1]
    assert len(list(out.glob(f"damaged/*/{name}"))) == (harm != "is missing")


def test_work_comes_back_with_a_file_that_was_only_mislaid(original, out):
    shutil.copytree(original[0], out)
    (out / "checkpoints/samples-000001.h5").unlink()
    hmfmpi.run(out, walltime=0)
    assert hmfmpi.verify(out).fraction == 0
    for path in (original[0] / "checkpoints/samples-000001.h5", *out.glob("damaged/*/state-*")):
        shutil.copy(path, out / "checkpoints")
    assert hmfmpi.verify(out).fraction == 1 and fingerprint(out) == original[1]


@settings(max_examples=60)
@given(st.integers(0, 5), st.integers(0, 10**6))
def test_any_flipped_bit_is_found(original, file, bit):
    path = sorted(original[0].glob("checkpoints/*"))[file]
    flip(path, bit)
    found = hmfmpi.verify(original[0])
    flip(path, bit)
    assert [path.name in damage for damage in found.damage] == [True]


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("name", ["campaign.json", "ledger.json"])
def test_the_records_are_rebuilt_from_the_checkpoints(original, out, name, harm):
    shutil.copytree(original[0], out)
    HARMS[harm](out / name)
    assert name in hmfmpi.verify(out).damage[0]
    with pytest.raises(hmfmpi.StorageError, match="restores"):
        hmfmpi.status(out)
    hmfmpi.run(out, analysis=False)
    assert (out / name).read_text() == (original[0] / name).read_text() and fingerprint(out) == original[1]


def test_files_from_elsewhere_are_never_used(original, tmp_path, out):
    shutil.copytree(original[0], out)
    other = simulate(tmp_path / "other", **TINY, seed=2)
    shutil.copy(other / "checkpoints/samples-000001.h5", out / "checkpoints")
    shutil.copy(out / "checkpoints/state-000003.h5", out / "checkpoints/state-000004.h5")
    done = command("verify", out, status=1, ranks=2)
    assert done.out.count("belongs to another campaign") == done.out.count("another checkpoint's file") == 1
    hmfmpi.run(out, analysis=False)
    assert fingerprint(out) == original[1]


def test_a_newer_format_is_refused_by_name(original, out):
    shutil.copytree(original[0], out)
    (out / "campaign.json").write_text(
        json.dumps(json.loads((out / "campaign.json").read_text()) | {"format_version": 7})
    )
    before = contents(out)
    for call in (hmfmpi.run, hmfmpi.analyse, hmfmpi.verify, hmfmpi.status, hmfmpi.submit):
        with pytest.raises(hmfmpi.InputError, match=r"format version 7.*Upgrade"):
            call(out)
    assert contents(out) == before


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"dt": 0.25}, "dt is 0.25, but was 0.5"),
        ({"seed": 2, "alpha": 6}, "seed is 2, but was 1; alpha is 6.0, but was 4.0"),
        ({"precision": "fixed32"}, "precision is fixed32, but was float64"),
        ({"window": 5}, "window is 5.0, but was 10.0"),
        ({"bins": 7}, "bins is 7"),
        ({"q": 4}, r"q is \[4.0\], but was \[3.0\]"),
        ({"realisations": 2}, "realisations is 2, but was 3"),
        ({"t_end": 50}, "t = 50, but the end was 100"),
    ],
    ids=str,
)
def test_other_physics_is_refused_with_the_difference(original, tmp_path, change, named):
    before = contents(original[0])
    with pytest.raises(hmfmpi.InputError, match=named):
        hmfmpi.run(write(tmp_path / "c.toml", **TINY | change), original[0])
    assert contents(original[0]) == before


@pytest.mark.parametrize("name", ["thesis.tex", "campaign.json", "checkpoints/state-000001.h5", "results/flux.csv"])
def test_a_folder_that_is_not_a_campaign_is_never_touched(small, out, name):
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text('{"mine": 1}')
    for attempt in (
        (hmfmpi.run, small, out),
        (hmfmpi.run, small, out / name),
        (hmfmpi.run, out),
        (hmfmpi.analyse, out),
    ):
        with pytest.raises(hmfmpi.InputError, match=r"not a campaign|not a folder|no campaign"):
            attempt[0](*attempt[1:])
    assert contents(out) == {out / name: b'{"mine": 1}'} and len(list(out.iterdir())) == 1
