"""A simulation says when it goes wrong, and can be watched and stopped without harm."""

import os
import signal
import threading
import warnings

import numpy as np
import pytest

import hmfmpi
from hmfmpi import HomogeneousState, Simulation
from hmfmpi.nbody import compiler

WARM = HomogeneousState(hmfmpi.GeneralisedGaussian(2), temperature=1)


def heard(action):
    with warnings.catch_warnings(record=True, action="always") as said:
        action()
    assert all(one.filename == __file__ for one in said)
    return " ".join(str(one.message) for one in said)


def test_a_short_call_in_a_strong_field_is_warned_of():
    simulation = Simulation(WARM, 1000, dt=0.2)
    assert not heard(lambda: simulation.integrate(1))
    simulation.field = 100
    said = heard(lambda: simulation.integrate(1.2))
    assert "too coarse for the field" in said and "energy error" in said


def test_an_error_is_not_lost_when_the_field_changes(monkeypatch):
    monkeypatch.setattr("hmfmpi.simulation.watch.WATCH_EVERY", 1000)
    simulation = Simulation(WARM, 1000, field=1.9, dt=0.2)
    assert not heard(lambda: [simulation.integrate(t) for t in (0.2, 50)])
    assert "energy error" in heard(lambda: setattr(simulation, "field", 0))


def test_a_call_that_takes_no_step_says_so():
    simulation = Simulation(WARM, 100, dt=0.25)
    assert "no step was taken" in heard(lambda: simulation.integrate(simulation.t + 0.125))
    assert not heard(lambda: simulation.integrate(simulation.t))


def test_a_quiet_start_is_remembered_for_chaos(tmp_path):
    Simulation(WARM, 100, sampling="quiet").save(tmp_path / "s.h5")
    assert "quiet start" in heard(lambda: Simulation.load(tmp_path / "s.h5").lyapunov(200))
    assert not heard(lambda: Simulation(WARM, 100).lyapunov(400))


@pytest.mark.timeout(120)
@pytest.mark.filterwarnings("ignore:In hmfmpi.Simulation")
@pytest.mark.parametrize("call", ["integrate", "lyapunov"])
@pytest.mark.parametrize("particles", [3000, 100_000])
@pytest.mark.slow
def test_another_thread_can_look_and_changes_no_bit(call, particles):
    watched, alone, t = Simulation(WARM, particles), Simulation(WARM, particles), 1e7 / particles
    getattr(alone, call)(t)
    stepping, seen = threading.Thread(target=getattr(watched, call), args=(t,)), []
    stepping.start()
    while stepping.is_alive():
        seen.append((watched.u.mean(), watched.t))
    assert np.array_equal(watched.u, alone.u) and np.array_equal(watched.theta, alone.theta)
    momenta, times = np.transpose(seen)
    assert np.ptp(momenta) < 1e-12 and ((times > 0) & (times < t)).any()


def test_ctrl_c_is_not_lost_while_the_kernel_compiles(monkeypatch, request):
    class Finaliser:
        """Python drops whatever is raised here, as it does in LLVM's callbacks."""

        def __del__(self):
            os.kill(os.getpid(), signal.SIGINT)
            sum(range(1000))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    monkeypatch.setattr(compiler, "_compile_once", lambda *_: bool(Finaliser()))
    with pytest.raises(KeyboardInterrupt):
        compiler.compile_loop(len)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


POINT = hmfmpi.ArcState(hmfmpi.Waterbag(), magnetisation=1, energy=0.5)


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: Simulation(POINT, 10, perturbation=-1), "leaves no particle"),
        (lambda: Simulation(WARM, 1e10), "of memory"),
        (lambda: WARM.sample(0, 1e12), "of memory"),
        (lambda: Simulation(WARM, 10, dt=1e300), "dt must"),
        (lambda: Simulation(([0, 1], [0, 1]), q=1e-300), "q must"),
    ],
)
def test_an_extreme_is_refused_by_name(call, words):
    with pytest.raises(hmfmpi.InputError, match=words):
        call()
