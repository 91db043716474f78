"""The simulation core, which `Simulation` and both run loops drive: from angles and velocities, by steps, and back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, cast

import numpy as np
from numpy.typing import NDArray

from hmfmpi.arrays import Reals, Records
from hmfmpi.errors import RangeError
from hmfmpi.nbody.bath import heating_of
from hmfmpi.nbody.compiler import compiled_for
from hmfmpi.nbody.driving import LONGEST_TABLE, table_of
from hmfmpi.nbody.kernel import glide, model_of
from hmfmpi.nbody.observers.observer import NEVER, Column, Observer, state_type, systems_of
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.particles import Particles, repack, unpack
from hmfmpi.nbody.scheme import Dynamics

_PIECE = 2**13  # particles converted at a time, so that the temporaries stay in the cache


def _pieces(count: int) -> list[slice]:
    return [slice(first, first + _PIECE) for first in range(0, count, _PIECE)]


def _wrapped(turns: Reals) -> Reals:
    return turns - np.rint(turns)


class Supply(Protocol):
    """What realisations are drawn from."""

    def realisation(self, number: int) -> tuple[Reals, Reals]: ...

    def bundle(self, number: int, systems: int) -> tuple[Reals, Reals]: ...


class Integrator:
    """Advances the realisations of one setup. The `state` of each is one row of `state_type`, as a 0-d array.

    The first of the observers is the *driver*, which takes the steps.
    """

    #: The number of the first particle that this rank holds.
    first = 0

    def __init__(self, dynamics: Dynamics, observers: Sequence[Observer]) -> None:
        self.observers = observers
        self.state_type = state_type(dynamics, observers)
        self.record_types = [observer.record_type for observer in observers]
        self.rider = next((one for one in observers if isinstance(one, Probe) and one.rides), None)
        self.use(dynamics)

    def use(self, dynamics: Dynamics, tracers: Particles | None = None) -> None:
        """From now on. Between two steps, only the field, the bath and the tracers may change."""
        self.dynamics = dynamics
        self.model = model_of(dynamics)._replace(tracers=tracers)
        if dynamics.is_open:  # so that it has its types, until it is aimed
            table = (0, np.zeros((1, 1))) if dynamics.drive else None
            self.model = self.model._replace(drive=table, bath=heating_of(dynamics, 0, 0), work=np.zeros(1))
        self.loops: dict[Callable[..., int], Callable[..., int]] = {}
        #: The most steps for which it can be aimed.
        self.reach = LONGEST_TABLE if dynamics.drive else NEVER

    def aim(self, realisation: int, work: Reals, start: int, stop: int) -> None:
        """Readies an open system's model for these steps of one realisation. The kernel adds to its `work`."""
        dynamics = self.dynamics
        self.model = self.model._replace(bath=heating_of(dynamics, realisation, self.first), work=work)
        if dynamics.drive:
            table = table_of(dynamics, start, stop)
            self.model = self.model._replace(drive=(start, table))
            if dynamics.stored.rounds_velocities:
                strongest = replace(dynamics, field=float(abs(table[: 1 + len(dynamics.scheme.kicks)]).max()))
                self.model = self.model._replace(top_speed=model_of(strongest).top_speed)

    def _aim_at(self, state: Records, stop: int) -> None:
        if self.dynamics.is_open:
            self.aim(int(state["realisation"]), state["work"], int(state["step"]), stop)

    def draw(self, sampler: Supply, number: int) -> Records:
        systems = systems_of(self.observers)
        theta, u = sampler.bundle(number, systems) if systems > 1 else sampler.realisation(number)
        return self.start(theta, u, number)

    def start(self, theta: Reals, u: Reals, realisation: int = 0) -> Records:
        state = np.zeros((), self.state_type)
        state["realisation"] = realisation
        angle, velocity = self.arrays(state)
        for piece in _pieces(theta.size):
            angle[piece], velocity[piece] = self.stored(theta[piece], u[piece])
        return state

    def stored(self, theta: Reals, u: Reals) -> tuple[Reals, Reals]:
        """Angles and velocities, as a state holds them."""
        velocity = u / self.model.unit
        if np.abs(velocity).max() > self.model.top_speed:
            raise self._out_of_range(0)
        velocity = np.rint(velocity) + 0.0 if self.dynamics.stored.rounds_velocities else velocity
        return _wrapped(theta / math.tau + self.model.lead * velocity), velocity

    def phase_space(self, state: Records) -> tuple[Reals, Reals]:
        """Angles in [−π, π] and velocities, at the end of the state's last step."""
        return self.restored(*self.arrays(state))

    def arrays(self, state: Records) -> tuple[NDArray, NDArray]:
        return state["angle"], state["velocity"]

    def restored(self, angle: NDArray, velocity: NDArray) -> tuple[Reals, Reals]:
        theta = np.empty(angle.size)
        for piece in _pieces(angle.size):
            theta[piece] = _wrapped(angle[piece] - self.model.lead * velocity[piece]) * math.tau
        return theta, velocity * self.model.unit

    def compile(self) -> None:
        """Does now what the first steps would otherwise have to."""
        state = np.zeros((), self.state_type)
        driver = self.observers[0]
        self._aim_at(state, 0)
        driver.follow(self, state, 0, np.zeros(0, driver.record_type))
        for observer in self.observers:
            observer.prepare(self, state)

    def magnetisation(self, state: Records) -> Reals:
        seen = np.empty(2)
        self.call(glide, self.unpack(state), 0, np.zeros(1, np.int64), 0, seen)
        return seen

    def run(self, state: Records, steps: int) -> list[Records]:
        """Advances `state` in place, by a step or more, and returns each observer's new records.

        After a RangeError the state is of no further use.
        """
        number, step = int(state["realisation"]), int(state["step"])
        stop, records, filled = step + steps, [], [0] * len(self.observers)
        which, done = np.array(number), []
        for observer, kind in zip(self.observers, self.record_types, strict=True):
            first, last = observer.windows(which, np.array([step, stop])).tolist()
            done.append(first if step else 0)  # a record of the start itself is made by the first call
            records.append(np.zeros(last - done[-1], kind))
            records[-1]["realisation"], records[-1]["window"] = number, np.arange(done[-1], last)
        step = step or -1
        while step < stop:
            pauses = (observer.next_pause(number, step) for observer in self.observers)
            step = min(stop, step + self.reach, *pauses)
            self._aim_at(state, step)
            for place, observer in enumerate(self.observers):
                due = int(observer.windows(which, np.array(step))) - done[place]
                observer.follow(self, state, step, records[place][filled[place] : due])
                filled[place] = due
        return records

    def drive(
        self, loop: Callable[..., int], state: Records, stop: int, *arguments: object, carried: Sequence[Column]
    ) -> None:
        """Takes `state` to `stop`, through loop(particles, model, step, stop, *carried, *arguments)."""
        particles = self.unpack(state)
        columns = (state[name] for name, _, _ in carried)
        if self.rider:
            self._call_with(self.rider, loop, particles, state, stop, (*columns, *arguments))
        else:
            self.call(loop, particles, stop, int(state["step"]), stop, *columns, *arguments)
        self.repack(particles, state)
        state["step"] = stop

    def _call_with(
        self, rider: Probe, loop: Callable[..., int], particles: tuple, state: Records, stop: int, others: tuple
    ) -> None:
        from hmfmpi.nbody.observers.riding import riding

        given = particles, self.model, int(state["step"]), stop
        ridden = riding(self._compiled(loop, particles, *given[2:], *others), rider.look, rider.every or 1)
        with rider.compiled_call(state) as (memory, sums):
            reached = ridden(*given, others, memory, sums)
        if reached < stop:
            raise self._out_of_range(reached)

    def _compiled(self, loop: Callable[..., int], particles: tuple, *arguments: object) -> Callable[..., int]:
        if loop not in self.loops:
            self.loops[loop] = compiled_for(loop, particles, self.model, *arguments)
        return self.loops[loop]

    def call(self, loop: Callable[..., int], particles: tuple, goal: int, *arguments: object) -> None:
        """Runs loop(particles, model, *arguments), which returns the step reached. Only an overflow stops it short."""
        reached = self._compiled(loop, particles, *arguments)(particles, self.model, *arguments)
        if reached < goal:
            raise self._out_of_range(reached)

    def unpack(self, state: Records) -> tuple:
        """The particles as the kernel steps them. They stand for those of `state` until `repack`."""
        return unpack(state, self.dynamics.species)

    def repack(self, particles: tuple, state: Records) -> None:
        repack(cast(Particles, particles), state)

    def _out_of_range(self, step: int) -> RangeError:
        return RangeError(
            f"At t = {step * self.dynamics.dt:g}, a velocity is outside fixed32's range of |u| < 32, or could leave "
            'it within one step. Use precision = "float64", or a smaller dt.'
        )
