"""A user's diagnostics: functions of the particles, whose mean and standard error are given by window.

The values can be of any size, and too many to hold. So one pass finds their range, and a second sums them as whole
numbers within it. Both are exact, so the result does not depend on the ranks, nor on the order of the rows.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Integers, Reals
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.outlines import DIAGNOSTIC, stand_in
from hmfmpi.campaign.setups import Setup
from hmfmpi.inputs.code import name_in
from hmfmpi.nbody.observers.probe import Probe, as_reals
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import Plot
from hmfmpi.results.realisation_values import Series
from hmfmpi.results.statistics import student_factor
from hmfmpi.units import TIME, Unit

MOST_LINES = 8
_OWN_UNIT = Unit("the function's own")
_LIMB = 2.0**40  # a million such numbers fit in 64 bits


class Diagnostics(Measurement):
    """The companion that calls each of the user's diagnostics whenever the history is sampled."""

    is_companion = True
    suits_any_model = True

    def observers(self, setup: Setup) -> list[Probe]:
        return [probe for reference in setup.settings.code.diagnostics if (probe := _probe_for(setup, reference))]

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        if samples.setup.settings.code.diagnostics:
            result.add("diagnostics", {})
        for reference in samples.setup.settings.code.diagnostics:
            if windows := _recorded_windows(samples, reference):
                _add_means(samples, result, name_in(reference), windows)
                result.realisation_values.series.append(_series(samples, name_in(reference), windows))

    def plots(self, analysis: Analysis) -> list[Plot]:
        diagnosed = [result for result in analysis.setups if result.get("diagnostics")]
        names = dict.fromkeys(name for result in diagnosed for name in result.diagnostics)
        return [
            Plot(f"diagnostics_{name}", partial(_diagnostic_figure, name), diagnosed, is_main=True) for name in names
        ]


def _probe_for(setup: Setup, reference: str) -> Probe | None:
    """Return the probe that records a diagnostic, or None if its shape cannot be known.

    That shape is the stored one, or else that of its value for the first realisation.
    """
    name = DIAGNOSTIC + name_in(reference)
    who = f"The diagnostic {reference}"
    columns = setup.outline["tables"].get(f"{name}/") if setup.outline else None
    if reference in setup.settings.code.dropped:  # it keeps its place, and records zeros
        return Probe(name, None, lambda *_: {}, {"value": tuple(columns["value"])}) if columns else None
    if (function := setup.code.get(reference)) is None:
        return stand_in(f"{name}/", columns) if columns else None

    def look(step: int, theta: Reals, u: Reals, memory: object) -> dict[str, ArrayLike]:
        velocity = u * setup.units.speed
        velocity.flags.writeable = False
        return {"value": function(theta, velocity)}

    def probe(shape: tuple[int, ...]) -> Probe:
        made = Probe(name, None, look, {"value": shape})
        made.who = who
        made.held = 0
        return made

    if columns:
        return probe(tuple(columns["value"]))
    first = probe(()).call_look(0, *setup.sampler.realisation(0), {})["value"]
    return probe(as_reals(who, first).shape)


def _recorded_windows(samples: Samples, reference: str) -> int:
    """Return how many windows a diagnostic has. A dropped one keeps those that every realisation had by then."""
    setup = samples.setup
    for change in setup.settings.code.changes:
        if change["dropped"] and change["code"] == reference:
            least, _, realisations = (change["steps"] or {}).get(setup.name, (0, 0, 0))
            is_whole = realisations == samples.standing.size
            return min(samples.windows, int(setup.windows.closed(np.array(least)))) if is_whole else 0
    return samples.windows


def _series(samples: Samples, name: str, kept: int) -> Series:
    """Describe each realisation's values of a diagnostic, in the first `kept` windows."""
    table = f"{DIAGNOSTIC}{name}/"
    shape = samples.observers[table].record_type["value"].shape
    looks = samples.counts[:kept].reshape(-1, *(1 for _ in shape))
    return samples.series("diagnostics", name, table, "value", _OWN_UNIT, divisor=looks, windows=np.arange(kept))


def _add_means(samples: Samples, result: SetupResult, name: str, kept: int) -> None:
    """Add a diagnostic's mean and error in the first `kept` windows. Like |m|, it is averaged over each window."""
    table = f"{DIAGNOSTIC}{name}/"
    team = samples.team
    count = samples.realisations
    shape = samples.observers[table].record_type["value"].shape

    def values() -> Iterator[tuple[Integers, Reals]]:
        for rows in samples.chunks(table, samples.included * samples.windows):
            if rows.size:
                yield rows["window"], rows["value"].reshape(rows.size, -1) / samples.counts[rows["window"], None]

    ends = np.full((2, samples.windows, int(np.prod(shape))), -np.inf)
    with team.together():
        for windows, value in values():
            np.maximum.at(ends[0], windows, -value)
            np.maximum.at(ends[1], windows, value)
    minus_low, high = team.maximum(ends) / 2
    middle = high - minus_low + 0.0
    reach = high + minus_low

    sums = np.zeros((2, 2, *high.shape), np.int64)  # of the value and of its square, each in two limbs
    with team.together():
        for windows, value in values():
            scaled = (value - middle[windows]) / np.where(reach, reach, 1)[windows]
            for (whole, rest), term in zip(sums, (scaled * _LIMB, scaled * scaled * _LIMB), strict=True):
                np.add.at(whole, windows, np.rint(term).astype(np.int64))
                np.add.at(rest, windows, np.rint((term - np.rint(term)) * _LIMB).astype(np.int64))
    mean, square = ((whole + rest / _LIMB) / _LIMB / count for whole, rest in team.allreduce(sums))
    error = reach * np.sqrt(np.maximum(square - mean * mean, 0) / (count - 1 or np.nan)) * student_factor(count)

    dims = ["t", *(f"axis{axis}" for axis in range(len(shape)))]
    result.add(f"diagnostics/{name}/t", samples.centres[:kept] * samples.setup.dt, TIME, "t")
    for label, found in (("mean", middle + reach * mean), ("error", error)):
        result.add(f"diagnostics/{name}/{label}", found.reshape(-1, *shape)[:kept], _OWN_UNIT, *dims)


def _diagnostic_figure(name: str, results: Sequence[SetupResult], figure: style.Figure) -> None:
    """Draw a line for each of a few components, with its standard error; or for many, their means as a map."""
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
