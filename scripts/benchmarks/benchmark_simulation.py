"""What `Simulation.integrate` costs beyond the bare kernel, at N = 1000: in a long call, and for each call."""

import time
from collections.abc import Callable

import numpy as np

import hmfmpi
from hmfmpi.nbody.compiler import compile_loop
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.kernel import step_loop
from hmfmpi.nbody.scheme import Dynamics

PARTICLES, LONG, CALLS = 1000, 50_000, 2000
STATE = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(4), q=8)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(precision: str) -> None:
    simulation = hmfmpi.Simulation(STATE, PARTICLES, precision=precision)
    integrator = Integrator(Dynamics(PARTICLES, 8.0, 0.5, precision), ())
    held = integrator.unpack(integrator.start(simulation.theta, simulation.u))
    clock = np.zeros(1, np.int64)
    given = held, integrator.parameters, clock
    kernel = compile_loop(step_loop, *given, 0, np.empty(0))

    def bare() -> None:
        kernel(*given, int(clock[0]) + LONG, np.empty(0))

    def long_call() -> None:
        simulation.integrate(simulation.t + LONG * simulation.dt)

    def short_calls() -> None:
        for _ in range(CALLS):
            simulation.integrate(simulation.t + simulation.dt)

    times = np.array([[seconds(work) for work in (bare, long_call, short_calls)] for _ in range(15)])
    step, ratio = np.median(times[:, 0]) / LONG, np.median(times[:, 1] / times[:, 0])
    print(
        f"{precision}: {1e9 * step / PARTICLES:.2f} ns a particle-step; a long call takes {ratio:.3f} times that; "
        f"a call costs {1e6 * (np.median(times[:, 2]) / CALLS - step):.1f} µs beyond its steps"
    )


if __name__ == "__main__":
    for name in ("float64", "fixed32"):
        measure(name)
