"""Reads two columns of numbers from a text file, as people and spreadsheets save them. It never guesses."""

import re
import unicodedata
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.text import decoded
from hmfmpi.errors import InputError

_NUMBER = r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?"
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_MOST_HEADING_LINES, _LONGEST_LINE = 100, 10_000


class Columns(NamedTuple):
    """The numbers, with a row for each column; and the two names above them, if there are two."""

    numbers: Reals
    names: list[str]


def read_bytes(path: Path, limit: int) -> bytes:
    """All of a regular file of at most `limit` bytes."""
    try:
        if not path.is_file():
            raise InputError(f"[initial] file: there is no file {path}. A relative path starts at the campaign file.")
        if path.stat().st_size > limit:
            raise InputError(f"{path} is over the limit of {limit / 1e6:g} MB for such a file. Is it the right one?")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"[initial] file: cannot read {path}: {error.strerror}.") from None


def _cells(line: str) -> list[str]:
    """A semicolon, tab or bar separates before a comma does; so does a space between two numbers with commas."""
    line = line.partition("#")[0].strip().replace("−", "-")
    separator = next((mark for mark in ";\t|" if mark in line), None)
    if separator is None and "," in line and not re.fullmatch(r"[^\s,]++(,[^\s,]++)? +[^\s,]++(,[^\s,]++)?", line):
        separator = ","
    cells = re.findall(r'"[^"]*+"|[^,]++', line) if separator == "," and '"' in line else line.split(separator)
    return [cell for cell in (cell.strip().strip("\"'").strip() for cell in cells) if cell]


def _number(cell: str) -> float | None:
    plain = cell.replace(",", ".").replace("D", "e").replace("d", "e")  # Fortran writes 1.0D+00
    return float(plain) if re.fullmatch(_NUMBER, plain) else None


def _is_words(cells: list[str]) -> bool:
    """Whether a line above the numbers can be a title or a header: it starts with a word."""
    return not cells or (bool(re.search(r"[^\W\d_eEdD]", cells[0])) and cells[0].lower() not in ("nan", "inf", "-inf"))


def _quickly(lines: list[str]) -> Reals | None:
    """Clean rows, at the speed that millions of particles need."""
    with warnings.catch_warnings(action="ignore"):
        for separator in (None, ","):
            try:
                rows = np.loadtxt(lines, delimiter=separator, ndmin=2)
            except ValueError:
                continue
            return rows if rows.shape[1] == 2 and np.isfinite(rows).all() else None
    return None


def _carefully(path: Path, lines: list[str], first: int) -> Reals:
    rows, commas, points = [], [], []
    for number, line in enumerate(lines[first:], first + 1):
        if not (cells := _cells(line[:_LONGEST_LINE])):
            continue
        values = [_number(cell) for cell in cells]
        if len(values) != 2 or not all(value is not None and np.isfinite(value) for value in values):
            raise InputError(
                f"{path}, line {number}: {line.strip()[:60]!r} is not two finite numbers. Keep two columns, and put # "
                "before any other line. With decimal commas, separate the columns by semicolons or tabs."
            )
        rows.append(values)
        commas += [(number, cell) for cell in cells if "," in cell]
        points += [cell for cell in cells if "." in cell]
    if commas and (points or all(_THOUSANDS.fullmatch(cell) for _, cell in commas)):
        raise InputError(
            f"{path}, line {commas[0][0]}: the comma in {commas[0][1]!r} could mark decimals or thousands. "
            "Save the numbers with decimal points, and nothing between the thousands."
        )
    return np.array(rows, float)


def read_columns(path: Path, raw: bytes, most_rows: int) -> Columns:
    """Lines of words above the numbers are a title or a header. Empty rows, empty columns and comments are skipped."""
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x93NUMPY", b"\x89HDF", b"\x1f\x8b")):
        raise InputError(f"{path} is not text. Save its two columns as CSV.")
    text = _SPREADSHEET_ERROR.sub(r"\1", unicodedata.normalize("NFKC", decoded(raw)))  # so that it is no comment
    lines, names, suspect = text.split("\n", 2 * most_rows + _MOST_HEADING_LINES), list[str](), None
    for first, line in enumerate(lines):
        cells = _cells(line[:_LONGEST_LINE])
        if not _is_words(cells) and (any(map(str.isdigit, cells[0])) or _number(cells[-1]) is not None):
            break
        if cells:  # a row with a slip in it must not pass for a header
            suspect = first if len(cells) == 2 and _number(cells[1].rpartition(",")[2]) is not None else None
        names = cells or _cells(line[:_LONGEST_LINE].lstrip("# ")) or names
        if first in (_MOST_HEADING_LINES, len(lines) - 1):
            raise InputError(f"{path} has no rows of numbers near its top. It needs two columns of them.")
    first = first if suspect is None else suspect
    if "\n" in lines[-1] or sum(map(bool, lines[first:])) > most_rows:
        raise InputError(f"{path} is over the limit of {most_rows} rows. Keep fewer.")
    rows = _quickly(lines[first:])
    return Columns((_carefully(path, lines, first) if rows is None else rows).T + 0.0, names if len(names) == 2 else [])
