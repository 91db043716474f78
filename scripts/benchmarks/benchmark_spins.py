"""What a step of spins costs, over the ring's in float64 with the same scheme. The times are the CPU's.

A spin's cost grows with the largest angle of a drift, which is about the step, in dynamical times, over σ_z.
"""

import time
from collections.abc import Callable

import numpy as np

from hmfmpi.nbody.scheme import SCHEME_BY_NAME, Dynamics
from hmfmpi.nbody.spins import Spins

SPINS = Spins(anisotropy=6, coupling=1)
#: The scheme, the step in dynamical times, and σ_z.
CASES = [("yoshida", 0.4, 0.35), ("blanes-moan", 0.75, 0.35), ("yoshida", 0.4, 0.1)]
ROUNDS, WORK = 25, 4 * 10**6


def timer(dynamics: Dynamics, dispersion: float) -> Callable[[], float]:
    """Return a function that takes some steps of a waterbag, and gives the nanoseconds of one particle's step."""
    theta, u = np.random.default_rng(1).uniform(-1, 1, (2, dynamics.particles))
    integrator = dynamics.model._integrator(dynamics)
    particles = integrator.unpack(integrator.start(np.pi * theta, 3**0.5 * dispersion * u))
    clock = np.zeros(1, np.int64)

    def nanoseconds() -> float:
        start = time.process_time()
        integrator.advance(particles, clock, int(clock[0]) + WORK // dynamics.particles)
        return (time.process_time() - start) / WORK * 1e9

    return nanoseconds


print(f"{'scheme':12}{'step':>6}{'σ_z':>6}{'N':>8}{'ring, ns':>10}{'spins, ns':>11}{'ratio':>7}")
for name, step, width in CASES:
    for size in (1000, 100_000):
        scheme = SCHEME_BY_NAME[name]
        dt = step / (2 * SPINS.anisotropy * width)
        both = (
            timer(Dynamics(size, 4.0, step, scheme=scheme), 1),
            timer(Dynamics(size, 2.0, dt, scheme=scheme, model=SPINS), width),
        )
        ring, spins = np.min([[one() for one in both] for _ in range(ROUNDS)], axis=0)  # they take turns
        print(f"{name:12}{step:6}{width:6}{size:8}{ring:10.2f}{spins:11.2f}{spins / ring:7.2f}", flush=True)
