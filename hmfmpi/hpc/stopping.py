"""Requests to stop: a wall-time limit, or a signal. They only raise a flag; the run loop acts on it."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
FINISHED, WALLTIME = "finished", "walltime"  # how a run ends, if not by a signal
STOPPED = 75  # the exit status after a stop with a good checkpoint


@contextmanager
def on_signal(action: Callable[[int], None]) -> Iterator[None]:
    """Python lets only the main thread handle signals, so in any other this does nothing."""
    numbers = SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda number, _: action(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class Stop:
    """This rank's reasons to stop. The wall time counts from `started`, on the monotonic clock."""

    def __init__(self, started: float | None = None) -> None:
        self.started = time.monotonic() if started is None else started
        self.walltime = math.inf
        self.signal = 0
        #: Whether the job is killed soon after the wall time. Then the last checkpoint must end by that time.
        self.has_hard_limit = False
        self.checkpoint_seconds = 0.0

    def hear(self, number: int) -> None:
        self.signal = int(number)

    @property
    def out_of_time(self) -> bool:
        reserve = min(2 * self.checkpoint_seconds, 0.75 * self.walltime) if self.has_hard_limit else 0.0
        return time.monotonic() - self.started >= self.walltime - reserve


@contextmanager
def raised_again(kind: type[BaseException], stop: Stop) -> Iterator[None]:
    """Python drops an exception that a signal's handler raises inside a finaliser. This sends the signal once more."""
    before, timers = sys.unraisablehook, list[threading.Timer]()

    def dropped(report: "sys.UnraisableHookArgs") -> None:
        if report.exc_type is not kind:
            return before(report)
        timers.append(threading.Timer(0.01, os.kill, (os.getpid(), stop.signal)))
        return timers[-1].start()

    sys.unraisablehook = dropped
    try:
        yield
    finally:
        sys.unraisablehook = before
        for timer in timers:
            timer.cancel()
