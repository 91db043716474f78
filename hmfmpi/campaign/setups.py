"""A setup: one system, one initial condition and its observers, of which a campaign makes many realisations."""

from dataclasses import dataclass

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.units import Units
from hmfmpi.model.initial import Start
from hmfmpi.nbody.observers.observer import Observer, state_type
from hmfmpi.nbody.scheme import Dynamics


@dataclass(frozen=True, eq=False)
class Setup:
    """Times, steps and edges are in the code's own units; `units` are those of the file and the results."""

    name: str
    title: str
    identity: str
    dynamics: Dynamics
    start: Start
    units: Units
    energy: float  # U
    temperature: float  # T at the start
    steps: int
    window_steps: int  # fixed when the setup is created
    edges: Reals
    observers: tuple[Observer, ...]

    def __str__(self) -> str:
        return self.title

    @property
    def particles(self) -> int:
        return self.dynamics.particles

    @property
    def q(self) -> float:
        return self.dynamics.q

    @property
    def dt(self) -> float:
        return self.dynamics.dt

    @property
    def extendable(self) -> bool:
        """Whether finished realisations keep their states, so that a later end can go on from them."""
        return all(observer.extendable for observer in self.observers)

    @property
    def group(self) -> str:
        """Its name in the checkpoints. If a later end must start again, it does so under another name."""
        return self.name if self.extendable else f"{self.name}_S{self.steps}"

    @property
    def state_type(self) -> np.dtype[np.void]:
        return state_type(self.dynamics, self.observers)

    @property
    def tau_per_step(self) -> float:
        return self.dt * self.dynamics.slow_time_rate

    @property
    def step_cost(self) -> int:
        """In particle-steps, with an allowance for what a step costs at any N."""
        return self.particles + 32
