"""A snapshot keeps its particles' masses, in whichever file it is read from."""

import h5py
import numpy as np
import pytest

import hmfmpi

COMMON = {"particles": 12, "temperature": 1, "realisations": 1, "t_end": 4, "dt": 0.1, "bins": 4, "bootstrap": 20}


@pytest.mark.slow
def test_a_campaign_that_starts_from_the_results_file_gets_the_masses(tmp_path, out):
    keys = COMMON | {"masses": [1, 3], "distribution": "gaussian", "snapshots": [2, 4]}
    hmfmpi.run(keys, out, analysis=False, quiet=True)
    (first,) = hmfmpi.analyse(out, theory=False, figures=False, quiet=True).setups
    masses = [0.5] * 6 + [1.5] * 6
    with h5py.File(out / "results/results.h5") as file:
        assert file[f"{first.name}/snapshots/mass"][:].tolist() == masses
    assert np.load(out / f"results/snapshot_{first.name}_t4.npz")["mass"].tolist() == masses

    columns = [f"{first.name}/snapshots/{name}[1]" for name in ("theta", "velocity")]
    keys = COMMON | {"distribution": "particles", "file": out / "results/results.h5", "columns": columns}
    hmfmpi.run(keys, tmp_path / "second", analysis=False, quiet=True)
    second = hmfmpi.Simulation.replay(tmp_path / "second")
    assert second.masses.tolist() == masses
    assert second.u == pytest.approx(first.snapshots.u[1, 0], abs=1e-12)
