"""Linear response of a homogeneous state.

    ε_k(ω) = 1 − h_k χ(ω)/Q,   χ(ω) = ∫ du F'(u) / (ω − u)   for Im ω > 0, and its limit on the real axis.

ω is a phase velocity. A zero of ε_k above the real axis is a mode that grows at the rate k Im ω, in inverse dynamical
times. The functions below `Medium` treat one harmonic: their `q` is Q/h_k, which is negative if it repels.
If the distribution has a `coupling_weight`, it multiplies F' in χ, and its square multiplies the diffusion.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.theory.density import Density
from hmfmpi.theory.distributions import Distribution, GaussianMixture, GeneralisedGaussian, Waterbag
from hmfmpi.theory.panels import Panels
from hmfmpi.theory.piecewise import Piecewise, QGaussian
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.quadrature import gauss_rule, graded_ends, panel_ends
from hmfmpi.wording import rounded_up

#: Within this share of a threshold, a state is marginal; and within the second, no mode is said to grow.
_MARGINAL = 1e-9
_BARELY_GROWING = 1e-7
#: The heights above the real axis, in features of F, from which a rough F's crossings are extrapolated.
_HEIGHTS = (1e-5, 1e-6, 1e-7)


@dataclass(frozen=True)
class Medium:
    """A homogeneous state: its distribution, its potential and its Q."""

    df: Distribution
    potential: Potential
    q: float

    @property
    def q_critical(self) -> float:
        """The Q above which every state of this distribution is stable. With several peaks, some below may be too."""
        return max(0.0, *(h * chi for h in self.potential.modes.values() for _, chi, _ in crossings(self.df)))

    @property
    def stable(self) -> bool:
        """Whether no mode grows, in any harmonic."""
        return not any(unstable_modes(self.df, self.q / h) for h in self.potential.modes.values())

    @property
    def marginal(self) -> bool:
        """Whether it lies on a threshold: it is not stable, and yet no mode grows."""
        return not self.stable and not any(growing_count(self.df, self.q / h) for h in self.potential.modes.values())

    @property
    def growth_rates(self) -> dict[int, float]:
        """The fastest growth rate in each harmonic k, in inverse dynamical times; 0 if no mode grows."""
        return {k: k * growth_rate(self.df, self.q / h) for k, h in self.potential.modes.items()}

    def diffusion(self, u: Reals, dressed: bool = True) -> Reals:
        """Return a tagged particle's N d<(Δu)²>/dt = (4π/Q²) F(u) Σ_k k h_k²/|ε_k(u)|². Bare, every ε is 1."""
        chi = 1 / (3 - u * u + 1e-12j) if isinstance(self.df, Waterbag) else susceptibility_spline(self.df)(u)
        modes = self.potential.modes.items()
        if not dressed:
            chi = np.zeros_like(chi)
        total = sum(k * h * h / abs(self.potential.dielectric(k, chi, self.q)) ** 2 for k, h in modes)
        if self.df.coupling_weight is not None:
            total = total * self.df.coupling_weight(u) ** 2
        return 4 * math.pi / self.q**2 * self.df.density(u) * total

    def sharpest_wave(self, narrowest: float) -> float:
        """Return the half-width of the narrowest peak of 1/|ε|² that a wave makes, where Re ε is 0; or infinity.

        However weakly a wave is damped, its peak keeps a finite weight in the dressed flux, and a quadrature that
        stepped over it would seem to converge. So one narrower than `narrowest` is refused.
        """
        width = math.inf
        for k in self.potential.modes:
            x = real_axis(self.df, 32)
            dielectric = self.potential.dielectric(k, susceptibility_spline(self.df)(x), self.q)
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
        """Refuse an unstable state, and name the Q above which it is stable."""
        if not self.stable:
            verdict = "marginal" if self.marginal else "unstable"
            raise InputError(
                f"The kinetic theory needs a stable state, but this one ({self.df}) is {verdict} at q = {self.q:g}. "
                f"Use q above {rounded_up(self.q_critical, 6):g}."
            )


def mixture_susceptibility(df: GaussianMixture, omega: Complexes) -> Complexes:
    """Return χ(ω) of a mixture of Gaussians, in the whole plane, from Faddeeva's function."""
    from scipy.special import wofz

    z = (omega[..., None] - df.means) / (math.sqrt(2) * df.widths)
    return (df.weights / df.widths**2 * (1 + 1j * math.sqrt(math.pi) * z * wofz(z))).sum(axis=-1)


def _susceptibility(df: Distribution, omega: complex) -> complex:
    """Return χ at one ω: in closed form if there is one, and else by quadrature."""
    if isinstance(df, GaussianMixture):
        return complex(mixture_susceptibility(df, np.array(omega)))
    if isinstance(df, Waterbag):
        return 1 / (3 - omega**2) if omega**2 != 3 else complex(math.inf)
    if isinstance(df, GeneralisedGaussian) and omega == 0:  # the quadrature would be slow to settle near α = 1
        a = df.alpha
        return a * math.gamma(3 / a) * math.gamma(1 - 1 / a) / math.gamma(1 / a) ** 2 if a > 1 else math.inf
    if isinstance(df, QGaussian) and omega == 0:
        return (3 - df.tsallis) / (5 - 3 * df.tsallis)
    if isinstance(df, Piecewise):
        return complex(df.panels.susceptibility(np.array(omega, complex)))
    low, high = df.support()
    x = omega.real
    width = df.feature / 2
    more = [graded_ends(cusp, 1e-40 if df.roughness else 1e-8, width) for cusp in df.cusps]
    finest = max(omega.imag, 1e-9) if omega.imag else width
    more.append(graded_ends(x, finest, width))
    u, weights = gauss_rule(panel_ends(low, high, width, more))
    apart = abs(u - omega) > 1e-200
    u = u[apart]
    weights = weights[apart]
    # Subtracting F'(x) removes the pole; but beside a cusp it could be far larger than the result.
    subtract = low < x < high and all(omega.imag < abs(x - cusp) for cusp in df.cusps)
    at_pole = float(df.derivative(x)) if subtract else 0.0
    regular = complex(np.sum(weights * (df.derivative(u) - at_pole) / (omega - u)))
    if not subtract:
        return regular
    return regular + at_pole * (cmath.log(omega - low) - cmath.log(omega - high))


def susceptibility(df: Distribution, omega: ArrayLike) -> Complexes:
    """Return χ(ω), on or above the real axis."""
    omega = np.asarray(omega, complex)
    if not np.isfinite(omega).all() or (omega.imag < 0).any() or (abs(omega) > 1e12).any():
        raise InputError("omega must lie on or above the real axis, with a modulus up to 1e12.")
    if isinstance(df, Piecewise):
        return df.panels.susceptibility(omega)
    if isinstance(df, Density) and omega.size > 100:  # its series is dear, so all the frequencies share its values
        return Panels.through(df.density, panel_ends(*df.support(), df.feature / 3)).susceptibility(omega)
    values = [_susceptibility(df, complex(w.real, abs(w.imag))) for w in omega.ravel()]
    return np.array(values, complex).reshape(omega.shape)


def real_axis(df: Distribution, per_feature: int, depth: float = 45.0) -> Reals:
    """Return real phase velocities that resolve χ: so many to each feature of F, and more beside a cusp."""
    low, high = df.support(depth)
    if isinstance(df, Piecewise):
        points = np.clip(df.panels.subdivided(per_feature), low, high)
        return points[np.append(True, np.diff(points) > 1e-7 * df.feature)]
    ends = panel_ends(low, high, df.feature / per_feature)
    for cusp in df.cusps:
        offsets = 8 * df.feature / per_feature / 1.125 ** np.arange(100)
        ends = np.sort(np.concatenate([ends[abs(ends - cusp) > 1.06 * offsets[0]], cusp - offsets, cusp + offsets]))
    return ends


def _on_even_points(slope: Reals) -> Complexes:
    """Return χ on evenly spaced velocities, from F' there.

    For a smooth F, the midpoint rule round the pole is spectral, and is one convolution for all the points.
    """
    offsets = np.arange(1 - slope.size, slope.size)
    size = 4 * slope.size
    kernel = 2 * (offsets % 2) / np.where(offsets, offsets, 1)
    real = np.fft.irfft(np.fft.rfft(slope, size) * np.fft.rfft(kernel, size), size)
    return real[slope.size - 1 : 2 * slope.size - 1] - 1j * math.pi * slope


@lru_cache(maxsize=8)
def susceptibility_spline(df: Distribution) -> Callable[[Reals], Complexes]:
    """Return χ on the real axis, as a spline. Beyond the distribution's support it holds its last value."""
    from scipy.interpolate import make_interp_spline

    if isinstance(df, Piecewise) and df.kink:  # no spline follows its χ
        return lambda u: susceptibility(df, u)
    x = real_axis(df, 32)
    if df.coupling_weight is not None:  # χ goes as x ln x, beside a pole that F reaches
        for cusp in df.cusps:
            offsets = df.feature / 4 / 1.125 ** np.arange(100)
            x = np.union1d(x[abs(x - cusp) > 1.06 * offsets[0]], cusp - cusp * np.append(offsets, 0))
    chi = susceptibility(df, x) if df.cusps or isinstance(df, Piecewise) else _on_even_points(df.derivative(x))
    spline = make_interp_spline(x, chi, k=7)
    return lambda u: spline(np.clip(u, x[0], x[-1]))


@lru_cache(maxsize=8)
def crossings(df: Distribution) -> list[tuple[float, float, int]]:
    """Return where χ is real: at each extremum of F, its u, its χ, and +1 for a peak or −1 for a dip."""
    if isinstance(df, GeneralisedGaussian | QGaussian | Waterbag):
        return [(0.0, _susceptibility(df, 0j).real, 1)]
    if isinstance(df, Piecewise):
        return _limiting_crossings(df)
    from scipy.optimize import brentq

    u = real_axis(df, 32)
    signs = np.sign(df.derivative(u))
    u = u[signs != 0]
    signs = signs[signs != 0]
    turns = np.flatnonzero(signs[:-1] != signs[1:])
    extrema = [(brentq(df.derivative, u[i], u[i + 1], xtol=1e-15), int(signs[i])) for i in turns]
    return [(x, _susceptibility(df, complex(x)).real, sign) for x, sign in extrema]


def _crossings_above(df: Piecewise, height: float) -> list[tuple[float, float, int]]:
    """Return the `crossings` of a line at this height above the real axis."""
    from scipy.optimize import brentq

    def chi(x: float) -> complex:
        return _susceptibility(df, complex(x, height))

    u = df.panels.subdivided(8)
    low, high = df.support(30)
    u = u[np.append(True, np.diff(u) > height / 8) & (low <= u) & (u <= high)]
    # With a weight, χ may turn again beyond the particles.
    beyond = df.feature * (np.ones(1) if df.coupling_weight is None else np.geomspace(1e-4, 300, 60))
    u = np.concatenate([low - beyond[::-1], u, high + beyond])
    is_above = susceptibility(df, u + 1j * height).imag > 0
    found = []
    for place in np.flatnonzero(is_above[1:] != is_above[:-1]):
        x = brentq(lambda x: chi(x).imag, u[place], u[place + 1], xtol=1e-6 * height)
        found.append((x, chi(x).real, 1 if is_above[place + 1] else -1))
    return found


def _limiting_crossings(df: Piecewise) -> list[tuple[float, float, int]]:
    """Return the `crossings` as the limit of those of ever lower lines, by Aitken's extrapolation.

    That holds where F is flat, or 0, and has no one extremum. At a corner or a jump, χ may grow without limit.
    """
    *higher, lowest = (_crossings_above(df, height * df.feature) for height in _HEIGHTS)
    found = []
    for x, chi, sign in lowest:
        first, second = (min(((abs(at - x), value) for at, value, _ in line), default=(0, chi))[1] for line in higher)
        ratio = (chi - second) / (second - first) if second != first else 0.0
        if 0 < ratio < 0.98:
            chi += (chi - second) * ratio / (1 - ratio)
        elif ratio > 0 and abs(chi - second) > max(1e-4 * abs(chi), 1e-9):
            chi = math.copysign(math.inf, chi - second)
        found.append((x, chi, sign))
    return found


def unstable_modes(df: Distribution, q: float) -> int:
    """Count the growing modes by Penrose's criterion: the Nyquist contour's turns round 0. A marginal one counts."""
    turns = ((chi / q, sign if q > 0 else -sign) for _, chi, sign in crossings(df))
    return sum(sign for share, sign in turns if share >= 1 - sign * _MARGINAL)


def growing_count(df: Distribution, q: float) -> int:
    """Count the modes that grow, leaving out the marginal ones."""
    return max(0, min(unstable_modes(df, q * (1 + side * _BARELY_GROWING)) for side in (1, -1)))


def growth_rate(df: Distribution, q: float) -> float:
    """Return the largest Im ω of a growing mode, or 0 if none grows."""
    return max((mode.imag for mode in growing_modes(df, q)), default=0.0)


@lru_cache(maxsize=64)
def growing_modes(df: Distribution, q: float) -> tuple[complex, ...]:
    """Return the phase velocities of all the growing modes. The search ends only when it has found every one."""
    wanted = growing_count(df, q)
    if not wanted:
        return ()
    if isinstance(df, Waterbag):
        return (1j * math.sqrt(1 / q - 3),)
    modes: list[complex] = []
    for start in _starts(df, q):
        mode = _zero_near(df, q, start)
        if mode is not None and _grows(df, mode) and all(abs(mode - other) > 1e-7 * (1 + abs(mode)) for other in modes):
            modes.append(mode)
        if len(modes) == wanted:
            return tuple(modes)
    if isinstance(df, Piecewise):  # a corner's mode may grow too slowly for the panels to show
        sharp = [x for x, chi, _ in crossings(df) if chi / q == math.inf]
        slow = [x for x in sharp if _susceptibility(df, complex(x, _HEIGHTS[-1] * df.feature)).real / q < 1]
        if len(modes) + len(slow) >= wanted:
            return (*modes, *map(complex, slow[: wanted - len(modes)]))
    raise ConvergenceError(f"Only {len(modes)} of the {wanted} growing modes were found. Try a slightly different q.")


def _starts(df: Distribution, q: float) -> Iterator[complex]:
    """Yield starts for the search for a mode, the likeliest first.

    A beam's mode lies on the slope between a dip and the next peak.
    """
    extrema = [x for x, _, _ in crossings(df)]
    slopes = sorted(((one + other) / 2 for one, other in pairwise(extrema)), key=lambda x: float(df.density(x)))
    yield from (complex(x, 0.5 * df.feature) for x in slopes[:4])
    for height in (0.7 / math.sqrt(abs(q)), *(df.feature * share for share in (0.3, 0.02, 1.5, 1e-4, 1e-12))):
        yield from (complex(x, height) for x in (*extrema, *np.linspace(*df.support(4), 13).tolist()))


def _grows(df: Distribution, mode: complex) -> bool:
    """Return whether a zero that was found above the real axis truly lies there.

    A plasma wave beyond the particles is all but undamped, and passes for one. Such a wave grows at the rate π F'/Re
    χ', whose sign rounding cannot hide.
    """
    x = mode.real
    nudge = 1e-4 * df.feature
    if mode.imag > 1e-7 or any(abs(x - extremum) < 100 * nudge for extremum, _, _ in crossings(df)):
        return True
    slope = _susceptibility(df, complex(x + nudge)) - _susceptibility(df, complex(x - nudge))
    return float(df.derivative(x)) * slope.real > 0


def _zero_near(df: Distribution, q: float, omega: complex) -> complex | None:
    """Return the root of χ(ω) = q that Newton's method reaches in steps above the real axis, or None."""
    for _ in range(80):
        nudge = 1j * max(1e-6 * omega.imag, 0 if df.roughness else 1e-8)
        here = _susceptibility(df, omega) - q
        slope = (_susceptibility(df, omega + nudge) - q - here) / nudge
        if abs(here) < 1e-12 * abs(q) + 1e-14:
            return omega
        if slope == 0:
            return None
        step = -here / slope
        step *= min(1.0, (omega.imag + df.feature) / abs(step))
        omega = complex((omega + step).real, max((omega + step).imag, omega.imag / 8))
        if not (omega.imag > 1e-100 and abs(omega) < 1e6):
            return None
    return None


def nyquist_frequencies(df: Distribution) -> Complexes:
    """Return the ω of a Nyquist plot: the real axis, or a line just above it if an edge or a cusp makes ε infinite."""
    has_edges = isinstance(df, Waterbag) or (isinstance(df, Piecewise) and df.kink)
    if has_edges or not all(math.isfinite(chi) for _, chi, _ in crossings(df)):
        return np.sinh(np.linspace(-4, 4, 8001 if df.jump else 801)) + 0.05j
    inner = real_axis(df, 24, depth=12)
    far = np.geomspace(1.02, 30, 40)
    return np.concatenate([inner[0] * far[::-1], inner, inner[-1] * far]).astype(complex)
