"""The key `model`, and the model's own keys: from a campaign's settings to each setup's model.

A folder must be read without the model's code, so nothing here needs that code to know a sweep: a list is always one.
"""

import json
from collections.abc import Mapping
from typing import Any

from hmfmpi.campaign.common_keys import COMMON, DERIVED
from hmfmpi.campaign.points import Point
from hmfmpi.campaign.registry import all_keys
from hmfmpi.campaign.settings import Settings
from hmfmpi.errors import InputError, blame_user_code
from hmfmpi.inputs.code import is_reference, name_in
from hmfmpi.inputs.keys import Key, KeyValues
from hmfmpi.inputs.text import standard_spelling
from hmfmpi.nbody.model import BUILT_IN_MODELS, Model, UnloadedModel, built_in_model
from hmfmpi.states.features import require_taken

_SHAPE = "a number, text, true or false; or for a sweep, a list of numbers or of lists of numbers, without repeats"


def kind_of(name: str) -> type[Model]:
    """Return the class that says which keys a model takes. That of a user's own is known without its code."""
    return Model if is_reference(name) else built_in_model(name)


def model_keys(settings: Settings) -> dict[str, Key]:
    """Return a stand-in for each of the model's keys that the campaign gives. It knows only that a list is a sweep."""
    return {name: Key(name, float, "", section="system") for name in settings["model_keys"] or ()}


def given_model_values(name: str, given: KeyValues) -> KeyValues:
    """Return the values to store for a model's keys. A built-in model's are complete, and a user's are as given."""
    for key, value in given.items():
        if key in DERIVED:
            raise InputError(f"A model cannot have a key called {key}, which a campaign has. Rename it.")
        if not _is_storable(value):
            raise InputError(f"The model's key {key} must be {_SHAPE}; got {value!r:.80}.")
    if is_reference(name):
        return given
    kind = built_in_model(name)
    first = kind._checked({key: value[0] if isinstance(value, list) else value for key, value in given.items()})
    return first | {key: value for key, value in given.items() if isinstance(value, list)}


def _is_storable(value: object) -> bool:
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return False
    if not isinstance(value, list):
        return not isinstance(value, dict)
    numbers = [item for one in value for item in (one if isinstance(one, list) else [one])]
    is_distinct = all(one not in value[:place] for place, one in enumerate(value))
    return bool(numbers) and all(type(item) in (int, float) for item in numbers) and is_distinct


def require_suitable_keys(settings: Settings) -> None:
    """Refuse by name any key, or any value of one, that does not hold for the campaign's model."""
    changed = {key.name: settings[key.name] for key in COMMON if settings[key.name] not in (key.default, None)}
    if is_reference(settings.method):  # a user's measurement sees only θ and u
        del changed["method"]
    require_taken(kind_of(settings.model), name_in(settings.model), changed)


def declared_keys(kind: type[Model]) -> dict[str, Key]:
    """Return a model's keys, by their standard spelling. Refuse one whose name a campaign has a use for."""
    declared = {standard_spelling(name): key for name, key in kind._declared().items()}
    if taken := [name for name in declared if name in all_keys() or name in DERIVED]:
        raise InputError(f"{kind.__name__} cannot have a key called {taken[0]}, which a campaign has. Rename it.")
    return declared


def refuse_other_models_key(name: str, model: object) -> None:
    """Refuse a key that a built-in model declares, and the campaign's `model` does not."""
    key = standard_spelling(name)
    owners = [other for other in BUILT_IN_MODELS if key in declared_keys(built_in_model(other))]
    if owners and str(model).strip().lower() not in owners:
        wanted = " or ".join(f'"{owner}"' for owner in owners)
        raise InputError(f"{key} belongs to model = {wanted}. Set that, under [system] in a file, or drop {key}.")


def model_at(point: Point, settings: Settings, setup_name: str, code: Mapping[str, Any]) -> Model:
    """Return the model at one point of a campaign."""
    values = {name: point.values[name] for name in model_keys(settings)}
    if not is_reference(settings.model):
        return built_in_model(settings.model)(**values)
    if settings.model not in code:
        known = (settings["model_facts"] or {}).get(setup_name, {})
        return UnloadedModel(known.get("name", name_in(settings.model)), known.get("values", values))

    given = code[settings.model]
    kind = given if isinstance(given, type) else type(given)
    if not issubclass(kind, Model):
        raise InputError(f"model = {settings.model!r} is not a subclass of hmfmpi.Model. Make it one.")
    declared = declared_keys(kind)
    for name, key in declared.items():
        if key.most and name in values and not isinstance(values[name], list):
            raise InputError(f"{name} takes a list, and a list here is a sweep. Nest it, as in {name} = [[1, 2]].")
    values = {declared[name].name if name in declared else name: value for name, value in values.items()}
    if given is not kind:
        return given._with_values(values)
    kind._checked(values)  # so that a wrong value is not blamed on the code
    with blame_user_code(f"The model {kind.__name__}"):
        return kind(**values)
