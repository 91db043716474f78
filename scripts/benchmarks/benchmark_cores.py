"""What a second core gains: with `ranks=` for a whole campaign, and with `threads=` for one large simulation.

Threads are compared with two separate kernels, each with half of the particles. The contenders take turns.
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from benchmark_simulation import seconds

import hmfmpi

STATE = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(4), q=2)
PARTICLES, STEPS = 1_000_000, 400
KEYS = {"particles": 1000, "q": 4, "realisations": 32, "t_end": 1e5}
CORE_SECONDS = 60


def step(*simulations: hmfmpi.Simulation) -> None:
    """Steps them side by side. The kernel does not hold Python's lock."""
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda one: one.integrate(one.t + STEPS * one.dt), simulations))


def threads(precision: str) -> None:
    whole = [hmfmpi.Simulation(STATE, PARTICLES, precision=precision, threads=count) for count in (None, 2)]
    halves = [hmfmpi.Simulation(STATE, PARTICLES // 2, precision=precision, seed=seed) for seed in (1, 2)]
    contenders = partial(step, whole[0]), partial(step, whole[1]), partial(step, *halves)
    turns = [list(map(seconds, contenders)) for _ in range(10)]
    one, shared, apart = np.transpose(turns[1:])
    gains = np.median([one / shared, one / apart, apart / shared], axis=1)
    print("{}: two threads gain {:.2f}, and two separate kernels {:.2f}; a ratio of {:.2f}".format(precision, *gains))


def campaign(keys: dict, ranks: int) -> None:
    """It runs in a new Python, from the first import to the last figure."""
    with tempfile.TemporaryDirectory() as folder:
        call = f"import hmfmpi; hmfmpi.run({keys}, {str(Path(folder, 'out'))!r}, ranks={ranks}, quiet=True)"
        subprocess.run([sys.executable, "-c", call], check=True)


def ranks() -> None:
    campaign(KEYS | {"t_end": 100}, 1)  # compiles
    keys = KEYS | {"t_end": round(KEYS["t_end"] * CORE_SECONDS / (3600 * hmfmpi.plan(KEYS).core_hours), -3)}
    one, two = (seconds(partial(campaign, keys, count)) for count in (1, 2))
    print(f"A campaign takes {one:.1f} s on one rank, and {two:.1f} s on two: a gain of {one / two:.2f}.")


if __name__ == "__main__":
    threads("float64")
    threads("fixed32")
    ranks()
