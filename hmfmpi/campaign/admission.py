"""Decides which campaign a folder is to run, from what is asked for and what it already holds. Writes nothing."""

from collections.abc import Mapping
from dataclasses import replace

from hmfmpi.campaign.dictionary import PythonObjects
from hmfmpi.campaign.extension import extended
from hmfmpi.campaign.preset import with_preset
from hmfmpi.campaign.reading import PathLike, Source, path_of, read_settings
from hmfmpi.campaign.settings import Settings
from hmfmpi.campaign.stored import folder_at, particles_copy
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import present_digests
from hmfmpi.store.folder import Folder


def locate(source: Source, output: PathLike | None) -> tuple[Settings | None, Folder]:
    """Return the settings that are asked for, or None for the stored ones, and the campaign's folder."""
    if not isinstance(source, Mapping) and (path := path_of(source)).is_dir():
        if output is not None and folder_at(output).path.resolve() != path.resolve():
            raise InputError(f"{source} is a folder, which is resumed where it is. Drop -o, or give a file.")
        return None, Folder(path)
    settings = read_settings(source)
    if output is None:
        advice = "give a folder as `output`." if isinstance(source, Mapping) else f"hmfmpi run {source} -o DIR"
        raise InputError(f"Say where the campaign goes: {advice}")
    return settings, folder_at(output)


def settings_to_run(
    folder: Folder,
    asked: Settings | None,
    stored: Settings | None,
    objects: PythonObjects,
    *,
    may_load: bool,
    accept_code: bool = False,
) -> Settings:
    """Return the settings of a new campaign, of the stored one, or of an extension of that.

    `may_load` says whether the user's measurement may be run, which its preset needs.
    """
    if asked and stored and "preset" not in asked.given:
        asked = asked.changed(preset=stored.preset)
    if asked and not (stored and stored.preset):
        asked = with_preset(asked, objects, may_load)
    if stored is None:
        if asked is None:
            raise folder.no_campaign()
        return _for_new_folder(folder, asked)

    stored = with_preset(stored, objects, may_load)  # one that was submitted may have had to wait
    if asked is None and accept_code and stored.code.digests:
        asked = stored.changed(code=present_digests(stored.code))
    if asked is None:
        return stored
    return with_preset(extended(stored, asked, accept_code), objects, may_load)  # it may have gained a variant


def _for_new_folder(folder: Folder, asked: Settings) -> Settings:
    folder.require_unused()
    if not asked.stored_particles:
        return asked
    copy = particles_copy(folder, asked.stored_particles.digest)
    return replace(asked, particles_files=(*asked.particles_files, copy))
