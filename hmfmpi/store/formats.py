"""The format versions, and the checksummed JSON records that a folder holds.

A campaign is stored in the oldest format that can express it. Each format only adds to the one before, so nothing is
ever rewritten: a folder that gains a new key gets a new manifest, and its older checkpoints stay as they are. From
format 3 on, a key or a choice that this release does not know is refused by name, whatever the version says.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hmfmpi.campaign.description import Description, Founding
from hmfmpi.campaign.making import Campaign
from hmfmpi.campaign.settings import in_use, keys_of, methods, unused
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference
from hmfmpi.released.formats import oldest_format
from hmfmpi.released.upgrade import upgraded
from hmfmpi.version import __version__

NEWEST_FORMAT = 3
_FORMAT = "hmfmpi campaign"
#: A JSON object whose checksum holds, so that it has the shape in which it was written.
Record = dict[str, Any]


def format_of(campaign: Campaign) -> int:
    return oldest_format(in_use(campaign.settings), bool(campaign.founding.outlines))


def require_known_format(version: object, path: Path) -> None:
    if isinstance(version, int) and version > NEWEST_FORMAT:
        raise InputError(
            f"{path} has format version {version}, but hmfmpi {__version__} reads versions up to "
            f"{NEWEST_FORMAT}. Upgrade hmfmpi."
        )


def _checksum(record: Record) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()


def encode(content: Mapping[str, object], version: int = 1) -> str:
    record = {"format": _FORMAT, "format_version": version, **content}
    return json.dumps(record | {"checksum": _checksum(record)}, indent=1) + "\n"


def decode(text: str | bytes, path: Path) -> Record | None:
    """Reads a record, or gives None unless it is whole."""
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if not isinstance(record, dict) or record.get("format") != _FORMAT:
        return None
    require_known_format(record.get("format_version"), path)
    if record.pop("checksum", None) != _checksum(record):
        return None
    return {key: value for key, value in record.items() if not key.startswith("format")}


def manifest_text(campaign: Campaign) -> str:
    version, (windows, magnetisation, outlines) = format_of(campaign), campaign.founding
    content = {"hmfmpi": __version__, "text": campaign.text, "settings": in_use(campaign.settings)}
    later = [("unnamed", magnetisation), ("outlines", outlines)][: version - 1]
    return encode({**content, "windows": windows, **dict(later)}, version)


def particles_path(folder: Path, digest: str) -> Path:
    from hmfmpi.states.particle_files import copy_name

    return folder / copy_name(digest)


def description_in(manifest: Record, folder: Path) -> Description:
    manifest = upgraded(manifest)
    settings = unused() | manifest["settings"]
    choices = {name: key.choices for name, key in keys_of(*methods().values()).items() if key.choices}
    if not is_reference(settings["method"]):
        choices["method"] = methods()
    unknown = sorted(settings.keys() - unused().keys())
    unknown += [
        f"{name} = {settings[name]!r}" for name, known in choices.items() if settings[name] not in (None, *known)
    ]
    if unknown:
        raise InputError(
            f"{folder} uses {', '.join(unknown)}, which hmfmpi {__version__} does not know. Upgrade hmfmpi."
        )
    founding = Founding(manifest["windows"], manifest["unnamed"], manifest["outlines"])
    stored = settings["stored_particles"]
    copies = (particles_path(folder, stored["digest"]),) if stored else ()
    return Description(manifest["text"], settings, manifest["realisations"], founding, copies)
