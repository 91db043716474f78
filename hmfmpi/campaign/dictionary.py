"""Turns a Python dictionary of keys into the sections of a campaign file, and sets its objects apart."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hmfmpi.campaign.initial import keys_for
from hmfmpi.campaign.model_keys import declared_keys, refuse_other_models_key
from hmfmpi.campaign.registry import all_keys
from hmfmpi.campaign.validation import SECTIONS
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference, reference_to
from hmfmpi.inputs.keys import KeyValues, plain_value
from hmfmpi.inputs.text import standard_spelling
from hmfmpi.nbody.model import BUILT_IN_MODELS, Model, built_in_model
from hmfmpi.states.state import State
from hmfmpi.wording import did_you_mean

_KEYS_OF_CODE = ("method", "model", "diagnostics", "field_shape")


class PythonObjects(NamedTuple):
    """What a dictionary of keys holds that no campaign file could. Each rank has its own."""

    #: Its functions and classes, by reference.
    code: Mapping[str, object] = {}
    states: Sequence[State] = ()


def objects_in(source: object) -> PythonObjects:
    """Return the functions, classes and states in a dictionary of keys. A path has none."""
    code: dict[str, object] = {}
    states: list[State] = []
    if isinstance(source, Mapping):
        for _, name, value in _entries(source):
            items = value if isinstance(value, list | tuple) else [value]
            states += [item for item in items if isinstance(item, State)]
            if standard_spelling(name) in _KEYS_OF_CODE:
                code |= {reference_to(item): item for item in items if _is_code(item)}
    return PythonObjects(code, states)


def _is_code(value: object) -> bool:
    return callable(value) or isinstance(value, Model)


def has_sections(source: Mapping[str, object]) -> bool:
    """Say whether a dictionary puts any of its keys in sections."""
    return any(section for section, _, _ in _entries(source))


def as_sections(source: Mapping[str, object]) -> tuple[KeyValues, KeyValues | None]:
    """Return what a campaign file with these keys would hold, and the numbers that stand for a distribution function.

    A function or a class is replaced by its reference, and a state by its keys.
    """
    entries, function = _with_state_as_keys(_entries(source))
    methods = [value for _, name, value in entries if standard_spelling(name) == "method"]
    has_own_keys = any(callable(method) or is_reference(method) for method in methods)
    model = next((value for _, name, value in entries if standard_spelling(name) == "model"), None)
    declared = _keys_declared_by(model)

    table: KeyValues = {section: {} for section in SECTIONS}
    for section, name, value in entries:
        section = section or _section_of(name, has_own_keys, model, declared)
        place = table[section] if section else table
        if name in place:
            raise InputError(f"{name} is given twice. Keep one.")
        place[name] = _as_in_a_file(name, value)
    return {name: value for name, value in table.items() if value != {}}, function


def _entries(source: Mapping[str, object]) -> list[tuple[str, str, Any]]:
    """Return the section, the name and the value of each key that is not None. The section may be ""."""
    entries = []
    for key, value in source.items():
        section = standard_spelling(str(key))
        if section in SECTIONS and isinstance(value, Mapping):
            entries += [(section, str(name), item) for name, item in value.items()]
        else:
            entries.append(("", str(key), value))
    return [entry for entry in entries if entry[2] is not None]


def _with_state_as_keys(entries: list[tuple[str, str, Any]]) -> tuple[list[tuple[str, str, Any]], KeyValues | None]:
    """Put plain keys in place of a state or a distribution. Also return the numbers that stand for a function."""
    given = {standard_spelling(name): value for _, name, value in entries}
    key = "state" if "state" in given else "distribution"
    if key not in given or (key == "distribution" and isinstance(given[key], str)):
        return entries, None
    added = keys_for(given[key], stationary=given.get("stationary") is True, model=given.get("model"))
    if added.get("model") == given.get("model"):  # a state's own model may be named too
        added.pop("model", None)
    if twice := sorted(added.keys() & given.keys() - {key}):
        raise InputError(f"{key} already sets {' and '.join(twice)}. Drop {' and '.join(twice)}.")
    function = added.pop("function", None)
    kept = [entry for entry in entries if standard_spelling(entry[1]) != key]
    return kept + _entries(added), function


def _keys_declared_by(model: object) -> list[str]:
    """Return the names of a model's own keys, if its class is at hand."""
    kind = built_in_model(model) if isinstance(model, str) and model in BUILT_IN_MODELS else model
    kind = kind if isinstance(kind, type) else type(kind)
    return list(declared_keys(kind)) if issubclass(kind, Model) else []


def _section_of(name: str, has_own_keys: bool, model: object, declared: Sequence[str]) -> str:
    """Return the section of a key that was given without one. An unknown one may be the model's, or the method's."""
    keys = all_keys()
    if standard_spelling(name) in keys:
        return keys[standard_spelling(name)].section
    if standard_spelling(name) in SECTIONS:
        raise InputError(f"{name} must be a section: give it a dictionary of its keys.")
    if standard_spelling(name) in declared or (is_reference(model) and not has_own_keys):
        return "system"
    if has_own_keys:
        return "measure"
    refuse_other_models_key(name, model)
    advice = did_you_mean(standard_spelling(name), [*keys, *declared, "state"], f"The keys are {', '.join(keys)}.")
    raise InputError(f"unknown key {name[:100]}. {advice}")


def _as_in_a_file(name: str, value: object) -> object:
    value = plain_value(value, name)
    if isinstance(value, list):
        return [_as_in_a_file(name, item) for item in value]
    if _is_code(value):
        return reference_to(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, bool | int | float | str):
        return value
    raise InputError(
        f"{name} must be a number, text, true or false, or a list, as in a campaign file; got {value!r:.80}."
    )
