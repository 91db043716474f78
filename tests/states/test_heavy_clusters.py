"""Clusters with heavy tails, against the closed form ρ ∝ (1 + Ψ/s)^(1/2 − n), with n = 1/(q − 1)."""

import numpy as np
import pytest
from scipy import optimize

import hmfmpi


def closed_form(q, m, h_2):
    """Return M₁, M₂ and T."""
    theta = (np.arange(4000) + 0.5) * np.pi / 4000
    n = 1 / (q - 1)

    def moments(log_scale, m_2):
        scale = np.exp(log_scale)
        base = 1 + (m * (1 - np.cos(theta)) + h_2 * m_2 * (1 - np.cos(2 * theta))) / scale
        density = base ** (0.5 - n)
        return np.array([np.cos(theta), np.cos(2 * theta), 2 * base * scale / (2 * n - 3)]) @ density / density.sum()

    return moments(*optimize.fsolve(lambda z: moments(*z)[:2] - [m, z[1]], [-1, m * m]))


@pytest.mark.parametrize(("q", "h_2"), [(1.4, 0.2), (1.4, 1e-5), (1.3, 0.2)])
def test_two_harmonics(q, h_2):
    state = hmfmpi.StationaryState(hmfmpi.QGaussian(q), magnetisation=0.5, harmonics=[1, h_2])
    assert [*state.modes, state.temperature] == pytest.approx(closed_form(q, 0.5, h_2), rel=2e-5)


def test_a_function_with_a_heavy_tail():
    state = hmfmpi.StationaryState(lambda x: (1 + x) ** -3.0, magnetisation=0.5)
    assert state.temperature == pytest.approx(closed_form(4 / 3, 0.5, 0)[2], rel=2e-5)


def test_a_heavy_cluster_has_a_susceptibility_and_no_error_on_its_temperature():
    state = hmfmpi.StationaryState(hmfmpi.QGaussian(1.4), magnetisation=0.6)
    assert "variance" in state.kinetics.why_no_error("temperature")
    assert state.kinetics.susceptibility(0) == pytest.approx(1 / state.stability().static_dielectric - 1, rel=1e-2)


def test_a_lattice_has_the_temperature_of_a_heavy_cluster():
    state = hmfmpi.StationaryState(hmfmpi.QGaussian(1.4), magnetisation=0.5)
    assert state._mean_square_at(state.angles()) == pytest.approx(1, abs=1e-3)
    quantiles = state.velocities(np.zeros(3), np.array([0.25, 0.5, 0.75]))
    assert quantiles == pytest.approx(-quantiles[::-1], abs=1e-6)


@pytest.mark.slow
def test_the_prediction_of_a_heavy_cluster_settles():
    assert hmfmpi.StationaryState(hmfmpi.QGaussian(1.3), magnetisation=0.6).predict().entropy_rate > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "path"), [("relaxation", "plateau/temperature_error"), ("transport", "transport/last_spread_error")]
)
def test_a_mean_with_no_variance_has_no_error(tmp_path, method, path):
    state = hmfmpi.ArcState(hmfmpi.QGaussian(1.65), magnetisation=0.8, temperature=1)
    keys = {"state": state, "method": method, "particles": 200, "realisations": 8, "t_end": 60}
    result = hmfmpi.run(keys, tmp_path / "out", figures=False, quiet=True).analysis.setups[0]
    assert np.isnan(result[path])
    assert result.get("plateau/boltzmann/temperature") is None
