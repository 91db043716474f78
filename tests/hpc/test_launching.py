import os
import shutil
import sys

import h5py
import pytest
from campaigns import TINY, fingerprint, simulate, write
from launching import MPIRUN, command

from hmfmpi.nbody.simd import target

pytestmark = pytest.mark.launcher
NO_LIBRARY = {"MPI4PY_LIBMPI": "/nonexistent/libmpi.so"}
serial_h5py = pytest.mark.skipif(h5py.get_config().mpi, reason="a parallel h5py cannot be without its MPI library")


def other_mpirun():
    """The system's launcher, where this environment has its own."""
    found = shutil.which("mpirun.openmpi")
    return found if found and not os.path.samefile(found, MPIRUN) else None


@pytest.fixture
def tiny(tmp_path):
    return write(tmp_path / "tiny.toml", **TINY)


@pytest.mark.parametrize(
    ("variables", "fix"),
    [({"SLURM_STEP_NUM_TASKS": "4"}, "srun --mpi=pmi"), ({"OMPI_COMM_WORLD_SIZE": "4"}, "the mpirun that came with")],
)
def test_separate_jobs_of_size_one_are_caught(tiny, out, variables, fix):
    assert fix in command("run", tiny, "-o", out, env=variables, status=2).err and not out.exists()


@pytest.mark.skipif(not other_mpirun(), reason="needs Open MPI's launcher beside the mpich wheel")
@pytest.mark.slow
def test_another_librarys_launcher_is_caught(tiny, out):
    done = command("run", tiny, "-o", out, prefix=[other_mpirun(), "-n", "2"], status=2)
    assert done.err.count("does not match the MPI library") == 1 and not out.exists()
    found = command("doctor", "--json", env={"PATH": os.path.dirname(other_mpirun())}, status=1).json
    assert found["launcher_matches"] is False and MPIRUN in found["problems"][0]


@serial_h5py
def test_without_a_library_one_process_still_runs(tiny, tmp_path, out):
    assert "pip install mpich" in command("run", tiny, "-o", out, "--no-analysis", env=NO_LIBRARY).err
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "with", **TINY))
    assert command("run", tiny, "-o", out, ranks=2, env=NO_LIBRARY, status=2).err.count("finds no MPI library") == 1
    assert "pip install mpich" in command("doctor", env=NO_LIBRARY).out


@pytest.mark.parametrize("ranks", [0, 2])
def test_doctor(ranks):
    found = command("doctor", "--json", ranks=ranks).json
    assert found["launcher_matches"] and not found["problems"] and found["vector_bits"] == target().vector_bits
    assert found["writer"] == ("mpio" if h5py.get_config().mpi else "serial")


def test_login_node_commands_load_neither_mpi_nor_hdf5(tiny, out):
    simulate(out, **TINY)
    script = f"""
import contextlib, hmfmpi, sys
from hmfmpi.cli import main
with contextlib.suppress(SystemExit):
    main(["--help"])
assert main(["status", "{out}"]) == 0 and not {{"numba", "scipy", "pydantic"}} & set(sys.modules)
assert main(["submit", "{tiny}", "--dry-run"]) == main(["plan", "{tiny}"]) == 0
assert "needs about" in hmfmpi.plan({TINY | {"target_error": 0.1}}).notes[0]
assert not {{"mpi4py.MPI", "h5py"}} & set(sys.modules)
"""
    printed = command(program=(sys.executable, "-c", script)).out
    assert all(text in printed for text in ("usage: hmfmpi", "Finished: 100.0%", "#SBATCH", "core-hours"))
