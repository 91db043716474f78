"""What K harmonics cost against one: in the kernel at N = 1000, and in the theory."""

import time

import numpy as np
from benchmark_kernel import ROUNDS, ours

import hmfmpi
from hmfmpi.nbody.scheme import PRECISIONS
from hmfmpi.theory.potential import HMF, Potential


def main() -> None:
    hmfmpi.predict(q=2, dressed=True)
    print("| K | limit |", " | ".join(PRECISIONS), "| `predict --dressed`, s |\n" + "|---" * 5 + "|")
    for count in (1, 2, 3, 4, 8, 16, 32):
        potential, cells = Potential.of([1 / k**2 for k in range(1, count + 1)]), []
        for precision in PRECISIONS:
            turns = [[ours(precision, 1000, 3000, one) for one in (potential, HMF)] for _ in range(2 * ROUNDS)]
            cells.append(f"{np.median(np.divide(*np.transpose(turns))):.2f}")
        start = time.perf_counter()
        hmfmpi.predict(q=2, dressed=True, harmonics=potential.harmonics)
        print(f"| {count} | {1 + (count - 1) / 2:g} |", " | ".join(cells), f"| {time.perf_counter() - start:.2g} |")


if __name__ == "__main__":
    main()
