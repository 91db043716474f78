"""`preset = "fast"`: the cheapest settings that are known to leave a campaign's results unbiased.

It lets each setup take cheaper steps, and asks the measurement for its `economies`. It asks once for each variant,
when that begins, and stores the keys that it chose. scripts/studies/preset_bias.py measures its bias.
"""

import json
from collections.abc import Mapping, Sequence

from hmfmpi.campaign.campaigns import Code, fixed_so_far, make_setups
from hmfmpi.campaign.dictionary import PythonObjects
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.model_keys import model_keys
from hmfmpi.campaign.points import points_of
from hmfmpi.campaign.registry import keys_of
from hmfmpi.campaign.settings import Settings
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference, load
from hmfmpi.inputs.keys import KeyValues, checked
from hmfmpi.states.state import State


def fastest(setups: Sequence[Setup], method: Measurement) -> KeyValues:
    """Return the keys that the measurement's `economies` change."""
    if any(map(method.refusal, setups)):  # the campaign is about to be refused, with that reason
        return {}
    settings = setups[0].settings
    keys = method.economies(setups)
    declared = keys_of(method)
    if unknown := keys.keys() - declared.keys():
        raise InputError(f"The measurement's economies name {', '.join(sorted(unknown))}, which is no key. Mend them.")
    free = {name: key for name, key in declared.items() if name in keys and name not in settings.given}
    changed = {name: key for name, key in free.items() if keys[name] != settings[name]}
    return checked(changed, {name: keys[name] for name in changed if keys[name] is not None})


def with_preset(settings: Settings, objects: PythonObjects, may_load: bool) -> Settings:
    """Let the preset choose, unless it has done so. For a user's measurement, it waits until that may be loaded."""
    needs_code = is_reference(settings.method)
    if not (settings.preset and _undecided_variants(settings)) or (needs_code and not may_load):
        return settings
    return with_fastest(settings, load(settings.code, objects.code) if needs_code else {}, objects.states)


def _undecided_variants(settings: Settings) -> list[str]:
    """Return the names of the variants for which the preset has not chosen, and of which no setup is stored."""
    fixed = fixed_so_far(settings)
    points = points_of(settings, keys_of() | model_keys(settings))
    variants = {point.name(fixed.unnamed): point.variant_name(fixed.unnamed) for point in points}
    decided = {variant for name, variant in variants.items() if name in fixed.windows}
    decided.update(settings["variant_presets"] or ())
    if settings.preset_keys:
        decided.add("")
    return [variant for variant in dict.fromkeys(variants.values()) if variant not in decided]


def with_fastest(settings: Settings, code: Code, states: Sequence[State]) -> Settings:
    """Choose for each new variant as if it ran alone. Its setups share the choice."""
    method, setups = make_setups(settings, code, states)
    by_variant: dict[str, list[Setup]] = {}
    for setup in setups:
        by_variant.setdefault(setup.point.variant_name(setup.fixed.unnamed), []).append(setup)
    chosen = {variant: fastest(by_variant[variant], method) for variant in _undecided_variants(settings)}
    if "" in chosen:
        settings = with_choice(settings, chosen.pop(""))
    return settings.changed(variant_presets=(settings["variant_presets"] or {}) | chosen or None)


def with_choice(settings: Settings, chosen: Mapping[str, object]) -> Settings:
    """Set the keys that the preset chose, apart from any that the file has come to give."""
    keys = {name: chosen[name] for name in chosen.keys() - settings.given}
    if is_reference(settings.method):
        own = {name: keys.pop(name) for name in keys.keys() - keys_of().keys()}
        keys["own_keys"] = (settings["own_keys"] or {}) | own or None
    return settings.changed(**keys, preset_keys=dict(chosen) or None)


def announcement(setups: Sequence[Setup]) -> str:
    """Return the sentence that says what the preset chose."""
    settings = setups[0].settings
    each = [setup.stepping_keys | {"dt": float(f"{setup.time_per_step:.4g}")} for setup in setups]
    chosen = {name: [keys[name] for keys in each] for name in each[0] if name not in settings.given}
    for name in dict.fromkeys(name for setup in setups for name in setup.settings.preset_keys):
        chosen.setdefault(name, [setup.settings.preset_keys.get(name, setup.settings.get(name)) for setup in setups])
    said = [f"{name} = {' or '.join(dict.fromkeys(map(json.dumps, values)))}" for name, values in chosen.items()]
    return f'preset = "fast" chose {", ".join(said) or "nothing"}.'
