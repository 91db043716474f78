"""What the measurements' fits share: a window of times, a sweep of setups, a power law, and an exponent of growth."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.results.analysis import SetupResult
from hmfmpi.results.statistics import standard_error

Swept = Literal["particles", "level", "magnetisation", "field", "field_frequency", "bath_temperature"]
#: The share of a run in which a displacement is left to turn towards the fastest direction.
LEFT_OUT = 0.2
STRETCHES = 10  # whose scatter gives the error of a single realisation's exponent
#: Below this growth, in e-folds, a displacement that grows only as t could pass for chaos.
FEWEST_FOLDS = 10
QUIET_CHAOS = "a quiet start lacks the 1/√N noise on which λ depends, and can halve it. Drop sampling."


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
    groups: dict[tuple[object, ...], list[SetupResult]] = {}
    for result in sorted(results, key=lambda result: (result.particles, result.energy)):
        point = result.sweep_point._asdict()
        if point["level"] is None:
            point |= {"level": point["magnetisation"], "magnetisation": None}
        groups.setdefault(tuple(value for name, value in point.items() if name not in along), []).append(result)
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


class Growth(NamedTuple):
    """A Lyapunov exponent; and at each time after the first, the `running` estimate from the data so far."""

    value: float
    error: float | None
    running: Reals
    running_error: Reals
    notes: list[str]


def after_turning(count: int) -> slice:
    """Return the slice of `count` times from t = 0 over which a Lyapunov exponent is measured."""
    return slice(min(round(LEFT_OUT * (count - 1)), count - 2), count)


def growth_rate(t: Reals, growth: Reals) -> Growth:
    """Estimate the largest Lyapunov exponent from the growth of displacements (Benettin et al. 1980).

    `growth` is the logarithm of a displacement's length, by realisation and time.
    """
    each = (growth[:, 1:] - growth[:, :1]) / abs(t[1:] - t[0])
    value = float(each[:, -1].mean())
    folds = float((growth[:, -1] - growth[:, 0]).mean())
    error: float | None = None
    notes = []
    if len(growth) > 1:
        error = float(standard_error(each)[-1])
    elif t.size > STRETCHES:
        ends = np.linspace(0, t.size - 1, STRETCHES + 1).round().astype(int)
        error = float(standard_error(np.diff(growth[0, ends]) / abs(np.diff(t[ends]))))
        if folds < FEWEST_FOLDS:
            error = max(error, abs(value))
        notes.append(
            f"Warning: the error comes from {STRETCHES} stretches of 1 realisation, and others may differ by several "
            "times that. For the λ of the state, use many realisations."
        )
    if folds < FEWEST_FOLDS:
        notes.append(
            f"Warning: the displacement grew by only {folds:.2g} e-folds, too few to tell chaos from a steady shear. "
            "Use a later end."
        )
    return Growth(value, error, each.mean(axis=0), standard_error(each), notes)
