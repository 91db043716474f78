"""Solves ∂F/∂τ = ∂𝓕/∂u in time, on finer and finer grids until two agree.

The operator is of fifth order in wavenumber, so the steps are implicit (BDF). A solution is returned only if F
stayed positive and its entropy never fell, at every step. To keep rounding from deciding the sign of a far tail,
F starts on a constant floor of 1e-11, which moves no moment up to <u⁴> by more than about 1e-7. The coarser of the
two grids only confirms the finer, so its far tails may ring a little below zero.

Its largest grids reach α = 20 over short times, or 16 harmonics. No grid resolves the moment of marginal stability, so
a time within 10% of it may get no F.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count, takewhile

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.finite_n import FiniteN
from hmfmpi.theory.grid import Grid, count_triples, hilbert_weights
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.potential import HMF, Potential
from hmfmpi.theory.stiff import Step, march
from hmfmpi.theory.window_averages import Observed

FLOOR = 1e-11
RINGING = 1e-8  # how far below zero F may go, on a grid that only confirms another
STEP_ERROR = 1e-8  # in F
TAIL_ERROR = 1e-3  # the most that a step's error may be, over F
SETTLED = 1e-8  # the distance from the Gaussian at which nothing more happens
GAUSSIAN_REACH = 7.5
MOST_NODES = 1300
MOST_TRIPLES = 8e6
MOST_STEPS = 3000
log = logging.getLogger(__name__)
FINER = 0.72  # one grid's spacing, over that of the grid before
SHARP = 0.15  # a distribution with a narrower feature is first tried on a compact grid
NEAR = 0.05  # a margin of stability at which a coarse grid may miss the instability


@dataclass(frozen=True)
class Solution:
    """F(τ, u) = initial + change, with a row of `change` for each τ."""

    u: Reals
    initial: Reals
    change: Reals
    #: When F reaches marginal stability, if it does by the last τ. Later τ have no row.
    tau_unstable: float | None = None
    least_margin: float = math.inf
    stayed_positive: bool = True
    #: Each node's weight in an integral, over the spacing.
    shares: Reals | float = 1.0

    @property
    def spacing(self) -> float:
        """The grid's spacing in u."""
        return float(self.u[-1] - self.u[0]) / (self.u.size - 1)

    @property
    def density(self) -> Reals:
        """F, with a row for each τ."""
        return self.initial + self.change

    def change_at(self, u: Reals) -> Reals:
        """Return the change of F at these velocities, with a row for each τ."""
        return make_interp_spline(self.u, self.change, k=7, axis=1)(np.clip(u, self.u[0], self.u[-1]))

    def gain_left_of(self, u: Reals) -> Reals:
        """Return the gain in the share of the particles left of each velocity, with a row for each τ."""
        cumulative = make_interp_spline(self.u, self.change, k=7, axis=1).antiderivative()
        return cumulative(np.clip(u, self.u[0], self.u[-1]))

    def moment(self, power: int, centre: float = 0.0) -> Reals:
        """Return <(u − centre)^power> at each τ."""
        return self.spacing * (self.shares * self.density * (self.u - centre) ** power).sum(axis=1)

    def entropy(self) -> Reals:
        """Return −∫F ln F du at each τ."""
        return self.spacing * _entropy(self.density, self.shares)

    @property
    def ending(self) -> str | None:
        """Why the solution ends before the last τ, if it does."""
        if not self.tau_unstable:
            return None
        return f"F nears instability, at τ = {self.tau_unstable:.3g}. Fit an earlier range."

    def observe(self, edges: Reals) -> Observed:
        """Return the left fraction at each edge, and <u⁴>, as their starts and their gains."""
        start = replace(self, initial=0 * self.initial, change=self.initial[None])
        return Observed(start._gains(edges)[0], self._gains(edges))

    def _gains(self, edges: Reals) -> Reals:
        fourth_moment = self.spacing * (self.shares * self.change * self.u**4).sum(axis=1)
        return np.column_stack([self.gain_left_of(edges), fourth_moment])


def _entropy(density: Reals, shares: Reals | float) -> Reals:
    return -(shares * density * np.log(density)).sum(axis=-1)


@dataclass(frozen=True)
class Problem:
    """The kinetic equation of a homogeneous state, with its initial F.

    With `q`, stability is watched; and if `dressed`, the equation is screened at that Q.
    """

    df: Distribution
    potential: Potential = HMF
    q: float | None = None
    dressed: bool = False
    compact: bool = False  # whether the grid leaves out the room that the final Gaussian needs
    finite: FiniteN | None = None

    times = 480
    #: For the error, if no two grids agree.
    grid_limit = f"grids of up to {MOST_NODES} points"
    advice = "Use a distribution with wider features, fewer harmonics, or a larger q."

    @property
    def floor(self) -> float:
        """The constant that is added to the initial F."""
        return FLOOR

    @property
    def settled(self) -> float:
        """The distance from the equilibrium at which the evolution is taken to have ended."""
        return SETTLED

    def tolerance(self, u: Reals) -> Reals | float:
        """Return the share of F's peak to which two grids must agree, at these velocities."""
        return 2e-5

    def solve(self, taus: Reals) -> Solution:
        """Return F at each of the rising `taus`."""
        return solve(self, taus)

    def grids(self) -> Iterator[Grid]:
        """Yield finer and finer grids, as long as they are affordable."""
        low, high = self.df.support(30)
        if self.compact:
            low, high = min(low - 1 - 1, 0), max(high + 1 + 1, 0)
        else:
            low, high = min(low - 1, -GAUSSIAN_REACH), max(high + 1, GAUSSIAN_REACH)
        spacing = min(0.085, self.df.feature / 3.5)
        nodes = ((high - low) / spacing / FINER**level for level in count())
        allowed = list(takewhile(lambda n: n < MOST_NODES and count_triples(n, self.potential) < MOST_TRIPLES, nodes))
        if len(allowed) < 2:  # one grid alone can confirm nothing
            return
        screening_q = self.q if self.dressed else None
        u = np.linspace(low, high, MOST_NODES)
        is_even = np.allclose(self.df.density(u), self.df.density(-u), rtol=1e-12, atol=1e-15)
        for level in range(len(allowed)):
            yield Grid(low, high, spacing * FINER**level, screening_q, self.potential, self.finite, is_even)


class _GridTooNarrow(Exception):
    """F has reached the ends of a compact grid."""


def solve(problem: Problem, taus: Reals) -> Solution:
    """Return F at each of `taus`, which rise.

    If F turns unstable, there are rows only for the times before that, less any too near it to be resolved.
    """
    if problem.df.roughness:
        raise InputError(f"The kinetic equation needs a smooth F, but {problem.df.roughness}. Try alpha above 3.")
    if problem.q is not None:
        medium = Medium(problem.df, problem.potential, problem.q)
        medium.require_stable()
        if problem.dressed:
            medium.sharpest_wave(2 * GAUSSIAN_REACH / MOST_NODES)
    if problem.df.feature < SHARP:  # such a distribution needs a fine grid, and in a short time it does not spread far
        with suppress(_GridTooNarrow):
            return refine(replace(problem, compact=True), taus)
    return refine(problem, taus)


def refine(problem: Problem, taus: Reals) -> Solution:
    """Solve on finer and finer grids, until two agree."""
    coarse = None
    best = None
    unstable = None
    reason = "the distribution or the potential needs a finer one"
    for grid in problem.grids():
        fine = _integrate(problem, grid, taus)
        if isinstance(fine, str):
            coarse = None
            reason = fine
            continue
        if not fine.stayed_positive:
            coarse = fine
            reason = "F turned negative"
            continue
        if fine.least_margin < NEAR and unstable is None:
            unstable = unstable_time(replace(problem, compact=False))
            unstable = unstable if unstable <= taus[-1] else math.inf
            taus = taus[taus < unstable]
        if coarse is not None or not taus.size:
            rows = _rows_in_agreement(coarse or fine, fine, taus, problem.tolerance((coarse or fine).u))
            best = replace(fine, change=fine.change[:rows], tau_unstable=None if unstable == math.inf else unstable)
            if rows == taus.size:
                return best
        coarse = fine
        reason = "successive grids disagree"
    if best and best.tau_unstable and taus[len(best.change)] > 0.9 * best.tau_unstable:
        return best
    if unstable is not None:
        raise ConvergenceError(f"At τ = {taus[-1]:g}, F is too near instability to be resolved. Use an earlier time.")
    raise _no_convergence(problem, reason)


@lru_cache(maxsize=8)
def unstable_time(problem: Problem) -> float:
    """Return the τ at which F reaches marginal stability, to about 1%; infinite if it never does.

    The dressed flux diverges there, in a peak that narrows without end. So each grid is late, by a time that falls as
    the square of its spacing; this is extrapolated from two grids that agree to 1%.
    """
    coarse = None
    reason = "the distribution or the potential needs a finer one"
    for grid in problem.grids():
        fine = _integrate(problem, grid, np.array([1e30]))
        if isinstance(fine, str):
            coarse = None
            reason = fine
            continue
        found = fine.tau_unstable or math.inf
        reason = "successive grids disagree" if fine.stayed_positive else "F turned negative"
        if coarse and fine.stayed_positive and math.isclose(coarse, found, rel_tol=0.01):
            return found if math.isinf(found) else found + (found - coarse) / (FINER**-2 - 1)
        coarse = found
    raise _no_convergence(problem, f"{reason}, as F nears instability")


def _no_convergence(problem: Problem, reason: str) -> ConvergenceError:
    return ConvergenceError(f"The evolution did not converge on {problem.grid_limit}: {reason}. {problem.advice}")


def _rows_in_agreement(coarse: Solution, fine: Solution, taus: Reals, tolerance: Reals | float) -> int:
    """Return for how many of the first times two solutions agree.

    They must agree on F to this share of its peak, and on the particles moved by the last τ to 1e-3, however few.
    """
    rows = min(len(coarse.change), len(fine.change), taus.size)
    if not rows:
        return 0
    apart = (abs(fine.change_at(coarse.u)[:rows] - coarse.change[:rows]) > tolerance * fine.initial.max()).any(axis=1)
    gains = [solution.gain_left_of(coarse.u)[rows - 1] for solution in (coarse, fine)]
    apart[-1] |= abs(gains[0] - gains[1]).max() > 1e-3 * abs(gains[1]).max() + 1e-8 * min(taus[rows - 1], 1)
    return int(apart.argmax()) if apart.any() else rows


def _steps(grid: Grid, initial: Reals, end: float, floor: float) -> Iterator[Step]:
    """Yield the solver's steps for the change of F on all the nodes. Only the grid's free nodes are solved for."""
    free = grid.free
    unfold = sparse.eye_array(initial[free].size, format="csr")[grid.repeats]
    step_error = STEP_ERROR * min(1.0, 100 * end)  # a short evolution changes F little
    steps = march(
        lambda _, y: grid.rate(initial + y[grid.repeats])[free],
        lambda y: grid.jacobian(initial + y[grid.repeats])[free] @ unfold,
        0 * initial[free],
        end,
        1e-7,
        lambda y: np.minimum(step_error, TAIL_ERROR * (abs(initial[free] + y) + floor)) + floor / 100,
        MOST_STEPS,
    )
    return (step.take(grid.repeats) for step in steps)


def _integrate(problem: Problem, grid: Grid, taus: Reals) -> Solution | str:
    """Return the solution on one grid, or a phrase that says what went wrong."""
    initial = problem.df.density(grid.u) + problem.floor
    q = problem.q
    equilibrium = grid.equilibrium()
    change = np.zeros((taus.size, initial.size))
    done = int((taus == 0).sum())
    entropy = _entropy(initial, grid.shares)
    if done == taus.size:
        return Solution(grid.u, initial, change, shares=grid.shares)
    least = math.inf
    unstable = None
    is_positive = True
    tau = 0.0
    outskirts = (grid.u < grid.u[0] + 1) | (grid.u > grid.u[-1] - 1)
    for step in _steps(grid, initial, taus[-1], problem.floor):
        tau = step.tau
        density = initial + step.values
        log.info("Evolving F on %d points, at τ = %.3g", initial.size, tau)
        if not density.min() > -RINGING:
            return f"F turned negative at τ = {tau:.3g}"
        is_positive = is_positive and bool(density.min() > 0)
        if is_positive:
            if problem.compact and density[outskirts].max() > 100 * FLOOR:
                raise _GridTooNarrow
            entropy, before = _entropy(density, grid.shares), entropy
            if entropy < before - 1e-10 / grid.spacing:
                return f"the entropy fell at τ = {tau:.3g}"
        if q is not None:
            least = min(least, stability_margin(grid, density, q))
            if least <= 0:
                unstable = _marginal_time(grid, q, initial, step)
        reached = int(np.searchsorted(taus, unstable or tau, side="right"))
        if reached > done:
            change[done:reached] = step.at(taus[done:reached]).T
            done = reached
        if unstable or done == taus.size or abs(density - equilibrium).max() < problem.settled:
            change[done:] = step.values
            change = change[:done] if unstable else change
            is_positive = is_positive and bool((initial + change > 0).all())
            return Solution(grid.u, initial, change, unstable, least, is_positive, grid.shares)
    if least < NEAR / 10:  # a node has met the diverging peak
        return Solution(grid.u, initial, change[:done], tau, least, is_positive, grid.shares)
    return f"the time step collapsed at τ = {tau:.3g}"


def _marginal_time(grid: Grid, q: float, initial: Reals, step: Step) -> float:
    """Return the τ within this step at which the margin of stability passes through 0."""

    def margin_at(tau: float) -> float:
        return stability_margin(grid, initial + step.at(tau), q)

    early, late = step.before, step.tau
    if margin_at(early) > 0 > margin_at(late):
        return float(brentq(margin_at, early, late, xtol=1e-9 * late))
    return late


_POPULATED = 1e-6  # of the peak. In the far tails, rounding makes extrema of its own


def stability_margin(grid: Grid, density: Reals, q: float) -> float:
    """Return the least |ε_k| at an extremum of F, negated if a mode grows. It is 0 at marginal stability."""
    value = grid.value @ density
    slope = grid.weighted_slope(density)
    turns = np.flatnonzero((slope[:-1] * slope[1:] < 0) & (value[1:] > _POPULATED * value.max()))
    extrema = turns + slope[turns] / (slope[turns] - slope[turns + 1])
    real = hilbert_weights(extrema[:, None] / grid.finest - np.arange(grid.midpoints)) @ slope[:: grid.finest]
    signs = np.sign(slope[turns])
    least = math.inf
    grows = False
    for h in grid.potential.modes.values():
        dielectric = 1 - h / q * real
        least = abs(dielectric).min(initial=least)
        grows = grows or signs[dielectric < 0].sum() != 0
    return -least if grows else least
