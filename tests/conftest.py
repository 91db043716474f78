import os
import platform
import shutil
import subprocess

import pytest
from launching import ENVIRONMENT, MPIRUN

os.environ.update(ENVIRONMENT)

from campaigns import SMALL, fingerprint, write
from hypothesis import settings
from private_slurm import private_slurm

import hmfmpi
from hmfmpi.hpc.launcher import world

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--require", action="store_true", help="fail tests that would be skipped for a missing package")


def pytest_configure(config):
    # Open MPI leaves variables behind that would mislead pytest-xdist's workers, so their parent stays out of it.
    if hasattr(config, "workerinput") or not config.getoption("numprocesses", None):
        world()


def pytest_ignore_collect(collection_path, config):
    """tests/ranks runs under mpirun, started by test_on_ranks.py."""
    return True if collection_path.name == "ranks" and not config.getoption("--with-mpi") else None


def _lacks(marker):
    import h5py

    if marker == "fma":
        from hmfmpi.nbody.simd import target

        return not target().fma and "a CPU with fused multiply-add"
    if marker == "browser":
        return not shutil.which("chromium") and "chromium (a system package)"
    if marker == "x86":
        return platform.machine() != "x86_64" and "an x86-64 CPU"
    if marker == "parallel_hdf5":
        return not h5py.get_config().mpi and "h5py built against parallel HDF5 (scripts/cluster-env)"
    programs = ["unshare", "nsenter"] + (["slurmctld", "slurmd", "sbatch", "munged", "ip"] if marker == "slurm" else [])
    if missing := [program for program in programs if not shutil.which(program)]:
        return f"{', '.join(missing)} (system packages; .ci/run lists them)"
    return subprocess.run(["unshare", "--mount", "--net", "true"], capture_output=True).returncode and "root"


def pytest_runtest_setup(item):
    for marker in ("parallel_hdf5", "slurm", "mounts", "fma", "x86", "browser"):
        if item.get_closest_marker(marker) and (lack := _lacks(marker)):
            (pytest.fail if item.config.getoption("--require") else pytest.skip)(f"needs {lack}")


def pytest_report_header():
    return f"launcher: {MPIRUN}"


@pytest.fixture(params=["serial", pytest.param("mpio", marks=pytest.mark.parallel_hdf5)])
def writer(request):
    """The environment that selects each writer."""
    return {"HMFMPI_WRITER": request.param}


@pytest.fixture
def small(tmp_path):
    return write(tmp_path / "small.toml", **SMALL)


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The results of the small campaign, run in one go on one process."""
    place = tmp_path_factory.mktemp("unbroken")
    hmfmpi.run(write(place / "small.toml", **SMALL), place / "out", analysis=False, quiet=True)
    return fingerprint(place / "out")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture(scope="session")
def slurm_site():
    with private_slurm() as slurm:
        yield slurm


@pytest.fixture
def slurm(slurm_site):
    yield slurm_site
    slurm_site.call("scancel", "--user=root")
    slurm_site.drain()
