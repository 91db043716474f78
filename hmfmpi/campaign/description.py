"""What a campaign is: its settings, and the setups that follow from them."""

import math
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmfmpi.campaign.identity import identity
from hmfmpi.campaign.methods import Brief, programme
from hmfmpi.campaign.settings import Settings, magnetisations
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.starts import LAWS, start_of
from hmfmpi.campaign.units import Units
from hmfmpi.cluster.durations import seconds_in
from hmfmpi.errors import InputError
from hmfmpi.model.exact_energy import ExactEnergy
from hmfmpi.model.potential import Potential
from hmfmpi.nbody.scheme import Dynamics

MOST_SETUPS = 1000
USUAL_RANGE, USUAL_STANDARD_STEP = (-3.0, 3.0), 0.2
_SHAPING = (
    *("seed", "harmonics", "distribution", "alpha", "weights", "means", "widths", "table", "exact_energy"),
    *("precision", "method"),
)


class Founding(NamedTuple):
    """What was fixed when a campaign's setups were created, and outlasts its extensions."""

    windows: Mapping[str, int]  # steps per window, by setup
    magnetisation: float | None  # the one that setups' names leave out


class Campaign:
    """A campaign file's text and settings, and its setups. `particles_file` holds the stored particles, if any."""

    def __init__(
        self, text: str, settings: Settings, founding: Founding | None = None, particles_file: Path | None = None
    ) -> None:
        self.text, self.settings, self.particles_file = text, settings, particles_file
        self.seed, self.realisations, self.method = settings["seed"], settings["realisations"], settings["method"]
        self.checkpoint_every = seconds_in(settings["checkpoint_every"])
        self.potential, self.law = Potential.of(settings["harmonics"]), LAWS[settings["distribution"]](settings)
        sweeps = settings["particles"], settings["q"] or settings["energy"] or [], magnetisations(settings)
        if (count := len(sweeps[0]) * len(sweeps[1]) * len(sweeps[2])) > MOST_SETUPS:
            raise InputError(
                f"particles, q or energy, and magnetisation make {count} setups; the limit is {MOST_SETUPS}. "
                "Split the campaign."
            )
        known = founding or Founding({}, sweeps[2][0] if len(sweeps[2]) == 1 else None)
        self.setups = [self._setup(*combination, known) for combination in product(*sweeps)]
        self.founding = Founding({setup.name: setup.window_steps for setup in self.setups}, known.magnetisation)

    def __reduce__(self) -> tuple[type["Campaign"], tuple[str, Settings, Founding, Path | None]]:
        return Campaign, (self.text, self.settings, self.founding, self.particles_file)

    @property
    def identities(self) -> dict[str, str]:
        return {setup.name: setup.identity for setup in self.setups}

    @property
    def cost(self) -> float:
        return float(self.realisations * sum(setup.steps * setup.step_cost for setup in self.setups))

    def _setup(self, particles: int, level: float, magnetisation: float, known: Founding) -> Setup:
        """`level` is Q or U."""
        settings, potential, symbol = self.settings, self.potential, "U" if self.settings["energy"] else "Q"
        name, title = f"N{particles}_{symbol}{_spelt(level)}", f"N = {particles}, {symbol} = {level:g}"
        name += f"_M{_spelt(magnetisation)}" if magnetisation != known.magnetisation else ""
        title += f", M₀ = {magnetisation:g}" if len(magnetisations(settings)) > 1 else ""

        start = start_of(settings, self.law, magnetisation, self.particles_file, 1.0)
        at_rest = potential.standard_energy(start.squared_mode(k) for k in range(1, potential.highest + 1))
        q, units, dt = level, Units(), settings["dt"] or potential.usual_step
        if settings["energy"]:
            if not 1e-6 <= (q := 4 * (level - at_rest)) <= 1e6:
                raise InputError(
                    f"energy = {level:g} is out of reach: at |m| = {math.sqrt(start.squared_mode(1)):g} the "
                    f"potential energy alone is {at_rest:.6g}. Use a higher energy, up to 2e5."
                )
            units = Units("standard", math.sqrt(q / 2))
            dt = dt * units.speed if settings["dt"] else min(dt, USUAL_STANDARD_STEP / potential.highest * units.speed)
            start = start_of(settings, self.law, magnetisation, self.particles_file, units.speed)
        if settings["exact_energy"]:
            start = ExactEnergy(start, potential, q)

        dynamics = Dynamics(particles, q, dt, settings["precision"], potential)
        if dynamics.largest_step_kick > dynamics.stored.top_speed / 2:
            raise InputError(
                f'At q = {q:g}, one step could leave the range of precision = "{dynamics.precision}". '
                'Use a smaller dt, or "float64".'
            )
        low, high = (end / units.speed for end in settings["range"]) if settings["range"] else USUAL_RANGE
        edges = np.linspace(low, high, settings["bins"] + 1)
        planned = programme(Brief(settings, title, dynamics, start, units, edges, known.windows.get(name)))

        stored = settings["stored_particles"]
        shaping = {key: value for key, value in settings.items() if key in _SHAPING} | planned.shaping
        shaping |= {"particles": particles, "q": q, "dt": dt, "magnetisation": magnetisation}
        shaping |= {"window": planned.window_steps, "stored_particles": stored and [stored["digest"], units.speed]}
        temperature = q / 2 * start.mean_square
        energy = level if units.standard and start.mean_square == 1 else temperature / 2 + at_rest
        described = name, title, identity(shaping), dynamics, start, units, energy, temperature
        return Setup(*described, planned.steps, planned.window_steps, edges, planned.observers)


def _spelt(number: float) -> str:
    return repr(number + 0.0).removesuffix(".0")
