"""The driver of the stiff solver, SciPy's BDF, which both kinetic equations use."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.integrate import BDF

from hmfmpi.arrays import Reals

OfValues = Callable[[Reals], Reals]


class Step(NamedTuple):
    """One step of the solver, from `before` to `tau`. `at` interpolates within it, with a column for each time."""

    before: float
    tau: float
    values: Reals
    at: Callable[[Reals | float], Reals]


def march(
    rate: OfValues, jacobian: OfValues, start: Reals, end: float, rtol: float, atol: Reals | float, most_steps: int
) -> Iterator[Step]:
    """Solves dy/dτ = rate(y) from τ = 0, a step at a time. It stops short of `end` if the step collapses."""
    solver = BDF(lambda _, y: rate(y), 0.0, start, end, jac=lambda _, y: jacobian(y), rtol=rtol, atol=atol)
    for _ in range(most_steps):
        # SciPy's first step subtracts uninitialised memory, and discards the result. The caller checks for a real NaN.
        with np.errstate(invalid="ignore"):
            solver.step()
        if solver.status == "failed":
            return
        yield Step(solver.t_old, solver.t, solver.y, solver.dense_output())
        if solver.status == "finished":
            return
