"""What `preset = "fast"` gives, over what the defaults give, for each method and kind of state.

    python scripts/studies/preset_bias.py [SCALE [NAME ...]]

SCALE multiplies the realisations; at 1 it takes about a core-hour. The two runs have different seeds, so their errors
are independent. The systems are small, which is both cheap and the hard case for the preset.
"""

import math
import sys
import tempfile
import time
from typing import Any

import hmfmpi
from hmfmpi.analysis.results import SetupResult
from hmfmpi.campaign.reading import read_campaign

#: The entropy's rate needs no high degree.
FLUX = {"method": "fluctuations", "degree": 12, "range": [-4, 4], "bins": 64}
SKEWED = {"distribution": "gaussian-mixture", "weights": [2, 1], "means": [-0.6, 1.2], "widths": [0.6, 0.6]}
CLUSTER = {"stationary": True, "magnetisation": 0.4}
CLUSTER_DRIFT = CLUSTER | {"particles": 200, "tau_end": 2, "window": 40, "bins": 4}
WATERBAG = {"distribution": "waterbag", "energy": 0.55, "magnetisation": 0.8}
RIPPLE = {"distribution": "gaussian", "temperature": 0.7, "sampling": "quiet", "perturbation": 0.002}
THERMAL = {"distribution": "boltzmann", "energy": 2, "exact_energy": True}

#: By name: the realisations, and the other keys. In the first, the preset shortens the lag by as much as it ever does.
CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "hot": (50_000, FLUX | {"particles": 500, "q": 11.4}),
    "small": (80_000, FLUX | {"particles": 128, "q": 8}),
    "cool": (80_000, FLUX | {"particles": 200, "q": 4}),
    "asymmetric": (80_000, FLUX | SKEWED | {"particles": 128, "q": 8}),
    "repulsive": (80_000, FLUX | {"particles": 200, "q": 4, "harmonics": [-1]}),
    "drift": (100_000, {"particles": 64, "q": 2, "tau_end": 0.2, "window": 200}),
    "magnetised": (30_000, CLUSTER_DRIFT),
    "magnetised, long step": (30_000, CLUSTER_DRIFT),
    "diffusion": (5000, {"method": "diffusion", "particles": 500, "q": 8}),
    "magnetised diffusion": (10_000, CLUSTER | {"method": "diffusion", "particles": 500}),
    "relaxation": (48, WATERBAG | {"method": "relaxation", "particles": 20_000, "t_end": 200}),
    "lifetime": (30_000, WATERBAG | {"method": "lifetime", "magnetisation": 0, "particles": 500, "t_end": 20}),
    "response": (8, RIPPLE | {"method": "response", "particles": 10**6, "t_end": 18, "sample_every": 0.6}),
    "lyapunov": (1500, THERMAL | {"method": "lyapunov", "particles": 200, "t_end": 1000}),
}
#: What takes the preset's place in a case. A drift is too noisy to show a bias of 1%. But with twice the preset's step,
#: a scheme of fourth order has 16 times the bias.
MAGNIFIED = {"magnetised, long step": {"scheme": "chin", "dt": 0.7}}


def entropy_rate(result: SetupResult) -> tuple[float, float]:
    """dS/dτ = ∫𝓕 F'/F du. Of all a flux's integrals it is the least noisy, whatever the distribution."""
    law, u = result.initial_state.df, result["u"]
    each = result["slopes"] @ (law.derivative(u) / law.density(u)) * (u[1] - u[0])
    return each.mean(), each.std(ddof=1) / math.sqrt(each.size)


def headline(result: SetupResult) -> tuple[float, float]:
    """The number that the method is for, and its error."""
    if result.method == "fluctuations":
        return entropy_rate(result)
    if result.lifetime:
        return result.lifetime.t, (result["lifetime/high"] - result["lifetime/low"]) / 2
    if result.method == "lyapunov":
        return result["lyapunov/value"], result["lyapunov/error"]
    if result.method == "diffusion":
        return result["diffusion/ratio"], result["diffusion/ratio_error"]
    names = "fourth_moment_rate", "magnetisation_rate", "plateau/magnetisation", "response/growth_rate"
    name = next(name for name in names if name in result.arrays)
    return result[name], result[f"{name}_error"]


def measured(keys: dict[str, Any]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as place:
        hmfmpi.run(keys | {"bootstrap": 400}, place, analysis=False, quiet=True)
        needs_theory = keys.get("method") == "diffusion"
        return headline(hmfmpi.analyse(place, theory=needs_theory, figures=False, quiet=True).setups[0])


def compare(name: str, scale: float) -> None:
    count, keys = CASES[name]
    usual = keys | {"realisations": max(2, round(count * scale)), "seed": 1}
    fast = usual | MAGNIFIED.get(name, {"preset": "fast"}) | {"seed": 2}
    chosen = read_campaign(fast).settings["preset_keys"] or {}
    if lags := chosen.get("length_in_lags"):  # then fewer realisations give the same error; take twice so many
        fast["realisations"] = math.ceil(2 * usual["realisations"] * 16 / lags)

    start = time.process_time()
    (value, error), (its_value, its_error) = measured(usual), measured(fast)
    change, spread = its_value / value - 1, math.hypot(error / value, its_error / its_value)
    print(f"{name}: {change:+.2%} ± {spread:.2%}, in {time.process_time() - start:.0f} s, with {chosen}", flush=True)


if __name__ == "__main__":
    for case in sys.argv[2:] or CASES:
        compare(case, float(sys.argv[1]) if sys.argv[1:] else 1.0)
