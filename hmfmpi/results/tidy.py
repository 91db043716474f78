"""Results in tidy form: a row of plain values for each setup, and all the arrays of a sweep along its keys."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray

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


def column_for(path: str) -> str:
    """Return the column of a result's path. It is named after its group, as in lyapunov and lyapunov_error."""
    path = path.removeprefix("comparison/").removesuffix("/value")
    return "final_magnetisation" if path == "magnetisation" else path.replace("/", "_")


def row_for(result: SetupResult) -> Row:
    """Return a setup's inputs, how far it has run, and its answers."""
    reached = {name: result[name] for name in ("realisations", "finished", "tau_end")}
    answers = {column_for(path): number.values for path, number in result.known_numbers().items()}
    return row_of(result.input_columns, reached, answers, {"state_digest": result.state_digest})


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
                value = " ".join(map(str, value)) or None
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


def _swept_keys(results: Sequence[SetupResult]) -> dict[str, list[Any]]:
    """Return each setup's value of the keys that are swept."""
    columns: dict[str, list[Any]] = {}
    for result in results:
        point = result.sweep_point._asdict()
        if level := point.pop("level"):
            point[level.name] = level.value
        point["initial_magnetisation"] = point.pop("magnetisation")
        for name, value in point.items():
            columns.setdefault(name, []).append(value)
    return {name: values for name, values in columns.items() if len(set(values)) > 1}


def _stack(each: Sequence[Any], places: Sequence[tuple[int, ...]], grid: tuple[int, ...]) -> np.ndarray:
    """Put each setup's number or array at its place in the sweep's grid. What is missing, or shorter, leaves NaN."""
    known = {place: np.asarray(one) for place, one in zip(places, each, strict=True) if one is not None}
    largest = tuple(map(max, zip(*(one.shape for one in known.values()), strict=True)))
    is_full = len(known) == math.prod(grid) and all(one.shape == largest for one in known.values())
    if any(one.dtype.kind in "USO" for one in known.values()):
        whole = np.full(grid + largest, np.nan, object)
    elif is_full:
        whole = np.empty(grid + largest, np.result_type(*known.values()))
    else:
        whole = np.full(grid + largest, np.nan, np.result_type(*known.values(), float))
    for place, one in known.items():
        extent: list[Any] = [slice(size) for size in one.shape]
        whole[(*place, *extent)] = one if one.ndim else one.item()
    return whole


def dataset_of(results: Sequence[SetupResult]) -> xarray.Dataset:
    """Return all the setups' numbers and arrays as one Dataset, whose first dimensions are the swept keys.

    An array that is shorter in one setup is padded with NaN. Times that differ between setups are a variable.
    """
    import xarray

    swept = _swept_keys(results)
    coordinates: dict[str, Any] = {name: np.unique(values) for name, values in swept.items()}
    grid = tuple(values.size for values in coordinates.values())
    places = [
        tuple(int(np.searchsorted(coordinates[name], swept[name][number])) for name in swept)
        for number in range(len(results))
    ]

    variables = {}
    rows = list(map(row_for, results))
    for name in dict.fromkeys(name for row in rows for name in row if name not in swept):
        variables[name] = tuple(swept), _stack([row.get(name) for row in rows], places, grid)
    units = {column_for(path): number.unit for result in results for path, number in result.known_numbers().items()}

    # By path: one of the setups that have that array, and whether all of those have the same values.
    owners = {path: result for result in results for path in result.known_arrays()}
    each = {path: [result.get(path) for result in results] for path in owners}
    is_shared = {
        path: all(one is None or np.array_equal(one, owner[path]) for one in each[path])
        for path, owner in owners.items()
    }
    for path, owner in owners.items():
        dims = []
        for dimension in owner.arrays[path].dims:
            axis = owner.coordinate_path(path, dimension)
            suffix = "" if is_shared.get(axis, True) else "_index"
            dims.append(axis.replace("/", "_") + suffix)
        name = path.replace("/", "_")
        units[name] = owner.arrays[path].unit
        if dims == [name]:
            coordinates[name] = owner[path]
        else:
            variables[name] = (*swept, *dims), _stack(each[path], places, grid)

    dataset = xarray.Dataset(variables, coordinates)
    for name in units.keys() & dataset.variables.keys():
        dataset[name].attrs["units"] = units[name]
    return dataset
