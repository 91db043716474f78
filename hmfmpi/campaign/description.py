"""What a campaign is: its settings, and the setups that follow from them."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmfmpi.campaign.code import is_reference, references
from hmfmpi.campaign.diagnostics import diagnostic
from hmfmpi.campaign.identity import identity
from hmfmpi.campaign.initial import DISTRIBUTIONS, initial_condition
from hmfmpi.campaign.keys import Settings
from hmfmpi.campaign.method import Method
from hmfmpi.campaign.outlines import HISTORY, Absent, Outline, outline_of, require_same
from hmfmpi.campaign.settings import keys_of, magnetisations, method_of
from hmfmpi.campaign.setups import MOST_STEPS, Setup
from hmfmpi.cluster.durations import seconds_in
from hmfmpi.errors import InputError
from hmfmpi.model.potential import Potential
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.observers.snapshots import MOST_SHOWN, Snapshots

MOST_SETUPS, MOST_WINDOWS = 1000, 10**5


class Founding(NamedTuple):
    """What was fixed when a campaign's setups were created, and outlasts its extensions."""

    windows: Mapping[str, int]  # steps per window, by setup
    magnetisation: float | None  # the one that setups' names leave out
    outlines: Mapping[str, Outline]  # by setup, where format 2 cannot express its observers


class Campaign:
    """A campaign file's text and settings, and its setups. `particles_file` holds the stored particles, if any.

    `code` holds the user's functions and classes that have been loaded, by reference. Without them the campaign can be
    read but not run, and that is how it passes between ranks.
    """

    #: What was read from the user's table or particles, if they have just been read.
    reading: Sequence[str] = ()

    def __init__(
        self,
        text: str,
        settings: Settings,
        founding: Founding | None = None,
        particles_file: Path | None = None,
        code: Mapping[str, Any] | None = None,
    ) -> None:
        self.text, self.settings, self.particles_file, self.code = text, settings, particles_file, code or {}
        self.seed, self.realisations = settings["seed"], settings["realisations"]
        self.method, self._own = self._method(founding.outlines if founding else {})
        if settings["split"] and self.unsplittable:
            raise InputError(
                f"split = true cannot be used with {self.unsplittable}, which needs a whole realisation on one rank. "
                "Drop either."
            )
        self.checkpoint_every, self.keys = seconds_in(settings["checkpoint_every"]), keys_of(self.method)
        self.potential, self.df = Potential.of(settings["harmonics"]), DISTRIBUTIONS[settings["distribution"]](settings)
        sweeps = settings["particles"], settings["q"] or settings["energy"] or [None], magnetisations(settings)
        if (count := len(sweeps[0]) * len(sweeps[1]) * len(sweeps[2])) > MOST_SETUPS:
            raise InputError(
                f"particles, q or energy, and magnetisation make {count} setups; the limit is {MOST_SETUPS}. "
                "Split the campaign."
            )
        known = founding or Founding({}, sweeps[2][0] if len(sweeps[2]) == 1 else None, {})
        self.setups = [self._setup(n, level, m, known) for n, level, m in product(*sweeps)]
        # A new setup is not founded until the code that shapes it has been loaded.
        founded = [s for s in self.setups if s.name in known.windows or self.code.keys() >= set(references(settings))]
        outlines = {setup.name: outline_of(setup) for setup in founded}
        for setup in (setup for setup in founded if setup.name in known.windows):
            require_same(setup, outlines[setup.name], known.outlines.get(setup.name))
        outlines = {name: o for name, o in outlines.items() if o["tables"] or settings["code"] or "founded_with" in o}
        self.founding = Founding({setup.name: setup.window_steps for setup in founded}, known.magnetisation, outlines)

    def using(self, code: Mapping[str, object], particles_file: Path | None = None) -> "Campaign":
        """The same, with the user's code; and perhaps with another copy of the stored particles."""
        if not (code or particles_file):
            return self
        return Campaign(self.text, self.settings, self.founding, particles_file or self.particles_file, code)

    def _method(self, outlines: Mapping[str, Outline]) -> tuple[Method, Settings]:
        """With the values of the keys that only a user's own knows."""
        if not is_reference(reference := self.settings["method"]):
            return method_of(self.settings), {}
        if reference not in self.code:
            return Absent(outlines), {}
        if not (isinstance(kind := self.code[reference], type) and issubclass(kind, Method)):
            raise InputError(f"method = {reference!r} is not a subclass of hmfmpi.Measurement. Make it one.")
        from hmfmpi.campaign.schema import own_settings

        return kind(), own_settings(kind(), self.settings["own_keys"] or {})

    def __reduce__(self) -> tuple[type["Campaign"], tuple[str, Settings, Founding, Path | None]]:
        return Campaign, (self.text, self.settings, self.founding, self.particles_file)

    @property
    def identities(self) -> dict[str, str]:
        return {setup.name: setup.identity for setup in self.setups}

    @property
    def unsplittable(self) -> str | None:
        """The setting that forbids `split`, if one does."""
        if not self.method.splits:
            return f'method = "{self.settings["method"]}"'
        given = self.settings["distribution"] == "particles"
        return 'distribution = "particles"' if given else "diagnostics" if self.settings["diagnostics"] else None

    @property
    def cost(self) -> float:
        return float(self.realisations * sum(setup.steps * setup.step_cost for setup in self.setups))

    def require_measurable(self) -> None:
        """This may need the theory, so it is asked only when a campaign is started or planned."""
        for setup in self.setups:
            if reason := self.method.refusal(setup):
                raise InputError(f'method = "{self.settings["method"]}" cannot be used: at {setup}, {reason}')

    def _setup(self, particles: int, level: float | None, magnetisation: float, known: Founding) -> Setup:
        """`level` is Q or U; or None, for a stationary state of this magnetisation."""
        settings, method, symbol = self.settings | self._own, self.method, "U" if self.settings["energy"] else "Q"
        symbol, value = ("M", magnetisation) if level is None else (symbol, level)
        name, title = f"N{particles}_{symbol}{_spelt(value)}", f"N = {particles}, {symbol} = {value:g}"
        if level is not None:
            name += f"_M{_spelt(magnetisation)}" if magnetisation != known.magnetisation else ""
            title += f", M₀ = {magnetisation:g}" if len(magnetisations(settings)) > 1 else ""
        initial, units = initial_condition(settings, self.df, level, magnetisation, self.particles_file)
        setup = Setup(name, title, settings, particles, initial, units)
        if symbol == "U" and initial.mean_square == 1:
            setup.energy = value  # without rounding

        outline = known.outlines.get(name)
        without_modes = name in known.windows and HISTORY not in (outline["tables"] if outline else ())  # before 1.4
        setup.modes = 0 if without_modes else self.potential.highest - 1
        setup.extendable, setup.steps = method.extendable, method.steps(setup)
        setup.window_steps = known.windows.get(name, method.window(setup))
        setup.windows = method.windows(setup)
        if (windows := setup.windows.closed(np.array(setup.steps))) > MOST_WINDOWS:
            raise InputError(
                f"window and {setup.end_key} make {windows} windows at {title}; the limit is {MOST_WINDOWS}. "
                f"Use an earlier {setup.end_key}, or a longer window in a new campaign."
            )
        kept = sorted({round(min(t / setup.time_per_step, 2 * MOST_STEPS)) for t in settings["snapshots"] or ()})
        shown = min(particles, MOST_SHOWN) if settings["split"] else particles
        snapshots = [Snapshots(shown, kept, settings["snapshot_realisations"])] if kept else []
        setup.observers = [*method.observers(setup), *snapshots]
        for reference in settings["diagnostics"] or ():
            setup.observers += diagnostic(setup, reference, self.code.get(reference), outline)
        for probe in (observer for observer in setup.observers if isinstance(observer, Probe)):
            probe.schedule, probe.particles = setup.windows, particles

        stored, edges = settings["stored_particles"], setup.edges[[0, -1]].tolist()
        shaping = {name: settings[name] for name, key in self.keys.items() if key.shapes and not key.sweep}
        shaping |= {"particles": particles, "q": setup.q, "dt": setup.dt, "magnetisation": magnetisation}
        shaping |= {
            "window": setup.window_steps,
            "snapshots": kept or None,
            "range": edges if "range" in shaping else None,
        }
        shaping |= {"table": settings["table"], "stored_particles": stored and [stored["digest"], units.speed]}
        setup.founded_with = outline.get("founded_with", {}) if outline else {}
        setup.snapshot_keys = {key: shaping[key] for key in ("snapshots", "snapshot_realisations")}
        shaping |= setup.founded_with | {"added_columns": list(setup.observers[0].added) or None}
        setup.identity = identity({**shaping, "code": settings["code"], **method.shaping(setup)})
        if outline and isinstance(method, Absent):
            setup.identity = outline["identity"]
        return setup


def _spelt(number: float) -> str:
    return repr(number + 0.0).removesuffix(".0")
