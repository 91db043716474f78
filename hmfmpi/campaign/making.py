"""Makes a campaign from its description and the user's code: once, whole and immutable."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from types import MappingProxyType
from typing import Any

import numpy as np

from hmfmpi.campaign.description import Description, Founding
from hmfmpi.campaign.initial import Law, Point, law_in, levels, state_at
from hmfmpi.campaign.method import Method
from hmfmpi.campaign.outlines import HISTORY, Absent, Outline, diagnostic, idle_diagnostic, outline_of, require_same
from hmfmpi.campaign.schema import own_settings
from hmfmpi.campaign.settings import identity, keys_of, magnetisations, method_of
from hmfmpi.campaign.setups import Setup
from hmfmpi.cluster.durations import seconds_in
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import dropped, is_reference, references
from hmfmpi.inputs.keys import Key, Settings
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.observer import Observer
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.observers.snapshots import MOST_SHOWN, Snapshots

MOST_SETUPS = 1000
MOST_WINDOWS = 10**5
#: The user's functions and classes that have been loaded, by reference.
Code = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Campaign:
    """A description, and the measurement and the setups that follow from it. `make_campaign` makes one."""

    description: Description
    method: Method
    setups: tuple[Setup, ...]
    founding: Founding
    code: Code

    @property
    def text(self) -> str:
        return self.description.text

    @cached_property
    def settings(self) -> Mapping[str, Any]:
        return MappingProxyType(self.description.settings)

    @property
    def keys(self) -> dict[str, Key]:
        return keys_of(self.method)

    @property
    def realisations(self) -> int:
        return int(self.settings["realisations"])

    @cached_property
    def checkpoint_every(self) -> float:
        """In seconds."""
        return seconds_in(self.settings["checkpoint_every"])

    @property
    def identities(self) -> dict[str, str]:
        return {setup.name: setup.identity for setup in self.setups}

    @property
    def cost(self) -> float:
        return float(self.realisations * sum(setup.steps * setup.step_cost for setup in self.setups))

    def require_measurable(self) -> None:
        """This may need the theory, so it is asked only when a campaign is started or planned."""
        if self.settings["target_error"] and not self.method.headline:
            raise InputError(
                "target_error needs a measurement with a `headline` and a `headline_error`. Give it those."
            )
        for setup in self.setups:
            if reason := self.method.refusal(setup):
                raise InputError(f'method = "{self.settings["method"]}" cannot be used: at {setup}, {reason}')
            try:
                setup.sampler.require_drawable(self.realisations, self.settings["split"])
            except InputError as error:
                raise InputError(f"At {setup}, {error}") from None


def unsplittable(settings: Mapping[str, Any], method: Method) -> str | None:
    """The setting that forbids `split`, if one does."""
    if not method.splits:
        return f'method = "{settings["method"]}"'
    if settings["distribution"] == "particles":
        return 'distribution = "particles"'
    return "diagnostics" if settings["diagnostics"] else None


def make_campaign(description: Description, code: Code | None = None) -> Campaign:
    """Without the `code` that it names, a campaign can be read, but not run."""
    settings, code = description.settings, code or {}
    points = _points(settings)
    known = description.founding or _unfounded(settings)
    method, own = _method(settings, code, known)
    if settings["split"] and (reason := unsplittable(settings, method)):
        raise InputError(
            f"split = true cannot be used with {reason}, which needs a whole realisation on one rank. Drop either."
        )
    maker = _Maker(description._replace(settings=settings | own), law_in(settings), method, code, known)
    setups = tuple(maker.setup(point) for point in points)
    return Campaign(description, method, setups, _founding(settings, setups, known, code), code)


def _points(settings: Settings) -> list[Point]:
    sweeps = settings["particles"], levels(settings), magnetisations(settings), settings["field"]
    if (count := math.prod(map(len, sweeps))) > MOST_SETUPS:
        raise InputError(
            f"particles, q or energy, magnetisation and field make {count} setups; the limit is {MOST_SETUPS}. "
            "Split the campaign."
        )
    return [Point(*values) for values in product(*sweeps)]


def _unfounded(settings: Settings) -> Founding:
    first, *others = magnetisations(settings)
    return Founding({}, None if others else first, {})


def _method(settings: Settings, code: Code, known: Founding) -> tuple[Method, Settings]:
    """With the values of the keys that only a user's own knows."""
    reference = settings["method"]
    if not is_reference(reference):
        return method_of(settings), {}
    if reference not in code:
        return Absent(known.outlines), {}
    kind = code[reference]
    if not (isinstance(kind, type) and issubclass(kind, Method)):
        raise InputError(f"method = {reference!r} is not a subclass of hmfmpi.Measurement. Make it one.")
    method = kind()
    return method, own_settings(method, settings["own_keys"] or {})


def _founding(settings: Settings, setups: tuple[Setup, ...], known: Founding, code: Code) -> Founding:
    """A new setup is not founded until the code that shapes it has been loaded."""
    is_loaded = code.keys() >= set(references(settings))
    windows, outlines = {}, {}
    for setup in setups:
        if not (is_loaded or setup.name in known.windows):
            continue
        outline = outline_of(setup)
        if setup.name in known.windows:
            require_same(setup, outline, known.outlines.get(setup.name))
        windows[setup.name] = setup.window_steps
        if outline["tables"] or settings["code"] or "founded_with" in outline:
            outlines[setup.name] = outline
    return Founding(windows, known.magnetisation, outlines)


@dataclass(frozen=True)
class _Maker:
    """Makes the setups. The method is asked for each part in turn, and sees a setup with the parts before it."""

    description: Description
    law: Law | None
    method: Method
    code: Code
    known: Founding

    def setup(self, point: Point) -> Setup:
        settings, method = self.description.settings, self.method
        name = point.name(self.known.magnetisation)
        outline = self.known.outlines.get(name)
        state = state_at(settings, self.law, point, self.description.particles_files)
        setup = Setup.of(name, point.title(settings), settings, point.particles, state)

        is_before_1_4 = name in self.known.windows and HISTORY not in (outline["tables"] if outline else ())
        setup = replace(setup, modes=0 if is_before_1_4 else state.potential.highest - 1, extendable=method.extendable)
        setup = replace(setup, steps=method.steps(setup))
        setup = replace(setup, window_steps=self.known.windows.get(name) or method.window(setup))
        setup = replace(setup, windows=method.windows(setup))
        _require_few_windows(setup)
        setup = replace(setup, observers=self._observers(setup, outline))
        setup = replace(setup, founded_with=outline.get("founded_with", {}) if outline else {})
        if outline and isinstance(method, Absent):
            return replace(setup, identity=outline["identity"])
        return replace(setup, identity=identity(self._shaping(setup, point)))

    def _observers(self, setup: Setup, outline: Outline | None) -> tuple[Observer, ...]:
        settings = setup.settings
        observers = list(self.method.observers(setup))
        if steps := setup.snapshot_keys["snapshots"]:
            shown = min(setup.particles, MOST_SHOWN) if settings["split"] else setup.particles
            observers.append(Snapshots(shown, steps, settings["snapshot_realisations"]))
        for reference in settings["diagnostics"] or ():
            if reference in dropped(settings):
                observers += idle_diagnostic(reference, outline)
            else:
                observers += diagnostic(setup, reference, self.code.get(reference), outline)
        may_ride = isinstance(observers[0], LeftCounts) and not settings["split"]
        for place, observer in enumerate(observers):
            if isinstance(observer, Probe):
                observers[place] = placed = observer.within(setup.windows, setup.particles, may_ride)
                may_ride = may_ride and not placed.rides
        return tuple(observers)

    def _shaping(self, setup: Setup, point: Point) -> Settings:
        """All that shapes the setup's records."""
        settings, stored = setup.settings, setup.settings["stored_particles"]
        shaping = {name: settings[name] for name, key in keys_of(self.method).items() if key.shapes and not key.sweep}
        return shaping | {
            "particles": setup.particles,
            "q": setup.q,
            "dt": setup.dt,
            "magnetisation": point.magnetisation,
            "field": point.field or None,
            "window": setup.window_steps,
            "range": setup.edges[[0, -1]].tolist() if "range" in shaping else None,
            "table": settings["table"],
            "function": settings["function"],
            "stored_particles": stored and [stored["digest"], setup.units.speed],
            "added_columns": list(setup.observers[0].added) or None,
            "code": settings["code"],
            **setup.snapshot_keys,
            **setup.founded_with,
            **self.method.shaping(setup),
        }


def _require_few_windows(setup: Setup) -> None:
    if (windows := setup.windows.closed(np.array(setup.steps))) > MOST_WINDOWS:
        raise InputError(
            f"window and {setup.end_key} make {windows} windows at {setup}; the limit is {MOST_WINDOWS}. "
            f"Use an earlier {setup.end_key}, or a longer window in a new campaign."
        )
