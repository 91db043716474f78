"""`preset = "fast"`: the cheapest settings that are known to leave a campaign's results unbiased.

It lets each setup take cheaper steps, and asks the measurement for its `economies`. It asks once, when the campaign
begins, and stores the keys that it chose. scripts/studies/preset_bias.py measures its bias.
"""

import json
from collections.abc import Mapping, Sequence

from hmfmpi.campaign.campaigns import make_setups
from hmfmpi.campaign.dictionary import PythonObjects
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.registry import keys_of
from hmfmpi.campaign.settings import Settings
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference, load
from hmfmpi.inputs.keys import KeyValues, checked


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
    has_chosen = settings.preset_keys or (settings.fixed and settings.fixed.windows)
    needs_code = is_reference(settings.method)
    if not settings.preset or has_chosen or (needs_code and not may_load):
        return settings
    code = load(settings.code, objects.code) if needs_code else {}
    method, setups = make_setups(settings, code, objects.states)
    return with_choice(settings, fastest(setups, method))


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
    chosen |= {name: [value] for name, value in settings.preset_keys.items() if name not in chosen}
    said = [f"{name} = {' or '.join(dict.fromkeys(map(json.dumps, values)))}" for name, values in chosen.items()]
    return f'preset = "fast" chose {", ".join(said) or "nothing"}.'
