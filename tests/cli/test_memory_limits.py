"""Work that cannot fit in memory is refused before it starts."""

import resource

import numpy as np
import psutil
import pytest

import hmfmpi

STATE = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(2), temperature=1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: STATE.sample(1, 5 * 10**7),
        lambda: hmfmpi.Simulation(STATE, 5 * 10**7),
        lambda: STATE.vlasov(t=np.linspace(0, 5, 70000), perturbation=0.1),
        lambda: STATE.predict(u=range(10**10)),
        lambda: STATE.predict(u=np.broadcast_to(1.0, 10**10)),
    ],
    ids=["sample", "simulation", "vlasov", "range", "broadcast"],
)
def test_a_limit_on_the_address_space_is_heeded(call):
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, before[1]))
    try:
        with pytest.raises(hmfmpi.InputError, match="of memory"):
            call()
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
