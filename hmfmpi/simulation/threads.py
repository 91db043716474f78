"""One realisation stepped by several threads. Each runs the loop that a rank would, to the same bits."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

import numpy as np

from hmfmpi.campaign.running.shares import SplitIntegrator, block_count, share_bounds
from hmfmpi.hpc.stopping import defer_signals
from hmfmpi.hpc.team import Team
from hmfmpi.nbody.blocks import Share
from hmfmpi.nbody.particles import Particles, aligned_zeros
from hmfmpi.nbody.scheme import Dynamics


class ThreadedIntegrator(SplitIntegrator):
    """An integrator that shares the blocks of particles among threads. Their number may change between calls."""

    def __init__(self, dynamics: Dynamics, threads: int = 1) -> None:
        super().__init__(Team(), dynamics, ())
        self.threads = threads

    def call(self, loop: Callable[..., int], particles: tuple, goal: int, *arguments: object) -> None:
        whole = cast(Share, particles)
        count = min(self.threads, block_count(self.count))
        if count == 1:
            super().call(loop, particles, goal, *arguments)
            return
        compiled = self._compile_loop(loop, particles, *arguments)
        board = np.zeros((1 + 2 * count, whole.limbs.size + 16), np.int64)  # the rows share no line of a cache
        shares = [whole._replace(board=board, seat=seat) for seat in range(count)]
        each = [self._thread_arguments(share, count, arguments) for share in shares]
        with defer_signals():  # if an exception took this thread away, the others would wait for it for ever
            reached = min(_call_in_threads(compiled, each))
        if reached < goal:
            raise self._out_of_range(reached)

    def _thread_arguments(self, whole: Share, count: int, arguments: tuple) -> tuple:
        """Return the loop's arguments for the thread whose number is `whole.seat`, one of `count`.

        Every thread finds the same totals. The first keeps them, and the others write to copies.
        """
        first, end = share_bounds(self.count, whole.seat, count)
        share = whole._replace(
            held=end - first,
            rows=tuple(row[first:] for row in whole.rows),
            limbs=_copy(whole.limbs),
            request=_copy(np.zeros_like(whole.request)),
        )
        if whole.seat == 0:
            return share, self.parameters, *arguments
        parameters = self.parameters._replace(work=_copy(self.parameters.work))
        if parameters.bath:
            parameters = parameters._replace(bath=parameters.bath._replace(first=first))
        if tracers := parameters.tracers:
            copies = Particles(tracers.n, _copy(tracers.workspace), tuple(map(_copy, tracers.apart)))
            parameters = parameters._replace(tracers=copies)
        return share, parameters, *map(_copy, arguments)


def _call_in_threads(loop: Callable[..., int], each: list[tuple]) -> list[int]:
    """Return the loop's result for each tuple of arguments. The calls all run at once, the first in this thread."""
    ready = threading.Barrier(len(each))

    def work(arguments: tuple) -> int:
        ready.wait()  # one that began alone would wait for the others for ever
        return loop(*arguments)

    with ThreadPoolExecutor(len(each) - 1) as pool:
        try:
            others = [pool.submit(work, arguments) for arguments in each[1:]]
        except BaseException:  # the system allows no more threads, for one
            ready.abort()
            raise
        return [work(each[0]), *(other.result() for other in others)]


def _copy(value: Any) -> Any:  # noqa: ANN401
    """Return a copy of an array, and any other value as it is.

    The copy is aligned, so that two threads never write to one line of a cache.
    """
    if not isinstance(value, np.ndarray):
        return value
    copy = aligned_zeros(value.shape, value.dtype)
    copy[...] = value
    return copy
