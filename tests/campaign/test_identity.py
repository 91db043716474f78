import json
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import pytest
from campaigns import JITTER, TINY, fingerprint, simulate

import hmfmpi
from hmfmpi.campaign import common_keys
from hmfmpi.campaign.campaigns import make_campaign
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.inputs.keys import Key
from hmfmpi.store.formats import NEWEST_FORMAT
from hmfmpi.store.identity import identity_of

FORMAT_1 = Path(__file__).parents[1] / "stored/format-1"


def first(keys):
    return next(iter(read_campaign(keys).identities.values()))


def test_the_hash_is_frozen():
    """Release 1.10.1 gave these. Checkpoints hold such hashes for good."""
    new = read_campaign(TINY)
    without_temperature = make_campaign(replace(new.settings, fixed=new.fixed._replace(outlines={})))
    assert without_temperature.identities == {"N16_Q3": "ff7a25f3740a7d916c907908190a41cb"}
    assert first(TINY) == "76e3c0462352a336789745514389aecd"  # since 2.0, it records one more column
    assert first(TINY | {"method": "lifetime"}) == "21756ef983e32f80b5df4fedbc711856"
    assert first(JITTER | {"bundle": True, "scheme": "rowlands"}) == "ffe940089d859c17ca3301b7ff8c7f88"


def test_an_old_campaigns_file_gives_a_new_folder_the_newest_format(out, tmp_path):
    (tmp_path / "c.toml").write_text(json.loads((FORMAT_1 / "float64/campaign.json").read_text())["text"])
    hmfmpi.run(tmp_path / "c.toml", out, analysis=False)
    assert json.loads((out / "campaign.json").read_text())["format_version"] == NEWEST_FORMAT
    with h5py.File(out / "checkpoints/samples-000001.h5") as file:
        assert file.attrs["format_version"] == NEWEST_FORMAT


@pytest.mark.parametrize(
    "change",
    [
        *({"seed": 2}, {"particles": 17}, {"q": 3.5}, {"alpha": 5}, {"distribution": "waterbag"}, {"dt": 0.25}),
        *({"magnetisation": 0.1}, {"precision": "fixed32"}, {"bins": 7}, {"range": [-3, 4]}, {"window": 20}),
        *({"window": None}, {"harmonics": [-1]}, {"exact_energy": True}, {"method": "lifetime"}, {"snapshots": [5]}),
    ],
    ids=str,
)
def test_whatever_shapes_the_records_changes_it(change):
    assert first(TINY | change) != first(TINY)


def test_so_do_the_keys_that_belong_to_others():
    assert len({first(JITTER | change) for change in ({}, {"degree": 11}, {"sample_every": 8})}) == 3
    assert first(TINY | {"snapshots": [5]}) != first(TINY | {"snapshots": [5], "snapshot_realisations": 2})


@pytest.mark.parametrize(
    "change",
    [{"realisations": 9}, {"t_end": 999}, {"bootstrap": 99}, {"q": [3, 4]}, {"magnetisation": -0.0}, {"window": 10.1}],
    ids=str,
)
def test_nothing_else_does(change):
    assert first(TINY | change) == first(TINY)


def test_equal_numbers_hash_equally():
    plain = identity_of({"seed": 2**63 - 1, "range": [0, 3]}, {})
    assert plain == identity_of({"range": (-0.0, 3.0), "seed": 2**63 - 1}, {})
    assert plain != identity_of({"seed": 2**63 - 2, "range": [0, 3]}, {})


def test_a_new_key_at_its_default_changes_nothing(monkeypatch):
    plain = first(TINY)
    monkeypatch.setattr(common_keys, "COMMON", (*common_keys.COMMON, Key("colour", str, "", "red")))
    assert first(TINY) == plain != first(TINY | {"colour": "blue"})


def test_another_spelling_of_zero_orphans_nothing(out):
    before = fingerprint(simulate(out, **TINY, range=[0.0, 3]))
    assert fingerprint(simulate(out, **TINY, range=[-0.0, 3])) == before and not (out / "damaged").exists()


@pytest.mark.parametrize("other", [{"window": 5}, {"q": 4}], ids=str)
def test_a_samples_file_with_another_window_or_other_setups_is_not_this_campaigns(tmp_path, out, other):
    expected = fingerprint(simulate(out, **TINY))
    shutil.copy(simulate(tmp_path / "other", **TINY | other) / "checkpoints/samples-000001.h5", out / "checkpoints")
    assert "belongs to another campaign" in hmfmpi.verify(out).damage[0]
    assert fingerprint(simulate(out, **TINY)) == expected


def test_nor_is_one_that_release_1_1_wrote(tmp_path, out):
    old = json.loads((FORMAT_1 / "fixed32/campaign.json").read_text())["text"]
    (tmp_path / "c.toml").write_text(old.replace("window = 410", "window = 205"))
    hmfmpi.run(tmp_path / "c.toml", out, analysis=False)
    shutil.copy(FORMAT_1 / "fixed32/checkpoints/samples-000001.h5", out / "checkpoints")
    assert "belongs to another campaign" in hmfmpi.verify(out).damage[0]
