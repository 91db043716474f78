"""The evolved F as a simulation would record it: averaged over the count times of each window."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from hmfmpi.distributions import Law
from hmfmpi.theory.evolution import Solution, solve


class Windowed(NamedTuple):
    """Columns are the left fraction at each edge, then <u⁴>. Gains are kept apart: they can be below rounding."""

    start: NDArray
    gain: NDArray  # a row for each window


def through_windows(law: Law, q: float | None, edges: NDArray, centres: NDArray, spread: float) -> Windowed:
    """`centres` and `spread` are the mean and the standard deviation of each window's count times, in τ.

    Two points at ± one deviation average a cubic exactly. F is interpolated in √τ, since it changes fastest at first.
    """

    def observed(solution: Solution) -> NDArray:
        fourth_moment = solution.spacing * (solution.change * solution.u**4).sum(axis=1)
        return np.column_stack([solution.gain_left_of(edges), fourth_moment])

    roots = np.sqrt(centres[-1] + spread) * np.linspace(0, 1, 400)
    solution = solve(law, roots**2, q)
    gain = CubicSpline(roots, observed(solution))
    (start,) = observed(Solution(solution.u, 0 * solution.initial, solution.initial[None]))
    return Windowed(start, (gain(np.sqrt(centres - spread)) + gain(np.sqrt(centres + spread))) / 2)
