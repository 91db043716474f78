"""What `preset = "fast"` gives, over what Yoshida's scheme and plain settings give, for each method and kind of state.

    python scripts/studies/preset_bias.py [SCALE [NAME ...]]

SCALE multiplies the realisations; at 1 it takes about three core-hours. The two runs have different seeds, so their
errors are independent. The systems are small, which is both cheap and the hard case for the preset.
"""

import math
import sys
import tempfile
import time
from typing import Any

import numpy as np

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.results.analysis import SetupResult

#: The entropy's rate needs no high degree.
FLUX = {"method": "fluctuations", "degree": 12, "range": [-4, 4], "bins": 64}
SKEWED = {"distribution": "gaussian-mixture", "weights": [2, 1], "means": [-0.6, 1.2], "widths": [0.6, 0.6]}
NEARLY_GAUSSIAN = SKEWED | {"means": [0, 1], "widths": [1, 1], "range": [-6, 6]}
#: Its tails only just clear the false resonance of the preset's step.
HEAVY_TAILS = NEARLY_GAUSSIAN | {"weights": [4, 1], "means": [0, 0.5], "widths": [1, 1.15]}
CLUSTER = {"stationary": True, "magnetisation": 0.4}
#: A drift is so noisy that a hot one can show 1% only if F has steep sides, which relax quickly.
STEEP = {"alpha": 32, "range": [-1.8, 1.8], "bins": 48}
WATERBAG = {"distribution": "waterbag", "energy": 0.55, "magnetisation": 0.8}
RIPPLE = {"distribution": "gaussian", "temperature": 0.7, "sampling": "quiet", "perturbation": 0.002}
THERMAL = {"distribution": "boltzmann", "energy": 2, "exact_energy": True}

#: By name: the realisations, and the other keys. In the first three, the preset shortens the lag most.
CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "hot": (80_000, FLUX | {"particles": 500, "q": 11.4}),
    "paper": (50_000, FLUX | {"particles": 1000, "q": 24.5}),
    "hottest": (80_000, FLUX | {"particles": 128, "q": 100}),
    "small": (200_000, FLUX | {"particles": 128, "q": 8}),
    "cool": (200_000, FLUX | {"particles": 200, "q": 4}),
    "asymmetric": (200_000, FLUX | SKEWED | {"particles": 128, "q": 8}),
    "nearly Gaussian": (120_000, FLUX | NEARLY_GAUSSIAN | {"particles": 500, "q": 8}),
    "heavy tails": (300_000, FLUX | HEAVY_TAILS | {"particles": 100, "q": 8}),
    "repulsive": (200_000, FLUX | {"particles": 200, "q": 4, "harmonics": [-1]}),
    "hot repulsive": (800_000, FLUX | {"particles": 128, "q": 8, "harmonics": [-1]}),
    "two harmonics": (80_000, FLUX | {"particles": 128, "q": 8, "harmonics": [1, -1]}),
    "cool drift": (600_000, {"particles": 64, "q": 2, "t_end": 2100, "window": 350, "bins": 30}),
    "hot drift": (600_000, STEEP | {"particles": 64, "q": 8, "t_end": 5400, "window": 900}),
    "magnetised drift": (240_000, CLUSTER | {"alpha": 16, "particles": 200, "t_end": 1000, "bins": 4}),
    "diffusion": (5000, {"method": "diffusion", "particles": 500, "q": 8}),
    "diffusion, two harmonics": (5000, {"method": "diffusion", "particles": 500, "q": 8, "harmonics": [1, -1]}),
    "magnetised diffusion": (25_000, CLUSTER | {"method": "diffusion", "particles": 500}),
    "relaxation": (48, WATERBAG | {"method": "relaxation", "particles": 20_000, "t_end": 200}),
    "lifetime": (30_000, WATERBAG | {"method": "lifetime", "magnetisation": 0, "particles": 500, "t_end": 20}),
    "response": (8, RIPPLE | {"method": "response", "particles": 10**6, "t_end": 18, "sample_every": 0.6}),
    "lyapunov": (1500, THERMAL | {"method": "lyapunov", "particles": 200, "t_end": 1000}),
}


def entropy_rate(result: SetupResult) -> tuple[float, float]:
    """dS/dτ = ∫𝓕 F'/F du. Of all a flux's integrals it is the least noisy, whatever the distribution."""
    law, u = result.initial_state.df, result["u"]
    each = result["slopes"] @ (law.derivative(u) / law.density(u)) * (u[1] - u[0])
    return each.mean(), each.std(ddof=1) / math.sqrt(each.size)


def has_velocity_flux(result: SetupResult) -> bool:
    return result.get("slopes") is not None and "u" in result.arrays


def headline(result: SetupResult) -> tuple[float, float]:
    """The number that the method is for, and its error."""
    if has_velocity_flux(result):
        return entropy_rate(result)
    if result.get("lifetime"):
        return result.lifetime.t, (result["lifetime/high"] - result["lifetime/low"]) / 2
    if result.method == "lyapunov":
        return result["lyapunov/value"], result["lyapunov/error"]
    if result.method == "diffusion":
        return result["diffusion/ratio"], result["diffusion/ratio_error"]
    names = "magnetisation_rate", "plateau/magnetisation", "response/growth_rate"
    name = next(name for name in names if result.get(name) is not None)
    return result[name], result[f"{name}_error"]


def measured(keys: dict[str, Any]) -> SetupResult:
    with tempfile.TemporaryDirectory() as place:
        hmfmpi.run(keys | {"bootstrap": 400}, place, analysis=False, quiet=True)
        needs_theory = keys.get("method") == "diffusion"
        lag = 50 if needs_theory and keys.get("stationary") else None  # it outlasts the field's memory
        return hmfmpi.analyse(place, lag=lag, theory=needs_theory, figures=False, quiet=True).setups[0]


def worst_bin(usual: SetupResult, fast: SetupResult) -> str:
    """The largest change of the flux, as a share of its peak."""
    change = fast["slopes"].mean(axis=0) - usual["slopes"].mean(axis=0)
    error = np.sqrt(sum(one["slopes"].var(axis=0, ddof=1) / one.realisations for one in (usual, fast)))
    worst, peak = abs(change).argmax(), abs(usual["slopes"].mean(axis=0)).max()
    return f"{abs(change[worst]) / peak:.2%} ± {error[worst] / peak:.2%}"


def compare(name: str, scale: float) -> None:
    count, keys = CASES[name]
    usual = keys | {"realisations": max(2, round(count * scale)), "seed": 1}
    fast = usual | {"preset": "fast", "seed": 2}
    chosen, is_fluctuations = read_campaign(fast), keys.get("method") == "fluctuations"
    if is_fluctuations:  # it is so cheap that it can have four times the other's data
        data = chosen.setups[0].systems * (chosen.settings["length_in_lags"] or 16) / 16
        fast["realisations"] = math.ceil(4 * usual["realisations"] / data)

    start = time.process_time()
    results = measured(usual | {"scheme": "yoshida"}), measured(fast)
    (value, error), (its_value, its_error) = map(headline, results)
    change, spread = its_value / value - 1, math.hypot(error / value, its_error / its_value)
    line = f"{name}: {change:+.2%} ± {spread:.2%}"
    if has_velocity_flux(results[0]):
        line += f", and at most {worst_bin(*results)} in a bin"
    print(f"{line}, in {time.process_time() - start:.0f} s, with {chosen.setups[0].stepping}", flush=True)


if __name__ == "__main__":
    for case in sys.argv[2:] or CASES:
        compare(case, float(sys.argv[1]) if sys.argv[1:] else 1.0)
