"""Chooses the Vlasov equation's grid and step, by comparing three solutions.

The *fine* one is the answer. The *coarse* one has a fifth fewer points each way, and shows the grid's error. The
*hasty* one also has longer steps, and shows theirs. They advance by *stretches* of time. Whenever the error passes the
tolerance, its larger part is refined, and they start again; until they reach the end, or would cost too much.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.hpc.memory import require_memory
from hmfmpi.theory.vlasov import SPARED, FourierGrid, Size, VlasovProblem

# The factors from one level of the grid to the next.
FINER = 1.25  # on its points each way
WIDER = 1.02  # on its range of momenta
# The size of the first grid.
ANGLES_PER_DECIMAL = 6  # of the tolerance
MOMENTA_PER_ANGLE = 3.5
# Times, in the inverse of the fastest rate.
STRETCH = 4
FIRST_HORIZON = 32  # the first `horizon`, which is how long a filament is kept


class VlasovSolution(NamedTuple):
    """m, its error, and perhaps f, at as many of the first times as were resolved."""

    m: Complexes
    error: Reals
    f: list[Reals]
    grid: FourierGrid


class Attempt:
    """A solution on one grid, with one step. A time between two steps is reached by a shorter one, on a copy."""

    def __init__(
        self, problem: VlasovProblem, size: Size, ends: Reals, times: Reals, steps: int, keeps_f: bool
    ) -> None:
        self.grid = FourierGrid(problem, size)
        self.f: list[Reals] = []
        self._stretches: list[Complexes] = []
        self._waves = self.grid.first_waves
        self._ends = ends
        self._times = times
        self._steps = steps
        self._keeps_f = keeps_f
        self._work_of_step = size.work * len(problem.scheme.kicks)

    def work_until(self, stretch: int) -> int:
        """Return what it would cost to reach the end of a stretch, from where it stands."""
        done = len(self._stretches)
        looks = self._times_until(stretch) - self._times_until(done - 1)
        return max(0, (stretch + 1 - done) * self._steps + looks) * self._work_of_step

    def _times_until(self, stretch: int) -> int:
        """Return how many of the wanted times fall up to the end of a stretch."""
        if stretch < 0:
            return 0
        return int(np.searchsorted(self._times, self._ends[stretch], side="right"))

    def m(self, stretch: int) -> Complexes:
        """Return m at each of the times within a stretch, and then at its end."""
        while len(self._stretches) <= stretch:
            self._stretches.append(self._advance(len(self._stretches)))
        return self._stretches[stretch]

    def _advance(self, stretch: int) -> Complexes:
        """Step through the next stretch, and return m at its times and at its end."""
        dt = self._ends[0] / self._steps
        step = stretch * self._steps
        found = []
        for t in [*self._times[self._times_until(stretch - 1) : self._times_until(stretch)], self._ends[stretch]]:
            while step + 1 <= t / dt + 1e-6:
                self._waves = self.grid.step(self._waves, step * dt, dt)
                step += 1
            rest = t - step * dt
            waves = self.grid.step(self._waves, step * dt, rest) if abs(rest) > 1e-11 * dt else self._waves
            found.append(self.grid.m(waves))
            if self._keeps_f and len(self.f) < self._times_until(stretch):
                self.f.append(self.grid.f(waves))
        return np.array(found)


def _size(first: Size, level: int, horizon: float) -> Size:
    """Return the size of the grid at this level, with enough momenta for the times up to `horizon`.

    Free streaming makes filaments of wavenumber t in p. Two grids that had both lost them would agree in error.
    """
    angles = first.angles * FINER**level
    reach = first.reach * WIDER**level
    momenta = max(MOMENTA_PER_ANGLE * angles, 2 * reach * horizon / (SPARED * math.pi))
    return Size(2 * next_fast_len(round(angles / 2), True), 2 * next_fast_len(round(momenta / 2), True), reach)


def _scales(problem: VlasovProblem, end: float) -> tuple[float, float]:
    """Estimate the fastest rate in the motion, and how far from their middle the momenta will reach."""
    field = problem.field
    modes = problem.potential.modes.items()
    h = abs(field(np.linspace(0, end, 1001))).max() if callable(field) else abs(field)
    half_width = (problem.start.high - problem.start.low) / 2
    rate = max(half_width / 5, math.sqrt(h + sum(k * k * abs(h_k) for k, h_k in modes)))
    return rate, math.sqrt(half_width**2 + 4 * (h + sum(abs(h_k) for _, h_k in modes)))


def solve(problem: VlasovProblem, times: Reals, tolerance: float, budget: float, keeps_f: bool) -> VlasovSolution:
    """Return m to this tolerance, at as many of the rising `times` as the `budget` allows.

    The budget is in points times kicks, so that the result does not follow the machine's speed.
    """
    rate, reach = _scales(problem, times[-1])
    longest_step = min(0.7, 9 * tolerance**0.25) / rate
    first = Size(max(round(-ANGLES_PER_DECIMAL * math.log10(tolerance)), 3 * problem.potential.highest), 0, reach)

    def require_room(size: Size) -> None:
        frames = 4 * times.size if keeps_f else 0
        what = f"{times.size} times, on a grid of {size.angles} × {size.momenta} points or more,"
        require_memory(8 * (frames + 64) * size.work, what, "Ask for fewer times, or earlier ones.")

    def is_affordable(t: float) -> bool:
        return 2 * _size(first, 0, t).work * len(problem.scheme.kicks) * t / longest_step < budget

    require_room(_size(first, 1, min(times[-1], 1e9)))
    while times.size and not is_affordable(times[-1]):
        times = times[times < 0.9 * times[-1]]
    end = max(times.max(initial=0), 1e-3 / rate)
    ends = np.linspace(0, end, 1 + math.ceil(end * rate / STRETCH))[1:]

    @lru_cache(maxsize=4)
    def attempt_at(size: Size, steps: int) -> Attempt:
        require_room(size)
        return Attempt(problem, size, ends, times, steps, keeps_f)

    level = 0
    steps = max(3, math.ceil(ends[0] / longest_step))
    horizon = min(end, FIRST_HORIZON / rate)
    best = None
    reached = -1
    while True:
        sizes = _size(first, level, horizon), _size(first, level + 1, FINER * horizon)
        attempts = attempt_at(sizes[1], steps), attempt_at(sizes[0], steps), attempt_at(sizes[0], 2 * steps // 3)
        best = best or VlasovSolution(np.empty(0, complex), np.empty(0), [], attempts[0].grid)
        if sum(attempt.work_until(reached + 1) for attempt in attempts) > budget:
            return best
        agreed = _compare(attempts, int(np.searchsorted(ends, horizon, side="right")), tolerance, budget)
        budget -= agreed.work
        if len(agreed.errors) - 1 > reached:
            reached = len(agreed.errors) - 1
            best = _answer(attempts[0], agreed.errors)
        if reached == ends.size - 1 or budget < 0:
            return best
        if agreed.of_grid + agreed.of_step <= tolerance:
            horizon = min(end, 2 * horizon)
        elif 2 * agreed.of_grid > agreed.of_step:  # a poor grid spoils the comparison of the steps too
            is_nearly_done = 3 * len(agreed.errors) > 2 * ends.size
            level += 1 if is_nearly_done else 2
        else:
            steps = math.ceil(steps * np.clip(4 * agreed.of_step / tolerance, 2, 16) ** 0.25)


class _Agreement(NamedTuple):
    """The error up to the end of each stretch that met the tolerance; its two parts at the last look; and the cost."""

    errors: list[float]
    of_grid: float
    of_step: float
    work: float


def _compare(attempts: tuple[Attempt, Attempt, Attempt], stretches: int, tolerance: float, budget: float) -> _Agreement:
    """Advance the fine, coarse and hasty solutions until they disagree, or cost too much, and return their errors.

    With 2/3 of the steps, a scheme of fourth order has 5 times the error. A third of the gap is more than enough.
    """
    errors = []
    of_grid = attempts[0].grid.missed + 1e-14
    of_step = 0.0
    work = 0
    for stretch in range(stretches):
        work += sum(attempt.work_until(stretch) for attempt in attempts)
        if work > budget or of_grid > tolerance:
            break
        fine, coarse, hasty = (attempt.m(stretch) for attempt in attempts)
        of_grid = max(of_grid, abs(fine - coarse).max())
        of_step = max(of_step, abs(coarse - hasty).max() / 3)
        if of_grid + of_step > tolerance:
            break
        errors.append(of_grid + of_step)
    return _Agreement(errors, of_grid, of_step, work)


def _answer(attempt: Attempt, errors: list[float]) -> VlasovSolution:
    """Return an attempt's answer over the stretches that have these errors."""
    pieces = [attempt.m(stretch)[:-1] for stretch in range(len(errors))]
    m = np.concatenate(pieces)
    return VlasovSolution(m, np.repeat(errors, [piece.size for piece in pieces]), attempt.f[: m.size], attempt.grid)
