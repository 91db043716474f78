"""The bootstrap over realisations, and how well a prediction agrees with them.

Each estimate is a mean over the realisations, so a replicate is a weighted mean. A few realisations know their own
scatter poorly, so every error is widened by Student's t. Neighbouring bins are correlated.
With m the mean flux, C its estimated covariance and t the prediction, on p edges and R realisations:

    χ² = (m − t)ᵀ C⁻¹ (m − t)   is Hotelling's statistic, and (R − p) χ² / (p (R − 1)) follows Fisher's F(p, R − p);
    a  = tᵀ C⁻¹ m / tᵀ C⁻¹ t    is the amplitude by which t best fits m.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Flags, Integers, Reals
from hmfmpi.hpc.team import Team

FEWEST_REPLICATES = 20
#: An error is widened until the interval with this probability, 2.58 errors to either side, is right.
COVERAGE = 0.99
#: A prediction is tested on no more edges than this.
MOST_EDGES = 12


def student_factor(count: int) -> float:
    """Return the factor that widens the standard error of a mean of `count` values, or NaN for a single one."""
    from scipy import special

    level = (1 + COVERAGE) / 2
    return float(special.stdtrit(count - 1, level) / special.ndtri(level)) if count > 1 else math.nan


def bootstrap_factor(count: int) -> float:
    """Return the factor that turns the scatter of the replicates of `count` values into an error; NaN for one value."""
    return student_factor(count) * math.sqrt(count / (count - 1)) if count > 1 else math.nan


def replicates(team: Team, values: Reals, count: int, stream: Callable[[int], np.random.RandomState]) -> Reals:
    """Return `count` bootstrap replicates of the mean of `values`, which has a row for each realisation.

    The replicate numbered n is drawn from ``stream(n)``, whichever rank draws it.
    """
    size = len(values)

    def draw(number: int) -> Reals:
        chosen = stream(number).randint(size, size=size)
        return np.einsum("r,re->e", np.bincount(chosen, minlength=size) / size, values)

    return np.array(team.share_out(draw, range(max(count, FEWEST_REPLICATES))))


def band(replicates: Reals, realisations: int) -> tuple[Reals, Reals, Reals]:
    """Return the replicates' median, as in the paper, and the ends of its error bar: NaN for one realisation.

    Those are the 16% and 84% levels, moved outwards by the `bootstrap_factor`.
    """
    median, low, high = np.percentile(replicates, [50, 16, 84], axis=0)
    factor = bootstrap_factor(realisations)
    return median, median + factor * (low - median), median + factor * (high - median)


def centre_and_error(replicates: Reals, realisations: int) -> tuple[Reals, Reals]:
    """Return the replicates' median, and half their `band`."""
    median, low, high = band(replicates, realisations)
    return median, (high - low) / 2


def bootstrap_notes(realisations: int, count: int) -> list[str]:
    """Return what a reader should know of the errors from a bootstrap with `count` replicates."""
    if realisations == 1:
        return ["With 1 realisation there is no scatter, so there are no errors."]
    if count < FEWEST_REPLICATES:
        return [f"bootstrap = {count} can give no error, so {FEWEST_REPLICATES} replicates were drawn. Use 1000."]
    return []


def standard_error(values: Reals) -> Reals:
    """Return the error of the mean over the first axis, with its `student_factor`; or NaN for a single row."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return values.std(axis=0, ddof=1) / np.sqrt(len(values)) * student_factor(len(values))


class Agreement(NamedTuple):
    """How well one prediction agrees with the data, by the statistics above."""

    chi2: float | None = None
    degrees_of_freedom: int | None = None
    p_value: float | None = None
    amplitude: float | None = None
    amplitude_error: float | None = None


def tested_edges(
    left_fraction: Reals, realisations: int, most: int = MOST_EDGES, among: Flags | bool = True
) -> Integers:
    """Choose evenly spread edges with 1% of the particles on either side, few enough for C to be estimated."""
    populated = np.flatnonzero((left_fraction >= 0.01) & (left_fraction <= 0.99) & among)
    count = min(MOST_EDGES, most, realisations // 4, populated.size)
    return populated[((np.arange(count) + 0.5) * populated.size / max(count, 1)).astype(int)]


def agreement(slopes: Reals, predicted: Reals) -> Agreement:
    """Compare the `predicted` flux with the mean of `slopes`, which has each realisation's flux.

    If they are too few, or too alike, every statistic is None. A median cannot stand for the mean here: it is taken
    edge by edge, so it strays in directions where C has almost no variance.
    """
    from scipy import special

    count, edges = slopes.shape
    if edges < 2:
        return Agreement()
    centre = slopes.mean(axis=0)
    covariance = np.cov(slopes, rowvar=False) / count
    if np.linalg.matrix_rank(covariance, hermitian=True) < edges:
        return Agreement()
    chi2 = float((centre - predicted) @ np.linalg.solve(covariance, centre - predicted))
    p_value = float(special.fdtrc(edges, count - edges, chi2 * (count - edges) / (edges * (count - 1))))
    if abs(predicted).max() < 1e-8:
        return Agreement(chi2, edges, p_value)
    weights = np.linalg.solve(covariance, predicted)
    precision = float(weights @ predicted)
    for_estimating_c = (count - 1) * (count - 2) / ((count - edges) * (count - edges - 1))
    error = math.sqrt(for_estimating_c / precision) * student_factor(count - edges + 1)
    return Agreement(chi2, edges, p_value, float(weights @ centre) / precision, error)


def efficiency(flux: Reals, u: Reals) -> Reals:
    """Return ∫|𝓕| du over the edges, along the last axis."""
    return np.asarray(np.trapezoid(abs(flux), u))


def noise_bias(truth: Reals, replicates: Reals, u: Reals) -> float:
    """Return how much noise like the replicates' would add, on average, to the efficiency of `truth`."""
    return float(efficiency(truth + replicates - replicates.mean(axis=0), u).mean() - efficiency(truth, u))
