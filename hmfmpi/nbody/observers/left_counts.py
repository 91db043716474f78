"""The paper's observer: in each window, the particles left of each edge, with |m|, <u⁴> and the energy error."""

import numpy as np

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.nbody.observers.observer import Column, Observer, Stepper
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.nbody.scheme import Dynamics


class LeftCounts(Observer):
    """An observer that counts the particles left of each edge, by velocity or `in_energy`, at each sampling time.

    It also records |m_k| for so many higher `modes`. It records <u²> too; but in the plainest case, whose first
    columns the stored format fixes, only `with_temperature`. It needs the `dynamics` only of a system with masses, a
    drive or a bath, and then records each species too. Over logarithmic windows, the analysis gives every mean an
    error.
    """

    def __init__(
        self,
        particles: int,
        schedule: Windows,
        edges: Reals,
        in_energy: bool = False,
        modes: int = 0,
        dynamics: Dynamics | None = None,
        adds_temperature: bool = False,
    ) -> None:
        self.particles = particles
        self.schedule = schedule
        self.edges = edges
        self.in_energy = in_energy
        self.held = 32 if schedule.logarithmic else 0
        self.kind = "<u4" if particles < 2**32 else "<i8"

        self.added = [f"magnetisation_{k}" for k in range(2, modes + 2)]
        self.means = ["energy_error", "magnetisation", "fourth_moment"]
        records_temperature = schedule.logarithmic or in_energy or modes or dynamics
        if records_temperature:
            self.means += ["temperature", *self.added]
        elif adds_temperature:
            self.added = ["temperature"]
            self.means += self.added
        self.recorded = [*((name, "<f8", ()) for name in self.means), ("left_counts", self.kind, (edges.size,))]
        self.carried: list[Column] = [("tally", "<f8", (len(self.means) + 1,)), ("histogram", "<i8", (edges.size + 1,))]

        self.species = count = len(dynamics.species) if dynamics else 0
        if count:
            self.recorded += [("species_means", "<f8", (count, 2)), ("species_counts", self.kind, (count, edges.size))]
            self.carried += [("species_sums", "<f8", (count, 2)), ("species_histogram", "<i8", (count, edges.size + 1))]
            self.held += 16 * count

    def with_temperature(self) -> "LeftCounts":
        """Return an observer like this one that records <u²>."""
        if "temperature" in self.means:
            return self
        return LeftCounts(self.particles, self.schedule, self.edges, adds_temperature=True)

    def windows(self, realisations: Integers, steps: Integers) -> Integers:
        return self.schedule.closed(steps)

    def follow(self, integrator: Stepper, state: Records, stop: int, records: Records) -> None:
        sampling = self.schedule.sampling(
            self.schedule.closed(state["step"]) + np.arange(records.size + 1), self.particles
        )
        edges_per_unit = (self.edges.size - 1) / float(self.edges[-1] - self.edges[0])
        bins = float(self.edges[0]), edges_per_unit, self.in_energy
        left_counts = np.empty((records.size, self.edges.size), self.kind)
        means = np.empty((records.size, len(self.means)))
        species = None
        if self.species:
            rows = records["species_means"].copy(), records["species_counts"].copy()
            species = state["species_sums"], state["species_histogram"], *rows
        integrator.count_left(state, stop, sampling, bins, left_counts, means, species, carried=self.carried[:2])
        if species:
            records["species_means"], records["species_counts"] = species[2:]
        records["left_counts"] = left_counts
        for name, column in zip(self.means, means.T, strict=True):
            records[name] = column
        state["worst_energy_error"] = np.abs(means[:, 0]).max(initial=float(state["worst_energy_error"]))
