"""Draws one of our figures on a user's axes. The figure's own code asks for panels as usual, and is lent those."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hmfmpi.results import style


class _Lender:
    """It stands for a Figure. Panels beyond the user's axes, and all else, go to a figure that nobody sees."""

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
    style.load_matplotlib()
    if ax is None:
        from matplotlib import pyplot

        draw(figure := pyplot.figure(layout="constrained"))
        return figure.axes[0]
    given = [style.checked_axes(one) for one in np.ravel(np.array(ax, object)).tolist() or [ax]]
    draw(_Lender(given))
    return style.finished(given[0])
