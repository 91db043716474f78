"""The base of every result that a command can print as JSON, and how numbers are printed as text."""

import html
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

#: Metadata for a dataclass field that is too large, or too intricate, for the JSON.
PYTHON_ONLY = {"json": False}
#: What `json.dumps` takes. A caller knows each key's type from the manual, so it is left open.
Json = dict[str, Any]


@dataclass(eq=False)
class Result:
    """A result whose fields are its JSON keys."""

    def __init_subclass__(cls) -> None:
        cls.__repr__ = Result.__repr__  # type: ignore[method-assign]  # or `dataclass` would write one of every number

    def __repr__(self) -> str:
        """Return its `answer`; or else its fields, without what is empty, and with long arrays cut short."""
        if lines := self.answer():
            return "\n".join([*lines, f"<{type(self).__name__}: `to_dict()` has all its numbers>"])
        values = {field.name: getattr(self, field.name) for field in fields(self) if field.repr}
        shown = (f"{name}={_brief(value)}" for name, value in values.items() if not _is_empty(value))
        return f"{type(self).__name__}({', '.join(shown)})"

    def answer(self) -> list[str]:
        """Return what it found, in lines for a person. A result with only a few fields needs none."""
        return []

    def to_dict(self, also: tuple[str, ...] = ()) -> Json:
        """Return what `--json` prints, and the fields named in `also`. A number that is not finite becomes None."""
        return {name: as_json(getattr(self, name)) for name in (*json_fields(self), *also)}

    def _repr_html_(self) -> str:
        if not (lines := self.answer()):
            return _as_html([self.to_dict()])
        text = html.escape("\n".join(lines))
        return f"<pre>{text}</pre><details><summary>all its numbers</summary>{_as_html([self.to_dict()])}</details>"


def json_fields(record: Any) -> list[str]:  # noqa: ANN401
    """Return the names of a dataclass's fields, without those marked as `PYTHON_ONLY`."""
    return [field.name for field in fields(record) if field.metadata.get("json", True)]


def _is_empty(value: object) -> bool:
    return value is None or (isinstance(value, list | dict) and not value)


def _brief(value: Any) -> str:  # noqa: ANN401
    """Return a short `repr`, in which a long array is only its shape."""
    if getattr(value, "shape", ()):
        return _brief(value.tolist()) if value.size <= 4 else f"<{' × '.join(map(str, value.shape))} values>"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_brief, value))}]"
    return f"{value:.6g}" if isinstance(value, float | complex) else repr(value)


def _flattened(record: Json, prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yield each value of nested dictionaries that is not empty, with a key such as a.b."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield prefix + key, value


def _html_cell(value: object) -> str:
    """Return a value as escaped text. A list of records, such as the setups, becomes a table of its own."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.5g}"
    if not isinstance(value, list):
        return html.escape(str(value))
    if value and isinstance(value[0], dict):
        return _as_html(value)
    if len(value) <= 8 or isinstance(value[0], str):
        return ", ".join(map(_html_cell, value))
    return f"{_html_cell(value[0])} … {_html_cell(value[-1])} ({len(value)} values)"


def _as_html(records: Sequence[Json]) -> str:
    """Return an HTML table with a row for each key, and a column for each record."""
    columns = [dict(_flattened(record)) for record in records]
    rows = ""
    for key in dict.fromkeys(key for column in columns for key in column):
        cells = "".join(f"<td>{_html_cell(column.get(key))}</td>" for column in columns)
        rows += f"<tr><th>{html.escape(key)}</th>{cells}</tr>"
    return f"<table>{rows}</table>"


def as_json(value: object) -> object:
    """Convert a value to what `json.dumps` takes. A complex number becomes a pair, and NaN or infinity None."""
    if isinstance(value, Result):
        return value.to_dict()
    if is_dataclass(value) and not isinstance(value, type):
        return {name: as_json(getattr(value, name)) for name in json_fields(value)}
    if hasattr(value, "tolist"):
        return as_json(value.tolist())
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, complex):
        return as_json([value.real, value.imag])
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
