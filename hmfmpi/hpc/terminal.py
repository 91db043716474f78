"""Whether a person is watching, and a progress bar for them."""

import os
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

import psutil

if TYPE_CHECKING:
    from tqdm import tqdm

_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun", "hydra")


def is_stderr_terminal() -> bool:
    """Return whether `sys.stderr` is a real terminal.

    It may be None, or any object with `write`. IDLE's says that it is a terminal, but has no file descriptor.
    """
    try:
        return sys.stderr.isatty() and os.isatty(sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return False


def _on_terminal() -> bool:
    """Return whether this process's standard error ends on a terminal.

    A launcher gives its ranks pipes, so for a rank, what counts is where the launcher's own standard error goes.
    """
    with suppress(OSError, psutil.Error):
        launchers = []
        for parent in psutil.Process().parents():
            if not parent.name().startswith(_LAUNCHERS):
                break
            launchers.append(parent.pid)
        if launchers:
            own = os.readlink("/proc/self/fd/2")
            outer = os.readlink(f"/proc/{launchers[-1]}/fd/2")
            return own.startswith("pipe:") and outer.startswith(("/dev/pts/", "/dev/tty"))
    return is_stderr_terminal()


def progress_bar() -> "tqdm | None":
    """Return a bar from 0 to 1 on standard error, or None unless that is a terminal."""
    if not _on_terminal():
        return None
    from tqdm import tqdm

    # The size is fixed: a pipe has none, and tqdm draws nothing on a terminal that reports 0.
    return tqdm(total=1.0, bar_format="{percentage:3.0f}% |{bar:24}| {desc}", ncols=79, nrows=24, miniters=0)
