"""The driver of the stiff solver, SciPy's BDF, which all the kinetic equations use."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import BDF
from scipy.sparse import issparse, sparray

from hmfmpi.arrays import Reals

OfValues = Callable[[Reals], Reals]


class Step(NamedTuple):
    """One step of the solver, from `before` to `tau`. `at` interpolates within it, with a column for each time."""

    before: float
    tau: float
    values: Reals
    at: Callable[[Reals | float], Reals]

    def take(self, indices: NDArray[np.intp]) -> "Step":
        """Return the same step of the values at these indices."""
        return Step(self.before, self.tau, self.values[indices], lambda tau: self.at(tau)[indices])


class _NotFinite(Exception):
    """The matrix of an implicit step holds NaN or infinity."""


def march(
    rate: Callable[[float, Reals], Reals],
    jacobian: OfValues | sparray,
    start: Reals,
    end: float,
    rtol: float,
    atol: OfValues | Reals | float,
    most_steps: int,
) -> Iterator[Step]:
    """Solve dy/dτ = rate(τ, y) from τ = 0, and yield each step. It stops short of `end` if a step fails.

    A step fails if its length collapses, or if the Jacobian is not finite.

    In place of a function, `jacobian` may be a matrix that only shows which of its entries are not zero.
    `atol` may be a function of y, which is called before each step.
    """
    tolerance = atol if callable(atol) else lambda _: atol
    slopes = {"jac": lambda _, y: jacobian(y)} if callable(jacobian) else {"jac_sparsity": jacobian}
    solver = BDF(rate, 0.0, start, end, rtol=rtol, atol=tolerance(start), **slopes)
    factorise = solver.lu

    def factorise_if_finite(matrix: Reals | sparray) -> object:
        # SciPy would raise a ValueError or a RuntimeError, which could not be told from a fault in `rate`.
        entries = matrix.data if issparse(matrix) else matrix
        if not np.isfinite(entries).all():
            raise _NotFinite
        return factorise(matrix)

    solver.lu = factorise_if_finite
    for _ in range(most_steps):
        solver.atol = tolerance(solver.y)
        # SciPy's first step subtracts uninitialised memory, and discards the result. The caller checks for a real NaN.
        try:
            with np.errstate(invalid="ignore"):
                solver.step()
        except _NotFinite:
            return
        if solver.status == "failed":
            return
        yield Step(solver.t_old, solver.t, solver.y, solver.dense_output())
        if solver.status == "finished":
            return
