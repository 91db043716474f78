"""From what a user gives, a file or a dictionary of its keys, to a campaign's settings. No user's code is run."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from hmfmpi.campaign.campaigns import Campaign, make_campaign
from hmfmpi.campaign.dictionary import as_sections, has_sections, objects_in
from hmfmpi.campaign.preset import with_preset
from hmfmpi.campaign.registry import keys_of
from hmfmpi.campaign.settings import Settings
from hmfmpi.campaign.stored_functions import unpacked_digest
from hmfmpi.campaign.validation import validate
from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import as_path
from hmfmpi.inputs.code import digests_and_paths
from hmfmpi.inputs.text import errors_naming, parse_toml, read_text
from hmfmpi.units import Units

PathLike = str | os.PathLike[str]
#: A campaign file's path; or its keys, with or without their sections.
Source = PathLike | Mapping[str, object]


def path_of(source: PathLike) -> Path:
    """Return the path of a campaign file or folder, and refuse anything that is not a path."""
    return as_path(source, "A campaign that is not a dictionary")


def read_settings(source: Source) -> Settings:
    """Check a campaign's keys, and read the files that they name.

    A relative path starts beside the campaign file, or for a dictionary in the working folder.
    """
    if isinstance(source, Mapping):
        import tomli_w

        table, function = as_sections(source)
        settings = validate(table, str if has_sections(source) else lambda key: key.name)
        settings = settings.changed(function=function, function_digest=unpacked_digest(function))
        return _with_named_files(replace(settings, text=tomli_w.dumps(table)), Path(), objects_in(source).code)

    path = path_of(source)
    text = read_text(path)
    with errors_naming(path):
        return _with_named_files(replace(validate(parse_toml(text)), text=text), path.parent, {})


def read_campaign(source: Source) -> Campaign:
    """Make a campaign without the code that it names."""
    objects = objects_in(source)
    return make_campaign(with_preset(read_settings(source), objects, may_load=False), states=objects.states)


def _with_named_files(settings: Settings, folder: Path, objects: Mapping[str, object]) -> Settings:
    """Add the digests of the user's code, and what their table or their particles hold."""
    if settings.distribution == "function" and settings["function"] is None:
        raise InputError('distribution = "function" is for a state that is given from Python. Use a "table" here.')
    digests, paths = digests_and_paths(settings.code, folder, objects)
    settings = settings.changed(code=digests or None, code_paths=paths or None)
    if settings.file is None:
        return settings
    path = (folder / os.path.expanduser(settings.file)).absolute()
    return _with_table(settings, path) if settings.distribution == "table" else _with_particles(settings, path)


def _with_table(settings: Settings, path: Path) -> Settings:
    from hmfmpi.states import table_files

    table, lines = table_files.read_table(path, settings.columns)
    return settings.changed(table=table.tolist()).with_notes(*lines)


def _with_particles(settings: Settings, path: Path) -> Settings:
    from hmfmpi.states import particle_files

    fewest = 1 if settings.target_error else settings.realisations
    units = Units("dispersion" if settings["q"] else "standard")
    is_rescaled = units.standard and settings.exact_energy
    facts, lines = particle_files.describe_particles(
        path,
        settings.columns,
        settings.particles,
        fewest,
        max(map(len, keys_of()["harmonics"].each(settings.harmonics))),
        any(settings.field),
        None if is_rescaled else units,
    )
    if settings.masses:
        raise InputError(f"Stored particles take their masses from a column of {path}. Drop the key masses.")
    if species := facts.get("species"):
        shares = [size / settings.particles[0] for _, size in species]
        settings = settings.changed(masses=[mass for mass, _ in species], shares=shares)
    settings = settings.changed(stored_particles=facts, realisations=min(settings.realisations, facts["states"]))
    return replace(settings, particles_files=(path,)).with_notes(*lines)
