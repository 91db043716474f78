"""What `preset = "fast"` gives, over what the defaults give, for each method and kind of state.

    python scripts/studies/preset_bias.py [SCALE [NAME ...]]

SCALE multiplies the realisations; at 1 it takes about ten core-minutes. The two runs start from the same particles,
but chaos soon parts them, so their errors are added as if they were independent.
"""

import math
import sys
import tempfile
import time
from typing import Any

import hmfmpi
from hmfmpi.analysis.results import SetupResult

FLUX = {"method": "fluctuations", "particles": 300, "realisations": 12_000}
SKEWED = {"distribution": "gaussian-mixture", "weights": [2, 1], "means": [-0.6, 1.2], "widths": [0.6, 0.6]}
CLUSTER = {"stationary": True, "magnetisation": 0.4}
WATERBAG = {"distribution": "waterbag", "energy": 0.55, "magnetisation": 0.8}
RIPPLE = {"distribution": "gaussian", "temperature": 0.7, "sampling": "quiet", "perturbation": 0.002}
CASES: dict[str, dict[str, Any]] = {
    "hot": FLUX | {"q": 16, "particles": 500},
    "cool": FLUX | {"q": 4},
    "asymmetric": FLUX | SKEWED | {"q": 8},
    "repulsive": FLUX | {"q": 4, "harmonics": [-1]},
    "drift": {"particles": 128, "q": 8, "tau_end": 0.02, "realisations": 150},
    "diffusion": {"method": "diffusion", "particles": 1000, "q": 8, "realisations": 1200},
    "magnetised": CLUSTER | {"particles": 500, "tau_end": 0.5, "realisations": 4000},
    "relaxation": WATERBAG | {"method": "relaxation", "particles": 20_000, "t_end": 200, "realisations": 12},
    "lifetime": WATERBAG
    | {"method": "lifetime", "magnetisation": 0, "particles": 500, "t_end": 40, "realisations": 4000},
    "response": RIPPLE
    | {"method": "response", "particles": 10**6, "t_end": 18, "sample_every": 0.6, "realisations": 2},
    "lyapunov": {
        "method": "lyapunov",
        "distribution": "boltzmann",
        "energy": 2,
        "particles": 200,
        "t_end": 1000,
        "realisations": 300,
    },
}


def headline(result: SetupResult) -> tuple[float, float]:
    """The number that the method is for, and its error."""
    if result.lifetime:
        return result.lifetime.t, (result["lifetime/high"] - result["lifetime/low"]) / 2
    names = "fourth_moment_rate", "magnetisation_rate", "plateau/magnetisation", "response/growth_rate"
    for name in (name for name in names if name in result.arrays):
        return result[name], result[f"{name}_error"]
    if "lyapunov/value" in result.arrays:
        return result["lyapunov/value"], result["lyapunov/error"]
    return result["diffusion/ratio"], result["diffusion/ratio_error"]


def measured(keys: dict[str, Any]) -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as place:
        start = time.process_time()
        hmfmpi.run(keys | {"bootstrap": 400}, place, analysis=False, quiet=True)
        seconds = time.process_time() - start
        needs_theory = keys.get("method") == "diffusion"
        return *headline(hmfmpi.analyse(place, theory=needs_theory, figures=False, quiet=True).setups[0]), seconds


def main(scale: float, names: list[str]) -> None:
    for name in names or CASES:
        keys = CASES[name] | {"realisations": max(2, round(CASES[name]["realisations"] * scale))}
        (usual, error, slow), (fast, its_error, quick) = measured(keys), measured(keys | {"preset": "fast"})
        spread = math.hypot(error / usual, its_error / fast)
        print(
            f"{name}: {100 * (fast / usual - 1):+.2f} ± {100 * spread:.2f}%, in 1/{slow / quick:.1f} of the time",
            flush=True,
        )


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 1.0, sys.argv[2:])
