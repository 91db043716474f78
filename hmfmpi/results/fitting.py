"""What the measurements' fits share: a window of times, a sweep of setups, a power law, and an exponent of growth."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.results.analysis import SetupResult
from hmfmpi.results.statistics import standard_error

#: A key that may be swept; or "level", for whichever says how hot a state is.
Swept = str
#: The share of a run in which a displacement is left to turn towards the fastest direction.
LEFT_OUT = 0.2
#: Below this growth, in e-folds, a displacement that grows only as t could pass for chaos.
FEWEST_FOLDS = 10
QUIET_CHAOS = "a quiet start lacks the 1/√N noise on which λ depends. Drop sampling."
#: The share by which a fit may be biased without a word; and the share up to which a stated error may hold that bias.
HARMLESS_BIAS = 0.01
STATED_BIAS = 0.05


def between(times: Reals, ends: Sequence[float]) -> slice:
    """Return the slice of the rising `times` that lie between the two `ends`, or at either to within rounding."""
    first, last = ends[0] * (1 - 1e-9), ends[1] * (1 + 1e-9)
    return slice(int(np.searchsorted(times, first)), int(np.searchsorted(times, last, side="right")))


def asked_range(times: Reals, ends: Sequence[float], fewest: int) -> slice:
    """Return the slice of evenly spaced `times` between the `ends`. Refuse one that holds too few for a fit."""
    window = between(times, ends)
    if window.stop - window.start < fewest:
        raise InputError(
            f"The fit range {ends[0]:g} to {ends[1]:g} holds fewer than {fewest} samples. Widen it: there is "
            f"one every {times[1]:g}, up to t = {times[-1]:g}."
        )
    return window


def sweeps(results: Iterable[SetupResult], *along: Swept, fewest: int = 2) -> list[list[SetupResult]]:
    """Group the results that differ only `along` these keys. A steady cluster's M counts as its level."""
    groups: dict[str, list[SetupResult]] = {}
    for result in sorted(results, key=lambda result: (result.particles, result.energy)):
        groups.setdefault(result.sweep_point.apart_from(along), []).append(result)
    return [group for group in groups.values() if len(group) >= fewest]


class PowerLaw(NamedTuple):
    """The fit y = prefactor × x^exponent."""

    exponent: float
    error: float
    prefactor: float
    chi2: float
    degrees_of_freedom: int


def power_law(x: ArrayLike, y: ArrayLike, relative_error: ArrayLike) -> PowerLaw:
    """Fit ln y to ln x by weighted least squares. The error is widened if the points scatter beyond theirs."""
    log_x, log_y = np.log(x), np.log(y)
    weights = 1 / np.asarray(relative_error)
    line, covariance = np.polyfit(log_x, log_y, 1, w=weights, cov="unscaled")
    chi2 = float((((np.polyval(line, log_x) - log_y) * weights) ** 2).sum())
    free = log_x.size - 2
    widening = max(1.0, chi2 / free) if free else 1.0
    return PowerLaw(float(line[0]), math.sqrt(covariance[0, 0] * widening), math.exp(line[1]), chi2, free)


def largest_bias(realisations: int) -> float:
    """Return the largest bias with which a fit is still given. One realisation has no error that could hold it."""
    return STATED_BIAS if realisations > 1 else HARMLESS_BIAS


class Growth(NamedTuple):
    """A Lyapunov exponent; and at each time after the first, the `running` estimate from the data so far."""

    value: float | None
    error: float | None
    running: Reals
    running_error: Reals
    #: Why the value or the error is None.
    notes: list[str]


def after_turning(count: int) -> slice:
    """Return the slice of `count` times from t = 0 over which a Lyapunov exponent is measured."""
    return slice(min(round(LEFT_OUT * (count - 1)), count - 2), count)


def growth_rate(t: Reals, growth: Reals, is_quiet: bool) -> Growth:
    """Estimate the largest Lyapunov exponent from the growth of displacements (Benettin et al. 1980).

    `growth` is the logarithm of a displacement's length, by realisation and time. One realisation gives no error: its
    stretches agree with each other far better than it does with other realisations.
    """
    each = (growth[:, 1:] - growth[:, :1]) / abs(t[1:] - t[0])
    running = each.mean(axis=0)
    running_error = standard_error(each)
    folds = float((growth[:, -1] - growth[:, 0]).mean())
    if is_quiet:
        return Growth(None, None, running, running_error, [f"No exponent: {QUIET_CHAOS}"])
    if folds < FEWEST_FOLDS:
        note = (
            f"No exponent: the displacement grew by only {folds:.2g} e-folds, and it takes {FEWEST_FOLDS} to tell "
            "chaos from a steady shear. Use a later end."
        )
        return Growth(None, None, running, running_error, [note])
    if len(growth) == 1:
        note = "No error: this is the exponent of one realisation. For that of the state, run a campaign of many."
        return Growth(float(running[-1]), None, running, running_error, [note])
    return Growth(float(running[-1]), float(running_error[-1]), running, running_error, [])
