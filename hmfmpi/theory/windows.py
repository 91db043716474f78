"""The evolved F as a simulation would record it: averaged over the count times of each window."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory.evolution import Problem, Solution, solve


class Windowed(NamedTuple):
    """Columns are the left fraction at each edge, then <u⁴>. Gains are kept apart: they can be below rounding."""

    start: Reals
    gain: Reals  # a row for each window


def horizon(tau: float) -> float:
    """A round slow time, no earlier than `tau`. Setups that share one share a solution, and change no other's."""
    return float(2 ** (math.ceil(2 * math.log2(tau)) / 2))


def sampled(problem: Problem, end: float) -> Solution:
    """On times that are evenly spaced in √τ, since F changes fastest at first."""
    return solve(problem, _roots(end) ** 2)


def _roots(end: float) -> Reals:
    return math.sqrt(end) * np.linspace(0, 1, 480)


def through_windows(solution: Solution, end: float, edges: Reals, centres: Reals, spreads: Reals) -> Windowed:
    """Of a solution that was `sampled` up to `end`. `centres` and `spreads` are the mean and the standard deviation of
    each window's count times, in τ: two points at ± one deviation average a cubic exactly."""

    def observed(solution: Solution) -> Reals:
        fourth_moment = solution.spacing * (solution.change * solution.u**4).sum(axis=1)
        return np.column_stack([solution.gain_left_of(edges), fourth_moment])

    roots = _roots(end)[: len(solution.change)]
    if solution.tau_unstable and roots[-1] ** 2 < centres[-1] + spreads[-1]:
        raise ConvergenceError(f"F nears instability, at τ = {solution.tau_unstable:.3g}. Fit an earlier range.")
    gain = CubicSpline(roots, observed(solution))
    (start,) = observed(Solution(solution.u, 0 * solution.initial, solution.initial[None]))
    return Windowed(start, (gain(np.sqrt(centres - spreads)) + gain(np.sqrt(centres + spreads))) / 2)
