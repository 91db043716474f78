"""A setup: one state, one N and their observers, of which a campaign makes many realisations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.dynamics import Surroundings, assemble_dynamics
from hmfmpi.campaign.edges import bin_edges
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.points import Point
from hmfmpi.campaign.registry import with_companions
from hmfmpi.campaign.settings import FixedAtCreation, Outline, Settings
from hmfmpi.campaign.setup_steps import stepping_of, tried_model
from hmfmpi.errors import InputError
from hmfmpi.inputs.keys import KeyValues
from hmfmpi.nbody.driving import LARGEST_TURN, drive_table
from hmfmpi.nbody.model import Model
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.observer import Observer, state_type
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.states.kinetics import ForeignKinetics, Kinetics, OpenKinetics
from hmfmpi.states.sampling import Sampler
from hmfmpi.states.state import State
from hmfmpi.states.step_choice import Stepping
from hmfmpi.units import MODEL_UNITS, Unit, Units

MOST_STEPS = 10**15
MOST_WINDOWS = 10**5
#: In an outline, this stands for the columns that the main table has gained: the higher harmonics, or the temperature.
HISTORY = "history/"


@dataclass(frozen=True, eq=False, repr=False)
class Setup:
    """One point of a campaign's sweep: a state, an N and their surroundings, with all that is recorded of them.

    Times, steps and edges are in units of the dispersion; `units` are those of the file and the results. What the
    method chooses is asked for when it is first needed, and then kept, so that each answer may depend on the others.
    """

    #: Every key's value, with those that a user's measurement declares. A swept key has only this setup's value.
    settings: Settings
    fixed: FixedAtCreation
    point: Point
    sampler: Sampler
    model: Model
    method: Measurement
    #: The user's functions that have been loaded, by reference.
    code: Mapping[str, Any]

    def __str__(self) -> str:
        return self.title

    def __repr__(self) -> str:
        return f"<Setup {self.name}: {self.state!r}>"

    # What it is.

    @cached_property
    def name(self) -> str:
        """Its name in the folder and in results.h5, such as N1000_Q24.5."""
        return self.point.name(self.fixed.unnamed)

    @property
    def title(self) -> str:
        """Its name for a person, such as "N = 1000, Q = 24.5"."""
        level = self.point.level
        may_differ = self.settings.stored_particles or self.sampler.noise_energy  # from the level that was asked for
        if may_differ and level and level.name != "q":
            return self.point.changed(**{level.name: getattr(self, level.name)}).title
        return self.point.title

    @property
    def state(self) -> State:
        """The state that its realisations are drawn from."""
        return self.sampler.state

    @property
    def is_native(self) -> bool:
        """Whether its state belongs to its model. Only then do the state's units, energy and theory hold."""
        return self.model == self.state.model

    @cached_property
    def model_facts(self) -> KeyValues:
        """What the trial of its model found, which is stored. It is empty if none is needed, or could be made yet."""
        stored = (self.settings["model_facts"] or {}).get(self.name)
        return stored or tried_model(self, self._dynamics_without_dt)

    @cached_property
    def kinetics(self) -> Kinetics:
        """The kinetics of its state, with its field, its bath and its masses."""
        if not self.is_native:
            return ForeignKinetics(self.state.kinetics, self.model._title, self.model_facts.get("speed", 1.0))
        found = self.state.kinetics.with_perturbation(field=self.point.field)
        if not self._dynamics_without_dt.is_plain:
            found = OpenKinetics(found, self._dynamics_without_dt)
        elif self.settings["released_clock"]:
            found = found.with_homogeneous_clock()
        return found.with_features(self.features)

    @cached_property
    def features(self) -> frozenset[str]:
        """The names of its features, from states/features.py."""
        dynamics = self._dynamics_without_dt
        present = {
            "masses": dynamics.species,
            "bath": dynamics.bath,
            "drive": dynamics.drive,
            "field": dynamics.field,
            "ripple": self.settings.perturbation,
            "harmonics": self.settings.harmonics != [1.0],
            "quiet": self.sampler.is_quiet,
            "model": not self.is_native,
        }
        return frozenset(name for name, value in present.items() if value)

    @cached_property
    def _dynamics_without_dt(self) -> Dynamics:
        shape = self.settings.field_shape
        surroundings = Surroundings(
            field=self.point.field,
            field_shape=self.code.get(shape, True) if shape else None,
            **self.point.openings,
        )
        return assemble_dynamics(
            particles=self.particles,
            q=self.q,
            potential=self.state.potential,
            species=self.sampler.species,
            surroundings=surroundings,
            units=self.units,
            noise_key=self.sampler.bath_key if self.point.friction else 0,
            split=self.settings.split,
            model=self.model,
        )

    @cached_property
    def stepping(self) -> Stepping:
        """Its scheme, its step in dynamical times, and its precision."""
        return stepping_of(self, self._dynamics_without_dt)

    @property
    def stepping_keys(self) -> KeyValues:
        """The values of the keys `dt`, `scheme` and `precision` that would step it as it is stepped."""
        return {"dt": self.time_per_step, "scheme": self.stepping.scheme, "precision": self.stepping.precision}

    @property
    def has_implied_step(self) -> bool:
        """Whether it was stored in format 1, 2 or 3, where the step follows from the campaign's keys."""
        return self.name in self.fixed.windows and self.name not in self.fixed.steppings

    def try_drive(self) -> None:
        """Call a user's `field_shape` for the first steps, so that a fault in it shows before anything is written."""
        if self.dynamics.drive and self.dynamics.drive.shape:
            drive_table(self.dynamics, 0, min(self.steps, 2**16))

    @cached_property
    def dynamics(self) -> Dynamics:
        """All that acts on its particles, and how they are stepped."""
        made = self.stepping.applied_to(self._dynamics_without_dt)
        if made.drive and self.has_implied_step:
            made = replace(made, drive=made.drive._replace(follows_jumps=False))
        if made.drive and made.drive.frequency * made.dt > LARGEST_TURN:
            raise InputError(
                f"dt = {self.settings.dt:g} is too long for field_frequency = {self.point.field_frequency:g}. Use "
                f"{self.units.time / (4 * made.drive.frequency):.2g} or less; or drop dt, in a new campaign."
            )
        if not made.fits_its_precision:
            raise InputError(
                f'At q = {self.q:g}, one step could leave the range of precision = "{made.precision}". '
                'Use a smaller dt, or "float64".'
            )
        return made

    @cached_property
    def edges(self) -> Reals:
        """The edges of its bins."""
        return bin_edges(self)

    @property
    def particles(self) -> int:
        """N."""
        return self.point.particles

    @property
    def q(self) -> float:
        """Q, twice the initial temperature."""
        return self.state.q

    @property
    def reported_q(self) -> float:
        """Q as results give it: NaN for a model whose equations have none."""
        return self.model._own_q(self.q) or math.nan

    @property
    def dt(self) -> float:
        """The step, in dynamical times."""
        return self.dynamics.dt

    @property
    def units(self) -> Units:
        """The units of the file and of the results."""
        return self.state.units if self.is_native else MODEL_UNITS

    @property
    def temperature(self) -> float:
        """The initial T, in standard units."""
        return self.sampler.temperature

    @property
    def energy(self) -> float:
        """The initial U, in standard units; or another model's own energy, as the mean over some draws."""
        return self.sampler.energy if self.is_native else self.model_facts.get("energy", math.nan)

    @property
    def axis(self) -> str:
        """What its edges are: "u" for velocities, or "e" for energies."""
        return self.kinetics.axis.name

    @property
    def axis_unit(self) -> Unit:
        """The unit of its edges."""
        return self.kinetics.axis.unit

    # How long it runs.

    @property
    def time_per_step(self) -> float:
        """The step, in the file's units."""
        return self.dt * self.units.time

    @property
    def tau_per_step(self) -> float:
        """The step, as a slow time."""
        return self.dt * self.kinetics.clock.rate(self.particles)

    @property
    def asked_steps(self) -> int | None:
        """The steps to the end that the file gives, if it gives one."""
        if self.settings.tau_end:
            exact = self.settings.tau_end / self.kinetics.clock.rate(self.particles) / self.dt
        elif self.settings.t_end:
            exact = self.settings.t_end * self.units.speed / self.dt
        else:
            return None
        if not 0.5 < exact <= MOST_STEPS:
            raise InputError(
                f"{self.settings.end_key} makes {exact:.3g} steps of dt at {self}; the limits are 1 and 1e15 steps."
            )
        return round(exact)

    @cached_property
    def steps(self) -> int:
        """The length of a realisation."""
        return self.method.steps(self)

    @cached_property
    def window_steps(self) -> int:
        """The length of a window; or if they grow with time, of the shortest."""
        stored = self.fixed.windows.get(self.name)
        return stored if stored and self.method.keeps_window else self.method.window(self)

    @cached_property
    def windows(self) -> Windows:
        """How a realisation is cut into windows."""
        windows = self.method.windows(self)
        end_key = self.settings.end_key
        if (count := windows.closed(np.array(self.steps))) > MOST_WINDOWS:
            raise InputError(
                f"window and {end_key} make {count} windows at {self}; the limit is {MOST_WINDOWS}. "
                f"Use an earlier {end_key}, or a longer window in a new campaign."
            )
        return windows

    # What it records.

    @cached_property
    def observers(self) -> tuple[Observer, ...]:
        """The observers of its method and of the companions. One compiled probe may ride in the driver's loop."""
        observers = [observer for one in with_companions(self.method) for observer in one.observers(self)]
        may_inline = isinstance(observers[0], LeftCounts) and not (self.settings.split or self.sampler.species)
        may_inline = may_inline and self.model._inlines_probes
        for place, observer in enumerate(observers):
            if isinstance(observer, Probe):
                observers[place] = placed = observer.for_setup(self.windows, self.particles, may_inline)
                may_inline = may_inline and not placed.is_inlined
        return tuple(observers)

    def is_joined_by(self, companion: Measurement) -> bool:
        """Say whether a companion holds for its model, and has anything to add to its results."""
        return self.model._is_suited_by(companion) and companion.joins(self)

    @property
    def driver(self) -> Observer:
        """The observer that takes the steps."""
        return self.observers[0]

    @property
    def outline(self) -> Outline | None:
        """What the folder keeps of its observers, if anything."""
        return self.fixed.outlines.get(self.name)

    @property
    def modes(self) -> int:
        """How many harmonics above the first its history holds. A stored setup keeps those that it began with."""
        if self.name not in self.fixed.windows:
            return self.dynamics.potential.highest - 1
        return len(self._added_columns - {"temperature"})

    @property
    def adds_temperature(self) -> bool:
        """Whether its history holds <u²> even in the plainest case. A stored setup does only if it began so."""
        return self.name not in self.fixed.windows or "temperature" in self._added_columns

    @property
    def _added_columns(self) -> set[str]:
        return set(self.outline["tables"].get(HISTORY, ())) if self.outline else set()

    @property
    def snapshot_keys(self) -> KeyValues:
        """The two keys of the snapshots, with their times as steps."""
        steps = {round(min(t / self.time_per_step, 2 * MOST_STEPS)) for t in self.settings.snapshots}
        return {"snapshots": sorted(steps) or None, "snapshot_realisations": self.settings.snapshot_realisations}

    @property
    def founded_with(self) -> KeyValues:
        """The values that its identity keeps, of keys that have changed since it was created."""
        return self.outline.get("founded_with", {}) if self.outline else {}

    # How it is stored.

    @property
    def systems(self) -> int:
        """How many independent systems of N particles make one realisation. More than one are a bundle."""
        return self.driver.systems

    @cached_property
    def step_cost(self) -> int:
        """The cost of one step in particle-steps, with an allowance for what a step costs at any N."""
        return self.systems * self.particles + 32

    @property
    def keeps_states(self) -> bool:
        """Whether its finished realisations keep their states. They then advance abreast, and otherwise one by one."""
        return self.method.extendable

    @property
    def group(self) -> str:
        """Its name in the checkpoints. If a later end must start again, it does so under another name."""
        return self.name if self.keeps_states else f"{self.name}_S{self.steps}"

    @property
    def state_type(self) -> np.dtype[np.void]:
        """The type of one realisation's state, as it is stored."""
        return state_type(self.dynamics, self.observers)

    @property
    def state_bytes(self) -> int:
        """The size of one realisation, on all ranks."""
        apart = 2 * np.dtype(self.dynamics.stored.angle).itemsize * self.particles if self.dynamics.split else 0
        return self.state_type.itemsize + apart
