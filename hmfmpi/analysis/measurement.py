"""The classes that a measurement and the other recorders derive from, and those that they are handed."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from hmfmpi.analysis.results import Analysis, SetupResult
from hmfmpi.analysis.samples import Samples
from hmfmpi.campaign.method import Method, Observing
from hmfmpi.campaign.setups import Setup

#: Whether to draw, or the names of the only figures to draw.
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
        Whether it shows the answer, as a measurement's first figure does. It is then always drawn, and the summary
        names it. Any other that needs several pages is drawn only if it is asked for.
    """

    name: str
    draw: Callable[[Any, Any], None]
    panels: Sequence[object]
    most: int = 12
    is_main: bool = False


class Recorder(Observing):
    """Something that a campaign records: its observers, what it makes of their records, and its figures.

    A campaign's measurement is its first recorder. The others, in hmfmpi/measurements, join any measurement.
    """

    def joins(self, setup: Setup) -> bool:
        """Says whether it has anything to add to the results of this setup."""
        return True

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        """Adds one setup's named arrays to `result`, with the theory unless `samples.request.theory` is false."""

    def summary(self, result: SetupResult) -> Iterable[str]:
        """One setup's lines for the terminal."""
        return ()

    def plots(self, analysis: Analysis) -> list[Plot]:
        """Its figures, the main one first. A measurement's `draw` makes one more."""
        return []


class Measurement(Method, Recorder):
    """A question that a campaign can ask: what to record, and how to turn the records into results."""

    #: What it asks, in plain words, for a report.
    question = ""
    #: The name of the figure that `draw` makes; by default the measurement's own.
    figure = ""
    #: Whether it gives results by bin and by slow time. Only then does the summary speak of `range` and of τ.
    is_kinetic = False

    def analyse(self, samples: Sequence[Samples], analysis: Analysis) -> None:
        """Estimates each setup. Override it to share work between the setups, or to compare them."""
        for one, result in zip(samples, analysis.setups, strict=True):
            if one.windows:
                self.estimate(one, result)
            else:
                result.notes.append("No results: too little has been recorded yet.")

    def headline_error(self, result: SetupResult) -> float | None:
        """The error that `target_error` brings down; None if the result has none. `headline` names it."""
        return None

    def draw(self, result: SetupResult, axes: Any) -> None:  # noqa: ANN401
        """Draws one setup on a Matplotlib Axes. The figure has a panel for each setup, and one legend."""

    def can_draw(self, result: SetupResult) -> bool:
        """Whether `draw` has anything to show yet."""
        return bool(result.history)
