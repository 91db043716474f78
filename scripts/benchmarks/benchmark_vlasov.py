"""The time to a given error on a Vlasov problem: hmfmpi's Fourier grid, beside the spline solver in vlasov.c.

The error is the largest in |m| at t = 0, 4, ... 20. Each code runs on its best grid and step, which are found by
trying many. Last comes `state.vlasov`, which is told only the tolerance, and must confirm its own error.

With the argument "threads", it gives instead what a second thread gains on a large grid.
"""

import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np

import hmfmpi
from hmfmpi.hpc.thread_pool import ThreadPool
from hmfmpi.nbody.scheme import SCHEME_BY_NAME
from hmfmpi.theory.vlasov import FourierGrid, Size, VlasovProblem

STATE = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(2), temperature=0.4)
PROBLEM = VlasovProblem(STATE.phase_density(16).with_ripple(0.1), STATE.potential, 0.0, SCHEME_BY_NAME["chin"])
#: A solver takes its angles, its momenta and its steps in 4 units of time. It gives each |m|, and its seconds.
Solver = Callable[[int, int, int], tuple[list[float], float]]


def by_splines(program: Path, *size: int) -> tuple[list[float], float]:
    *m, seconds = map(float, subprocess.check_output([program, *map(str, size)], text=True).split())
    return m, seconds


def by_fourier(angles: int, momenta: int, steps: int) -> tuple[list[float], float]:
    start = time.process_time()
    grid = FourierGrid(PROBLEM, Size(angles, momenta, 3.6), 4 / steps, ThreadPool())
    waves, m = grid.start, []
    for step in range(5 * steps):
        if step % steps == 0:
            m.append(abs(grid.m(waves)))
        waves = grid.step(waves, 0, 4 / steps)
    return [*m, abs(grid.m(waves))], time.process_time() - start


def by_itself(tolerance: float) -> tuple[list[float], float]:
    start = time.process_time()
    flow = STATE.vlasov(range(0, 21, 4), perturbation=0.1, tolerance=tolerance)
    return abs(flow.m).tolist(), time.process_time() - start


@cache
def reference() -> np.ndarray:
    return np.array(by_fourier(96, 384, 64)[0])


def threads() -> None:
    """Time a whole call of `state.vlasov`, with its error's two other solutions, on one thread and on two in turn."""

    def timed(count: int, end: float) -> tuple[float, np.ndarray]:
        start = time.perf_counter()
        flow = STATE.vlasov(np.linspace(0, end, 4), perturbation=0.1, points=(128, 4096), dt=0.1, threads=count)
        return time.perf_counter() - start, flow.f

    timed(2, 0.3)
    gains = []
    for _ in range(3):
        (one, f), (two, same) = timed(1, 3.6), timed(2, 3.6)
        gains.append(one / two)
        print(f"128 × 4096: {one:.2f} s on one thread, {two:.2f} s on two; the same bits: {np.array_equal(f, same)}")
    print(f"a second thread gains {np.median(gains):.2f}")


def best(solver: Solver, sizes: Iterable[tuple[int, ...]], error: float) -> tuple[int, ...]:
    """Finds the first that meets the error, in the order of points times steps. That is steadier than a timing."""
    return next(size for size in sorted(sizes, key=math.prod) if abs(solver(*size)[0] - reference()).max() <= error)


def main(program: Path) -> None:
    source = Path(__file__).with_name("vlasov.c")
    subprocess.run(["gcc", "-O3", "-march=native", "-ffast-math", source, "-o", program, "-lm"], check=True)
    splines = partial(by_splines, program)
    grids = list(product((20, 24, 32, 40, 48), (72, 80, 96, 120, 128, 160), range(4, 14)))
    for error, spline_grids in SPLINE_GRIDS.items():
        theirs, ours = best(splines, spline_grids, error), best(by_fourier, grids, error)
        turns = [(splines(*theirs)[1], by_fourier(*ours)[1], by_itself(error)[1]) for _ in range(9)]
        spline, fourier, chosen = np.transpose(turns)
        print(f"to {error:.0e}: the Fourier grid is {np.median(spline / fourier):.1f} times as fast")
        for name, size, seconds in (("vlasov.c", theirs, spline), ("hmfmpi", ours, fourier)):
            print(f"    {name}: {1e3 * np.median(seconds):.1f} ms, on {size[0]} × {size[1]}, dt = {4 / size[2]:.3g}")
        missed, cost = abs(by_itself(error)[0] - reference()).max(), np.median(chosen / fourier)
        print(f"    choosing for itself costs {cost:.1f} times its best, and misses by {missed:.0e}")
    seconds = by_fourier(128, 512, 8)[1]
    print(f"a large grid does {Size(128, 512, 0).work * 120 / seconds:.1e} points times kicks in a second")


SPLINE_GRIDS = {
    1e-5: list(product((24, 32, 48, 64), (96, 128, 160, 192), (128, 160, 200, 240, 300))),
    1e-6: list(product((48, 64, 96), (160, 192, 256, 320), (500, 600, 700, 800))),
}

if __name__ == "__main__":
    if sys.argv[1:] == ["threads"]:
        threads()
    else:
        with tempfile.TemporaryDirectory() as place:
            main(Path(place) / "vlasov")
