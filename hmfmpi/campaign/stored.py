"""Reads the campaign that a folder holds. None of the code that it names is run."""

from pathlib import Path

from hmfmpi.campaign.campaigns import Campaign, make_campaign
from hmfmpi.campaign.points import unnamed_values
from hmfmpi.campaign.reading import PathLike
from hmfmpi.campaign.registry import all_keys, keys_of, methods, unused_values
from hmfmpi.campaign.settings import FixedAtCreation, Settings
from hmfmpi.errors import InputError
from hmfmpi.hpc.team import Team
from hmfmpi.inputs.arguments import as_path
from hmfmpi.inputs.code import is_reference
from hmfmpi.inputs.keys import KeyValues
from hmfmpi.nbody.model import BUILT_IN_MODELS
from hmfmpi.store.folder import Folder
from hmfmpi.store.formats import Record
from hmfmpi.version import __version__


def folder_at(path: PathLike) -> Folder:
    """Return the campaign's folder at a path that a user gave."""
    return Folder(as_path(path, "A campaign's folder"))


def particles_copy(folder: Folder, digest: str) -> Path:
    """Return the path of a folder's copy of the user's particles."""
    from hmfmpi.states.particle_files import copy_name

    return folder.path / copy_name(digest)


def settings_in(manifest: Record, folder: Folder) -> Settings:
    """Return the settings that a manifest of the newest format holds."""
    values = unused_values() | manifest["settings"]
    if unknown := _unknown_keys(values):
        raise InputError(
            f"{folder.path} uses {', '.join(unknown)}, which hmfmpi {__version__} does not know. Upgrade hmfmpi."
        )
    unnamed = unnamed_values(Settings(values), keys_of()) | manifest["unnamed"]  # it lists no key of a later release
    fixed = FixedAtCreation(manifest["windows"], unnamed, manifest["outlines"], manifest["steppings"])
    stored = values["stored_particles"]
    copies = (particles_copy(folder, stored["digest"]),) if stored else ()
    return Settings(values, manifest["text"], fixed, copies)


def _unknown_keys(values: KeyValues) -> list[str]:
    """Return the keys and the choices that a later release must have added."""
    choices = {name: key.choices for name, key in all_keys().items() if key.choices}
    if not is_reference(values["method"]):
        choices["method"] = methods()
    if not is_reference(values["model"]):
        choices["model"] = BUILT_IN_MODELS
    unknown = sorted(values.keys() - unused_values().keys() - set(values["model_keys"] or ()))
    for name, known in choices.items():
        if values[name] is not None and values[name] not in known:
            unknown.append(f"{name} = {values[name]!r}")
    return unknown


def campaign_in(folder: Folder) -> Campaign:
    """Return a folder's campaign, from its manifest alone. This needs neither MPI nor HDF5."""
    return make_campaign(settings_in(folder.require_manifest(), folder))


def stored_settings(folder: Folder) -> Settings | None:
    """Return a folder's settings, from its manifest or else from its checkpoints; or None if it has neither."""
    from hmfmpi.store.scan import stored_manifest

    manifest = stored_manifest(folder)
    return settings_in(manifest, folder) if manifest else None


def require_stored(team: Team, folder: Folder) -> Settings:
    """Return a folder's settings on every rank, or say that it holds no campaign."""
    settings = team.on_root(lambda: stored_settings(folder))
    if settings is None:
        raise folder.no_campaign()
    return settings
