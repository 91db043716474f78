"""From what a user gives, a file or a dictionary of its keys, to a campaign."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hmfmpi.campaign import code
from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.text import about, read_text, spelt
from hmfmpi.errors import InputError

PathLike = str | os.PathLike[str]
#: A campaign file's path; or its keys, with or without their sections.
Source = PathLike | Mapping[str, object]


def read_campaign(source: Source) -> Campaign:
    """A relative `file` is sought beside the campaign file, or for a dictionary in the working folder.

    None of the code that it names is run.
    """
    if isinstance(source, Mapping):
        return _from_text(_as_toml(source), Path(), code.objects_in(source))
    text = read_text(Path(source))
    with about(Path(source)):
        return _from_text(text, Path(source).parent, {})


def _from_text(text: str, folder: Path, objects: Mapping[str, object]) -> Campaign:
    from hmfmpi.campaign.schema import settings_in  # a stored campaign needs no validation, nor its import

    settings = settings_in(text)
    settings |= code.described(settings, folder, objects)
    if settings["file"] is None:
        return Campaign(text, settings)
    from hmfmpi.campaign.files import particles, tables

    path = (folder / os.path.expanduser(settings["file"])).absolute()
    if settings["distribution"] == "table":
        table, lines = tables.read_table(path, settings["columns"])
        campaign = Campaign(text, settings | {"table": table.tolist()})
    else:
        facts, lines = particles.described(path, settings)
        campaign = Campaign(text, settings | {"stored_particles": facts}, particles_file=path)
    campaign.reading = lines
    return campaign


def _as_toml(keys: Mapping[str, object]) -> str:
    from hmfmpi.campaign.schema import SECTIONS

    homes = {key: section for section, names in SECTIONS.items() for key in names}
    flat = [
        item for key, value in keys.items() for item in (value if isinstance(value, Mapping) else {key: value}).items()
    ]
    own = any(spelt(str(key)) == "method" and (callable(value) or code.is_reference(value)) for key, value in flat)
    lines: dict[str, list[str]] = {section: [] for section in SECTIONS}
    for key, value in keys.items():
        if isinstance(value, Mapping) and spelt(str(key)) in lines:
            lines[spelt(str(key))] += [_line(*item) for item in value.items() if item[1] is not None]
        elif value is not None:
            lines[homes.get(spelt(str(key)), "measure" * own)].append(_line(key, value))
    return "".join(f"[{section}]\n" * bool(section) + "".join(given) for section, given in lines.items() if given)


def _line(key: object, value: object) -> str:
    name = str(key)
    return f"{name if name.isidentifier() and name.isascii() else json.dumps(name)} = {_literal(name, value)}\n"


def _literal(key: str, value: object) -> str:
    if callable(value):
        value = code.reference_to(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(_literal(key, item) for item in value[:10_000])}]"
    if isinstance(value, bool | str | os.PathLike):
        return json.dumps(value if isinstance(value, bool) else os.fspath(value), ensure_ascii=False)
    if isinstance(value, int | float):
        return repr(value)
    raise InputError(
        f"{key} must be a number, text, true or false, or a list, as in a campaign file; got {value!r:.80}."
    )
