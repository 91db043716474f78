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


def column_for(path: str) -> str:
    """An answer is called after its group, as in lyapunov, lyapunov_error and lyapunov_power."""
    path = path.removeprefix("comparison/").removesuffix("/value")
    return "final_magnetisation" if path == "magnetisation" else path.replace("/", "_")


def row_for(result: SetupResult) -> Row:
    """Return a setup's inputs, how far it has run, and its answers."""
    reached = {name: result[name] for name in ("realisations", "finished", "tau_end")}
    answers = {column_for(path): number.values for path, number in result.known_numbers().items()}
    return row_of(result.input_columns, reached, answers, {"state_digest": result.state_digest})


def table_rows(findings: Findings) -> list[Row]:
    """Return a campaign's rows of `hmfmpi.table`, which are also its summary.csv."""
    return [{"campaign": str(findings.folder)} | row for row in findings.rows]


def findings_in(analysis: Analysis) -> Findings:
    """Return an analysis with a row for each of its setups."""
    rows = [row_for(result) for result in analysis.setups]
    return Findings(analysis.folder or Path(), analysis.campaign_file, rows, analysis)


def row_of(*parts: dict[str, Any]) -> dict[str, Any]:
    """A list becomes text, and what has no value is left out."""
    row = {}
    for name, value in (item for part in parts for item in part.items()):
        if isinstance(value, list | tuple):
            value = " ".join(map(str, value)) or None
        elif name in _ROUNDED and isinstance(value, float):
            value = float(f"{value:.12g}")
        if value is not None and value == value:
            row[name] = value.item() if isinstance(value, np.generic | np.ndarray) else value
    return row


def _swept(results: Sequence[SetupResult]) -> dict[str, list[Any]]:
    """Gives each setup's value of the keys that are swept."""
    columns: dict[str, list[Any]] = {}
    for point in (result.sweep_point._asdict() for result in results):
        if level := point.pop("level"):
            point[level.name] = level.value
        point["initial_magnetisation"] = point.pop("magnetisation")
        for name, value in point.items():
            columns.setdefault(name, []).append(value)
    return {name: values for name, values in columns.items() if len(set(values)) > 1}


def dataset_of(results: Sequence[SetupResult]) -> xarray.Dataset:
    """An array that is shorter in one setup is padded with NaN. Times that differ between setups are a variable."""
    import xarray

    swept = _swept(results)
    coordinates: dict[str, Any] = {name: np.unique(values) for name, values in swept.items()}
    places = [tuple(np.searchsorted(coordinates[n], swept[n][i]) for n in swept) for i in range(len(results))]
    shape, variables = tuple(values.size for values in coordinates.values()), {}

    def stacked(each: list[Any]) -> np.ndarray:
        known = {place: np.asarray(one) for place, one in zip(places, each, strict=True) if one is not None}
        size = tuple(map(max, zip(*(one.shape for one in known.values()), strict=True)))
        is_text = any(one.dtype.kind in "USO" for one in known.values())
        is_full = len(known) == math.prod(shape) and all(one.shape == size for one in known.values())
        kind = object if is_text else np.result_type(*known.values(), *([] if is_full else [float]))
        whole = np.empty(shape + size, kind) if is_full else np.full(shape + size, np.nan, kind)
        for place, one in known.items():
            whole[(*place, *map(slice, one.shape))] = one if one.ndim else one.item()
        return whole

    rows = list(map(row_for, results))
    units = {column_for(path): array.unit for result in results for path, array in result.known_numbers().items()}
    for name in dict.fromkeys(name for row in rows for name in row if name not in swept):
        variables[name] = tuple(swept), stacked([row.get(name) for row in rows])
    owners = {path: result for result in results for path in result.known_arrays()}
    each = {path: [r.arrays[path].values if path in r.arrays else None for r in results] for path in owners}
    shared = {
        path for path in owners if all(one is None or np.array_equal(one, owners[path][path]) for one in each[path])
    }
    for path, owner in owners.items():
        axes = [owner.coordinate_path(path, name) for name in owner.arrays[path].dims]
        dims = [axis.replace("/", "_") + ("_index" if axis in owners and axis not in shared else "") for axis in axes]
        name = path.replace("/", "_")
        units[name] = owner.arrays[path].unit
        if dims == [name]:
            coordinates[name] = owner[path]
        else:
            variables[name] = (*swept, *dims), stacked(each[path])
    dataset = xarray.Dataset(variables, coordinates)
    for name in units.keys() & dataset.variables.keys():
        dataset[name].attrs["units"] = units[name]
    return dataset
