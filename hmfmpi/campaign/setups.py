"""A setup: one system, one initial condition and its observers, of which a campaign makes many realisations."""

import math

import numpy as np

from hmfmpi.campaign.keys import Settings
from hmfmpi.errors import InputError
from hmfmpi.initial.condition import InitialCondition
from hmfmpi.nbody.observers.observer import Observer, state_type
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.nbody.scheme import SCHEMES, Dynamics, Scheme
from hmfmpi.units import ENERGY, VELOCITY, Units

MOST_STEPS, USUAL_RANGE = 10**15, (-3.0, 3.0)


class Setup:
    """Times, steps and edges are in units of the dispersion; `units` are those of the file and the results."""

    # The campaign and its method fill these in, in this order.
    modes: int  # how many harmonics above the first the history holds
    extendable: bool  # whether finished realisations keep their states, so that a later end can go on from them
    steps: int
    window_steps: int  # fixed when the setup is created
    windows: Windows  # of the history
    observers: list[Observer]
    snapshot_keys: Settings  # with times as steps
    founded_with: Settings  # those keys as the identity has them, if snapshots were added later
    identity: str

    def __init__(
        self, name: str, title: str, settings: Settings, particles: int, initial: InitialCondition, units: Units
    ) -> None:
        self.name, self.title, self.settings, self.initial, self.units = name, title, settings, initial, units
        self.particles, self.q, potential = particles, initial.q, initial.potential
        scheme = SCHEMES[settings["scheme"]]
        self.dt: float = settings["dt"] * units.speed if settings["dt"] else self.usual_step(scheme)
        self.dynamics = Dynamics(
            particles, self.q, self.dt, settings["precision"], potential, scheme, settings["split"]
        )
        if self.dynamics.largest_step_kick > self.dynamics.stored.top_speed / 2:
            raise InputError(
                f'At q = {self.q:g}, one step could leave the range of precision = "{settings["precision"]}". '
                'Use a smaller dt, or "float64".'
            )
        self.slow_time_rate = units.time / particles if initial.state else self.dynamics.slow_time_rate
        self.time_per_step, self.tau_per_step = self.dt * units.time, self.dt * self.slow_time_rate
        self.step_cost = particles + 32  # in particle-steps, with an allowance for what a step costs at any N
        # Particles are counted by what they nearly keep: the velocity u, or in a magnetised state the energy e.
        self.axis, self.axis_unit = ("e", ENERGY) if initial.state else ("u", VELOCITY)
        span = settings["range"] or (initial.state and initial.state.span)
        low, high = (end / units.speed**self.axis_unit.power for end in span) if span else USUAL_RANGE
        self.edges = np.linspace(low, high, settings["bins"] + 1)
        self.temperature = self.q / 2 * initial.mean_square
        self.energy = self.temperature / 2 + initial.potential_energy
        self.end_key = "tau_end" if settings["tau_end"] else "t_end"

    def __str__(self) -> str:
        return self.title

    def usual_step(self, scheme: Scheme) -> float:
        """The default dt."""
        highest, standard = self.initial.potential.highest, scheme.steps[2 if self.initial.state else 1]
        return min(
            scheme.steps[0] / highest, standard / highest * self.units.speed if self.units.standard else math.inf
        )

    @property
    def asked_steps(self) -> int | None:
        """To the end that the file gives, if it gives one."""
        if not (end := self.settings[self.end_key]):
            return None
        exact = (end / self.slow_time_rate if self.settings["tau_end"] else end * self.units.speed) / self.dt
        if not 0.5 < exact <= MOST_STEPS:
            raise InputError(
                f"{self.end_key} makes {exact:.3g} steps of dt at {self}; the limits are 1 and 1e15 steps."
            )
        return round(exact)

    @property
    def group(self) -> str:
        """Its name in the checkpoints. If a later end must start again, it does so under another name."""
        return self.name if self.extendable else f"{self.name}_S{self.steps}"

    @property
    def state_type(self) -> np.dtype[np.void]:
        return state_type(self.dynamics, self.observers)

    @property
    def state_bytes(self) -> int:
        """Of one realisation, on all ranks."""
        apart = 2 * np.dtype(self.dynamics.stored.angle).itemsize * self.particles * self.dynamics.split
        return self.state_type.itemsize + apart
