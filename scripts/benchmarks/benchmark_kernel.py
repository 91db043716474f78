"""Nanoseconds per particle-step. The contenders take turns, so that a noisy machine treats them alike.

To time another instruction set, name it for both compilers:
    MARCH=haswell NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx,+avx2,+fma scripts/benchmark kernel
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.observer import NEVER
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.nbody.scheme import SCHEME_BY_NAME, Dynamics
from hmfmpi.nbody.simd import target
from hmfmpi.theory.potential import HMF, Potential

SIZES = (128, 500, 1000, 1700, 10**4, 10**5, 2 * 10**6)
ROUNDS, Q, DT = 9, 24.5, 0.5
#: Multiplies and multiply-adds per particle-step, in float64 lanes; a float32 takes half of one.
MULTIPLIES = {"float64": 3 * 18, "fixed32": 3 * 12 / 2}


def build(folder: str, source: str, name: str, *flags: str) -> Callable[..., float]:
    program, march = Path(folder, name), os.environ.get("MARCH", "native")
    compiler = [os.environ.get("CC", "gcc"), "-O3", f"-march={march}", *flags]
    subprocess.run([*compiler, Path(__file__).with_name(source), "-o", program, "-lm"], check=True)
    return lambda *numbers: float(subprocess.check_output([program, *map(str, numbers)]).split()[0])


def particles(count: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    return random.uniform(-np.pi, np.pi, count), random.uniform(-1.7, 1.7, count)


def plain_numpy(count: int, steps: int) -> float:
    (theta, u), start = particles(count), time.perf_counter()
    for kick, drift in (
        list(zip(SCHEME_BY_NAME["yoshida"].kicks, SCHEME_BY_NAME["yoshida"].drifts[::-1], strict=True)) * steps
    ):
        theta += drift * DT * u
        cos, sin = np.cos(theta), np.sin(theta)
        u += kick * DT * 2 / Q * (sin.mean() * cos - cos.mean() * sin)
    return 1e9 * (time.perf_counter() - start) / (count * steps)


def unobserved(dynamics: Dynamics) -> Integrator:
    never = LeftCounts(dynamics.particles, Windows(NEVER, longest_stride=NEVER), np.array([0.0, 1.0]))
    return Integrator(dynamics, [never])


def ours(precision: str, count: int, steps: int, potential: Potential = HMF, fewest: int = 50) -> float:
    """At least 50 steps, which is about what a campaign takes in one call at the largest N."""
    integrator, steps = unobserved(Dynamics(count, Q, DT, precision, potential)), max(steps, fewest)
    state = integrator.start(*particles(count))
    integrator.run(state, 1)
    start = time.perf_counter()
    integrator.run(state, steps)
    return 1e9 * (time.perf_counter() - start) / (count * steps)


def main(sizes: list[int]) -> None:
    wide = ["-mprefer-vector-width=512"] if target().vector_bits == 512 else []
    with tempfile.TemporaryDirectory() as folder:
        peak = build(folder, "peak.c", "peak", *wide, "-ffp-contract=fast")
        contenders = {  # each with the particle-steps of one turn
            "NumPy": (plain_numpy, 2e5),
            "C": (build(folder, "baseline.c", "plain"), 3e5),
            "vector C": (build(folder, "baseline.c", "vector", *wide, "-ffast-math", "-DVECTORISED"), 4e6),
            "float64": (partial(ours, "float64"), 1.5e7),
            "fixed32": (partial(ours, "fixed32"), 4e7),
            "stream, 8 bytes": (build(folder, "stream.c", "wide", *wide, "-DREAL=double"), 6e7),
            "stream, 4 bytes": (build(folder, "stream.c", "narrow", *wide, "-DREAL=float"), 6e7),
        }
        rate = max(peak() for _ in range(3))
        print(f"{target()}; peak {rate:.1f} G float64 multiply-adds a second; medians of {ROUNDS} turns\n")
        print("| N |", " | ".join(contenders), "| float64 × | fixed32 × | float64, of peak | fixed32, of peak |")
        print("|---" * 12 + "|")
        for count in sizes:
            turns = [
                [run(count, max(1, int(work / count))) for run, work in contenders.values()] for _ in range(ROUNDS)
            ]
            times = dict(zip(contenders, np.transpose(turns), strict=True))
            cells = [f"{np.median(values):.3g}" for values in times.values()]
            cells += [f"{np.median(times['vector C'] / times[name]):.2f}" for name in MULTIPLIES]
            cells += [f"{needed / rate / np.median(times[name]):.0%}" for name, needed in MULTIPLIES.items()]
            print(f"| {count} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main([int(float(word)) for word in sys.argv[1:]] or list(SIZES))
