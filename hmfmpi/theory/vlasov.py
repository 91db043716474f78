"""The Vlasov equation on a Fourier grid, in standard units:

    ∂f/∂t + p ∂f/∂θ + a ∂f/∂p = 0,     a(θ) = −Σ_k k h_k ∫f(θ', p) sin k(θ − θ') dθ' dp − h(t) sin θ

A drift is an exact shift in θ, and a kick is an exact shift in p. So each is a phase factor between two transforms,
and the particles' own schemes apply. A filter removes the filaments that reach the grid's scale.

A drift acts on each momentum alone, and a kick on each angle alone. So each is done in *blocks*, which fit in a core's
cache and which threads can share. The blocks depend only on the grid, so the threads change no bit.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy import fft
from numpy.polynomial.legendre import legvander

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.hpc.thread_pool import ThreadPool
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
#: The most points in a block.
BLOCK_POINTS = 2**16


class VlasovProblem(NamedTuple):
    """A density, and what acts on it. The `field` is a number, or a function of an array of times."""

    start: PhaseDensity
    potential: Potential
    field: float | Callable[[Reals], Reals]
    scheme: "Scheme"

    def points(self, size: "Size") -> tuple[Reals, Reals]:
        """Return the angles and the momenta of a grid."""
        middle = (self.start.low + self.start.high) / 2
        theta = math.tau * np.arange(size.angles) / size.angles - math.pi
        return theta, middle + size.reach * ((2 * np.arange(size.momenta) + 1) / size.momenta - 1)


class Size(NamedTuple):
    """The size of a grid: its points in each direction, and how far its momenta reach from their middle."""

    angles: int
    momenta: int
    reach: float

    @property
    def work(self) -> int:
        """The cost of one kick, in points."""
        return self.angles * self.momenta + OVERHEAD

    @property
    def horizon(self) -> float:
        """The time until which the filter spares the filaments of free streaming, whose wavenumber in p is t."""
        return SPARED * math.pi * self.momenta / (2 * self.reach)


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


class Solver(ABC):
    """A way to hold f in an array, and to step it. `start` is that array at t = 0, and `dt` is the usual step."""

    start: np.ndarray
    #: The share of the mass that its points miss, as they would a narrow beam.
    missed: float

    def __init__(self, problem: VlasovProblem, size: Size, dt: float) -> None:
        self.problem = problem
        self.size = size
        self.dt = dt

    @abstractmethod
    def m(self, values: np.ndarray, /) -> complex:
        """Return m = ∫f exp(iθ) dθ dp."""

    def write_f(self, values: np.ndarray, f: Reals, /) -> None:
        """Fill `f`, which is by angle and momentum. Only a grid can."""
        raise NotImplementedError

    def step(self, values: np.ndarray, t: float, dt: float) -> np.ndarray:
        """Return the array one step later. A step in which the field jumps is taken in two parts."""
        if callable(self.problem.field) and (jump := _jump_within(self.problem.field, t, t + dt)):
            at_jump = self.step(values, t, jump - t)
            return self.step(at_jump, jump, t + dt - jump)
        return self._split_step(values, dt, self._field(t, dt))

    @abstractmethod
    def _split_step(self, values: np.ndarray, dt: float, fields: list[float], /) -> np.ndarray:
        """Return a new array, after the drifts and the kicks of one step. `fields` has h at each kick."""

    def _field(self, t: float, dt: float) -> list[float]:
        """Return h at each kick of a step."""
        field = self.problem.field
        scheme = self.problem.scheme
        if not callable(field):
            return [field] * len(scheme.kicks)
        shares, weights = _projection(tuple(scheme.kick_times))
        return (weights @ field(t + shares * dt)).tolist()


class FourierGrid(Solver):
    """A grid in θ and p, and the steps on it.

    They act on `waves`: the share of the mass at each momentum, Fourier transformed in θ along the last axis.
    """

    def __init__(self, problem: VlasovProblem, size: Size, dt: float, pool: ThreadPool) -> None:
        super().__init__(problem, size, dt)
        self._pool = pool
        self._angle_blocks = _blocks(size.angles, size)
        self._momentum_blocks = _blocks(size.momenta, size)
        start = problem.start
        self.theta, self.p = problem.points(size)
        self.cell = math.tau / size.angles * 2 * size.reach / size.momenta
        masses = start.unperturbed(self.theta[:, None], self.p) * np.ones((size.angles, 1)) * self.cell
        self.missed = abs(masses.sum() - 1)
        masses *= start.ripple(self.theta)[:, None]
        self.start = np.ascontiguousarray(fft.rfft(masses.T / (masses.sum() or 1)))
        # The masses by angle and momentum, within a step. Rows that lay 2ⁿ bytes apart would crowd a cache's lines.
        self._masses = np.empty((size.angles, size.momenta + 8))[:, : size.momenta]
        self._mass_by_block = np.empty((len(self._momentum_blocks), size.angles))

        k, h = np.array(list(problem.potential.modes.items())).T
        sines = np.sin(np.outer(self.theta, k))
        cosines = np.cos(np.outer(self.theta, k))
        self._modes = np.hstack([cosines, sines]).T
        self._force = np.hstack([-k * h * sines, k * h * cosines])
        self._stiffness = np.hstack([k * k * h * cosines, k * k * h * sines])
        self._sine = np.sin(self.theta)
        self._cosine = np.cos(self.theta)
        self._wavenumber = math.pi / size.reach
        self._theta_filter, self._p_filter = (
            np.exp(-FILTER * np.linspace(0, 1, count // 2 + 1) ** FILTER) for count in (size.angles, size.momenta)
        )
        self._drifts = lru_cache(maxsize=2)(self._drifts_for)

    def m(self, waves: Complexes) -> complex:
        return -complex(waves[:, 1].sum()).conjugate()  # the angles start at −π

    def write_f(self, waves: Complexes, f: Reals) -> None:
        def write(block: int) -> None:
            momenta = self._momentum_blocks[block]
            f[:, momenta] = fft.irfft(waves[momenta] / self.cell, self.size.angles).T

        self._pool.run(write, len(self._momentum_blocks))

    def filtered(self, waves: Complexes) -> float:
        """Return the most that all the filaments which the filter has removed could add to m.

        The Vlasov equation keeps ∫f², so what that has lost is theirs. The bound is Cauchy and Schwarz's.
        """
        return math.sqrt(self.size.momenta * abs(_power(self.start) - _power(waves)))

    def _split_step(self, waves: Complexes, dt: float, fields: list[float]) -> Complexes:
        scheme = self.problem.scheme
        drifts = self._drifts(dt)
        later = np.empty_like(waves)

        def drift(place: int, block: int) -> None:
            momenta = self._momentum_blocks[block]
            masses = self._masses[:, momenta]
            before = fft.rfft(masses.T, out=later[momenta]) if place else waves[momenta]
            after = np.multiply(before, drifts[place][momenta], out=later[momenta])
            if place < len(scheme.kicks):
                fft.irfft(after, self.size.angles, out=masses.T)
                masses.sum(axis=1, out=self._mass_by_block[block])

        self._pool.run(partial(drift, 0), len(self._momentum_blocks))
        for place, (kick, h) in enumerate(zip(scheme.kicks, fields, strict=True)):
            gradient = scheme.gradient * dt * dt if place == len(scheme.kicks) // 2 else 0.0
            shift = kick * dt * self._acceleration(self._mass_by_block.sum(axis=0), h, gradient)
            self._pool.run(partial(self._kick, np.exp(-1j * self._wavenumber * shift)), len(self._angle_blocks))
            self._pool.run(partial(drift, place + 1), len(self._momentum_blocks))
        return later

    def _kick(self, phases: Complexes, block: int) -> None:
        """Shift one block of the masses in p. `phases` has the factor on the longest wave, at each angle."""
        angles = self._angle_blocks[block]
        masses = self._masses[angles]
        along_p = fft.rfft(masses)
        along_p *= _powers(phases[angles], along_p.shape[1])
        along_p *= self._p_filter
        fft.irfft(along_p, self.size.momenta, out=masses)

    def _drifts_for(self, dt: float) -> list[Complexes]:
        """Return the phase factor of each drift in a step, times the filter."""
        *inner, outer = self.problem.scheme.drifts
        factors = {share: np.empty_like(self.start) for share in {*inner, outer / 2}}

        def fill(block: int) -> None:
            momenta = self._momentum_blocks[block]
            for share, factor in factors.items():
                phases = _powers(np.exp(-1j * share * dt * self.p[momenta]), self._theta_filter.size)
                np.multiply(phases, self._theta_filter, out=factor[momenta])

        self._pool.run(fill, len(self._momentum_blocks))
        return [factors[share] for share in (outer / 2, *inner, outer / 2)]

    def _acceleration(self, masses: Reals, h: float, gradient: float) -> Reals:
        """Return a + gradient × ∇Σa², as `nbody/gradient.py` does for particles."""
        modes = self._modes @ masses
        a = self._force @ modes - h * self._sine
        if not gradient:
            return a
        slope = -(self._stiffness @ modes) - h * self._cosine
        return a + 2 * gradient * (a * slope + self._stiffness @ (self._modes @ (masses * a)))


def _blocks(count: int, size: Size) -> list[slice]:
    """Cut one of a grid's axes, of `count` points, into blocks. Their number is 2ⁿ, which threads can share evenly."""
    blocks = 2 ** max(0, math.ceil(math.log2(size.angles * size.momenta / BLOCK_POINTS)))
    edges = np.unique(np.arange(blocks + 1) * count // blocks).tolist()
    return [slice(first, end) for first, end in pairwise(edges)]


def _power(waves: Complexes) -> float:
    """Return Σ|wave|², over the wavenumbers of both signs."""
    return 2 * np.square(waves.view(float)).sum() - np.square(waves[:, 0].real).sum()


def _powers(base: Complexes, count: int) -> Complexes:
    """Return a column for each power of `base`, from 0 on. Products are far cheaper than exponentials.

    A large table is the outer product of two small ones, since `cumprod` is slow and holds the GIL.
    """
    if count > 16 and base.size * count > 4096:
        low = _powers(base, math.isqrt(count))
        high = _powers(low[:, -1] * base, math.ceil(count / low.shape[1]))
        return (high[:, :, None] * low[:, None, :]).reshape(base.size, -1)[:, :count]
    table = np.empty((base.size, count), complex)
    table[:, 0] = 1
    table[:, 1:] = base[:, None]
    return np.cumprod(table, axis=1, out=table)
