"""The measured flux and its efficiency, beside the theory."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hmfmpi.analysis.figures import style
from hmfmpi.campaign.description import slow_time_rate


def _band(panel: Any, result: Any, colour: Any, label: str) -> None:
    panel.fill_between(result.u, result.flux_low, result.flux_high, color=colour, alpha=0.25, linewidth=0)
    panel.plot(result.u, result.flux, "o-", color=colour, markersize=2.2, linewidth=0.7, label=label)
    panel.set_xlim(result.u[0], result.u[-1])


def against_theory(results: Sequence[Any], figure: Any) -> None:
    for panel, result in zip(style.panels(figure, len(results), style.VELOCITY, style.FLUX), results, strict=True):
        panel.axhline(0, color="0.85", linewidth=0.6)
        _band(panel, result, style.MEASURED, "measured (median, 16–84%)")
        for name, curve in (result.theory or {}).items():
            if curve is not None:
                panel.plot(result.u, curve, **style.CURVES[name])
        fit = r" \leq \tau \leq ".join(style.number(tau, 3) for tau in result.fit_tau)
        panel.set_title(f"{style.title(result)}, {result.realisations} realisations, ${fit}$", fontsize=9)
    style.shared_legend(figure)


def by_q(sweeps: Sequence[Sequence[Any]], figure: Any) -> None:
    for panel, sweep in zip(style.panels(figure, len(sweeps), style.VELOCITY, style.FLUX), sweeps, strict=True):
        panel.axhline(0, color="0.85", linewidth=0.6)
        for result, colour in zip(sweep, style.shades(len(sweep)), strict=True):
            _band(panel, result, colour, f"$Q = {result.q:g}$")
        hottest = sweep[-1]
        for name in ("initial", "windowed"):
            if (curve := (hottest.theory or {}).get(name)) is not None:
                suffix = f", as for $Q = {hottest.q:g}$" if name == "windowed" else ""
                panel.plot(hottest.u, curve, **style.CURVES[name] | {"label": style.CURVES[name]["label"] + suffix})
        panel.set_title(f"$N = {hottest.particles}$")
    style.shared_legend(figure)


def efficiency(sweeps: Sequence[Sequence[Any]], figure: Any) -> None:
    """Per dynamical time, where it falls as 1/N², and per unit of slow time, where it is constant."""
    figure.set_size_inches(7.0, 2.8 * len(sweeps) + 0.7)
    for row, sweep in zip(figure.subplots(len(sweeps), 2, squeeze=False), sweeps, strict=True):
        n = np.array([result.particles for result in sweep])
        measured, error, bias = np.array([(r.efficiency, r.efficiency_error, r.efficiency_bias) for r in sweep]).T
        rates = np.array([slow_time_rate(result.particles, result.q) for result in sweep])
        for panel, scale, unit in zip(row, (rates, 1.0), (r"$t_\mathrm{d}$", r"unit $\tau$"), strict=True):
            marks = {"color": style.MEASURED, "linestyle": "none"}
            panel.errorbar(n, measured * scale, error * scale, capsize=2, **marks)
            panel.plot(n, measured * scale, marker="o", markersize=3, label="measured", **marks)
            panel.plot(n, (measured - bias) * scale, marker="s", fillstyle="none", label="less noise bias", **marks)
            for name, look in style.CURVES.items():
                predicted = np.array([getattr(r.comparison.get(name), "efficiency", np.nan) for r in sweep])
                if np.isfinite(predicted).any():
                    panel.plot(n, predicted * scale, **look)
            panel.set(xscale="log", xlabel="$N$", ylabel=rf"$\int |\mathcal{{F}}|\,\mathrm{{d}}u$ per {unit}")
            ticks = n[:: 1 + n.size // 7]
            panel.set_xticks(ticks, map(str, ticks))
            panel.set_xticks([], minor=True)
            panel.set_title(f"$Q = {sweep[0].q:g}$")
        row[0].set_yscale("log" if measured.min() > 0 else "linear")
        row[1].set_ylim(0, 1.1 * row[1].get_ylim()[1])
    style.shared_legend(figure)
