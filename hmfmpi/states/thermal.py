"""Thermal equilibrium in a well of any shape, which can be drawn from even where its orbits have no theory."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.states.kinetics import Kinetics, UnsteadyKinetics
from hmfmpi.states.state import Level, State
from hmfmpi.theory.boltzmann import Phase
from hmfmpi.theory.distributions import GeneralisedGaussian
from hmfmpi.theory.phase_space import ANGLE_CELLS, Angles, PhaseDensity
from hmfmpi.theory.potential import HMF
from hmfmpi.units import Units

GAUSSIAN = GeneralisedGaussian(2)
NO_ORBITS = (
    "a cluster's orbits are solved only in an even well with one minimum, for up to 8 harmonics and M from 0.01 to 0.99"
)
_CELLS_PER_WIDTH = 32  # of the narrowest possible peak. It shapes stored records


class ThermalState(State):
    """Boltzmann's `phase` at one `level`: Gaussian velocities, and angles with the density exp(−Ψ(θ)/T)."""

    _is_cluster = True

    def __init__(self, phase: Phase, level: Level) -> None:
        self.potential = phase.potential
        self._level = level
        # The search's last digits depend on the CPU, and these numbers shape stored records.
        modes = phase.complex_modes or (complex(phase.magnetisation),)
        self._modes = [complex(round(m.real, 8), round(m.imag, 8)) for m in modes]
        self.magnetisation = math.sqrt(self.squared_mode(1))
        self.temperature = level.value if level.name == "temperature" else float(f"{phase.temperature:.8g}")
        self.q = 2 * self.temperature
        self.units = Units("standard", math.sqrt(self.temperature))
        self.energy = level.value if level.name == "energy" else self.temperature / 2 + self._potential_energy()

    @property
    def parameters(self) -> dict[str, Any]:
        given: dict[str, Any] = {self._level.name: self._level.value}
        if self.potential != HMF:
            given["harmonics"] = self.harmonics
        return given

    def as_keys(self) -> dict[str, Any]:
        return {"law": GAUSSIAN, "distribution": "boltzmann", "alpha": None, **self.parameters}

    def squared_mode(self, k: int) -> float:
        if k > len(self._modes):
            return super().squared_mode(k)
        m = self._modes[k - 1]
        return m.real * m.real + m.imag * m.imag

    def _depth(self, theta: Reals) -> Reals:
        """Return −Ψ(θ)/T. The complex exponential is the C library's, whose bits are the same on every CPU."""
        depth = np.zeros(theta.shape)
        for k, h in self.potential.modes.items():
            wave, m = np.exp(1j * k * theta), self._modes[k - 1]
            depth += h * (m.real * wave.real + m.imag * wave.imag)
        return depth / self.temperature

    @cached_property
    def _weights(self) -> tuple[Reals, Reals, float]:
        """The edges of even cells of angle, the weight exp(depth − deepest) in each, and that `deepest`."""
        curvature = math.fsum(k * k * abs(h) * math.sqrt(self.squared_mode(k)) for k, h in self.potential.modes.items())
        needed = math.tau * _CELLS_PER_WIDTH * math.sqrt(curvature / self.temperature)
        edges = np.linspace(-math.pi, math.pi, ANGLE_CELLS * math.ceil(needed / ANGLE_CELLS) + 1)
        depth = self._depth((edges[1:] + edges[:-1]) / 2)
        return edges, np.exp(depth - depth.max() + 0j).real, float(depth.max())

    def angles(self) -> Angles:
        edges, weights, _ = self._weights
        return Angles(edges, weights / math.fsum(weights.tolist()))

    def velocities(self, theta: Reals, y: Reals) -> Reals:
        return GAUSSIAN.quantile(y)

    def velocity_density(self, u: ArrayLike) -> Reals:
        return GAUSSIAN.density(np.divide(u, self.units.speed)) / self.units.speed

    def phase_density(self, depth: float) -> PhaseDensity:
        _, weights, deepest = self._weights
        total = math.tau * weights.mean()
        reach = math.sqrt(2 * depth * self.temperature)
        return PhaseDensity(
            lambda theta, p: np.exp(self._depth(theta) - deepest) / total * self.velocity_density(p), -reach, reach
        )

    @cached_property
    def kinetics(self) -> Kinetics:
        # Its distribution lasts, but each particle's velocity swings, and no one energy names its orbit.
        kinetics = UnsteadyKinetics(None, self.potential, self.q, NO_ORBITS)
        kinetics.is_thermal = True
        return kinetics
