"""Figures. Each function draws on a bare Matplotlib Figure, so none needs a screen or touches pyplot's state."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from hmfmpi.analysis.figures import flux, history, theory
from hmfmpi.analysis.figures.style import render
from hmfmpi.analysis.results import SetupResult
from hmfmpi.campaign.description import Campaign
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory.response import real_axis

__all__ = ["campaign_figures", "render"]
PANELS = 12


def campaign_figures(campaign: Campaign, results: Sequence[SetupResult]) -> dict[str, Callable[[Any], None]]:
    """Those that the data allow, by name. One with too many panels continues as name_2, name_3, …"""
    fitted = [result for result in results if result.flux is not None]
    started = [result for result in results if len(result.history.get("t", ())) > 1]
    figures: dict[str, Callable[[Any], None]] = {}

    def add(name: str, draw: Callable[[Any, Any], None], panels: Sequence[Any]) -> None:
        for page, start in enumerate(range(0, len(panels), PANELS), 1):
            figures[name if page == 1 else f"{name}_{page}"] = partial(draw, panels[start : start + PANELS])

    add("flux", flux.against_theory, fitted)
    add("relaxation", history.relaxation, started)
    add("flux_by_q", flux.by_q, _sweeps(fitted, "particles"))
    add("efficiency", flux.efficiency, _sweeps(fitted, "q"))
    add("fourth_moment", history.fourth_moment, started)
    add("energy_error", history.energy_error, started)
    add("magnetisation", history.magnetisation, started)
    if _has_contour(campaign):
        add("nyquist", partial(theory.nyquist, campaign.law), sorted(campaign.settings["q"]))
    return figures


def _sweeps(results: Sequence[SetupResult], fixed: str) -> list[list[SetupResult]]:
    groups: dict[float, list[SetupResult]] = {}
    for result in sorted(results, key=lambda result: (result.particles, result.q)):
        groups.setdefault(getattr(result, fixed), []).append(result)
    return [group for group in groups.values() if len(group) > 1]


def _has_contour(campaign: Campaign) -> bool:
    try:
        return not campaign.magnetisation and (not campaign.law.feature or real_axis(campaign.law, 32).size < 5000)
    except ConvergenceError:
        return False
