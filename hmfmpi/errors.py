"""Every failure that hmfmpi foresees. Each message names the cause and the fix."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager


class HmfError(Exception):
    """A foreseen failure; the command line prints its message alone and exits with `exit_status`."""

    exit_status = 1


class InputError(HmfError, ValueError):
    """The request cannot be carried out as it stands. Nothing was changed."""

    exit_status = 2


class StorageError(HmfError):
    """A file could not be written, or a stored one is damaged."""


class PassingError(StorageError):
    """A failure of the file system that a second try may not meet."""


class ConvergenceError(HmfError):
    """A numerical method missed its tolerance, so it returns no number."""


class RangeError(HmfError, OverflowError):
    """A velocity was about to leave the range of the chosen precision."""


def explained(error: HmfError | OSError | MemoryError) -> HmfError:
    """The system's error, with what to do about it."""
    if isinstance(error, HmfError):
        return error
    if isinstance(error, MemoryError):
        return HmfError("Out of memory. What was stored is whole; resume on more nodes, or with more memory.")
    kind = StorageError
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        fix = "The disk is full, or over its quota: free some space, and repeat the command."
    elif error.errno in (errno.EROFS, errno.EACCES, errno.EPERM):
        fix = "It is read-only, or not yours: change its permissions, or use another folder."
    else:
        kind, fix = PassingError, "Check the path and its file system, and repeat the command."
    cause = os.strerror(error.errno) if error.errno else str(error)
    return kind(f"{error.filename or 'A file'}: {cause}. {fix} What was stored is whole.")


@contextmanager
def explaining() -> Iterator[None]:
    """Around a public call, so that it raises none but our own errors."""
    try:
        yield
    except (OSError, MemoryError) as error:
        raise explained(error) from None
