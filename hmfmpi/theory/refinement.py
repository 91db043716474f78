"""Solves the Vlasov equation with an estimated error, by comparing three solutions.

The *fine* one is the answer. The *coarse* one has fewer points each way, and shows the grid's error. The *hasty* one
also has longer steps, and shows theirs. They advance by *stretches* of time.

On a grid that is given, they run once. Otherwise, whenever the error passes the tolerance, its larger part is refined,
and they start again; until they reach the end, or would cost too much. That search follows a cluster on markers, if f
is not wanted and no cheap grid will do.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.errors import InputError
from hmfmpi.hpc.memory import require_memory
from hmfmpi.hpc.thread_pool import ThreadPool
from hmfmpi.theory.attempt import Attempt
from hmfmpi.theory.markers import Markers
from hmfmpi.theory.vlasov import SPARED, FourierGrid, Size, Solver, VlasovProblem

# The factors from one level of the grid to the next.
FINER = 1.25  # on its points each way
WIDER = 1.02  # on its range of momenta
# The size of the first grid.
ANGLES_PER_DECIMAL = 6  # of the tolerance
MOMENTA_PER_ANGLE = 3.5
# Times, in the inverse of the fastest rate.
STRETCH = 4
SHORTEST = 1e-3  # of a whole solution
FIRST_HORIZON = 32  # the first `horizon`, which is how long a filament is kept
COARSER = 0.6  # the coarse grid's share of a given one's points, each way
# A given grid or step may be far from converged, so its part of the error has a factor.
GRID_MARGIN = 2  # which covers an error that falls only as 1/points
STEP_MARGIN = 6  # which makes it twice the whole gap, for a step too long to show its order
GRID_SHARE = 0.02  # of the budget, which a grid may spend on a cluster before markers take over
MOST_STEPS = 10**8
ROUNDING = 1e-13  # the least error
# Memory.
WORKING_ARRAYS = 40  # of the fine grid's size, which all three solutions need
KEPT_ATTEMPTS = 4  # in a search, each with its f


class Request(NamedTuple):
    """What is asked for: m at the rising `times`, and perhaps f. Any `points` or `dt` that is None is chosen.

    The `budget` limits its search for a grid. That is in points times kicks, so that the result does not follow the
    machine's speed.
    """

    times: Reals
    tolerance: float
    budget: float
    keeps_f: bool
    points: tuple[int, int] | None = None
    dt: float | None = None


class VlasovSolution(NamedTuple):
    """m, its error, and perhaps f, at as many of the first times as were resolved. And the step's part of the error."""

    m: Complexes
    error: Reals
    f: Reals
    solver: Solver
    of_step: float = 0.0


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


def _longest_step(tolerance: float, rate: float) -> float:
    """Return the longest step that may meet the tolerance."""
    return min(0.7, 9 * tolerance**0.25) / rate


def _usable_step(dt: float, end: float) -> float:
    """Return a given step, shortened if fewer than 3 would reach the end. A single one would show no error."""
    if end / dt > MOST_STEPS:
        raise InputError(
            f"That asks for {end / dt:.3g} steps, and the limit is {MOST_STEPS:,}. Use a longer dt, or earlier times."
        )
    return min(dt, end / 3)


def _stretch_ends(end: float, rate: float, dt: float | None) -> Reals:
    """Return the time at which each stretch ends. With a given step, all but the last hold whole hasty steps."""
    if dt is None:
        return np.linspace(0, end, 1 + math.ceil(end * rate / STRETCH))[1:]
    length = 3 * dt * math.ceil(STRETCH / rate / (3 * dt))
    return np.append(length * np.arange(1, math.ceil(end / length - 1e-6)), end)


def _require_room(size: Size, frames: int) -> None:
    """Refuse a grid that does not fit in memory, or that does not with so many `frames` of f."""
    grid = f"{size.angles} × {size.momenta} points"
    require_memory(8 * WORKING_ARRAYS * size.work, grid, "Give fewer `points`, or ask for earlier times.")
    require_memory(
        8 * (WORKING_ARRAYS + frames) * size.work,
        f"The densities f at all these times, on {grid},",
        "Ask for fewer times; or give keep_f=False, if m is enough.",
    )


def solve(problem: VlasovProblem, request: Request, pool: ThreadPool, show: Callable[[float], None]) -> VlasovSolution:
    """Return the solution that is asked for. `show` is told the share of the work, or of the budget, that is done."""
    if request.points:
        return _solve_on(problem, request, request.points, pool, show)
    if request.keeps_f or not problem.start.is_cluster:
        return _search(problem, request, pool, show, has_markers=False)
    trial = request._replace(budget=GRID_SHARE * request.budget)
    found = _search(problem, trial, pool, lambda done: show(GRID_SHARE * done), has_markers=False)
    if found.m.size == request.times.size:
        return found
    return _search(problem, request, pool, lambda done: show(max(done, GRID_SHARE)), has_markers=True)


class _Meter:
    """Counts the work that is done, and shows it as a share of the `total`."""

    def __init__(self, show: Callable[[float], None], total: float = math.inf) -> None:
        self.total = total
        self._done = 0
        self._show = show

    def spend(self, work: int) -> None:
        self._show(min(self._done / self.total, 1))
        self._done += work


def _solve_on(
    problem: VlasovProblem, request: Request, points: tuple[int, int], pool: ThreadPool, show: Callable[[float], None]
) -> VlasovSolution:
    """Return m at all the times, on the given grid, whatever its error and its cost.

    Filaments that both grids have lost may come back as an echo, which no gap would show: past the grid's horizon, or
    whenever a field that changes unwinds them. There the error also holds all that the filter has removed.
    """
    times = request.times
    rate, reach = _scales(problem, times[-1])
    last = max(times[-1], SHORTEST / rate)
    dt = _usable_step(request.dt or _longest_step(request.tolerance, rate) / 2, last)
    ends = _stretch_ends(last, rate, dt)
    size = Size(*points, WIDER * reach)
    _require_room(size, times.size * request.keeps_f)
    angles, momenta = (2 * next_fast_len(round(COARSER * count / 2), True) for count in points)
    smaller = Size(angles, momenta, reach)
    meter = _Meter(show)
    grid = FourierGrid(problem, size, dt, pool)
    fine = Attempt(grid, ends, times, request.keeps_f, meter.spend)
    coarse = Attempt(FourierGrid(problem, smaller, dt, pool), ends, times, False, meter.spend)
    hasty = Attempt(FourierGrid(problem, smaller, 1.5 * dt, pool), ends, times, False, meter.spend)
    meter.total = sum(attempt.work_until(ends.size - 1) for attempt in (fine, coarse, hasty))

    gaps = _Gaps(grid.missed + ROUNDING, 0.0)
    filtered = 0.0
    errors = []
    for stretch, end in enumerate(ends):
        gaps = gaps.widened((fine, coarse, hasty), stretch)
        if end > size.horizon or callable(problem.field):
            filtered = max(filtered, grid.filtered(fine.values))
        errors.append(GRID_MARGIN * gaps.of_grid + STEP_MARGIN * gaps.of_step + filtered)
    return _answer(fine, errors, STEP_MARGIN * gaps.of_step)


def _search(
    problem: VlasovProblem, request: Request, pool: ThreadPool, show: Callable[[float], None], has_markers: bool
) -> VlasovSolution:
    """Return m to the tolerance, at as many of the times as the budget allows. A given step's error comes on top."""
    times, tolerance, budget, keeps_f, *_ = request
    rate, reach = _scales(problem, times[-1])
    longest_step = request.dt or _longest_step(tolerance, rate)
    first = Size(max(round(-ANGLES_PER_DECIMAL * math.log10(tolerance)), 3 * problem.potential.highest), 0, reach)

    def is_affordable(t: float) -> bool:
        return 2 * _size(first, 0, t).work * len(problem.scheme.kicks) * t / longest_step < budget

    _require_room(_size(first, 1, min(times[-1], 1e9)), KEPT_ATTEMPTS * times.size * keeps_f)
    while times.size and not is_affordable(times[-1]):
        times = times[times < 0.9 * times[-1]]
    last = times.max(initial=SHORTEST / rate)
    given_step = request.dt and _usable_step(request.dt, last)
    ends = _stretch_ends(last, rate, given_step)
    meter = _Meter(show, budget)

    @lru_cache(maxsize=KEPT_ATTEMPTS)
    def attempt_at(size: Size, dt: float) -> Attempt:
        _require_room(size, KEPT_ATTEMPTS * times.size * keeps_f)
        solver = Markers(problem, size, dt) if has_markers else FourierGrid(problem, size, dt, pool)
        return Attempt(solver, ends, times, keeps_f, meter.spend)

    level = 0
    steps = max(3, math.ceil(ends[0] / longest_step))
    horizon = min(last, max(ends[0], FIRST_HORIZON / rate))
    best = None
    reached = -1
    while True:
        small, large = _size(first, level, horizon), _size(first, level + 1, FINER * horizon)
        dt, longer = (given_step, 1.5 * given_step) if given_step else (ends[0] / steps, ends[0] / (2 * steps // 3))
        attempts = attempt_at(large, dt), attempt_at(small, dt), attempt_at(small, longer)
        best = best or VlasovSolution(np.empty(0, complex), np.empty(0), attempts[0].f[:0], attempts[0].solver)
        if sum(attempt.work_until(reached + 1) for attempt in attempts) > budget:
            return best
        errors, gaps, work = _compare(attempts, int(np.searchsorted(ends, horizon, side="right")), request, budget)
        budget -= work
        if len(errors) - 1 > reached:
            reached = len(errors) - 1
            best = _answer(attempts[0], errors, gaps.of_step * (STEP_MARGIN if given_step else 1))
        if reached == ends.size - 1 or budget < 0:
            return best
        if gaps.meet(request):
            horizon = min(last, 2 * horizon)
        elif given_step or 2 * gaps.of_grid > gaps.of_step:  # a poor grid spoils the comparison of the steps too
            is_nearly_done = 3 * len(errors) > 2 * ends.size
            level += 1 if is_nearly_done else 2
        else:
            steps = math.ceil(steps * np.clip(4 * gaps.of_step / tolerance, 2, 16) ** 0.25)


class _Gaps(NamedTuple):
    """The two parts of the error, each at its largest so far."""

    of_grid: float
    of_step: float

    def widened(self, attempts: tuple[Attempt, Attempt, Attempt], stretch: int) -> "_Gaps":
        """Return them after one more stretch of the fine, coarse and hasty solutions.

        With 2/3 of the steps, a scheme of fourth order has 5 times the error. A third of the gap is more than enough.
        """
        fine, coarse, hasty = (attempt.m(stretch) for attempt in attempts)
        of_grid = max(self.of_grid, abs(fine - coarse).max(), attempts[0].solver.missed)
        return _Gaps(of_grid, max(self.of_step, abs(coarse - hasty).max() / 3))

    def meet(self, request: Request) -> bool:
        """Say whether the parts that the search can refine are within the tolerance."""
        return (self.of_grid if request.dt else sum(self)) <= request.tolerance


def _compare(
    attempts: tuple[Attempt, Attempt, Attempt], stretches: int, request: Request, budget: float
) -> tuple[list[float], _Gaps, int]:
    """Advance the three solutions until they disagree, or cost too much.

    Return the error up to the end of each stretch that met the tolerance; the gaps at the last look; and the cost.
    """
    errors = []
    gaps = _Gaps(attempts[0].solver.missed + ROUNDING, 0.0)
    work = 0
    for stretch in range(stretches):
        work += sum(attempt.work_until(stretch) for attempt in attempts)
        if work > budget or not gaps.meet(request):
            break
        gaps = gaps.widened(attempts, stretch)
        if not gaps.meet(request):
            break
        errors.append(gaps.of_grid + gaps.of_step * (STEP_MARGIN if request.dt else 1))
    return errors, gaps, work


def _answer(attempt: Attempt, errors: list[float], of_step: float) -> VlasovSolution:
    """Return an attempt's answer over the stretches that have these errors."""
    pieces = [attempt.m(stretch)[:-1] for stretch in range(len(errors))]
    m = np.concatenate(pieces)
    error = np.repeat(errors, [piece.size for piece in pieces])
    return VlasovSolution(m, error, attempt.f[: m.size], attempt.solver, of_step)
