"""Cutting a text file into lines, a line into cells, and reading the number in a cell."""

import csv
import re
import unicodedata
from collections.abc import Sequence

from hmfmpi.errors import InputError
from hmfmpi.inputs.text import decode_text

_LONGEST_LINE = 10_000
_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?")
#: Fortran leaves out the E of a three-digit exponent, as in 1.5-101.
_EXPONENT_WITHOUT_E = re.compile(r"(\.\d++)([+-]\d{3})$")
#: A whole line of numbers that have decimal commas, and spaces between them.
_DECIMAL_COMMAS = re.compile(r"(?:[\d+\-.eEdD]++(?:,[\deEdD+-]++)?(?: ++|$)){2,}+")
#: Between spaces: text in quotes, or a word with any unit in brackets after it.
_WORD = re.compile(r'"[^"]*+"|\S++(?: ++[(\[][^\d)\]]*+[)\]])?')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
#: A power or a fraction in one character. Made plain, 10² would read as 102.
_RAISED = re.compile(r"(?<![^\W\d_])[²³¹⁰⁴-⁹⁺⁻₀-₉¼-¾⅐-⅟①-⒛]")


def split_lines(raw: bytes, most: int) -> list[str]:
    """Return a file's lines, with plain digits, and with # at the start of every comment.

    After `most` lines, the rest of the file is left in one. A file of another format gives a ValueError.
    """
    text = decode_text(raw)
    if re.search(r"[\x00-\x08]", text[:_LONGEST_LINE]):
        raise ValueError("it is not text")
    if "ITEM: ATOMS" in text:
        raise InputError(
            "this is a LAMMPS dump, which hmfmpi does not read. From one time in it, write two columns: the angle in "
            "radians, and the velocity."
        )
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _RAISED.sub(r"^\g<0>", text))
    text = _SPREADSHEET_ERROR.sub(r"\1", text)  # so that it is no comment
    if "%" in text or "!" in text or "//" in text:
        text = re.sub(r"(?m)^ *+(%++|!++|//)", "#", text)
    if "*^" in text or re.search(r"(?m)^ *+\{", text):
        text = _from_mathematica(text)
    return text.split("\n", most)


def _from_mathematica(text: str) -> str:
    """Return Mathematica's output as ordinary numbers, with each inner list as a row."""
    text = re.sub(r"`++[\d.]*+|\\\n", "", text)  # marks of precision, and continued lines
    text = text.replace("*^", "e")
    inner_list = r"(?:\{\s*+)?\{([^{}]*+)\}(?:\s*+[,}])?[ ;]*+\n?"
    return re.sub(inner_list, lambda found: found[1].replace("\n", " ").replace(",", ", ") + "\n", text)


def split_cells(line: str) -> list[str]:
    """Return a line's cells, with the empty ones, and without their quotes or any comment.

    A semicolon, tab or bar separates before a comma does. So do spaces between numbers that have decimal commas.
    """
    line = line[:_LONGEST_LINE].partition("#")[0].strip().replace("−", "-")
    separator = next((mark for mark in ";\t|" if mark in line), None)
    if separator:
        cells = line.split(separator)
    elif "," in line and not (" " in line and _DECIMAL_COMMAS.fullmatch(line)):
        cells = next(csv.reader([line.replace("\0", "?")], skipinitialspace=True))
    else:
        cells = _WORD.findall(line)
    return [_unquote(cell) for cell in cells]


def _unquote(cell: str) -> str:
    """Return a cell without the quotes and spaces around it. The prime of theta' is no quote."""
    quotes = "\"'" if cell.startswith("'") else '"'
    return cell.strip().strip(quotes).strip()


def non_empty(cells: Sequence[str]) -> list[str]:
    """Return the cells that hold something."""
    return [cell for cell in cells if cell]


def parse_number(cell: str) -> float | None:
    """Return the number in a cell, or None. It may have a decimal comma, or an exponent of Fortran's."""
    text = cell.replace(",", ".").replace("D", "e").replace("d", "e")
    text = _EXPONENT_WITHOUT_E.sub(r"\1e\2", text)
    return float(text) if _NUMBER.fullmatch(text) else None
