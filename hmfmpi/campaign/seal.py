"""A checksum over every byte of an HDF5 file, kept in its user block.

It is checked before HDF5 parses anything, since damaged metadata can crash the library. The ranks share the
reading, piece by piece.
"""

import hashlib
import os
import zlib
from collections.abc import Sequence
from pathlib import Path

from hmfmpi.campaign.files import opened, write_at
from hmfmpi.cluster.team import Team

SEAL_BYTES = 512
_PIECE_BYTES = 2**22


def _size(path: Path) -> int | None:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return None


def _read(path: Path, offset: int, size: int) -> bytes:
    """Nothing, if the file is gone or the disk cannot read it."""
    try:
        with opened(path, os.O_RDONLY) as descriptor:
            return os.pread(descriptor, size, offset)
    except PermissionError:
        raise
    except OSError:
        return b""


def _seals(team: Team, paths: Sequence[Path], sizes: Sequence[int | None]) -> list[bytes]:
    pieces = [(i, at) for i, size in enumerate(sizes) for at in range(SEAL_BYTES, size or 0, _PIECE_BYTES)]
    sums = team.share_out(lambda piece: zlib.crc32(_read(paths[piece[0]], piece[1], _PIECE_BYTES)), pieces)
    hashes = [hashlib.sha256() for _ in paths]
    for (index, _), value in zip(pieces, sums, strict=True):
        hashes[index].update(value.to_bytes(4, "little"))
    lines = (f"hmfmpi {size} {hashed.hexdigest()}\n" for size, hashed in zip(sizes, hashes, strict=True))
    return [line.encode().ljust(SEAL_BYTES, b"\0") for line in lines]


def seal(team: Team, path: Path) -> None:
    """Writes the checksum, and syncs the file."""
    (block,) = _seals(team, [path], [team.lead(lambda: _size(path))])

    def write() -> None:
        with opened(path, os.O_WRONLY) as descriptor:
            write_at(descriptor, block, 0)
            os.fsync(descriptor)

    team.lead(write)


def faults(team: Team, paths: Sequence[Path]) -> list[str | None]:
    """What is wrong with each file, or None."""
    heads = team.share_out(lambda path: (_size(path), _read(path, 0, SEAL_BYTES)), paths)
    seals = _seals(team, paths, [size for size, _ in heads])
    return [_fault(size, found, wanted) for (size, found), wanted in zip(heads, seals, strict=True)]


def _fault(size: int | None, found: bytes, wanted: bytes) -> str | None:
    if size is None:
        return "is missing"
    if found == wanted:
        return None
    sealed_size = found.split(b" ")[1:2]
    if size < SEAL_BYTES or (sealed_size and sealed_size[0].isdigit() and int(sealed_size[0]) > size):
        return "is truncated"
    return "fails its checksum"
