"""The base of every result that a command can print as JSON."""

import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

#: Metadata for a dataclass field that is too large, or too intricate, for the JSON.
PYTHON_ONLY = {"json": False}
#: What `json.dumps` takes. A caller knows each key's type from the manual, so it is left open.
Json = dict[str, Any]


@dataclass
class Report:
    """A result whose fields are its JSON keys."""

    def to_dict(self, also: tuple[str, ...] = ()) -> Json:
        """What `--json` prints, and the fields named in `also`. A number that is not finite becomes None."""
        shown = (field.name for field in fields(self) if field.metadata.get("json", True))
        return {name: _plain(getattr(self, name)) for name in (*shown, *also)}


def _plain(value: object) -> object:
    if isinstance(value, Report):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
