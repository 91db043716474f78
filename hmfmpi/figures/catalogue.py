"""Which figures a campaign's results allow."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from hmfmpi.analysis.results import Analysis, SetupResult
from hmfmpi.campaign.description import Campaign
from hmfmpi.errors import ConvergenceError
from hmfmpi.figures import flux, history, lifetimes, states, theory
from hmfmpi.figures.style import render
from hmfmpi.theory.response import real_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panel = TypeVar("Panel")
PANELS = 12
#: Matches the name of any figure's file.
FIGURE_FILES = (
    r"(flux|flux_by_q|efficiency|lags|relaxation|fourth_moment|energy_error|magnetisation|temperature|lifetime"
    r"|magnetisation_by_tau|snapshots|nyquist)(_\d+)?\.(png|pdf)"
)


def campaign_figures(campaign: Campaign, analysis: Analysis) -> list[Callable[[], dict[str, bytes]]]:
    """Each makes one figure's files. One with too many panels continues as name_2, name_3, …"""
    results, figures = analysis.setups, list[Callable[[], dict[str, bytes]]]()
    fitted = [result for result in results if result.flux is not None]
    started = [result for result in results if len(result.history.get("t", ())) > 1]
    logarithmic = [result for result in started if result.times == "log"]

    def add(
        name: str, draw: Callable[[Sequence[Panel], "Figure"], None], panels: Sequence[Panel], most: int = PANELS
    ) -> None:
        for page, start in enumerate(range(0, len(panels), most), 1):
            figures.append(
                partial(render, name if page == 1 else f"{name}_{page}", partial(draw, panels[start : start + most]))
            )

    add("flux", flux.against_theory, fitted)
    add("flux_by_q", flux.by_q, _sweeps(fitted, "particles"), 4)
    add("efficiency", flux.efficiency, _sweeps(fitted, "energy"))
    add("lags", flux.against_lag, [result for result in results if result.lags])
    add("relaxation", history.relaxation, started)
    add("fourth_moment", history.fourth_moment, [result for result in started if result.times != "log"])
    add("energy_error", history.energy_error, started)
    add("magnetisation", history.magnetisation, started)
    add("temperature", history.temperature, logarithmic)
    add(
        "magnetisation_by_tau", lifetimes.against_slow_time, _sweeps([r for r in logarithmic if r.tau_unstable], "q", 1)
    )
    add("lifetime", partial(lifetimes.against_size, results), analysis.exponents)
    add(
        "snapshots",
        states.snapshots,
        [(r, time) for r in results if r.snapshots for time in range(r.snapshots.t.size)],
        4,
    )
    if campaign.law and _has_contour(campaign):
        qs = sorted({setup.q for setup in campaign.setups if not setup.start.inhomogeneity})
        add("nyquist", partial(theory.nyquist, campaign.law, campaign.potential), qs)
    return figures


def _sweeps(results: Sequence[SetupResult], fixed: str, fewest: int = 2) -> list[list[SetupResult]]:
    groups: dict[tuple[float, float], list[SetupResult]] = {}
    for result in sorted(results, key=lambda result: (result.particles, result.q)):
        groups.setdefault((getattr(result, fixed), result.initial_magnetisation), []).append(result)
    return [group for group in groups.values() if len(group) >= fewest]


def _has_contour(campaign: Campaign) -> bool:
    try:
        law = campaign.law
        return bool(law and law.has_response and (not law.feature or real_axis(law, 32).size < 5000))
    except ConvergenceError:
        return False
