"""The time of a step with a tangent vector, over that of a bare one, at N = 1000."""

import time

import numpy as np

import hmfmpi

STEPS = 2000


def cost(scheme: str, harmonics: int) -> float:
    state = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(2), q=8, harmonics=[1] * harmonics)
    simulation = hmfmpi.Simulation(state, 1000, scheme=scheme)
    ratios = []
    for _ in range(15):
        seconds = []
        for move in (simulation.integrate, simulation.lyapunov):
            start = time.process_time()
            move(simulation.t + STEPS * simulation.dt)
            seconds.append(time.process_time() - start)
        ratios.append(seconds[1] / seconds[0])
    return float(np.median(ratios))


if __name__ == "__main__":
    for name in ("yoshida", "chin"):
        print(f"{name}: " + ", ".join(f"K = {k}: {cost(name, k):.2f}" for k in (1, 2, 4, 8, 16)))
