"""The statistics, on synthetic slopes whose truth is known."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hmfmpi.campaign.analysis.request import Request
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.hpc.team import Team
from hmfmpi.measurements.drift import Fit
from hmfmpi.results import statistics
from hmfmpi.results.statistics import agreement, noise_bias
from hmfmpi.states.sampling import Stream

(SETUP,) = read_campaign({"particles": 100, "q": 4, "t_end": 5000, "window": 500, "realisations": 1}).setups


def select(steps, fit=None):
    return Samples(Team(), SETUP, np.array([(step,) for step in steps], [("step", int)]), {}, Request({"fit_t": fit}))


def test_the_bootstrap_band_covers_the_truth_68_times_in_100():
    """Each column is an experiment of its own, with skewed noise."""
    slopes = np.random.default_rng(0).gamma(4, size=(200, 4000))
    median, low, high = statistics.band(
        statistics.replicates(Team(), slopes, 1000, partial(SETUP.sampler.stream, Stream.BOOTSTRAP)), 200
    )
    assert ((low < 4) & (high > 4)).mean() == pytest.approx(0.68, abs=0.025)
    assert (high - low).mean() / 2 == pytest.approx(2 / np.sqrt(200), rel=0.03)
    assert median.mean() == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize("count", [2, 3, 5, 16])
def test_few_realisations_seldom_miss_by_three_errors(count):
    """Each column is an experiment of its own. Without Student's factor, up to 28% of them miss."""
    values = np.random.default_rng(0).normal(size=(count, 20_000))
    samples = select([10_000] * count)
    median, half_band = statistics.centre_and_error(samples.replicates(values, []), count)
    mean = values.mean(axis=0)
    assert (abs(mean) > 2.576 * statistics.standard_error(values)).mean() == pytest.approx(0.01, abs=0.003)
    assert (abs(mean) > 2.576 * samples.bootstrap(values, []).std(axis=0)).mean() == pytest.approx(0.01, abs=0.003)
    assert 0.001 < (abs(median) > 3 * half_band).mean() < 0.015


def test_agreement_is_calibrated_for_correlated_bins():
    random, truth = np.random.default_rng(0), np.sin(np.arange(10.0))
    experiments = [truth + random.normal(size=(40, 10)).cumsum(axis=1) for _ in range(1500)]
    right = [agreement(slopes, truth) for slopes in experiments]
    assert stats.kstest([found.p_value for found in right], "uniform").pvalue > 1e-3
    assert np.std([found.amplitude for found in right]) == pytest.approx(
        np.sqrt(np.mean([found.amplitude_error**2 for found in right])) / statistics.student_factor(31), rel=0.06
    )
    wrong = [agreement(slopes, 2 * truth) for slopes in experiments[:100]]
    assert np.median([found.p_value for found in wrong]) < 1e-3
    assert np.mean([found.amplitude for found in wrong]) == pytest.approx(0.5, abs=0.02)


def test_no_statistic_from_too_little():
    assert agreement(np.ones((40, 5)), np.ones(5)).chi2 is agreement(np.ones((3, 0)), np.ones(0)).chi2 is None


def test_noise_bias():
    u, noise = np.linspace(0, 2, 21), np.random.default_rng(0).normal(0, 0.1, (4000, 21))
    assert noise_bias(0 * u, noise, u) == pytest.approx(2 * 0.1 * np.sqrt(2 / np.pi), rel=0.02)
    assert noise_bias(5 + u, noise, u) == pytest.approx(0, abs=1e-12)


@given(st.integers(0, 7), st.integers(2, 10), st.integers(0, 100))
def test_the_fit_is_least_squares_over_the_range(first, count, seed):
    chosen = select([10_000], (500 * first, 500 * (first + count)))
    values, fitted = np.random.default_rng(seed).normal(size=10), slice(first, first + count)
    slope = np.polyfit(chosen.centres[fitted] * SETUP.tau_per_step, values[fitted], 1)[0]
    assert Fit(chosen).slope(values) == pytest.approx(slope)


def test_count_times():
    chosen, times = select([10_000]), np.array([334, 667, 1000])
    assert (chosen.centres[2], chosen.spreads[2]) == pytest.approx((2000 + times.mean(), times.std()))


def test_new_realisations_wait_until_they_have_caught_up():
    chosen = select([10_000, 7500, 900, 0])
    assert (chosen.included.tolist(), chosen.windows) == ([True, True, False, False], 7)
