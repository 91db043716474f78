"""A campaign in time: the velocity distribution, <u⁴>, the energy error and the magnetisation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hmfmpi.analysis.figures import style
from hmfmpi.analysis.results import EVOLVED

_TIME = r"$t / t_\mathrm{d}$"


def relaxation(results: Sequence[Any], figure: Any) -> None:
    """Each snapshot averages 2% of the windows, in the data and the theory alike."""
    for panel, result in zip(style.panels(figure, len(results), style.VELOCITY, "$F(u)$"), results, strict=True):
        history, u = result.history, result.u
        length = max(1, history["tau"].size // 50)
        starts = np.unique((np.array([0, 0.2, 1]) * (history["tau"].size - length)).astype(int))
        middles, marks = (u[1:] + u[:-1]) / 2, []
        for start, colour in zip(starts, style.shades(starts.size), strict=True):
            chosen = slice(start, start + length)
            measured = np.diff(history["left_fraction"][chosen].mean(axis=0)) / np.diff(u)
            marks += panel.plot(middles, measured, "o", color=colour, markersize=2.5)
            for name in EVOLVED:
                if (left := history.get(f"{name}_left_fraction")) is not None:
                    look = style.CURVES[name] | {"color": colour, "linewidth": 0.9}
                    panel.plot(middles, np.diff(left[chosen].mean(axis=0)) / np.diff(u), **look)
        gaussian = np.exp(-(middles**2) / 2) / np.sqrt(2 * np.pi)
        panel.plot(middles, gaussian, color="0.45", linestyle=":", label="Gaussian of unit variance")
        times = [rf"$\tau = {style.number(history['tau'][at : at + length].mean(), 2)}$" for at in starts]
        panel.legend(marks, times, loc="upper right", handletextpad=0, fontsize=8)
        panel.set(title=style.title(result), xlim=(u[0], u[-1]), ylim=(0, None))
    style.shared_legend(figure)


def fourth_moment(results: Sequence[Any], figure: Any) -> None:
    label = r"change in $\langle u^4 \rangle$"
    for panel, result in zip(style.panels(figure, len(results), style.SLOW_TIME, label), results, strict=True):
        history = result.history
        measured = history["fourth_moment"]
        panel.plot(history["tau"], measured - measured[0], color=style.MEASURED, linewidth=0.8, label="measured")
        for name in EVOLVED:
            if (evolved := history.get(f"{name}_fourth_moment")) is not None:
                panel.plot(history["tau"], evolved - evolved[0], **style.CURVES[name])
        panel.set(title=style.title(result), xlim=(0, result.tau_end))
    style.shared_legend(figure)


def _against_time(results: Sequence[Any], figure: Any, quantity: str, label: str, logarithmic: bool) -> None:
    (panel,) = style.panels(figure, 1, _TIME, label)
    for result, colour in zip(results, style.shades(len(results)), strict=True):
        panel.plot(result.history["t"], result.history[quantity], color=colour, label=style.title(result))
    ends = [result.t_end for result in results]
    values = np.concatenate([result.history[quantity] for result in results])
    panel.set_xscale("log" if max(ends) > 5 * min(ends) else "linear")
    if logarithmic and values.max() > 20 * values.min() > 0:
        panel.set_yscale("log")
    else:
        panel.set_ylim(0, 1.15 * values.max() or 1.0)
    style.shared_legend(figure)


def energy_error(results: Sequence[Any], figure: Any) -> None:
    _against_time(results, figure, "worst_energy_error", r"$|\Delta E / E|$, worst realisation", logarithmic=True)


def magnetisation(results: Sequence[Any], figure: Any) -> None:
    _against_time(results, figure, "magnetisation", r"magnetisation $\langle |\mathbf{m}| \rangle$", logarithmic=False)
