"""An evolved theory as a simulation would record it: averaged over the count times of each window."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError


class Observed(NamedTuple):
    """What a simulation records: a column for the left fraction at each edge, then the state's moment, <u⁴> or M.

    Gains are kept apart from the start, since they can be below its rounding.
    """

    start: Reals
    gain: Reals  # a row for each time


class Evolved(Protocol):
    """The solution of a kinetic equation, at the times that were asked for, or at those before its `ending`."""

    @property
    def ending(self) -> str | None:
        """Why the solution ends early, if it does."""

    def observe(self, edges: Reals) -> Observed:
        """Return what a simulation with these edges would record, at each time."""


class Equation(Protocol):
    """A kinetic equation with its initial state. Equal ones have one solution."""

    @property
    def times(self) -> int:
        """The number of times at which its solution should be kept."""

    def solve(self, taus: Reals) -> Evolved:
        """Return the solution at each of the rising slow times `taus`."""


class Task(NamedTuple):
    """An equation, to be solved up to the slow time `end`."""

    equation: Equation
    end: float

    @classmethod
    def reaching(cls, equation: Equation, tau: float) -> "Task":
        """Make a task that ends at a round time, `tau` or later.

        Setups that share a task share its solution, and change no other's.
        """
        return cls(equation, float(2 ** (math.ceil(2 * math.log2(tau)) / 2)))

    @property
    def roots(self) -> Reals:
        """The square roots of the times that are kept. They are evenly spaced, since F changes fastest at first."""
        return math.sqrt(self.end) * np.linspace(0, 1, self.equation.times)

    def solve(self) -> Evolved:
        """Return the equation's solution, at the times that are kept."""
        return self.equation.solve(self.roots**2)

    def through_windows(self, solution: Evolved, edges: Reals, centres: Reals, spreads: Reals) -> Observed:
        """Return the solution, averaged over each window.

        `centres` and `spreads` are the mean and the standard deviation of each window's count times, in τ. Two points
        at ± one deviation average a cubic exactly.
        """
        from scipy.interpolate import CubicSpline

        start, rows = solution.observe(edges)
        roots = self.roots[: len(rows)]
        if solution.ending and roots[-1] ** 2 < centres[-1] + spreads[-1]:
            raise InputError(solution.ending)
        gain = CubicSpline(roots, rows)
        return Observed(start, (gain(np.sqrt(centres - spreads)) + gain(np.sqrt(centres + spreads))) / 2)
