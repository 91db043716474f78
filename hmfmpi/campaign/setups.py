"""A setup: one state, one N and their observers, of which a campaign makes many realisations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.description import HISTORY, Description, Founding, Outline
from hmfmpi.campaign.initial import Point
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.parts import Parts
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference
from hmfmpi.inputs.keys import Settings
from hmfmpi.nbody.driving import LARGEST_TURN, table_of
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.observer import Observer, state_type
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.nbody.scheme import SCHEME_BY_NAME, Dynamics, Scheme
from hmfmpi.nbody.surroundings import Bath, Drive
from hmfmpi.released.states import with_homogeneous_clock, with_its_field
from hmfmpi.states.kinetics import Kinetics, Opened
from hmfmpi.states.sampling import Sampler
from hmfmpi.states.state import Level, State
from hmfmpi.units import Unit, Units

MOST_STEPS, MOST_WINDOWS = 10**15, 10**5


@dataclass(frozen=True, eq=False, repr=False)
class Setup:
    """Times, steps and edges are in units of the dispersion; `units` are those of the file and the results.

    It is whole from the start. What the method chooses is asked for when it is first needed, and then kept, so that
    each of the method's answers may depend on the others.
    """

    description: Description
    founding: Founding
    point: Point
    sampler: Sampler
    method: Measurement
    recorders: Sequence[Measurement]  # the method first
    code: Mapping[str, Any]  # the user's functions that have been loaded
    settings: Mapping[str, Any]  # every key's value, for a measurement to read its own from

    def __str__(self) -> str:
        return self.title

    def __repr__(self) -> str:
        return f"<Setup {self.name}: {self.state!r}>"

    # What it is.

    @property
    def parts(self) -> Parts:
        return self.description.parts

    @cached_property
    def name(self) -> str:
        return self.point.name(self.founding.magnetisation)

    @property
    def title(self) -> str:
        level = self.point.level
        if self.parts.start.stored_particles and level and level.name != "q":  # that level only sets their units
            level = Level(level.name, float(f"{getattr(self, level.name):.6g}"))
        return self.point._replace(level=level).title(len(self.parts.start.magnetisation) > 1)

    @cached_property
    def state(self) -> State:
        if self.point.field and is_reference(self.parts.measure.method):
            return with_its_field(self.sampler.state, self.kinetics, self.energy)
        return self.sampler.state

    initial = property(attrgetter("state"))  # its name in release 1.4

    @cached_property
    def kinetics(self) -> Kinetics:
        """That of its state, in its field."""
        found = self.sampler.state.kinetics.disturbed(field=self.point.field)
        if not self._acting.is_plain:
            return Opened(found, self._acting)
        return with_homogeneous_clock(found) if self.settings["released_clock"] else found

    @cached_property
    def _acting(self) -> Dynamics:
        """Its dynamics, but for the step."""
        run, state, point, shape = self.parts.run, self.sampler.state, self.point, self.parts.code.field_shape
        drive, bath, time = None, None, self.units.time
        if point.field and (point.field_frequency or shape):
            drive = Drive((point.field_frequency or 0.0) * time, self.code.get(shape or ""), time)
        if point.friction:
            bath = Bath.of(point.bath_temperature, point.friction, time, self.sampler.bath_key)
        closed = Dynamics(
            self.particles, state.q, 0, run.precision, state.potential, SCHEME_BY_NAME[run.scheme], run.split
        )
        return replace(closed, field=point.field, drive=drive, bath=bath, species=self.sampler.species)

    def usual_step(self, scheme: Scheme) -> float:
        return min(self.sampler.usual_step(scheme), replace(self._acting, scheme=scheme).open_step)

    def try_drive(self) -> None:
        """Calls a user's function for the first steps, so that a fault in it shows before anything is written."""
        if self.dynamics.drive and self.dynamics.drive.shape:
            table_of(self.dynamics, 0, min(self.steps, 2**16))

    @cached_property
    def dynamics(self) -> Dynamics:
        run, state, acting = self.parts.run, self.sampler.state, self._acting
        made = replace(acting, dt=run.dt * state.units.speed if run.dt else self.usual_step(acting.scheme))
        if made.drive and made.drive.frequency * made.dt > LARGEST_TURN:
            raise InputError(
                f"dt = {run.dt:g} is too long for field_frequency = {self.point.field_frequency:g}. Use "
                f"{made.open_step * state.units.time:.2g} or less; or drop dt, in a new campaign."
            )
        if not made.fits_its_precision:
            raise InputError(
                f'At q = {state.q:g}, one step could leave the range of precision = "{run.precision}". '
                'Use a smaller dt, or "float64".'
            )
        return made

    @cached_property
    def edges(self) -> Reals:
        measure = self.parts.measure
        if measure.range:
            low, high = (end / self.units.speed**self.axis_unit.power for end in measure.range)
        else:
            low, high = self.kinetics.axis.usual_range()
        return np.linspace(low, high, measure.bins + 1)

    @property
    def particles(self) -> int:
        return self.point.particles

    @property
    def q(self) -> float:
        return self.sampler.state.q

    @property
    def dt(self) -> float:
        return self.dynamics.dt

    @property
    def units(self) -> Units:
        return self.sampler.state.units

    @property
    def temperature(self) -> float:
        return self.sampler.temperature

    @property
    def energy(self) -> float:
        return self.sampler.energy

    @property
    def axis(self) -> str:
        """What its edges are: "u" for velocities, or "e" for energies."""
        return self.kinetics.axis.name

    @property
    def axis_unit(self) -> Unit:
        return self.kinetics.axis.unit

    # How long it runs.

    @property
    def time_per_step(self) -> float:
        """In the file's units."""
        return self.dt * self.units.time

    @property
    def tau_per_step(self) -> float:
        return self.dt * self.kinetics.clock.rate(self.particles)

    @property
    def asked_steps(self) -> int | None:
        """The steps to the end that the file gives, if it gives one."""
        run = self.parts.run
        if run.tau_end:
            exact = run.tau_end / self.kinetics.clock.rate(self.particles) / self.dt
        elif run.t_end:
            exact = run.t_end * self.units.speed / self.dt
        else:
            return None
        if not 0.5 < exact <= MOST_STEPS:
            raise InputError(f"{run.end_key} makes {exact:.3g} steps of dt at {self}; the limits are 1 and 1e15 steps.")
        return round(exact)

    @cached_property
    def steps(self) -> int:
        return self.method.steps(self)

    @cached_property
    def window_steps(self) -> int:
        """The length of a window; or if they grow with time, of the shortest."""
        stored = self.founding.windows.get(self.name)
        return stored if stored and self.method.keeps_window else self.method.window(self)

    @cached_property
    def windows(self) -> Windows:
        windows, end_key = self.method.windows(self), self.parts.run.end_key
        if (count := windows.closed(np.array(self.steps))) > MOST_WINDOWS:
            raise InputError(
                f"window and {end_key} make {count} windows at {self}; the limit is {MOST_WINDOWS}. "
                f"Use an earlier {end_key}, or a longer window in a new campaign."
            )
        return windows

    # What it records.

    @cached_property
    def observers(self) -> tuple[Observer, ...]:
        """Those of all its recorders. One compiled probe may ride in the loop that takes the steps."""
        observers = [observer for recorder in self.recorders for observer in recorder.observers(self)]
        may_ride = isinstance(observers[0], LeftCounts) and not (self.parts.run.split or self.sampler.species)
        for place, observer in enumerate(observers):
            if isinstance(observer, Probe):
                observers[place] = placed = observer.within(self.windows, self.particles, may_ride)
                may_ride = may_ride and not placed.rides
        return tuple(observers)

    @property
    def driver(self) -> Observer:
        return self.observers[0]

    @property
    def outline(self) -> Outline | None:
        return self.founding.outlines.get(self.name)

    @property
    def modes(self) -> int:
        """How many harmonics above the first its history holds. A stored setup keeps those that it began with."""
        if self.name not in self.founding.windows:
            return self.dynamics.potential.highest - 1
        return len(self.outline["tables"].get(HISTORY, ())) if self.outline else 0

    @property
    def snapshot_keys(self) -> Settings:
        """The two keys of the snapshots, with their times as steps."""
        measure = self.parts.measure
        steps = {round(min(t / self.time_per_step, 2 * MOST_STEPS)) for t in measure.snapshots}
        return {"snapshots": sorted(steps) or None, "snapshot_realisations": measure.snapshot_realisations}

    @property
    def founded_with(self) -> Settings:
        """The values that its identity keeps, of keys that have changed since it was created."""
        return self.outline.get("founded_with", {}) if self.outline else {}

    # How it is stored.

    @property
    def systems(self) -> int:
        """How many independent systems of N particles make one realisation. More than one are a bundle."""
        return self.driver.systems

    @cached_property
    def step_cost(self) -> int:
        """In particle-steps, with an allowance for what a step costs at any N."""
        return self.systems * self.particles + 32

    @property
    def keeps_states(self) -> bool:
        """Whether its finished realisations do. They then advance abreast, and otherwise one by one."""
        return self.method.extendable

    @property
    def group(self) -> str:
        """Its name in the checkpoints. If a later end must start again, it does so under another name."""
        return self.name if self.keeps_states else f"{self.name}_S{self.steps}"

    @property
    def state_type(self) -> np.dtype[np.void]:
        return state_type(self.dynamics, self.observers)

    @property
    def state_bytes(self) -> int:
        """The size of one realisation, on all ranks."""
        apart = 2 * np.dtype(self.dynamics.stored.angle).itemsize * self.particles if self.dynamics.split else 0
        return self.state_type.itemsize + apart
