"""The evolved F as a simulation would record it: averaged over the count times of each window."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from hmfmpi.distributions import Law
from hmfmpi.theory.evolution import Solution, solve


class Windowed(NamedTuple):
    """A row for each window."""

    left_fraction: NDArray
    fourth_moment: NDArray


def through_windows(law: Law, q: float | None, edges: NDArray, centres: NDArray, spread: float) -> Windowed:
    """`centres` and `spread` are the mean and the standard deviation of each window's count times, in τ.

    Two points at ± one deviation average a cubic exactly. F is interpolated in √τ, since it changes fastest at first.
    """
    roots = np.sqrt(centres[-1] + spread) * np.linspace(0, 1, 400)
    solution = solve(law, roots**2, q)
    start = Solution(solution.u, solution.initial, solution.initial[None]).gain_left_of(edges)
    curves = CubicSpline(roots, np.column_stack([solution.gain_left_of(edges), solution.moment(4)]))
    means = (curves(np.sqrt(centres - spread)) + curves(np.sqrt(centres + spread))) / 2
    return Windowed(start + means[:, :-1], means[:, -1])
