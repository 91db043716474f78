"""Error against time on a Vlasov problem: a lattice of particles, beside the grid solver in vlasov.c.

The error is the largest in |m| at t = 0, 4, ... 20. A lattice's is the median over five shifts, and its time includes
the drawing. The reference comes from a spectral solver, and has six decimals.
"""

import math
import subprocess
import tempfile
import time
import warnings
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hmfmpi

REFERENCE = np.array([0.05, 0.073250, 0.111406, 0.143569, 0.139454, 0.113257])
STATE = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(2), temperature=0.4)


class Trial(NamedTuple):
    seconds: float
    error: float
    settings: str
    size: tuple[int, ...]


def on_a_grid(program: Path, angles: int, momenta: int, steps: int) -> Trial:
    printed = subprocess.check_output([program, str(angles), str(momenta), str(steps)], text=True)
    *m, seconds = map(float, printed.split())
    return Trial(
        seconds, abs(m - REFERENCE).max(), f"{angles} × {momenta}, dt = {4 / steps:.3g}", (angles, momenta, steps)
    )


def on_a_lattice(particles: int, steps: int) -> Trial:
    errors, seconds = [], []
    for realisation in range(5):
        start = time.process_time()
        simulation = hmfmpi.Simulation(
            STATE,
            particles,
            realisation=realisation,
            sampling="quiet",
            perturbation=0.1,
            scheme="chin",
            precision="fixed32",
            dt=4 / steps,
        )
        m = []
        for t in range(0, 21, 4):
            simulation.integrate(t)
            m.append(abs(simulation.m))
        seconds.append(time.process_time() - start)
        errors.append(abs(m - REFERENCE).max())
    settings = f"N = {particles}, dt = {4 / steps:.3g}"
    return Trial(float(np.median(seconds)), float(np.median(errors)), settings, (particles, steps))


def cheapest(trials: list[Trial], error: float) -> Trial:
    """By its points times its steps, which is steadier than a timing."""
    return min((trial for trial in trials if trial.error <= error), key=lambda trial: math.prod(trial.size))


def race(program: Path, grid: Trial, lattice: Trial) -> None:
    """Times the two again, by turns, since the machine's speed may have changed between their trials."""
    turns = [(on_a_grid(program, *grid.size).seconds, on_a_lattice(*lattice.size).seconds) for _ in range(9)]
    print(f"the lattice is {np.median(np.divide(*np.transpose(turns))):.2f} times as fast")
    for name, trial, seconds in zip(("grid", "lattice"), (grid, lattice), np.median(turns, axis=0), strict=True):
        print(f"    {name}: {1e3 * seconds:.1f} ms, error {trial.error:.1e}, with {trial.settings}")


def main(program: Path) -> None:
    source = Path(__file__).with_name("vlasov.c")
    subprocess.run(["gcc", "-O3", "-march=native", "-ffast-math", source, "-o", program, "-lm"], check=True)
    sizes = product((24, 32, 48, 64), (64, 96, 128, 160, 192), (20, 48, 72, 128, 200, 240, 300))
    grids = [on_a_grid(program, *size) for size in sizes]
    counts = (30_000, 100_000, 150_000, 180_000, 200_000, 250_000, 300_000, 500_000, 1_000_000)
    lattices = [on_a_lattice(*size) for size in product(counts, (3, 4, 6, 7, 8))]

    for error in (1e-3, 1e-4, 1e-5):
        print(f"to {error:.0e}: ", end="")
        race(program, cheapest(grids, error), cheapest(lattices, error))


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)  # long steps are tried on purpose
    with tempfile.TemporaryDirectory() as place:
        main(Path(place) / "vlasov")
