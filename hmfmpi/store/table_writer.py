"""Writes tables, whose rows are spread over the ranks, into one checksummed HDF5 file.

The root rank lays the file out and reserves its space with plain system calls, so a full disk is an ordinary
error and never strikes inside a collective HDF5 call. Then all ranks write their rows through the `mpio` driver,
or, with a serial h5py, pass them to the root rank a piece at a time. Either way the file is the same.
"""

import contextlib
import io
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from hmfmpi.arrays import Records
from hmfmpi.errors import TransientError
from hmfmpi.hpc.team import Team
from hmfmpi.store.checksum import CHECKSUM_BYTES, checksum
from hmfmpi.store.files import opened, read_at, reserve, write_at

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer

_PIECE_BYTES = 2**24


class _Sketch(io.RawIOBase):
    """A file in memory that holds only what is written to it."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self.position = self.size = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        return self.size

    def write(self, data: "ReadableBuffer") -> int:
        data = bytes(data)
        self.writes.append((self.position, data))
        self.size = max(self.size, self.seek(len(data), os.SEEK_CUR))
        return len(data)

    def readinto(self, buffer: "WriteableBuffer") -> int:
        start, view = self.position, memoryview(buffer).cast("B")
        end = self.seek(len(view), os.SEEK_CUR)
        view[:] = bytes(len(view))
        for at, data in self.writes:
            low, high = max(at, start), min(at + len(data), end)
            if low < high:
                view[low - start : high - start] = data[low - at : high - at]
        return len(view)


def _lay_out(
    path: Path, shapes: Mapping[str, tuple[int, np.dtype[np.void]]], attributes: Mapping[str, object]
) -> dict[str, int]:
    """Create the file with its tables empty, and return the byte at which each starts."""
    sketch, addresses = _Sketch(), {}
    with h5py.File(sketch, "w", userblock_size=CHECKSUM_BYTES) as file:
        file.attrs.update(attributes)
        for name, (rows, kind) in shapes.items():
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            addresses[name] = file.create_dataset(name, (rows,), kind, dcpl=layout, track_times=False).id.get_offset()
    with opened(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL) as descriptor:
        reserve(descriptor, sketch.size)
        for at, data in sketch.writes:
            write_at(descriptor, data, at)
    return addresses


def _pieces(tables: Mapping[str, Records], first_rows: Mapping[str, int]) -> Iterator[tuple[str, int, Records]]:
    for name, rows in tables.items():
        count = max(1, _PIECE_BYTES // rows.itemsize)
        for start in range(0, rows.size, count):
            yield name, first_rows[name] + start, rows[start : start + count]


def _write_in_parallel(team: Team, path: Path, names: list[str], pieces: list[tuple[str, int, Records]]) -> None:
    """Write this rank's pieces through MPI-IO.

    All ranks must reach the collective close, so errors are left for the reading back to find.
    """
    # MPI-IO reads what precedes a colon as a file system's name, so such a file is opened from within its folder.
    folder, name = (path.parent, Path(path.name)) if ":" in str(path) else (None, path)
    with contextlib.chdir(folder) if folder else contextlib.nullcontext(), contextlib.suppress(OSError, RuntimeError):
        file = h5py.File(name, "r+", driver="mpio", comm=team.comm)
        with contextlib.suppress(OSError, RuntimeError, KeyError):
            datasets = {name: file[name] for name in names}
            for table, first, rows in pieces:
                datasets[table][first : first + rows.size] = rows
        file.close()


def _parcels(pieces: list[tuple[int, Records]]) -> list[list[tuple[int, Records]]]:
    """Group small pieces: with many ranks and tables, the root rank's round trips would otherwise set the pace."""
    parcels: list[list[tuple[int, Records]]] = []
    room = 0
    for piece in pieces:
        if piece[1].nbytes > room:
            parcels.append([])
            room = _PIECE_BYTES
        parcels[-1].append(piece)
        room -= piece[1].nbytes
    return parcels


def _write_through_first_rank(team: Team, path: Path, pieces: list[tuple[int, Records]]) -> None:
    """Send each rank's pieces to the root rank, which writes them with plain system calls."""
    parcels = _parcels(pieces)
    counts = team.gather(len(parcels))
    failure = None
    if team.is_root:
        for rank, count in enumerate(counts):
            for index in range(count):
                parcel = team.deliver({}, [rank])[0] if rank else parcels[index]
                try:
                    with opened(path, os.O_WRONLY) as descriptor:
                        for at, data in parcel:
                            write_at(descriptor, data.view(np.uint8).data, at)
                except OSError as error:  # the other ranks' parcels must still be received
                    failure = error
    else:
        for parcel in parcels:
            team.deliver({0: parcel}, [], when_received=True)  # so that the root rank holds one parcel at a time
    with team.together():
        if failure:
            raise failure


def write_tables(
    team: Team, path: Path, tables: Mapping[str, Records], attributes: Mapping[str, object], writer: str
) -> None:
    """Write one checksummed file, on all ranks together.

    Every rank names the same tables, with its own rows or none. A table with no rows at all is left out.
    """
    counts = np.array([rows.size for rows in tables.values()], np.int64)
    first_rows = dict(zip(tables, team.exscan(counts).tolist(), strict=True))
    totals = team.allreduce(counts).tolist()
    shapes = {name: (total, tables[name].dtype) for name, total in zip(tables, totals, strict=True) if total}
    addresses = team.on_root(lambda: _lay_out(path, shapes, attributes))

    pieces = list(_pieces(tables, first_rows))
    raw = [(addresses[name] + first * rows.itemsize, rows) for name, first, rows in pieces]
    if writer == "mpio":
        _write_in_parallel(team, path, list(shapes), pieces)
    else:
        _write_through_first_rank(team, path, raw)

    # Some MPI-IO layers report a failed write only in a log, and a checksum of the wrong bytes would pass.
    with team.together():
        if team.is_root or (raw and writer == "mpio"):
            with opened(path, os.O_RDWR) as descriptor:
                os.fsync(descriptor)
    with team.together():
        if any(read_at(path, at, data.nbytes) != data.tobytes() for at, data in raw):
            raise TransientError(
                f"{path} does not hold what was written to it. Check the disk. What was stored is whole."
            )
    checksum(team, path)
