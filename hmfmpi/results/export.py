"""An analysis's files: CSV tables, one for each coordinate; and results.h5, with the dimensions that xarray expects.

They are made with csv and h5py, since every run writes them: pandas and xarray would add over a tenth to the time of a
small one.
"""

import csv
import io
import math
import platform
import re
from collections.abc import Iterable, Mapping
from importlib import metadata
from itertools import compress
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.result import json_fields
from hmfmpi.results.tidy import findings_in, row_of, table_rows, valid_text
from hmfmpi.version import __version__

if TYPE_CHECKING:
    import h5py

Columns = Mapping[str, object]
MOST_COLUMNS = 256  # of one array; a wider one is only in the HDF5 file
_NUMBER = r"-?[\d.]++(e[+-]?\d++)?"


def _csv_cell(value: object) -> object:
    """Return a value as a CSV file should hold it: NaN as an empty cell, and a formula as text.

    A spreadsheet would run text that starts like a formula, unless an apostrophe comes first.
    """
    if isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value) and not re.fullmatch(_NUMBER, value):
        return f"'{value}"
    is_nan = value != value
    return None if is_nan else value


def as_csv(tables: Iterable[Columns]) -> bytes:
    """Stack tables into one CSV file. A scalar fills its column; None, NaN and a missing column leave cells empty.

    A column whose cells would all be empty is left out.
    """
    tables = list(tables)
    names = list(dict.fromkeys(name for table in tables for name in table))
    rows = []
    for table in tables:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.array(table.get(name), object)) for name in names))
        rows += [list(map(_csv_cell, row)) for row in zip(*columns, strict=True)]
    is_kept = [not rows or any(row[place] is not None for row in rows) for place in range(len(names))]
    lines: list[str] = []
    # The writer quotes only the characters of its own line ending, so it must have both. Lines get a plain one below.
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n")
    writer.writerows(compress(row, is_kept) for row in [list(map(_csv_cell, names)), *rows])
    text = "".join(line.removesuffix("\r\n") + "\n" for line in lines)
    return valid_text(text).encode()


def _array_tables(result: SetupResult) -> dict[str, Columns]:
    """Return a table for each of a setup's coordinates, with a column for each array that lies along it."""
    tables: dict[str, dict[str, object]] = {}
    coordinates: dict[str, str] = {}  # by table
    for path, array in result.known_arrays().items():
        first, *others = (result.coordinate_path(path, name) for name in array.dims)
        if first not in result.arrays or result.arrays.keys() & others or path.startswith("snapshots/"):
            continue
        name = first.rpartition("/")[0].replace("/", "_") or "flux"
        if coordinates.setdefault(name, first) != first:  # a group's second coordinate has a table of its own
            name = first.replace("/", "_")
        if name != "summary":  # that is the table of the setups
            tables.setdefault(name, {}).update(_columns(path.rpartition("/")[2], array.values))
    if len(tables["flux"]) == 1:  # only the edges, which every setup has
        del tables["flux"]
    setup = {"name": result.name, "particles": result.particles}
    if not math.isnan(result.q):
        setup["q"] = result.q
    setup |= row_of(result.sweep_point.variant)
    return {name: setup | columns for name, columns in tables.items()}


def _columns(name: str, values: Reals) -> Columns:
    """Split an array into columns along its first dimension. They are called name_0_1 and the like."""
    shape = np.shape(values)[1:]
    if not shape:
        return {name: values}
    if math.prod(shape) > MOST_COLUMNS:
        return {}
    return {"_".join([name, *map(str, index)]): values[:, *index] for index in np.ndindex(shape)}


def csv_files(analysis: Analysis) -> dict[str, bytes]:
    """Return the contents of an analysis's CSV files, by name."""
    parts: dict[str, list[Columns]] = {"summary": [*table_rows(findings_in(analysis))]}
    for result in analysis.setups:
        for name, columns in _array_tables(result).items():
            parts.setdefault(name, []).append(columns)
    for fit in analysis.exponents:
        fitted = {name: value for name, value in fit.to_dict().items() if name != "variant"}
        parts.setdefault("exponents", []).append(row_of(fit.variant, fitted))
    return {f"{name}.csv": as_csv(tables) for name, tables in parts.items()}


_UNITS_IN_WORDS = {
    "dispersion": "velocities in the initial dispersion; t in dynamical times",
    "standard": "velocities and t in standard units",
    "model": "u and t in the units of the model's own equations",
}
_RENAMED = {"snapshots/u": "snapshots/velocity"}  # or it would clash with the coordinate u


def _renamed_copy(group: "h5py.Group", axis: str) -> str:
    """Copy the coordinate a/b/x to a/b/b_x, and return that path.

    For xarray, a dimension cannot have the name of another above it.
    """
    *folders, name = axis.split("/")
    other = "/".join([*folders, f"{folders[-1]}_{name}"])
    if other not in group:
        group.create_dataset(other, data=group[axis][()]).attrs["units"] = group[axis].attrs["units"]
    return other


def _write_arrays(group: "h5py.Group", result: SetupResult) -> None:
    """Write each array as a dataset, with its unit and a dimension scale for each of its dimensions."""
    arrays = result.known_arrays()
    for path, array in arrays.items():
        group.create_dataset(_RENAMED.get(path, path), data=array.values).attrs["units"] = array.unit
    for path, array in arrays.items():
        dataset = group[_RENAMED.get(path, path)]
        for dimension, name, size in zip(dataset.dims, array.dims, dataset.shape, strict=True):
            axis = result.coordinate_path(path, name)
            if axis not in group:
                group.create_dataset(axis, data=np.arange(size)).attrs["units"] = "1"
            if axis != name and name in result.arrays and result.arrays[name].dims:
                axis = _renamed_copy(group, axis)
            group[axis].make_scale(axis.rpartition("/")[2])
            if axis != path:
                dimension.attach_scale(group[axis])
        if array.caveat:
            dataset.attrs["caveat"] = array.caveat
        if "history/tau" in arrays and path.startswith("history/") and path not in ("history/t", "history/tau"):
            dataset.attrs["coordinates"] = "tau"


def _write_numbers(group: "h5py.Group", result: SetupResult) -> None:
    """Write what has no dimensions as attributes. A comparison's numbers go to its theory curve."""
    numbers = {name: result[name] for name in (*json_fields(result), "title")}
    numbers["notes"] = " ".join(result.notes)
    numbers |= {path: number.values for path, number in result.known_numbers().items()}
    for path, value in numbers.items():
        value = np.int8(value) if isinstance(value, bool | np.bool_) else value  # netCDF has no booleans
        value = valid_text(value) if isinstance(value, str) else value
        if path.startswith("comparison/"):
            _, curve, name = path.split("/")
            group[f"theory/{curve}"].attrs[name] = value
        else:
            group.attrs[path.replace("/", "_")] = value


def versions() -> dict[str, str]:
    """Return the versions of hmfmpi, of Python and of the main libraries, by name."""
    import h5py

    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "h5py", "matplotlib", "mpi4py")}
    return {"hmfmpi": __version__, "python": platform.python_version(), "hdf5": h5py.version.hdf5_version} | libraries


def results_hdf5(analysis: Analysis, format_version: int) -> dict[str, bytes]:
    """Return the contents of results.h5, under that name."""
    import h5py  # not before MPI has started

    results = analysis.setups
    clocks = (result.initial_kinetics.clock for result in results)
    slow_times = dict.fromkeys(f"tau = {clock.formula}, with t in {clock.time_units}" for clock in clocks)
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format="hmfmpi results", format_version=format_version)
        file.attrs["campaign_file"] = valid_text(analysis.campaign_file)
        file.attrs["units"] = f"{_UNITS_IN_WORDS[results[0].units]}; {'; or '.join(slow_times)}"
        file.attrs.update({f"{name}_version": version for name, version in versions().items()})
        for result in results:
            group = file.create_group(result.name)
            _write_arrays(group, result)
            _write_numbers(group, result)
    return {"results.h5": buffer.getvalue()}
