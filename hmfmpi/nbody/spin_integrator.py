"""How spins are stored, laid out for their kernel, and read."""

from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import NDArray

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.errors import InputError
from hmfmpi.nbody.compiler import compile_loop
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.particles import IN_PLACE_FROM, Particles, aligned_zeros
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.nbody.simd import F64
from hmfmpi.nbody.spin_kernel import place_spins, read_spins, spin_parameters
from hmfmpi.nbody.spin_sweep import SpinParticles, Z
from hmfmpi.nbody.spins import Spins

_ROUNDING = 1e-9  # how far beyond a pole a height may lie, and be taken for the pole


def _stored_rows(state: Records) -> tuple[Reals, ...]:
    """Return z, x and y, which is their order among the kernel's rows."""
    return state["velocity"], *state["angle"]


class SpinIntegrator(Integrator):
    """The stepper of spins. A state holds z as its `velocity`, and x and y as the rows of `angle`.

    It runs the ring's own compiled loops, in which `SpinParameters` brings the functions that differ.
    """

    def use(self, dynamics: Dynamics, tracers: Particles | None = None) -> None:
        super().use(dynamics)
        model = cast(Spins, dynamics.model)
        self.parameters = spin_parameters(dynamics, model.anisotropy, model.coupling)  # type: ignore[assignment]

    def to_stored(self, theta: Reals, u: Reals) -> tuple[Reals, Reals]:
        if not (largest := np.abs(u).max(initial=0)) <= 1 + _ROUNDING:
            raise InputError(f"A spin's u is its height z, from −1 to 1, but one has |z| = {largest:.12g}.")
        transverse, z = np.empty((2, u.size)), np.clip(u, -1.0, 1.0)
        self._convert(place_spins, np.array(theta, float), z, transverse)
        return transverse, z

    def from_stored(self, angle: NDArray, velocity: NDArray) -> tuple[Reals, Reals]:
        theta, z = np.empty(velocity.size), np.clip(velocity, -1.0, 1.0)
        self._convert(read_spins, theta, z, np.array(angle, order="C").reshape(2, -1))
        return theta, z

    def _convert(self, loop: Callable[..., int], theta: Reals, z: Reals, transverse: Reals) -> None:
        arguments = theta, z, self.parameters.lead, transverse
        compile_loop(loop, *arguments)(*arguments)

    def energies(self, particles: tuple, clock: Integers) -> tuple[float, float]:
        """Return d <z²>, and the rest of the energy per spin."""
        half_square, rest = super().energies(particles, clock)
        return self.parameters.inertia * half_square, rest

    def total_energy(self, parts: float) -> float:
        return parts

    def unpack(self, state: Records) -> SpinParticles:
        n, lanes = self.dynamics.particles, F64.count
        rows = _stored_rows(state)
        last = (n - 1) // lanes * lanes
        left = last if n >= IN_PLACE_FROM else 0  # so many are stepped where they are stored
        workspace = aligned_zeros((-((left - n) // lanes), 4, lanes), rows[0].dtype)
        for index, row in enumerate(rows, Z):
            workspace[:-1, index] = row[left:last].reshape(-1, lanes)
            workspace[-1, index, : n - last] = row[last:]
        return SpinParticles(n, workspace, tuple(row[:left] for row in (rows[0], *rows)) if left else ())

    def repack(self, particles: tuple, state: Records) -> None:
        n, workspace, apart = cast(SpinParticles, particles)
        left = apart[0].size if apart else 0
        for index, row in enumerate(_stored_rows(state), Z):
            row[left:] = workspace[:, index].ravel()[: n - left]
