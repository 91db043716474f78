"""What a look costs, in nanoseconds a particle, if it is compiled by numba and if it is written for NumPy."""

import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import hmfmpi
from hmfmpi.arrays import Reals
from hmfmpi.campaign.campaigns import make_campaign
from hmfmpi.campaign.dictionary import objects_in
from hmfmpi.campaign.reading import read_settings
from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.integrator import Integrator


@numba.njit
def compiled(step: int, theta: Reals, u: Reals, memory: Any, sums: Any) -> None:
    total = 0.0
    for particle in range(u.size):
        total += u[particle] * theta[particle]
    sums["product"] += total


def plain(step: int, theta: Reals, u: Reals, memory: Any) -> dict[str, Reals]:
    return {"product": u @ theta}


def seconds_a_step(particles: int, look: Callable[..., Any] | None) -> float:
    class Looking(hmfmpi.Measurement):
        def probes(self, setup: Setup) -> list[hmfmpi.Probe]:
            return [hmfmpi.Probe("seen", 1, look, {"product": ()})] if look else []

    steps = 1600 if look is plain else 30_000_000 // particles
    keys = {"particles": particles, "q": 8, "realisations": 1, "t_end": steps / 2, "method": Looking}
    (setup,) = make_campaign(read_settings(keys), objects_in(keys).code).setups
    integrator, times = Integrator(setup.dynamics, setup.observers), []
    for _ in range(4):
        state = integrator.draw(setup.sampler, 0)
        start = time.process_time()
        integrator.run(state, setup.steps)
        times.append((time.process_time() - start) / setup.steps)
    return float(np.median(times[1:]))


if __name__ == "__main__":
    for n in (100, 1000, 10_000):
        bare, fast, slow = (1e9 * seconds_a_step(n, look) / n for look in (None, compiled, plain))
        print(f"N = {n}: {fast - bare:.1f} ns compiled, and {slow - bare:.0f} ns with NumPy")
