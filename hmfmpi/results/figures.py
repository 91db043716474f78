"""Which figures a campaign's results allow: those of its measurement, and then of the companions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from hmfmpi.results import headlines, labels, style

if TYPE_CHECKING:
    from hmfmpi.campaign.measurement import Measurement
    from hmfmpi.results.analysis import Analysis, SetupResult

#: Whether to draw the figures that show the answer; or the names of those to draw; or "all".
Figures = bool | str | Sequence[str]


class Plot(NamedTuple):
    """One of a measurement's figures.

    Parameters
    ----------
    name : str
        That of its files.
    draw : callable
        ``draw(panels, figure)`` fills a Matplotlib Figure.
    panels : sequence
        What it shows, such as some setups' results. With none, the figure is left out.
    most : int
        So many panels fit on a page. The next page is name_2.
    is_main : bool
        Whether it shows the answer, as a measurement's first figure does. A run draws it, and the summary
        names it. Any other is drawn only if it is asked for.
    """

    name: str
    draw: Callable[[Any, Any], None]
    panels: Sequence[object]
    most: int = 12
    is_main: bool = False


def plots_of(measurement: Measurement, analysis: Analysis) -> list[Plot]:
    """Return one measurement's figures: that which its `draw` makes, and those of its `plots`."""
    plots = {}
    if measurement.draws:
        name = measurement.figure or measurement.name or type(measurement).__name__.lower()
        shown = [result for result in analysis.setups if measurement.can_draw(result)]
        plots[name] = Plot(name, partial(_draw_each_setup, measurement), shown, is_main=True)
    plots |= {plot.name: plot for plot in measurement.plots(analysis)}
    return list(plots.values())


def all_plots(measurements: Sequence[Measurement], analysis: Analysis) -> list[Plot]:
    """Return the figures of all the measurements. The first is always a main one."""
    first, *others = (plot for measurement in measurements for plot in plots_of(measurement, analysis))
    return [first._replace(is_main=True), *others, *_headline_plots(measurements, analysis.setups)]


def _headline_plots(measurements: Sequence[Measurement], results: Sequence[SetupResult]) -> Iterator[Plot]:
    """Yield a figure of the main numbers against each swept key, but for N and the level, which the methods draw.

    They are the method's own. Its companions' stand in only if it has measured none.
    """
    method, *companions = measurements
    point = results[0].sweep_point
    own = method.headline_numbers or headlines.numbers_with_errors(results)
    others = [number for companion in companions for number in companion.headline_numbers]
    shown = headlines.measured(own, results) or headlines.measured(others, results)
    for key in point.swept:
        if key not in ("particles", point.level_key):
            draw = partial(headlines.headline_figure, results, key)
            yield Plot(f"headline_by_{key}", draw, shown, headlines.MOST_PANELS, is_main=key in point.variant)


def for_each_variant(plot: Plot) -> Plot:
    """Give each variant a page of a figure that compares setups, and draws one theory for them all."""
    variants: dict[str, list[SetupResult]] = {}
    for result in cast("Sequence[SetupResult]", plot.panels):
        variants.setdefault(repr(result.sweep_point.variant), []).append(result)
    pages = [results for results in variants.values() if len(results) > 1]
    return plot._replace(draw=partial(_draw_variant, plot.draw), panels=pages, most=1)


def _draw_variant(
    draw: Callable[[Any, Any], None], page: Sequence[Sequence[SetupResult]], figure: style.Figure
) -> None:
    (results,) = page
    draw(results, figure)
    if title := results[0].sweep_point.variant_title:
        figure.suptitle(title.removeprefix(", "), fontsize=10)


def _draw_each_setup(measurement: Measurement, results: Sequence[SetupResult], figure: style.Figure) -> None:
    """Fill a figure with a panel for each setup, by the measurement's `draw`."""
    for panel, result in zip(style.panels(figure, len(results), "", ""), results, strict=True):
        panel.set_title(labels.title(result))
        measurement.draw(result, panel)
    style.shared_legend(figure)


def draw_answer(measurement: Measurement, result: SetupResult, panel: style.Axes) -> None:
    """Draw what `SetupResult.plot` shows: the measurement's own drawing, or else the history of |m|."""
    panel.set_title(labels.title(result))
    if measurement.draws and measurement.can_draw(result):
        measurement.draw(result, panel)
    elif result.history:
        draw_history(panel, [result], "magnetisation", style.MAGNETISATION)
    else:
        panel.text(0.5, 0.5, "Too little has been recorded yet.", ha="center", transform=panel.transAxes)


def draw_history(panel: style.Axes, results: Sequence[SetupResult], quantity: str, label: str) -> None:
    """Draw one quantity of each setup's history against time, within its error."""
    for result, colour in zip(results, style.shades(len(results)), strict=True):
        t = result.history["t"]
        error = result.history.get(f"{quantity}_error", t * np.nan)
        style.banded(panel, t, result.history[quantity], error, colour, labels.title(result))
    ends = [result.t_end for result in results]
    panel.set(xlabel=style.time(results[0].units), ylabel=label)
    panel.set_xscale("log" if max(ends) > 5 * min(ends) else labels.time_scale(results[0]))


def choose_plots(plots: Sequence[Plot], figures: Figures) -> tuple[list[Plot], list[str]]:
    """Return the plots to draw, and the names that were asked for in vain."""
    if not isinstance(figures, Iterable):
        names = main_names(plots, plots) if figures else []
    else:
        names = [figures] if isinstance(figures, str) else list(figures)
    if "all" in names:
        return [plot for plot in plots if plot.panels], []
    chosen = [plot for plot in plots if plot.name in names and plot.panels]
    return chosen, [name for name in names if all(plot.name != name for plot in chosen)]


def names_left_out(plots: Sequence[Plot], drawn: Sequence[Plot]) -> list[str]:
    """Return the names of the figures that have something to show, and are not drawn."""
    names = {plot.name for plot in drawn if plot.panels}
    return list(dict.fromkeys(plot.name for plot in plots if plot.panels and plot.name not in names))


def main_names(plots: Sequence[Plot], drawn: Sequence[Plot]) -> list[str]:
    """Return the names of the drawn figures that show the answer.

    If the measurement's own has nothing to show, that of |m| stands for it.
    """
    main = [plot.name for plot in plots if plot.is_main]
    if not any(plot.panels for plot in plots if plot.name == plots[0].name):
        main.insert(0, "magnetisation")
    return [name for name in dict.fromkeys(main) if any(plot.name == name and plot.panels for plot in drawn)]


def page_names(plot: Plot) -> list[str]:
    """Return the names of a plot's pages, without their suffixes. Even one with no panels has a first."""
    pages = math.ceil(len(plot.panels) / plot.most)
    return [plot.name, *(f"{plot.name}_{page}" for page in range(2, pages + 1))]


def page_makers(plots: Sequence[Plot]) -> Iterator[Callable[[], dict[str, bytes]]]:
    """Yield a function for each page, which makes its files. Of two plots with one name, the first is drawn."""
    drawn = set()
    for plot in plots:
        if plot.name in drawn or not plot.panels:
            continue
        drawn.add(plot.name)
        for name, start in zip(page_names(plot), range(0, len(plot.panels), plot.most), strict=True):
            draw = partial(plot.draw, plot.panels[start : start + plot.most])
            yield partial(style.render, name, draw, for_print=True)
