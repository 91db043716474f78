"""Clusters so tight that their orbits have almost no others to resonate with."""

import numpy as np
import pytest
from scipy import special

from hmfmpi import GeneralisedGaussian, QGaussian, StationaryState
from hmfmpi.theory.magnetised import balescu_lenard

FLAT = GeneralisedGaussian(4)
ORDERS = np.arange(1, 25)[:, None]


def pendulum(depth, trapped, m, rest):
    """Return e, Ω, and each order's c² and s², in closed form. `rest` is 1 − m."""
    k = special.ellipkm1(rest)
    nome = np.exp(-np.pi * special.ellipkm1(m) / k) ** (ORDERS / 2 if trapped else ORDERS)
    size = (np.pi / k) ** 2 * ORDERS * nome
    squares = np.array([size / (1 - nome**2), size / (1 + nome**2)]) ** 2
    if trapped:
        return depth * (2 * m - 1), np.pi * depth**0.5 / (2 * k), squares * np.array([1 - ORDERS % 2, ORDERS % 2])
    return depth * (2 / m - 1), np.pi * (depth / m) ** 0.5 / k, squares * (2 / m) ** 2


def resonating(state, omega):
    """Return c² F |dJ/dΩ|/n, by series, part and frequency; and F'/F. The state's F is exp(−x²/s²)."""
    depth, logit = state.magnetisation, np.linspace(-14, 32, 20001)
    steepness = np.log(state.density(-depth) / state.density(0.1 - depth)) / 0.1**2
    weights, gradients = [], []
    for trapped in (True, False):
        e, frequency, squares = pendulum(depth, trapped, special.expit(logit), special.expit(-logit))
        actions = abs(np.gradient(e) / np.gradient(frequency)) / frequency * (1 if trapped else 2)
        for n, square in enumerate(squares.swapaxes(0, 1), 1):
            rows = np.vstack([e, square * actions / n])[:, ::-1]
            at, *parts = (np.interp(omega / n, frequency[::-1], row, 0, 0) for row in rows)
            weights.append(np.array(parts) * state.density(at))
            gradients.append(-2 * steepness * (at + depth))
    return np.array(weights), np.array(gradients)


@pytest.mark.parametrize("m", [pytest.param(0.6, marks=pytest.mark.slow), 0.9])
def test_the_entropy_rate_is_the_sum_over_pairs_of_different_orbits(m):
    state = StationaryState(FLAT, magnetisation=m)
    omega, step = np.linspace(0.01, 10, 8000, retstep=True)
    weights, gradients = resonating(state, omega)
    pairs = sum(
        (weights[i] * weights[:i] * (gradients[i] - gradients[:i, None]) ** 2).sum(axis=(0, 1))
        for i in range(len(weights))
    )
    expected = 8 * np.pi**3 * step * omega**2 @ pairs
    assert state.predict(dressed=False).entropy_rate == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("m", [0.6, 0.9])
def test_the_flux_is_the_sum_over_the_other_orbits(m):
    state, levels = StationaryState(FLAT, magnetisation=m), np.linspace(0.01, 0.99, 50)
    e, frequency, squares = pendulum(m, True, levels, 1 - levels)
    omega = ORDERS * frequency
    weights, gradients = resonating(state, omega.ravel())
    weights, gradients = weights.reshape(-1, *squares.shape), gradients.reshape(-1, 1, *omega.shape)
    weights[ORDERS - 1, :, ORDERS - 1] = 0
    exchanges = weights * (state.derivative(e) - gradients * state.density(e))
    expected = 8 * np.pi**3 / frequency * (omega**2 * squares * exchanges).sum(axis=(0, 1, 2))
    assert state.predict(e=e, dressed=False).flux == pytest.approx(expected, abs=5e-3 * abs(expected).max())


@pytest.mark.parametrize(
    ("law", "m"), [(QGaussian(0.7), 0.9), (GeneralisedGaussian(2), 0.3)], ids=["bounded", "thermal"]
)
@pytest.mark.slow
def test_a_cluster_with_no_exchanges_has_no_rates_and_stays(law, m):
    state = StationaryState(law, magnetisation=m)
    found = state.predict()
    assert (found.entropy_rate, found.magnetisation_rate, found.notes) == (0, 0, [])
    assert state.evolve([0, 1e-3, 100]).magnetisation == pytest.approx(m, abs=1e-10)


def test_a_frozen_cluster_keeps_its_magnetisation():
    rows = StationaryState(FLAT, magnetisation=0.95).evolve([0, 100])
    assert rows.magnetisation == pytest.approx([0.95, 0.95], abs=1e-12) and not rows.notes


@pytest.mark.slow
def test_an_evolution_starts_at_the_predicted_rate_and_outlasts_the_draining_of_its_tail():
    state = StationaryState(FLAT, magnetisation=0.85)
    assert np.diff(state.evolve([0, 1e-4]).magnetisation) / 1e-4 == pytest.approx(
        state.predict().magnetisation_rate, rel=0.05
    )
    rows = StationaryState(FLAT, magnetisation=0.88).evolve([0, 1e4])
    assert rows.tau.size == 2 and rows.entropy[1] > rows.entropy[0] and not rows.notes


@pytest.mark.slow
def test_a_rate_that_does_not_settle_is_not_given(monkeypatch):
    monkeypatch.setattr(balescu_lenard, "MOST_FREQUENCIES", 8192)
    found = StationaryState(FLAT, magnetisation=0.8).predict()
    assert found.magnetisation_rate is None and "No dM/dt is given" in found.notes[0]
    assert "dS/dt 2.422e-05, dM/dt not resolved" in found.lines()
