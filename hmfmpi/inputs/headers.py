"""Finding where a text file's rows of numbers start, and which line above them names the columns.

Any other line of words above the numbers is a title.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hmfmpi.errors import InputError
from hmfmpi.inputs.cells import non_empty, parse_number, split_cells
from hmfmpi.inputs.names import PARTICLES, FileKind

MOST_HEADING_LINES = 100
#: The number before a column's name, as in "1:p", "[1] p" or "col1=p".
_COLUMN_NUMBER = re.compile(
    r"(?:(?<=\s)|^)(?:col(?:umn)? ?|\$)?[\[(]?(\d{1,3})(?:[\])]|[:=.](?!\d)| (?=[^\W\d]))\s*+", re.IGNORECASE
)
#: What shows that a comment under the header holds units.
_UNIT = re.compile(
    r"deg|°|rad|π|/ ?s(ec)?\b|\bs\^?-1"
    r"|(?<![a-z])(pi|turns?|rev\w*|cycles?|gon|arc\w+|[kcm]?m|kg|[kmg]?hz|rpm)(?![a-z])",
    re.IGNORECASE,
)


class Heading(NamedTuple):
    """What lies above a file's rows of numbers."""

    first_row: int  # the place of the first row among the lines
    header: str  # the line that may name the columns, or nothing
    row_count: int | None  # if a line gives it


def read_heading(lines: list[str], kind: FileKind) -> Heading:
    """Return what the lines above the first row of numbers say."""
    header = ""
    row_count = None
    mistyped_row = None  # the place of a word and a number, which must not pass for a title just above the rows
    numbered_comments = ""  # there may be one for each column

    for place, line in enumerate(lines[: MOST_HEADING_LINES + 1]):
        cells = non_empty(split_cells(line))
        has_names = kind.has_both_roles(split_cells(header))
        units = split_cells(re.sub(r"^[# ]+|[()\[\]]", "", line))

        if len(cells) == 1 and cells[0].isdecimal() and row_count is None and not has_names:
            row_count = int(cells[0][:18])
        elif split_cells(line) == ["", "0", "1"] and not header:  # pandas, for an index and two unnamed columns
            header = line
        elif has_names and _are_units(units, header, kind, is_like_header=bool(cells) and _is_cut_alike(line, header)):
            header = _join_units(header, units)
        elif _is_row(cells, has_names):
            return Heading(place if mistyped_row is None else mistyped_row, header, row_count)
        elif len(cells) == 2 and parse_number(cells[1].rpartition(",")[2]) is not None:
            mistyped_row = place
        elif cells:
            mistyped_row = None
            if not has_names or kind.has_both_roles(cells):
                header = line
        elif comment := re.sub(r"^[# ]*+(columns? ?:)?", "", line, flags=re.IGNORECASE).strip():
            numbered_comments = f"{numbered_comments} {comment}" if _COLUMN_NUMBER.match(comment) else ""
            for candidate in (_order_by_number(comment), _order_by_number(numbered_comments)):
                names = split_cells(candidate)
                if kind.has_both_roles(names) or (not has_names and _is_reversed(names, kind)):
                    header = candidate
    raise InputError("it has no rows of numbers near its top. It needs two columns of them.")


def _is_row(cells: list[str], is_under_header: bool) -> bool:
    """Return whether these cells are numbers, or were meant to be. Under a header, a row may start with a word."""
    are_numbers = [parse_number(cell) is not None for cell in cells]
    if len(cells) < 2:
        return any(are_numbers)
    starts_with_word = re.search(r"[^\W\d_eEdD]", cells[0]) and cells[0].lower() not in ("nan", "inf", "-inf")
    if starts_with_word:
        return is_under_header and any(are_numbers)
    return are_numbers[-1] or any(map(str.isdigit, cells[0]))


def _is_reversed(names: Sequence[str], kind: FileKind) -> bool:
    """Return whether the first of two words names the velocity, whose usual place is the second."""
    return len(names) == 2 and kind == PARTICLES and kind.role_of(names[0]) == 1


def _order_by_number(comment: str) -> str:
    """Return the names in a comment such as "2:theta 1:p", in the order of their numbers; or any other as it is."""
    before, *parts = _COLUMN_NUMBER.split(comment.strip())
    names = {int(number): name.strip(" ,;\t") for number, name in zip(parts[::2], parts[1::2], strict=True)}
    numbers = sorted(names)
    are_consecutive = numbers in (list(range(len(names))), list(range(1, len(names) + 1)))
    if before or len(names) < 2 or not are_consecutive:
        return comment
    return "\t".join(names[number] for number in numbers)


def _is_cut_alike(line: str, header: str) -> bool:
    """Return whether a line has a mark between its cells if the header has one, and not only spaces."""
    marks = r"[,;\t|]"
    return bool(re.search(marks, line) or not re.search(marks, header))


def _are_units(cells: Sequence[str], header: str, kind: FileKind, is_like_header: bool) -> bool:
    """Return whether these cells are a row of units. Neither a sentence that mentions one is, nor another header.

    `is_like_header` says that their line is no comment, and is separated as the header is.
    """
    names = split_cells(header)
    if len(non_empty(cells)) > len(names) or kind.has_both_roles(cells):
        return False
    if any(cell != "1" and parse_number(cell) is not None for cell in cells):
        return False
    if any(map(_UNIT.search, cells)):
        return True
    # A word under each name is taken for a unit too, so that one which is unknown is refused, and not skipped.
    are_words = all(_has_letters(cell) and not re.search(r"\d|^-?(nan|inf|n/?a)$", cell.lower()) for cell in cells)
    return are_words and is_like_header and len(cells) == len(names)


def _has_letters(cell: str) -> bool:
    """Return whether a cell holds a letter, and so is not empty, a 1 or a ruled line."""
    return any(map(str.isalpha, cell))


def _join_units(header: str, units: Sequence[str]) -> str:
    """Return the header with each column's unit in brackets after its name."""
    names = split_cells(header)
    if len(non_empty(units)) == len(non_empty(names)):
        names, units = non_empty(names), non_empty(units)
    if len(units) != len(names):
        raise InputError(
            f"{' '.join(units)[:60]!r} speaks of units, but not one for each column. "
            'Put each in its column\'s name, as in "theta (deg)".'
        )
    joined = []
    for name, unit in zip(names, units, strict=True):
        is_unit = _has_letters(unit) or "°" in unit
        joined.append(f"{name} ({unit})" if is_unit else name)
    separator = "," if "," in header else "\t"
    return separator.join(joined)
