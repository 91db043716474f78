"""What tangent vectors cost, in CPU time: the first over a bare step, and each further one over the first."""

import time

import numpy as np

import hmfmpi

EXPONENTS = (2, 4, 8, 16)


def seconds(scheme: str, harmonics: int, particles: int, counts: tuple[int, ...], steps: int) -> np.ndarray:
    """Return the time of bare steps, and then of steps with each count of vectors. Each row is one repeat."""
    state = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(2), q=8, harmonics=[1] * harmonics)
    simulation = hmfmpi.Simulation(state, particles, scheme=scheme)
    taken = np.empty((7, 1 + len(counts)))
    for row in taken:
        for place, count in enumerate((0, *counts)):
            end = simulation.t + steps * simulation.dt
            start = time.process_time()
            if count:
                simulation.lyapunov(end, exponents=count)
            else:
                simulation.integrate(end)
            row[place] = time.process_time() - start
    return taken


def first_cost(scheme: str, harmonics: int) -> float:
    """Return the time of a step with one vector, over that of a bare one, at N = 1000."""
    bare, one = seconds(scheme, harmonics, 1000, (1,), 4000).T
    return float(np.median(one / bare))


def further_costs(harmonics: int, particles: int) -> list[float]:
    """Return what each further vector adds, over what the first adds, for each count of EXPONENTS."""
    steps = max(4000, 2_000_000 // particles)
    bare, one, *several = seconds("chin", harmonics, particles, (1, *EXPONENTS), steps).T
    return [
        float(np.median((taken - one) / (count - 1) / (one - bare)))
        for count, taken in zip(EXPONENTS, several, strict=True)
    ]


if __name__ == "__main__":
    print("A step with one vector, over a bare one:")
    for name in ("yoshida", "chin"):
        print(f"{name}: " + ", ".join(f"K = {k}: {first_cost(name, k):.2f}" for k in (1, 2, 4, 8, 16)))
    print(f"Each further vector over the first, for {EXPONENTS} exponents:")
    for k, n in ((1, 100), (1, 1000), (1, 10_000), (4, 1000)):
        print(f"K = {k}, N = {n}: " + ", ".join(f"{cost:.2f}" for cost in further_costs(k, n)))
