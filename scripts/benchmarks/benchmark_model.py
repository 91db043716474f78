"""What a compiled model of a user's own costs in a `Simulation`, over a loop that they would write by hand."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

import hmfmpi
from hmfmpi.arrays import Reals
from hmfmpi.nbody.scheme import SCHEME_BY_NAME

DT = 0.05
REPEATS = 9


class Pendulums(hmfmpi.Model):
    """One sine for each particle is about the cheapest kick, so it shows any overhead at its worst."""

    keys = (hmfmpi.Key("gravity", float, "the depth of the well", 1.0),)

    @numba.njit
    def kick(self: Any, theta: Reals, u: Reals, dt: float) -> None:
        for particle in range(u.size):
            u[particle] -= dt * self.gravity * math.sin(theta[particle])

    def energy(self: Any, theta: Reals, u: Reals) -> float:
        return float(np.mean(u * u / 2 - self.gravity * np.cos(theta)))


@numba.njit
def by_hand(theta: Reals, u: Reals, kicks: Reals, drifts: Reals, steps: int) -> None:
    """Take the same steps, with each drift in the same pass as its kick, and with no wrapping of the angles."""
    theta += u * (drifts[-1] / 2)
    for _ in range(steps):
        for stage in range(kicks.size):
            for particle in range(u.size):
                u[particle] -= kicks[stage] * math.sin(theta[particle])
                theta[particle] += u[particle] * drifts[stage]
    theta -= u * (drifts[-1] / 2)


def seconds(work: Callable[[], None]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


if __name__ == "__main__":
    scheme = SCHEME_BY_NAME["yoshida"]
    kicks, drifts = DT * np.array(scheme.kicks), DT * np.array(scheme.drifts)
    state = hmfmpi.HomogeneousState(hmfmpi.Waterbag(), temperature=0.5)
    for n in (100, 1000, 100_000):
        steps = max(2_000_000 // n, 50)
        simulation = hmfmpi.Simulation(state, n, model=Pendulums(), dt=DT)
        pairs = []
        for _ in range(REPEATS + 1):
            theirs = seconds(partial(by_hand, simulation.theta.copy(), simulation.u.copy(), kicks, drifts, steps))
            pairs.append((seconds(partial(simulation.integrate, simulation.t + steps * DT)), theirs))
        ours, hand = np.array(pairs[1:]).T * 1e9 / (n * steps)
        print(
            f"N = {n}: {np.median(ours):.1f} ns a particle-step, and {np.median(hand):.1f} ns by hand; "
            f"ratio {np.median(ours / hand):.2f}"
        )
