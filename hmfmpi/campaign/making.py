"""Makes a campaign from its description and the user's code: once, whole and immutable."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from types import MappingProxyType
from typing import Any, NamedTuple

from hmfmpi.campaign.description import Description, Founding
from hmfmpi.campaign.initial import Point, StatesByPoint
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.outlines import Absent, outline_of, require_same
from hmfmpi.campaign.parts import OPENINGS, Parts
from hmfmpi.campaign.schema import own_settings
from hmfmpi.campaign.settings import identity, keys_of, method_of, recorders_with
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.hpc.durations import seconds_in
from hmfmpi.inputs.code import is_reference
from hmfmpi.inputs.keys import Settings
from hmfmpi.nbody.species import Species, species_of
from hmfmpi.released.formats import as_stored
from hmfmpi.states.sampling import Sampler
from hmfmpi.states.state import State

MOST_SETUPS = 1000
#: The user's functions and classes that have been loaded, by reference.
Code = Mapping[str, Any]


class Given(NamedTuple):
    """What a dictionary of keys holds beside plain values; and whether the call that got it may run a user's code."""

    objects: Mapping[str, object] = {}  # its functions and classes, by reference
    states: Sequence[State] = ()
    may_load: bool = False


@dataclass(frozen=True, eq=False)
class Campaign:
    """A description, and the measurement and the setups that follow from it. `make_campaign` makes one."""

    description: Description
    method: Measurement
    setups: tuple[Setup, ...]
    identities: Mapping[str, str]  # by setup: a hash of all that shapes its records
    founding: Founding
    code: Code

    @property
    def text(self) -> str:
        return self.description.text

    @property
    def parts(self) -> Parts:
        return self.description.parts

    @property
    def realisations(self) -> int:
        return self.description.realisations

    @cached_property
    def settings(self) -> Mapping[str, Any]:
        """Its keys, as a manifest stores them."""
        return MappingProxyType(as_stored(self.description.settings, self.realisations))

    @property
    def recorders(self) -> tuple[Measurement, ...]:
        return recorders_with(self.method)

    @cached_property
    def checkpoint_every(self) -> float:
        return seconds_in(self.parts.run.checkpoint_every)

    @property
    def cost(self) -> float:
        return float(self.realisations * sum(setup.steps * setup.step_cost for setup in self.setups))

    def require_measurable(self) -> None:
        """This may need the theory, so it is asked only when a campaign is started or planned."""
        if self.parts.run.target_error and not self.method.headline:
            raise InputError(
                "target_error needs a measurement with a `headline` and a `headline_error`. Give it those."
            )
        for setup in self.setups:
            setup.try_drive()
            if reason := self.method.refusal(setup):
                raise InputError(f'method = "{self.parts.measure.method}" cannot be used: at {setup}, {reason}')
            try:
                setup.sampler.require_drawable(self.realisations, self.parts.run.split)
            except InputError as error:
                raise InputError(f"At {setup}, {error}") from None


def unsplittable(parts: Parts, method: Measurement) -> str | None:
    if not method.splits:
        return f'method = "{parts.measure.method}"'
    if parts.start.stored_particles:
        return 'distribution = "particles"'
    if parts.system.masses:
        return "masses"
    return "diagnostics" if parts.code.diagnostics else None


def make_campaign(description: Description, code: Code | None = None, states: Iterable[State] = ()) -> Campaign:
    """Without the `code` that it names, a campaign can be read, but not run. `states` are those given from Python."""
    code = code or {}
    method, setups = make_setups(description, code, states)
    shaping = [_shaping(setup, method) for setup in setups]
    identities = {setup.name: identity(keys) for setup, keys in zip(setups, shaping, strict=True)}
    if isinstance(method, Absent):
        identities |= {name: method.outlines[name]["identity"] for name in identities.keys() & method.outlines.keys()}
    return Campaign(description, method, setups, identities, _founding(setups, shaping, identities), code)


def make_setups(description: Description, code: Code, states: Iterable[State]) -> tuple[Measurement, tuple[Setup, ...]]:
    parts, start = description.parts, description.parts.start
    points = _points(parts)
    known = description.founding or Founding({}, start.magnetisation[0] if len(start.magnetisation) == 1 else None, {})
    method, own = _method(description, code, known)
    if parts.run.split and (reason := unsplittable(parts, method)):
        raise InputError(
            f"split = true cannot be used with {reason}, which needs a whole realisation on one rank. Drop either."
        )
    settings = MappingProxyType(as_stored(description.settings, description.realisations) | own)
    recorders, source = recorders_with(method), StatesByPoint(description, states)

    def setup(point: Point) -> Setup:
        is_quiet, state, species = start.sampling == "quiet", source.at(point), _species(parts, point.particles)
        sampler = Sampler(state, point.particles, start.seed, start.exact_energy, is_quiet, point.field, species)
        return Setup(description, known, point, sampler, method, recorders, code, settings)

    return method, tuple(map(setup, points))


def _species(parts: Parts, particles: int) -> tuple[Species, ...]:
    stored = parts.start.stored_particles
    if stored and stored.species:
        return tuple(Species(*one) for one in stored.species)
    return species_of(parts.system.masses, parts.system.shares, particles)


def _points(parts: Parts) -> list[Point]:
    system = parts.system
    sweeps: list[Sequence[Any]] = [system.particles, system.levels or (None,), parts.start.magnetisation, system.field]
    sweeps += [getattr(system, name) or (None,) for name in OPENINGS]
    if (count := math.prod(map(len, sweeps))) > MOST_SETUPS:
        raise InputError(
            f"The keys that have lists make {count} setups; the limit is {MOST_SETUPS}. Split the campaign."
        )
    return [Point(*values) for values in product(*sweeps)]


def _method(description: Description, code: Code, known: Founding) -> tuple[Measurement, Settings]:
    """Also gives the values of the keys that only a user's own method knows."""
    reference = description.parts.measure.method
    if not is_reference(reference):
        return method_of(description.settings), {}
    if reference not in code:
        return Absent(known.outlines), {}
    kind = code[reference]
    if not (isinstance(kind, type) and issubclass(kind, Measurement)):
        raise InputError(f"method = {reference!r} is not a subclass of hmfmpi.Measurement. Make it one.")
    method = kind()
    return method, own_settings(method, description.settings["own_keys"] or {})


def _shaping(setup: Setup, method: Measurement) -> Settings:
    stored = setup.parts.start.stored_particles
    fixed = [name for name, key in keys_of(method).items() if key.shapes and not key.sweep]
    return {name: setup.settings[name] for name in (*fixed, "table", "code")} | {
        "function": setup.settings["function_digest"] or setup.settings["function"],
        "particles": setup.particles,
        "q": setup.q,
        "dt": setup.dt,
        "magnetisation": setup.point.magnetisation,
        "field": setup.point.field or None,
        **setup.point.openings,
        "window": setup.window_steps,
        "range": setup.edges[[0, -1]].tolist() if "range" in fixed else None,
        "stored_particles": stored and [stored.digest, setup.units.speed],
        "added_columns": list(setup.driver.added) or None,
        **setup.snapshot_keys,
        **setup.founded_with,
        **method.shaping(setup),
    }


def _founding(setups: Sequence[Setup], shaping: Sequence[Settings], identities: Mapping[str, str]) -> Founding:
    """A new setup is not founded until the code that shapes it has been loaded."""
    known, named = setups[0].founding, setups[0].parts.code
    is_loaded = setups[0].code.keys() >= set(named.references)
    windows, outlines = {}, {}
    for setup, keys in zip(setups, shaping, strict=True):
        if not (is_loaded or setup.name in known.windows):
            continue
        outline = outline_of(setup, identities[setup.name])
        if setup.name in known.windows:
            require_same(setup, outline, setup.outline)
        windows[setup.name] = setup.window_steps if setup.method.keeps_window else keys["window"]
        if outline["tables"] or named.digests or "founded_with" in outline:
            outlines[setup.name] = outline
    return Founding(windows, known.magnetisation, outlines)
