"""Clusters with heavy tails, against the closed form ρ ∝ (1 + Ψ/s)^(1/2 − n), with n = 1/(q − 1)."""

import numpy as np
import pytest
from scipy import integrate, optimize

import hmfmpi
from hmfmpi.campaign.stored_functions import are_alike, record_of
from hmfmpi.theory.density import Profile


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


@pytest.mark.slow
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


@pytest.mark.parametrize("n", [4, 7])
def test_a_lattice_has_the_temperature_of_a_function_with_a_long_tail(n):
    state = hmfmpi.StationaryState(lambda x: (1 + x) ** -n, magnetisation=0.6)
    assert state._mean_square_at(state.angles()) == pytest.approx(1, abs=5e-5)


def test_a_narrow_core_under_a_long_tail_is_smooth():
    state = hmfmpi.StationaryState(lambda x: (1 + 10 * x) ** -3, magnetisation=0.6)
    assert state.kinetics.cluster.roughness is None
    assert state.temperature == pytest.approx(closed_form(4 / 3, 0.6, 0)[2], rel=2e-6)


def test_a_stored_short_table_is_of_the_same_function():
    def law(x):
        return (1 + x) ** -4

    now = hmfmpi.StationaryState(law, magnetisation=0.6).as_keys()["law"]
    stored, other = (Profile.of(one, now.reach, has_long_tail=False) for one in (law, lambda x: law(1.01 * x)))
    assert len(stored.values) < len(now.values)
    assert are_alike(record_of(now), record_of(stored)) and not are_alike(record_of(now), record_of(other))


@pytest.mark.parametrize(
    ("law", "withheld"),
    [
        (lambda x: (1 + x) ** -2.5, ["temperature", "fourth_moment"]),
        (lambda x: (1 + x) ** -4.5, ["fourth_moment"]),
        (lambda x: (1 + x) ** -5, []),
        (lambda x: (1 + x) ** -2 * (x < 10), []),
    ],
)
def test_a_functions_tail_decides_which_means_have_errors(law, withheld):
    kinetics = hmfmpi.StationaryState(law, magnetisation=0.6).kinetics
    assert [mean for mean in ("temperature", "fourth_moment") if kinetics.why_no_error(mean)] == withheld


def test_a_vlasov_grid_holds_the_mass_of_a_heavy_tail():
    state = hmfmpi.StationaryState(hmfmpi.QGaussian(1.4), magnetisation=0.6)
    reach = state.phase_density(np.log(1e7)).high
    p = np.geomspace(reach, 500, 400)
    assert 2 * integrate.trapezoid(state.velocity_density(p), p) < 1e-7


@pytest.mark.slow
def test_a_heavy_cluster_evolves_as_predicted_and_its_core_stays_smooth():
    state = hmfmpi.StationaryState(hmfmpi.QGaussian(1.4), magnetisation=0.6)
    first, rows = state.predict(), state.evolve([0, 1e-4, 1])
    assert np.diff(rows.magnetisation)[0] / 1e-4 == pytest.approx(first.magnetisation_rate, rel=0.03)
    assert np.diff(rows.entropy)[0] / 1e-4 == pytest.approx(first.entropy_rate, rel=0.01)
    later = rows.states[-1]
    assert later.energy == pytest.approx(state.energy, abs=3e-4)
    core = np.linspace(0, 0.3, 50)
    assert later.density(core - later.magnetisation) == pytest.approx(state.density(core - 0.6), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("bath", [{}, {"bath_temperature": 1, "friction": 0.01}], ids=["isolated", "bath"])
def test_friction_leaves_the_heating_of_heavy_tails_no_error(tmp_path, bath):
    keys = {"distribution": "q-gaussian", "tsallis": 1.45, "q": 6, "masses": [1, 2], "particles": 100}
    keys |= {"realisations": 8, "t_end": 60} | bath
    result = hmfmpi.run(keys, tmp_path / "out", figures=False, quiet=True).analysis.setups[0]
    assert np.isnan(result["species/0/heating_error"]) == bool(bath)
