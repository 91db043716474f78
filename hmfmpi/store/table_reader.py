"""Reads the tables of checksummed files."""

import io
import os
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hmfmpi.arrays import Integers, Records
from hmfmpi.hpc.team import Team
from hmfmpi.store.files import opened, with_retries

if TYPE_CHECKING:
    import h5py
    from _typeshed import WriteableBuffer

#: A row of a state file's index: where one realisation stands.
PLACE = np.dtype([("realisation", "<i8"), ("step", "<i8"), ("worst_energy_error", "<f8"), ("digest", "u1", (32,))])


class _RetryingFile(io.RawIOBase):
    """A file that tries a failed read again. It remembers why it gave up, which HDF5 would report as something else."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.position = 0
        self.size = os.lseek(descriptor, 0, os.SEEK_END)
        self.failure: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view, done = memoryview(buffer).cast("B"), 0
        try:
            while done < len(view) and not self.failure:
                if not (more := with_retries(partial(os.preadv, self.descriptor, [view[done:]], self.position + done))):
                    break
                done += more
        except OSError as error:
            self.failure = error.with_traceback(None)
        view[done:] = bytes(len(view) - done)
        self.position += len(view)
        return len(view)


@contextmanager
def open_tables(path: Path) -> Iterator["h5py.File"]:
    """Open a checksummed file for reading. It never changes, so it needs no lock, which NFS and Lustre may lack."""
    with opened(path, os.O_RDONLY) as descriptor:
        raw = _RetryingFile(descriptor)
        try:
            with _open(raw) as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure


def _open(raw: _RetryingFile) -> "h5py.File":
    """Hand a file to h5py.

    No error may keep h5py's frames: HDF5 would free their property list after Python has ended, and crash.
    """
    import h5py  # not before MPI has started, which a parallel h5py would do unchecked

    try:
        return h5py.File(raw, "r")
    except BaseException as error:
        traceback.clear_frames(error.__traceback__)
        raise


class Table(NamedTuple):
    """One observer's rows in one file.

    Work that was done twice gave the same bits twice, and the earlier rows count. `first_window` is, by realisation,
    the first window to take from this table; None takes all.
    """

    path: Path
    name: str
    rows: int
    first_window: Integers | None


def my_chunks(team: Team, tables: Sequence[Table], most_rows: int, windows: Integers) -> Iterator[Records]:
    """Yield this rank's share of the rows; of each realisation, only its first `windows`. It is not collective."""
    size = max(1, min(most_rows, sum(table.rows for table in tables) // team.size + 1))
    chunks = [(table, start) for table in tables for start in range(0, table.rows, size)]
    for table, start in chunks[team.rank :: team.size]:
        with open_tables(table.path) as file:
            rows = file[f"{table.name}rows"][start : start + size]
        wanted = rows["realisation"] < windows.size
        which = np.where(wanted, rows["realisation"], 0)
        wanted &= rows["window"] < windows[which]
        if table.first_window is not None:
            wanted &= rows["window"] >= table.first_window[which]
        yield rows if wanted.all() else rows[wanted]
