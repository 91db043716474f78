"""The format version, and the checksummed JSON records that a campaign's folder holds."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hmfmpi.errors import InputError
from hmfmpi.version import __version__

#: The format of every record and checkpoint that this release writes. `migration.py` reads the older ones.
NEWEST_FORMAT = 4
_FORMAT = "hmfmpi campaign"
#: A JSON object whose checksum holds, so that it has the shape in which it was written.
Record = dict[str, Any]


def require_known_format(version: object, path: Path) -> None:
    """Refuse a file that a newer release wrote, which must not be taken for a damaged one."""
    if isinstance(version, int) and version > NEWEST_FORMAT:
        raise InputError(
            f"{path} has format version {version}, but hmfmpi {__version__} reads versions up to "
            f"{NEWEST_FORMAT}. Upgrade hmfmpi."
        )


def _checksum(record: Record) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()


def encode(content: Mapping[str, object]) -> str:
    """Return the text of a record, with its format and its checksum."""
    record = {"format": _FORMAT, "format_version": NEWEST_FORMAT, **content}
    return json.dumps(record | {"checksum": _checksum(record)}, indent=1) + "\n"


def decode(text: str | bytes, path: Path) -> Record | None:
    """Return the content of a record, or None unless the record is whole."""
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
