"""Whether a person is watching, and a progress bar for them."""

import os
import sys
import time
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import psutil

from hmfmpi.hpc.durations import format_duration

if TYPE_CHECKING:
    from tqdm import tqdm

_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun", "hydra")
#: Work that ends within so many seconds shows no bar.
QUIET_SECONDS = 1.0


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


class LateProgress:
    """A progress bar with the time left, for work that may well be over before anyone would want one."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._is_showing = False

    @cached_property
    def _bar(self) -> "tqdm | None":
        return progress_bar()

    def show(self, share: float) -> None:
        """Show that this share of the work is done."""
        elapsed = time.monotonic() - self._started
        if share and elapsed >= QUIET_SECONDS and self._bar is not None:
            self._is_showing = True
            self._bar.set_description_str(f"{format_duration(elapsed * (1 - share) / share)} left", refresh=False)
            self._bar.update(share - self._bar.n)

    def close(self) -> None:
        """Take the bar off the terminal."""
        if self._is_showing and self._bar is not None:
            self._bar.leave = False
            self._bar.close()
