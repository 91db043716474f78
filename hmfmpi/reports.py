"""The base of every result that a command can print as JSON, and how numbers are printed as text."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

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
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    if hasattr(value, "tolist"):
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


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """Lines with their columns aligned on the right."""
    cells = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]


def rounded(value: float | None, error: float | None = None) -> str:
    """To the second figure of its error, or without one to four figures; a small value never prints as 0.000."""
    if value is None or not math.isfinite(value):
        return "-"
    if not (error and math.isfinite(error)):
        return f"{value:#.4g}".rstrip(".")
    decimals, size = 1 - math.floor(math.log10(error)), max(abs(value), error)
    if 1e-3 <= size < 1e6:
        return f"{value:.{max(decimals, 0)}f} ± {error:.{max(decimals, 0)}f}"
    power = math.floor(math.log10(size))
    return f"({value / 10**power:.{decimals + power}f} ± {error / 10**power:.{decimals + power}f})e{power}"
