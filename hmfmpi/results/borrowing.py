"""One of our figures on a user's axes. The figure's own code asks for panels as usual, and is lent those."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hmfmpi.results import style


class _LendingFigure:
    """A stand-in for a Figure, which hands out the user's axes.

    Panels beyond those, and all else, go to a figure that nobody sees.
    """

    def __init__(self, given: list[style.Axes]) -> None:
        from matplotlib.figure import Figure

        self._unseen = Figure()
        self._free = iter(given)

    def __getattr__(self, name: str) -> object:
        return getattr(self._unseen, name)

    def add_subplot(self, *place: Any, **options: Any) -> style.Axes:  # noqa: ANN401
        return next(self._free, None) or self._unseen.add_subplot(*place, **options)

    def subplots(self, *shape: Any, **options: Any) -> Any:  # noqa: ANN401
        made = np.array(self._unseen.subplots(*shape, **options), object)
        for place, lent in zip(np.ndindex(made.shape), self._free, strict=False):
            made[place] = lent
        return made if made.ndim else made.item()


def on_users_axes(draw: Callable[[Any], None], ax: Any) -> style.Axes:  # noqa: ANN401
    """Call ``draw(figure)`` with the axes `ax` as its first panels, or on a new figure. Return the first axes."""
    style.load_matplotlib()
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
        draw(figure)
        return figure.axes[0]
    listed = np.ravel(np.array(ax, object)).tolist() or [ax]  # an empty list is refused as it stands
    given = [style.checked_axes(one) for one in listed]
    draw(_LendingFigure(given))
    for panel in given:
        style.plain_ticks(panel)
    return style.finished(given[0])
