"""A simulation's particles, its tracers and their clock. One thread may step them while others look."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import NDArray

from hmfmpi.arrays import Reals, Records
from hmfmpi.nbody.driving import drive_table
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.particles import Particles, repack, unpack
from hmfmpi.nbody.scheme import Dynamics, Scheme

_CHECKED_STEPS = 32


class Motion:
    """The particles and the tracers of a simulation, behind a lock. `row` holds them as the integrator stores them."""

    def __init__(self, integrator: Integrator, row: Records, steps: int = 0) -> None:
        self.integrator = integrator
        self._row = row
        self._clock = np.array([steps], np.int64)  # the kernel moves it, so no interruption parts it from the particles
        self._unpacked: tuple | None = None  # the particles, as the kernel steps them
        self._tracers: Records | None = None  # laid out as the row is
        #: The energy per particle that a drive and a bath have brought in.
        self.work = np.zeros(1)
        self._checked_to = steps  # for a drive that is too fast
        self._in_use = threading.RLock()
        self._waiting = threading.RLock()  # held by a look, which thereby comes before the next slice of steps

    @property
    def steps(self) -> int:
        return int(self._clock[0])

    @property
    def realisation(self) -> int:
        return int(self._row["realisation"])

    @property
    def dynamics(self) -> Dynamics:
        return self.integrator.dynamics

    def use(self, dynamics: Dynamics) -> None:
        with self._waiting, self._in_use:
            self.integrator.use(dynamics, self.integrator.parameters.tracers)
            self._checked_to = self.steps

    def divide_step(self, parts: int, scheme: Scheme | None = None) -> None:
        """Go on from the same time, with a step that is so many times shorter, and with another `scheme` if given."""
        with self.at_rest() as arrays:
            integrator = self.integrator
            theta, u = integrator.from_stored(*arrays)
            tracers = integrator.from_stored(*self.tracers())
            integrator.use(replace(self.dynamics, dt=self.dynamics.dt / parts, scheme=scheme or self.dynamics.scheme))
            self._clock *= parts
            self._checked_to = self.steps
            self.place(theta, u)  # a stored angle includes the next step's first drift
            if tracers[0].size:
                self.add_tracers(*integrator.to_stored(*tracers))

    @contextmanager
    def _stepping_to(self, goal: int) -> Iterator[tuple]:
        with self._waiting:
            pass
        with self._in_use:
            self._aim(goal)
            self._check_drive(goal)
            yield self._particles()

    def step_to(self, goal: int) -> None:
        """Take one slice of plain steps, to the step `goal`."""
        with self._stepping_to(goal) as particles:
            self.integrator.advance(particles, self._clock, goal)

    def advance(self, loop: Callable[..., int], goal: int, *arguments: object) -> None:
        """Take one slice of steps in a compiled loop, to the step `goal`."""
        with self._stepping_to(goal) as particles:
            self.integrator.call(loop, particles, goal, self._clock, goal, *arguments)

    def look(self, count: int) -> list[float]:
        """Return the first few of m_x, m_y and <μu²>/2."""
        with self._waiting, self._in_use:
            return self.integrator.look(self._particles(), self._clock, count)

    def energies(self) -> tuple[float, float]:
        """Return the kinetic energy and the potential one."""
        with self._waiting, self._in_use:
            self._aim(self.steps)
            return self.integrator.energies(self._particles(), self._clock)

    def energy_scale(self) -> float:
        """Return the energy of which an error is a share."""
        with self._waiting, self._in_use:
            self._aim(self.steps)
            return self.integrator.energy_scale(self._particles(), self._clock)

    @contextmanager
    def at_rest(self) -> Iterator[tuple[NDArray, NDArray]]:
        """Hold the particles still, and give their stored angles and velocities.

        The kernel's room is given back, since a large system needs it.
        """
        with self._waiting, self._in_use:
            if self._unpacked is not None:
                self.integrator.repack(self._unpacked, self._row)
                self._unpacked = None
            yield self.integrator.arrays(self._row)

    def place(self, theta: Reals, u: Reals) -> None:
        stored = self.integrator.to_stored(theta, u)
        with self.at_rest() as (angle, velocity):
            angle[:], velocity[:] = stored

    def tracers(self) -> tuple[NDArray, NDArray]:
        """Return a copy of the tracers' stored angles and velocities."""
        with self._waiting, self._in_use:
            if self._tracers is None or self.integrator.parameters.tracers is None:
                return np.empty(0, self.dynamics.stored.angle), np.empty(0, self.dynamics.stored.velocity)
            repack(self.integrator.parameters.tracers, self._tracers)
            return self._tracers["angle"].copy(), self._tracers["velocity"].copy()

    def add_tracers(self, angle: NDArray, velocity: NDArray) -> None:
        """Add tracers, which are given as the integrator stores them."""
        with self._waiting, self._in_use:
            angles, velocities = map(np.concatenate, zip(self.tracers(), (angle, velocity), strict=True))
            stored, shape = self.dynamics.stored, angles.shape
            self._tracers = np.zeros((), [("angle", stored.angle, shape), ("velocity", stored.velocity, shape)])
            self._tracers["angle"], self._tracers["velocity"] = angles, velocities
            self.integrator.use(self.dynamics, cast(Particles, unpack(self._tracers)))

    def _aim(self, goal: int) -> None:
        if self.dynamics.is_open:
            self.integrator.prepare_steps(self.realisation, self.work, self.steps, goal)

    def _check_drive(self, goal: int) -> None:
        """Refuse a drive that is too fast for the step. The table of a short call cannot tell that from a jump."""
        if self.dynamics.drive and goal >= self._checked_to + _CHECKED_STEPS:
            drive_table(self.dynamics, goal - _CHECKED_STEPS, goal)
            self._checked_to = goal

    def _particles(self) -> tuple:
        if self._unpacked is None:
            self._unpacked = self.integrator.unpack(self._row)
        return self._unpacked
