"""The rate against the lag."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.analysis.results import SetupResult
from hmfmpi.figures import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def against_lag(results: Sequence[SetupResult], figure: "Figure") -> None:
    """The rate has a plateau on either side of t_b."""
    quantity = rf"$\mathrm{{d}}\langle {style.speed(results[0])}^4 \rangle / \mathrm{{d}}\tau$"
    axes = style.panels(figure, len(results), f"lag, {style.time(results[0])}", quantity)
    for panel, result in zip(axes, results, strict=True):
        assert result.lags and result.blurring_time and result.fourth_moment_rate is not None and result.lag
        style.points(panel, result.lags.t, result.lags.fourth_moment_rate, result.lags.error, label="measured")
        panel.plot(result.lag, result.fourth_moment_rate, "ko", markersize=8, fillstyle="none", label="the flux's lag")
        span = np.array([result.lags.t[0] / 1.4, max(result.lags.t[-1], result.blurring_time) * 1.4])
        for name, compared in result.comparison.items():
            style.curve(panel, name, span, np.full(2, compared.fourth_moment_rate))
        panel.axvline(
            result.blurring_time, color="0.6", linewidth=0.8, linestyle="-.", label=r"$t_\mathrm{b} = (NQ^2)^{1/3}$"
        )
        style.logarithmic_ticks(panel, result.lags.t)
        panel.set(title=style.title(result), xlim=tuple(span))
        panel.margins(y=0.12)
    style.shared_legend(figure)
