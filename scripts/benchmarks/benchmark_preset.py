"""The core-seconds that bring every bin of a hot flux to an error of 0.02, by default and with `preset = "fast"`.

They are scaled from the cost and the scatter of R realisations of each, 1000 by default. The two campaigns grow by
turns, so that a change in the machine's speed affects both alike.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hmfmpi

SKEWED = {"distribution": "gaussian-mixture", "weights": [2, 1], "means": [-0.6, 1.2], "widths": [0.6, 0.6]}
#: At Q = 16, the default lag is just 2 t_b, so the preset cannot shorten it.
SETUPS = {
    "N = 1000, Q = 24.5": {"particles": 1000, "q": 24.5},
    "N = 1000, Q = 16": {"particles": 1000, "q": 16},
    "N = 1000, Q = 8": {"particles": 1000, "q": 8},
    "N = 500, Q = 8": {"particles": 500, "q": 8},
    "N = 200, Q = 12": {"particles": 200, "q": 12},
    "N = 4000, Q = 8": {"particles": 4000, "q": 8},
    "N = 1000, Q = 16, skewed": {"particles": 1000, "q": 16, **SKEWED},
}
TURNS = 4


def seconds_to_reach(realisations: int, keys: dict[str, object], folder: Path) -> float:
    start = time.process_time()
    hmfmpi.run(keys | {"realisations": realisations}, folder, analysis=False, quiet=True)
    return time.process_time() - start


def realisations_needed(folder: Path) -> float:
    slopes = hmfmpi.analyse(folder, theory=False, figures=False, quiet=True).setups[0]["slopes"]
    return float((slopes.std(axis=0, ddof=1).max() / 0.02) ** 2)


def costs(realisations: int, setup: dict[str, object], place: Path) -> list[float]:
    """By default, and with the preset."""
    usual = setup | {"method": "fluctuations", "bootstrap": 20}
    campaigns = {place / "usual": usual, place / "fast": usual | {"preset": "fast"}}
    seconds = np.zeros(2)
    for turn in range(TURNS + 1):
        count = 1 + realisations * turn // TURNS
        taken = [seconds_to_reach(count, keys, folder) for folder, keys in campaigns.items()]
        if turn:  # the first compiles
            seconds += taken
    return list(seconds / realisations * [realisations_needed(folder) for folder in campaigns])


if __name__ == "__main__":
    for name, setup in SETUPS.items():
        with tempfile.TemporaryDirectory() as place:
            usual, fast = costs(int(sys.argv[1]) if sys.argv[1:] else 1000, setup, Path(place))
        print(f"{name}: {usual:.1f} s by default, {fast:.1f} s with the preset: {usual / fast:.1f} times", flush=True)
