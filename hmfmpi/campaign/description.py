"""What a campaign is: its setups, and all that fixes their bits."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmfmpi.campaign.text import read_text
from hmfmpi.cluster.durations import seconds_in
from hmfmpi.distributions import GaussianMixture, GeneralisedGaussian, Law, Waterbag
from hmfmpi.errors import InputError
from hmfmpi.nbody.scheme import PRECISIONS, Sampling, largest_step_kick

MOST_SETUPS, MOST_STEPS, MOST_WINDOWS = 1000, 10**15, 10**5
DEFAULT_WINDOWS = 500

#: The settings that no extension of a campaign may change.
PHYSICS = (
    *("seed", "distribution", "alpha", "weights", "means", "widths", "magnetisation"),
    *("dt", "precision", "bins", "range"),
)


def slow_time_rate(particles: int, q: float) -> float:
    """dτ/dt = 2π / (Q⁴ N²)."""
    return math.tau / (q * q * q * q * particles * particles)


def setup_name(particles: int, q: float) -> str:
    return f"N{particles}_Q{repr(q).removesuffix('.0')}"


@dataclass(frozen=True)
class Setup:
    """One combination of N and Q."""

    particles: int
    q: float
    dt: float
    steps: int
    window_steps: int

    def __str__(self) -> str:
        return f"N = {self.particles}, Q = {self.q:g}"

    @property
    def name(self) -> str:
        return setup_name(self.particles, self.q)

    @property
    def windows(self) -> int:
        return self.steps // self.window_steps

    @property
    def sampling(self) -> Sampling:
        return Sampling.of(self.window_steps, self.particles)

    @property
    def tau_per_step(self) -> float:
        return self.dt * slow_time_rate(self.particles, self.q)

    @property
    def step_cost(self) -> int:
        """In particle-steps, with an allowance for what a step costs at any N."""
        return self.particles + 32


class Campaign:
    """A campaign file's text and settings, and the setups that follow from them.

    `windows` holds the steps per window of setups that exist already, by name.
    """

    def __init__(self, text: str, settings: dict[str, Any], windows: Mapping[str, int] | None = None) -> None:
        self.text, self.settings = text, settings
        self.seed: int = settings["seed"]
        self.realisations: int = settings["realisations"]
        self.magnetisation: float = settings["magnetisation"]
        self.precision: str = settings["precision"]
        self.bootstrap: int = settings["bootstrap"]
        self.checkpoint_every = seconds_in(settings["checkpoint_every"])
        self.edges: NDArray = np.linspace(*settings["range"], settings["bins"] + 1)  # type: ignore[call-overload]
        self.law = _law(settings)
        if (count := len(settings["particles"]) * len(settings["q"])) > MOST_SETUPS:
            raise InputError(f"particles and q make {count} setups; the limit is {MOST_SETUPS}. Split the campaign.")
        self.setups = [self._setup(n, q, windows or {}) for n in settings["particles"] for q in settings["q"]]

    @classmethod
    def read(cls, path: Path) -> "Campaign":
        from hmfmpi.campaign.schema import settings_in  # a stored campaign needs no validation, nor its import

        text = read_text(path)
        try:
            return cls(text, settings_in(text))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _setup(self, particles: int, q: float, windows: Mapping[str, int]) -> Setup:
        dt, window = self.settings["dt"], self.settings["window"]
        end = "t_end" if self.settings["t_end"] else "tau_end"
        exact = self.settings[end] / (1 if end == "t_end" else slow_time_rate(particles, q)) / dt
        where = f"N = {particles}, Q = {q:g}"
        if not 0.5 < exact <= MOST_STEPS:
            raise InputError(f"{end} makes {exact:.3g} steps of dt at {where}; the limits are 1 and 1e15 steps.")
        steps = round(exact)
        if window is not None and not 0.5 < window / dt < steps + 0.5:
            raise InputError(f"window must lie between dt and the run's length, {steps * dt:g} at {where}.")
        usual = max(1, steps // DEFAULT_WINDOWS) if window is None else round(window / dt)
        setup = Setup(particles, q, dt, steps, windows.get(setup_name(particles, q), usual))
        if setup.windows > MOST_WINDOWS:
            raise InputError(
                f"window and {end} make {setup.windows} windows at {where}; the limit is {MOST_WINDOWS}. "
                f"Use an earlier {end}, or a longer window in a new campaign."
            )
        if largest_step_kick(q, dt) > PRECISIONS[self.precision].top_speed / 2:
            raise InputError(
                f'At q = {q:g}, one step could leave the range of precision = "{self.precision}". '
                'Use a smaller dt, or "float64".'
            )
        return setup

    @property
    def fingerprint(self) -> str:
        """The same for a campaign and all its extensions."""
        return hashlib.sha256(json.dumps([self.settings[key] for key in PHYSICS]).encode()).hexdigest()[:32]

    @property
    def cost(self) -> float:
        return float(self.realisations * sum(setup.steps * setup.step_cost for setup in self.setups))

    def extending(self, stored: "Campaign") -> "Campaign":
        """This campaign with the stored one's windows. Refused unless it holds all of the stored one."""
        differences = [
            f"{key} is {self.settings[key]}, but was {stored.settings[key]}".replace("None", "not set")
            for key in (*PHYSICS, "window")
            if self.settings[key] != stored.settings[key]
        ]
        if self.realisations < stored.realisations:
            differences.append(f"realisations is {self.realisations}, but was {stored.realisations}")
        for key in ("particles", "q"):
            if not set(self.settings[key]) >= set(stored.settings[key]):
                differences.append(f"{key} is {self.settings[key]}, but was {stored.settings[key]}")
        if not differences:
            steps = {setup.name: setup.steps for setup in self.setups}
            end = "t_end" if self.settings["t_end"] else "tau_end"
            differences = [
                f"{end} ends {old} at t = {steps[old.name] * old.dt:g}, but the end was {old.steps * old.dt:g}"
                for old in stored.setups
                if steps[old.name] < old.steps
            ][:1]
        if differences:
            raise InputError(
                f"The file differs from the stored campaign: {'; '.join(differences)}. Restore that, or use "
                "another folder. A campaign can only gain realisations, setups or time."
            )
        return Campaign(self.text, self.settings, {setup.name: setup.window_steps for setup in stored.setups})


def _law(settings: dict[str, Any]) -> Law:
    if settings["distribution"] == "gaussian-mixture":
        return GaussianMixture(settings["weights"], settings["means"], settings["widths"])
    return Waterbag() if settings["distribution"] == "waterbag" else GeneralisedGaussian(settings["alpha"])
