"""A checksum over every byte of an HDF5 file, kept in its user block.

It is checked before HDF5 parses anything, since damaged metadata can crash the library. The ranks share the
reading, piece by piece.

The block is the first 512 bytes, and holds the line `hmfmpi SIZE HASH`. The rest of the file is cut into pieces of
4 MiB. The hash is the SHA-256 of their CRC-32s, each in little-endian order.
"""

import hashlib
import os
import zlib
from collections.abc import Sequence
from pathlib import Path

from hmfmpi.errors import TransientError
from hmfmpi.hpc.team import Team
from hmfmpi.store.files import opened, read_at, size_of, write_at

CHECKSUM_BYTES = 512
_PIECE_BYTES = 2**22


def _checksums(team: Team, paths: Sequence[Path], sizes: Sequence[int | None], afresh: bool) -> list[bytes]:
    """Return the user block that each file should have."""
    pieces = [(i, at) for i, size in enumerate(sizes) for at in range(CHECKSUM_BYTES, size or 0, _PIECE_BYTES)]
    sums = team.share_out(
        lambda piece: zlib.crc32(read_at(paths[piece[0]], piece[1], _PIECE_BYTES, afresh) or b""), pieces
    )
    by_file: list[list[int]] = [[] for _ in paths]
    for (index, _), value in zip(pieces, sums, strict=True):
        by_file[index].append(value)
    return [_block(size, values) for size, values in zip(sizes, by_file, strict=True)]


def _block(size: int | None, sums: Sequence[int]) -> bytes:
    hashed = hashlib.sha256(b"".join(value.to_bytes(4, "little") for value in sums))
    return f"hmfmpi {size} {hashed.hexdigest()}\n".encode().ljust(CHECKSUM_BYTES, b"\0")


def checksum_in_memory(image: memoryview) -> None:
    """Write the checksum into the image of a file."""
    sums = [zlib.crc32(image[at : at + _PIECE_BYTES]) for at in range(CHECKSUM_BYTES, len(image), _PIECE_BYTES)]
    image[:CHECKSUM_BYTES] = _block(len(image), sums)


def checksum(team: Team, path: Path) -> None:
    """Write a file's checksum, sync it, and check it: a misreading must not be checksummed in."""
    (block,) = _checksums(team, [path], [team.on_root(lambda: size_of(path))], afresh=False)

    def write() -> None:
        with opened(path, os.O_WRONLY) as descriptor:
            write_at(descriptor, block, 0)
            os.fsync(descriptor)

    team.on_root(write)
    if faults(team, [path]) != [None]:
        raise TransientError(f"{path} fails the checksum just written. Check the disk. What was stored is whole.")


def faults(team: Team, paths: Sequence[Path]) -> list[str | None]:
    """Return what is wrong with each file, or None. A fault counts only if a second reading finds it too."""
    found = dict(zip(paths, _faults(team, paths, afresh=False), strict=True))
    if suspects := [path for path, fault in found.items() if fault]:
        found |= zip(suspects, _faults(team, suspects, afresh=True), strict=True)
    return list(found.values())


def _faults(team: Team, paths: Sequence[Path], afresh: bool) -> list[str | None]:
    heads = team.share_out(lambda path: (size_of(path), read_at(path, 0, CHECKSUM_BYTES, afresh) or b""), paths)
    checksums = _checksums(team, paths, [size for size, _ in heads], afresh)
    return [_fault(size, found, wanted) for (size, found), wanted in zip(heads, checksums, strict=True)]


def _fault(size: int | None, found: bytes, wanted: bytes) -> str | None:
    if size is None:
        return "is missing"
    if found == wanted:
        return None
    stated_size = found.split(b" ")[1:2]
    if size < CHECKSUM_BYTES or (stated_size and stated_size[0].isdigit() and int(stated_size[0]) > size):
        return "is truncated"
    return "fails its checksum"
