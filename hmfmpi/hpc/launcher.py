"""What the launcher says about this process, and which MPI library answers it. Only `world` starts MPI.

A *launcher* is the program that starts the ranks: mpirun, or SLURM's srun.
"""

import os
import re
import stat
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from hmfmpi.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: Each is set to 1 for a rank, since the ranks already fill the cores.
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
NO_MPI = "For more processes, install an MPI library: pip install mpich, or load your site's MPI module."


class Launch(NamedTuple):
    """The launcher that started this process, the process's rank, and the number of ranks."""

    launcher: str
    rank: int
    size: int


def current_launch() -> Launch | None:
    """Return how a launcher started this process, or None if none did."""
    launch = _launch_in_environment()
    if launch and not _is_mpi_started() and _is_child_of_task(launch):
        return None
    return launch


def _launch_in_environment() -> Launch | None:
    """Return the launch that the environment's variables describe. This process may only have inherited them."""
    # mpirun is asked first: inside a SLURM job, it starts its own helpers through srun.
    candidates = [
        ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        ("MPICH's mpirun" if "MPI_LOCALNRANKS" in os.environ else "srun", "PMI_RANK", "PMI_SIZE"),
    ]
    if not _in_interactive_step():
        candidates.append(("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))
    for launcher, rank_variable, size_variable in candidates:
        rank = os.environ.get(rank_variable, "")
        size = os.environ.get(size_variable, "")
        if size.isdigit():
            return Launch(launcher, int(rank) if rank.isdigit() else 0, int(size))
    return None


def _in_interactive_step() -> bool:
    """Return whether this process runs in the shell of `srun --pty`.

    Such a shell is only one task of its step, on purpose. A step started from it inherits its terminal's port, but has
    no terminal: srun gives its tasks pipes.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def _is_child_of_task(launch: Launch) -> bool:
    """Return whether this is a child of a launched task, such as a notebook's kernel.

    A child has the task's variables, but no place in its job.
    """
    descriptor = os.environ.get("PMI_FD", "")
    if descriptor.isdigit():
        return not _is_inherited_socket(int(descriptor))
    if os.environ.get("JPY_PARENT_PID") == str(os.getppid()):
        return True
    # PMIx needs no descriptor, but admits only one process for each rank.
    return launch.size == 1 and _parent_has_variable("PMIX_RANK")


def _is_inherited_socket(descriptor: int) -> bool:
    """Return whether a descriptor is a socket from the parent. One that Python opens itself is not inheritable."""
    try:
        return os.get_inheritable(descriptor) and stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    except OSError:
        return False


def _parent_has_variable(name: str) -> bool:
    try:
        entries = Path(f"/proc/{os.getppid()}/environ").read_bytes().split(b"\0")
    except OSError:
        return False
    return any(entry.startswith(f"{name}=".encode()) for entry in entries)


def _is_mpi_started() -> bool:
    return "mpi4py.MPI" in sys.modules and sys.modules["mpi4py.MPI"].Is_initialized()


def load_mpi() -> ModuleType | None:
    """Return mpi4py's MPI module without starting MPI, or None if there is no library to load."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"]
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return MPI


def library_name() -> str | None:
    """Return the MPI library's name and version, such as "MPICH 4.2.3", or None if there is no library."""
    mpi = load_mpi()
    if mpi is None:
        return None
    first_phrase = re.split(r"[,\n\0]", mpi.Get_library_version())[0]
    return " ".join(first_phrase.replace("Version:", "").split())


def srun_plugin() -> str:
    """Return the value of srun's --mpi option that suits the MPI library, unless SLURM_MPI_TYPE names one."""
    if chosen := os.environ.get("SLURM_MPI_TYPE"):
        return chosen
    name = (library_name() or "").lower()
    if "open mpi" in name:
        return "pmix"
    if "cray" in name:
        return "cray_shasta"
    return "pmi2"


def _would_fail_to_start(mpi: ModuleType, launch: Launch) -> bool:
    """Return whether the library would end the process inside MPI_Init, before the cause could be explained."""
    build = mpi.Get_library_version()
    offered = {"PMI_RANK", "PMIX_RANK"} & set(os.environ)
    if build.startswith("Open MPI"):
        return launch.launcher == "srun" and not offered
    speaks_pmix = "pmix" in build.lower() or "MPIR_CVAR_PMI_VERSION" in os.environ
    return build.startswith("MPICH") and offered == {"PMIX_RANK"} and not speaks_pmix


def _mismatch_error(launch: Launch) -> InputError:
    """Return the error for a launcher whose processes cannot join in one MPI job."""
    name = library_name()
    if name is None:
        return InputError(
            f"{launch.launcher} started {launch.size} processes, but mpi4py finds no MPI library. {NO_MPI}"
        )
    fix = f"srun --mpi={srun_plugin()}" if launch.launcher == "srun" else "the mpirun that came with that library"
    return InputError(
        f"The launcher does not match the MPI library: {launch.launcher} started {launch.size} processes, but "
        f"{name} sees separate jobs of size 1. Nothing was written. Launch with {fix}; `hmfmpi doctor` checks it."
    )


@cache
def world() -> "Intracomm | None":
    """Start MPI, and return the communicator of all ranks. Return None without a library, or in a task's child."""
    mpi = load_mpi()
    launch = current_launch()
    if mpi is not None and not mpi.Is_initialized():
        if _launch_in_environment() and not launch:
            return None
        step = launch
        if step is None and _in_interactive_step():
            step = Launch("srun", rank=0, size=1)
        if step and _would_fail_to_start(mpi, step):
            if step.size == 1:
                return None
            raise _mismatch_error(step)
        mpi.Init_thread(mpi.THREAD_FUNNELED)
    comm = None if mpi is None else mpi.COMM_WORLD
    if launch and launch.size > 1 and (comm is None or comm.size == 1):
        raise _mismatch_error(launch)
    return comm
