"""A request that could only exhaust the memory is refused before any work is done."""

import numpy as np
import pytest

import hmfmpi

STATE = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(4), q=8)
TOO_LARGE = {
    "vlasov": lambda: STATE.vlasov(t=np.ones(10**6)),
    "times": lambda: STATE.evolve(np.linspace(0, 1, 10**6)),
    "times by velocities": lambda: STATE.evolve(np.linspace(0, 1, 10**4), u=np.zeros(10**4)),
    "velocities": lambda: STATE.predict(u=np.zeros(10**7)),
    "frequencies": lambda: STATE.stability(np.zeros(10**6)),
    "masses": lambda: STATE.with_masses([1, 3]).evolve(np.ones(10**6)),
    "a cluster's times": lambda: hmfmpi.evolve(stationary=0.5, tau=np.ones(10**6)),
    "a cluster's energies": lambda: hmfmpi.predict(stationary=0.5, e=np.ones(10**6)),
    "a cluster's frequencies": lambda: hmfmpi.stability(stationary=0.5, omega=np.ones(10**6)),
    "equilibria": lambda: hmfmpi.equilibrium(np.linspace(0.5, 1, 10**4), np.linspace(0, 1, 10**4)),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_it_is_refused_with_its_limit(name):
    with pytest.raises(hmfmpi.InputError, match=r"the limit is [\d,]+\. Ask for fewer"):
        TOO_LARGE[name]()


def test_ten_thousand_times_are_answered():
    assert STATE.evolve(np.linspace(0, 1e-4, 10_001), u=[0, 1]).pdf.shape == (10_001, 2)
