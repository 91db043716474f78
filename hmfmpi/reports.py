"""The base of every result that a command can print as JSON."""

import math
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

#: Metadata for a dataclass field that is too large, or too intricate, for the JSON.
PYTHON_ONLY = {"json": False}


class Report:
    def to_dict(self, also: tuple[str, ...] = ()) -> dict[str, Any]:
        """What `--json` prints, and the fields named in `also`. A number that is not finite becomes None."""
        shown = (field.name for field in fields(self) if field.metadata.get("json", True))  # type: ignore[arg-type]
        return {name: _plain(getattr(self, name)) for name in (*shown, *also)}


def _plain(value: Any) -> Any:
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
