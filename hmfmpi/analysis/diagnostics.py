"""The mean of a user's diagnostic over the realisations, and its standard error, by window.

The values can be of any size, and too many to hold. So one pass finds their range, and a second sums them as whole
numbers within it. Both are exact, so the result does not depend on the ranks, nor on the order of the rows.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi import style
from hmfmpi.analysis import labels
from hmfmpi.analysis.results import SetupResult
from hmfmpi.analysis.samples import Samples
from hmfmpi.arrays import Integers, Reals
from hmfmpi.campaign.outlines import DIAGNOSTIC
from hmfmpi.units import TIME, Unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LINES = 8
_LIMB = 2.0**40  # a million such numbers fit in 64 bits


def record_diagnostic(samples: Samples, result: SetupResult, name: str, kept: int) -> None:
    """For the first `kept` windows. Like |m|, each value is the mean over its window's sampling times."""
    table, team, count = f"{DIAGNOSTIC}{name}/", samples.team, samples.realisations
    shape = samples.observers[table].record_type["value"].shape

    def values() -> Iterator[tuple[Integers, Reals]]:
        for rows in (rows for rows in samples.chunks(table, samples.included * samples.windows) if rows.size):
            yield rows["window"], rows["value"].reshape(rows.size, -1) / samples.counts[rows["window"], None]

    ends = np.full((2, samples.windows, int(np.prod(shape))), -np.inf)
    with team.together():
        for windows, value in values():
            np.maximum.at(ends[0], windows, -value)
            np.maximum.at(ends[1], windows, value)
    minus_low, high = team.maximum(ends) / 2
    middle, reach, sums = high - minus_low + 0.0, high + minus_low, np.zeros((2, 2, *high.shape), np.int64)
    with team.together():
        for windows, value in values():
            scaled = (value - middle[windows]) / np.where(reach, reach, 1)[windows]
            for (whole, rest), term in zip(sums, (scaled * _LIMB, scaled * scaled * _LIMB), strict=True):
                np.add.at(whole, windows, np.rint(term).astype(np.int64))
                np.add.at(rest, windows, np.rint((term - np.rint(term)) * _LIMB).astype(np.int64))
    mean, square = ((whole + rest / _LIMB) / _LIMB / count for whole, rest in team.allreduce(sums))
    error = reach * np.sqrt(np.maximum(square - mean * mean, 0) / (count - 1 or np.nan))

    dims = ["t", *(f"axis{axis}" for axis in range(len(shape)))]
    result.add(f"diagnostics/{name}/t", samples.centres[:kept] * samples.setup.dt, TIME, "t")
    for label, found in (("mean", middle + reach * mean), ("error", error)):
        result.add(f"diagnostics/{name}/{label}", found.reshape(-1, *shape)[:kept], Unit("the function's own"), *dims)


def figure(name: str, results: Sequence[SetupResult], figure: "Figure") -> None:
    """A line for each of a few components, with its standard error; or for many, their means as a map."""
    axes = style.panels(figure, len(results), style.time(results[0].units), name)
    for panel, result in zip(axes, results, strict=True):
        found = result.diagnostics[name]
        mean, error = (values.reshape(found.t.size, -1) for values in (found.mean, found.error))
        count = mean.shape[1]
        if count > MOST_LINES:
            figure.colorbar(panel.pcolormesh(found.t, np.arange(count), mean.T, rasterized=True), label=name)
            panel.set_ylabel("component")
        else:
            for place, colour in enumerate(style.shades(count)):
                label = f"component {place}" if count > 1 else "mean, with its standard error"
                style.banded(panel, found.t, mean[:, place], error[:, place], colour, label)
                panel.lines[-1].set_marker("o" if found.t.size == 1 else "")
        panel.set(title=labels.title(result), xscale=labels.time_scale(result))
    style.shared_legend(figure)
