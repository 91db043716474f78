"""The base of the integrators of all models that the ring's kernel does not step.

A subclass says how its particles are stored, stepped and read. This class makes from those all that a simulation and a
campaign need. What is stored after a step must not depend on where a call ends, so that a run may be cut anywhere.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.errors import InputError
from hmfmpi.hpc.stopping import defer_signals
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.observers.counting import ENERGY_SCALE, INITIAL_ENERGY, MAGNETISATION_SUM, Bins
from hmfmpi.nbody.observers.observer import Column


class ModelIntegrator(Integrator, ABC):
    """An integrator that counts and looks from Python, between calls of `take_steps`. All is in the model's units.

    Unless a subclass overrides `unpack` and `repack`, `particles` are copies of the two stored columns.
    """

    @abstractmethod
    def to_stored(self, theta: Reals, u: Reals) -> tuple[Reals, Reals]:
        """Convert angles and velocities to the columns "angle" and "velocity"."""

    @abstractmethod
    def from_stored(self, angle: NDArray, velocity: NDArray) -> tuple[Reals, Reals]:
        """Return new arrays of the angles, in [−π, π], and of the velocities."""

    @abstractmethod
    def take_steps(self, particles: tuple, step: int, stop: int) -> None:
        """Advance the particles in place, from the step `step` to `stop`."""

    @abstractmethod
    def mode(self, particles: tuple) -> complex:
        """Return the magnetisation, m_x + i m_y."""

    @abstractmethod
    def energies(self, particles: tuple, clock: Integers | None = None) -> tuple[float, float]:
        """Return two parts of the energy per particle."""

    @abstractmethod
    def total_energy(self, parts: float) -> float:
        """Return the model's own energy per particle, from the sum of the `energies`."""

    def velocities(self, particles: tuple) -> Reals:
        """Return the particles' u."""
        return particles[1]

    def unpack(self, state: Records) -> tuple:
        return state["angle"].copy(), state["velocity"].copy()

    def repack(self, particles: tuple, state: Records) -> None:
        state["angle"], state["velocity"] = particles

    def compile(self) -> None:
        """Leave it to the first steps, since a model need not take particles that are all at zero."""

    def advance(self, particles: tuple, clock: Integers, stop: int) -> None:
        moved = tuple(array.copy() for array in particles)  # so that a fault or Ctrl-C leaves no step half done
        self.take_steps(moved, int(clock[0]), stop)
        with defer_signals():
            for array, values in zip(particles, moved, strict=True):
                array[...] = values
            clock[0] = stop

    def look(self, particles: tuple, clock: Integers, count: int) -> list[float]:
        m = self.mode(particles)
        u = self.velocities(particles)
        return [m.real, m.imag, float((u * u).mean()) / 2][:count]

    def call(self, loop: Callable[..., int], particles: tuple, goal: int, *arguments: object) -> None:
        raise InputError(
            f"This measurement has a compiled loop for the ring, which cannot step {self.dynamics.model._title}. "
            "Record what you need with a Probe."
        )

    def count_left(self, state: Records, stop: int, *arguments: Any, carried: Sequence[Column]) -> None:  # noqa: ANN401
        """Do what `counting.count` does for the ring."""
        (ends, counts, strides), bins, left_counts, means, _ = arguments
        tally, histogram = (state[name] for name, _, _ in carried)
        particles = self.unpack(state)
        step = int(state["step"])
        if step == 0 and stop > 0:
            tally[INITIAL_ENERGY] = sum(self.energies(particles))
            tally[ENERGY_SCALE] = self.energy_scale(particles, np.zeros(1, np.int64))
        row = 0
        while step < stop:
            due = int(ends[row] - strides[row] * min((ends[row] - step - 1) // strides[row], counts[row] - 1))
            self.take_steps(particles, step, min(due, stop))
            step = min(due, stop)
            if step == due:
                self._count_once(particles, bins, tally[MAGNETISATION_SUM:], histogram)
            if step == ends[row]:
                left_counts[row] = np.cumsum(histogram[:-1])
                means[row, 0] = (sum(self.energies(particles)) - tally[INITIAL_ENERGY]) / tally[ENERGY_SCALE]
                means[row, 1:] = tally[MAGNETISATION_SUM:] / counts[row]
                tally[MAGNETISATION_SUM:] = 0.0
                histogram[:] = 0
                row += 1
        self.repack(particles, state)
        state["step"] = stop

    def _count_once(self, particles: tuple, bins: Bins, sums: Reals, histogram: Integers) -> None:
        """Add the particles to the histogram; and |m|, <u⁴> and <u²> to the sums, as far as those have room."""
        first_edge, edges_per_unit, _ = bins
        u = self.velocities(particles)
        m = self.mode(particles)
        places = np.clip((u - first_edge) * edges_per_unit + 1, 0, histogram.size - 1)
        histogram += np.bincount(places.astype(np.int64), minlength=histogram.size)
        squares = u * u
        sums += [math.sqrt(m.real * m.real + m.imag * m.imag), (squares * squares).mean(), squares.mean()][: sums.size]
