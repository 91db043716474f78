"""A setup's means against time, with their errors, and the figures of them that every campaign gets."""

from collections.abc import Sequence

import numpy as np

from hmfmpi.arrays import Integers, Reals
from hmfmpi.campaign.analysis.reduction import Sums, reduce_samples
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import Plot, draw_history
from hmfmpi.results.statistics import standard_error
from hmfmpi.units import DIMENSIONLESS, ENERGY, FOURTH_POWER, FRACTION, TIME, Unit

WINDOWS_WITH_ERRORS = 25
_ENERGY = Unit("fraction of the initial kinetic + |potential| energy")
UNITS = {
    "left_fraction": FRACTION,
    "energy_error": _ENERGY,
    "temperature": ENERGY,
    "fourth_moment": FOURTH_POWER,
    "fourth_moment_change": FOURTH_POWER,
}


class History(Measurement):
    """The companion that gives the means against time.

    Its observer is the usual driver. A measurement that needs more of the history adds that itself.
    """

    is_companion = True
    suits_any_model = True

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        if samples.has_history and not result.history:
            record_history(samples, result)

    def plots(self, analysis: Analysis) -> list[Plot]:
        shown = with_history(analysis.setups)
        return [
            Plot("magnetisation", magnetisation_figure, shown),
            Plot("energy_error", energy_error_figure, shown),
            Plot("modes", modes_figure, [result for result in shown if "magnetisation_2" in result.history]),
        ]


def record_history(
    samples: Samples,
    result: SetupResult,
    errors: int = WINDOWS_WITH_ERRORS,
    stretches: Sequence[slice] = (),
    weights: Sequence[Integers] = (),
) -> Sums:
    """Add the history, with errors in so many of its windows, and F(u) over each stretch of windows.

    The sums that it returns begin with those for `weights`.
    """
    setup = samples.setup
    windows = samples.windows
    masks = np.zeros((len(stretches), windows), np.int64)
    for mask, stretch in zip(masks, stretches, strict=True):
        mask[stretch] = 1
    probed = np.unique(np.linspace(0, windows - 1, min(errors, windows)).round().astype(int))
    sums = reduce_samples(samples, [*weights, *masks], probed)

    result.add("history/t", samples.centres * setup.dt, TIME, "t")
    if not np.isnan(setup.tau_per_step):
        result.add("history/tau", samples.centres * setup.tau_per_step, setup.kinetics.clock.unit, "t")
    for name, values in sums.means.items():
        dims = ("t", setup.axis) if values.ndim == 2 else ("t",)
        result.add(f"history/{name}", values, UNITS.get(name, DIMENSIONLESS), *dims)
    result.add("history/worst_energy_error", sums.worst_energy_error, _ENERGY, "t")
    scattered = {name: values for name, values in sums.probes.items() if name != "energy_error"}
    for name in ("fourth_moment", setup.kinetics.moment.name):
        scattered[f"{name}_change"] = scattered[name] - scattered[name][:, :1]
    for name, values in scattered.items():
        error = np.full(windows, np.nan)
        if reason := setup.kinetics.why_no_error(name):
            result.notes.append(reason)
        else:
            error[probed] = standard_error(values)
        result.add(f"history/{name}_error", error, UNITS.get(name, DIMENSIONLESS), "t")
    if stretches:
        _add_profiles(result, stretches, [summed["left_fraction"] for summed in sums.weighted[len(weights) :]])

    outside = setup.kinetics.axis.share_outside(sums.means["left_fraction"], not setup.settings.range)
    result.add("outside_range", float(outside.max()))
    result.add("magnetisation", float(sums.means["magnetisation"][-1]))
    result.add("max_energy_error", float(samples.standing["worst_energy_error"].max()))
    return sums


def _add_profiles(result: SetupResult, stretches: Sequence[slice], left_fractions: Sequence[Reals]) -> None:
    """Add the mean F over each stretch of windows, from the `left_fractions` summed over it.

    The edges are in the file's units already, and so is F.
    """
    ends = np.array([(stretch.start, stretch.stop) for stretch in stretches])
    densities = np.diff(left_fractions) / (np.diff(ends)[..., None] * np.diff(result.edges))
    unit = Unit(f"per unit of {result.arrays[result.initial_kinetics.axis.name].unit}")
    result.add_own("profiles/windows", ends, DIMENSIONLESS, "stretch", "end")
    result.add_own("profiles/value", densities.mean(axis=1), unit, "stretch", "bin")
    result.add_own("profiles/error", np.array(list(map(standard_error, densities))), unit, "stretch", "bin")


def with_history(results: Sequence[SetupResult]) -> list[SetupResult]:
    """Return the results whose history has two windows or more."""
    return [result for result in results if len(result.history.get("t", ())) > 1]


def energy_error_figure(results: Sequence[SetupResult], figure: style.Figure) -> None:
    """Draw the worst error of the energy against time, for all the setups."""
    (panel,) = style.panels(figure, 1, "", "")
    draw_history(panel, results, "worst_energy_error", r"$|\Delta E / E|$, worst realisation")
    values = np.concatenate([result.history["worst_energy_error"] for result in results])
    if values.max() > 20 * values.min() > 0:
        panel.set_yscale("log")
    else:
        panel.set_ylim(bottom=0)
    style.shared_legend(figure)


def magnetisation_figure(results: Sequence[SetupResult], figure: style.Figure) -> None:
    """Draw |m| against time, for all the setups."""
    (panel,) = style.panels(figure, 1, "", "")
    draw_history(panel, results, "magnetisation", style.MAGNETISATION)
    panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
    style.shared_legend(figure)


def modes_figure(results: Sequence[SetupResult], figure: style.Figure) -> None:
    """Draw each harmonic's |m_k| against time, in a panel for each setup."""
    axes = style.panels(figure, len(results), style.time(results[0].units), r"$\langle |m_k| \rangle$")
    highest = [max(len(result.harmonics), 2) for result in results]
    colours = style.shades(max(highest))  # the panels share one legend
    for panel, result, count in zip(axes, results, highest, strict=True):
        history = result.history
        for k, colour in enumerate(colours[:count], 1):
            name = f"magnetisation_{k}" if k > 1 else "magnetisation"
            style.banded(panel, history["t"], history[name], history[f"{name}_error"], colour, f"$k = {k}$")
        panel.set(title=labels.title(result), xscale=labels.time_scale(result), ylim=(0, None))
    style.shared_legend(figure)
