"""Signals and wall-time limits. As requests to stop, they only raise a flag, on which the run loop acts."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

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


@contextmanager
def defer_signals() -> Iterator[None]:
    """Run the handler of any signal that arrives during the block only at its end.

    A handler may raise an exception at any line, as those of Ctrl-C and of a timeout do.
    """
    handlers: dict[int, Callable[[int, FrameType | None], object]] = {}
    if threading.current_thread() is threading.main_thread():  # no other thread runs handlers
        for number in range(1, signal.NSIG):
            if callable(handler := signal.getsignal(number)):
                handlers[number] = handler
    is_deferring = False

    def stand_in(number: int, frame: FrameType | None) -> None:
        if is_deferring:
            at_end.callback(handlers[number], number, frame)
        else:  # it is not needed yet; or another signal's exception cut its removal short
            handlers[number](number, frame)

    with ExitStack() as at_end:
        try:
            for number in handlers:
                signal.signal(number, stand_in)
            is_deferring = True
            yield
        finally:
            try:
                for number, handler in handlers.items():
                    signal.signal(number, handler)
            finally:
                is_deferring = False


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
