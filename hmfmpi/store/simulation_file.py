"""The file of one saved simulation: plain HDF5, with a version, and a checksum over every byte."""

import io
import json
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from hmfmpi.errors import InputError, StorageError
from hmfmpi.hpc.launcher import load_mpi
from hmfmpi.hpc.team import Team
from hmfmpi.store.checksum import CHECKSUM_BYTES, checksum_in_memory, faults
from hmfmpi.store.files import read_at, require_replaceable, write_named
from hmfmpi.store.migration import migrated_simulation
from hmfmpi.store.table_reader import open_tables
from hmfmpi.store.writers import require_plain_hdf5
from hmfmpi.version import __version__

FORMAT = "hmfmpi simulation"
NEWEST_VERSION = 3
#: That of a file which names no model. An earlier release can read it, but would step any model as the ring.
VERSION_WITHOUT_MODEL = 2
_FIRST_BYTES = b"hmfmpi "  # of any file with a checksum


class Saved(NamedTuple):
    """All that a simulation needs to go on: its settings, and its particles as the kernel holds them."""

    settings: dict[str, Any]
    angle: NDArray
    velocity: NDArray
    others: dict[str, NDArray]


def _prepare_hdf5() -> None:
    require_plain_hdf5()
    load_mpi()  # without starting it, which a parallel h5py would do


def _holds_something_else(path: Path) -> bool:
    """Say whether a file is there that is neither empty nor a saved simulation, whole or damaged."""
    if not _FIRST_BYTES.startswith(start := read_at(path, 0, len(_FIRST_BYTES)) or b""):
        return True
    if not start:
        return False
    if faults(Team(), [path]) != [None]:
        return b"\0" not in (read_at(path, 0, CHECKSUM_BYTES) or b"")  # text, which only starts with the same word
    with open_tables(path) as file:
        return file.attrs.get("format") != FORMAT


def write_saved(path: Path, saved: Saved) -> None:
    """Write a simulation's file. A kill or a full disk leaves the file that was there before."""
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(f"A simulation is saved to a file in a folder that exists; got {path}.")
    require_replaceable(path)
    _prepare_hdf5()
    if _holds_something_else(path):
        raise InputError(f"{path} is not a saved simulation, so it is not replaced. Give another name, or remove it.")
    import h5py

    image = io.BytesIO()
    with h5py.File(image, "w", userblock_size=CHECKSUM_BYTES) as file:
        version = NEWEST_VERSION if "model" in saved.settings else VERSION_WITHOUT_MODEL
        file.attrs.update(format=FORMAT, format_version=version, hmfmpi_version=__version__)
        file.attrs["settings"] = json.dumps(saved.settings)
        file["angle"] = saved.angle
        file["velocity"] = saved.velocity
        file.update(saved.others)
    checksum_in_memory(image.getbuffer())

    def write(file: Any) -> None:  # noqa: ANN401
        file.write(image.getbuffer())

    write_named(path, write)


def read_saved(path: Path) -> Saved:
    """Read a simulation's file. Its checksum is tested first, since damage can crash HDF5."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. For a realisation of a campaign, use Simulation.replay.")
    start = read_at(path, 0, len(_FIRST_BYTES))
    if start is None:
        raise InputError(f"There is no file {path}. Give one that Simulation.save wrote.")
    if not _FIRST_BYTES.startswith(start):
        raise InputError(
            f"{path} is not a file that Simulation.save wrote, or its first bytes are damaged. To start from particles "
            "of your own, read them, and use Simulation((theta, u))."
        )
    (fault,) = faults(Team(), [path])
    if fault:
        raise StorageError(f"{path} is damaged: it {fault}. Use another copy, or an earlier save.")

    _prepare_hdf5()
    with open_tables(path) as file:
        if file.attrs.get("format") != FORMAT:
            raise InputError(f"{path} is a campaign's checkpoint. Give its campaign's folder to Simulation.replay.")
        if (version := file.attrs["format_version"]) > NEWEST_VERSION:
            raise InputError(
                f"{path} has format version {version}, but hmfmpi {__version__} reads simulations up to version "
                f"{NEWEST_VERSION}. Upgrade hmfmpi."
            )
        arrays = {name: file[name][:] for name in file}
        settings = migrated_simulation(json.loads(file.attrs["settings"]), arrays["velocity"])
        return Saved(settings, arrays.pop("angle"), arrays.pop("velocity"), arrays)
