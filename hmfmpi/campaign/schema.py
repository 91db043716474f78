"""Checks a campaign file against the declared keys."""

import json
from dataclasses import replace

from hmfmpi.campaign.initial import LEVELS
from hmfmpi.campaign.method import ONE_END, Method
from hmfmpi.campaign.settings import keys_of, method_of, methods, unused
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference
from hmfmpi.inputs.keys import Key, Settings, checked
from hmfmpi.inputs.text import parse_toml, respell, spelt
from hmfmpi.nbody.scheme import SCHEMES
from hmfmpi.states.state import USUAL_RANGE

MOST_UNSPLIT = 10**7
#: With `target_error`: the realisations of the first stage, and the cap if none is given.
FIRST_STAGE, MOST_REALISATIONS = 16, 10**6


def all_keys() -> dict[str, Key]:
    """The common ones, and those of every measurement."""
    return keys_of(*methods().values())


def sections() -> dict[str, tuple[str, ...]]:
    """Each section's keys. Under "" are those at the top, and the sections' own names."""
    names = ("system", "initial", "run", "measure")
    found = {section: tuple(k.name for k in all_keys().values() if k.section == section) for section in ("", *names)}
    return found | {"": (*found[""], *names)}


def settings_in(text: str) -> Settings:
    """Every key's value, defaults included. What `file` holds is not read yet."""
    given, own = _given(text)
    if own is None:
        return _completed(_for_built_in_method(given))
    return _completed(unused() | checked(keys_of(), given) | {"own_keys": own or None})


def given_keys(text: str) -> set[str]:
    """Those that the file itself sets."""
    return set(_given(text)[0])


def _given(text: str) -> tuple[Settings, Settings | None]:
    """All the keys, without their sections; and those of a user's measurement."""
    typed = parse_toml(text)
    own = _own_keys(typed)
    known = sections()
    known["measure"] += tuple(own or ())
    table: Settings = respell(typed, known)
    given: Settings = {}
    for name, part in table.items():
        given |= part if name in known else {name: part}
    return given, own


def _for_built_in_method(given: Settings) -> Settings:
    keys = all_keys()
    choice = replace(keys["method"], choices=methods())
    settings = checked(keys | {"method": replace(choice, rule=f'{choice.limits}, or "file.py:Class"')}, given)
    for name, value in methods()[settings["method"]].stored_as.items():
        if name in given and name != "method" and settings[name] != value:
            raise InputError(f'method = "{settings["method"]}" means {name} = "{value}". Drop {name}.')
        settings[name] = value

    mine, idle = keys_of(method_of(settings)), unused()
    for name in given:
        if name not in mine and settings[name] != idle[name]:
            owners = " or ".join(f'"{other}"' for other, method in methods().items() if name in keys_of(method))
            raise InputError(f"{keys[name]} belongs to method = {owners}. Set that, or drop it.")
    return idle | {name: settings[name] for name in mine}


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
    common = [key.name for key in keys_of().values() if key.section == "measure"]
    respell(given, {"measure": [*keys, *common]}, "measure")
    return checked(keys, given)


def _completed(settings: Settings) -> Settings:
    _check_together(settings)

    if len(settings["magnetisation"]) == 1:
        settings["magnetisation"] = settings["magnetisation"][0]
    if settings["distribution"] != "generalised-gaussian":
        settings["alpha"] = None
    settings["snapshots"] = settings["snapshots"] or None
    settings["snapshot_realisations"] = (settings["snapshot_realisations"] or 1) if settings["snapshots"] else None
    if settings["target_error"]:
        settings["most_realisations"] = settings["realisations"]
        settings["realisations"] = min(settings["realisations"] or FIRST_STAGE, FIRST_STAGE)
    settings["dt"] = settings["dt"] or usual_step(settings)
    if settings["q"]:  # in standard units, this default depends on the setup
        settings["range"] = settings["range"] or list(USUAL_RANGE)
    return settings


def usual_step(settings: Settings) -> float | None:
    """None in standard units, where it depends on the setup."""
    return SCHEMES[settings["scheme"]].steps[0] / len(settings["harmonics"]) if settings["q"] else None


def _check_together(settings: Settings) -> None:
    if not (settings["realisations"] or settings["target_error"]):
        raise InputError("[run] realisations is missing: add a whole number from 1 to 1e6, or a target_error.")
    for key in (key for key in all_keys().values() if key.owner):
        owner, *choices = key.owner
        if settings[key.name] and settings[owner] not in choices:
            wanted = " or ".join(f'"{choice}"' for choice in choices)
            raise InputError(f"{key} belongs to {owner} = {wanted}. Set that, or drop it.")
        if key.required and settings[owner] in choices and not settings[key.name]:
            raise InputError(f'{key} is missing. {owner} = "{settings[owner]}" needs it: {key.help}.')
    if settings["stationary"]:
        _check_stationary(settings)
    elif sum(settings[name] is not None for name in LEVELS) != 1:
        raise InputError("[system] needs exactly one of q, energy (U) and temperature (<p²>), which is Q/2.")
    if max(settings["particles"]) > MOST_UNSPLIT and not settings["split"]:
        raise InputError(
            "[system] particles must be from 2 to 1e7 on one rank. For up to 1e10, set [run] split = true."
        )
    if settings["distribution"] == "boltzmann" and (settings["q"] or settings["magnetisation"] != [0.0]):
        raise InputError(
            'distribution = "boltzmann" needs energy or temperature, and no q or magnetisation, which follow from them.'
        )
    if settings["t_end"] and settings["tau_end"]:
        raise InputError(ONE_END)
    if settings["distribution"] == "particles" and settings["magnetisation"] != [0.0]:
        raise InputError("[initial] magnetisation cannot be set for stored particles, which have their own. Drop it.")


def _check_stationary(settings: Settings) -> None:
    has_one = (settings["energy"] is None) != (settings["magnetisation"] == [0.0])
    if settings["q"] or settings["temperature"] or not has_one:
        raise InputError(
            "stationary = true needs exactly one of [initial] magnetisation, from 0.01 to 0.99, and [system] energy; "
            "and no q or temperature, which follow from them."
        )
    if settings["distribution"] == "particles":
        raise InputError("stationary = true needs a distribution function, and not stored particles. Drop it.")
