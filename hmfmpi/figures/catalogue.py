"""Which figures a campaign's results allow: its measurement's own, then those that any campaign can have."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import cast

from hmfmpi.analysis.measurement import Plot
from hmfmpi.analysis.results import Analysis
from hmfmpi.campaign.description import Campaign
from hmfmpi.errors import ConvergenceError
from hmfmpi.figures import history, states, theory
from hmfmpi.figures.style import render
from hmfmpi.model.distributions import Distribution
from hmfmpi.theory.response import real_axis


def common_plots(campaign: Campaign, analysis: Analysis) -> list[Plot]:
    """Some may have no panels."""
    results, started = analysis.setups, history.started(analysis.setups)
    times = [(result, time) for result in results if result.snapshots for time in range(result.snapshots.t.size)]
    qs = sorted({s.q for s in campaign.setups if not s.initial.inhomogeneity}) if _has_contour(campaign) else []
    return [
        Plot("energy_error", history.energy_error, started),
        Plot("magnetisation", history.magnetisation, started),
        Plot("snapshots", states.snapshots, times, 4),
        Plot("nyquist", partial(theory.nyquist, cast(Distribution, campaign.df), campaign.potential), qs),
    ]


def pages(plots: Sequence[Plot]) -> Iterator[Callable[[], dict[str, bytes]]]:
    """Each makes one figure's files."""
    for name, draw, panels, most in {plot.name: plot for plot in plots}.values():
        for page, start in enumerate(range(0, len(panels), most), 1):
            yield partial(render, name if page == 1 else f"{name}_{page}", partial(draw, panels[start : start + most]))


def _has_contour(campaign: Campaign) -> bool:
    try:
        df = campaign.df
        return bool(df and df.has_response and (not df.feature or real_axis(df, 32).size < 5000))
    except ConvergenceError:
        return False
