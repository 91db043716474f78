"""The Vlasov equation on a Fourier grid, in standard units:

    ∂f/∂t + p ∂f/∂θ + a ∂f/∂p = 0,     a(θ) = −Σ_k k h_k ∫f(θ', p) sin k(θ − θ') dθ' dp − h(t) sin θ

A drift is an exact shift in θ, and a kick is an exact shift in p. So each is a phase factor between two transforms,
and the particles' own schemes apply. A filter removes the filaments that reach the grid's scale.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy import fft
from numpy.polynomial.legendre import legvander

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.theory.phase_space import PhaseDensity
from hmfmpi.theory.potential import Potential

if TYPE_CHECKING:
    from hmfmpi.nbody.scheme import Scheme

#: The filter is exp(−36 x³⁶), where x is a share of the highest wavenumber. It spares those below x = SPARED.
FILTER = 36
SPARED = 0.75
#: A field that changes is sampled so often in a step.
FIELD_SAMPLES = 512
#: A kick costs as much as so many more points would. `scripts/benchmark vlasov` gives the time for one point.
OVERHEAD = 2000


class VlasovProblem(NamedTuple):
    """A density, and what acts on it. The `field` is a number, or a function of an array of times."""

    start: PhaseDensity
    potential: Potential
    field: float | Callable[[Reals], Reals]
    scheme: "Scheme"


class Size(NamedTuple):
    """The size of a grid: its points in each direction, and how far its momenta reach from their middle."""

    angles: int
    momenta: int
    reach: float

    @property
    def work(self) -> int:
        """The cost of one kick, in points."""
        return self.angles * self.momenta + OVERHEAD


@cache
def _projection(kick_times: tuple[float, ...]) -> tuple[Reals, Reals]:
    """Return the times of a step's samples, and the weights that fit a polynomial to them and read it at each kick.

    So a corner in the field, or a pulse between two kicks, still gives the right impulse.
    """
    nodes, weights = np.polynomial.legendre.leggauss(8)
    panels = FIELD_SAMPLES // nodes.size
    x = ((2 * np.arange(panels)[:, None] + 1 + nodes) / panels - 1).ravel()
    degree = len(kick_times) - 1
    at_kicks = legvander(2 * np.array(kick_times) - 1, degree) * (np.arange(degree + 1) + 0.5)
    return (x + 1) / 2, at_kicks @ legvander(x, degree).T * np.tile(weights, panels) / panels


def _jump_within(field: Callable[[Reals], Reals], start: float, end: float) -> float | None:
    """Return a time at which the field jumps, or None. A jump at either end does not count.

    It closes in on the field's largest change.
    """
    times = np.linspace(start + 1e-10, end - 1e-10, FIELD_SAMPLES)
    first = changes = abs(np.diff(field(times)))
    while end - start > 1e-9 and changes.max() > first.max() / 2:
        if times[1] - times[0] < 1e-12:
            return float(times[changes.argmax()])
        times = np.linspace(times[changes.argmax()], times[changes.argmax() + 1], 16)
        changes = abs(np.diff(field(times)))
    return None


class FourierGrid:
    """A grid in θ and p, and the steps on it.

    They act on `waves`: the share of the mass at each momentum, Fourier transformed in θ.
    """

    def __init__(self, problem: VlasovProblem, size: Size) -> None:
        self.problem = problem
        start = problem.start
        self.theta = math.tau * np.arange(size.angles) / size.angles - math.pi
        self.p = (start.low + start.high) / 2 + size.reach * ((2 * np.arange(size.momenta) + 1) / size.momenta - 1)
        self.cell = math.tau / size.angles * 2 * size.reach / size.momenta
        masses = start.unperturbed(self.theta[:, None], self.p) * np.ones((size.angles, 1)) * self.cell
        #: The share of the mass that the grid's points miss, as they would a narrow beam.
        self.missed = abs(masses.sum() - 1)
        masses *= start.ripple(self.theta)[:, None]
        self.first_waves = fft.rfft(masses / (masses.sum() or 1), axis=0)

        apart = self.theta[:, None] - self.theta
        modes = problem.potential.modes.items()
        self._force = -sum(k * h * np.sin(k * apart) for k, h in modes)
        self._stiffness = sum(k * k * h * np.cos(k * apart) for k, h in modes)
        self._sine = np.sin(self.theta)
        self._cosine = np.cos(self.theta)
        self._wavenumber = math.pi / size.reach
        self._theta_filter, self._p_filter = (
            np.exp(-FILTER * np.linspace(0, 1, count // 2 + 1) ** FILTER) for count in (size.angles, size.momenta)
        )
        self._drifts = lru_cache(maxsize=2)(self._drifts_for)

    def m(self, waves: Complexes) -> complex:
        """Return m = ∫f exp(iθ) dθ dp."""
        return -complex(waves[1].sum()).conjugate()  # the angles start at −π

    def f(self, waves: Complexes) -> Reals:
        """Return f, by angle and momentum."""
        return fft.irfft(waves, self.theta.size, axis=0) / self.cell

    def step(self, waves: Complexes, t: float, dt: float) -> Complexes:
        """Return the waves one step later. A step in which the field jumps is taken in two parts."""
        if callable(self.problem.field) and (jump := _jump_within(self.problem.field, t, t + dt)):
            at_jump = self.step(waves, t, jump - t)
            return self.step(at_jump, jump, t + dt - jump)
        scheme = self.problem.scheme
        opening, *drifts = self._drifts(dt)
        waves = waves * opening
        for place, (kick, h, drift) in enumerate(zip(scheme.kicks, self._field(t, dt), drifts, strict=True)):
            along_p = fft.rfft(fft.irfft(waves, self.theta.size, axis=0))
            gradient = scheme.gradient * dt * dt if place == len(drifts) // 2 else 0.0
            shift = kick * dt * self._acceleration(along_p[:, 0].real, h, gradient)
            along_p *= _powers(np.exp(-1j * self._wavenumber * shift), along_p.shape[1]).T
            along_p *= self._p_filter
            waves = fft.rfft(fft.irfft(along_p, self.p.size), axis=0)
            waves *= drift
        return waves

    def _drifts_for(self, dt: float) -> list[Complexes]:
        """Return the phase factor of each drift in a step, times the filter."""
        *inner, outer = self.problem.scheme.drifts
        factors = {
            share: _powers(np.exp(-1j * share * dt * self.p), self._theta_filter.size) * self._theta_filter[:, None]
            for share in {*inner, outer / 2}
        }
        return [factors[share] for share in (outer / 2, *inner, outer / 2)]

    def _field(self, t: float, dt: float) -> list[float]:
        """Return h at each kick of a step."""
        field = self.problem.field
        scheme = self.problem.scheme
        if not callable(field):
            return [field] * len(scheme.kicks)
        shares, weights = _projection(tuple(scheme.kick_times))
        return (weights @ field(t + shares * dt)).tolist()

    def _acceleration(self, masses: Reals, h: float, gradient: float) -> Reals:
        """Return a + gradient × ∇Σa², as `nbody/gradient.py` does for particles."""
        a = self._force @ masses - h * self._sine
        if not gradient:
            return a
        slope = -self._stiffness @ masses - h * self._cosine
        return a + 2 * gradient * (a * slope + self._stiffness @ (masses * a))


def _powers(base: Complexes, count: int) -> Complexes:
    """Return a row for each power of `base`, from 0 on. Products are far cheaper than exponentials."""
    rows = np.empty((count, base.size), complex)
    rows[0] = 1
    rows[1:] = base
    return np.cumprod(rows, axis=0, out=rows)
