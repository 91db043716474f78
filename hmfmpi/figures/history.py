"""A campaign in time: the velocity distribution, <u⁴>, the energy error, the magnetisation and the temperature."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.analysis.results import SetupResult
from hmfmpi.figures import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_LINES = 8


def started(results: Sequence[SetupResult]) -> list[SetupResult]:
    """Those with a history to draw."""
    return [result for result in results if len(result.history.get("t", ())) > 1]


def relaxation(results: Sequence[SetupResult], figure: "Figure") -> None:
    """F at three times. Each averages the same windows in the data and the theory."""
    label = f"$F({style.speed(results[0])})$" if results[0].e is None else "share of the particles per unit $e$"
    axes = style.panels(figure, len(results), style.counted(results[0]), label)
    for panel, result in zip(axes, results, strict=True):
        history, u, marks, times = result.history, result.edges, [], []
        middles, clock = (u[1:] + u[:-1]) / 2, "t" if result.times == "log" else "tau"
        for (stretch, mean, error), colour in zip(result.profiles, style.shades(len(result.profiles)), strict=True):
            marks.append(style.points(panel, middles, mean, error, colour))
            times.append(f"${style.SYMBOLS[clock]} = {style.number(history[clock][stretch].mean(), 2)}$")
            for name in style.CURVES:
                if (left := history.get(f"{name}_left_fraction")) is not None:
                    style.curve(panel, name, middles, np.diff(left[stretch].mean(axis=0)) / np.diff(u), colour)
        variance = result.temperature if result.units == "standard" else 1.0
        gaussian = np.exp(-(middles**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance) if variance else 0 * middles
        if result.e is None:
            panel.plot(middles, gaussian, color="0.45", linestyle=":", label="Gaussian of the initial variance")
        else:
            style.separatrix(panel, result.initial_magnetisation)
        panel.legend(marks, times, loc="upper center", ncols=3, handletextpad=0, columnspacing=0.3, fontsize=7)
        panel.set(title=style.title(result), xlim=(u[0], u[-1]), ylim=(0, 1.2 * panel.get_ylim()[1]))
    style.shared_legend(figure)


def fourth_moment(results: Sequence[SetupResult], figure: "Figure") -> None:
    """Its change since the first window."""
    label = rf"change in $\langle {style.speed(results[0])}^4 \rangle$"
    for panel, result in zip(style.panels(figure, len(results), style.SLOW_TIME, label), results, strict=True):
        history, tau = result.history, result.history["tau"]
        change, error = history["fourth_moment"] - history["fourth_moment"][0], history["fourth_moment_change_error"]
        style.banded(panel, tau, change, error, style.MEASURED, "measured, with its standard error")
        for name in style.CURVES:
            if (evolved := history.get(f"{name}_fourth_moment")) is not None:
                style.curve(panel, name, tau, evolved - evolved[0])
        panel.set(title=style.title(result), xlim=(0, result.tau_end))
    style.shared_legend(figure)


def _against_time(results: Sequence[SetupResult], figure: "Figure", quantity: str, label: str) -> "Axes":
    (panel,) = style.panels(figure, 1, style.time(results[0]), label)
    for result, colour in zip(results, style.shades(len(results)), strict=True):
        t, values = result.history["t"], result.history[quantity]
        style.banded(panel, t, values, result.history.get(f"{quantity}_error", t * np.nan), colour, style.title(result))
    ends = [result.t_end for result in results]
    panel.set_xscale("log" if results[0].times == "log" or max(ends) > 5 * min(ends) else "linear")
    return panel


def energy_error(results: Sequence[SetupResult], figure: "Figure") -> None:
    """Of the worst realisation."""
    panel = _against_time(results, figure, "worst_energy_error", r"$|\Delta E / E|$, worst realisation")
    values = np.concatenate([result.history["worst_energy_error"] for result in results])
    if values.max() > 20 * values.min() > 0:
        panel.set_yscale("log")
    else:
        panel.set_ylim(bottom=0)
    style.shared_legend(figure)


def magnetisation(results: Sequence[SetupResult], figure: "Figure") -> None:
    """With each lifetime marked on its threshold."""
    panel = _against_time(results, figure, "magnetisation", style.MAGNETISATION)
    for life in filter(None, (result.lifetime for result in results)):
        interval = [[life.t - min(life.low or life.t, life.t)], [max(life.high or life.t, life.t) - life.t]]
        panel.errorbar(life.t, life.threshold, xerr=interval, fmt="k.", markersize=3, capsize=2, label="lifetime")
    panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
    style.shared_legend(figure)


def modes(results: Sequence[SetupResult], figure: "Figure") -> None:
    """|m_k|, for each harmonic of the potential."""
    axes = style.panels(figure, len(results), style.time(results[0]), r"$\langle |m_k| \rangle$")
    for panel, result in zip(axes, results, strict=True):
        for k, colour in enumerate(style.shades(len(result.harmonics)), 1):
            history, name = result.history, f"magnetisation_{k}" if k > 1 else "magnetisation"
            style.banded(panel, history["t"], history[name], history[f"{name}_error"], colour, f"$k = {k}$")
        panel.set(title=style.title(result), xscale="log" if result.times == "log" else "linear", ylim=(0, None))
    style.shared_legend(figure)


def temperature(results: Sequence[SetupResult], figure: "Figure") -> None:
    """The kinetic temperature."""
    label = r"$T = \langle p^2 \rangle$" if results[0].units == "standard" else r"$T/T_0 = \langle u^2 \rangle$"
    _against_time(results, figure, "temperature", label)
    style.shared_legend(figure)


def diagnostic(name: str, results: Sequence[SetupResult], figure: "Figure") -> None:
    """A line for each of a few components, with its standard error; or for many, their means as a map."""
    for panel, result in zip(style.panels(figure, len(results), style.time(results[0]), name), results, strict=True):
        t, mean, error = (values.reshape(len(values), -1) for values in result.diagnostics[name].values())
        if (count := mean.shape[1]) > MOST_LINES:
            figure.colorbar(panel.pcolormesh(t[:, 0], np.arange(count), mean.T, rasterized=True), label=name)
            panel.set_ylabel("component")
        for place, colour in enumerate(style.shades(count) if count <= MOST_LINES else ()):
            label = f"component {place}" if count > 1 else "mean, with its standard error"
            style.banded(panel, t[:, 0], mean[:, place], error[:, place], colour, label)
            panel.lines[-1].set_marker("o" if len(t) == 1 else "")
        panel.set(title=style.title(result), xscale="log" if result.times == "log" else "linear")
    style.shared_legend(figure)
