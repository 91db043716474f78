"""The figures show the results' own numbers, each with its error."""

import numpy as np
import pytest
from campaigns import JITTER, TINY, simulate
from matplotlib.figure import Figure

import hmfmpi
from hmfmpi.figures import flux, history
from hmfmpi.measurements.fluctuations.figure import against_lag


def drawn(draw, results):
    figure = Figure(layout="constrained")
    draw(results, figure)
    return figure.axes[0], {line.get_label(): line for line in figure.axes[0].lines}


def bars(panel):
    """The middles and half-lengths of the first error bars."""
    ends = np.array(panel.containers[0].lines[2][0].get_segments())[:, :, 1]
    return ends.mean(axis=1), np.diff(ends).ravel() / 2


def test_the_flux_and_the_lags(out):
    (found,) = results = hmfmpi.analyse(
        simulate(out, **JITTER | {"particles": 50, "realisations": 20}), figures=False
    ).setups
    panel, lines = drawn(flux.against_theory, results)
    assert np.array_equal(lines["measured (median, 16–84%)"].get_ydata(), found.flux)
    assert np.array_equal(lines[r"dressed theory at $\tau = 0$"].get_ydata(), found.theory["dressed_initial"])
    assert set(panel.collections[0].get_paths()[0].vertices[:, 1]) == {*found.flux_low, *found.flux_high}

    panel, lines = drawn(against_lag, results)
    assert np.array(bars(panel)) == pytest.approx(np.array([found.lags.fourth_moment_rate, found.lags.error]))
    assert lines[r"$t_\mathrm{b} = (NQ^2)^{1/3}$"].get_xdata()[0] == found.blurring_time
    assert lines[r"bare theory at $\tau = 0$"].get_ydata() == pytest.approx(2.095667)


def test_the_histories(out):
    (found,) = results = hmfmpi.analyse(simulate(out, **TINY), theory=False, figures=False).setups
    assert np.array(bars(drawn(history.relaxation, results)[0])) == pytest.approx(np.array(found.profiles[0][1:]))
    band = drawn(history.magnetisation, results)[0].collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == (found.history["magnetisation"] + found.history["magnetisation_error"]).max()
