"""Lifetimes: against N, and against the kinetic theory's prediction."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.analysis.results import Exponent, SetupResult
from hmfmpi.figures import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def against_size(results: Sequence[SetupResult], fits: Sequence[Exponent], figure: "Figure") -> None:
    """Each sweep in N, with its fitted power."""
    (panel,) = style.panels(figure, 1, "$N$", f"lifetime, {style.time(results[0])}")
    for fit, colour in zip(fits, style.shades(len(fits)), strict=True):
        shared = (fit.q, fit.energy, fit.initial_magnetisation)
        sweep = [
            r for r in results if (r.q, r.energy, r.initial_magnetisation) == shared and r.particles in fit.particles
        ]
        rows = [(r.particles, r.lifetime.t, r.lifetime.low, r.lifetime.high) for r in sweep if r.lifetime]
        n, t, low, high = np.array(sorted(rows), float).T
        label = style.level(sweep[0]) + (
            f", $M_0 = {fit.initial_magnetisation:g}$" if fit.initial_magnetisation else ""
        )
        style.points(panel, n, t, np.maximum([t - low, high - t], 0), colour, label)
        power = rf"$\propto N^{{{fit.exponent:.2f} \pm {fit.error:.2f}}}$"
        panel.plot(n, fit.prefactor * n**fit.exponent, color=colour, linewidth=0.8, label=power)
    panel.set_yscale("log")
    style.logarithmic_ticks(panel, np.unique([n for fit in fits for n in fit.particles]))
    style.shared_legend(figure)


def against_slow_time(sweeps: Sequence[Sequence[SetupResult]], figure: "Figure") -> None:
    """|m| for each N, and the slow time at which the dressed equation makes F marginally stable."""
    axes = style.panels(figure, len(sweeps), style.SLOW_TIME, style.MAGNETISATION)
    for panel, sweep in zip(axes, sweeps, strict=True):
        for result, colour in zip(sweep, style.shades(len(sweep)), strict=True):
            tau, m, error = (result.history[name] for name in ("tau", "magnetisation", "magnetisation_error"))
            style.banded(panel, tau, m, error, colour, f"$N = {result.particles}$")
        predicted = sweep[0].tau_unstable or 0.0
        label = rf"marginal stability, predicted: $\tau = {style.number(predicted, 3)}$"
        panel.axvline(predicted, color=style.DRESSED, linestyle="--", label=label)
        end = min(max(1.05 * predicted, *(result.tau_end for result in sweep)), 10 * predicted)
        panel.set(title=style.level(sweep[0]), xlim=(0, end), ylim=(0, None))
    style.shared_legend(figure)
