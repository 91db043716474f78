"""When a mean |m| passes a threshold, and how that time grows with N."""

import math
from collections.abc import Sequence

import numpy as np

from hmfmpi.analysis.results import Exponent, SetupResult
from hmfmpi.arrays import Reals


def crossing(t: Reals, magnetisation: Reals, threshold: float) -> float:
    """The first rise through the threshold, interpolated in ln t; infinite if there is none.

    A rise is a passing swing, and does not count, if |m| is below the threshold again at ten times its time or later.
    """
    above = magnetisation >= threshold
    lasting = 10 * t > t[~above].max(initial=0)
    if not (rises := np.flatnonzero(above & ~np.append(False, above[:-1]) & lasting)).size:
        return math.inf
    return _rise(t, magnetisation, threshold, rises[0])


def interval(t: Reals, replicates: Reals, threshold: float, lifetime: float) -> tuple[float, float]:
    """From the 16% level of the replicates' first rises to the 84% level of their last ones.

    A noisy curve touches a threshold before the true one does, and a replicate is noisier still than the data. So an
    interval of first rises alone would lie too early.
    """
    first = [crossing(t, one, threshold) for one in replicates]
    last = [_rise(t, one, threshold, np.flatnonzero(one < threshold).max(initial=-1) + 1) for one in replicates]
    low, high = np.percentile(first, 16, method="nearest"), np.percentile(last, 84, method="nearest")
    return min(float(low), lifetime), max(float(high), lifetime)


def _rise(t: Reals, magnetisation: Reals, threshold: float, late: int) -> float:
    """When the threshold is met, on the way to the window `late`."""
    if late == t.size:
        return math.inf
    early = max(late - 1, 0)
    share = (threshold - magnetisation[early]) / (magnetisation[late] - magnetisation[early]) if late else 0.0
    return float(t[early] * math.pow(t[late] / t[early], share))


def exponents(results: Sequence[SetupResult]) -> list[Exponent]:
    """Weighted least squares of ln t on ln N. If the points scatter by more than their errors, so does the exponent."""
    sweeps: dict[tuple[float, float, float], list[tuple[int, float, float]]] = {}
    for result in sorted(results, key=lambda result: result.particles):
        if (life := result.lifetime) and life.low and life.high and life.high > life.low:
            point = result.particles, math.log(life.t), math.log(life.high / life.low) / 2
            sweeps.setdefault((result.q, result.energy, result.initial_magnetisation), []).append(point)
    found = []
    for shared, points in ((shared, points) for shared, points in sweeps.items() if len(points) > 1):
        (n, log_t, error), free = np.array(points).T, len(points) - 2
        line, covariance = np.polyfit(np.log(n), log_t, 1, w=1 / error, cov="unscaled")
        chi2 = float((((np.polyval(line, np.log(n)) - log_t) / error) ** 2).sum())
        spread = math.sqrt(covariance[0, 0] * max(1.0, chi2 / free if free else 0.0))
        found.append(Exponent(*shared, n.astype(int).tolist(), float(line[0]), spread, math.exp(line[1]), chi2, free))
    return found
