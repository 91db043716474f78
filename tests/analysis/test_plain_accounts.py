"""A note, a figure or a dataset says what was measured, and what was withheld."""

import math

import numpy as np
import pytest

import hmfmpi

pytestmark = pytest.mark.slow


def analysed(keys, out):
    return hmfmpi.run(keys, out, figures=False, quiet=True).analysis


def test_a_wave_too_noisy_for_a_fit_is_not_called_lost(out):
    keys = {"particles": 20000, "realisations": 1, "temperature": 0.8, "method": "response", "t_end": 10}
    result = analysed(keys | {"sampling": "quiet", "distribution": "gaussian", "perturbation": 0.005}, out).setups[0]
    assert any("25 times its noise that a fit needs, by t = 2.25" in note for note in result.notes)
    advised = hmfmpi.analyse(out, fit_t=(1, 6), figures=False, quiet=True).setups[0].response
    assert advised.growth_rate == pytest.approx(-0.3154, rel=0.05)


def test_a_withheld_exponent_is_nan_for_each_realisation(out):
    keys = {"particles": 8, "distribution": "boltzmann", "energy": 0.2, "method": "lyapunov", "realisations": 8}
    analysis = analysed(keys | {"t_end": 300}, out)
    assert analysis.setups[0].lyapunov.value is None
    assert np.isnan(analysis.realisations().lyapunov.values).tolist() == [True] * 8


def test_a_sweeps_figure_has_only_the_methods_own_numbers(out):
    analysis = analysed({"particles": 64, "realisations": 8, "t_end": 100, "q": 4, "alpha": [2, 6]}, out)
    assert analysis.setups[0].plateau
    assert [one.path for one in analysis.plots()["headline_by_alpha"].panels] == ["fourth_moment_rate"]


def test_each_theory_has_one_marker_and_a_magnetisation_has_its_noise_floor(out):
    keys = {"particles": 64, "realisations": 4, "t_end": 100, "q": 4, "alpha": [2, 6], "method": "relaxation"}
    first = analysed(keys, out).plot(figure="headline_by_alpha")
    marks = {(line.get_label(), line.get_marker()) for panel in first.figure.axes for line in panel.lines}
    named = [mark for mark in marks if not mark[0].startswith("_")]
    assert len(named) == len(dict(named)) == len(set(dict(named).values())) > 1
    floor = next(line for line in first.lines if line.get_marker() == dict(named)["noise floor"])
    assert list(floor.get_ydata()) == pytest.approx([math.sqrt(math.pi / 256)] * 2)
