"""Snapshots: one realisation in phase space, and the velocities of all that were kept."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.analysis.results import SetupResult
from hmfmpi.figures import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DOTS = 30_000


def snapshots(chosen: Sequence[tuple[SetupResult, int]], figure: "Figure") -> None:
    """A row for each setup and time."""
    figure.set_size_inches(7.0, 2.3 * len(chosen) + 0.3)
    rows = figure.subplots(len(chosen), 2, squeeze=False, sharey="row", width_ratios=(2.2, 1))
    for (space, histogram), (result, time) in zip(rows, chosen, strict=True):
        assert result.snapshots
        theta, u = result.snapshots.theta[time], result.snapshots.u[time]
        reach = 1.05 * float(abs(u).max()) or 1.0
        if result.particles <= MOST_DOTS:
            space.scatter(
                theta[0], u[0], min(6, 3000 / result.particles), style.MEASURED, linewidths=0, rasterized=True
            )
        else:
            space.hist2d(theta[0], u[0], (240, 120), [(-np.pi, np.pi), (-reach, reach)], cmap="Blues", rasterized=True)
        space.set_xticks(np.pi * np.arange(-1, 2), [r"$-\pi$", "0", r"$\pi$"])
        space.set(
            xlabel=r"$\theta$ (radians)", ylabel=style.velocity(result), xlim=(-np.pi, np.pi), ylim=(-reach, reach)
        )
        space.set_title(f"{style.title(result)}, $t = {style.number(result.snapshots.t[time], 4)}$")

        counts, edges = np.histogram(u, int(np.clip(np.sqrt(u.size) / 2, 5, 50)), (-reach, reach))
        scale = u.size * np.diff(edges)
        middles = (edges[1:] + edges[:-1]) / 2
        histogram.errorbar(
            counts / scale,
            middles,
            xerr=np.sqrt(counts) / scale,
            fmt="o",
            markersize=2,
            color=style.MEASURED,
            elinewidth=0.7,
        )
        histogram.set(
            xlabel=f"$F({style.speed(result)})$", xlim=(0, None), title=f"{len(u)} realisation(s), Poisson errors"
        )
