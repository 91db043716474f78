"""`state.vlasov` on a user's own grid and step: its error, its threads and its progress bar."""

import io
import math
import threading

import numpy as np
import pytest
from tqdm import tqdm

import hmfmpi
from hmfmpi import GeneralisedGaussian, HomogeneousState
from hmfmpi.hpc import terminal
from hmfmpi.theory import vlasov

COLD = HomogeneousState(GeneralisedGaussian(2), temperature=0.4)
TIMES = [4, 8, 12, 16, 20]
#: |m| after a ripple of 0.1.
PUBLISHED = np.array([0.0732503, 0.1114069, 0.1435697, 0.1394548, 0.1132573])


@pytest.mark.parametrize(
    "options, least, most",
    [
        ({"points": (48, 192), "dt": 0.2}, 0, 2e-5),
        ({"points": (45, 181), "dt": 1.3}, 1e-5, 3e-3),
        ({"points": (10, 128)}, 1e-4, 0.2),
        ({"dt": 1}, 1e-5, 1e-3),
    ],
    ids=str,
)
def test_the_error_covers_the_published_table(options, least, most):
    flow = COLD.vlasov(TIMES, perturbation=0.1, **options)
    assert (abs(abs(flow.m) - PUBLISHED) < flow.error + 5e-8).all() and least < flow.error[-1] < most
    assert flow.f.shape[1:] == options.get("points", flow.f.shape[1:]) and not flow.notes


def test_a_step_longer_than_the_run_still_shows_its_error():
    flow = COLD.vlasov([4], perturbation=0.1, points=(32, 128), dt=50)
    assert 1e-6 < abs(abs(flow.m[0]) - PUBLISHED[0]) < flow.error[0]


def test_a_step_is_in_the_states_own_units():
    by_q = HomogeneousState(GeneralisedGaussian(2), q=0.8)
    speed = math.sqrt(0.4)
    found = by_q.vlasov([8 * speed], perturbation=0.1, points=(16, 64), dt=speed)
    assert found.m == pytest.approx(COLD.vlasov([8], perturbation=0.1, points=(16, 64), dt=1).m, abs=1e-12)


def test_the_error_holds_an_echo_that_the_grid_has_lost():
    """The filaments unwind at t = 25, but neither grid can hold them."""
    state = hmfmpi.PhaseSpaceState(
        lambda theta, p: np.exp(-2 * p * p) * (1 + 0.2 * np.cos(theta + 25 * p)), harmonics=[1e-6]
    )
    with pytest.warns(RuntimeWarning, match="could come back as an echo.* give 128 velocities"):
        flow = state.vlasov([25], points=(16, 60), dt=0.25)
    assert abs(flow.m[0]) < 0.01 and 0.1 < flow.error[0] < 0.5


@pytest.mark.slow
def test_under_a_pulse_the_error_holds_the_filtered_filaments():
    """A cluster's filaments are too fine in θ, long before the horizon in p. Markers keep them."""
    cluster = hmfmpi.equilibrium(temperature=0.3).boltzmann.state
    options = {"t": np.arange(0, 72, 0.6), "perturbation": 0.05, "field": lambda t: 0.1 * np.exp(-((t - 30) ** 2))}
    flow = cluster.vlasov(points=(32, 320), dt=0.3, **options)
    markers = cluster.vlasov(keep_f=False, tolerance=1e-3, **options)
    missed = abs(flow.m - markers.m)
    assert (missed < flow.error + markers.error).all()
    steady = cluster.vlasov(points=(32, 320), dt=0.3, **options | {"field": 0})
    assert flow.error[45] > 2 * steady.error[45]  # before the pulse, where both flows are the same


def test_a_step_that_is_too_long_to_show_its_order():
    def density(theta, p):
        return np.exp(1.73 * np.cos(theta) - (p - 0.29 * np.sin(theta) - 0.2) ** 2)

    state = hmfmpi.PhaseSpaceState(density, harmonics=[0.7, -0.4, 0.3])
    long, short = (state.vlasov([0.93, 4.6], perturbation=0.1, points=(48, 192), dt=dt) for dt in (0.88, 0.2))
    assert (abs(long.m - short.m) < long.error).all() and short.error[-1] < long.error[-1] / 10


def test_a_tolerance_that_is_missed_names_the_cure():
    with pytest.warns(RuntimeWarning, match="passes the tolerance of 1e-06 .* Give a shorter dt"):
        COLD.vlasov([6], perturbation=0.1, points=(48, 128), dt=1, tolerance=1e-6)
    with pytest.warns(RuntimeWarning, match="Give more points"):
        COLD.vlasov([6], perturbation=0.1, points=(8, 128), dt=0.2, tolerance=1e-6)


@pytest.mark.parametrize("points", [(30, 500), (9, 2001)], ids=str)
def test_threads_change_no_bit_and_blocks_only_the_last(monkeypatch, points):
    options = {"t": [1.03, 0.5], "perturbation": 0.3, "field": np.sin, "points": points, "dt": 0.25}
    whole = COLD.vlasov(**options)
    monkeypatch.setattr(vlasov, "BLOCK_POINTS", 1000)
    before = threading.active_count()
    one, three = (COLD.vlasov(threads=count, **options) for count in (1, 3))
    assert all(np.array_equal(getattr(one, name), getattr(three, name)) for name in ("m", "error", "f"))
    assert one.f == pytest.approx(whole.f, abs=1e-13) and threading.active_count() == before


def test_a_flow_without_f_draws_only_m():
    flow = COLD.vlasov([1, 2], perturbation=0.1, points=(16, 64), keep_f=False)
    assert not flow.f.size and flow.plot().lines
    with pytest.raises(hmfmpi.InputError, match="without keep_f=False"):
        flow.plot(kind="phase_space")


def test_too_few_angles_for_the_potential():
    with pytest.raises(hmfmpi.InputError, match="Give 12 or more"):
        HomogeneousState(GeneralisedGaussian(2), q=2, harmonics=[1, 0, 0, 1]).vlasov([1], points=(10, 64))


def test_the_bar_rises_to_the_end(monkeypatch):
    bar = tqdm(total=1.0, file=io.StringIO())
    monkeypatch.setattr(terminal, "progress_bar", lambda: bar)
    monkeypatch.setattr(terminal, "QUIET_SECONDS", 0)
    COLD.vlasov([0.25, 9.1], points=(16, 64), dt=0.1)
    assert 0.99 < bar.n < 1 and bar.desc.endswith("s left") and bar.disable
