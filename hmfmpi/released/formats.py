"""What the released formats can express. This is frozen: whatever it does not list needs a newer format."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

FINGERPRINT_KEYS = (
    *("seed", "distribution", "alpha", "weights", "means", "widths", "magnetisation"),
    *("dt", "precision", "bins", "range"),
)
FORMAT_1_KEYS = {
    *FINGERPRINT_KEYS,
    *("particles", "q", "realisations", "t_end", "tau_end", "checkpoint_every", "bootstrap", "window"),
}
FORMAT_2_KEYS = FORMAT_1_KEYS | {
    *("harmonics", "exact_energy", "method", "times", "symmetrise", "energy", "file", "degree", "sample_every"),
    *("snapshots", "snapshot_realisations", "table", "stored_particles"),
}
FORMAT_2_TABLES = ("", "snapshots/")
FORMAT_2_CHOICES = {
    "distribution": ("generalised-gaussian", "waterbag", "gaussian-mixture", "table", "particles"),
    "precision": ("float64", "fixed32"),
    "method": ("drift", "fluctuations"),
    "times": ("linear", "log"),
}


def oldest_format(used: Mapping[str, Any], has_outlines: bool) -> int:
    """Finds the oldest format that can express these stored settings, of which the unused ones are left out."""
    new_choices = (used.get(key, choices[0]) not in choices for key, choices in FORMAT_2_CHOICES.items())
    if not used.keys() <= FORMAT_2_KEYS or any(new_choices) or has_outlines:
        return 3
    return 1 if used.keys() <= FORMAT_1_KEYS and not isinstance(used["magnetisation"], list) else 2


def as_stored(settings: Mapping[str, Any], realisations: int) -> dict[str, Any]:
    """A manifest's `realisations` are those that it holds now. With a target, the key of that name moves aside."""
    cap = settings["realisations"] if settings["target_error"] else None
    return {**settings, "realisations": realisations, "most_realisations": cap}


def hashed(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def format_1_fingerprint(settings: Mapping[str, object]) -> str:
    """Release 1.1.0 accepts a checkpoint by this alone, so files in format 1 still carry it."""
    return hashed([settings[key] for key in FINGERPRINT_KEYS])
