"""What a campaign is: its settings, and the setups that follow from them."""

from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmfmpi.campaign.identity import identity
from hmfmpi.campaign.initial import DISTRIBUTIONS, initial_condition
from hmfmpi.campaign.keys import Settings
from hmfmpi.campaign.settings import keys_of, magnetisations, method_of
from hmfmpi.campaign.setups import MOST_STEPS, Setup
from hmfmpi.cluster.durations import seconds_in
from hmfmpi.errors import InputError
from hmfmpi.model.potential import Potential
from hmfmpi.nbody.observers.snapshots import Snapshots

MOST_SETUPS, MOST_WINDOWS = 1000, 10**5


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
        self.seed, self.realisations, self.method = settings["seed"], settings["realisations"], method_of(settings)
        self.checkpoint_every, self.keys = seconds_in(settings["checkpoint_every"]), keys_of(self.method)
        self.potential, self.df = Potential.of(settings["harmonics"]), DISTRIBUTIONS[settings["distribution"]](settings)
        sweeps = settings["particles"], settings["q"] or settings["energy"], magnetisations(settings)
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

    def require_measurable(self) -> None:
        """This may need the theory, so it is asked only when a campaign is started or planned."""
        for setup in self.setups:
            if reason := self.method.refusal(setup):
                raise InputError(f'method = "{self.settings["method"]}" cannot be used: at {setup}, {reason}')

    def _setup(self, particles: int, level: float, magnetisation: float, known: Founding) -> Setup:
        """`level` is Q or U."""
        settings, method, symbol = self.settings, self.method, "U" if self.settings["energy"] else "Q"
        name, title = f"N{particles}_{symbol}{_spelt(level)}", f"N = {particles}, {symbol} = {level:g}"
        name += f"_M{_spelt(magnetisation)}" if magnetisation != known.magnetisation else ""
        title += f", M₀ = {magnetisation:g}" if len(magnetisations(settings)) > 1 else ""
        initial, units = initial_condition(settings, self.df, level, magnetisation, self.particles_file)
        setup = Setup(name, title, settings, particles, initial, units)
        if settings["energy"] and initial.mean_square == 1:
            setup.energy = level  # without rounding

        setup.extendable, setup.steps = method.extendable, method.steps(setup)
        setup.window_steps = known.windows.get(name, method.window(setup))
        setup.windows = method.windows(setup)
        if (windows := setup.windows.closed(np.array(setup.steps))) > MOST_WINDOWS:
            raise InputError(
                f"window and {setup.end_key} make {windows} windows at {title}; the limit is {MOST_WINDOWS}. "
                f"Use an earlier {setup.end_key}, or a longer window in a new campaign."
            )
        kept = sorted({round(min(t / setup.time_per_step, 2 * MOST_STEPS)) for t in settings["snapshots"] or ()})
        snapshots = [Snapshots(particles, kept, settings["snapshot_realisations"])] if kept else []
        setup.observers = [*method.observers(setup), *snapshots]

        stored, edges = settings["stored_particles"], setup.edges[[0, -1]].tolist()
        shaping = {name: settings[name] for name, key in self.keys.items() if key.shapes and not key.sweep}
        shaping |= {"particles": particles, "q": setup.q, "dt": setup.dt, "magnetisation": magnetisation}
        shaping |= {
            "window": setup.window_steps,
            "snapshots": kept or None,
            "range": edges if "range" in shaping else None,
        }
        shaping |= {"table": settings["table"], "stored_particles": stored and [stored["digest"], units.speed]}
        setup.identity = identity({**shaping, **method.shaping(setup)})
        return setup


def _spelt(number: float) -> str:
    return repr(number + 0.0).removesuffix(".0")
