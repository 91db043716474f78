"""Writing a file so that a kill, or a power cut, leaves either the old one or the new one."""

import ctypes
import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]


@contextmanager
def opened(path: Path, flags: int) -> Iterator[int]:
    """A file descriptor whose errors name the file."""
    descriptor = os.open(path, flags, 0o666)
    try:
        try:
            yield descriptor
        finally:
            os.close(descriptor)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    view = memoryview(data)
    while view.nbytes:
        written = os.pwrite(descriptor, view, offset)
        view, offset = view[written:], offset + written


def reserve(descriptor: int, size: int) -> None:
    """Gives a file its size and its disk space; or, where space cannot be reserved, checks that there is enough.

    Not posix_fallocate: on NFS and Lustre, glibc would imitate it by writing to every block.
    """
    os.ftruncate(descriptor, size)
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
    if fallocate and fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size)) == 0:
        return
    disk = os.fstatvfs(descriptor)
    refused = fallocate and ctypes.get_errno() in (errno.ENOSPC, errno.EDQUOT)
    if refused or (disk.f_blocks and disk.f_bavail * disk.f_frsize < size):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def publish(draft: Path, path: Path) -> None:
    """Renames a finished file into place."""
    draft.replace(path)
    with suppress(OSError), opened(path.parent, os.O_RDONLY) as folder:  # not every file system syncs folders
        os.fsync(folder)


def write_whole(path: Path, data: bytes, drafts: Path | None = None, durable: bool = True) -> None:
    """`drafts` is where a kill may leave a partial file: by default, beside `path`."""
    draft = (drafts or path.parent) / f".{path.name}.{secrets.token_hex(4)}.draft"
    try:
        with opened(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL) as descriptor:
            write_at(descriptor, data, 0)
            if durable:
                os.fsync(descriptor)
        if durable:
            publish(draft, path)
        else:
            draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        error.filename = str(path)
        raise
