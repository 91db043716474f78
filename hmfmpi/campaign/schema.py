"""Checks a campaign file against the declared keys."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import ConfigDict, Field, TypeAdapter

from hmfmpi.campaign.code import is_reference
from hmfmpi.campaign.keys import Key, Settings
from hmfmpi.campaign.method import ONE_END, Method
from hmfmpi.campaign.settings import keys_of, method_of, methods, unused
from hmfmpi.campaign.setups import USUAL_RANGE
from hmfmpi.campaign.text import parse_toml, respell, spelt, suggestion
from hmfmpi.errors import InputError
from hmfmpi.nbody.scheme import SCHEMES

MOST_UNSPLIT = 10**7
KEYS = keys_of(*methods().values())
#: Each section's keys; under "" are those at the top.
SECTIONS = {
    section: tuple(name for name, key in KEYS.items() if key.section == section)
    for section in ("", "system", "initial", "run", "measure")
}
SECTIONS[""] += tuple(filter(None, SECTIONS))


def _valid(key: Key, value: Any) -> Any:  # noqa: ANN401
    """Takes no value of another type, and no NaN or infinity."""
    limits = {name: end for name, end in (("ge", key.low), ("le", key.high)) if math.isfinite(end)}
    kind: Any = Annotated[key.kind, Field(**limits)]  # type: ignore[call-overload]
    listed = bool(key.most or key.sweep)
    items = value if listed and isinstance(value, list) else [value]
    if key.kind is int:
        items = [int(x) if isinstance(x, float) and x.is_integer() and abs(x) <= 2**53 else x for x in items]
    if key.kind is str and key.most:
        items = [str(x) if type(x) is int else x for x in items]
    items = TypeAdapter(list[kind], config=ConfigDict(strict=True, allow_inf_nan=False)).validate_python(items)
    if key.choices:
        items = [spelt(item).replace("_", "-") for item in items]
    wrong = (item not in key.choices if key.choices else key.kind is str and "\0" in item for item in items)
    if any(wrong) or (key.most and len(items) > key.most) or (key.sweep and not 0 < len(set(items)) == len(items)):
        raise ValueError
    value = items if listed else items[0]
    return key.check(value) if key.check else value


def _shown(value: object) -> str:
    try:
        return repr(value)[:80]
    except (ValueError, RecursionError):
        return "something too large to print"


def checked(keys: Mapping[str, Key], given: Settings) -> Settings:
    """The value or the default of each of these keys. One error names all that are wrong."""
    values, complaints = {name: key.default for name, key in keys.items()}, []
    for name, key in keys.items():
        if name not in given:
            complaints += [f"{key} is missing: add {key.limits}."] * (key.required and not key.owner)
            continue
        try:
            values[name] = _valid(key, given[name])
        except ValueError:
            nearest = suggestion(_shown(given[name]).strip("'"), key.choices)
            hint = f' Did you mean "{nearest}"?' if nearest else ""
            complaints.append(f"{key} must be {key.limits}; got {_shown(given[name])}.{hint}")
    if complaints:
        raise InputError(" ".join(complaints))
    return values


def settings_in(text: str) -> Settings:
    """Every key's value, defaults included. What `file` holds is not read yet."""
    typed = parse_toml(text)
    own = _own_keys(typed)
    table: Settings = respell(typed, SECTIONS | {"measure": (*SECTIONS["measure"], *(own or ()))})
    given: Settings = {
        k: v for name, part in table.items() for k, v in (part if name in SECTIONS else {name: part}).items()
    }
    if own is not None:
        return _completed(unused() | checked(keys_of(), given) | {"own_keys": own or None})
    rule = f'{replace(KEYS["method"], choices=methods()).limits}, or "file.py:Class"'
    settings = checked(KEYS | {"method": replace(KEYS["method"], choices=methods(), rule=rule)}, given)
    for name, value in methods()[settings["method"]].stored_as.items():
        if name in given and name != "method" and settings[name] != value:
            raise InputError(f'method = "{settings["method"]}" means {name} = "{value}". Drop {name}.')
        settings[name] = value
    mine, idle = keys_of(method_of(settings)), unused()
    for name in (name for name in given if name not in mine and settings[name] != idle[name]):
        owners = " or ".join(f'"{other}"' for other, method in methods().items() if name in keys_of(method))
        raise InputError(f"{KEYS[name]} belongs to method = {owners}. Set that, or drop it.")
    return _completed(idle | {name: settings[name] for name in mine})


def _own_keys(typed: Settings) -> Settings | None:
    """For a user's measurement, the keys that are not common ones. They are checked once its code is loaded."""
    parts = (part for name, part in typed.items() if spelt(name) == "measure" and isinstance(part, dict))
    measure = {spelt(name): value for name, value in next(parts, {}).items()}
    if not is_reference(measure.get("method")):
        return None
    own = {name: value for name, value in measure.items() if name not in keys_of()}
    try:
        json.dumps(own, allow_nan=False)
    except (TypeError, ValueError):
        raise InputError(f"One of {', '.join(own)} is a date, or is not finite. Give numbers, text or lists.") from None
    return own


def own_settings(method: Method, given: Settings) -> Settings:
    """Checks what `_own_keys` found."""
    keys = {key.name: key for key in method.keys if key.name not in keys_of()}
    respell(
        given, {"measure": [*keys, *(key.name for key in keys_of().values() if key.section == "measure")]}, "measure"
    )
    return checked(keys, given)


def _completed(settings: Settings) -> Settings:
    _check_together(settings)

    if len(settings["magnetisation"]) == 1:
        settings["magnetisation"] = settings["magnetisation"][0]
    if settings["distribution"] != "generalised-gaussian":
        settings["alpha"] = None
    settings["snapshots"] = settings["snapshots"] or None
    settings["snapshot_realisations"] = (settings["snapshot_realisations"] or 1) if settings["snapshots"] else None
    if settings["q"]:  # in standard units, these defaults depend on the setup
        settings["dt"] = settings["dt"] or SCHEMES[settings["scheme"]].steps[0] / len(settings["harmonics"])
        settings["range"] = settings["range"] or list(USUAL_RANGE)
    return settings


def _check_together(settings: Settings) -> None:
    for key in (key for key in KEYS.values() if key.owner):
        owner, *choices = key.owner
        if settings[key.name] and settings[owner] not in choices:
            wanted = " or ".join(f'"{choice}"' for choice in choices)
            raise InputError(f"{key} belongs to {owner} = {wanted}. Set that, or drop it.")
        if key.required and settings[owner] in choices and not settings[key.name]:
            raise InputError(f'{key} is missing. {owner} = "{settings[owner]}" needs it: {key.help}.')
    if settings["stationary"]:
        _check_stationary(settings)
    elif (settings["q"] is None) == (settings["energy"] is None):
        raise InputError("[system] needs exactly one of q and energy (U, in standard units).")
    if max(settings["particles"]) > MOST_UNSPLIT and not settings["split"]:
        raise InputError(
            "[system] particles must be from 2 to 1e7 on one rank. For up to 1e10, set [run] split = true."
        )
    if settings["t_end"] and settings["tau_end"]:
        raise InputError(ONE_END)
    if settings["distribution"] == "particles" and settings["magnetisation"] != [0.0]:
        raise InputError("[initial] magnetisation cannot be set for stored particles, which have their own. Drop it.")


def _check_stationary(settings: Settings) -> None:
    if settings["q"] or (settings["energy"] is None) == (settings["magnetisation"] == [0.0]):
        raise InputError(
            "stationary = true needs exactly one of [initial] magnetisation, from 0.01 to 0.99, and [system] energy; "
            "and no q, which follows from them."
        )
    if settings["distribution"] == "particles":
        raise InputError("stationary = true needs a distribution function, and not stored particles. Drop it.")
