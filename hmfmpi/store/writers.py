"""Which of the two writers a job uses: all ranks through MPI-IO, or the root rank for all."""

import fcntl
import os
from pathlib import Path

from hmfmpi.errors import InputError
from hmfmpi.hpc.team import Team
from hmfmpi.store.files import opened

WRITERS = ("mpio", "serial")


def require_plain_hdf5() -> None:
    """Refuse an environment that would make HDF5 write other than plain files. Call it before h5py is imported.

    Each file is opened with a driver of our choice, so a default driver is dropped.
    """
    os.environ.pop("HDF5_DRIVER", None)
    if (connector := os.environ.get("HDF5_VOL_CONNECTOR", "native").strip()) not in ("native", "0", ""):
        raise InputError(f"HDF5_VOL_CONNECTOR is {connector!r}, but checkpoints must be plain HDF5 files. Unset it.")


def wanted_writer(team: Team) -> str:
    """Return "mpio" if h5py has it, unless HMFMPI_WRITER says "serial". It is not collective."""
    import h5py

    possible = h5py.get_config().mpi and team.comm is not None
    wanted = os.environ.get("HMFMPI_WRITER") or ("mpio" if possible else "serial")
    if wanted not in WRITERS or (wanted == "mpio" and not possible):
        raise InputError(f"HMFMPI_WRITER must be serial, or mpio with a parallel h5py; got {wanted!r}. Unset it.")
    return wanted


def has_locks(probe: Path) -> bool:
    """Say whether a new file at `probe` can take fcntl locks. MPI-IO asks for them, and may abort the job without."""
    try:
        with opened(probe, os.O_RDWR | os.O_CREAT) as descriptor:
            os.unlink(probe)
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1)
    except OSError:
        return False
    return True
