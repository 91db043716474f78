"""How a state's realisations are drawn. Each random stream is keyed by the seed, N, Q and a number, never by a rank.

NumPy freezes the algorithms of RandomState, unlike Generator's, so a stored campaign can be extended years on.
"""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from numpy.random import PCG64, RandomState, SeedSequence

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.nbody.scheme import BLOCK
from hmfmpi.states.state import State
from hmfmpi.states.unsteady import squared_mode


class Stream(IntEnum):
    """What a stream is for. The numbers are part of the stored format."""

    PARTICLES = 0  # numbered by realisation
    BOOTSTRAP = 1  # numbered by replicate
    BLOCKS = 2  # of a split realisation: numbered by realisation and block


class Totals(NamedTuple):
    """Of all the particles of a realisation, as they were drawn."""

    mean: float
    variance: float
    squared_modes: list[float]


@dataclass(frozen=True)
class Sampler:
    """Draws realisations of a state, in units of its dispersion.

    With `exact_energy`, it shifts and scales the velocities of each to zero momentum and to the state's own energy.
    """

    state: State
    particles: int
    seed: int
    exact_energy: bool = False

    def __post_init__(self) -> None:
        if self.exact_energy and not self.state.temperature:
            raise InputError("exact_energy rescales the velocities, but at temperature = 0 there are none. Drop it.")

    @property
    def dependence(self) -> str | None:
        """Why the particles are not independent draws, if they are not."""
        if self.exact_energy:
            return "exact_energy rescales the velocities, so the particles are not independent"
        return self.state.dependence

    @property
    def temperature(self) -> float:
        """The nominal <p²>. Stored particles keep their own, unless they are rescaled."""
        return self.state.q / 2 * self._mean_square

    @property
    def energy(self) -> float:
        """The nominal U."""
        if self._mean_square == self.state.mean_square:
            return self.state.energy
        return self.temperature / 2 + self.state.potential_energy

    @property
    def _mean_square(self) -> float:
        return 1.0 if self.exact_energy else self.state.mean_square

    def stream(self, kind: Stream, *numbers: int) -> RandomState:
        """States that differ in neither N nor Q may share their draws."""
        key = (int(kind), self.particles, *struct.unpack("<II", struct.pack("<d", self.state.q)), *numbers)
        return RandomState(PCG64(SeedSequence(self.seed, spawn_key=key)))

    def realisation(self, number: int, random: RandomState | None = None) -> tuple[Reals, Reals]:
        """The angles and velocities with which it starts."""
        theta, u = self.state.draw(random or self.stream(Stream.PARTICLES, number), self.particles, number)
        if self.exact_energy:
            u -= math.fsum(u) / self.particles
            modes = [squared_mode(theta, k) if h else 0.0 for k, h in enumerate(self.state.harmonics, 1)]
            u *= self._factor(math.fsum(u * u) / self.particles, modes)
        return theta, u

    def block(self, number: int, index: int) -> tuple[Reals, Reals]:
        """One block of a split realisation, before any `adjustment`."""
        count = min(BLOCK, self.particles - index * BLOCK)
        return self.state.independent(self.stream(Stream.BLOCKS, number, index), count)

    def adjustment(self, totals: Callable[[], Totals]) -> tuple[float, float]:
        """What to take from the velocities of the blocks, and then a factor. `totals` draws them all once more."""
        if self.exact_energy:
            mean, variance, modes = totals()
            return mean, self._factor(variance, modes)
        return totals().mean if self.state.is_centred else 0.0, 1.0

    def _factor(self, variance: float, modes: list[float]) -> float:
        """That which gives <u²>/2 − Σ h_k |m_k|²/Q its nominal value."""
        state = self.state
        excess = (h * (modes[k - 1] - state.squared_mode(k)) for k, h in state.potential.modes.items())
        wanted = 1 + 2 / state.q * math.fsum(excess)
        if not (wanted > 0 and variance > 0):
            raise InputError(
                "exact_energy cannot be met: the potential energy of the angles drawn already exceeds the total. "
                "Use more particles or a higher energy, or drop exact_energy, in a new folder."
            )
        return math.sqrt(wanted / variance)
