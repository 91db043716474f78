"""How spins are stored, laid out for their kernel, and read."""

from typing import cast

import numpy as np

from hmfmpi.arrays import Reals, Records
from hmfmpi.errors import InputError
from hmfmpi.nbody.compiler import compile_loop
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.particles import IN_PLACE_FROM, Particles, aligned_zeros
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.nbody.simd import F64
from hmfmpi.nbody.spin_kernel import place_spins, read_spins, spin_parameters
from hmfmpi.nbody.spin_sweep import SpinParticles


def _stored_rows(state: Records) -> tuple[Reals, ...]:
    """Return z, x and y, which is their order among the kernel's rows."""
    return state["velocity"], *state["transverse"]


class SpinIntegrator(Integrator):
    """The stepper of spins. A state holds z as its `velocity`, and x and y as the rows of `transverse`."""

    def use(self, dynamics: Dynamics, tracers: Particles | None = None) -> None:
        super().use(dynamics)
        self.parameters = spin_parameters(dynamics, dynamics.model.anisotropy, dynamics.model.coupling)

    def start(self, theta: Reals, u: Reals, realisation: int = 0) -> Records:
        if not (largest := np.abs(u).max()) <= 1:
            raise InputError(f"A spin's u is its height z, from −1 to 1, but one has |z| = {largest:.17g}.")
        state = np.zeros((), self.state_type)
        state["realisation"] = realisation
        state["velocity"] = u
        arguments = np.array(theta, float), state["velocity"], self.parameters.lead, state["transverse"]
        compile_loop(place_spins, *arguments)(*arguments)
        return state

    def phase_space(self, state: Records) -> tuple[Reals, Reals]:
        theta, z = np.empty((2, self.dynamics.particles))
        self.call(read_spins, self.unpack(state), 0, theta, z)
        return theta, z

    def unpack(self, state: Records) -> SpinParticles:
        """Return the spins as the kernel steps them. A large system is stepped where it is stored."""
        n = self.dynamics.particles
        whole = (n - 1) // F64.count * F64.count
        last = aligned_zeros((1, 4, F64.count), np.dtype(np.float64))
        last[0, 1:, : n - whole] = [row[whole:] for row in _stored_rows(state)]
        rows = [row[:whole] for row in _stored_rows(state)]
        if n < IN_PLACE_FROM:
            aligned = aligned_zeros((3, whole), last.dtype)
            aligned[:] = rows
            rows = list(aligned)
        return SpinParticles(n, last, (rows[0], *rows))

    def repack(self, particles: tuple, state: Records) -> None:
        n, last, apart = cast(SpinParticles, particles)
        for row, whole, rest in zip(_stored_rows(state), apart[1:], last[0, 1:], strict=True):
            row[: whole.size] = whole
            row[whole.size :] = rest[: n - whole.size]
