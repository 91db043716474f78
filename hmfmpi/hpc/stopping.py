"""Requests to stop: a wall-time limit, or a signal. They only raise a flag; the run loop acts on it."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
#: A run's *ending* is one of these two, or the name of a signal.
FINISHED = "finished"
WALLTIME = "walltime"
#: The exit status after a stop with a good checkpoint.
STOPPED = 75


@contextmanager
def handle_stop_signals(action: Callable[[int], None]) -> Iterator[None]:
    """Call `action` with the number of each signal that asks for a stop during the block.

    Python lets only the main thread handle signals, so in any other thread this does nothing.
    """
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            previous[number] = signal.signal(number, lambda received, _: action(received))
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class Stop:
    """One rank's reasons to stop. The wall time counts from `started`, on the monotonic clock."""

    def __init__(self, started: float | None = None) -> None:
        self.started = time.monotonic() if started is None else started
        self.walltime = math.inf
        #: The number of the latest signal, or 0 if none has come.
        self.signal = 0
        #: Whether the job is killed soon after the wall time. Then the last checkpoint must end by that time.
        self.has_hard_limit = False
        self.checkpoint_seconds = 0.0

    def record_signal(self, number: int) -> None:
        self.signal = int(number)

    @property
    def out_of_time(self) -> bool:
        """Whether the last checkpoint must begin now."""
        reserve = min(2 * self.checkpoint_seconds, 0.75 * self.walltime) if self.has_hard_limit else 0.0
        return time.monotonic() - self.started >= self.walltime - reserve


@contextmanager
def resend_dropped_signal(kind: type[BaseException], stop: Stop) -> Iterator[None]:
    """Send `stop.signal` again whenever Python drops an exception of this kind during the block.

    Python drops an exception that a signal's handler raises inside a finaliser.
    """
    previous_hook = sys.unraisablehook
    timers: list[threading.Timer] = []

    def resend(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is kind:
            timer = threading.Timer(0.01, os.kill, (os.getpid(), stop.signal))
            timers.append(timer)
            timer.start()
        else:
            previous_hook(dropped)

    sys.unraisablehook = resend
    try:
        yield
    finally:
        sys.unraisablehook = previous_hook
        for timer in timers:
            timer.cancel()
