"""The paper's observer: in each window, the particles left of each edge, with |m|, <u⁴> and the energy error."""

import numpy as np

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.nbody.observers.observer import Observer, Stepper
from hmfmpi.nbody.observers.windows import Windows


class LeftCounts(Observer):
    """Counts at the windows' sampling times, by velocity or `in_energy`. Over logarithmic windows, all get errors.

    It also records |m_k| for so many higher `modes`; and <u²>, unless format 1 fixes its columns.
    """

    def __init__(
        self,
        particles: int,
        schedule: Windows,
        edges: Reals,
        in_energy: bool = False,
        modes: int = 0,
        is_open: bool = False,
    ) -> None:
        self.particles, self.schedule, self.edges, self.held = particles, schedule, edges, 32 * schedule.logarithmic
        self.in_energy, self.added = in_energy, [f"magnetisation_{k}" for k in range(2, modes + 2)]
        self.means = ["energy_error", "magnetisation", "fourth_moment"]
        self.means += ["temperature", *self.added] * bool(schedule.logarithmic or in_energy or modes or is_open)
        self.kind = "<u4" if particles < 2**32 else "<i8"
        self.recorded = [*((name, "<f8", ()) for name in self.means), ("left_counts", self.kind, (edges.size,))]
        self.carried = [("tally", "<f8", (len(self.means) + 1,)), ("histogram", "<i8", (edges.size + 1,))]

    def windows(self, realisations: Integers, steps: Integers) -> Integers:
        return self.schedule.closed(steps)

    def follow(self, integrator: Stepper, state: Records, stop: int, records: Records) -> None:
        from hmfmpi.nbody.observers.counting import count

        sampling = self.schedule.sampling(
            self.schedule.closed(state["step"]) + np.arange(records.size + 1), self.particles
        )
        bins = float(self.edges[0]), (self.edges.size - 1) / float(self.edges[-1] - self.edges[0]), self.in_energy
        left_counts = np.empty((records.size, self.edges.size), self.kind)
        means = np.empty((records.size, len(self.means)))
        integrator.drive(count, state, stop, sampling, bins, left_counts, means, carried=self.carried)
        records["left_counts"] = left_counts
        for name, column in zip(self.means, means.T, strict=True):
            records[name] = column
        state["worst_energy_error"] = np.abs(means[:, 0]).max(initial=float(state["worst_energy_error"]))
