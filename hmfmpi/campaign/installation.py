"""Checks the installation by using it. MPI starts only in child processes, so a broken one is reported, not fatal."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from subprocess import DEVNULL, PIPE
from typing import cast

from hmfmpi.hpc import launcher
from hmfmpi.hpc.mpi_check import RankFacts, probe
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
    """The launcher that was installed beside this Python, as the mpich wheel's is."""
    path = Path(sys.executable).with_name("mpirun")
    return str(path) if path.exists() else None


def _probe(*launch: str) -> RankFacts | None:
    permits = ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMPI_MCA_rmaps_base_oversubscribe")
    environment = os.environ | dict.fromkeys(permits, "1")
    with tempfile.TemporaryDirectory() as folder:
        command = [*launch, sys.executable, "-m", "hmfmpi.hpc.mpi_check", folder]
        with subprocess.Popen(
            command, env=environment, stdin=DEVNULL, stdout=PIPE, stderr=DEVNULL, start_new_session=True
        ) as child:
            try:
                return cast(RankFacts, json.loads(child.communicate(timeout=60)[0].splitlines()[-1]))
            except subprocess.TimeoutExpired:
                os.killpg(child.pid, signal.SIGKILL)
            except (ValueError, IndexError):
                pass
    return None


def _matches(mpirun: str) -> bool:
    facts = _probe(mpirun, "-n", "2")
    return facts is not None and facts["size"] == 2


def doctor() -> Diagnosis:
    """Checks the installation by using it.

    Under a launcher, all ranks must call this, and it checks that launcher. Otherwise it tries `mpirun`.

    Returns
    -------
    Diagnosis
        What was found of MPI, HDF5, the CPU and SLURM, with `problems` and `advice`.
    """
    from hmfmpi.nbody.numba_settings import checked_numba

    checked_numba()
    from hmfmpi.nbody.simd import target

    started, mpirun, matches = launcher.launch(), shutil.which("mpirun") or own_mpirun(), None
    if started:
        facts: RankFacts | None = probe(None)
        mpirun, matches = started.launcher, True
    else:
        facts = _probe()
        matches = _matches(mpirun) if mpirun and facts and facts["library"] else None
    library, parallel = (facts["library"], facts["parallel"]) if facts else (None, False)
    writer = "mpio" if parallel and os.environ.get("HMFMPI_WRITER") != "serial" else "serial"
    cpu = target()
    found = Diagnosis(
        library, mpirun, matches, writer, cpu.name, cpu.vector_bits, cpu.fma, bool(shutil.which("sbatch"))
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
        fix = f"Use {own}: activating the environment puts it first" if own and _matches(own) else "Load its module"
        found.problems.append(f"{mpirun} does not match the MPI library, {library}. {fix}.")
    if library and not parallel:
        found.advice.append(
            "h5py is serial, so the root rank writes for all. That is fine up to about a hundred ranks; beyond, "
            "build a parallel one with scripts/cluster-env."
        )
    if not cpu.fma:
        found.advice.append("This CPU has no fused multiply-add: results are right, but differ in the last bit.")
    return found
