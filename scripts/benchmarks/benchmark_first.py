"""The time to a first answer: whole small runs, with analysis and figures, once the kernel is compiled.

The unit is the core-time of importing the libraries, which takes turns with the runs.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

IMPORT = "import numpy, scipy.special, scipy.integrate, numba, h5py, matplotlib.pyplot, mpi4py.MPI"
CAMPAIGNS = {
    "one small flux": """
        system = {particles = 200, q = 4}
        run = {realisations = 8, t_end = 2000}
    """,
    "20 waterbags": """
        system = {particles = 5000, energy = [0.55, 0.6, 0.65, 0.7, 0.75]}
        initial = {distribution = "waterbag", magnetisation = [0.2, 0.4, 0.6, 0.8]}
        run = {realisations = 2, t_end = 150}
    """,
    "3 thermal states": """
        system = {particles = 1000}
        initial = {alpha = 2, stationary = true, magnetisation = [0.4, 0.6, 0.8]}
        run = {realisations = 4, t_end = 300}
    """,
}


def core_seconds(*arguments: object) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    for name, text in CAMPAIGNS.items():
        with tempfile.TemporaryDirectory() as place:
            file = Path(place, "campaign.toml")
            file.write_text(text)
            turns = [
                (core_seconds("-c", IMPORT), core_seconds("-m", "hmfmpi", "run", file, "-o", f"{place}/{turn}"))
                for turn in range(8)
            ]
        unit, run = np.array(turns[1:]).T  # the first turn may compile
        print(f"{name}: {np.median(run / unit):.2f} imports; {np.median(run):.2f} s against {np.median(unit):.2f} s")


if __name__ == "__main__":
    main()
