"""What tells one campaign's records from another's."""

import hashlib
import json
from collections.abc import Mapping

from hmfmpi.campaign.released import FINGERPRINT_KEYS
from hmfmpi.campaign.settings import in_use


def _hashed(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def format_1_fingerprint(settings: Mapping[str, object]) -> str:
    """Frozen. Release 1.1.0 accepts a checkpoint by this alone, so files in format 1 still carry it."""
    return _hashed([settings[key] for key in FINGERPRINT_KEYS])


def _canonical(value: object) -> object:
    """One spelling for equal numbers: 4 and 4.0, or 0.0 and −0.0."""
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def identity(shaping: Mapping[str, object]) -> str:
    """A hash of the named settings that shape a setup's records. One that is unset, or new and at its default, is
    left out."""
    return _hashed({key: _canonical(value) for key, value in in_use(shaping).items() if value is not None})
