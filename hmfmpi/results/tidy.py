"""Results in tidy form: a row of plain values for each setup."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hmfmpi.errors import WARNING

if TYPE_CHECKING:
    from hmfmpi.results.analysis import Analysis, SetupResult

#: A change of units can leave these as 0.7599999999999998, which nobody could select a row by.
_ROUNDED = {"q", "energy", "temperature", "initial_magnetisation", "dt", "t_end"}


#: One setup's values, by column.
Row = dict[str, Any]


class Findings(NamedTuple):
    """One campaign's rows. It has no `analysis` if that would have to run a user's code."""

    folder: Path
    campaign_file: str
    rows: list[Row]
    analysis: Analysis | None


def valid_text(text: str) -> str:
    """Return text that can be written as UTF-8. Any other byte, which a file's name may hold, becomes an escape."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def as_text(values: Iterable[object]) -> str:
    """Return a list as a cell of a table holds it."""
    return " ".join(map(str, values))


def column_for(path: str) -> str:
    """Return the column of a result's path. It is named after its group, as in lyapunov and lyapunov_error."""
    path = path.removeprefix("comparison/").removesuffix("/value")
    return "final_magnetisation" if path == "magnetisation" else path.replace("/", "_")


def row_for(result: SetupResult) -> Row:
    """Return a setup's inputs, how far it has run, its answers, and its warnings."""
    reached = {name: result[name] for name in ("realisations", "finished", "tau_end")}
    answers = {column_for(path): number.values for path, number in result.known_numbers().items()}
    warnings = [note.removeprefix(WARNING) for note in result.notes if WARNING in note]
    return row_of(result.input_columns, reached, answers, {"state_digest": result.state_digest, "warnings": warnings})


def table_rows(findings: Findings) -> list[Row]:
    """Return a campaign's rows of `hmfmpi.table`, which are also its summary.csv."""
    return [{"campaign": valid_text(str(findings.folder))} | row for row in findings.rows]


def findings_in(analysis: Analysis) -> Findings:
    """Return an analysis with a row for each of its setups."""
    rows = [row_for(result) for result in analysis.setups]
    return Findings(analysis.folder or Path(), analysis.campaign_file, rows, analysis)


def row_of(*parts: Row) -> Row:
    """Merge dictionaries into one row of plain values. A list becomes text, and what has no value is left out."""
    row = {}
    for part in parts:
        for name, value in part.items():
            if isinstance(value, list | tuple):
                value = as_text(value) or None
            elif isinstance(value, str):
                value = valid_text(value)
            elif name in _ROUNDED and isinstance(value, float):
                value = float(f"{value:.12g}")
            elif isinstance(value, np.generic | np.ndarray):
                value = value.item()
            is_nan = value != value
            if value is not None and not is_nan:
                row[name] = value
    return row
