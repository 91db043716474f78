"""Shares the blocks of a split realisation among threads. Each runs the loop that a rank would, to the same bits."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

import numpy as np

from hmfmpi.campaign.running.shares import SplitIntegrator, bounds
from hmfmpi.hpc.team import Team
from hmfmpi.nbody.blocks import Share
from hmfmpi.nbody.compiler import holding_interrupts
from hmfmpi.nbody.particles import Particles, aligned
from hmfmpi.nbody.scheme import BLOCK, Dynamics


class ThreadedIntegrator(SplitIntegrator):
    """The number of `threads` may change between calls."""

    def __init__(self, dynamics: Dynamics, threads: int = 1) -> None:
        super().__init__(Team(), dynamics, ())
        self.threads = threads

    def call(self, loop: Callable[..., int], particles: tuple, goal: int, *arguments: object) -> None:
        whole, count = cast(Share, particles), min(self.threads, -(-self.count // BLOCK))
        if count == 1:
            return super().call(loop, particles, goal, *arguments)
        compiled, ready = self._compiled(loop, particles, *arguments), threading.Barrier(count)
        board = np.zeros((1 + 2 * count, whole.limbs.size + 16), np.int64)  # the rows share no line of a cache

        def work(given: tuple) -> int:
            ready.wait()  # one that began alone would wait for the others for ever
            return compiled(*given)

        each = [self._arguments(whole._replace(board=board, seat=seat), count, arguments) for seat in range(count)]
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

    def _arguments(self, whole: Share, count: int, arguments: tuple) -> tuple:
        """Every thread finds the same totals. The first keeps them, and the others write to copies."""
        first, end = bounds(self.count, whole.seat, count)
        limbs, request = _copy(whole.limbs), _copy(np.zeros_like(whole.request))
        rows, model = tuple(row[first:] for row in whole.rows), self.model
        share = whole._replace(held=end - first, rows=rows, limbs=limbs, request=request)
        if not whole.seat:
            return share, model, *arguments
        model = model._replace(work=_copy(model.work), bath=model.bath and model.bath._replace(first=first))
        if tracers := model.tracers:
            model = model._replace(
                tracers=Particles(tracers.n, _copy(tracers.workspace), tuple(map(_copy, tracers.apart)))
            )
        return share, model, *map(_copy, arguments)


def _copy(value: Any) -> Any:  # noqa: ANN401
    """Copies are aligned, so that two threads never write to one line of a cache."""
    if not isinstance(value, np.ndarray):
        return value
    copy = aligned(value.shape, value.dtype)
    copy[...] = value
    return copy
