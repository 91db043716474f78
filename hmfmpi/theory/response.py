"""Linear response of a homogeneous state.

    ε_k(ω) = 1 − h_k χ(ω)/Q,   χ(ω) = ∫ du F'(u) / (ω − u)   for Im ω > 0, and its limit on the real axis.

ω is a phase velocity. A zero of ε_k above the real axis is a mode that grows at the rate k Im ω, in inverse dynamical
times. The functions below `Medium` treat one harmonic: their `q` is Q/h_k, which is negative if it repels.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.model.laws import GaussianMixture, GeneralisedGaussian, Law, Waterbag
from hmfmpi.model.potential import Potential
from hmfmpi.theory.quadrature import graded, panel_ends, rule

_MARGINAL = 1e-10


@dataclass(frozen=True)
class Medium:
    """A homogeneous state: its law, its potential and its Q."""

    law: Law
    potential: Potential
    q: float

    @property
    def q_critical(self) -> float:
        """Every larger Q is stable. With several humps, some smaller ones may be too."""
        return max(0.0, *(h * chi for h in self.potential.modes.values() for _, chi, _ in crossings(self.law)))

    @property
    def stable(self) -> bool:
        return not any(unstable_modes(self.law, self.q / h) for h in self.potential.modes.values())

    @property
    def growth_rates(self) -> dict[int, float]:
        """Of each harmonic's fastest mode; 0 if none grows."""
        return {k: k * growth_rate(self.law, self.q / h) for k, h in self.potential.modes.items()}

    def sharpest_wave(self, narrowest: float) -> float:
        """The half-width of the narrowest peak of 1/|ε|² that a wave makes, where Re ε is 0; infinite without one.

        However weakly a wave is damped, its peak keeps a finite weight in the dressed flux, and a quadrature that
        stepped over it would seem to converge. So one narrower than `narrowest` is refused.
        """
        width = math.inf
        for k in self.potential.modes:
            x = real_axis(self.law, 32)
            dielectric = self.potential.dielectric(k, tabulated(self.law)(x), self.q)
            zeros = np.flatnonzero(dielectric.real[:-1] * dielectric.real[1:] <= 0)
            slopes = np.diff(dielectric.real)[zeros] / np.diff(x)[zeros]
            damping = np.minimum(abs(dielectric.imag[zeros]), abs(dielectric.imag[zeros + 1]))
            width = float(abs(damping / slopes).min(initial=width))
            if width < narrowest or min(dielectric.real[[0, -1]]) < 0:
                raise ConvergenceError(
                    f"At q = {self.q:g}, harmonic {k} carries a wave that is too weakly damped for the dressed flux to "
                    "be resolved. Use a larger q."
                )
        return width

    def require_stable(self) -> None:
        if not self.stable:
            raise InputError(
                f"The dressed flux needs a stable law, but this one ({self.law}) is unstable at q = {self.q:g}. "
                f"Use q above {self.q_critical:.6g}."
            )


def _of_gaussians(law: GaussianMixture, omega: Complexes) -> Complexes:
    """From the plasma dispersion function."""
    from scipy.special import wofz

    z = (omega[..., None] - law.means) / (math.sqrt(2) * law.widths)
    return (law.weights / law.widths**2 * (1 + 1j * math.sqrt(math.pi) * z * wofz(z))).sum(axis=-1)


def _susceptibility(law: Law, omega: complex) -> complex:
    if isinstance(law, GaussianMixture):
        return complex(_of_gaussians(law, np.array(omega)))
    if isinstance(law, Waterbag):
        return 1 / (3 - omega**2) if omega**2 != 3 else complex(math.inf)
    if isinstance(law, GeneralisedGaussian) and omega == 0:  # the quadrature would be slow to settle near α = 1
        a = law.alpha
        return a * math.gamma(3 / a) * math.gamma(1 - 1 / a) / math.gamma(1 / a) ** 2 if a > 1 else math.inf
    (low, high), x, width = law.support(), omega.real, law.feature / 2
    more = [graded(cusp, 1e-40 if law.roughness else 1e-8, width) for cusp in law.cusps]
    more.append(graded(x, max(omega.imag, 1e-9) if omega.imag else width, width))
    u, weights = rule(panel_ends(low, high, width, more))
    apart = abs(u - omega) > 1e-200
    u, weights = u[apart], weights[apart]
    # Subtracting F'(x) removes the pole; but beside a cusp it could be far larger than the result.
    subtract = low < x < high and all(omega.imag < abs(x - cusp) for cusp in law.cusps)
    at_pole = float(law.derivative(x)) if subtract else 0.0
    regular = complex(np.sum(weights * (law.derivative(u) - at_pole) / (omega - u)))
    return regular + at_pole * (cmath.log(omega - low) - cmath.log(omega - high)) if subtract else regular


def susceptibility(law: Law, omega: ArrayLike) -> Complexes:
    """χ(ω), on or above the real axis."""
    omega = np.asarray(omega, complex)
    if not np.isfinite(omega).all() or (omega.imag < 0).any() or (abs(omega) > 1e12).any():
        raise InputError("omega must lie on or above the real axis, with a modulus up to 1e12.")
    values = [_susceptibility(law, complex(w.real, abs(w.imag))) for w in omega.ravel()]
    return np.array(values, complex).reshape(omega.shape)


def real_axis(law: Law, per_feature: int, depth: float = 45.0) -> Reals:
    """Frequencies that resolve χ."""
    low, high = law.support(depth)
    ends = panel_ends(low, high, law.feature / per_feature)
    for cusp in law.cusps:
        offsets = 8 * law.feature / per_feature / 1.125 ** np.arange(100)
        ends = np.sort(np.concatenate([ends[abs(ends - cusp) > 1.06 * offsets[0]], cusp - offsets, cusp + offsets]))
    return ends


def _on_even_points(slope: Reals) -> Complexes:
    """For a smooth law, the midpoint rule round the pole is spectral, and is one convolution for all the points."""
    offsets, size = np.arange(1 - slope.size, slope.size), 4 * slope.size
    kernel = 2 * (offsets % 2) / np.where(offsets, offsets, 1)
    real = np.fft.irfft(np.fft.rfft(slope, size) * np.fft.rfft(kernel, size), size)
    return real[slope.size - 1 : 2 * slope.size - 1] - 1j * math.pi * slope


@lru_cache(maxsize=8)
def tabulated(law: Law) -> Callable[[Reals], Complexes]:
    """χ on the real axis, as a spline. Beyond the law's support it holds its last value."""
    from scipy.interpolate import make_interp_spline

    x = real_axis(law, 32)
    spline = make_interp_spline(x, susceptibility(law, x) if law.cusps else _on_even_points(law.derivative(x)), k=7)
    return lambda u: spline(np.clip(u, x[0], x[-1]))


@lru_cache(maxsize=8)
def crossings(law: Law) -> list[tuple[float, float, int]]:
    """Where χ is real: at each extremum of F, its u, its χ, and +1 for a hump or −1 for a dip."""
    if isinstance(law, GeneralisedGaussian | Waterbag):
        return [(0.0, _susceptibility(law, 0j).real, 1)]
    from scipy.optimize import brentq

    u = real_axis(law, 32)
    signs = np.sign(law.derivative(u))
    u, signs = u[signs != 0], signs[signs != 0]
    turns = np.flatnonzero(signs[:-1] != signs[1:])
    extrema = [(brentq(law.derivative, u[i], u[i + 1], xtol=1e-15), int(signs[i])) for i in turns]
    return [(x, _susceptibility(law, complex(x)).real, sign) for x, sign in extrema]


def unstable_modes(law: Law, q: float) -> int:
    """Penrose's criterion: the turns of the Nyquist contour round 0. A marginal mode counts."""
    turns = ((chi / q, sign if q > 0 else -sign) for _, chi, sign in crossings(law))
    return sum(sign for share, sign in turns if share >= 1 - sign * _MARGINAL)


@lru_cache(maxsize=64)
def growth_rate(law: Law, q: float) -> float:
    """Of the fastest mode; 0 if none grows. The search ends only when it has found every mode."""
    wanted = unstable_modes(law, q * (1 + 1e3 * _MARGINAL))
    if wanted <= 0:
        return 0.0
    if isinstance(law, Waterbag):
        return math.sqrt(1 / q - 3)
    modes: list[complex] = []
    places = [x for x, _, _ in crossings(law)]
    places += np.linspace(*law.support(4), 13).tolist()
    for height in (0.7 / math.sqrt(abs(q)), *(law.feature * share for share in (0.3, 0.02, 1.5, 1e-4, 1e-12))):
        for x in places:
            mode = _zero_near(law, q, complex(x, height))
            if mode is not None and all(abs(mode - other) > 1e-7 * (1 + abs(mode)) for other in modes):
                modes.append(mode)
            if len(modes) == wanted:
                return max(mode.imag for mode in modes)
    raise ConvergenceError(f"Only {len(modes)} of the {wanted} growing modes were found. Try a slightly different q.")


def _zero_near(law: Law, q: float, omega: complex) -> complex | None:
    """Newton's method, in steps that stay above the real axis."""
    for _ in range(80):
        nudge = 1j * max(1e-6 * omega.imag, 0 if law.roughness else 1e-8)
        here = _susceptibility(law, omega) - q
        slope = (_susceptibility(law, omega + nudge) - q - here) / nudge
        if abs(here) < 1e-12 * abs(q) + 1e-14:
            return omega
        if slope == 0:
            return None
        step = -here / slope
        step *= min(1.0, (omega.imag + law.feature) / abs(step))
        omega = complex((omega + step).real, max((omega + step).imag, omega.imag / 8))
        if not (omega.imag > 1e-100 and abs(omega) < 1e6):
            return None
    return None


def nyquist_frequencies(law: Law) -> Complexes:
    """Along the real axis; or just above it, where an edge or a cusp makes ε infinite on it."""
    if isinstance(law, Waterbag) or not all(math.isfinite(chi) for _, chi, _ in crossings(law)):
        return np.sinh(np.linspace(-4, 4, 8001 if isinstance(law, Waterbag) else 801)) + 0.05j
    inner, far = real_axis(law, 24, depth=12), np.geomspace(1.02, 30, 40)
    return np.concatenate([inner[0] * far[::-1], inner, inner[-1] * far]).astype(complex)
