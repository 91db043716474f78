"""Solves ∂F/∂τ = ∂𝓕/∂u in time, on finer and finer grids until two agree.

The operator is of fifth order in wavenumber, so the steps are implicit (BDF). A solution is returned only if F
stayed positive and its entropy never fell, at every step. To keep rounding from deciding the sign of a far tail,
F starts on a constant floor of 1e-11, which moves no moment up to <u⁴> by more than about 1e-7.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count, takewhile

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.optimize import brentq

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.finite_n import FiniteN
from hmfmpi.theory.grid import Grid, triples_on
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.potential import HMF, Potential
from hmfmpi.theory.stiff import Step, march
from hmfmpi.theory.window_averages import Observed

FLOOR = 1e-11
SETTLED = 1e-8  # the distance from the Gaussian at which nothing more happens
GAUSSIAN_REACH = 7.5
MOST_NODES, MOST_TRIPLES, MOST_STEPS = 1300, 8e6, 3000
log = logging.getLogger(__name__)
FINER = 0.72  # one grid's spacing, over that of the grid before
SHARP = 0.15  # a distribution's feature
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

    @property
    def spacing(self) -> float:
        return float(self.u[-1] - self.u[0]) / (self.u.size - 1)

    @property
    def density(self) -> Reals:
        return self.initial + self.change

    def change_at(self, u: Reals) -> Reals:
        return make_interp_spline(self.u, self.change, k=7, axis=1)(np.clip(u, self.u[0], self.u[-1]))

    def gain_left_of(self, u: Reals) -> Reals:
        cumulative = make_interp_spline(self.u, self.change, k=7, axis=1).antiderivative()
        return cumulative(np.clip(u, self.u[0], self.u[-1]))

    def moment(self, power: int) -> Reals:
        return self.spacing * (self.density * self.u**power).sum(axis=1)

    def entropy(self) -> Reals:
        return self.spacing * _entropy(self.density)

    @property
    def ending(self) -> str | None:
        if not self.tau_unstable:
            return None
        return f"F nears instability, at τ = {self.tau_unstable:.3g}. Fit an earlier range."

    def observed(self, edges: Reals) -> Observed:
        start = Solution(self.u, 0 * self.initial, self.initial[None])
        return Observed(start._gains(edges)[0], self._gains(edges))

    def _gains(self, edges: Reals) -> Reals:
        fourth_moment = self.spacing * (self.change * self.u**4).sum(axis=1)
        return np.column_stack([self.gain_left_of(edges), fourth_moment])


def _entropy(density: Reals) -> Reals:
    return -(density * np.log(density)).sum(axis=-1)


@dataclass(frozen=True)
class Problem:
    """With `q`, stability is watched; and if `dressed`, the equation is screened at that Q."""

    df: Distribution
    potential: Potential = HMF
    q: float | None = None
    dressed: bool = False
    compact: bool = False  # whether the grid leaves out the room that the final Gaussian needs
    finite: FiniteN | None = None

    times = 480

    def solved(self, taus: Reals) -> Solution:
        return solve(self, taus)

    def grids(self) -> Iterator[Grid]:
        low, high = self.df.support(30)
        reach = 0 if self.compact else GAUSSIAN_REACH
        low, high = min(low - 1 - self.compact, -reach), max(high + 1 + self.compact, reach)
        spacing = min(0.085, self.df.feature / 3.5)
        nodes = ((high - low) / spacing / FINER**level for level in count())
        allowed = list(takewhile(lambda n: n < MOST_NODES and triples_on(n, self.potential) < MOST_TRIPLES, nodes))
        for level in range(len(allowed) if len(allowed) > 1 else 0):  # one grid alone can confirm nothing
            yield Grid(low, high, spacing * FINER**level, self.q if self.dressed else None, self.potential, self.finite)


class _Spread(Exception):
    """F has reached the ends of a compact grid."""


def solve(problem: Problem, taus: Reals) -> Solution:
    """F at each of `taus`, which rise; or at those before it turns unstable, less any too near that to be resolved."""
    if problem.df.roughness:
        raise InputError(f"The kinetic equation needs a smooth F, but {problem.df.roughness}. Try alpha above 3.")
    if problem.q is not None:
        medium = Medium(problem.df, problem.potential, problem.q)
        medium.require_stable()
        if problem.dressed:
            medium.sharpest_wave(2 * GAUSSIAN_REACH / MOST_NODES)
    if problem.df.feature < SHARP:  # such a distribution needs a fine grid, and in a short time it does not spread far
        with suppress(_Spread):
            return _refined(replace(problem, compact=True), taus)
    return _refined(problem, taus)


def _refined(problem: Problem, taus: Reals) -> Solution:
    coarse, best, unstable, reason = None, None, None, "the distribution or the potential needs a finer one"
    for grid in problem.grids():
        fine = _integrate(problem, grid, taus)
        if not isinstance(fine, str) and fine.least_margin < NEAR and unstable is None:
            unstable = unstable_time(replace(problem, compact=False))
            unstable = unstable if unstable <= taus[-1] else math.inf
            taus = taus[taus < unstable]
        if isinstance(fine, str):
            coarse, reason = None, fine
            continue
        if coarse is not None or not taus.size:
            rows = _rows_in_agreement(coarse or fine, fine, taus)
            best = replace(fine, change=fine.change[:rows], tau_unstable=None if unstable == math.inf else unstable)
            if rows == taus.size:
                return best
        coarse, reason = fine, "successive grids disagree"
    if best and best.tau_unstable and taus[len(best.change)] > 0.9 * best.tau_unstable:
        return best
    if unstable is not None:
        raise ConvergenceError(f"At τ = {taus[-1]:g}, F is too near instability to be resolved. Use an earlier time.")
    raise _no_convergence(reason)


@lru_cache(maxsize=8)
def unstable_time(problem: Problem) -> float:
    """When F reaches marginal stability, to about 1%; infinite if it never does.

    The dressed flux diverges there, in a peak that narrows without end. So each grid is late, by a time that falls as
    the square of its spacing; this is extrapolated from two grids that agree to 1%.
    """
    coarse, reason = None, "the distribution or the potential needs a finer one"
    for grid in problem.grids():
        fine = _integrate(problem, grid, np.array([1e30]))
        found, reason = (
            (None, fine) if isinstance(fine, str) else (fine.tau_unstable or math.inf, "successive grids disagree")
        )
        if coarse and found and math.isclose(coarse, found, rel_tol=0.01):
            return found if math.isinf(found) else found + (found - coarse) / (FINER**-2 - 1)
        coarse = found
    raise _no_convergence(f"{reason}, as F nears instability")


def _no_convergence(reason: str) -> ConvergenceError:
    return ConvergenceError(
        f"The evolution did not converge on grids of up to {MOST_NODES} points: {reason}. "
        "Use a distribution with wider features, fewer harmonics, or a larger q."
    )


def _rows_in_agreement(coarse: Solution, fine: Solution, taus: Reals) -> int:
    """On F to 2e-5 of its peak, and on the particles moved by the last τ to 1e-3, however few they are."""
    rows = min(len(coarse.change), len(fine.change), taus.size)
    if not rows:
        return 0
    apart = abs(fine.change_at(coarse.u)[:rows] - coarse.change[:rows]).max(axis=1) > 2e-5 * fine.initial.max()
    gains = [solution.gain_left_of(coarse.u)[rows - 1] for solution in (coarse, fine)]
    apart[-1] |= abs(gains[0] - gains[1]).max() > 1e-3 * abs(gains[1]).max() + 1e-8 * min(taus[rows - 1], 1)
    return int(apart.argmax()) if apart.any() else rows


def _integrate(problem: Problem, grid: Grid, taus: Reals) -> Solution | str:
    """The solution on one grid, or what went wrong."""
    initial, q = problem.df.density(grid.u) + FLOOR, problem.q
    equilibrium = np.exp(-(grid.u**2) / 2) / math.sqrt(math.tau)
    change, done, entropy = np.zeros((taus.size, initial.size)), int((taus == 0).sum()), _entropy(initial)
    if done == taus.size:
        return Solution(grid.u, initial, change)
    atol = 1e-8 * min(1.0, 100 * taus[-1]) * initial + FLOOR / 100
    steps = march(
        lambda _, y: grid.rate(initial + y),
        lambda y: grid.jacobian(initial + y),
        0 * initial,
        taus[-1],
        1e-7,
        atol,
        MOST_STEPS,
    )
    least, unstable, tau = math.inf, None, 0.0
    outskirts = (grid.u < grid.u[0] + 1) | (grid.u > grid.u[-1] - 1)
    for step in steps:
        tau, density = step.tau, initial + step.values
        log.info("Evolving F on %d points, at τ = %.3g", initial.size, tau)
        if not density.min() > 0:
            return f"F turned negative at τ = {tau:.3g}"
        if problem.compact and density[outskirts].max() > 100 * FLOOR:
            raise _Spread
        if _entropy(density) < entropy - 1e-10 / grid.spacing:
            return f"the entropy fell at τ = {tau:.3g}"
        if q is not None and (least := min(least, margin(grid, density, q))) <= 0:
            unstable = _root(grid, q, initial, step)
        entropy, reached = _entropy(density), int(np.searchsorted(taus, unstable or tau, side="right"))
        if reached > done:
            change[done:reached], done = step.at(taus[done:reached]).T, reached
        if unstable or done == taus.size or abs(density - equilibrium).max() < SETTLED:
            change[done:] = step.values
            found = Solution(grid.u, initial, change[:done] if unstable else change, unstable, least)
            return found if found.density.min(initial=1) > 0 else "F turned negative"
    if least < NEAR / 10:  # a node has met the diverging peak
        return Solution(grid.u, initial, change[:done], tau, least)
    return f"the time step collapsed at τ = {tau:.3g}"


def _root(grid: Grid, q: float, initial: Reals, step: Step) -> float:
    def margin_at(tau: float) -> float:
        return margin(grid, initial + step.at(tau), q)

    early, late = step.before, step.tau
    return float(brentq(margin_at, early, late, xtol=1e-9 * late)) if margin_at(early) > 0 > margin_at(late) else late


_POPULATED = 1e-6  # of the peak. In the far tails, rounding makes extrema of its own


def margin(grid: Grid, density: Reals, q: float) -> float:
    """The least |ε_k| at an extremum of F, negated if a mode grows. It passes through 0 at marginal stability."""
    susceptibility, value = grid.susceptibility(density), grid.value @ density
    slope = -susceptibility.imag
    turns = np.flatnonzero((slope[:-1] * slope[1:] < 0) & (value[1:] > _POPULATED * value.max()))
    extrema = turns + slope[turns] / (slope[turns] - slope[turns + 1])
    real, signs = CubicSpline(np.arange(slope.size), susceptibility.real)(extrema), np.sign(slope[turns])
    least, grows = math.inf, False
    for h in grid.potential.modes.values():
        dielectric = 1 - h / q * real
        least, grows = abs(dielectric).min(initial=least), grows or signs[dielectric < 0].sum() != 0
    return -least if grows else least
