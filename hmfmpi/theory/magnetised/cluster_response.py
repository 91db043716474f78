"""The linear response of a magnetised state, to cos θ and to sin θ. Every pair of rows below is in that order.

    ε(ω) = 1 + 2π ∫dω' ω' B(|ω'|)/(ω' − ω),     B(ω) = Σ |c_k|² |dJ/dΩ| F'(e)/k,   over the orbits with kΩ = ω

Each family has at most one orbit for each k and ω. So integrals are over ω, in which the separatrix is harmless.
"""

import math
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize, special

from hmfmpi.arrays import Complexes, Integers, Reals
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory.magnetised.orbits import orbits_of_frequency

ORDERS = 24


class Resonances(NamedTuple):
    """Every orbit with kΩ on an even grid of frequencies, by rising level. All is scaled to M = 1."""

    frequencies: Reals
    place: Integers  # of kΩ among them
    level: Reals
    weights: Reals  # |c_k|² |dJ/dΩ|/k and the same for s_k, for both ways of circulating
    hilbert: Complexes  # the Fourier transform of the principal value's kernel

    def total(self, values: Reals) -> Reals:
        """Return the weighted sum at each frequency of `values`, which are by orbit."""
        return np.array([np.bincount(self.place, row * values, self.frequencies.size) for row in self.weights])


@lru_cache(maxsize=4)
def resonances(count: int, highest: float) -> Resonances:
    """Return the resonant orbits for `count` frequencies from 0 to `highest`, up to the order k = `ORDERS`."""
    frequencies = np.linspace(0, highest, count)
    parts = []
    for k, trapped in product(range(1, ORDERS + 1), (True, False)):
        found, orbits = orbits_of_frequency(trapped, frequencies / k)
        weights = np.square(orbits.coefficients(k)) * orbits.action_per_frequency * orbits.families / k
        parts.append(np.array([np.flatnonzero(found), orbits.level, *weights])[:, weights.max(axis=0) > 1e-14])
    table = np.hstack(parts)
    table = table[:, np.argsort(table[1])]
    offsets = fft.fftfreq(4 * count) * 4 * count
    # Exact for a function that is linear between the frequencies.
    kernel = sum(n * special.xlogy(offsets + shift, abs(offsets + shift)) for n, shift in ((1, 1), (-2, 0), (1, -1)))
    return Resonances(frequencies, table[0].astype(np.int64), table[1], table[2:].copy(), fft.rfft(-kernel))


class ClusterResponse:
    """The response of a state with this M, from its `slope`, F'(e), on each of the resonant orbits."""

    def __init__(self, table: Resonances, magnetisation: float, slope: Reals) -> None:
        self.omega = table.frequencies * math.sqrt(magnetisation)
        self.slopes = table.total(slope)
        self._hilbert = table.hilbert
        self._falling = slope.max() <= 1e-9 * abs(slope).max()

    @cached_property
    def dielectric(self) -> Complexes:
        """ε_cc and ε_ss, on `omega`."""
        count = self.omega.size
        odd = self.omega * self.slopes
        both = np.hstack([odd, np.zeros((2, 2 * count + 1)), -odd[:, :0:-1]])
        return 1 + math.tau * (fft.irfft(fft.rfft(both) * self._hilbert)[:, :count] + 1j * math.pi * odd)

    @property
    def static(self) -> float:
        """ε_cc(0). ε_ss(0) is zero, since the cluster can turn freely."""
        return float(self.dielectric[0, 0].real)

    def at(self, omega: Complexes) -> Complexes:
        """Return ε_cc(ω) and ε_ss(ω), on or above the real axis."""
        nodes = np.concatenate([-self.omega[:0:-1], self.omega])
        odd = np.hstack([self.slopes[:, :0:-1], self.slopes]) * nodes
        bends = np.diff(np.pad(odd[:, 1:-1], ((0, 0), (2, 2))), 2) / self.omega[1]
        gaps = (nodes - complex(w.real, w.imag + 1e-200) for w in np.ravel(omega))
        return 1 + math.tau * np.array([bends @ (gap * np.log(gap)) for gap in gaps]).T

    @property
    def growing_modes(self) -> list[int]:
        """The number of growing modes of ε_cc and of ε_ss, from the turn of each along the real axis.

        The free rotation's double zero is taken out. If F never rises, ε_cc(0) alone decides (Ogawa, arXiv:1301.1130),
        however weakly a wave is damped.
        """
        if self._falling:
            return [int(self.static < 0), 0]
        values = np.array([self.dielectric[0], self.dielectric[1] - self.dielectric[1, 0]])[:, 1:] - 1e-300j
        phases = np.unwrap(np.angle(values))
        return [round(turn / math.pi) - free for free, turn in enumerate(phases[:, -1] - phases[:, 0])]

    @property
    def stable(self) -> bool:
        """Whether no mode grows."""
        return not any(self.growing_modes)

    @property
    def growth_rate(self) -> float:
        """The rate of the fastest mode, sought from each dip of |ε| above the real axis; 0 if none grows."""
        from scipy.ndimage import minimum_filter

        rates = [0.0]
        scale = self.omega[-1] / 10
        starts = scale * (np.linspace(0, 3, 61)[:, None] + 1j * np.geomspace(1e-4, 1, 13))
        for row in np.flatnonzero(self.growing_modes).tolist():

            def without_rotation(w: Complexes, row: int = row) -> Complexes:
                return (self.at(w)[row] - row * self.dielectric[1, 0]) * (1 + 0.1j * scale / w) ** (2 * row)

            def parts(x: Reals) -> Reals:
                return without_rotation(np.array([x[0] + 1j * abs(x[1])])).view(float)

            sizes = abs(without_rotation(starts.ravel())).reshape(starts.shape)
            roots = (optimize.root(parts, [w.real, w.imag]) for w in starts[sizes == minimum_filter(sizes, 3)])
            if not (found := [abs(float(root.x[1])) for root in roots if abs(root.fun).max() < 1e-8]):
                raise ConvergenceError("The state is unstable, but its mode was not found. Try a slightly different M.")
            rates += found
        return max(rates)
