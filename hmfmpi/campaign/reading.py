"""From what a user gives, a file or a dictionary of its keys, to a campaign's description.

There are three steps: read the text, check its keys, and read the files that it names. None of the user's code is run.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from hmfmpi.campaign.description import Description
from hmfmpi.campaign.functions import unpacked_digest
from hmfmpi.campaign.initial import keys_for
from hmfmpi.campaign.making import Campaign, Given, make_campaign
from hmfmpi.campaign.parts import parsed
from hmfmpi.campaign.preset import with_preset
from hmfmpi.campaign.schema import first_stage, given_keys, sections, settings_in
from hmfmpi.errors import InputError
from hmfmpi.inputs import code
from hmfmpi.inputs.arguments import as_builtin, as_path
from hmfmpi.inputs.keys import Settings
from hmfmpi.inputs.text import about, read_text, spelt
from hmfmpi.states.state import State
from hmfmpi.wording import did_you_mean

PathLike = str | os.PathLike[str]
#: A campaign file's path; or its keys, with or without their sections.
Source = PathLike | Mapping[str, object]


def path_of(source: PathLike) -> Path:
    return as_path(source, "A campaign that is not a dictionary")


def describe(source: Source) -> Description:
    """A relative `file` is sought beside the campaign file, or for a dictionary in the working folder."""
    if isinstance(source, Mapping):
        keys, function = _without_objects(source)
        return _described(_as_toml(keys), Path(), code.objects_in(keys), function)
    text = read_text(path := path_of(source))
    with about(path):
        return _described(text, path.parent, {}, None)


@contextmanager
def in_the_words_of(source: object) -> Iterator[None]:
    """Meanwhile, if the keys were given without their sections, an error names none."""
    try:
        yield
    except InputError as error:
        if isinstance(source, Mapping) and not any(isinstance(value, Mapping) for value in source.values()):
            error.args = (_without_sections(error.args[0]),)
        raise


def _without_sections(message: str) -> str:
    section = r"\[(system|initial|run|measure)\]"
    message = re.sub(rf"{section} (needs|takes|has)", r"the campaign \2", message)
    message = re.sub(rf"Under {section}, give", "Give", message)
    return re.sub(rf",? (in|under) {section}(?! \w)|{section} ", "", message)


def read_campaign(source: Source) -> Campaign:
    """Makes a campaign without the code that it names."""
    given = given_in(source)
    return make_campaign(with_preset(describe(source), given), states=given.states)


def given_in(source: Source, may_load: bool = False) -> Given:
    values = [value for _, value in _flat(source)] if isinstance(source, Mapping) else []
    items = [item for value in values for item in (value if isinstance(value, list | tuple) else [value])]
    return Given(code.objects_in(source), [item for item in items if isinstance(item, State)], may_load)


def _described(text: str, folder: Path, objects: Mapping[str, object], function: Settings | None) -> Description:
    settings = settings_in(text)
    system, start, run, _, named = parsed(settings)
    if (start.distribution == "function") != (function is not None):
        raise InputError('distribution = "function" is for a state that is given from Python. Use a "table" here.')
    found, notes = code.described(named, folder, objects)
    settings |= found | {"function": function, "function_digest": unpacked_digest(function)}
    description = Description(text, settings, first_stage(run), notes=tuple(notes), given=given_keys(text))
    if start.file is None:
        return description
    from hmfmpi.states import particle_files, table_files

    path = (folder / os.path.expanduser(start.file)).absolute()
    if start.distribution == "table":
        table, lines = table_files.read_table(path, start.columns)
        return description.changed(table=table.tolist()).noting(*lines)
    fewest = 1 if run.target_error else description.realisations
    facts, lines = particle_files.described(
        path, start.columns, system.particles, fewest, len(system.harmonics), any(system.field)
    )
    if system.masses:
        raise InputError(f'Stored particles take their masses from a column "mass" of {path}. Drop the key masses.')
    if species := facts.get("species"):  # a release that knows no masses then refuses the folder
        shares = [size / system.particles[0] for _, size in species]
        description = description.changed(masses=[mass for mass, _ in species], shares=shares)
    description = description.changed(stored_particles=facts).noting(*lines)
    realisations = min(description.realisations, description.most_realisations)
    return replace(description, realisations=realisations, particles_files=(path,))


def _without_objects(source: Mapping[str, object]) -> tuple[dict[str, object], Settings | None]:
    """Puts plain keys in place of a state or a distribution. Also returns the numbers that stand for a function."""
    flat = {spelt(str(key)): value for key, value in _flat(source) if value is not None}
    name = "state" if "state" in flat else "distribution"
    if name not in flat or (name == "distribution" and isinstance(flat[name], str)):
        return dict(source), None
    added = keys_for(flat[name], stationary=flat.get("stationary") is True)
    if twice := sorted(added.keys() & flat.keys() - {name}):
        raise InputError(f"{name} already sets {' and '.join(twice)}. Drop {' and '.join(twice)}.")

    def without(keys: Mapping[str, Any]) -> dict[str, object]:
        kept = {key: value for key, value in keys.items() if spelt(str(key)) != name}
        return {key: without(value) if isinstance(value, Mapping) else value for key, value in kept.items()}

    function = added.pop("function", None)
    return without(source) | {key: value for key, value in added.items() if value is not None}, function


def _flat(keys: Mapping[str, object]) -> list[tuple[str, object]]:
    pairs: list[tuple[str, object]] = []
    for key, value in keys.items():
        pairs += value.items() if isinstance(value, Mapping) else [(key, value)]
    return pairs


def _as_toml(keys: Mapping[str, object]) -> str:
    homes = {key: section for section, names in sections().items() for key in names}
    methods = [value for key, value in _flat(keys) if spelt(str(key)) == "method"]
    elsewhere = "measure" if any(callable(method) or code.is_reference(method) for method in methods) else ""
    lines: dict[str, list[str]] = {section: [] for section in sections()}
    for key, value in keys.items():
        if isinstance(value, Mapping) and spelt(str(key)) in lines:
            lines[spelt(str(key))] += [_line(*item) for item in value.items() if item[1] is not None]
        elif value is not None:
            if not (elsewhere or spelt(str(key)) in homes or spelt(str(key)) in lines):
                advice = did_you_mean(spelt(str(key)), [*homes, "state"], f"The keys are {', '.join(homes)}.")
                raise InputError(f"unknown key {str(key)[:100]}. {advice}")
            lines[homes.get(spelt(str(key)), elsewhere)].append(_line(key, value))

    text = "".join(lines.pop(""))
    for section, given in lines.items():
        if given:
            text += f"[{section}]\n{''.join(given)}"
    return text


def _line(key: object, value: object) -> str:
    name = str(key)
    return f"{name if name.isidentifier() and name.isascii() else json.dumps(name)} = {_literal(name, value)}\n"


def _literal(key: str, value: object) -> str:
    if callable(value):
        value = code.reference_to(value)
    value = as_builtin(value, key)
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(_literal(key, item) for item in value[:10_000])}]"
    if isinstance(value, bool | str | os.PathLike):
        return json.dumps(value if isinstance(value, bool) else os.fspath(value), ensure_ascii=False)
    if isinstance(value, int | float):
        return repr(value)
    raise InputError(
        f"{key} must be a number, text, true or false, or a list, as in a campaign file; got {value!r:.80}."
    )
