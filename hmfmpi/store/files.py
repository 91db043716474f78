"""Plain file operations that a kill, a power cut or a faltering file system cannot turn into a wrong answer.

A write leaves either the old file or the new one. A file that could not be read is neither missing nor damaged:
the read is tried again, and then its error is raised.
"""

import ctypes
import errno
import os
import secrets
import shutil
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from hmfmpi.errors import InputError

Returned = TypeVar("Returned")
#: A file's bytes; or, if they are too many to hold, a function that writes them.
Content = bytes | Callable[[BinaryIO], None]
#: The waits, in seconds, before each further try.
PAUSES = (0.02, 0.3, 3.0)
_PASSING = (errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT, errno.ENOTCONN)
#: The names of drafts. They do not hold the file's own name, which may be as long as the system allows.
DRAFT_PATTERN = ".hmfmpi-*.draft"
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


def with_retries(operation: Callable[[], Returned]) -> Returned:
    """Run an operation, and try again after an error that may pass. The operation must be safe to repeat."""
    for pause in PAUSES:
        try:
            return operation()
        except OSError as error:
            if error.errno not in _PASSING:
                raise
        time.sleep(pause)
    return operation()


def if_present(operation: Callable[[], Returned]) -> Returned | None:
    """Return an operation's result, or None only if the file system says that there is no such file."""
    try:
        return with_retries(operation)
    except _ABSENT:
        return None


def size_of(path: Path) -> int | None:
    return if_present(lambda: os.stat(path).st_size)


def names_in(folder: Path) -> list[str]:
    return if_present(lambda: os.listdir(folder)) or []


def remove(path: Path) -> None:
    if_present(lambda: os.unlink(path))


@contextmanager
def opened(path: Path, flags: int, mode: int = 0o666) -> Iterator[int]:
    """Open a file descriptor, such that its errors name the file. `mode` is that of a new file, before the umask."""
    descriptor = with_retries(lambda: os.open(path, flags, mode))
    try:
        try:
            yield descriptor
        finally:
            with suppress(OSError) if flags == os.O_RDONLY else nullcontext():  # nothing can be lost
                os.close(descriptor)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def read_at(path: Path, offset: int, size: int, afresh: bool = False) -> bytes | None:
    """Read `size` bytes, or fewer at the file's end; or return None if there is no file.

    `afresh` asks the disk, and not the page cache.
    """

    def read() -> bytes:
        with opened(path, os.O_RDONLY) as descriptor:
            if afresh and hasattr(os, "posix_fadvise"):
                os.posix_fadvise(descriptor, offset, size, os.POSIX_FADV_DONTNEED)
            data = b""
            while len(data) < size and (more := os.pread(descriptor, min(size - len(data), 2**24), offset + len(data))):
                data += more
            return data

    return if_present(read)


def read_whole(path: Path, afresh: bool = False) -> bytes | None:
    return read_at(path, 0, 2**31, afresh)


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    """Write all of `data`, though the system may take it in pieces."""
    view = memoryview(data)
    while view.nbytes:
        written = os.pwrite(descriptor, view, offset)
        view, offset = view[written:], offset + written


def reserve(descriptor: int, size: int) -> None:
    """Give a file its size and its disk space; or, where space cannot be reserved, check that there is enough.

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
    """Rename a finished file into place, and force the rename to the disk."""
    os.replace(draft, path)
    try:
        with opened(path.parent, os.O_RDONLY) as folder:
            os.fsync(folder)
    except OSError as error:  # not every file system syncs folders; but if one tried and failed, nothing may be pruned
        if error.errno in (*_PASSING, errno.ENOSPC, errno.EDQUOT):
            raise


def _copy_permissions(path: Path, old: os.stat_result, draft: Path, descriptor: int) -> None:
    """Give an empty, open draft the owner, the group, the mode and the access list of the file that it will replace."""
    with suppress(OSError):  # only a member may choose the group
        os.fchown(descriptor, -1, old.st_gid)
    with suppress(OSError):  # not every file system has permissions
        shutil.copystat(path, draft)
        os.utime(draft)
        if os.stat(draft).st_gid != old.st_gid:
            os.chmod(draft, stat.S_IMODE(old.st_mode) & ~stat.S_IRWXG)
    with suppress(OSError):  # only root may choose the owner
        os.fchown(descriptor, old.st_uid, -1)


def write_whole(path: Path, data: Content, drafts: Path | None = None, durable: bool = True) -> None:
    """Replace a file atomically, through a draft. It keeps its permissions.

    `drafts` is where a kill may leave a partial file: by default, beside `path`. It may be purged at any time.
    """

    def write() -> None:
        draft = (drafts or path.parent) / DRAFT_PATTERN.replace("*", secrets.token_hex(8))
        try:
            if drafts:
                drafts.mkdir(exist_ok=True)
            old = if_present(path.stat)
            mode = stat.S_IMODE(old.st_mode) & ~stat.S_IRWXG if old else 0o666
            with opened(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode) as descriptor:
                if old:
                    _copy_permissions(path, old, draft, descriptor)
                if callable(data):
                    with open(descriptor, "wb", closefd=False) as file:
                        data(file)
                else:
                    write_at(descriptor, data, 0)
                if durable:
                    os.fsync(descriptor)
            (publish if durable else os.replace)(draft, path)
        except OSError as error:
            with suppress(OSError):
                os.unlink(draft)
            error.filename = str(path)
            raise

    if drafts:
        for _ in PAUSES:
            with suppress(FileNotFoundError):  # the drafts were purged meanwhile
                return with_retries(write)
    with_retries(write)


def require_replaceable(path: Path) -> None:
    """Refuse a path that holds a write-protected file, or anything but a plain file, such as a pipe or a device."""
    old = if_present(path.stat)
    if old and not stat.S_ISREG(old.st_mode):
        raise InputError(f"{path} is not a plain file, so it is not replaced. Give another name.")
    if old and not old.st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH):
        raise InputError(f"{path} is write-protected, so it is not replaced. Give another name, or remove it.")


def write_named(path: Path, data: Content) -> None:
    """Replace a plain file that the user names. A symbolic link stays, and its target is replaced."""
    require_replaceable(path)
    write_whole(Path(os.path.realpath(path)) if path.is_symlink() else path, data)
