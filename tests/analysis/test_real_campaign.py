"""A small campaign, from the command to its files, held against the theory."""

import csv
import json

import h5py
import numpy as np
import pytest
from campaigns import measured, simulate, write
from launching import command

import hmfmpi

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real")]
KEYS = {"particles": 192, "q": 2.5, "realisations": 500, "tau_end": 0.05, "precision": "fixed32", "window": 145}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    place = tmp_path_factory.mktemp("real")
    finished = command("run", write(place / "c.toml", **KEYS), "-o", place / "out", "--json", ranks=2)
    return place / "out", finished.json["setups"][0]


def test_the_flux_has_the_predicted_sign_and_size(done):
    """Between the bare theory and the dressed one, give or take three errors."""
    setup = done[1]
    flux, error = np.array(setup["flux"]), (np.array(setup["flux_high"]) - setup["flux_low"]) / 2
    bare, dressed = (np.array(setup["theory"][name]) for name in ("windowed", "dressed_windowed"))
    strong = abs(bare) > 0.05
    assert strong.sum() > 15 and (np.sign(flux) == np.sign(bare))[strong].all()
    assert ((abs(flux) > abs(bare) - 3 * error) & (abs(flux) < abs(dressed) + 3 * error))[strong].all()
    assert error.max() < 0.025 and setup["comparison"]["initial"]["p_value"] < 1e-6
    rates = [setup["comparison"][name]["fourth_moment_rate"] for name in ("windowed", "dressed_windowed")]
    slack = 3 * setup["fourth_moment_rate_error"]
    assert rates[0] - slack < setup["fourth_moment_rate"] < rates[1] + slack


def test_float64_gives_the_same_flux(done, tmp_path):
    (wide,) = measured(simulate(tmp_path / "wide", **KEYS | {"precision": "float64", "realisations": 200}, seed=2))
    error = np.hypot(wide.efficiency_error, done[1]["efficiency_error"])
    assert abs(wide.efficiency - done[1]["efficiency"]) < 3 * error < 0.4 * wide.efficiency


def test_the_files_say_what_the_json_says(done):
    folder, setup = done
    with h5py.File(folder / "results/results.h5") as file:
        assert file.attrs["format_version"] == json.loads((folder / "campaign.json").read_text())["format_version"]
        assert file.attrs["hmfmpi_version"] == hmfmpi.__version__
        assert file.attrs["campaign_file"] == (folder.parent / "c.toml").read_text()
        group = file["N192_Q2.5"]
        assert group["flux"][:].tolist() == setup["flux"] and group.attrs["state_digest"] == setup["state_digest"]
        assert "slow time" in group["flux"].attrs["units"] and "dispersion" in group["u"].attrs["units"]
        assert "BBGKY" in group["theory/dressed_windowed"].attrs["caveat"]
    rows = list(csv.DictReader((folder / "results/flux.csv").read_text().splitlines()))
    assert [float(row["flux_low"]) for row in rows] == setup["flux_low"]
    assert [float(row["windowed"]) for row in rows] == setup["theory"]["windowed"]
    (summary,) = csv.DictReader((folder / "results/summary.csv").read_text().splitlines())
    assert float(summary["windowed_chi2"]) == setup["comparison"]["windowed"]["chi2"]
