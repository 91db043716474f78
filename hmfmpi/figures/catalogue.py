"""Which figures a campaign's results allow: its measurement's own, then those that any campaign can have."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, cast

from hmfmpi.analysis.measurement import Measurement, Plot
from hmfmpi.analysis.results import Analysis, SetupResult
from hmfmpi.campaign.description import Campaign
from hmfmpi.errors import ConvergenceError
from hmfmpi.figures import history, plateau, states, theory
from hmfmpi.figures.style import panels, render, shared_legend, title
from hmfmpi.model.distributions import Distribution
from hmfmpi.theory.response import real_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plots_of(measurement: Measurement, analysis: Analysis) -> list[Plot]:
    """Some may have no panels."""

    def each(results: Sequence[SetupResult], figure: "Figure") -> None:
        for panel, result in zip(panels(figure, len(results), "", ""), results, strict=True):
            panel.set_title(title(result))
            measurement.draw(result, panel)
        shared_legend(figure)

    drawn = Plot(
        measurement.name or type(measurement).__name__.lower(), each, [r for r in analysis.setups if r.history]
    )
    return [drawn] * (type(measurement).draw is not Measurement.draw) + measurement.plots(analysis)


def common_plots(campaign: Campaign, analysis: Analysis) -> list[Plot]:
    """Some may have no panels."""
    results, started = analysis.setups, history.started(analysis.setups)
    times = [(result, time) for result in results if result.snapshots for time in range(result.snapshots.t.size)]
    qs = sorted({s.q for s in campaign.setups if not s.initial.inhomogeneity}) if _has_contour(campaign) else []
    names = dict.fromkeys(name for result in results for name in result.diagnostics)
    return [
        *(
            Plot(f"diagnostics_{n}", partial(history.diagnostic, n), [r for r in results if r.diagnostics])
            for n in names
        ),
        Plot("energy_error", history.energy_error, started),
        Plot("magnetisation", history.magnetisation, started),
        Plot("modes", history.modes, [result for result in started if "magnetisation_2" in result.history]),
        *(
            Plot(name, partial(plateau.against, swept), plateau.sweeps(results, swept), 4)
            for name, swept in (("caloric_curve", "energy"), ("plateau", "initial_magnetisation"))
        ),
        Plot("snapshots", states.snapshots, times, 4),
        Plot("nyquist", partial(theory.nyquist, cast(Distribution, campaign.df), campaign.potential), qs),
    ]


def pages(plots: Sequence[Plot]) -> Iterator[Callable[[], dict[str, bytes]]]:
    """Each makes one figure's files."""
    for name, draw, shown, most in {plot.name: plot for plot in plots}.values():
        for page, start in enumerate(range(0, len(shown), most), 1):
            yield partial(render, name if page == 1 else f"{name}_{page}", partial(draw, shown[start : start + most]))


def _has_contour(campaign: Campaign) -> bool:
    try:
        df = campaign.df
        return bool(df and df.has_response and (not df.feature or real_axis(df, 32).size < 5000))
    except ConvergenceError:
        return False
