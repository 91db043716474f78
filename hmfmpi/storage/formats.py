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
from hmfmpi.campaign.released import FORMAT_1_KEYS, FORMAT_2_CHOICES, FORMAT_2_KEYS
from hmfmpi.campaign.settings import in_use, keys_of, magnetisations, methods, unused
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference
from hmfmpi.version import __version__

NEWEST_FORMAT = 3
_FORMAT = "hmfmpi campaign"
#: A JSON object whose checksum holds, so that it has the shape in which it was written.
Record = dict[str, Any]


def format_of(campaign: Campaign) -> int:
    """The oldest that can express it."""
    used = in_use(campaign.settings)
    new_choices = (used.get(key, choices[0]) not in choices for key, choices in FORMAT_2_CHOICES.items())
    if not used.keys() <= FORMAT_2_KEYS or any(new_choices) or campaign.founding.outlines:
        return 3
    return 1 if used.keys() <= FORMAT_1_KEYS and len(magnetisations(used)) == 1 else 2


def require_known_format(version: object, path: Path) -> None:
    """Refuses a newer release's file by name."""
    if isinstance(version, int) and version > NEWEST_FORMAT:
        raise InputError(
            f"{path} has format version {version}, but hmfmpi {__version__} reads versions up to "
            f"{NEWEST_FORMAT}. Upgrade hmfmpi."
        )


def _checksum(record: Record) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()


def encode(content: Mapping[str, object], version: int = 1) -> str:
    """With its format and its checksum."""
    record = {"format": _FORMAT, "format_version": version, **content}
    return json.dumps(record | {"checksum": _checksum(record)}, indent=1) + "\n"


def decode(text: str | bytes, path: Path) -> Record | None:
    """None unless the record is whole."""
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
    """All that is needed to make the campaign again."""
    version, (windows, magnetisation, outlines) = format_of(campaign), campaign.founding
    content = {"hmfmpi": __version__, "text": campaign.text, "settings": in_use(campaign.settings)}
    later = [("unnamed", magnetisation), ("outlines", outlines)][: version - 1]
    return encode({**content, "windows": windows, **dict(later)}, version)


def particles_path(folder: Path, digest: str) -> Path:
    """Where a campaign's folder keeps its copy of a user's particles."""
    from hmfmpi.inputs.particles import copy_name

    return folder / copy_name(digest)


def description_in(manifest: Record, folder: Path) -> Description:
    """The inverse of `manifest_text`."""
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
    unnamed = manifest.get("unnamed", magnetisations(settings)[0])
    founding = Founding(manifest["windows"], unnamed, manifest.get("outlines", {}))
    stored = settings["stored_particles"]
    copies = (particles_path(folder, stored["digest"]),) if stored else ()
    return Description(manifest["text"], settings, founding, copies)
