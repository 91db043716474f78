"""The paper's observer: in each window, the particles left of each edge, with |m|, <u⁴> and the energy error."""

import numpy as np

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.nbody.observers.observer import Column, Observer, Stepper
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.nbody.scheme import Dynamics


class LeftCounts(Observer):
    """Counts at the windows' sampling times, by velocity or `in_energy`. Over logarithmic windows, all get errors.

    It also records |m_k| for so many higher `modes`; and <u²>, unless format 1 fixes its columns. It needs the
    `dynamics` only of a system with masses, a drive or a bath, and then records each species too.
    """

    def __init__(
        self,
        particles: int,
        schedule: Windows,
        edges: Reals,
        in_energy: bool = False,
        modes: int = 0,
        dynamics: Dynamics | None = None,
    ) -> None:
        self.particles, self.schedule, self.edges, self.held = particles, schedule, edges, 32 * schedule.logarithmic
        self.in_energy, self.added = in_energy, [f"magnetisation_{k}" for k in range(2, modes + 2)]
        self.means = ["energy_error", "magnetisation", "fourth_moment"]
        self.means += ["temperature", *self.added] * bool(schedule.logarithmic or in_energy or modes or dynamics)
        self.kind = "<u4" if particles < 2**32 else "<i8"
        self.recorded = [*((name, "<f8", ()) for name in self.means), ("left_counts", self.kind, (edges.size,))]
        self.carried: list[Column] = [("tally", "<f8", (len(self.means) + 1,)), ("histogram", "<i8", (edges.size + 1,))]
        self.species = count = len(dynamics.species) if dynamics else 0
        if count:
            self.recorded += [("species_means", "<f8", (count, 2)), ("species_counts", self.kind, (count, edges.size))]
            self.carried += [("species_sums", "<f8", (count, 2)), ("species_histogram", "<i8", (count, edges.size + 1))]
            self.held += 16 * count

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
        species = None
        if self.species:
            rows = records["species_means"].copy(), records["species_counts"].copy()
            species = state["species_sums"], state["species_histogram"], *rows
        integrator.drive(count, state, stop, sampling, bins, left_counts, means, species, carried=self.carried[:2])
        if species:
            records["species_means"], records["species_counts"] = species[2:]
        records["left_counts"] = left_counts
        for name, column in zip(self.means, means.T, strict=True):
            records[name] = column
        state["worst_energy_error"] = np.abs(means[:, 0]).max(initial=float(state["worst_energy_error"]))
