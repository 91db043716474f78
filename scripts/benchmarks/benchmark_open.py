"""What masses, a drive and a bath cost, over the bare step of the same scheme; and their memory for each particle."""

import time
import tracemalloc
import warnings

import numpy as np

import hmfmpi

STATE = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(2), temperature=0.7)
KINDS = {
    "bare": {},
    "two species": {"masses": [1, 3]},
    "a drive": {"field": lambda t: 0.01 * np.cos(1.2 * t)},
    "a bath": {"bath_temperature": 0.7, "friction": 0.5},
}
ROUNDS, WORK = 15, 10**7


def seconds(simulation: hmfmpi.Simulation) -> float:
    start = time.perf_counter()
    simulation.integrate(simulation.t + WORK // simulation.particles * simulation.dt)
    return time.perf_counter() - start


def held_bytes(options: dict[str, object], particles: int = 10**6) -> float:
    tracemalloc.start()
    simulation = hmfmpi.Simulation(STATE, particles, **options)
    simulation.integrate(1)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / particles


warnings.simplefilter("ignore")
print(f"{'':32}{'bare, ns':>10}" + "".join(f"{name:>13}" for name in list(KINDS)[1:]))
for scheme, precision in (("yoshida", "float64"), ("chin", "float64"), ("yoshida", "fixed32")):
    for size in (1000, 100_000):
        each = [hmfmpi.Simulation(STATE, size, scheme=scheme, precision=precision, **kind) for kind in KINDS.values()]
        bare, *others = np.min([list(map(seconds, each)) for _ in range(ROUNDS)], axis=0)  # they take turns
        row = "".join(f"{one / bare:13.2f}" for one in others)
        print(f"{f'{scheme}, {precision}, N = {size}':32}{bare / WORK * 1e9:10.2f}{row}", flush=True)
for kind in KINDS.values():
    held_bytes(kind, 2**17)  # which compiles its kernel
print("bytes a particle, at N = 1e6:", ", ".join(f"{name} {held_bytes(kind):.1f}" for name, kind in KINDS.items()))
