"""The migration of old manifests, and simulations as release 1.10.1 saved them."""

import copy
import hashlib
import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import hmfmpi
from hmfmpi.campaign.stored import campaign_in
from hmfmpi.store.folder import Folder, read_record
from hmfmpi.store.migration import identities_of_format_1, migrated
from hmfmpi.store.simulation_file import VERSION_WITHOUT_MODEL

STORED = Path(__file__).parents[1] / "stored"
MANIFESTS = sorted(STORED.rglob("campaign.json"))
SIMULATIONS = json.loads((STORED / "simulations/finished.json").read_text())


@pytest.mark.parametrize("path", MANIFESTS, ids=lambda path: str(path.parent.relative_to(STORED)))
def test_the_migration_is_pure_and_final_and_keeps_each_identity(path):
    manifest = read_record(path)
    untouched = copy.deepcopy(manifest)
    newest = migrated(manifest)
    assert manifest == untouched and migrated(newest) == newest

    campaign = campaign_in(Folder(path.parent))
    assert migrated(campaign.manifest) == campaign.manifest
    for checkpoint in sorted(path.parent.glob("checkpoints/*.h5")):
        with h5py.File(checkpoint) as file:
            stored = file.attrs.get("identities")
        assert campaign.identities == (json.loads(stored) if stored else identities_of_format_1(newest))


def test_a_stored_lifetime_is_a_lifetime():
    for name in ("format-2/lifetime", "format-2/lifetime-sweep", "format-3/stationary-lifetime"):
        settings = campaign_in(Folder(STORED / name)).settings
        assert settings.method == "lifetime" and "times" not in settings


@pytest.mark.fma
@pytest.mark.parametrize("name", SIMULATIONS)
def test_a_saved_simulation_goes_on_to_the_bits_of_its_release(tmp_path, name):
    released = SIMULATIONS[name]
    hmfmpi.Simulation.load(STORED / f"simulations/{name}.h5").save(tmp_path / "again.h5")
    with h5py.File(tmp_path / "again.h5") as file:
        assert file.attrs["format_version"] == VERSION_WITHOUT_MODEL

    for path in (STORED / f"simulations/{name}.h5", tmp_path / "again.h5"):
        simulation = hmfmpi.Simulation.load(path)
        assert simulation.t == released["saved_at"]
        if name == "function-of-time":
            simulation.field = lambda t: 0.2 * np.cos(1.1 * t)
        simulation.integrate(40)
        assert hashlib.sha256(np.append(simulation.theta, simulation.u)).hexdigest() == released["digest"]
        assert (simulation.energy, simulation.energy_error) == (released["energy"], released["energy_error"])
