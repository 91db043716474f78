"""The bootstrap over realisations, and how well a prediction agrees with them.

Each estimate is a mean over the realisations, so a replicate is a weighted mean. Neighbouring bins are correlated.
With m the reported flux, C its estimated covariance and t the prediction, on p edges and R realisations:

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
#: With fewer realisations than this, the bootstrap understates the errors.
FEW_REALISATIONS = 10
#: A prediction is tested on no more edges than this.
MOST_EDGES = 12


def replicates(team: Team, values: Reals, count: int, stream: Callable[[int], np.random.RandomState]) -> Reals:
    """Return `count` bootstrap replicates of the mean of `values`, which has a row for each realisation.

    The replicate numbered n is drawn from ``stream(n)``, whichever rank draws it.
    """
    size = len(values)

    def draw(number: int) -> Reals:
        chosen = stream(number).randint(size, size=size)
        return np.einsum("r,re->e", np.bincount(chosen, minlength=size) / size, values)

    return np.array(team.share_out(draw, range(max(count, FEWEST_REPLICATES))))


def band(samples: Reals) -> tuple[Reals, Reals, Reals]:
    """Return the median, and the 16% and 84% levels, over the first axis."""
    median, low, high = np.percentile(samples, [50, 16, 84], axis=0)
    return median, low, high


def centre_and_error(replicates: Reals, realisations: int) -> tuple[Reals, Reals]:
    """Return the replicates' median, as in the paper, and half their band, or NaN for one realisation."""
    median, low, high = band(replicates)
    error = (high - low) / 2
    return median, error if realisations > 1 else error * np.nan


def bootstrap_warnings(realisations: int, count: int) -> list[str]:
    """Return the reasons, if any, not to trust the errors of a bootstrap with `count` replicates."""
    if realisations == 1:
        return ["With 1 realisation there is no scatter, so there are no errors."]
    found = []
    if realisations < FEW_REALISATIONS:
        found.append(f"With {realisations} realisation(s), the bootstrap understates the errors.")
    if count < FEWEST_REPLICATES:
        found.append(f"bootstrap = {count} can give no error, so {FEWEST_REPLICATES} replicates were drawn. Use 1000.")
    return found


def standard_error(values: Reals) -> Reals:
    """Return the standard error of the mean over the first axis, or NaN for a single row."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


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


def agreement(slopes: Reals, centre: Reals, predicted: Reals) -> Agreement:
    """Compare the `predicted` flux with the reported one, `centre`.

    `slopes` has each realisation's flux. If they are too few, or too alike, every statistic is None.
    """
    from scipy import special

    count, edges = slopes.shape
    if edges < 2:
        return Agreement()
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
    return Agreement(chi2, edges, p_value, float(weights @ centre) / precision, math.sqrt(for_estimating_c / precision))


def efficiency(flux: Reals, u: Reals) -> Reals:
    """Return ∫|𝓕| du over the edges, along the last axis."""
    return np.asarray(np.trapezoid(abs(flux), u))


def noise_bias(truth: Reals, replicates: Reals, u: Reals) -> float:
    """Return how much noise like the replicates' would add, on average, to the efficiency of `truth`."""
    return float(efficiency(truth + replicates - replicates.mean(axis=0), u).mean() - efficiency(truth, u))
