"""Gauss-Legendre panels, graded towards singular points; and integrals of an absolute value."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.polynomial import Legendre

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
MOST_PANELS = 20_000


def graded_ends(point: float, finest: float, width: float) -> Reals:
    """Return panel ends that close in on `point` from both sides, by thirds, from `width` down to `finest`."""
    offsets = width / 3.0 ** np.arange(max(0, math.ceil(math.log(width / finest, 3))) + 1)
    return np.concatenate([point - offsets, [point], point + offsets])


def panel_ends(low: float, high: float, width: float, more: Iterable[Reals] = ()) -> Reals:
    """Return the ends of panels from `low` to `high`. None is wider than `width`, and each of `more` ends one."""
    if not (high - low) < MOST_PANELS * width:
        raise ConvergenceError("The distribution's finest feature is too narrow beside its extent. Widen it.")
    ends = np.concatenate([np.linspace(low, high, math.ceil((high - low) / width) + 1), *more])
    return np.unique(ends[(low <= ends) & (ends <= high)])


def gauss_rule(ends: Reals) -> tuple[Reals, Reals]:
    """Return the Gauss–Legendre nodes and weights of the panels between these ends, in order."""
    half = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()


def absolute_on_panel(values: Reals, cusp_first: bool, cusp_last: bool) -> float:
    """Return ∫|f| over [−1, 1], from f on the nodes. Beside a cusp f is a power law, which may be singular."""
    if cusp_first or cusp_last:
        near, far = values[[4, -1]] if cusp_first else values[[-5, 0]]
        if not abs(near) > abs(far) > 0:
            return float(WEIGHTS @ abs(values))
        power = math.log(abs(far / near)) / math.log((1 + NODES[-1]) / (1 + NODES[4]))
        return float(2 * abs(far) * (2 / (1 + NODES[-1])) ** power / abs(power + 1))
    basis = np.polynomial.legendre.legvander(NODES, NODES.size - 1)
    series = Legendre((WEIGHTS * values) @ basis * (np.arange(NODES.size) + 0.5))
    roots = series.roots().astype(complex)
    zeros = sorted(root.real for root in roots if abs(root.imag) < 1e-9 and abs(root.real) < 1)
    return float(abs(np.diff(series.integ()(np.array([-1, *zeros, 1])))).sum())


def absolute_on_grid(u: Reals, values: Reals) -> float:
    """Return ∫|f| du, from a smooth function's values on a fine grid."""
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(u, values, k=7)
    turns = np.flatnonzero(values[:-1] * values[1:] <= 0)
    low, high = u[turns], u[turns + 1]
    for _ in range(20):
        middle = (low + high) / 2
        beyond = spline(middle) * values[turns] <= 0
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return float(abs(np.diff(spline.antiderivative()([u[0], *low, u[-1]]))).sum())
