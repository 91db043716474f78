"""What the integrator and the store need to know of an observer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.nbody.scheme import Dynamics

#: A column of a stored table: its name, its NumPy type and its shape.
Column = tuple[str, str, tuple[int, ...]]
NEVER = 2**62


class Stepper(Protocol):
    """The parts of `Integrator` that an observer may use."""

    dynamics: Dynamics

    def phase_space(self, state: Records) -> tuple[Reals, Reals]: ...

    def magnetisation(self, state: Records) -> Reals: ...

    def unpack(self, state: Records) -> tuple: ...

    def repack(self, particles: tuple, state: Records) -> None: ...

    def call(self, loop: Callable[..., int], particles: tuple, goal: int, *arguments: object) -> None: ...

    def count_left(self, state: Records, stop: int, *given: object, carried: Sequence[Column]) -> None: ...

    def drive(
        self, loop: Callable[..., int], state: Records, stop: int, *given: object, carried: Sequence[Column]
    ) -> None: ...


class Observer(ABC):
    """The maker of one table of records. A realisation yields one record for each *window*, in order.

    A setup's first observer takes the steps, in a compiled loop of its own. Others ask for a pause, and then look.
    """

    #: The name of its table within a setup's group, with a slash; or nothing, for the group itself.
    table = ""
    #: The bytes of each record that the analysis holds at once.
    held = 0
    #: Roughly what it adds to a step, in float64 passes over the particles.
    cost = 0.0
    #: How many independent systems make a realisation, if it takes the steps. More than one are a bundle.
    systems = 1
    #: The columns of a record, after `realisation` and `window`; and those that it adds to a realisation's state.
    recorded: Sequence[Column]
    carried: Sequence[Column] = ()
    #: Those of its recorded columns that a setup stored by an earlier release may lack.
    added: Sequence[str] = ()

    @property
    def record_type(self) -> np.dtype[np.void]:
        """The NumPy type of one record, which the store writes as it is."""
        return np.dtype([("realisation", "<i4"), ("window", "<i4"), *self.recorded])

    @abstractmethod
    def windows(self, realisations: Integers, steps: Integers) -> Integers:
        """Return how many records these realisations have yielded, once they have taken these steps."""

    def prepare(self, integrator: Stepper, state: Records) -> None:  # noqa: B027
        """Compile what it needs beside the first observer's loop, on a state that is then thrown away."""

    def next_pause(self, realisation: int, step: int) -> int:
        """Return the first step after `step` at which it must look at the particles."""
        return NEVER

    @abstractmethod
    def follow(self, integrator: Stepper, state: Records, stop: int, records: Records) -> None:
        """Take `state` to the step `stop`, if it is not there yet, and fill in the `records` that fall due."""


def systems_of(observers: Sequence[Observer]) -> int:
    """Return how many independent systems make one realisation."""
    return observers[0].systems if observers else 1


def state_type(dynamics: Dynamics, observers: Sequence[Observer]) -> np.dtype[np.void]:
    """Return the NumPy type of all that a realisation needs to continue from any step. It is stored as it is.

    The particles of a split realisation lie apart from it.
    """
    columns: list[Column] = [("realisation", "<i8", ()), ("step", "<i8", ()), ("worst_energy_error", "<f8", ())]
    if dynamics.is_open:
        columns.append(("work", "<f8", (1,)))
    for observer in observers:
        columns += observer.carried
    if not dynamics.split:
        shape = (dynamics.particles * systems_of(observers),)
        columns.append(("angle", dynamics.stored.angle, (*dynamics.model._angle_shape, *shape)))
        columns.append(("velocity", dynamics.stored.velocity, shape))
    return np.dtype(columns)
