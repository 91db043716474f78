"""The measured flux and its efficiency, beside the theory."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.analysis.results import SetupResult
from hmfmpi.figures import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _band(panel: "Axes", result: SetupResult, colour: style.Colour, label: str) -> None:
    assert result.flux is not None and result.flux_low is not None and result.flux_high is not None
    panel.fill_between(result.edges, result.flux_low, result.flux_high, color=colour, alpha=0.3, linewidth=0)
    panel.plot(result.edges, result.flux, "o", color=colour, markersize=2.2, label=label, zorder=3)
    panel.set_xlim(result.edges[0], result.edges[-1])


def against_theory(results: Sequence[SetupResult], figure: "Figure") -> None:
    """A panel for each setup."""
    axes = style.panels(figure, len(results), style.counted(results[0]), style.FLUX)
    for panel, result in zip(axes, results, strict=True):
        panel.axhline(0, color="0.85", linewidth=0.6)
        _band(panel, result, style.MEASURED, "measured (median, 16–84%)")
        for name, curve in (result.theory or {}).items():
            if curve is not None:
                style.curve(panel, name, result.edges, curve)
        if result.e is not None:
            style.separatrix(panel, result.initial_magnetisation)
        fit = r" \leq \tau \leq ".join(style.number(tau, 3) for tau in result.fit_tau or ())
        how = f"${fit}$" if result.fit_tau else f"lag {result.lag:.4g}"
        panel.set_title(f"{style.title(result)}\n{result.realisations} realisations, {how}", fontsize=9)
    style.shared_legend(figure)


def by_q(sweeps: Sequence[Sequence[SetupResult]], figure: "Figure") -> None:
    """A row for each N. The fluxes lie close together, so beside them is each one's excess over the bare theory."""
    figure.set_size_inches(8.0, 3.2 * len(sweeps) + 0.5)
    for (whole, excess), sweep in zip(figure.subplots(len(sweeps), 2, squeeze=False), sweeps, strict=True):
        for result, colour in zip(sweep, style.shades(len(sweep)), strict=True):
            _band(whole, result, colour, style.level(result))
            theory = {name: curve for name, curve in (result.theory or {}).items() if curve is not None}
            if "initial" not in theory or result.flux is None or result.flux_low is None or result.flux_high is None:
                continue
            error = (result.flux_high - result.flux_low) / 2
            style.points(excess, result.edges, result.flux - theory["initial"], error, colour)
            for name in (name for name in theory if name.startswith("dressed")):
                excess.plot(result.edges, theory[name] - theory["initial"], color=colour, linewidth=0.8)
        if (bare := (sweep[-1].theory or {}).get("initial")) is not None:
            style.curve(whole, "initial", sweep[-1].edges, bare)
            excess.plot([], [], color="0.3", linewidth=0.8, label="dressed theory, in each colour")
        for panel, label in ((whole, style.FLUX), (excess, r"less the bare theory at $\tau = 0$")):
            panel.axhline(0, color="0.85", linewidth=0.6, zorder=0)
            panel.set(xlabel=style.velocity(sweep[0]), ylabel=label, xlim=whole.get_xlim())
        whole.set_title(f"$N = {sweep[0].particles}$")
        excess.set_visible(excess.has_data() and bool(excess.containers))
    style.shared_legend(figure)


def efficiency(sweeps: Sequence[Sequence[SetupResult]], figure: "Figure") -> None:
    """Per unit of time, where it falls as 1/N², and per unit of slow time, where it is constant."""
    figure.set_size_inches(7.0, 2.8 * len(sweeps) + 0.7)
    for row, sweep in zip(figure.subplots(len(sweeps), 2, squeeze=False), sweeps, strict=True):
        n, rates = np.array([r.particles for r in sweep]), np.array([r.tau_end / r.t_end for r in sweep])
        measured, error, bias = np.array(
            [(r.efficiency, r.efficiency_error, r.efficiency_bias) for r in sweep], float
        ).T
        for panel, scale, unit in zip(row, (rates, 1.0), ("unit $t$", r"unit $\tau$"), strict=True):
            style.points(panel, n, measured * scale, error * scale, label="measured")
            if (bias > error / 2).any():
                style.points(panel, n, (measured - bias) * scale, error * scale, "black", "less the noise's bias")
            for name in style.CURVES:
                predicted = np.array([getattr(r.comparison.get(name), "efficiency", np.nan) for r in sweep])
                if np.isfinite(predicted).any():
                    style.curve(panel, name, n, predicted * scale)
            panel.set(xlabel="$N$", ylabel=rf"$\int |\mathcal{{F}}|\,\mathrm{{d}}u$ per {unit}")
            style.logarithmic_ticks(panel, n)
            panel.set_title(style.level(sweep[0]))
        row[0].set_yscale("log" if measured.min() > 0 else "linear")
        row[1].margins(y=0.3)
    style.shared_legend(figure)
