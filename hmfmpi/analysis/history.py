"""A setup's means against time, with their errors, and the figures of them that every campaign gets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi import style
from hmfmpi.analysis import labels
from hmfmpi.analysis.reduction import Sums, reduce_samples
from hmfmpi.analysis.results import SetupResult
from hmfmpi.analysis.samples import Samples
from hmfmpi.analysis.statistics import standard_error
from hmfmpi.arrays import Integers
from hmfmpi.units import ENERGY, FRACTION, PURE, SLOW_TIME, TIME, Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FOURTH_MOMENT, _ENERGY = Unit("{velocity}^4", 4), Unit("fraction of the initial kinetic + |potential| energy")
_UNITS = {"left_fraction": FRACTION, "energy_error": _ENERGY, "temperature": ENERGY}
_UNITS |= dict.fromkeys(("fourth_moment", "fourth_moment_change"), FOURTH_MOMENT)


def record_history(
    samples: Samples, result: SetupResult, errors: int, stretches: Sequence[slice], weights: Sequence[Integers] = ()
) -> Sums:
    """Adds the history, with errors in so many of its windows, and F(u) over each stretch of windows.

    The sums that it returns begin with those for `weights`.
    """
    setup, windows = samples.setup, samples.windows
    masks = np.zeros((len(stretches), windows), np.int64)
    for mask, stretch in zip(masks, stretches, strict=True):
        mask[stretch] = 1
    probed = np.unique(np.linspace(0, windows - 1, errors).round().astype(int))
    sums = reduce_samples(samples, [*weights, *masks], probed)

    result.add("history/t", samples.centres * setup.dt, TIME, "t")
    result.add("history/tau", samples.centres * setup.tau_per_step, SLOW_TIME, "t")
    for name, values in sums.means.items():
        result.add(f"history/{name}", values, _UNITS.get(name, PURE), *("t", setup.axis)[: values.ndim])
    result.add("history/worst_energy_error", sums.worst_energy_error, _ENERGY, "t")
    scattered = {name: values for name, values in sums.probes.items() if name != "energy_error"}
    for name in ("fourth_moment", setup.state.moment):
        scattered[f"{name}_change"] = scattered[name] - scattered[name][:, :1]
    for name, values in scattered.items():
        error = np.full(windows, np.nan)
        error[probed] = standard_error(values)
        result.add(f"history/{name}_error", error, _UNITS.get(name, PURE), "t")
    for stretch, mask, summed in zip(stretches, masks, sums.weighted[len(weights) :], strict=True):
        densities = np.diff(summed["left_fraction"]) / (mask.sum() * np.diff(result.edges))
        result.profiles.append((stretch, densities.mean(axis=0), standard_error(densities)))

    left = sums.means["left_fraction"]
    starts_at_bottom = setup.state.axis.is_energy and not setup.settings["range"]  # a well may deepen past that edge
    below = 0 if starts_at_bottom else left[:, 0]
    result.add("outside_range", float((below + 1 - left[:, -1]).max()))
    result.add("magnetisation", float(sums.means["magnetisation"][-1]))
    result.add("max_energy_error", float(samples.standing["worst_energy_error"].max()))
    return sums


def started(results: Sequence[SetupResult]) -> list[SetupResult]:
    """Those with a history to draw."""
    return [result for result in results if len(result.history.get("t", ())) > 1]


def draw(panel: "Axes", results: Sequence[SetupResult], quantity: str, label: str) -> None:
    """One quantity against time, with a line for each setup."""
    for result, colour in zip(results, style.shades(len(results)), strict=True):
        t, values = result.history["t"], result.history[quantity]
        error = result.history.get(f"{quantity}_error", t * np.nan)
        style.banded(panel, t, values, error, colour, labels.title(result))
    ends = [result.t_end for result in results]
    panel.set(xlabel=style.time(results[0].units), ylabel=label)
    panel.set_xscale("log" if max(ends) > 5 * min(ends) else labels.time_scale(results[0]))


def energy_error(results: Sequence[SetupResult], figure: "Figure") -> None:
    """Of the worst realisation."""
    (panel,) = style.panels(figure, 1, "", "")
    draw(panel, results, "worst_energy_error", r"$|\Delta E / E|$, worst realisation")
    values = np.concatenate([result.history["worst_energy_error"] for result in results])
    if values.max() > 20 * values.min() > 0:
        panel.set_yscale("log")
    else:
        panel.set_ylim(bottom=0)
    style.shared_legend(figure)


def magnetisation(results: Sequence[SetupResult], figure: "Figure") -> None:
    """The mean |m|."""
    (panel,) = style.panels(figure, 1, "", "")
    draw(panel, results, "magnetisation", style.MAGNETISATION)
    panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
    style.shared_legend(figure)


def modes(results: Sequence[SetupResult], figure: "Figure") -> None:
    """|m_k|, for each harmonic that was recorded."""
    axes = style.panels(figure, len(results), style.time(results[0].units), r"$\langle |m_k| \rangle$")
    for panel, result in zip(axes, results, strict=True):
        highest = max(len(result.harmonics), 2)
        for k, colour in enumerate(style.shades(highest), 1):
            history, name = result.history, f"magnetisation_{k}" if k > 1 else "magnetisation"
            style.banded(panel, history["t"], history[name], history[f"{name}_error"], colour, f"$k = {k}$")
        panel.set(title=labels.title(result), xscale=labels.time_scale(result), ylim=(0, None))
    style.shared_legend(figure)
