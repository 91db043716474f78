"""Campaigns as released versions stored them. Every later release must open and resume them: never regenerate one.

Each was stopped part-way, with one realisation not yet begun. So finishing it also holds the sampler and the
kernel to their bits. Beside it, a JSON file has its results as stored, and once finished.
"""

import json
import shutil
from pathlib import Path

import pytest
from campaigns import measured

import hmfmpi
from hmfmpi.nbody.simd import target

STORED = sorted(path.parent for path in Path(__file__).parent.glob("stored/*/*/campaign.json"))


def assert_as_recorded(folder, recorded):
    for setup, expected in zip(measured(folder), recorded, strict=True):
        found = setup.to_dict()
        for key, value in expected.items():
            assert found[key] == (value if key == "state_digest" else pytest.approx(value, rel=1e-9, abs=1e-12)), key


def test_none_is_missing():
    assert {f"{path.parent.name}/{path.name}" for path in STORED} >= {"format-1/float64", "format-1/fixed32"}


@pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_it_opens_whole_and_resumes(stored, out):
    shutil.copytree(stored, out)
    recorded = json.loads(stored.with_suffix(".json").read_text())
    assert hmfmpi.verify(out).whole and hmfmpi.status(out).state == "stopped"
    assert_as_recorded(out, recorded["stored"])
    assert hmfmpi.run(out, analysis=False).finished and hmfmpi.verify(out).whole
    if target().fma:
        assert_as_recorded(out, recorded["finished"])
