"""The driver of the stiff solver, SciPy's BDF, which all the kinetic equations use."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.integrate import BDF
from scipy.sparse import sparray

from hmfmpi.arrays import Reals

OfValues = Callable[[Reals], Reals]


class Step(NamedTuple):
    """One step of the solver, from `before` to `tau`. `at` interpolates within it, with a column for each time."""

    before: float
    tau: float
    values: Reals
    at: Callable[[Reals | float], Reals]


def march(
    rate: Callable[[float, Reals], Reals],
    jacobian: OfValues | sparray,
    start: Reals,
    end: float,
    rtol: float,
    atol: Reals | float,
    most_steps: int,
) -> Iterator[Step]:
    """Solve dy/dτ = rate(τ, y) from τ = 0, and yield each step. It stops short of `end` if the step collapses.

    In place of a function, `jacobian` may be a matrix that only shows which of its entries are not zero.
    """
    slopes = {"jac": lambda _, y: jacobian(y)} if callable(jacobian) else {"jac_sparsity": jacobian}
    solver = BDF(rate, 0.0, start, end, rtol=rtol, atol=atol, **slopes)
    for _ in range(most_steps):
        # SciPy's first step subtracts uninitialised memory, and discards the result. The caller checks for a real NaN.
        with np.errstate(invalid="ignore"):
            solver.step()
        if solver.status == "failed":
            return
        yield Step(solver.t_old, solver.t, solver.y, solver.dense_output())
        if solver.status == "finished":
            return
