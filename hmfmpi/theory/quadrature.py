"""Gauss-Legendre panels, graded towards singular points."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from hmfmpi.errors import ConvergenceError

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
MOST_PANELS = 20_000


def graded(point: float, finest: float, width: float) -> NDArray:
    """Panel ends that close in on `point` from both sides, by thirds, from `width` down to `finest`."""
    offsets = width / 3.0 ** np.arange(max(0, math.ceil(math.log(width / finest, 3))) + 1)
    return np.concatenate([point - offsets, [point], point + offsets])


def panel_ends(low: float, high: float, width: float, more: Iterable[NDArray] = ()) -> NDArray:
    if not (high - low) < MOST_PANELS * width:
        raise ConvergenceError("The law's finest feature is too narrow beside its extent for the quadrature.")
    ends = np.concatenate([np.linspace(low, high, math.ceil((high - low) / width) + 1), *more])
    return np.unique(ends[(low <= ends) & (ends <= high)])


def rule(ends: NDArray) -> tuple[NDArray, NDArray]:
    """Nodes and weights, panel after panel."""
    half = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()
