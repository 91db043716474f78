"""A simulation's particles and their clock. One thread may step them while others look."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from hmfmpi.arrays import Records
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.kernel import glide


class Motion:
    """`row` is the realisation, as the integrator stores it."""

    def __init__(self, integrator: Integrator, row: Records, steps: int = 0) -> None:
        self.integrator = integrator
        self._row = row
        self._clock = np.array([steps], np.int64)  # the kernel moves it, so no interruption parts it from the particles
        self._unpacked: tuple | None = None  # the particles, as the kernel steps them
        self._in_use = threading.RLock()
        self._waiting = threading.RLock()  # held by a look, which thereby comes before the next slice of steps

    @property
    def steps(self) -> int:
        return int(self._clock[0])

    def advance(self, loop: Callable[..., int], goal: int, *arguments: object) -> None:
        """Takes one slice of steps, to the step `goal`."""
        with self._waiting:
            pass
        with self._in_use:
            self.integrator.call(loop, self._particles(), goal, self._clock, goal, *arguments)

    def look(self, count: int) -> list[float]:
        """Gives the first few of m_x, m_y, the kinetic energy and the potential one."""
        seen = np.empty(count)
        with self._waiting, self._in_use:
            self.integrator.call(glide, self._particles(), 0, self._clock, 0, seen)
        return list(seen.tolist())

    @contextmanager
    def at_rest(self) -> Iterator[tuple[NDArray, NDArray]]:
        """Gives the stored angles and velocities. The kernel's room is given back, since a large system needs it."""
        with self._waiting, self._in_use:
            if self._unpacked is not None:
                self.integrator.repack(self._unpacked, self._row)
                self._unpacked = None
            yield self.integrator.arrays(self._row)

    def _particles(self) -> tuple:
        if self._unpacked is None:
            self._unpacked = self.integrator.unpack(self._row)
        return self._unpacked
