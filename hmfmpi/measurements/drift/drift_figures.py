"""A drift in time, beside the evolved theory: F itself, and its moment."""

from collections.abc import Sequence

import numpy as np

from hmfmpi.measurements.flux import CURVES
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import SetupResult


def relaxation_figure(results: Sequence[SetupResult], figure: style.Figure) -> None:
    """Draw F at three times. Each averages the same windows in the data and the theory."""
    for panel, result in zip(style.panels(figure, len(results), "", ""), results, strict=True):
        axis = result.initial_kinetics.axis
        panel.set(xlabel=axis.label(result.units), ylabel=axis.density_label(result.units))
        history = result.history
        edges = result.edges
        middles = (edges[1:] + edges[:-1]) / 2
        clock = "tau" if not result.has_logarithmic_windows and labels.relaxes_slowly(result) else "t"
        marks, times = [], []
        for (stretch, mean, error), colour in zip(result.profiles, style.shades(len(result.profiles)), strict=True):
            marks.append(style.points(panel, middles, mean, error, colour))
            times.append(f"${style.SYMBOLS[clock]} = {style.number(history[clock][stretch].mean(), 2)}$")
            for name, curve in CURVES.items():
                if (left := history.get(f"{name}_left_fraction")) is not None:
                    density = np.diff(left[stretch].mean(axis=0)) / np.diff(edges)
                    style.curve(panel, curve.look, middles, density, colour)
        axis.draw_equilibrium(panel, middles, result.temperature if result.units == "standard" else 1.0)
        axis.mark(panel)
        panel.legend(marks, times, loc="upper center", ncols=3, handletextpad=0, columnspacing=0.3, fontsize=7)
        panel.set(title=labels.title(result), xlim=(edges[0], edges[-1]), ylim=(0, 1.2 * panel.get_ylim()[1]))
    style.shared_legend(figure)


def _draw_measured_change(panel: style.Axes, result: SetupResult, colour: style.Colour, label: str) -> None:
    """Draw the change in <u⁴>, or in a cluster's |m|, against the slow time."""
    name = result.initial_kinetics.moment.name
    values = result.history[name]
    error = result.history[f"{name}_change_error"]
    style.banded(panel, result.history["tau"], values - values[0], error, colour, label)


def _draw_predicted_change(panel: style.Axes, result: SetupResult) -> None:
    """Draw each evolved theory's change in the same moment."""
    for name, curve in CURVES.items():
        if (evolved := result.history.get(f"{name}_{result.initial_kinetics.moment.name}")) is not None:
            style.curve(panel, curve.look, result.history["tau"], evolved - evolved[0])


def fourth_moment_figure(results: Sequence[SetupResult], figure: style.Figure) -> None:
    """Draw the change in <u⁴> against the slow time, in a panel for each setup."""
    label = rf"change in $\langle {style.speed(results[0].units)}^4 \rangle$"
    for panel, result in zip(style.panels(figure, len(results), style.SLOW_TIME, label), results, strict=True):
        _draw_measured_change(panel, result, style.MEASURED, "measured")
        _draw_predicted_change(panel, result)
        panel.set(title=labels.title(result), xlim=(0, result.tau_end))
    style.shared_legend(figure)


def collapse_figure(sweeps: Sequence[Sequence[SetupResult]], figure: style.Figure) -> None:
    """Draw the change in a cluster's |m| against τ = t/N, on which the curves of all N should fall together."""
    label = r"change in $\langle |\mathbf{m}| \rangle$"
    axes = style.panels(figure, len(sweeps), r"$\tau = t/N$ (standard units)", label)
    for panel, sweep in zip(axes, sweeps, strict=True):
        for result, colour in zip(sweep, style.shades(len(sweep)), strict=True):
            _draw_measured_change(panel, result, colour, f"$N = {result.particles}$")
        _draw_predicted_change(panel, sweep[-1])
        panel.set(title=f"{labels.level(sweep[0])}, $M_0 = {sweep[0].initial_magnetisation:.3g}$", xlim=(0, None))
    style.shared_legend(figure)
