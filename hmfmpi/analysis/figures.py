"""Which figures a campaign's results allow: those of its measurements, then those that any campaign can have."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from hmfmpi import style
from hmfmpi.analysis import diagnostics, history, labels, snapshots
from hmfmpi.analysis.measurement import Figures, Measurement, Plot
from hmfmpi.analysis.results import Analysis, SetupResult
from hmfmpi.campaign.making import Campaign
from hmfmpi.states.answers import nyquist

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plots_of(measurement: Measurement, analysis: Analysis) -> list[Plot]:
    """The main one first. Some may have no panels."""
    plots = {}
    if measurement.draws:
        name = measurement.figure or measurement.name or type(measurement).__name__.lower()
        shown = [result for result in analysis.setups if measurement.can_draw(result)]
        plots[name] = Plot(name, partial(_each, measurement), shown, is_main=True)
    plots |= {plot.name: plot for plot in measurement.plots(analysis)}
    return list(plots.values())


def all_plots(campaign: Campaign, measurements: Sequence[Measurement], analysis: Analysis) -> list[Plot]:
    """The measurements' and the common ones. The first is always a main one."""
    own = [plot for measurement in measurements for plot in plots_of(measurement, analysis)]
    first, *others = own + common_plots(campaign, analysis)
    return [first._replace(is_main=True), *others]


def _each(measurement: Measurement, results: Sequence[SetupResult], figure: "Figure") -> None:
    for panel, result in zip(style.panels(figure, len(results), "", ""), results, strict=True):
        panel.set_title(labels.title(result))
        measurement.draw(result, panel)
    style.shared_legend(figure)


def draw_answer(measurement: Measurement, result: SetupResult, panel: "Axes") -> None:
    """For `SetupResult.plot`: the measurement's own drawing, or else the history of |m|."""
    panel.set_title(labels.title(result))
    if measurement.draws and measurement.can_draw(result):
        measurement.draw(result, panel)
    elif result.history:
        history.draw(panel, [result], "magnetisation", style.MAGNETISATION)
    else:
        panel.text(0.5, 0.5, "Too little has been recorded yet.", ha="center", transform=panel.transAxes)


def common_plots(campaign: Campaign, analysis: Analysis) -> list[Plot]:
    """Some may have no panels."""
    results, started = analysis.setups, history.started(analysis.setups)
    times = [(result, time) for result in results if result.snapshots for time in range(result.snapshots.t.size)]
    diagnosed = [result for result in results if result.diagnostics]
    names = dict.fromkeys(name for result in diagnosed for name in result.diagnostics)
    return [
        *(Plot(f"diagnostics_{name}", partial(diagnostics.figure, name), diagnosed) for name in names),
        Plot("energy_error", history.energy_error, started),
        Plot("magnetisation", history.magnetisation, started),
        Plot("modes", history.modes, [result for result in started if "magnetisation_2" in result.history]),
        Plot("snapshots", snapshots.figure, times, 4, is_main=True),
        Plot("nyquist", partial(_contours, campaign), sorted({s.q for s in campaign.setups if s.state.has_contour})),
    ]


def _contours(campaign: Campaign, qs: Sequence[float], figure: "Figure") -> None:
    state = next(setup.state for setup in campaign.setups if setup.state.has_contour)
    assert state.df
    style.one_panel(partial(nyquist, state.df, state.potential, qs), figure)


def wanted(plots: Sequence[Plot], figures: Figures) -> tuple[list[Plot], list[str]]:
    """The plots to draw; and the names that were asked for in vain."""
    if not isinstance(figures, Iterable):
        fitting = [plot for plot in plots if plot.is_main or len(plot.panels) <= plot.most]
        return fitting if figures else [], []
    names = [figures] if isinstance(figures, str) else list(figures)
    chosen = [plot._replace(is_main=True) for plot in plots if plot.name in names and plot.panels]
    return chosen, [name for name in names if all(plot.name != name for plot in chosen)]


def left_out(plots: Sequence[Plot], drawn: Sequence[Plot]) -> list[str]:
    """The figures that have something to show, and were not drawn."""
    names = {plot.name for plot in drawn if plot.panels}
    return list(dict.fromkeys(plot.name for plot in plots if plot.panels and plot.name not in names))


def main_names(plots: Sequence[Plot], drawn: Sequence[Plot]) -> list[str]:
    """The figures that show the answer. If the measurement's own has nothing to show, that of |m| stands for it."""
    main = [plot.name for plot in plots if plot.is_main]
    if not any(plot.panels for plot in plots if plot.name == plots[0].name):
        main.insert(0, "magnetisation")
    return [name for name in dict.fromkeys(main) if any(plot.name == name and plot.panels for plot in drawn)]


def pages(plots: Sequence[Plot]) -> Iterator[Callable[[], dict[str, bytes]]]:
    """Each makes one figure's files. Of two plots with one name, the first is drawn."""
    drawn = set()
    for plot in plots:
        if plot.name in drawn or not plot.panels:
            continue
        drawn.add(plot.name)
        for page, start in enumerate(range(0, len(plot.panels), plot.most), 1):
            name = plot.name if page == 1 else f"{plot.name}_{page}"
            draw = partial(plot.draw, plot.panels[start : start + plot.most])
            yield partial(style.render, name, draw, for_print=plot.is_main)
