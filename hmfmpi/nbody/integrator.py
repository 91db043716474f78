"""The simulation core, which `Simulation` and both of a campaign's loops use to store, advance and read particles."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, cast

import numpy as np
from numpy.typing import NDArray

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.errors import RangeError
from hmfmpi.nbody.bath import bath_constants
from hmfmpi.nbody.compiler import compile_loop
from hmfmpi.nbody.driving import LONGEST_TABLE, drive_table
from hmfmpi.nbody.kernel import kernel_parameters, step_loop
from hmfmpi.nbody.observers import counting
from hmfmpi.nbody.observers.observer import NEVER, Column, Observer, state_type, systems_of
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.particles import Particles, repack, unpack
from hmfmpi.nbody.scheme import Dynamics

_PIECE = 2**13  # particles converted at a time, so that the temporaries stay in the cache


def _pieces(count: int) -> list[slice]:
    return [slice(first, first + _PIECE) for first in range(0, count, _PIECE)]


def _wrap(turns: Reals) -> Reals:
    return turns - np.rint(turns)


class RealisationSource(Protocol):
    """A source of initial angles and velocities."""

    def realisation(self, number: int) -> tuple[Reals, Reals]:
        """Return the angles and velocities of this realisation."""

    def bundle(self, number: int, systems: int) -> tuple[Reals, Reals]:
        """Return the angles and velocities of so many systems, interleaved as a bundle holds them."""


class Integrator:
    """The stepper of one setup's realisations. The `state` of each is one row of `state_type`, as a 0-d array.

    The first of the observers is the *driver*, which takes the steps. This class steps the ring; other models have
    subclasses of `ModelIntegrator`.
    """

    #: The number of the first particle that this rank holds.
    first = 0

    def __init__(self, dynamics: Dynamics, observers: Sequence[Observer]) -> None:
        self.observers = observers
        self.state_type = state_type(dynamics, observers)
        self.record_types = [observer.record_type for observer in observers]
        self.inlined_probe = next((one for one in observers if isinstance(one, Probe) and one.is_inlined), None)
        self.use(dynamics)

    def use(self, dynamics: Dynamics, tracers: Particles | None = None) -> None:
        """Use these dynamics from now on. Between two steps, only the field, the bath and the tracers may change."""
        self.dynamics = dynamics
        self.parameters = kernel_parameters(dynamics)._replace(tracers=tracers)
        if dynamics.is_open:  # placeholders of the right types, until `prepare_steps` is called
            table = (0, np.zeros((1, 1))) if dynamics.drive else None
            bath = bath_constants(dynamics, 0, 0)
            self.parameters = self.parameters._replace(drive=table, bath=bath, work=np.zeros(1))
        self.loops: dict[Callable[..., int], Callable[..., int]] = {}
        #: The most steps that one call of `prepare_steps` can cover.
        self.most_steps = LONGEST_TABLE if dynamics.drive else NEVER

    def prepare_steps(self, realisation: int, work: Reals, start: int, stop: int) -> None:
        """Set up an open system's bath and drive for these steps of one realisation. The kernel adds to `work`."""
        dynamics = self.dynamics
        self.parameters = self.parameters._replace(bath=bath_constants(dynamics, realisation, self.first), work=work)
        if dynamics.drive:
            table = drive_table(dynamics, start, stop)
            self.parameters = self.parameters._replace(drive=(start, table))
            if dynamics.stored.rounds_velocities:
                strongest = replace(dynamics, field=float(abs(table[: 1 + len(dynamics.scheme.kicks)]).max()))
                self.parameters = self.parameters._replace(top_speed=kernel_parameters(strongest).top_speed)

    def _prepare_state(self, state: Records, stop: int) -> None:
        if self.dynamics.is_open:
            self.prepare_steps(int(state["realisation"]), state["work"], int(state["step"]), stop)

    def draw(self, sampler: RealisationSource, number: int) -> Records:
        """Return the initial state of the realisation with this number."""
        systems = systems_of(self.observers)
        if systems > 1:
            theta, u = sampler.bundle(number, systems)
        else:
            theta, u = sampler.realisation(number)
        return self.start(theta, u, number)

    def start(self, theta: Reals, u: Reals, realisation: int = 0) -> Records:
        """Return a state at step 0, with these angles and velocities."""
        state = np.zeros((), self.state_type)
        state["realisation"] = realisation
        angle, velocity = self.arrays(state)
        for piece in _pieces(theta.size):
            angle[..., piece], velocity[piece] = self.to_stored(theta[piece], u[piece])
        return state

    def to_stored(self, theta: Reals, u: Reals) -> tuple[Reals, Reals]:
        """Convert angles and velocities to stored units. The angles drift on to the first kick."""
        velocity = u / self.parameters.unit
        if np.abs(velocity).max() > self.parameters.top_speed:
            raise self._out_of_range(0)
        if self.dynamics.stored.rounds_velocities:
            velocity = np.rint(velocity) + 0.0
        return _wrap(theta / math.tau + self.parameters.lead * velocity), velocity

    def phase_space(self, state: Records) -> tuple[Reals, Reals]:
        """Return the angles, in [−π, π], and the velocities, at the end of the state's last step."""
        return self.from_stored(*self.arrays(state))

    def arrays(self, state: Records) -> tuple[NDArray, NDArray]:
        """Return the state's angles and velocities in stored units, without a copy."""
        return state["angle"], state["velocity"]

    def from_stored(self, angle: NDArray, velocity: NDArray) -> tuple[Reals, Reals]:
        """Convert from stored units to the angles, in radians, and the velocities at the end of the last step."""
        theta = np.empty(angle.size)
        for piece in _pieces(angle.size):
            theta[piece] = _wrap(angle[piece] - self.parameters.lead * velocity[piece]) * math.tau
        return theta, velocity * self.parameters.unit

    def compile(self) -> None:
        """Compile now the loops that the first steps would otherwise have to."""
        state = np.zeros((), self.state_type)
        driver = self.observers[0]
        self._prepare_state(state, 0)
        driver.follow(self, state, 0, np.zeros(0, driver.record_type))
        for observer in self.observers:
            observer.prepare(self, state)

    def try_model(self, particles: tuple) -> None:
        """Raise an InputError if a user's model is faulty, whatever the step. The particles stay as they are."""

    def magnetisation(self, state: Records) -> Reals:
        """Return (m_x, m_y) at the end of the state's last step."""
        return np.array(self.look(self.unpack(state), np.zeros(1, np.int64), 2))

    def advance(self, particles: tuple, clock: Integers, stop: int) -> None:
        """Take unpacked particles to the step `stop`, with no records. clock[0] is their step, and moves with them."""
        self.call(step_loop, particles, stop, clock, stop, np.empty(0))

    def look(self, particles: tuple, clock: Integers, count: int) -> list[float]:
        """Return the first few of m_x, m_y and <μu²>/2."""
        seen = np.empty(count)
        self.call(step_loop, particles, 0, clock, 0, seen)
        return list(seen.tolist())

    def energies(self, particles: tuple, clock: Integers) -> tuple[float, float]:
        """Return the kinetic and the potential energy, per particle."""
        seen = np.empty(4)
        self.call(step_loop, particles, 0, clock, 0, seen)
        return float(seen[2]), float(seen[3])

    def energy_scale(self, particles: tuple, clock: Integers) -> float:
        """Return the energy of which an error is a share. The total can vanish, so it is |kinetic| + |potential|."""
        return sum(map(abs, self.energies(particles, clock))) or 1.0

    def total_energy(self, parts: float) -> float:
        """Return the energy that a user is told, from the sum of the `energies`. It is U, in standard units."""
        dynamics = self.dynamics
        return dynamics.q / 2 * parts + math.fsum(dynamics.potential.harmonics) * (1 - 1 / dynamics.particles) / 2

    def run(self, state: Records, steps: int) -> list[Records]:
        """Advance `state` in place, by a step or more, and return each observer's new records.

        After a RangeError the state is of no further use.
        """
        number = int(state["realisation"])
        step = int(state["step"])
        stop = step + steps
        which = np.array(number)
        # By observer: its new records, how many of them are filled in, and how many it had made before.
        records = []
        filled = [0] * len(self.observers)
        done = []
        for observer, kind in zip(self.observers, self.record_types, strict=True):
            first, last = observer.windows(which, np.array([step, stop])).tolist()
            done.append(first if step else 0)  # a record of the start itself is made by the first call
            records.append(np.zeros(last - done[-1], kind))
            records[-1]["realisation"] = number
            records[-1]["window"] = np.arange(done[-1], last)
        if step == 0:
            step = -1  # so that the first pause may be at step 0
        while step < stop:
            pauses = (observer.next_pause(number, step) for observer in self.observers)
            step = min(stop, step + self.most_steps, *pauses)
            self._prepare_state(state, step)
            for place, observer in enumerate(self.observers):
                due = int(observer.windows(which, np.array(step))) - done[place]
                observer.follow(self, state, step, records[place][filled[place] : due])
                filled[place] = due
        return records

    def count_left(self, state: Records, stop: int, *arguments: object, carried: Sequence[Column]) -> None:
        """Take `state` to `stop` for `LeftCounts`, with the arguments of `counting.count`."""
        self.drive(counting.count, state, stop, *arguments, carried=carried)

    def drive(
        self, loop: Callable[..., int], state: Records, stop: int, *arguments: object, carried: Sequence[Column]
    ) -> None:
        """Take `state` to `stop`, through loop(particles, parameters, step, stop, *carried, *arguments)."""
        particles = self.unpack(state)
        columns = (state[name] for name, _, _ in carried)
        if self.inlined_probe:
            self._call_with_probe(self.inlined_probe, loop, particles, state, stop, (*columns, *arguments))
        else:
            self.call(loop, particles, stop, int(state["step"]), stop, *columns, *arguments)
        self.repack(particles, state)
        state["step"] = stop

    def _call_with_probe(
        self, probe: Probe, loop: Callable[..., int], particles: tuple, state: Records, stop: int, others: tuple
    ) -> None:
        """Run `loop` up to `stop`, with the probe's compiled look called from inside it."""
        from hmfmpi.nbody.observers.inlining import inline_look

        step = int(state["step"])
        stepper = self._compile_loop(loop, particles, step, stop, *others)
        inlined = inline_look(stepper, probe.look, probe.every or 1)
        with probe.compiled_call(state) as (memory, sums):
            reached = inlined(particles, self.parameters, step, stop, others, memory, sums)
        if reached < stop:
            raise self._out_of_range(reached)

    def _compile_loop(self, loop: Callable[..., int], particles: tuple, *arguments: object) -> Callable[..., int]:
        """Return `loop`, compiled for these arguments. Each loop is looked up only once."""
        if loop not in self.loops:
            self.loops[loop] = compile_loop(loop, particles, self.parameters, *arguments)
        return self.loops[loop]

    def call(self, loop: Callable[..., int], particles: tuple, goal: int, *arguments: object) -> None:
        """Run loop(particles, parameters, *arguments), which returns the step reached.

        Only an overflow stops it short of `goal`, and that raises a RangeError.
        """
        reached = self._compile_loop(loop, particles, *arguments)(particles, self.parameters, *arguments)
        if reached < goal:
            raise self._out_of_range(reached)

    def unpack(self, state: Records) -> tuple:
        """Return the particles as the kernel steps them. They stand for those of `state` until `repack`."""
        return unpack(state, self.dynamics.species)

    def repack(self, particles: tuple, state: Records) -> None:
        """Copy the particles back into `state`."""
        repack(cast(Particles, particles), state)

    def _out_of_range(self, step: int) -> RangeError:
        return RangeError(
            f"At t = {step * self.dynamics.dt:g}, a velocity is outside fixed32's range of |u| < 32, or could leave "
            'it within one step. Use precision = "float64", or a smaller dt.'
        )
