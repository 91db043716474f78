"""Reading the wanted columns of numbers from a text file."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.cells import non_empty, parse_number, split_cells, split_lines
from hmfmpi.inputs.headers import MOST_HEADING_LINES, read_heading
from hmfmpi.inputs.names import (
    Column,
    FileKind,
    Selection,
    choose_columns,
    counts_rows,
    is_index,
    select,
    split_unit,
    units_in_name,
)
from hmfmpi.wording import plural

#: A number with marks between its thousands, as in 1,200.5 or 1 200,5.
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:[,.'’_ ]\d{3})+(?:[.,]\d*)?")
_WITHOUT_THOUSANDS = "Save the numbers with decimal points, and nothing between the thousands."
#: A number whose comma could mark either decimals or thousands.
_DOUBTFUL_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_text_columns(raw: bytes, kind: FileKind, columns: Sequence[str] | None) -> Selection:
    """Return the wanted columns of a text file. Empty rows, empty columns and comments are skipped."""
    lines = split_lines(raw, 2 * kind.most_rows + MOST_HEADING_LINES)  # every other line may be empty
    heading = read_heading(lines, kind)
    first = heading.first_row
    if "\n" in lines[-1] or sum(map(bool, lines[first:])) > kind.most_rows:
        raise InputError(f"it is over the limit of {kind.most_rows} rows. Keep fewer.")

    layout = _Layout(heading.header, lines[first], kind, columns)
    names = layout.names
    if len(names) > 1 and not any(names) and split_cells(lines[first]) == [str(place) for place in range(len(names))]:
        raise InputError(
            f"line {first + 1}, {lines[first]!r}, could be numbers, or the header that pandas gives unnamed columns. "
            "Put a line of names in its place, or above it."
        )
    rows = _Rows(lines, first, layout)
    try:
        places = _choose_places(rows, names, kind, columns)
    except InputError:
        rows.require_even()  # in a ragged file, that is the cause, and the first line's count of columns would mislead
        raise
    if layout.header_omits_index and not counts_rows(rows.read([0])[0]):
        raise _uneven_line(first + 1, lines[first], len(names), f"its header has {len(names) - 1}")

    numbers = rows.read(places)
    if heading.row_count not in (None, numbers.shape[1]):
        raise InputError(
            f"a line above the numbers gives {heading.row_count}, but there are {numbers.shape[1]} rows. Mend it."
        )
    remarks = "\n".join([*lines[:first], *(line for line in lines[first:] if "#" in line)])
    found = [
        Column(values, names[place], f"column {place + 1}", units_in_name(names[place]), remarks)
        for values, place in zip(numbers, places, strict=True)
    ]
    others = [] if columns else [place for place in range(len(names)) if place not in places]
    unread = [place for place in others if not is_index(names[place], rows.read_if_numbers(place))]
    return select(found, [names[place] or f"column {place + 1}" for place in unread])


def _choose_places(rows: "_Rows", names: list[str], kind: FileKind, columns: Sequence[str] | None) -> list[int]:
    """Return the places of the wanted columns."""
    if len(names) < 2:
        raise InputError("it has only one column of numbers, and needs two.")
    # A first column that has no name, beside two that have no telling ones, must be an index.
    if len(names) == 3 and not (columns or names[0] or kind.has_both_roles(names)):
        places = [1 + place for place in choose_columns(kind, names[1:], None)]
        if not counts_rows(rows.read([0])[0]):
            raise InputError(f"it has 3 unnamed columns. {kind.advice}")
        return places
    return choose_columns(kind, names, columns)


class _Layout:
    """The names of a file's columns, and how a line is cut into one cell for each. A name may be empty."""

    def __init__(self, header: str, first_row: str, kind: FileKind, columns: Sequence[str] | None) -> None:
        above, below = split_cells(header), split_cells(first_row)
        width = len(non_empty(below))

        # If the header and the first row line up, a column is any place where either of them holds something.
        self._length = len(above)
        self._places = []
        if len(above) == len(below):
            self._places = [place for place in range(len(above)) if above[place] or below[place]]
        names = [above[place] for place in self._places] or non_empty(above)

        wanted = {split_unit(entry)[0] for entry in columns or ()}
        is_header = kind.has_both_roles(names) or any(split_unit(name)[0] in wanted for name in names)
        if not is_header and not re.search(r"[,;\t|]", header):  # words with spaces between them are a title
            if not columns and len(above) == 2 and choose_columns(kind, above, None) != [0, 1]:
                raise InputError(
                    f"{header!r} could be a title, or name the columns. If it is a title, take it out. {kind.advice}"
                )
            self._places = []

        # R leaves the index out of its header. With commas, a cell too many is more likely a decimal comma.
        self.header_omits_index = is_header and width > len(names) and "," not in header
        if self.header_omits_index:
            self.names = ["", *names]
        elif is_header or self._places:
            self.names = names
        else:
            self.names = [""] * width

    def cells(self, line: str) -> list[str]:
        """Return a line's cells: by their places if it lines up with the header, or else those that are not empty."""
        cells = split_cells(line)
        filled = non_empty(cells)
        if filled and len(cells) == self._length:
            placed = [cells[place] for place in self._places]
            if non_empty(placed) == filled:
                return placed
        return filled


class _Rows:
    """A file's rows of numbers. NumPy reads a plain file at once, and any other is read line by line."""

    def __init__(self, lines: list[str], first: int, layout: _Layout) -> None:
        self._lines = lines[first:]
        self._first_number = first + 1
        self._layout = layout
        self._table = _read_plain_table(self._lines, len(layout.names))

    def require_even(self) -> None:
        """Refuse a line that has more or fewer cells than the others."""
        if self._table is None:
            for _ in self._numbered_cells():
                pass

    def _numbered_cells(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each line that has any, and refuse one that has too many or too few."""
        names = self._layout.names
        if any(names):
            expected = f"its header has {len(names) - self._layout.header_omits_index}"
        else:
            expected = f"line {self._first_number} has {len(names)}"
        for number, line in enumerate(self._lines, self._first_number):
            cells = self._layout.cells(line)
            if len(cells) == len(names):
                yield number, cells
            elif cells:
                raise _uneven_line(number, line, len(cells), expected)

    def read(self, places: Sequence[int]) -> Reals:
        """Return the columns at these places, each as a row of the result. The others may hold anything."""
        table = self._parse(places) if self._table is None else self._table[:, places]
        return table.T + 0.0  # adding 0 turns −0 into 0

    def read_if_numbers(self, place: int) -> Reals | None:
        """Return one column, or None if it holds anything but numbers."""
        try:
            return self.read([place])[0]
        except InputError:
            return None

    def _parse(self, places: Sequence[int]) -> Reals:
        """Return the numbers at these places, with a row for each line, or name the first line that is at fault."""
        rows = []
        with_commas = []  # each cell that has one, after its line's number
        has_points = False
        for number, cells in self._numbered_cells():
            wanted = [cells[place] for place in places]
            rows.append([_read_cell(cell, number) for cell in wanted])
            with_commas += [(number, cell) for cell in wanted if "," in cell]
            has_points = has_points or any("." in cell for cell in wanted)

        if with_commas and (has_points or all(_DOUBTFUL_COMMA.fullmatch(cell) for _, cell in with_commas)):
            number, cell = with_commas[0]
            raise InputError(
                f"the comma in {cell!r}, on line {number}, could mark decimals or thousands. {_WITHOUT_THOUSANDS}"
            )
        return np.array(rows, float)


def _read_plain_table(lines: list[str], width: int) -> Reals | None:
    """Return the rows if each holds `width` finite numbers, with spaces or commas between them; or else None."""
    for separator in (None, ","):
        try:
            with warnings.catch_warnings(action="ignore"):
                table = np.loadtxt(lines, delimiter=separator, ndmin=2)
        except ValueError:
            continue
        return table if table.shape[1] == width and np.isfinite(table).all() else None
    return None


def _read_cell(cell: str, line_number: int) -> float:
    """Return the finite number in a cell, or say what is wrong with it."""
    value = parse_number(cell)
    if value is not None and math.isfinite(value):
        return value
    if _THOUSANDS.fullmatch(cell):
        raise InputError(f"line {line_number} has {cell!r}, with a mark between the thousands. {_WITHOUT_THOUSANDS}")
    fault = f"{cell[:60]!r}, which is no finite number" if cell else "an empty cell"
    raise InputError(f"line {line_number} has {fault}. Mend it; or, if the line is a note, put # before it.")


def _uneven_line(number: int, line: str, count: int, expected: str) -> InputError:
    """Return the error for a line that has `count` cells. `expected` says what has another number of them."""
    cells = non_empty(split_cells(line))
    if not any(parse_number(word) is not None for cell in cells for word in cell.split()):
        advice = "If the line is a note, put # before it."
    elif any(len(cell.split()) > 1 for cell in cells):
        advice = "Separate all the columns in one way, and put # before any note."
    else:
        advice = "Give every row the same columns."
        if "," in line:
            advice += " Put no commas between thousands, and with decimal commas separate the columns by semicolons."
    return InputError(f"line {number}, {line.strip()[:60]!r}, has {plural(count, 'column')}, but {expected}. {advice}")
