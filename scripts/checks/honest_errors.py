"""A guard: each number that is printed with ± must cover a known answer, its bias included. A warning is no excuse.

    python scripts/checks/honest_errors.py [SEEDS [NAME ...]]

Each case is run from that many seeds. A number's misses, in units of its stated error, must have a root mean square
near 1. The tests fail until every method has a case, and every error in those cases' results has a known answer.
"""

import math
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

import hmfmpi
from hmfmpi.results.analysis import Analysis

#: An error may be so many times too large, or too small, beyond what the count of seeds explains.
TOO_LARGE = 4
TOO_SMALL = 1.3
#: In place of a truth: no right number can be had here, so none may be given.
WITHHELD = math.inf
#: By path, each number with its error; and the notes.
Found = tuple[dict[str, tuple[float, float]], list[str]]


class Case(NamedTuple):
    """A campaign's keys, and the true values of some of its numbers.

    A truth of None is taken from many more realisations. A number whose truth is `WITHHELD` must not be
    given with an error.
    """

    keys: dict[str, Any]
    truths: dict[str, float | None]
    run: Callable[[dict[str, Any]], Found] | None = None


def gaussian_root(q: float) -> float:
    """Return the real root of Landau's relation for a Gaussian, from its closed form."""
    return optimize.brentq(lambda g: 1 - math.sqrt(math.pi / 2) * g * special.erfcx(g / math.sqrt(2)) - q, -3, 30)


def boltzmann(energy: float) -> dict[str, float | None]:
    """Return the thermal |m|, T and |m₂| at this energy, by path."""

    def temperature(m: float) -> float:
        return 2 * energy - 1 + m * m

    def mode(k: int, m: float) -> float:
        return special.ive(k, m / temperature(m)) / special.ive(0, m / temperature(m))

    m = optimize.brentq(lambda m: mode(1, m) - m, math.sqrt(max(1 - 2 * energy, 0)) + 1e-3, 1)
    return {"plateau/magnetisation": m, "plateau/temperature": temperature(m), "plateau/magnetisation_2": mode(2, m)}


def run_one_simulation(keys: dict[str, Any]) -> Found:
    state = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(2), energy=keys["energy"])
    with warnings.catch_warnings(record=True, action="always") as said:
        simulation = hmfmpi.Simulation(state, keys["particles"], seed=keys["seed"], sampling=keys["sampling"])
        found = simulation.lyapunov(keys["t_end"])
    numbers = {} if found.error is None else {"lyapunov/value": (found.value, found.error)}
    return numbers, [f"Warning: {one.message}" for one in said]


GAUSSIAN = {"distribution": "gaussian", "realisations": 16}
LATTICE = GAUSSIAN | {"method": "response", "sampling": "quiet", "particles": 100_000, "realisations": 8}
CHAOS = GAUSSIAN | {"method": "lyapunov", "energy": 2, "sampling": "random", "t_end": 400}
CLUSTER = {"distribution": "boltzmann", "energy": 0.4, "particles": 1000, "realisations": 16}
MIXTURE = {"distribution": "gaussian-mixture", "weights": [0.5, 0.5], "means": [0, 0], "widths": [1, 2]}
SPINS = {"model": "spins", "anisotropy": 3, "particles": 100}
SPIN_BAG = {"model": "spins", "anisotropy": 1, "coupling": 1, "distribution": "waterbag"}
ROTORS = {"model": f"{Path(__file__).with_name('own_code.py').absolute()}:Rotors", "distribution": "gaussian"}
RATE, LAMBDA = "response/growth_rate", "lyapunov/value"
CASES = {
    "no flux in equilibrium": Case(
        GAUSSIAN | {"q": 4, "particles": 100, "t_end": 20_000}, {"fourth_moment_rate": 0, "flux": 0}
    ),
    "a drift": Case(
        {"q": 2, "particles": 100, "realisations": 64, "tau_end": 0.2},
        dict.fromkeys(("fourth_moment_rate", "efficiency", "comparison/initial/amplitude")),
    ),
    "a drift within its noise": Case(
        {"q": 8, "particles": 200, "realisations": 16, "t_end": 2000}, {"flux": 0, "efficiency": WITHHELD}
    ),
    "a cluster's drift": Case(CLUSTER | {"particles": 300, "t_end": 300}, {"magnetisation_rate": 0}),
    "no flux of thermal spins": Case(
        SPINS | {"alpha": 2, "centre": 0.2, "realisations": 16, "t_end": 5000}, {"fourth_moment_rate": 0, "flux": 0}
    ),
    "a drift of spins": Case(
        SPINS | {"realisations": 32, "t_end": 2000}, dict.fromkeys(("fourth_moment_rate", "flux"))
    ),
    "fluctuations of spins": Case(
        SPINS | {"method": "fluctuations", "anisotropy": 6, "particles": 400, "realisations": 32},
        {"fourth_moment_rate": None},
    ),
    "the diffusion of spins": Case(
        SPINS | {"method": "diffusion", "anisotropy": 6, "particles": 4000, "realisations": 16}, {"diffusion/ratio": 1}
    ),
    "the growth of a waterbag of spins": Case(
        LATTICE | SPIN_BAG | {"width": 0.2, "particles": 20_000, "perturbation": 1e-3, "t_end": 6},
        {"response/growth_rate": math.sqrt(0.8)},
    ),
    "a lifetime of spins": Case(
        SPIN_BAG | {"method": "lifetime", "width": 0.35, "particles": 100, "realisations": 24, "t_end": 200},
        {"lifetime/t": None},
    ),
    "an own model's energy": Case(
        ROTORS | {"temperature": 1, "particles": 50, "realisations": 2, "t_end": 2},
        {"energy": 1 - 1 / (2 * 50), "flux": WITHHELD},
    ),
    "fluctuations": Case(
        {"method": "fluctuations", "q": 8, "particles": 400, "realisations": 32, "degree": 10},
        {"comparison/finite_n/amplitude": 1, "fourth_moment_rate": None, "efficiency": None},
    ),
    "fluctuations of a mixture": Case(
        MIXTURE | {"method": "fluctuations", "q": 8, "particles": 300, "realisations": 300},
        {"comparison/finite_n/amplitude": 1, "efficiency": WITHHELD},
    ),
    "fluctuations near instability": Case(
        {"method": "fluctuations", "q": 1, "particles": 1000, "realisations": 50}, {"fourth_moment_rate": WITHHELD}
    ),
    "a plateau": Case(CLUSTER | {"method": "relaxation", "t_end": 60}, boltzmann(0.4)),
    "a lifetime": Case(
        {"method": "lifetime", "distribution": "waterbag", "energy": 0.6, "exact_energy": True}
        | {"particles": [200, 400], "realisations": 24, "t_end": 1000},
        dict.fromkeys(("lifetime/t", "exponent")),
    ),
    "diffusion": Case(
        {"method": "diffusion", "q": 8, "particles": 4000, "realisations": 16},
        {"diffusion/core": None, "diffusion/ratio": 1, "diffusion/by_part/ratio": 1},
    ),
    "a waterbag's diffusion": Case(
        {"method": "diffusion", "distribution": "waterbag", "q": 8, "particles": 4000, "realisations": 16},
        {"diffusion/ratio": 1},
    ),
    "diffusion at long lags": Case(
        {"method": "diffusion", "q": 3, "particles": 500, "realisations": 16, "t_end": 400},
        dict.fromkeys(("diffusion/long_lag/ratio", "diffusion/long_lag/value")),
    ),
    "a spectrum": Case(GAUSSIAN | {"method": "spectrum", "q": 4, "particles": 1000}, {"spectrum/ratio": 1}),
    "transport": Case(
        GAUSSIAN | {"method": "transport", "q": 4, "particles": 200, "t_end": 500},
        dict.fromkeys(f"transport/last_{name}" for name in ("correlation", "spread", "exponent")),
    ),
    "the heating of a species": Case(
        GAUSSIAN | {"q": 4, "particles": 300, "masses": [1, 3], "tau_end": 2}, {"species/0/heating": None}
    ),
    "fast growth": Case(LATTICE | {"q": 0.2, "perturbation": 1e-4, "t_end": 4}, {RATE: gaussian_root(0.2)}),
    "slow growth": Case(LATTICE | {"q": 0.8, "perturbation": 1e-2, "t_end": 16}, {RATE: gaussian_root(0.8)}),
    "growth with a short step": Case(
        LATTICE | {"q": 0.4, "perturbation": 1e-2, "t_end": 5, "dt": 0.1}, {RATE: gaussian_root(0.4)}
    ),
    "damping": Case(LATTICE | {"q": 2, "perturbation": 1e-2, "t_end": 12}, {RATE: gaussian_root(2)}),
    "a cold plasma wave": Case(
        LATTICE | {"temperature": 0, "harmonics": [-1], "perturbation": 1e-3, "t_end": 12},
        {"response/frequency": math.sqrt(0.5)},
    ),
    "a susceptibility": Case(
        LATTICE | {"temperature": 0.7, "field": 1e-3, "t_end": 20}, {"response/susceptibility": 1 / (2 * 0.7 - 1)}
    ),
    "a hot susceptibility": Case(
        LATTICE | {"temperature": 2, "field": 1e-3, "t_end": 20}, {"response/susceptibility": 1 / (2 * 2 - 1)}
    ),
    "a cluster's susceptibility": Case(
        LATTICE | {"distribution": "boltzmann", "particles": 50_000, "temperature": 0.4, "field": 5e-3, "t_end": 30},
        {"response/susceptibility": 0.36042},
    ),
    "a settled response": Case(
        LATTICE | {"particles": 5000, "temperature": 0.8, "field": [0.05, 0.1], "t_end": 150, "sample_every": 1},
        dict.fromkeys(("response/settled", "response/exponent")),
    ),
    "a drive": Case(
        LATTICE | {"temperature": 1, "field": 1e-3, "field_frequency": 1.2, "t_end": 30},
        {"response/susceptibility": -0.087960, "response/susceptibility_imaginary": 0.349074},
    ),
    "a bath": Case(
        GAUSSIAN | {"q": 4, "particles": 1000, "bath_temperature": 0.3, "friction": 0.5, "t_end": 200},
        {"plateau/magnetisation": 0.773130, "plateau/temperature": 0.3 / 2},
    ),
    "chaos": Case(CHAOS | {"particles": [100, 400]}, dict.fromkeys((LAMBDA, "lyapunov/power"))),
    "a Lyapunov spectrum": Case(
        CHAOS | {"particles": 8, "exponents": 16, "exact_energy": True, "t_end": 1000},
        {"lyapunov/spectrum/2": None, "lyapunov/spectrum/N": 0},
    ),
    "chaos on a lattice": Case(CHAOS | {"particles": 3000, "sampling": "quiet"}, {LAMBDA: WITHHELD}),
    "no chaos of two particles": Case(CHAOS | {"particles": 2}, {LAMBDA: WITHHELD}),
    "one simulation's chaos": Case(CHAOS | {"particles": 500}, {LAMBDA: WITHHELD}, run_one_simulation),
    "one simulation of two particles": Case(CHAOS | {"particles": 2}, {LAMBDA: WITHHELD}, run_one_simulation),
}


def numbers_with_errors(analysis: Analysis) -> dict[str, tuple[float, float]]:
    """Return each of the last setup's numbers that has an error. Of a flux and of parts, take only one value."""
    found = {}
    arrays = {path: array.values for path, array in analysis.setups[-1].arrays.items() if array.is_known}
    for path, error in arrays.items():
        name = f"{path.removesuffix('error')}value" if path.endswith("/error") else path.removesuffix("_error")
        if name != path and name in arrays and not np.ndim(error):
            found[name] = arrays[name], error
    if "energy_uncertainty" in arrays:
        found["energy"] = analysis.setups[-1].energy, arrays["energy_uncertainty"]
    if "flux_low" in arrays:
        middle = arrays["flux"].size // 3
        found["flux"] = arrays["flux"][middle], (arrays["flux_high"] - arrays["flux_low"])[middle] / 2
    if "lyapunov/spectrum_error" in arrays:
        for name, index in (("2", 1), ("N", analysis.setups[-1].particles - 1)):
            spectrum, errors = arrays["lyapunov/spectrum"], arrays["lyapunov/spectrum_error"]
            found[f"lyapunov/spectrum/{name}"] = spectrum[index], errors[index]
    if "lifetime/high" in arrays:
        found["lifetime/t"] = arrays["lifetime/t"], (arrays["lifetime/high"] - arrays["lifetime/low"]) / 2
    if "diffusion/by_part/ratio" in arrays:
        found["diffusion/by_part/ratio"] = arrays["diffusion/by_part/ratio"][1], arrays["diffusion/by_part/error"][1]
    if analysis.exponents:
        found["exponent"] = analysis.exponents[0].exponent, analysis.exponents[0].error
    return found


def kind_of(number: str) -> str:
    """Return a path without its curve or its species, since all of those get their errors in the same way."""
    return re.sub(r"(comparison|species)/\w+/", r"\1/", number)


def in_a_campaign(keys: dict[str, Any]) -> Found:
    with tempfile.TemporaryDirectory() as place:
        analysis = hmfmpi.run(keys, place, figures=False, quiet=True).analysis
    return numbers_with_errors(analysis), analysis.setups[-1].notes


class Verdict(NamedTuple):
    """The root mean square of a number's misses, in units of its error; and what is wrong with that, if anything."""

    number: str
    misses: float
    fault: str | None


def verdicts(name: str, seeds: int) -> Iterator[Verdict]:
    """Run a case from so many seeds, and judge the error of each of its numbers."""
    case = CASES[name]
    run = case.run or in_a_campaign
    runs = [run(case.keys | {"seed": seed}) for seed in range(1, seeds + 1)]
    if None in case.truths.values():
        many, _ = run(case.keys | {"seed": 0, "realisations": case.keys["realisations"] * 4 * seeds})
    low, high = np.sqrt(stats.chi2.ppf([1e-3, 1 - 1e-3], seeds) / seeds)
    for number, truth in case.truths.items():
        if truth == WITHHELD:
            is_given = any(number in found for found, _ in runs)
            yield Verdict(number, math.nan, "is given, and should not be" if is_given else None)
            continue
        if not all(number in found for found, _ in runs):
            yield Verdict(number, math.nan, "is missing")
            continue
        values, errors = np.array([found[number] for found, _ in runs]).T
        if truth is None:
            truth = many[number][0]
        misses = math.sqrt(np.mean(((values - truth) / errors) ** 2))
        fault = None if low / TOO_LARGE < misses < high * TOO_SMALL else "has a wrong error"
        yield Verdict(number, misses, fault)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 30
    total = 0
    for chosen in sys.argv[2:] or CASES:
        for verdict in verdicts(chosen, count):
            print(f"{chosen}: {verdict.number} misses by {verdict.misses:.2f} errors", verdict.fault or "", flush=True)
            total += bool(verdict.fault)
    sys.exit(bool(total))
