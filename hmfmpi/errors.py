"""Every failure that hmfmpi foresees. Each message names the cause and the fix."""

import errno
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

#: What marks a note, or a line on standard error, as a warning. No option hides one.
WARNING = "Warning: "


class HmfError(Exception):
    """A foreseen failure; the command line prints its message alone and exits with `exit_status`."""

    exit_status = 1


class InputError(HmfError, ValueError):
    """A request that cannot be carried out as it stands. Nothing was changed."""

    exit_status = 2


class NoTheory(InputError):
    """A request for a theory that does not describe the state. `reason` says why, as part of a sentence."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"No theory: {self.reason}."


class NotFinite(InputError):
    """NaN or infinity from a user's model, which a step that is too long may have caused."""


class StorageError(HmfError):
    """A file that could not be read or written, or a stored one that is damaged."""


class TransientError(StorageError):
    """A failure of the file system that a second try may not meet."""


class ConvergenceError(HmfError):
    """A numerical method's failure to meet its tolerance. It returns no number."""


class RangeError(HmfError, OverflowError):
    """A velocity that was about to leave the range of the chosen precision."""


def as_hmf_error(error: HmfError | OSError | MemoryError) -> HmfError:
    """Return the system's error as one of ours, whose message says what to do about it."""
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
        kind = TransientError
        fix = "Check the path and its file system, and repeat the command."
    cause = os.strerror(error.errno) if error.errno else str(error)
    return kind(f"{error.filename or 'A file'}: {cause}. {fix} What was stored is whole.")


@contextmanager
def explain_system_errors() -> Iterator[None]:
    """Turn an OSError or a MemoryError in the block into an HmfError. It goes around each public call."""
    try:
        yield
    except (OSError, MemoryError) as error:
        raise as_hmf_error(error) from None


@contextmanager
def blame_user_code(who: str) -> Iterator[None]:
    """Turn an exception in a user's code, which is called `who`, into an InputError that names its line."""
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
    """Give a RuntimeWarning, at the user's own line that led to it."""
    frame = sys._getframe()
    depth = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("hmfmpi", "contextlib"):
        frame = frame.f_back
        depth += 1
    warnings.warn(message, RuntimeWarning, stacklevel=depth)


def _users_line(error: BaseException) -> str:
    """Return " at line N of FILE" for the last frame that lies neither in a library nor in hmfmpi, if there is one."""
    package = os.path.dirname(__file__) + os.sep
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if "-packages" not in frame.filename and not frame.filename.startswith(package):
            return f" at line {frame.lineno} of {frame.filename}"
    return ""
