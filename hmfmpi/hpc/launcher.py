"""What the launcher says about this process, and which MPI library answers it. Only `world` starts MPI."""

import os
import re
import stat
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from hmfmpi.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: Each is set to 1 for a rank, since the ranks already fill the cores.
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
NO_MPI = "For more processes, install an MPI library: pip install mpich, or load your cluster's MPI module."


class Launch(NamedTuple):
    """Who started this process, as which of how many."""

    launcher: str
    rank: int
    size: int


def _in_interactive_step() -> bool:
    """An interactive shell is one task of its step, on purpose. A step started from it inherits its terminal's port,
    but has no terminal: srun gives its tasks pipes."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def _only_inherited(started: Launch) -> bool:
    """Whether this is a child of a launched task, such as a notebook's kernel: it has the task's variables alone."""
    if (descriptor := os.environ.get("PMI_FD", "")).isdigit():
        try:  # the number may have gone to a socket of the child's own, but that would close on exec
            return not (os.get_inheritable(int(descriptor)) and stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode))
        except OSError:
            return True
    if os.environ.get("JPY_PARENT_PID") == str(os.getppid()):
        return True
    with suppress(OSError):  # PMIx needs no descriptor, but admits only one process for each rank
        return started.size == 1 and b"\0PMIX_RANK=" in b"\0" + Path(f"/proc/{os.getppid()}/environ").read_bytes()
    return False


def launch() -> Launch | None:
    started = _announced()
    return None if started and not _in_use() and _only_inherited(started) else started


def _in_use() -> bool:
    return "mpi4py.MPI" in sys.modules and sys.modules["mpi4py.MPI"].Is_initialized()


def _announced() -> Launch | None:
    """mpirun is asked first: inside a SLURM job, it starts its own helpers through srun."""
    variables = [
        ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        ("MPICH's mpirun" if "MPI_LOCALNRANKS" in os.environ else "srun", "PMI_RANK", "PMI_SIZE"),
    ]
    if not _in_interactive_step():
        variables.append(("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))
    for launcher, *names in variables:
        rank, size = (os.environ.get(name, "") for name in names)
        if size.isdigit():
            return Launch(launcher, int(rank) if rank.isdigit() else 0, int(size))
    return None


def load_mpi() -> ModuleType | None:
    """mpi4py's MPI module, left uninitialised if it was; None if there is no library to load."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"]
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return MPI


def library() -> str | None:
    mpi = load_mpi()
    if mpi is None:
        return None
    return " ".join(re.split(r"[,\n\0]", mpi.Get_library_version())[0].replace("Version:", "").split())


def srun_plugin() -> str:
    name = (library() or "").lower()
    usual = "pmix" if "open mpi" in name else "cray_shasta" if "cray" in name else "pmi2"
    return os.environ.get("SLURM_MPI_TYPE") or usual


def _would_fail_to_start(mpi: ModuleType, started: Launch) -> bool:
    """Whether the library would end the process inside MPI_Init, before the cause could be explained."""
    build, offered = mpi.Get_library_version(), {"PMI_RANK", "PMIX_RANK"} & set(os.environ)
    if build.startswith("Open MPI"):
        return started.launcher == "srun" and not offered
    speaks_pmix = "pmix" in build.lower() or "MPIR_CVAR_PMI_VERSION" in os.environ
    return build.startswith("MPICH") and offered == {"PMIX_RANK"} and not speaks_pmix


def mismatch(started: Launch) -> str:
    """The message for a launcher that started separate jobs of size 1."""
    name = library()
    if name is None:
        return f"{started.launcher} started {started.size} processes, but mpi4py finds no MPI library. {NO_MPI}"
    fix = f"srun --mpi={srun_plugin()}" if started.launcher == "srun" else "the mpirun that came with that library"
    return (
        f"The launcher does not match the MPI library: {started.launcher} started {started.size} processes, but "
        f"{name} sees separate jobs of size 1. Nothing was written. Launch with {fix}; `hmfmpi doctor` checks it."
    )


@cache
def world() -> "Intracomm | None":
    """Starts MPI, and returns the communicator of all ranks; None without a library, or in a task's child."""
    mpi, started = load_mpi(), launch()
    if mpi is not None and not mpi.Is_initialized():
        if _announced() and not started:
            return None
        step = started or (Launch("srun", 0, 1) if _in_interactive_step() else None)
        if step and _would_fail_to_start(mpi, step):
            if step.size == 1:
                return None
            raise InputError(mismatch(step))
        mpi.Init_thread(mpi.THREAD_FUNNELED)
    comm = None if mpi is None else mpi.COMM_WORLD
    if started and started.size > 1 and (comm is None or comm.size == 1):
        raise InputError(mismatch(started))
    return comm
