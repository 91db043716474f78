"""Checks a campaign's keys against their declarations and against each other, and fills in the defaults."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from hmfmpi.campaign.measurement import ONE_END, Measurement
from hmfmpi.campaign.model_keys import given_model_values, kind_of, refuse_other_models_key, require_suitable_keys
from hmfmpi.campaign.registry import all_keys, keys_of, methods, unused_values
from hmfmpi.campaign.settings import LEVELS, MOST_REALISATIONS, Settings
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference
from hmfmpi.inputs.keys import Key, KeyValues, checked
from hmfmpi.inputs.text import standard_spelling, standardise_keys
from hmfmpi.nbody.species import species_of
from hmfmpi.nbody.surroundings import require_whole_bath
from hmfmpi.states.features import takes

SECTIONS = ("system", "initial", "run", "measure")
MOST_UNSPLIT = 10**7
#: With a `target_error`, so many realisations are run first.
FIRST_STAGE = 16
#: How an error names a key.
Label = Callable[[Key], str]


def sections() -> dict[str, tuple[str, ...]]:
    """Return each section's keys. Under "" are those at the top, and the sections' own names."""
    found = {}
    for section in ("", *SECTIONS):
        found[section] = tuple(key.name for key in all_keys().values() if key.section == section)
    found[""] += SECTIONS
    return found


def validate(table: Mapping[str, object], label: Label = str) -> Settings:
    """Return every key's value, from the sections of a campaign file. No file that the keys name is read yet."""
    try:
        return _validated(table, label)
    except InputError as error:
        named = [name for name in _possible_clashes(table) if re.search(rf"\b{name}\b", str(error))]
        if not named:
            raise
        raise InputError(f"{error} If {named[0]} is your model's own key, rename it: a campaign has one too.") from None


def _possible_clashes(table: Mapping[str, object]) -> list[str]:
    """Return the campaign's keys that may have been meant for a user's model, whose code is not loaded yet."""
    system = _section(table, "system")
    if not is_reference(system.get("model")):
        return []
    given = [name for section in SECTIONS for name in _section(table, section) if name in all_keys()]
    misplaced = [name for name in given if name in system and all_keys()[name].section != "system"]
    kind = kind_of(system["model"])
    return misplaced + [name for name in given if not takes(kind, name) or all_keys()[name].owner]


def _validated(table: Mapping[str, object], label: Label) -> Settings:
    own = _own_keys(table)
    known = sections()
    known["measure"] += tuple(own or ())
    for_model = _model_keys(table)
    known["system"] += tuple(for_model)
    model = _section(table, "system").get("model")
    if not is_reference(model):
        for name in [name for section in SECTIONS for name in _section(table, section)]:
            if name not in all_keys() and name not in (own or ()):
                refuse_other_models_key(name, model)
    respelt: KeyValues = standardise_keys(table, known)
    given: KeyValues = {}
    for name, part in respelt.items():
        given |= part if name in SECTIONS else {name: part}
    given = {name: value for name, value in given.items() if name not in for_model}

    if own is None:
        settings = Settings(_check_built_in_method(given, label))
    else:
        settings = Settings(unused_values() | checked(keys_of(), given, label) | {"own_keys": own or None})
    settings = settings.changed(fitted_edges=[name for name in ("range", "bins") if name not in given])
    if values := given_model_values(settings.model, for_model):
        settings = settings.changed(**values, model_keys=sorted(values))
    _check_owners(settings, label)
    require_suitable_keys(settings)
    _check_state(settings)
    _check_extent(settings)
    _check_surroundings(settings)
    if (
        own is None
        and methods()[settings.method].is_fast_unasked(given.keys())
        and takes(kind_of(settings.model), "preset")
    ):
        settings = settings.changed(preset="fast")
    return _with_dependent_defaults(settings)


def _check_built_in_method(given: KeyValues, label: Label) -> KeyValues:
    """Return the value of each key, and refuse one that belongs to another method."""
    keys = all_keys()
    choice = replace(keys["method"], choices=methods())
    values = checked(keys | {"method": replace(choice, rule=f'{choice.limits}, or "file.py:Class"')}, given, label)

    mine = keys_of(methods()[values["method"]])
    unused = unused_values()
    for name in given:
        if name not in mine and values[name] != unused[name]:
            owners = " or ".join(f'"{other}"' for other, method in methods().items() if name in keys_of(method))
            raise InputError(f"{label(keys[name])} belongs to method = {owners}. Set that, or drop it.")
    return unused | {name: values[name] for name in mine}


def _section(table: Mapping[str, object], section: str) -> KeyValues:
    """Return the keys of one section, in their standard spelling."""
    parts = (part for name, part in table.items() if standard_spelling(name) == section and isinstance(part, dict))
    return {standard_spelling(name): value for name, value in next(parts, {}).items()}


def _model_keys(table: Mapping[str, object]) -> KeyValues:
    """Return the keys under [system] that only the model can know, if the campaign names one."""
    system = _section(table, "system")
    return {name: value for name, value in system.items() if name not in all_keys()} if "model" in system else {}


def _own_keys(table: Mapping[str, object]) -> KeyValues | None:
    """Return the keys that only a user's measurement can know, or None if the method is a built-in one."""
    measure = _section(table, "measure")
    if not is_reference(measure.get("method")):
        return None
    own = {name: value for name, value in measure.items() if name not in keys_of()}
    try:
        json.dumps(own, allow_nan=False)
    except (TypeError, ValueError):
        raise InputError(f"One of {', '.join(own)} is a date, or is not finite. Give numbers, text or lists.") from None
    return own


def check_own_keys(method: Measurement, given: KeyValues) -> KeyValues:
    """Return the value of each key that a user's measurement declares, once its code is loaded."""
    keys = {key.name: key for key in method.keys if key.name not in keys_of()}
    common = [key.name for key in keys_of().values() if key.section == "measure"]
    standardise_keys(given, {"measure": [*keys, *common]}, "measure")
    return checked(keys, given, lambda key: key.name)


def _check_owners(settings: Settings, label: Label) -> None:
    """Refuse a key that belongs to another distribution, and ask for any that this one needs."""
    for key in all_keys().values():
        if not key.owner:
            continue
        owner, *choices = key.owner
        is_set = settings[key.name] not in (key.default, [], "")
        if is_set and settings[owner] not in choices:
            wanted = " or ".join(f'"{choice}"' for choice in choices)
            raise InputError(f"{label(key)} belongs to {owner} = {wanted}. Set that, or drop it.")
        if key.required and settings[owner] in choices and not is_set:
            raise InputError(f'{label(key)} is missing. {owner} = "{settings[owner]}" needs it: {key.help}.')


def _check_state(settings: Settings) -> None:
    is_magnetised = settings.magnetisations != [0.0]
    levels = [name for name in LEVELS if takes(kind_of(settings.model), name)]
    if len(levels) < len(LEVELS):
        if levels and not settings.levels:
            raise InputError(f"{' or '.join(levels)} is missing: the model {settings.model} needs it, for its start.")
    elif settings.stationary:
        if settings["q"] or settings["temperature"] or bool(settings["energy"]) == is_magnetised:
            raise InputError(
                "stationary = true needs exactly one of magnetisation, from 0.01 to 0.99, and energy; "
                "and no q or temperature, which follow from them."
            )
        if settings.distribution == "particles":
            raise InputError("stationary = true needs a distribution function, and not stored particles. Drop it.")
    elif len({level.name for level in settings.levels}) != 1:
        raise InputError("A campaign needs exactly one of q, energy (U) and temperature (<p²>), which is Q/2.")
    if settings.distribution == "boltzmann" and (settings["q"] or is_magnetised):
        raise InputError(
            'distribution = "boltzmann" needs energy or temperature, and no q or magnetisation, which follow from them.'
        )
    if settings.distribution == "particles" and is_magnetised:
        raise InputError("magnetisation cannot be set for stored particles, which have their own. Drop it.")


def _check_extent(settings: Settings) -> None:
    if not (settings.realisations or settings.target_error):
        raise InputError("realisations is missing: add a whole number from 1 to 1e6, or a target_error.")
    if max(settings.particles) > MOST_UNSPLIT and not settings.split:
        raise InputError("particles must be from 2 to 1e7 on one rank. For up to 1e10, set split = true.")
    if settings.t_end and settings.tau_end:
        raise InputError(ONE_END)


def _check_surroundings(settings: Settings) -> None:
    require_whole_bath(settings.bath_temperature, settings.friction)
    if settings.field_frequency and settings.field_shape:
        raise InputError("A campaign takes either field_frequency or field_shape. Drop one.")
    if (settings.field_frequency or settings.field_shape) and not any(settings.field):
        raise InputError("field_frequency and field_shape say how the field changes. Give its strength too, as field.")
    species_of(settings.masses, settings.shares, min(settings.particles))


def _with_dependent_defaults(settings: Settings) -> Settings:
    """Fill in the defaults that depend on other keys, and give each value one spelling."""
    values: KeyValues = {
        "snapshots": settings.snapshots or None,
        "snapshot_realisations": (settings.snapshot_realisations or 1) if settings.snapshots else None,
    }
    if settings.target_error:
        values["most_realisations"] = settings.realisations
        values["realisations"] = min(settings.realisations or MOST_REALISATIONS, FIRST_STAGE)
    if settings.distribution != "generalised-gaussian":
        values["alpha"] = None
    return settings.changed(**values)
