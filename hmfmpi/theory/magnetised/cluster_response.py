"""The linear response of a magnetised state, to each cos kθ and to each sin kθ: its two *parts*, always in that order.

    ε = 1 + hχ,     χ(ω) = 2π ∫dω' ω' B(|ω'|)/(ω' − ω),     B(ω) = Σ c cᵀ |dJ/dΩ| F'(e)/n,  over the orbits with nΩ = ω

These are matrices, with a row for each h_k that is not zero. The vector c holds the n-th Fourier coefficient of each
cos kθ along the orbit, or of each sin kθ. Integrals are over ω, in which the separatrix is harmless. The code works
with the *stiffness* 1/h + χ, which is symmetric, and whose inverse is the screened interaction.
"""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, optimize, special

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory.magnetised.resonant_orbits import Resonances
from hmfmpi.theory.magnetised.well import Well
from hmfmpi.theory.potential import Potential


@lru_cache(maxsize=4)
def _hilbert_kernel(count: int) -> Complexes:
    """Return the Fourier transform of the principal value's kernel, for a function that is linear between nodes."""
    offsets = fft.fftfreq(4 * count) * 4 * count
    kernel = sum(n * special.xlogy(offsets + shift, abs(offsets + shift)) for n, shift in ((1, 1), (-2, 0), (1, -1)))
    return fft.rfft(-kernel)


def _triangular(matrices: Complexes) -> Complexes:
    """Eliminate the columns of square matrices from the last to the second. Their rows and columns are the first axes.

    The diagonal then multiplies to the determinant, and its first term is 1/(the first term of the inverse). Any more
    columns are carried along. For very many small matrices this is far faster than LAPACK.
    """
    reduced = matrices.copy()
    for last in range(len(reduced) - 1, 0, -1):
        reduced[:last] -= reduced[:last, last, None] / reduced[last, last] * reduced[last]
    return reduced


def screened(stiffness: Complexes, couplings: Reals) -> Complexes:
    """Return stiffness⁻¹ × couplings, for each place along their last axis."""
    reduced = _triangular(np.concatenate([stiffness, couplings[:, None]], axis=1))
    found = reduced[:, -1]
    for row in range(len(found)):
        found[row] = (found[row] - (reduced[row, :row] * found[:row]).sum(axis=0)) / reduced[row, row]
    return found


class ClusterResponse:
    """The response of a state in this well, from its `slope`, F'(e), on each of the resonant orbits."""

    def __init__(self, table: Resonances, potential: Potential, well: Well, slope: Reals) -> None:
        self.omega = table.frequencies * math.sqrt(well.half_depth)
        self.slopes = table.total(slope)  # B, by part, two harmonics and frequency
        self.strengths = np.array(list(potential.modes.values()))
        self._turning = np.array([k * well.amplitudes[k - 1] for k in potential.modes])  # the sines that a turn adds
        self._falling = slope.max() <= 1e-9 * abs(slope).max()

    @cached_property
    def stiffness(self) -> Complexes:
        """1/h + χ, by part, two harmonics and frequency."""
        count = self.omega.size
        found = np.empty(self.slopes.shape, complex)
        for k, j in zip(*np.triu_indices(self.strengths.size), strict=True):
            odd = self.omega * self.slopes[:, k, j]
            both = np.hstack([odd, np.zeros((2, 2 * count + 1)), -odd[:, :0:-1]])
            principal = fft.irfft(fft.rfft(both) * _hilbert_kernel(count))[:, :count]
            found[:, k, j] = found[:, j, k] = (k == j) / self.strengths[k] + math.tau * (principal + 1j * math.pi * odd)
        return found

    @cached_property
    def _bends(self) -> tuple[Reals, Reals]:
        """The frequencies of both signs, and the change in the slope of ωB at each."""
        nodes = np.concatenate([-self.omega[:0:-1], self.omega])
        odd = np.concatenate([self.slopes[..., :0:-1], self.slopes], axis=-1) * nodes
        return nodes, np.diff(np.pad(odd[..., 1:-1], [(0, 0)] * 3 + [(2, 2)]), 2) / self.omega[1]

    def _stiffness_at(self, omega: Complexes) -> Complexes:
        """Return the `stiffness` at any frequencies on or above the real axis."""
        nodes, bends = self._bends
        found = np.empty((*bends.shape[:3], np.size(omega)), complex)
        for place, w in enumerate(np.ravel(omega)):
            gap = nodes - complex(w.real, w.imag + 1e-200)
            terms = gap * np.log(gap)
            found[..., place] = bends @ terms.real + 1j * (bends @ terms.imag)
        return np.diag(1 / self.strengths)[..., None] + math.tau * found

    def _of_first_harmonic(self, stiffness: Complexes) -> Complexes:
        """Return 1/(ε⁻¹)₁₁, by part: a field in the first harmonic, over what it becomes once all have responded."""
        return np.array([self.strengths[0] * _triangular(part)[0, 0] for part in stiffness])

    @cached_property
    def dielectric(self) -> Complexes:
        """The first harmonic's ε_cc and ε_ss, on `omega`."""
        return self._of_first_harmonic(self.stiffness)

    def at(self, omega: Complexes) -> Complexes:
        """Return the first harmonic's ε_cc(ω) and ε_ss(ω), on or above the real axis."""
        return self._of_first_harmonic(self._stiffness_at(omega))

    @property
    def static(self) -> float:
        """The first harmonic's ε_cc(0). Its ε_ss(0) is zero, since the cluster can turn freely."""
        return float(self.dielectric[0, 0].real)

    def with_feedback(self, changes: Reals) -> Reals:
        """Return the change of each M_k once all orbits have slowly adjusted, from its change in a fixed well.

        Each column of `changes` is one case.
        """
        return np.linalg.inv(self.stiffness[0, :, :, 0].real * self.strengths) @ changes

    @cached_property
    def _rotation(self) -> tuple[float, Reals]:
        """The eigenvalue of the sines' static stiffness that belongs to a turn, and the projection on its vector.

        That eigenvalue would be 0, but for the error of the sums.
        """
        values, vectors = np.linalg.eigh(self.stiffness[1, :, :, 0].real)
        which = abs(self._turning @ vectors).argmax()
        return float(values[which]), np.outer(vectors[:, which], vectors[:, which])

    def _determinant(self, stiffness: Complexes, part: int) -> Complexes:
        """Return det ε of one part, which vanishes at a mode. The sines' is made to vanish at ω = 0 exactly."""
        error, projection = self._rotation
        reduced = _triangular(stiffness[part] - part * error * projection[..., None])
        return (np.diagonal(reduced) * self.strengths).prod(axis=-1)

    @property
    def growing_modes(self) -> list[int]:
        """The number of growing modes of each part, from the turn of its det ε along the real axis.

        The free rotation's double zero is taken out. If F never rises, the static response alone decides (Ogawa,
        arXiv:1301.1130), however weakly a wave is damped: a mode grows for each eigenvalue of the stiffness that χ(0)
        has made negative.
        """
        if self._falling:
            error, projection = self._rotation
            cosine, sine = self.stiffness[..., 0].real
            pinned = sine + (1 / self.strengths[0] - error) * projection
            repulsive = np.count_nonzero(self.strengths < 0)
            return [int(np.count_nonzero(np.linalg.eigvalsh(part) < 0) - repulsive) for part in (cosine, pinned)]
        values = np.array([self._determinant(self.stiffness[..., 1:], part) for part in (0, 1)]) - 1e-300j
        phases = np.unwrap(np.angle(values))
        return [round(turn / math.pi) - free for free, turn in enumerate(phases[:, -1] - phases[:, 0])]

    @property
    def stable(self) -> bool:
        """Whether no mode grows."""
        return not any(self.growing_modes)

    @property
    def growth_rate(self) -> float:
        """The rate of the fastest mode, sought from each dip of |det ε| above the real axis; 0 if none grows."""
        from scipy.ndimage import minimum_filter

        rates = [0.0]
        scale = self.omega[-1] / 10
        starts = scale * (np.linspace(0, 3, 61)[:, None] + 1j * np.geomspace(1e-4, 1, 13))
        for part in np.flatnonzero(self.growing_modes).tolist():

            def without_rotation(w: Complexes, part: int = part) -> Complexes:
                return self._determinant(self._stiffness_at(w), part) * (1 + 0.1j * scale / w) ** (2 * part)

            def residual(x: Reals) -> Reals:
                return without_rotation(np.array([x[0] + 1j * abs(x[1])])).view(float)

            sizes = abs(without_rotation(starts.ravel())).reshape(starts.shape)
            roots = (optimize.root(residual, [w.real, w.imag]) for w in starts[sizes == minimum_filter(sizes, 3)])
            if not (found := [abs(float(root.x[1])) for root in roots if abs(root.fun).max() < 1e-8]):
                raise ConvergenceError("The state is unstable, but its mode was not found. Try a slightly different M.")
            rates += found
        return max(rates)
