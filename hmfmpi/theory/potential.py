"""The pair potential, as a list of harmonics h_1 … h_K. The HMF model is h = (1), and a negative h_k repels.

du_i/dt = −(2/Q) Σ_k k h_k <sin k(θ_i − θ_j)>_j,     E/N = <u²>/2 − Σ_k h_k (|m_k|² − 1/N)/Q,     m_k = <e^ikθ>
"""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Complexes
from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import plain, unit_of

MOST_HARMONICS = 32
WEAKEST = 1e-6
STRONGEST = 1e6
HARMONICS_RULE = (
    f"a list of 1 to {MOST_HARMONICS} finite numbers within ±1e6, at least one of them 1e-6 or more in size"
)


class Resonance(NamedTuple):
    """Three particles with the wavenumbers (a, −a−b, b), a ≤ b, at the velocities v + bλ, v and v − aλ.

    `weight` is 𝓗²/(k₁k₂k₃)², times a twelfth of the number of ways to permute and reflect the wavenumbers.
    """

    a: int
    b: int
    weight: float


@dataclass(frozen=True)
class Potential:
    """The pair potential's harmonics, h_1 … h_K. Make one with `of`."""

    harmonics: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, harmonics: Iterable[float] | float) -> "Potential":
        """Make a potential from a user's list. It checks the list, and drops zeros from its end."""
        if np.ma.is_masked(harmonics) or unit_of(harmonics):
            harmonics = plain(harmonics, "harmonics").tolist()
        try:
            given = list(harmonics) if isinstance(harmonics, Iterable) else [harmonics]
        except TypeError:
            given = []
        numeric = all(isinstance(h, numbers.Real) and not isinstance(h, bool) and abs(h) <= STRONGEST for h in given)
        if not (numeric and 0 < len(given) <= MOST_HARMONICS and max(map(abs, given)) >= WEAKEST):
            raise InputError(f"harmonics must be {HARMONICS_RULE}; got {harmonics!r:.80}.")
        while not given[-1]:
            given.pop()
        return cls(tuple(float(h) + 0.0 for h in given))

    def __str__(self) -> str:
        return f"h = ({', '.join(f'{h:.4g}' for h in self.harmonics)})"

    @property
    def highest(self) -> int:
        """K, the wavenumber of the highest harmonic."""
        return len(self.harmonics)

    @property
    def modes(self) -> dict[int, float]:
        """The h_k that are not zero, by k."""
        return {k: h for k, h in enumerate(self.harmonics, 1) if h}

    def at(self, k: int) -> float:
        """Return h_k, which is 0 above the highest harmonic."""
        return self.harmonics[k - 1] if k <= self.highest else 0.0

    def plasma_frequency(self, q: float) -> float:
        """Return the largest k √(−h_k/Q), in inverse dynamical times; or 0 if no harmonic repels.

        That is the frequency of the fastest wave that a repulsive harmonic carries in a cold medium.
        """
        return max(k * math.sqrt(max(0.0, -h) / q) for k, h in self.modes.items())

    def largest_force(self, q: float) -> float:
        """Return (2/Q) Σ k |h_k|. No |du/dt| exceeds it, since |m_k| ≤ 1."""
        return 2 / q * math.fsum(k * abs(h) for k, h in self.modes.items())

    def standard_energy(self, squares: Iterable[float]) -> float:
        """Return the potential's part of U in standard units, ½ Σ h_k (1 − |m_k|²), from the |m_k|²."""
        return math.fsum(h * (1 - square) for h, square in zip(self.harmonics, squares, strict=True)) / 2

    def energy_zero_warning(self, energy: float, temperature: float) -> str | None:
        """Warn a user who gave this energy that papers on the repulsive model put their zero elsewhere."""
        offset = math.fsum(self.harmonics) / 2
        if offset >= 0 or energy < 0:
            return None
        return (
            f"energy = {energy:g} gives T = {temperature:.6g}, because a uniform state at rest has U = "
            f"{offset:g} here. If you count from that state, as papers on the repulsive model do, use energy = "
            f"{energy + offset:.8g}, or give the temperature."
        )

    def dielectric(self, k: int, susceptibility: Complexes, q: float) -> Complexes:
        """Return ε_k = 1 − h_k χ/Q."""
        return 1 - susceptibility * (self.at(k) / q)

    @cached_property
    def resonances(self) -> tuple[Resonance, ...]:
        """The resonances that act: those whose 𝓗 = k₁h₂h₃ + k₂h₁h₃ + k₃h₁h₂ is not zero."""
        found = []
        for a, b in combinations_with_replacement(range(1, self.highest + 1), 2):
            c = a + b
            coupling = (a * self.at(b) + b * self.at(a)) * self.at(c) - c * self.at(a) * self.at(b)
            if weight := (coupling / (a * b * c)) ** 2 / (2 if a == b else 1):
                found.append(Resonance(a, b, weight))
        return tuple(found)

    @property
    def pace(self) -> float:
        """Roughly how many times faster than the HMF model it relaxes, in τ and without screening."""
        return math.fsum(weight * (a * b) ** 2 * (a + b) for a, b, weight in self.resonances)


HMF = Potential()
