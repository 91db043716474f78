"""The paper's observer: in each window, the particles left of each edge, with |m|, <u⁴> and the energy error."""

from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.nbody.observers.observer import Observer
from hmfmpi.nbody.observers.windows import Windows

if TYPE_CHECKING:
    from hmfmpi.nbody.integrator import Integrator


class LeftCounts(Observer):
    """Counts at equal strides, the last time at a window's end. With `temperature`, it records <u²> too.

    It counts every `longest_stride` steps or sooner, but never so often that a window's sum outgrows 31 bits.
    """

    def __init__(
        self, particles: int, schedule: Windows, edges: Reals, temperature: bool = False, longest_stride: int = 400
    ) -> None:
        self.schedule, self.edges = schedule, edges
        self.longest_stride, self.most_counts = longest_stride, (2**31 - 1) // particles
        self.means = ["energy_error", "magnetisation", "fourth_moment"] + ["temperature"] * temperature
        self.recorded = [*((name, "<f8", ()) for name in self.means), ("left_counts", "<u4", (edges.size,))]
        self.carried = [("tally", "<f8", (len(self.means) + 1,)), ("histogram", "<i8", (edges.size + 1,))]

    def windows(self, realisations: Integers, steps: Integers) -> Integers:
        return self.schedule.closed(steps)

    def sampling(self, windows: Integers) -> tuple[Integers, Integers, Integers]:
        """For each of these windows: its last step, the number of counts, and the stride between them."""
        ends = self.schedule.ends(windows + 1)
        lengths = ends - self.schedule.ends(windows)
        counts = np.minimum(-(-lengths // self.longest_stride), self.most_counts)
        return ends, counts, lengths // counts

    def follow(self, integrator: "Integrator", state: Records, stop: int, records: Records) -> None:
        from hmfmpi.nbody.loops.counting import count

        sampling = self.sampling(self.schedule.closed(state["step"]) + np.arange(records.size + 1))
        bins = float(self.edges[0]), (self.edges.size - 1) / float(self.edges[-1] - self.edges[0])
        left_counts = np.empty((records.size, self.edges.size), np.uint32)
        means = np.empty((records.size, len(self.means)))
        integrator.drive(count, state, stop, sampling, bins, left_counts, means, carried=self.carried)
        records["left_counts"] = left_counts
        for name, column in zip(self.means, means.T, strict=True):
            records[name] = column
        state["worst_energy_error"] = np.abs(means[:, 0]).max(initial=float(state["worst_energy_error"]))
