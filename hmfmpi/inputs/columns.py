"""Reading the wanted columns of numbers from a text file."""

import math
import re
import warnings
from collections.abc import Sequence

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.cells import non_empty, parse_number, split_cells, split_lines
from hmfmpi.inputs.headers import MOST_HEADING_LINES, read_heading
from hmfmpi.inputs.names import Column, FileKind, choose_columns, counts_rows, find_masses

#: A number whose comma could mark either decimals or thousands.
_DOUBTFUL_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_text_columns(raw: bytes, kind: FileKind, columns: Sequence[str] | None) -> list[Column]:
    """Return the two wanted columns, and then any masses. Empty rows, empty columns and comments are skipped."""
    lines = split_lines(raw, 2 * kind.most_rows + MOST_HEADING_LINES)  # every other line may be empty
    heading = read_heading(lines, kind)
    first = heading.first_row
    if "\n" in lines[-1] or sum(map(bool, lines[first:])) > kind.most_rows:
        raise InputError(f"it is over the limit of {kind.most_rows} rows. Keep fewer.")

    layout = _Layout(heading.header, lines[first], kind, columns)
    names = layout.names
    if not any(names) and split_cells(lines[first]) == [str(place) for place in range(len(names))]:
        raise InputError(
            f"line {first + 1}, {lines[first]!r}, could be numbers, or the header that pandas gives unnamed columns. "
            "Put a line of names in its place, or above it."
        )
    rows = _Rows(lines, first, layout)

    # A first column that has no name, beside two that have no telling ones, must be an index.
    if len(names) == 3 and not (columns or names[0] or kind.has_both_roles(names)):
        places = [1 + place for place in choose_columns(kind, names[1:], None)]
        if not counts_rows(rows.read([0])[0]):
            raise InputError(f"it has 3 unnamed columns. {kind.advice}")
    else:
        places = choose_columns(kind, names, columns)
        if layout.header_omits_index and not counts_rows(rows.read([0])[0]):
            raise _bad_line(first + 1, lines[first])
    places += [place for place in find_masses(kind, names, bool(columns)) if place not in places]

    numbers = rows.read(places)
    if heading.row_count not in (None, numbers.shape[1]):
        raise InputError(
            f"a line above the numbers gives {heading.row_count}, but there are {numbers.shape[1]} rows. Mend it."
        )
    return [Column(values, names[place], f"column {place + 1}") for values, place in zip(numbers, places, strict=True)]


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

        is_header = kind.has_both_roles(names) or bool(set(columns or ()) & set(names))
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
            self.names = [""] * max(width, 2)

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

    def read(self, places: Sequence[int]) -> Reals:
        """Return the columns at these places, each as a row of the result. The others may hold anything."""
        table = self._parse(places) if self._table is None else self._table[:, places]
        return table.T + 0.0  # adding 0 turns −0 into 0

    def _parse(self, places: Sequence[int]) -> Reals:
        """Return the numbers at these places, with a row for each line, or name the first line that is at fault."""
        rows = []
        with_commas = []  # each cell that has one, after its line's number
        has_points = False
        for number, line in enumerate(self._lines, self._first_number):
            cells = self._layout.cells(line)
            if not cells:
                continue
            if len(cells) != len(self._layout.names):
                raise _bad_line(number, line)
            wanted = [cells[place] for place in places]
            values = [parse_number(cell) for cell in wanted]
            if not all(value is not None and math.isfinite(value) for value in values):
                raise _bad_line(number, line)
            rows.append(values)
            with_commas += [(number, cell) for cell in wanted if "," in cell]
            has_points = has_points or any("." in cell for cell in wanted)

        if with_commas and (has_points or all(_DOUBTFUL_COMMA.fullmatch(cell) for _, cell in with_commas)):
            number, cell = with_commas[0]
            raise InputError(
                f"the comma in {cell!r}, on line {number}, could mark decimals or thousands. "
                "Save the numbers with decimal points, and nothing between the thousands."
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


def _bad_line(number: int, line: str) -> InputError:
    """Return the error for a line that is no row of numbers."""
    return InputError(
        f"line {number}, {line.strip()[:60]!r}, does not hold finite numbers in the columns of the others. Put # "
        "before any such line. With decimal commas, separate the columns by semicolons or tabs."
    )
