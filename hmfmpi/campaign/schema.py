"""Checks a campaign file against the declared keys."""

import json
from dataclasses import replace

from hmfmpi.campaign.description import MOST_REALISATIONS
from hmfmpi.campaign.measurement import ONE_END, Measurement
from hmfmpi.campaign.parts import Parts, Run, Start, System, parsed
from hmfmpi.campaign.settings import keys_of, method_of, methods, unused
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference
from hmfmpi.inputs.keys import Key, Settings, checked
from hmfmpi.inputs.text import parse_toml, respell, spelt
from hmfmpi.nbody.scheme import SCHEME_BY_NAME
from hmfmpi.nbody.species import species_of
from hmfmpi.nbody.surroundings import require_whole_bath
from hmfmpi.states.kinetics.axis import USUAL_RANGE

MOST_UNSPLIT = 10**7
#: With `target_error`: the realisations of the first stage, and the cap if none is given.
FIRST_STAGE = 16


def all_keys() -> dict[str, Key]:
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


def given_keys(text: str) -> frozenset[str]:
    return frozenset(_given(text)[0])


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
    chosen = settings["method"]
    for name, value in methods()[chosen].stored_as.items():
        if name in given and name != "method" and settings[name] != value:
            raise InputError(f'method = "{chosen}" means {name} = "{value}". Drop {name}.')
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


def own_settings(method: Measurement, given: Settings) -> Settings:
    keys = {key.name: key for key in method.keys if key.name not in keys_of()}
    common = [key.name for key in keys_of().values() if key.section == "measure"]
    respell(given, {"measure": [*keys, *common]}, "measure")
    return checked(keys, given)


def _completed(settings: Settings) -> Settings:
    """Fills in the defaults that depend on other keys, and gives each value one spelling."""
    system, start, run, measure, _ = parts = parsed(settings)
    if not (run.most_realisations or run.target_error):
        raise InputError("[run] realisations is missing: add a whole number from 1 to 1e6, or a target_error.")
    _check_owners(settings)
    _check_together(parts)
    _check_openings(parts)

    completed: Settings = {
        "snapshots": list(measure.snapshots) or None,
        "snapshot_realisations": (measure.snapshot_realisations or 1) if measure.snapshots else None,
        "dt": run.dt or usual_dt(system, run.scheme),
    }
    if len(start.magnetisation) == 1:
        completed["magnetisation"] = start.magnetisation[0]
    if start.distribution != "generalised-gaussian":
        completed["alpha"] = None
    if system.gives("q") and not measure.range:  # in standard units, this default depends on the setup
        completed["range"] = list(USUAL_RANGE)
    return settings | completed


def usual_dt(system: System, scheme: str) -> float | None:
    """Gives the key's value where the file has none. That is None if the step depends on the setup."""
    if not system.gives("q") or system.field_frequency or system.friction:
        return None
    usual, coldest = (
        SCHEME_BY_NAME[scheme].default_dt.dispersion / len(system.harmonics),
        min(q for _, q in system.levels),
    )
    return usual if usual <= SCHEME_BY_NAME[scheme].step_in_field(coldest, max(map(abs, system.field))) else None


def first_stage(run: Run) -> int:
    most = run.most_realisations or MOST_REALISATIONS
    return min(most, FIRST_STAGE) if run.target_error else most


def _check_owners(settings: Settings) -> None:
    for key in (key for key in all_keys().values() if key.owner):
        owner, *choices = key.owner
        if settings[key.name] and settings[owner] not in choices:
            wanted = " or ".join(f'"{choice}"' for choice in choices)
            raise InputError(f"{key} belongs to {owner} = {wanted}. Set that, or drop it.")
        if key.required and settings[owner] in choices and not settings[key.name]:
            raise InputError(f'{key} is missing. {owner} = "{settings[owner]}" needs it: {key.help}.')


def _check_together(parts: Parts) -> None:
    system, start, run = parts.system, parts.start, parts.run
    is_magnetised = start.magnetisation != (0.0,)
    if start.stationary:
        _check_stationary(system, start)
    elif len({level.name for level in system.levels}) != 1:
        raise InputError("[system] needs exactly one of q, energy (U) and temperature (<p²>), which is Q/2.")
    if max(system.particles) > MOST_UNSPLIT and not run.split:
        raise InputError(
            "[system] particles must be from 2 to 1e7 on one rank. For up to 1e10, set [run] split = true."
        )
    if start.distribution == "boltzmann" and (system.gives("q") or is_magnetised):
        raise InputError(
            'distribution = "boltzmann" needs energy or temperature, and no q or magnetisation, which follow from them.'
        )
    if run.t_end and run.tau_end:
        raise InputError(ONE_END)
    if start.distribution == "particles" and is_magnetised:
        raise InputError("[initial] magnetisation cannot be set for stored particles, which have their own. Drop it.")


def _check_openings(parts: Parts) -> None:
    system, shape = parts.system, parts.code.field_shape
    require_whole_bath(system.bath_temperature or None, system.friction or None)
    if system.field_frequency and shape:
        raise InputError("[system] takes either field_frequency or field_shape. Drop one.")
    if (system.field_frequency or shape) and not any(system.field):
        raise InputError("field_frequency and field_shape say how the field changes. Give its strength too, as field.")
    species_of(system.masses, system.shares, min(system.particles))


def _check_stationary(system: System, start: Start) -> None:
    has_one = system.gives("energy") == (start.magnetisation == (0.0,))
    if system.gives("q") or system.gives("temperature") or not has_one:
        raise InputError(
            "stationary = true needs exactly one of [initial] magnetisation, from 0.01 to 0.99, and [system] energy; "
            "and no q or temperature, which follow from them."
        )
    if start.distribution == "particles":
        raise InputError("stationary = true needs a distribution function, and not stored particles. Drop it.")
