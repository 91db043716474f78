"""The core-seconds that bring every bin of a hot flux to an error of 0.02, with plain settings and the preset.

    scripts/benchmark preset [R [NAME ...]]

They are scaled from the cost and the scatter of R realisations with the preset, 1000 by default, which gives a gain to
about 10%. Where those are bundles, the other gets 4 R, which take about as long. The two campaigns grow by turns, so
that a change in the machine's speed affects both alike. What a run costs whatever its size is left out;
`scripts/benchmark first` measures that.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hmfmpi
from hmfmpi.campaign.reading import read_campaign

SKEWED = {"distribution": "gaussian-mixture", "weights": [2, 1], "means": [-0.6, 1.2], "widths": [0.6, 0.6]}
NEARLY_THERMAL = SKEWED | {"means": [0, 1], "widths": [1, 1]}
#: The hard cases are a small N, a skewed F, and a default lag of just 2 t_b: that is, NQ² = 32³ or 64³.
SETUPS: dict[str, dict[str, object]] = {
    "paper": {"particles": 1000, "q": 24.5},
    "1000": {"particles": 1000, "q": 16},
    "4000": {"particles": 4000, "q": 8},
    "500": {"particles": 500, "q": 8},
    "200": {"particles": 200, "q": 12},
    "100": {"particles": 100, "q": 8},
    "steep": {"particles": 500, "q": 8, "alpha": 8},
    "skewed-4000": {"particles": 4000, "q": 8, **SKEWED},
    "skewed-1000": {"particles": 1000, "q": 16, **SKEWED},
    "skewed-500": {"particles": 500, "q": 8, **SKEWED},
    "skewed-200": {"particles": 200, "q": 12, **SKEWED},
    "skewed-100": {"particles": 100, "q": 18, **SKEWED},
    "skewed-50": {"particles": 50, "q": 25, **SKEWED},
    "long-tails": {"particles": 500, "q": 8, **SKEWED, "means": [0, 2], "widths": [1, 1]},
    "heavy-tails": {"particles": 500, "q": 8, **NEARLY_THERMAL, "weights": [4, 1], "widths": [1, 1.6]},
    "nearly-thermal": {"particles": 500, "q": 8, **NEARLY_THERMAL},
    "nearly-thermal-1000": {"particles": 1000, "q": 16, **NEARLY_THERMAL},
    "nearly-thermal-4000": {"particles": 4000, "q": 8, **NEARLY_THERMAL},
    "repulsive": {"particles": 500, "q": 8, "harmonics": [-1]},
    "two-harmonics": {"particles": 500, "q": 8, "harmonics": [1, 0.5]},
    "four-harmonics": {"particles": 500, "q": 8, "harmonics": [1, 0.5, 0.3, 0.2]},
    "skewed-repulsive": {"particles": 500, "q": 8, **SKEWED, "harmonics": [-1]},
    "skewed-two-harmonics": {"particles": 500, "q": 8, **SKEWED, "harmonics": [1, 0.5]},
    "skewed-four-harmonics": {"particles": 500, "q": 8, **SKEWED, "harmonics": [1, 0.5, 0.3, 0.2]},
    "nearly-thermal-two-harmonics": {"particles": 500, "q": 8, **NEARLY_THERMAL, "harmonics": [1, 0.5]},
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
    """With plain settings, and with the preset."""
    usual = setup | {"method": "fluctuations", "bootstrap": 20}
    campaigns = {place / "usual": usual | {"scheme": "yoshida"}, place / "fast": usual | {"preset": "fast"}}
    for folder, keys in campaigns.items():
        seconds_to_reach(1, keys, folder)  # it compiles

    is_bundled = read_campaign(campaigns[place / "fast"] | {"realisations": 1}).settings["bundle"]
    batches = np.array([4 if is_bundled else 1, 1]) * (realisations // TURNS)
    seconds = np.zeros(2)
    for turn in range(TURNS):
        for which, (folder, keys) in enumerate(campaigns.items()):
            count = 1 + turn * (1 + batches[which])
            overhead = seconds_to_reach(count + 1, keys, folder)
            seconds[which] += seconds_to_reach(count + 1 + batches[which], keys, folder) - overhead
    return list(seconds / (TURNS * (batches - 1)) * [realisations_needed(folder) for folder in campaigns])


if __name__ == "__main__":
    for name in sys.argv[2:] or SETUPS:
        with tempfile.TemporaryDirectory() as place:
            usual, fast = costs(int(sys.argv[1]) if sys.argv[1:] else 1000, SETUPS[name], Path(place))
        print(f"{name}: {usual:.3g} s plainly, {fast:.3g} s with the preset: {usual / fast:.1f} times", flush=True)
