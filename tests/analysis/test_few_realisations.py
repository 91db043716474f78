"""The errors of a response must cover the truth even with very few realisations."""

import numpy as np

from hmfmpi.measurements.response import ModeSeries, WaveModel

T = np.linspace(0, 4, 9)
WAVE = np.exp(-0.2 * T)


def noisy_waves(count, realisations=3):
    noise = np.random.default_rng(0).normal(size=(count, realisations, T.size, 2)) @ [1, 1j]
    return [ModeSeries(None, T, each) for each in WAVE + 0.01 * noise]


def test_the_error_of_m_covers_the_truth():
    """2.58 errors should miss 1% of the time at most. A plain standard error misses 6%."""
    misses = [abs(data.mean.real - WAVE) > 2.58 * data.error for data in noisy_waves(300)]
    assert np.mean(misses) < 0.015


def test_the_error_of_a_fitted_rate_covers_the_truth():
    """A plain jackknife misses 12% of the time."""
    model = WaveModel(-0.2 + 0j, is_paired=False, has_offset=False)
    misses = [
        abs(model.fit(T, data.mean).growth_rate + 0.2) > 2.58 * data.jackknife_errors(model, slice(None))[0]
        for data in noisy_waves(100)
    ]
    assert np.mean(misses) < 0.05
