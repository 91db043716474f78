"""An analysis's files: CSV tables, one for each coordinate; and results.h5, with the dimensions that xarray expects.

Each is written whole, and those of an earlier analysis that would mislead are taken away.
"""

import csv
import io
import logging
import math
import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.hpc.team import Team
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.result import json_fields
from hmfmpi.results.tidy import findings_in, table_rows
from hmfmpi.store.files import Content, names_in, remove, with_retries, write_whole
from hmfmpi.version import __version__

if TYPE_CHECKING:
    import h5py

Columns = Mapping[str, object]
MOST_COLUMNS = 256  # of one array; a wider one is only in the HDF5 file
_NUMBER = r"-?[\d.]++(e[+-]?\d++)?"
OPTIONAL_FILES = r"(flux|history|lags|exponents|diagnostics_\w+|species_\d+)\.csv|snapshot_N.*_t.*\.npz"


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value) and not re.fullmatch(_NUMBER, value):
        return f"'{value}"
    return value if value == value else None


def as_csv(tables: Iterable[Columns]) -> bytes:
    """Stacks tables. A scalar fills its column; None, NaN and a missing column leave cells empty."""
    tables, text = list(tables), io.StringIO()
    names = list(dict.fromkeys(name for table in tables for name in table))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, names))
    for table in tables:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.array(table.get(name), object)) for name in names))
        writer.writerows(map(_cell, row) for row in zip(*columns, strict=True))
    return text.getvalue().encode()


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
    setup = {"name": result.name, "particles": result.particles, "q": result.q}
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
        parts.setdefault("exponents", []).append(fit.to_dict() | {"particles": " ".join(map(str, fit.particles))})
    return {f"{name}.csv": as_csv(tables) for name, tables in parts.items()}


_SYSTEMS = {
    "dispersion": "velocities in the initial dispersion; t in dynamical times",
    "standard": "velocities and t in standard units",
}
_RENAMED = {"snapshots/u": "snapshots/velocity"}  # or it would clash with the coordinate u


def _distinct(group: "h5py.Group", axis: str) -> str:
    """For xarray, a dimension cannot have the name of another above it. So a copy of a/b/x is the dimension a/b/b_x."""
    *folders, name = axis.split("/")
    if (other := "/".join([*folders, f"{folders[-1]}_{name}"])) not in group:
        group.create_dataset(other, data=group[axis][()]).attrs["units"] = group[axis].attrs["units"]
    return other


def _write_setup(group: "h5py.Group", result: SetupResult) -> None:
    arrays = result.known_arrays()
    for path, array in arrays.items():
        group.create_dataset(_RENAMED.get(path, path), data=array.values).attrs["units"] = array.unit
    for path, array in arrays.items():
        dataset = group[_RENAMED.get(path, path)]
        for dimension, name, size in zip(dataset.dims, array.dims, dataset.shape, strict=True):
            if (axis := result.coordinate_path(path, name)) not in group:
                group.create_dataset(axis, data=np.arange(size)).attrs["units"] = "1"
            if axis != name and name in result.arrays and result.arrays[name].dims:
                axis = _distinct(group, axis)
            group[axis].make_scale(axis.rpartition("/")[2])
            if axis != path:
                dimension.attach_scale(group[axis])
        if array.caveat:
            dataset.attrs["caveat"] = array.caveat
        if path.startswith("history/") and path not in ("history/t", "history/tau"):
            dataset.attrs["coordinates"] = "tau"
    numbers = {name: result[name] for name in (*json_fields(result), "title")}
    numbers["notes"] = " ".join(result.notes)
    numbers |= {path: number.values for path, number in result.known_numbers().items()}
    for path, value in numbers.items():
        value = np.int8(value) if isinstance(value, bool | np.bool_) else value  # netCDF has no booleans
        if path.startswith("comparison/"):
            _, curve, name = path.split("/")
            group[f"theory/{curve}"].attrs[name] = value
        else:
            group.attrs[path.replace("/", "_")] = value


def versions() -> dict[str, str]:
    import h5py

    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "h5py", "matplotlib", "mpi4py")}
    return {"hmfmpi": __version__, "python": platform.python_version(), "hdf5": h5py.version.hdf5_version} | libraries


def results_hdf5(analysis: Analysis, format_version: int) -> dict[str, bytes]:
    import h5py  # not before MPI has started

    results = analysis.setups
    clock = results[0].initial_kinetics.clock
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format="hmfmpi results", format_version=format_version, campaign_file=analysis.campaign_file)
        file.attrs["units"] = f"{_SYSTEMS[results[0].units]}; tau = {clock.formula}, with t in {clock.time_units}"
        file.attrs.update({f"{name}_version": version for name, version in versions().items()})
        for result in results:
            _write_setup(file.create_group(result.name), result)
    return {"results.h5": buffer.getvalue()}


#: Makes some files: their contents, by name.
Maker = Callable[[], Mapping[str, Content]]
log = logging.getLogger(__name__)


def deliver(team: Team, output: Path, makers: Sequence[Maker], optional: re.Pattern[str]) -> list[Path]:
    """The ranks share the makers. `optional` matches the names of files that only some analyses write."""

    def write(make: Maker) -> list[str]:
        made = make()
        for name, data in made.items():
            write_whole(output / name, data)
            log.info("Wrote %s", name)
        return list(made)

    before = team.on_root(lambda: _prepare(output))
    written = [name for names in team.share_out(write, makers) for name in names]
    stale = filter(optional.fullmatch, set(before) - set(written)) if "results.h5" in before else ()
    team.share_out(remove, [output / name for name in sorted(stale)])
    return [output / name for name in written]


def _prepare(output: Path) -> list[str]:
    with_retries(lambda: output.mkdir(parents=True, exist_ok=True))
    names = names_in(output)
    for draft in (output / name for name in names if re.fullmatch(r"\..*\.[0-9a-f]{8}\.draft", name)):
        with suppress(OSError):
            if time.time() - os.stat(draft).st_mtime > 600:  # a killed analysis left it
                remove(draft)
    return names
