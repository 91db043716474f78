"""`state.vlasov`, against the linear theory, the conservation laws and the spline solver in scripts/benchmarks."""

import math
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import hmfmpi
from hmfmpi import GeneralisedGaussian, HomogeneousState, StationaryState
from hmfmpi.states import state as state_module

GAUSSIAN = GeneralisedGaussian(2)
COLD = HomogeneousState(GAUSSIAN, temperature=0.4)


def test_the_published_table():
    flow = COLD.vlasov([20, 4, 8, 12, 16, 4], perturbation=0.1)
    table = [0.1132573, 0.0732503, 0.1114069, 0.1435697, 0.1394548, 0.0732503]
    assert (abs(abs(flow.m) - table) < flow.error + 5e-8).all() and flow.error.max() <= 1e-6
    assert pickle.loads(pickle.dumps(flow)).to_dict()["t"] == [20, 4, 8, 12, 16, 4]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_spline_solver(tmp_path):
    source = Path(__file__).parents[2] / "scripts/benchmarks/vlasov.c"
    subprocess.run(["gcc", "-O2", source, "-o", tmp_path / "vlasov", "-lm"], check=True)
    *theirs, _ = map(float, subprocess.check_output([tmp_path / "vlasov", "48", "256", "700"], text=True).split())
    assert abs(COLD.vlasov(range(0, 21, 4), perturbation=0.1, tolerance=3e-7).m) == pytest.approx(theirs, abs=1.3e-6)


@pytest.mark.parametrize("level", [{"q": 3}, {"temperature": 0.3, "harmonics": [-1, 0.2]}], ids=str)
def test_the_linear_theory_of_a_skewed_state_under_a_drive(level):
    state, t = HomogeneousState(hmfmpi.GaussianMixture([3, 1], [0, 2], [1, 0.7]), **level), np.linspace(0, 9, 13)
    flow = state.vlasov(t, perturbation=1e-3, field=lambda t: 3e-4 * np.cos(1.3 * t), tolerance=1e-7)
    linear = state.kinetics.linear_response(t * state.units.speed, 1e-3, 3e-4, 1.3 * state.units.time).m
    assert flow.m == pytest.approx(linear, abs=2e-7) and abs(linear.imag).max() > 1e-5


def test_mass_momentum_energy_and_f_squared_are_kept():
    def density(theta, p):
        return np.exp(np.cos(theta) - (p - 0.5 * np.sin(theta) - 0.3) ** 2)

    flow = hmfmpi.PhaseSpaceState(density, harmonics=[1, -0.5]).vlasov([0, 3], tolerance=1e-7)
    cell = (flow.theta[1] - flow.theta[0]) * (flow.u[1] - flow.u[0])
    m, second = ((flow.f.sum(axis=2) * cell) @ np.exp(1j * k * flow.theta) for k in (1, 2))
    mass, momentum, square = ((flow.f.sum(axis=1) * cell) @ flow.u**power for power in range(3))
    energy, casimir = square / 2 - (abs(m) ** 2 - 0.5 * abs(second) ** 2) / 2, (flow.f**2).sum(axis=(1, 2)) * cell
    assert [*mass, *momentum, *m] == pytest.approx([1, 1, 0.3, 0.3, *flow.m], abs=1e-6)
    assert [energy[1], casimir[1]] == pytest.approx([energy[0], casimir[0]], abs=1e-6) and abs(m[1] - m[0]) > 0.1


def test_f_is_a_density_in_the_states_own_velocities():
    flow = HomogeneousState(GAUSSIAN, q=8).vlasov([0], perturbation=0.5)
    exact = np.outer(1 + 0.5 * np.cos(flow.theta), np.exp(-(flow.u**2) / 2)) / math.tau**1.5
    assert flow.f[0] == pytest.approx(exact, abs=1e-7)


def test_a_cluster_stays():
    flow = StationaryState(GeneralisedGaussian(4), magnetisation=0.4).vlasov([0, 7], tolerance=1e-5)
    assert flow.m == pytest.approx(0.4, abs=1e-5)


@pytest.mark.parametrize("start, end", [(1.234, 2.1), (0.9, 0.93)])
def test_a_square_pulse_on_free_particles(start, end):
    state = HomogeneousState(GAUSSIAN, temperature=1, harmonics=[1e-6])
    flow = state.vlasov([3], field=lambda t: 1e-3 * (start < t < end), tolerance=1e-8)
    exact = 1e-3 * quad(lambda s: (3 - s) / 2 * math.exp(-((3 - s) ** 2) / 2), start, end)[0]
    assert flow.m[0] == pytest.approx(exact, abs=1e-8)


def test_an_echo_is_not_filtered_away():
    """Free streaming unwinds these filaments at t = 25."""
    state = hmfmpi.PhaseSpaceState(
        lambda theta, p: np.exp(-2 * p * p) * (1 + 0.2 * np.cos(theta + 25 * p)), harmonics=[1e-6]
    )
    assert abs(state.vlasov([12, 25], tolerance=1e-3).m) == pytest.approx([0, 0.1], abs=1e-3)


@pytest.mark.parametrize(
    "state",
    [HomogeneousState(hmfmpi.GaussianMixture([9, 1], [0, 3], [1, 1e-4]), q=2), COLD],
    ids=["a beam between the points", "chaos"],
)
def test_what_is_not_resolved_gets_no_number(state, monkeypatch):
    monkeypatch.setattr(state_module, "VLASOV_SECONDS", 0.3)
    with pytest.warns(RuntimeWarning, match="not resolved to 1e-06 from t = .* such as points=.* dt="):
        flow = state.vlasov([4, 60, 1e4], perturbation=0.1)
    assert np.isnan([*flow.m[1:], *flow.error[1:]]).all() and np.isnan(flow.f[1:]).all()
    assert np.isfinite(flow.m[0]) == (state is COLD)


JUMPS = {
    "a waterbag": lambda: HomogeneousState(hmfmpi.Waterbag(), q=2),
    "an arc": lambda: hmfmpi.ArcState(GAUSSIAN, magnetisation=0.5, q=2),
    "at rest": lambda: HomogeneousState(GAUSSIAN, temperature=0),
    "a cut function": lambda: HomogeneousState(lambda u: np.exp(-u * u) * (abs(u) < 1), q=2),
    "a stationary waterbag": lambda: StationaryState(hmfmpi.Waterbag(), magnetisation=0.6),
    "a jump at π": lambda: hmfmpi.PhaseSpaceState(lambda theta, p: np.exp(0.1 * theta - p * p)),
}


@pytest.mark.parametrize("name", JUMPS)
def test_a_jump_is_sent_to_the_lattice(name):
    with pytest.raises(hmfmpi.InputError, match='lattice of particles, with sampling = "quiet"'):
        JUMPS[name]().vlasov([1])


@pytest.mark.parametrize(
    "options, words",
    [
        ({"t": np.linspace(0, 1e5, 10**5)}, "of memory"),
        ({"t": [1], "points": (10**6, 10**7)}, "10000000 points need .* of memory.* Give fewer `points`"),
        ({"t": np.linspace(0, 1, 10**5), "points": (128, 2**14)}, "of memory.* keep_f=False"),
        ({"t": [1], "points": 128}, "two whole numbers"),
        ({"t": [1], "points": (32.5, 64)}, "two whole numbers"),
        ({"t": [1], "points": (4, 64)}, "points must lie"),
        ({"t": [1], "dt": 0}, "dt must lie"),
        ({"t": [1e9], "points": (8, 8), "dt": 0.1}, "1e[+]10 steps"),
        ({"t": [1], "threads": 0}, "threads must lie"),
        ({"t": [1], "keep_f": "no"}, "True or False"),
        ({"t": [-1]}, "t must lie"),
        ({"t": [1], "tolerance": 0}, "tolerance must lie"),
        ({"t": [1], "field": lambda t: 1 / 0}, "ZeroDivisionError"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(hmfmpi.InputError, match=words):
        COLD.vlasov(**options)
