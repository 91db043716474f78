"""One realisation stepped by several threads. Each runs the loop that a rank would, to the same bits."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

import numpy as np

from hmfmpi.campaign.running.shares import SplitIntegrator, block_count, share_bounds
from hmfmpi.hpc.team import Team
from hmfmpi.nbody.blocks import Share
from hmfmpi.nbody.compiler import holding_interrupts
from hmfmpi.nbody.particles import Particles, aligned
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
            return super().call(loop, particles, goal, *arguments)
        compiled = self._compiled(loop, particles, *arguments)
        ready = threading.Barrier(count)
        board = np.zeros((1 + 2 * count, whole.limbs.size + 16), np.int64)  # the rows share no line of a cache

        def work(given: tuple) -> int:
            ready.wait()  # one that began alone would wait for the others for ever
            return compiled(*given)

        each = [
            self._thread_arguments(whole._replace(board=board, seat=seat), count, arguments) for seat in range(count)
        ]
        with holding_interrupts(), ThreadPoolExecutor(count - 1) as pool:
            try:
                others = [pool.submit(work, given) for given in each[1:]]
            except RuntimeError:  # the system allows no more threads
                ready.abort()
                raise
            reached = min(work(each[0]), *(other.result() for other in others))
        if reached < goal:
            raise self._out_of_range(reached)
        return None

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
            return share, self.model, *arguments
        model = self.model._replace(work=_copy(self.model.work))
        if model.bath:
            model = model._replace(bath=model.bath._replace(first=first))
        if tracers := model.tracers:
            copies = Particles(tracers.n, _copy(tracers.workspace), tuple(map(_copy, tracers.apart)))
            model = model._replace(tracers=copies)
        return share, model, *map(_copy, arguments)


def _copy(value: Any) -> Any:  # noqa: ANN401
    """Return a copy of an array, and any other value as it is.

    The copy is aligned, so that two threads never write to one line of a cache.
    """
    if not isinstance(value, np.ndarray):
        return value
    copy = aligned(value.shape, value.dtype)
    copy[...] = value
    return copy
