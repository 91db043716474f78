"""`Simulation(threads=…)` has the bits of a split campaign, whatever the number of threads."""

import copy
import sys

import numpy as np
import pytest
from campaigns import quick_only
from launching import command

import hmfmpi
from hmfmpi import Simulation

STATE = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(4), temperature=0.6)
CASES = {
    "plain": {},
    "a bath": {"bath_temperature": 0.3, "friction": 0.5, "field": 0.1},
    "fixed32": {"precision": "fixed32", "exact_energy": True, "sampling": "quiet", "perturbation": 0.2},
}


@pytest.mark.parametrize("name", quick_only(CASES, "plain"))
def test_the_bits_of_a_split_campaign(out, name):
    keys = {"state": STATE, "particles": 13_001, "realisations": 2, "t_end": 4, "split": True}
    hmfmpi.run(keys | CASES[name], out, walltime=0, quiet=True)
    alone = Simulation.replay(out, realisation=1)
    alone.integrate(4)
    for threads in (1, 2, 3, 50):
        simulation = Simulation(STATE, 13_001, realisation=1, threads=threads, **CASES[name])
        simulation.integrate(4)
        assert np.array_equal(simulation.u, alone.u) and np.array_equal(simulation.theta, alone.theta)
        assert (simulation.m, simulation.energy_error) == (alone.m, alone.energy_error)


@pytest.mark.slow
def test_tracers_a_drive_a_copy_and_a_save(tmp_path):
    found = []
    for threads in (1, 3):
        simulation = Simulation(
            STATE, 9000, threads=threads, precision="fixed32", field=lambda t: 0.1 * np.cos(t), dt=0.2
        )
        simulation.add_tracers([0, 1], [0.5, 22])
        simulation.integrate(2)
        simulation = copy.copy(simulation)
        assert simulation.threads == threads
        simulation.integrate(4)
        simulation.field = 0
        simulation.save(tmp_path / "s.h5")
        simulation = Simulation.load(tmp_path / "s.h5")
        simulation.threads = threads
        simulation.integrate(6)
        found.append(np.concatenate([simulation.u, *simulation.tracers]))
    assert np.array_equal(*found)
    simulation.field = 50
    with pytest.warns(RuntimeWarning, match="too coarse"), pytest.raises(hmfmpi.RangeError):
        simulation.integrate(50)


#: Takes one step after another. The alarm goes off at the first call of a function in the first step, at the second
#: call in the second step, and so on, until a step ends without it.
RAISES_AT_EACH_CALL = """
import itertools, signal, sys, numpy, hmfmpi

def time_out(number, frame):
    raise TimeoutError

def alarm_at(fatal):
    calls = itertools.count()
    def profile(frame, event, argument):
        if event == "call" and next(calls) == fatal:
            signal.raise_signal(signal.SIGALRM)
    return profile

state = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(4), temperature=0.6)
interrupted, unbroken = (hmfmpi.Simulation(state, 9000, dt=0.1, threads=threads) for threads in (3, 1))
interrupted.integrate(0.1)
signal.signal(signal.SIGALRM, time_out)
for fatal in itertools.count():
    end = interrupted.t + 0.1
    try:
        sys.setprofile(alarm_at(fatal))
        interrupted.integrate(end)
        sys.setprofile(None)
        break
    except TimeoutError:
        sys.setprofile(None)
unbroken.integrate(interrupted.t)
assert numpy.array_equal(interrupted.u, unbroken.u) and signal.getsignal(signal.SIGALRM) is time_out
print(fatal, interrupted.steps)
"""


@pytest.mark.slow
def test_a_signals_handler_may_raise_at_any_moment():
    timeouts, steps = map(int, command(program=(sys.executable, "-c", RAISES_AT_EACH_CALL), timeout=120).out.split())
    assert timeouts > 50 and steps > 50  # so most of them came while the threads were at work


def test_refusals():
    for options, words in (({"threads": 0}, "from 1"), ({"threads": 2, "masses": [1, 2]}, "several masses")):
        with pytest.raises(hmfmpi.InputError, match=words):
            Simulation(STATE, 100, **options)
    with pytest.raises(hmfmpi.InputError, match="at the start"):
        Simulation(STATE, 100).threads = 2
