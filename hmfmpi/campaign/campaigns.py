"""`Campaign`: a measurement and its setups, made once from the settings and the user's code, and never changed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from hmfmpi.campaign.initial import StatesByPoint, require_consistent_start, sampler_at, with_first_field_factor
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.model_keys import model_at, model_keys, require_suitable_keys
from hmfmpi.campaign.outlines import UnloadedMeasurement, outline_of, require_same_outline
from hmfmpi.campaign.points import narrowed, points_of, unnamed_values
from hmfmpi.campaign.registry import keys_of, methods, unused_values, with_companions
from hmfmpi.campaign.settings import LEVELS, FixedAtCreation, Settings
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.validation import check_own_keys
from hmfmpi.errors import InputError
from hmfmpi.hpc.durations import parse_duration
from hmfmpi.inputs.code import is_reference, source_copies
from hmfmpi.inputs.keys import KeyValues
from hmfmpi.nbody.species import Species, species_of
from hmfmpi.states.state import State
from hmfmpi.store.formats import Record
from hmfmpi.store.identity import identity_of
from hmfmpi.version import __version__

#: The user's functions and classes that have been loaded, by reference.
Code = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Campaign:
    """Settings, with the measurement and the setups that follow from them. `make_campaign` makes one."""

    settings: Settings
    method: Measurement
    setups: tuple[Setup, ...]
    #: By setup: a hash of all that shapes its records.
    identities: Mapping[str, str]
    #: That of the settings, with the new setups added.
    fixed: FixedAtCreation
    code: Code

    @property
    def text(self) -> str:
        """The campaign file."""
        return self.settings.text

    @property
    def realisations(self) -> int:
        """How many each setup has."""
        return self.settings.realisations

    @property
    def measurements(self) -> tuple[Measurement, ...]:
        """Its method, and then the companions."""
        return with_companions(self.method)

    @cached_property
    def checkpoint_every(self) -> float:
        """The seconds between checkpoints."""
        return parse_duration(self.settings.checkpoint_every)

    @property
    def cost(self) -> float:
        """The particle-steps of all its realisations."""
        return float(self.realisations * sum(setup.steps * setup.step_cost for setup in self.setups))

    @property
    def manifest(self) -> Record:
        """The content of campaign.json."""
        return {
            "hmfmpi": __version__,
            "text": self.text,
            "settings": self.settings.by_name,
            "windows": self.fixed.windows,
            "unnamed": self.fixed.unnamed,
            "outlines": self.fixed.outlines,
            "steppings": self.fixed.steppings,
        }

    def input_copies(self) -> Iterator[tuple[str, bytes]]:
        """Yield the name and the content of the folder's copies of the user's code and particles."""
        yield from source_copies(self.settings.code)
        if stored := self.settings.stored_particles:
            from hmfmpi.states.particle_files import as_npz, checked_states

            source = self.settings.particles_files[0]
            copy = self.settings.particles_files[-1]
            states = checked_states(source, stored.digest, self.settings.columns)
            if source != copy:
                yield copy.name, as_npz(states[:, 0], states[:, 1])

    def require_measurable(self) -> None:
        """Refuse a setup that cannot be drawn or measured.

        This may need the theory, so it is asked only when a campaign is started or planned.
        """
        if self.settings.target_error and not self.method.headline:
            raise InputError(
                "target_error needs a measurement with a `headline` and a `headline_error`. Give it those."
            )
        for setup in self.setups:
            require_consistent_start(setup.settings, setup.sampler, setup.point, setup.model)
            setup.try_drive()
            if reason := self.method.refusal(setup):
                raise InputError(f'method = "{self.settings.method}" cannot be used: at {setup}, {reason}')
            try:
                setup.sampler.require_drawable(self.realisations, self.settings.split)
            except InputError as error:
                raise InputError(f"At {setup}, {error}") from None


def make_campaign(settings: Settings, code: Code | None = None, states: Iterable[State] = ()) -> Campaign:
    """Make the campaign that some settings describe.

    Without the `code` that they name, it can be read, but not run. `states` are those that were given from Python.
    """
    code = code or {}
    settings = with_first_field_factor(settings, code)
    method, setups = make_setups(settings, code, states)
    unused = unused_values()
    shaping = {setup.name: _shaping_values(setup) for setup in setups}
    identities = {name: identity_of(values, unused) for name, values in shaping.items()}
    if isinstance(method, UnloadedMeasurement):
        identities |= {name: method.outlines[name]["identity"] for name in identities.keys() & method.outlines.keys()}
    if facts := {setup.name: setup.model_facts for setup in setups if setup.model_facts}:
        settings = settings.changed(model_facts=facts)
    return Campaign(settings, method, setups, identities, _fixed_at_creation(setups, shaping, identities), code)


def make_setups(settings: Settings, code: Code, states: Iterable[State]) -> tuple[Measurement, tuple[Setup, ...]]:
    """Return the campaign's measurement, and a setup for each point of its sweep."""
    require_suitable_keys(settings)
    keys = keys_of() | model_keys(settings)
    points = points_of(settings, keys)
    fixed = fixed_so_far(settings)
    method, own_values = _measurement(settings, code, fixed)
    if settings.split and (obstacle := obstacle_to_split(settings, method)):
        raise InputError(
            f"split = true cannot be used with {obstacle}, which needs a whole realisation on one rank. Drop either."
        )
    states_by_point = StatesByPoint(states)
    with_own_values = settings.changed(**own_values)

    setups = []
    for point in points:
        own = narrowed(with_own_values, point, keys)
        if variant := point.variant_name(fixed.unnamed):
            own = _with_variant_preset(own, variant, method)
        try:
            model = model_at(point, own, point.name(fixed.unnamed), code)
            state = states_by_point.at(point, own, model)
        except InputError as error:
            if not point.variant:
                raise
            raise InputError(f"At {point.title}: {error}") from None
        sampler = sampler_at(point, own, state, _species(own, point.particles))
        if model != state.model:
            sampler = replace(sampler, speed=state.units.speed, has_sites=True)
        setups.append(Setup(own, fixed, point, sampler, model, method, code))
    return method, tuple(setups)


def fixed_so_far(settings: Settings) -> FixedAtCreation:
    """Return what a campaign's folder has fixed; or for a new campaign, only what its setups' names leave out."""
    return settings.fixed or FixedAtCreation({}, unnamed_values(settings, keys_of() | model_keys(settings)), {}, {})


def _with_variant_preset(settings: Settings, variant: str, method: Measurement) -> Settings:
    """Put what the preset chose for this variant in place of what it chose for the campaign's first."""
    chosen = (settings["variant_presets"] or {}).get(variant, {})
    defaults = {name: key.default for name, key in keys_of(method).items() if name in settings.preset_keys}
    free = {name: value for name, value in (defaults | chosen).items() if name not in settings.given}
    return settings.changed(**free, preset_keys=chosen or None)


def obstacle_to_split(settings: Settings, method: Measurement) -> str | None:
    """Return the key that keeps the ranks from sharing a realisation, if there is one."""
    if not method.splits:
        return f'method = "{settings.method}"'
    if settings.stored_particles:
        return 'distribution = "particles"'
    if settings.masses:
        return "masses"
    if settings.diagnostics:
        return "diagnostics"
    return None


def _species(settings: Settings, particles: int) -> tuple[Species, ...]:
    stored = settings.stored_particles
    if stored and stored.species:
        return tuple(Species(*one) for one in stored.species)
    return species_of(settings.masses, settings.shares, particles)


def _measurement(settings: Settings, code: Code, fixed: FixedAtCreation) -> tuple[Measurement, KeyValues]:
    """Return the measurement that `method` names, and the values of any keys that only it knows."""
    if not is_reference(settings.method):
        return methods()[settings.method], {}
    if settings.method not in code:
        return UnloadedMeasurement(fixed.outlines), {}
    kind = code[settings.method]
    if not (isinstance(kind, type) and issubclass(kind, Measurement)):
        raise InputError(f"method = {settings.method!r} is not a subclass of hmfmpi.Measurement. Make it one.")
    method = kind()
    return method, check_own_keys(method, settings["own_keys"] or {})


def _shaping_values(setup: Setup) -> KeyValues:
    """Return all that shapes a setup's records, for its identity."""
    settings = setup.settings
    stored = settings.stored_particles
    shared = [name for name, key in keys_of(setup.method).items() if key.shapes and not key.sweep]
    return {name: settings[name] for name in (*shared, "table", "code")} | {
        "function": settings["function_digest"] or settings["function"],
        **setup.point.values,
        **dict.fromkeys(LEVELS),  # Q stands for whichever was given
        "q": setup.q,
        "field": setup.point.field or None,
        **setup.stepping._asdict(),
        "window": setup.window_steps,
        "range": setup.edges[[0, -1]].tolist() if "range" in shared else None,
        "stored_particles": stored and [stored.digest, setup.units.speed],
        "added_columns": list(setup.driver.added) or None,
        "draw_rule": setup.sampler.draw_rule,
        **setup.snapshot_keys,
        **setup.founded_with,
        **setup.method.shaping(setup),
    }


def _fixed_at_creation(
    setups: Sequence[Setup], shaping: Mapping[str, KeyValues], identities: Mapping[str, str]
) -> FixedAtCreation:
    """Return the setups' windows, outlines and steps, and refuse a stored setup whose outline has changed.

    A new setup is left out until the code that shapes it has been loaded.
    """
    stored = setups[0].fixed
    named = setups[0].settings.code
    is_loaded = setups[0].code.keys() >= set(named.references)
    windows = {}
    outlines = {}
    steppings = {}
    for setup in setups:
        is_stored = setup.name in stored.windows
        if not (is_loaded or is_stored):
            continue
        outline = outline_of(setup, identities[setup.name])
        if is_stored:
            require_same_outline(setup, outline)
        windows[setup.name] = setup.window_steps if setup.method.keeps_window else shaping[setup.name]["window"]
        if outline["tables"] or named.digests or "founded_with" in outline:
            outlines[setup.name] = outline
        if not setup.has_implied_step:
            steppings[setup.name] = setup.stepping._asdict()
    return FixedAtCreation(windows, stored.unnamed, outlines, steppings)
