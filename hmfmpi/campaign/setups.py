"""A setup: one state, one N and their observers, of which a campaign makes many realisations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.keys import Settings
from hmfmpi.nbody.observers.observer import Observer, state_type, systems_of
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.nbody.scheme import SCHEMES, Dynamics
from hmfmpi.states.sampling import Sampler
from hmfmpi.states.state import State
from hmfmpi.units import Unit, Units

MOST_STEPS = 10**15


@dataclass(frozen=True, eq=False, repr=False)
class Setup:
    """Times, steps and edges are in units of the dispersion; `units` are those of the file and the results."""

    name: str
    title: str
    settings: Mapping[str, Any]
    sampler: Sampler
    dynamics: Dynamics
    edges: Reals

    # The measurement chooses the rest, in this order.
    modes: int = 0  # how many harmonics above the first the history holds
    extendable: bool = True  # whether finished realisations keep their states, so that a later end can go on from them
    steps: int = 0
    window_steps: int = 0  # fixed when the setup is created
    windows: Windows = field(default=Windows(1))  # of the history
    observers: tuple[Observer, ...] = ()
    founded_with: Settings = field(default_factory=dict)  # the `snapshot_keys` in the identity, if more came later
    identity: str = ""

    @classmethod
    def of(cls, name: str, title: str, settings: Settings, particles: int, state: State) -> "Setup":
        """With all that does not depend on the measurement."""
        scheme, speed = SCHEMES[settings["scheme"]], state.units.speed
        dt = settings["dt"] * speed if settings["dt"] else state.usual_step(scheme)
        dynamics = Dynamics(
            particles, state.q, dt, settings["precision"], state.potential, scheme, settings["split"], state.field
        )
        if dynamics.largest_step_kick > dynamics.stored.top_speed / 2:
            raise InputError(
                f'At q = {state.q:g}, one step could leave the range of precision = "{settings["precision"]}". '
                'Use a smaller dt, or "float64".'
            )
        if settings["range"]:
            low, high = (end / speed**state.axis.unit.power for end in settings["range"])
        else:
            low, high = state.usual_range()
        edges = np.linspace(low, high, settings["bins"] + 1)
        sampler = Sampler(state, particles, settings["seed"], settings["exact_energy"], settings["sampling"] == "quiet")
        return cls(name, title, MappingProxyType(settings), sampler, dynamics, edges)

    def __str__(self) -> str:
        return self.title

    def __repr__(self) -> str:
        return f"<Setup {self.name}: {self.state!r}>"

    @property
    def state(self) -> State:
        """That from which its realisations are drawn."""
        return self.sampler.state

    initial = state  # its name in release 1.4

    @property
    def particles(self) -> int:
        return self.dynamics.particles

    @property
    def systems(self) -> int:
        """How many independent systems of N particles make one realisation. More than one are a bundle."""
        return systems_of(self.observers)

    @property
    def q(self) -> float:
        return self.dynamics.q

    @property
    def dt(self) -> float:
        return self.dynamics.dt

    @property
    def units(self) -> Units:
        return self.state.units

    @property
    def temperature(self) -> float:
        return self.sampler.temperature

    @property
    def energy(self) -> float:
        return self.sampler.energy

    @property
    def axis(self) -> str:
        """What its edges are: "u" for velocities, or "e" for energies."""
        return self.state.axis.name

    @property
    def axis_unit(self) -> Unit:
        return self.state.axis.unit

    @property
    def time_per_step(self) -> float:
        """In the file's units."""
        return self.dt * self.units.time

    @property
    def tau_per_step(self) -> float:
        return self.dt * self.state.slow_time_rate(self.particles)

    @property
    def step_cost(self) -> int:
        """In particle-steps, with an allowance for what a step costs at any N."""
        return self.systems * self.particles + 32

    @property
    def end_key(self) -> str:
        return "tau_end" if self.settings["tau_end"] else "t_end"

    @property
    def asked_steps(self) -> int | None:
        """To the end that the file gives, if it gives one."""
        if self.settings["tau_end"]:
            exact = self.settings["tau_end"] / self.state.slow_time_rate(self.particles) / self.dt
        elif self.settings["t_end"]:
            exact = self.settings["t_end"] * self.units.speed / self.dt
        else:
            return None
        if not 0.5 < exact <= MOST_STEPS:
            raise InputError(
                f"{self.end_key} makes {exact:.3g} steps of dt at {self}; the limits are 1 and 1e15 steps."
            )
        return round(exact)

    @property
    def snapshot_keys(self) -> Settings:
        """The two keys of the snapshots, with their times as steps."""
        steps = {round(min(t / self.time_per_step, 2 * MOST_STEPS)) for t in self.settings["snapshots"] or ()}
        return {"snapshots": sorted(steps) or None, "snapshot_realisations": self.settings["snapshot_realisations"]}

    @property
    def group(self) -> str:
        """Its name in the checkpoints. If a later end must start again, it does so under another name."""
        return self.name if self.extendable else f"{self.name}_S{self.steps}"

    @property
    def state_type(self) -> np.dtype[np.void]:
        """Of the row that holds one realisation in a checkpoint."""
        return state_type(self.dynamics, self.observers)

    @property
    def state_bytes(self) -> int:
        """Of one realisation, on all ranks."""
        apart = 2 * np.dtype(self.dynamics.stored.angle).itemsize * self.particles if self.dynamics.split else 0
        return self.state_type.itemsize + apart
