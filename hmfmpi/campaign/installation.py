"""`doctor`, which checks the installation by using it. MPI starts only in child processes, so it may be broken."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from subprocess import DEVNULL, PIPE
from typing import cast

from hmfmpi.hpc import launcher
from hmfmpi.hpc.local_launch import local_environment, local_options
from hmfmpi.hpc.mpi_check import RankFacts, check_rank
from hmfmpi.hpc.supervisor import kill_process_tree
from hmfmpi.results.result import Result


@dataclass
class Diagnosis(Result):
    """What `doctor` found of MPI, HDF5, the CPU and SLURM."""

    mpi_library: str | None
    launcher: str | None
    launcher_matches: bool | None
    writer: str
    cpu: str
    vector_bits: int
    fma: bool
    slurm: bool
    problems: list[str] = field(default_factory=list)  # these stop a parallel run
    advice: list[str] = field(default_factory=list)


def own_mpirun() -> str | None:
    """Return the launcher that was installed beside this Python, as the mpich wheel's is, or None."""
    path = Path(sys.executable).with_name("mpirun")
    return str(path) if path.exists() else None


def _check_in_child(mpirun: str | None = None) -> RankFacts | None:
    """Try MPI and HDF5 in a new process, or in two that `mpirun` starts here. Return None if they fail or hang."""
    launch = [mpirun, *local_options(2)] if mpirun else []
    environment = local_environment() if mpirun else None
    with tempfile.TemporaryDirectory() as folder:
        command = [*launch, sys.executable, "-m", "hmfmpi.hpc.mpi_check", folder]
        with subprocess.Popen(
            command, env=environment, stdin=DEVNULL, stdout=PIPE, stderr=DEVNULL, start_new_session=True
        ) as child:
            try:
                return cast(RankFacts, json.loads(child.communicate(timeout=60)[0].splitlines()[-1]))
            except subprocess.TimeoutExpired:
                kill_process_tree(child.pid)
            except (ValueError, IndexError):
                pass
    return None


def _matches_library(mpirun: str) -> bool:
    """Return whether two processes that this launcher starts join in one MPI job."""
    facts = _check_in_child(mpirun)
    return facts is not None and facts["size"] == 2


def doctor() -> Diagnosis:
    """Check the installation by using it.

    Under a launcher, all ranks must call this, and it checks that launcher. Otherwise it tries `mpirun`.

    Returns
    -------
    Diagnosis
        What was found of MPI, HDF5, the CPU and SLURM, with `problems` and `advice`.
    """
    from hmfmpi.nbody.numba_settings import import_numba

    import_numba()
    from hmfmpi.nbody.simd import target

    facts: RankFacts | None
    mpirun: str | None
    matches = None
    if launch := launcher.current_launch():
        facts = check_rank(None)  # it raises an error if the launcher does not match
        mpirun = launch.launcher
        matches = True
    else:
        facts = _check_in_child()
        mpirun = shutil.which("mpirun") or own_mpirun()
        if mpirun and facts and facts["library"]:
            matches = _matches_library(mpirun)
    library = facts["library"] if facts else None
    parallel = facts is not None and facts["parallel"]
    cpu = target()
    found = Diagnosis(
        mpi_library=library,
        launcher=mpirun,
        launcher_matches=matches,
        writer="mpio" if parallel and os.environ.get("HMFMPI_WRITER") != "serial" else "serial",
        cpu=cpu.name,
        vector_bits=cpu.vector_bits,
        fma=cpu.fma,
        slurm=shutil.which("sbatch") is not None,
    )

    if facts is None:
        found.problems.append(
            "MPI or HDF5 fails to start. Load the modules that h5py was built with, and keep the mpich wheel out of "
            "an environment that uses the site's MPI."
        )
    elif library is None:
        found.advice.append(f"No MPI library was found, so campaigns run on one process. {launcher.NO_MPI}")
    elif mpirun is None:
        found.advice.append("There is no mpirun on PATH. Load the MPI module, or launch with srun.")
    elif not matches:
        own = own_mpirun()
        fix = "Load its module"
        if own and _matches_library(own):
            fix = f"Use {own}: activating the environment puts it first"
        found.problems.append(f"{mpirun} does not match the MPI library, {library}. {fix}.")
    if library and not parallel:
        found.advice.append(
            "h5py is serial, so the root rank writes for all. That is fine up to about a hundred ranks; beyond, "
            "build a parallel one with scripts/cluster-env."
        )
    if not cpu.fma:
        found.advice.append("This CPU has no fused multiply-add: results are right, but differ in the last bit.")
    return found
