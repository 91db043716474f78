"""Runs a seeded grid of states with the step that hmfmpi chooses. None may warn of its step, or lose its energy.

    python scripts/checks/default_steps.py [COUNT [SEED [SCHEME]]]

It prints the worst errors. Beside each is the constant C of states/step_choice.py that would just have foretold it.
"""

import sys
import warnings
from typing import Any, NamedTuple

import numpy as np

from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.accuracy import harmless_energy_error
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.states import step_choice
from hmfmpi.states.stepping import advice_on_dynamics

Keys = dict[str, Any]
#: The length of a run, in standard units.
DURATION = 200
REALISATIONS = 2
LAWS: list[Keys] = [
    {"distribution": "waterbag"},
    {"distribution": "gaussian"},
    {"alpha": 4},
    {"alpha": 1},
    {"alpha": 0.6},
    {"distribution": "q-gaussian", "tsallis": -1},
    {"distribution": "q-gaussian", "tsallis": 1.4},
    {"distribution": "gaussian-mixture", "weights": [1, 1], "means": [-1, 1], "widths": [0.2, 0.2]},
    {"distribution": "gaussian-mixture", "weights": [9, 1], "means": [0, 1], "widths": [1, 3]},
]


class Finding(NamedTuple):
    """One state's worst energy error, that as a share of what is harmless, its warnings, and its constant C."""

    keys: Keys
    setup: Setup
    error: float
    share: float
    warnings: list[str]
    constant: float


def random_keys(random: np.random.RandomState, is_plain: bool = False) -> Keys:
    """Draw a state. One that `is_plain` has a single harmonic, and no surroundings, and so needs only one kernel."""

    def between(low: float, high: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.2g}")

    def signed(low: float, high: float) -> float:
        return between(low, high) * (-1 if random.rand() < 0.3 else 1)

    keys: Keys = {"particles": int(between(50, 1000)), "seed": int(random.randint(1000))}
    keys |= LAWS[random.randint(len(LAWS))]
    kind = random.choice(["homogeneous", "arc", "ripple", "at rest", "stationary"], p=[0.4, 0.3, 0.1, 0.05, 0.15])
    if kind == "stationary":
        keys = {"particles": keys["particles"], "alpha": between(1.5, 8), "stationary": True}
        keys["magnetisation"] = round(random.uniform(0.2, 0.95), 2)
    else:
        keys |= (
            {"temperature": 0} if kind == "at rest" else {str(random.choice(["q", "temperature"])): between(0.01, 30)}
        )
        harmonics = [signed(0.2, 5)] if random.rand() < 0.5 else [1.0]
        if random.rand() < 0.35 and not is_plain:
            harmonics = [signed(0.2, 3), signed(0.1, 2) * random.randint(2), signed(0.1, 2)]
        keys["harmonics"] = harmonics
    if kind == "arc":
        keys["magnetisation"] = round(random.uniform(0.05, 1), 2)
    if kind == "ripple":
        keys["perturbation"] = between(0.01, 1)
    if is_plain:
        return keys

    outside = random.choice(["nothing", "field", "drive", "bath", "masses"], p=[0.35, 0.2, 0.15, 0.15, 0.15])
    if outside in ("field", "drive"):
        keys["field"] = signed(0.01, 20)
    if outside == "drive":
        keys["field_frequency"] = between(0.1, 10)
    if outside == "bath":
        keys |= {"bath_temperature": between(0.01, 10), "friction": between(0.01, 3)}
    if outside == "masses":
        heavy = between(0.05, 0.8)
        keys |= {"masses": [1, between(1.5, 50)], "shares": [1 - heavy, heavy]}
    return keys


def measure(keys: Keys) -> Finding:
    """Run one state as a campaign would, with a look at its energy after every few steps."""
    (setup,) = read_campaign(keys | {"realisations": 1, "t_end": 1e4}).setups
    dynamics = setup.dynamics
    speed = (setup.q / 2) ** 0.5
    duration = DURATION * speed * setup.units.time
    window = max(1, round(duration / setup.time_per_step / 400)) * setup.time_per_step
    (setup,) = read_campaign(keys | {"realisations": 1, "t_end": duration, "window": window, "bins": 2}).setups

    integrator = Integrator(dynamics, setup.observers)
    error = 0.0
    for number in range(REALISATIONS):
        records = integrator.run(integrator.draw(setup.sampler, number), setup.steps)[0]
        error = max(error, float(abs(records["energy_error"]).max()))

    extent = step_choice.Extent.of_state(setup.state, setup.particles)
    driving = dynamics.drive.frequency * speed if dynamics.drive else 0.0
    scale = step_choice._error_scale(extent, dynamics, step_choice._reach(extent, dynamics), driving)
    constant = error / scale / (dynamics.dt / speed) ** dynamics.scheme.order
    said = advice_on_dynamics(setup.state, dynamics, setup.units.time, lambda: dynamics.dt).warnings
    return Finding(keys, setup, error, error / harmless_energy_error(dynamics), said, constant)


def grid(count: int, seed: int = 1, scheme: str | None = None, is_plain: bool = False) -> list[Finding]:
    """Measure so many states, with the given `scheme` or else the chosen one."""
    random = np.random.RandomState(seed)
    given = {"scheme": scheme} if scheme else {}
    return [measure(random_keys(random, is_plain) | given) for _ in range(count)]


def main(count: str = "200", seed: str = "1", scheme: str | None = None) -> int:
    findings = grid(int(count), int(seed), scheme, is_plain=scheme is not None)
    for name in ("share", "constant"):
        print(f"The largest, by {name}:")
        for one in sorted(findings, key=lambda one: getattr(one, name))[:-7:-1]:
            stepping = f"{one.setup.stepping.scheme} at {one.setup.time_per_step:.3g}"
            print(f"  error {one.error:.1e}, C = {one.constant:.1e}, {stepping}: {one.keys}")
    failures = [one for one in findings if not one.share <= 1 or one.warnings]
    for one in failures:
        print(f"Failed: {one.keys}: error {one.error:.1e}. {' '.join(one.warnings)}")
    median = np.median([one.error for one in findings])
    print(f"{len(failures)} of {len(findings)} failed. The median error is {median:.1e}.")
    return bool(failures)


if __name__ == "__main__":
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        sys.exit(main(*sys.argv[1:]))
