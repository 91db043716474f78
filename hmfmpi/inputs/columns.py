"""Two columns of numbers from text. Lines of words above the numbers are titles, and the last may be a header."""

import csv
import re
import unicodedata
import warnings
from collections.abc import Sequence

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.names import PARTICLES, Column, Kind, chosen, masses_among
from hmfmpi.inputs.text import decoded

_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?")
_FORTRAN = re.compile(r"(\.\d++)([+-]\d{3})$")  # it has no room for the E of a three-digit exponent
_DECIMAL_COMMAS = re.compile(r"(?:[\d+\-.eEdD]++(?:,[\deEdD+-]++)?(?: ++|$)){2,}+")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
#: A power or a fraction in one character. Made plain, 10² would read as 102.
_RAISED = re.compile(r"(?<![^\W\d_])[²³¹⁰⁴-⁹⁺⁻₀-₉¼-¾⅐-⅟①-⒛]")
_NUMBERED = re.compile(r"(?:(?<=\s)|^)(?:col(?:umn)? ?|\$)?[\[(]?(\d{1,3})(?:[\])]|[:=.](?!\d)| (?=[^\W\d]))\s*+", re.I)
_UNIT = re.compile(r"deg|°|rad|π|(?<![a-z])(pi|turns?|rev\w*|cycles?|gon|arc\w+)(?![a-z])", re.IGNORECASE)
_NAME_UNITS = 'Put each in its column\'s name, as in "theta (deg)".'
_MOST_HEADING_LINES, _LONGEST_LINE = 100, 10_000


def _lines(raw: bytes, most: int) -> list[str]:
    text = decoded(raw)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _RAISED.sub(r"^\g<0>", text))
    text = _SPREADSHEET_ERROR.sub(r"\1", text)  # so that it is no comment
    if "%" in text or "!" in text or "//" in text:
        text = re.sub(r"(?m)^ *+(%++|!++|//)", "#", text)
    if "ITEM: ATOMS" in text:
        raise InputError(
            "this is a LAMMPS dump, which hmfmpi does not read. From one time in it, write two columns: the angle in "
            "radians, and the velocity."
        )
    if "*^" in text or re.search(r"(?m)^ *+\{", text):  # Mathematica's lists, with each inner one as a row
        text = re.sub(r"`++[\d.]*+|\\\n", "", text).replace("*^", "e")
        row = r"(?:\{\s*+)?\{([^{}]*+)\}(?:\s*+[,}])?[ ;]*+\n?"
        text = re.sub(row, lambda found: found[1].replace("\n", " ").replace(",", ", ") + "\n", text)
    return text.split("\n", 2 * most + _MOST_HEADING_LINES)


def _unnumbered(comment: str) -> str:
    """The names in a header such as "1:p 2:theta", in the order of their numbers."""
    first, *parts = _NUMBERED.split(comment.strip())
    names = {int(number): name.strip(" ,;\t") for number, name in zip(parts[::2], parts[1::2], strict=True)}
    if first or len(names) < 2 or sorted(names) not in (list(range(len(names))), list(range(1, len(names) + 1))):
        return comment
    return "\t".join(names[number] for number in sorted(names))


def _with_units(header: str, units: Sequence[str]) -> str:
    """A row of units joins the names above it."""
    names = _split(header)
    if not any(map(_UNIT.search, units)):
        return header
    if len(_filled(units)) == len(_filled(names)):
        names, units = _filled(names), _filled(units)
    if len(units) != len(names):
        raise InputError(f"{' '.join(units)[:60]!r} speaks of units, but not one for each column. {_NAME_UNITS}")
    joined = (f"{name} ({unit})" if _UNIT.search(unit) else name for name, unit in zip(names, units, strict=True))
    return ("," if "," in header else "\t").join(joined)


def _split(line: str) -> list[str]:
    """With its empty cells. A semicolon, tab or bar separates before a comma does; so do spaces between numbers."""
    line = line[:_LONGEST_LINE].partition("#")[0].strip().replace("−", "-")
    separator = next((mark for mark in ";\t|" if mark in line), None)
    if separator is None and "," in line and not (" " in line and _DECIMAL_COMMAS.fullmatch(line)):
        cells = next(csv.reader([line.replace("\0", "?")], skipinitialspace=True))
    else:
        cells = line.split(separator) if separator else re.findall(r'"[^"]*+"|\S++(?: ++[(\[][^\d)\]]*+[)\]])?', line)
    return [cell.strip().strip("\"'" if cell[:1] == "'" else '"').strip() for cell in cells]


def _filled(cells: Sequence[str]) -> list[str]:
    return list(filter(None, cells))


def _number(cell: str) -> float | None:
    plain = _FORTRAN.sub(r"\1e\2", cell.replace(",", ".").replace("D", "e").replace("d", "e"))
    return float(plain) if _NUMBER.fullmatch(plain) else None


def _is_row(cells: list[str], under_header: bool) -> bool:
    """Whether these are numbers, or were meant to be. Under a header, a row may start with a word."""
    numbers = [_number(cell) is not None for cell in cells]
    if len(cells) < 2:
        return any(numbers)
    if re.search(r"[^\W\d_eEdD]", cells[0]) and cells[0].lower() not in ("nan", "inf", "-inf"):
        return under_header and any(numbers)
    return numbers[-1] or any(map(str.isdigit, cells[0]))


def _are_units(cells: Sequence[str], header: str) -> bool:
    """A sentence that mentions a unit is not a row of them."""
    is_short = len(_filled(cells)) <= len(_split(header)) and all(
        _number(cell) is None or cell == "1" for cell in cells
    )
    return is_short and any(map(_UNIT.search, cells))


def _is_reversed(names: Sequence[str], kind: Kind) -> bool:
    """Whether the first of two words names the velocity, whose usual place is the second."""
    return len(names) == 2 and kind == PARTICLES and kind.role_of(names[0]) == 1


def _top(lines: list[str], kind: Kind) -> tuple[int, str, int | None]:
    """Where the rows start; the line that may be their header; and their count, if a line above gives it."""
    header, count, suspect, listed = "", None, None, ""
    for first, line in enumerate(lines[: _MOST_HEADING_LINES + 1]):
        cells, named = _filled(_split(line)), kind.named_in(_split(header))
        if len(cells) == 1 and cells[0].isdecimal() and count is None and not named:
            count = int(cells[0][:18])
        elif _split(line) == ["", "0", "1"] and not header:  # pandas, for an index and two unnamed columns
            header = line
        elif named and _are_units(below := _split(re.sub(r"^[# ]+|[()\[\]]", "", line)), header):
            header = _with_units(header, below)
        elif _is_row(cells, named):
            return first if suspect is None else suspect, header, count
        elif cells:  # a row with a slip in it must not pass for a header
            suspect = first if len(cells) == 2 and _number(cells[1].rpartition(",")[2]) is not None else None
            header = line if suspect is None and (not named or kind.named_in(cells)) else header
        elif comment := re.sub(r"^[# ]*+(columns? ?:)?", "", line, flags=re.IGNORECASE).strip():
            listed = f"{listed} {comment}" if _NUMBERED.match(comment) else ""  # there may be a line for each column
            for names in filter(None, (_unnumbered(comment), _unnumbered(listed))):
                if kind.named_in(_split(names)) or (not named and _is_reversed(_split(names), kind)):
                    header = names
    raise InputError("it has no rows of numbers near its top. It needs two columns of them.")


class _Layout:
    """The columns' names, and how a line is cut into that many cells."""

    def __init__(self, header: str, first_row: str, kind: Kind, columns: Sequence[str] | None) -> None:
        above, below = _split(header), _split(first_row)
        self.length, self.width = len(above), len(_filled(below))
        self.places = [
            p for p, pair in enumerate(zip(above, below, strict=False)) if any(pair) and len(above) == len(below)
        ]
        self.names = [above[place] for place in self.places] or _filled(above)
        meant = kind.named_in(self.names) or bool(columns and set(columns) & set(self.names))
        if not meant and not re.search(r"[,;\t|]", header):  # words that may as well be a title
            if not columns and len(above) == 2 and chosen(kind, above, None) != [0, 1]:
                raise InputError(
                    f"{header!r} could be a title, or name the columns. If it is a title, take it out. {kind.advice}"
                )
            self.names, self.places = [], []
        if meant or self.places:
            self.width = max(len(self.names), min(self.width, len(self.names) + ("," not in header)))
        self.unnamed_index = meant and len(self.names) < self.width
        self.names = [""] * self.unnamed_index + self.names if meant or self.places else [""] * max(self.width, 2)
        self.width = len(self.names)

    def cells(self, line: str) -> list[str]:
        cells = _split(line)
        placed = [cells[place] for place in self.places] if len(cells) == self.length else []
        return placed if _filled(placed) == _filled(cells) != [] else _filled(cells)


def _quickly(lines: list[str], width: int) -> Reals | None:
    with warnings.catch_warnings(action="ignore"):
        for separator in (None, ","):
            try:
                rows = np.loadtxt(lines, delimiter=separator, ndmin=2)
            except ValueError:
                continue
            return rows if rows.shape[1] == width and np.isfinite(rows).all() else None
    return None


def _bad_line(number: int, line: str) -> InputError:
    return InputError(
        f"line {number}, {line.strip()[:60]!r}, does not hold finite numbers in the columns of the others. Put # "
        "before any such line. With decimal commas, separate the columns by semicolons or tabs."
    )


def _carefully(lines: list[str], first: int, layout: _Layout, needed: Sequence[int]) -> Reals:
    """The columns that are not `needed` may hold anything."""
    rows, commas, points = [], [], False
    for number, line in enumerate(lines[first:], first + 1):
        if not (cells := layout.cells(line)):
            continue
        values = [_number(cells[place]) for place in needed] if len(cells) == layout.width else [None]
        if not all(value is not None and abs(value) < np.inf for value in values):
            raise _bad_line(number, line)
        rows.append(values)
        commas += [(number, cells[place]) for place in needed if "," in cells[place]]
        points = points or any("." in cells[place] for place in needed)
    if commas and (points or all(_THOUSANDS.fullmatch(cell) for _, cell in commas)):
        raise InputError(
            f"the comma in {commas[0][1]!r}, on line {commas[0][0]}, could mark decimals or thousands. "
            "Save the numbers with decimal points, and nothing between the thousands."
        )
    return np.array(rows, float)


def is_index(values: Reals) -> bool:
    return values.size > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def read_columns(raw: bytes, kind: Kind, columns: Sequence[str] | None) -> list[Column]:
    """Empty rows, empty columns and comments are skipped."""
    lines = _lines(raw, kind.most_rows)
    first, header, count = _top(lines, kind)
    if "\n" in lines[-1] or sum(map(bool, lines[first:])) > kind.most_rows:
        raise InputError(f"it is over the limit of {kind.most_rows} rows. Keep fewer.")
    layout = _Layout(header, lines[first], kind, columns)
    if not any(layout.names) and _split(lines[first]) == list(map(str, range(layout.width))):
        raise InputError(
            f"line {first + 1}, {lines[first]!r}, could be numbers, or the header that pandas gives unnamed columns. "
            "Put a line of names in its place, or above it."
        )
    # A first column that has no name, beside two that have no telling ones, must be an index.
    indexed = layout.width == 3 and not (columns or layout.names[0] or kind.named_in(layout.names))
    places = [1 + p for p in chosen(kind, layout.names[1:], None)] if indexed else chosen(kind, layout.names, columns)
    needed, rows = places + [0] * (indexed or layout.unnamed_index), _quickly(lines[first:], layout.width)
    numbers = (_carefully(lines, first, layout, needed) if rows is None else rows[:, needed]).T + 0.0
    if len(needed) > 2 and not is_index(numbers[2]):
        raise InputError(f"it has 3 unnamed columns. {kind.advice}") if indexed else _bad_line(first + 1, lines[first])
    if count not in (None, numbers.shape[1]):
        raise InputError(f"a line above the numbers gives {count}, but there are {numbers.shape[1]} rows. Mend it.")
    found = [Column(values, layout.names[p], f"column {p + 1}") for values, p in zip(numbers, places, strict=False)]
    for place in sorted(set(masses_among(kind, layout.names, bool(columns))) - set(places)):
        masses = _carefully(lines, first, layout, [place]).ravel() if rows is None else rows[:, place]
        found.append(Column(masses, layout.names[place], f"column {place + 1}"))
    return found
