"""The format versions, and the checksummed JSON records that a folder holds.

A campaign is stored in the oldest format that can express it. Format 2 only adds to format 1, so nothing is ever
rewritten: a folder that gains a new key gets a new manifest, and its older checkpoints stay as they are.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hmfmpi.campaign.description import Campaign, Founding
from hmfmpi.campaign.released import FORMAT_1_KEYS
from hmfmpi.campaign.settings import in_use, magnetisations, unused
from hmfmpi.errors import InputError
from hmfmpi.version import __version__

NEWEST_FORMAT = 2
_FORMAT = "hmfmpi campaign"
#: A JSON object whose checksum holds, so that it has the shape in which it was written.
Record = dict[str, Any]


def format_of(campaign: Campaign) -> int:
    """The oldest that can express it."""
    return 1 if set(in_use(campaign.settings)) <= FORMAT_1_KEYS and len(magnetisations(campaign.settings)) == 1 else 2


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
    version, (windows, magnetisation) = format_of(campaign), campaign.founding
    content = {"hmfmpi": __version__, "text": campaign.text, "settings": in_use(campaign.settings)}
    return encode({**content, "windows": windows, **({"unnamed": magnetisation} if version > 1 else {})}, version)


def particles_path(folder: Path, digest: str) -> Path:
    """Where a campaign's folder keeps its copy of a user's particles."""
    return folder / f"particles-{digest[:8]}.npz"


def campaign_in(manifest: Record, folder: Path) -> Campaign:
    """The inverse of `manifest_text`."""
    settings = unused() | manifest["settings"]
    founding = Founding(manifest["windows"], manifest.get("unnamed", magnetisations(settings)[0]))
    stored = settings["stored_particles"]
    return Campaign(manifest["text"], settings, founding, particles_path(folder, stored["digest"]) if stored else None)
