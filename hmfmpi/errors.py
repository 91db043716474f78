"""Every failure that hmfmpi foresees. Each message names the cause and the fix."""

import errno
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class HmfError(Exception):
    """A foreseen failure; the command line prints its message alone and exits with `exit_status`."""

    exit_status = 1


class InputError(HmfError, ValueError):
    """The request cannot be carried out as it stands. Nothing was changed."""

    exit_status = 2


class NoTheory(InputError):
    """The theory that was asked for does not describe this state. `reason` says why, as part of a sentence."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"No theory: {self.reason}."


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


@contextmanager
def blamed_on(who: str) -> Iterator[None]:
    """Turns an exception in a user's code into one line, with the place at which it was raised."""
    try:
        yield
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        place = _users_line(error)
        if isinstance(error, ValueError) and "read-only" in str(error):
            fault = f"writes to its arguments{place}. Let it work on a copy, such as u.copy()."
        else:
            fault = f"raised {type(error).__name__}{place}: {error}. Mend it."
        raise InputError(f"{who} {fault}") from None


def warn(message: str) -> None:
    """Gives a RuntimeWarning, at the user's own line that led to it."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("hmfmpi", "contextlib"):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, RuntimeWarning, stacklevel=depth)


def _users_line(error: BaseException) -> str:
    """The last one that lies neither in a library nor in hmfmpi."""
    package = os.path.dirname(__file__) + os.sep
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if "-packages" not in frame.filename and not frame.filename.startswith(package):
            return f" at line {frame.lineno} of {frame.filename}"
    return ""
