"""A cluster's well, Ψ(θ) = −Σ a_k cos kθ, where a_k = h_k M_k and M_k = <cos kθ>.

It is a polynomial in x = cos θ, since cos kθ is Chebyshev's T_k(x). All but `turning_angle` is plain arithmetic, whose
bits are the same on any CPU.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals

Levels = TypeVar("Levels", float, Reals)


@dataclass(frozen=True)
class Well:
    """The well with the `amplitudes` a_1 … a_K."""

    amplitudes: tuple[float, ...]

    @property
    def bottom(self) -> float:
        """Ψ(0)."""
        return -math.fsum(self.amplitudes)

    @property
    def separatrix(self) -> float:
        """Ψ(π), the energy that parts the trapped orbits from those that circulate."""
        return self.energy(1.0)

    @property
    def half_depth(self) -> float:
        """[Ψ(π) − Ψ(0)]/2, which is M in the HMF model."""
        return math.fsum(self.amplitudes[::2])

    @property
    def shape(self) -> "Well":
        """The same well, scaled to a half-depth of 1."""
        return Well(tuple(a / self.half_depth for a in self.amplitudes))

    @property
    def has_one_minimum(self) -> bool:
        """Whether Ψ rises all the way from θ = 0 to π."""
        return bool(self.steepness(np.linspace(-1, 1, 4097)).min() > 0)

    def level(self, e: ArrayLike) -> Reals:
        """Return the *level* of these energies, which is −1 at the bottom and 1 on the separatrix."""
        return np.add(e, math.fsum(self.amplitudes[1::2])) / self.half_depth

    def energy(self, level: Levels) -> Levels:
        """Return the energy at these levels."""
        return self.half_depth * level - math.fsum(self.amplitudes[1::2])

    def at(self, x: ArrayLike) -> Reals:
        """Return Ψ, where cos θ = x."""
        return -chebval(np.asarray(x), (0.0, *self.amplitudes))

    def steepness(self, x: Reals) -> Reals:
        """Return Ψ'(θ)/sin θ, where cos θ = x."""
        return np.asarray(chebval(x, chebder((0.0, *self.amplitudes))), float)

    def mean_steepness(self, x: Reals, end: Reals | float) -> Reals:
        """Return [Ψ(end) − Ψ(x)]/(x − end), by a recurrence that loses no digits as x nears the `end`."""
        before, quotient = 0.0 * x, 1 + 0.0 * x  # [T_k(x) − T_k(end)]/(x − end), for k − 1 and k
        wave_before, wave = 1 + 0.0 * end, end  # T_k(end), likewise
        total = self.amplitudes[0] * quotient
        for amplitude in self.amplitudes[1:]:
            before, quotient = quotient, 2 * x * quotient + 2 * wave - before
            wave_before, wave = wave, 2 * end * wave - wave_before
            total = total + amplitude * quotient
        return total

    def turning_angle(self, e: float) -> float:
        """Return the largest angle that a particle of this energy reaches. Its bits shape stored records."""
        low, high = -1.0, 1.0
        if e >= self.at(low):
            return math.pi
        for _ in range(60):
            middle = (low + high) / 2
            if self.at(middle) > e:
                low = middle
            else:
                high = middle
        first, *others = self.amplitudes
        higher = float(chebval(low, (0.0, 0.0, *others)))
        return math.acos(max(-1.0, (-e - higher) / first))


#: The HMF model's well, for M = 1.
PENDULUM = Well((1.0,))
