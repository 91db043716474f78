"""One column of the stored records, as an array by realisation and window that is read only where it is indexed.

It may be read long after its files were checked. A samples file is never rewritten, so a later checkpoint or an
extension changes nothing. A `Seal` tells whether each file is still the one that was checked.
"""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.errors import StorageError, explain_system_errors
from hmfmpi.hpc.memory import require_memory
from hmfmpi.hpc.team import Team
from hmfmpi.store.checksum import CHECKSUM_BYTES, faults
from hmfmpi.store.files import if_present, read_at
from hmfmpi.store.table_reader import Table, open_tables

_CHUNK_BYTES = 2**23
#: A shorter gap between wanted rows is read too, since that is quicker than to ask twice.
_GAP_BYTES = 2**15


class Seal(NamedTuple):
    """The checksum that a file states, and the part of its status that any write or replacement changes."""

    checksum: bytes | None
    status: tuple[int, ...] | None


def seal_of(path: Path) -> Seal:
    """Return a file's present seal, which holds only None if the file is missing."""
    found = if_present(lambda: os.stat(path))
    status = (found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns) if found else None
    return Seal(read_at(path, 0, CHECKSUM_BYTES), status)


def _require_unchanged(path: Path, seals: dict[Path, Seal]) -> None:
    """Refuse a file that is no longer the one that was sealed. One that was touched is checked, and sealed anew."""
    now = seal_of(path)
    if now == seals[path] and now.status:
        return
    (fault,) = faults(Team(), [path])
    if fault or now.checksum != seals[path].checksum:
        raise StorageError(
            f"{path} {fault or 'has been replaced'}, so this analysis can no longer read its realisations. Analyse "
            "the campaign again, in the folder where it now lies."
        )
    seals[path] = now


@dataclass(frozen=True, eq=False)
class StoredColumn:
    """The values of one column, over `divisor`. Its axes are the realisations, the windows, and the column's own."""

    tables: Sequence[Table]
    name: str
    realisations: Integers  # their numbers, rising
    windows: Integers  # likewise
    components: tuple[int, ...]  # the shape of one value
    divisor: Reals  # it broadcasts against one realisation's values
    part: int | None = None  # the place to take on the column's last axis, if that holds several quantities

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self.realisations.size, self.windows.size, *self.components

    def read(self, places: Sequence[Integers], seals: dict[Path, Seal]) -> Reals:
        """Return the values at these places along each axis. The places must rise."""
        shape = tuple(along.size for along in places)
        cure = "Select fewer realisations or times first, with `isel` or `sel`."
        require_memory(8 * math.prod(shape), f"{' × '.join(map(str, shape))} values", cure)
        values = np.full(shape, np.nan)
        if not values.size:
            return values
        realisations = self.realisations[places[0]]
        windows = self.windows[places[1]]
        with explain_system_errors():
            for table in self.tables:
                _require_unchanged(table.path, seals)
                for rows in _rows_of(table, realisations, windows):
                    found = rows[self.name] if self.part is None else rows[self.name][..., self.part]
                    for axis, along in enumerate(places[2:], 1):
                        found = found.take(along, axis)
                    values[realisations.searchsorted(rows["realisation"]), windows.searchsorted(rows["window"])] = found
        values /= np.broadcast_to(self.divisor, self.shape[1:])[np.ix_(*places[1:])]
        return values


def _rows_of(table: Table, realisations: Integers, windows: Integers) -> Iterator[Records]:
    """Yield a table's rows of these realisations and windows, a chunk at a time."""
    with open_tables(table.path) as file:
        stored = file[f"{table.name}rows"]
        starts, stops = _wanted_spans(file[f"{table.name}index"][:], realisations, windows)
        most_rows = max(1, _CHUNK_BYTES // stored.dtype.itemsize)
        for start, stop in _joined_spans(starts, stops, _GAP_BYTES // stored.dtype.itemsize):
            for first in range(start, stop, most_rows):
                rows = stored[first : min(first + most_rows, stop)]
                rows = rows[np.isin(rows["realisation"], realisations) & np.isin(rows["window"], windows)]
                if table.first_window is not None:
                    rows = rows[rows["window"] >= table.first_window[rows["realisation"]]]
                yield rows


def _wanted_spans(index: Records, realisations: Integers, windows: Integers) -> tuple[Integers, Integers]:
    """Return the rows at which each of these realisations starts and stops, from the first window to the last."""
    offsets = np.cumsum(index["windows"], dtype=np.int64) - index["windows"] - index["first_window"]
    first = np.maximum(index["first_window"], windows[0])
    end = np.minimum(index["first_window"] + index["windows"], windows[-1] + 1)
    wanted = np.isin(index["realisation"], realisations) & (first < end)
    return (offsets + first)[wanted], (offsets + end)[wanted]


def _joined_spans(starts: Integers, stops: Integers, gap: int) -> Iterator[tuple[int, int]]:
    """Yield the start and the stop of each run of spans that lie no more than `gap` rows apart."""
    breaks = np.flatnonzero(starts[1:] - stops[:-1] > gap)
    if starts.size:
        yield from zip(starts[[0, *(breaks + 1)]].tolist(), stops[[*breaks, -1]].tolist(), strict=True)
