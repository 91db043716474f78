"""An observer that keeps every particle's angle and velocity, at chosen steps."""

from collections.abc import Sequence

import numpy as np

from hmfmpi.arrays import Integers, Records
from hmfmpi.nbody.observers.observer import NEVER, Observer, Stepper

#: Of a split realisation, a record holds only so many particles. If there are more, all lie in tables beside it.
MOST_SHOWN = 2**18


class Snapshots(Observer):
    """The angles and velocities of the first `realisations`, at each of `steps`, which rise."""

    table = "snapshots/"

    def __init__(self, particles: int, steps: Sequence[int], realisations: int) -> None:
        self.steps = np.array(steps, np.int64)
        self.realisations = realisations
        self.recorded = [("theta", "<f8", (particles,)), ("u", "<f8", (particles,))]
        self.particles = particles
        self.held = 16 * particles

    def windows(self, realisations: Integers, steps: Integers) -> Integers:
        return np.searchsorted(self.steps, steps, side="right") * (realisations < self.realisations)

    def next_pause(self, realisation: int, step: int) -> int:
        if realisation >= self.realisations:
            return NEVER
        return int(self.steps[self.steps > step].min(initial=NEVER))

    def follow(self, integrator: Stepper, state: Records, stop: int, records: Records) -> None:
        if records.size:
            records["theta"], records["u"] = integrator.phase_space(state)

    def whole(self, realisation: int, step: int) -> str:
        """Return the name of the HDF5 group that has all of a split realisation's `theta` and `u`."""
        return f"{self.table}whole/{realisation}_{step}/"
