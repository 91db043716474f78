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

from hmfmpi.campaign.making import Campaign
from hmfmpi.hpc.team import Team
from hmfmpi.released.results import COLUMNS, OPTIONAL_TABLES
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.store.files import Content, names_in, remove, with_retries, write_whole
from hmfmpi.store.formats import format_of
from hmfmpi.version import __version__

if TYPE_CHECKING:
    import h5py

Columns = Mapping[str, object]
MOST_COLUMNS = 256  # of one array; a wider one is only in the HDF5 file
_NUMBER = r"-?[\d.]++(e[+-]?\d++)?"
OPTIONAL_FILES = rf"({'|'.join(OPTIONAL_TABLES)}|diagnostics_\w+|species_\d+)\.csv|snapshot_N.*_t.*\.npz"


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value) and not re.fullmatch(_NUMBER, value):
        return f"'{value}"
    return value if value == value else None


def as_csv(tables: Iterable[Columns], first: Sequence[str] = ()) -> bytes:
    """Stacks tables. A scalar fills its column; None, NaN and a missing column leave cells empty."""
    tables, text = list(tables), io.StringIO()
    names = list(dict.fromkeys([*first, *(name for table in tables for name in table)]))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, names))
    for table in tables:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.array(table.get(name), object)) for name in names))
        writer.writerows(map(_cell, row) for row in zip(*columns, strict=True))
    return text.getvalue().encode()


def _tables(result: SetupResult) -> dict[str, Columns]:
    row = {path.removeprefix("comparison/").replace("/", "_"): value for path, value in result.scalars().items()}
    row = {name: value for name, value in row.items() if not np.ndim(value)}
    setup: dict[str, object] = {"name": result.name, "particles": result.particles, "q": result.q}
    found = {
        "flux": {**setup},
        "summary": row | {"harmonics": " ".join(map(repr, result.harmonics))},
        "history": {**setup},
    }
    along: dict[str, str] = {}  # each table's coordinate. A group's second one has a table of its own
    for path, array in result.arrays.items():
        axes = [result.coordinate(path, name) for name in array.dims]
        is_along_one = bool(axes) and [axis for axis in axes if axis in result.arrays] == axes[:1]
        if not is_along_one or path.startswith("snapshots/"):
            continue
        table = axes[0].rpartition("/")[0].replace("/", "_") or "flux"
        if along.setdefault(table, axes[0]) != axes[0]:
            table = axes[0].replace("/", "_")
        columns = found.setdefault(table, {**setup})
        name, shape = path.rpartition("/")[2], np.shape(array.values)[1:]
        if math.prod(shape) <= MOST_COLUMNS:
            for index in np.ndindex(shape):
                columns["_".join([name, *map(str, index)])] = array.values[:, *index] if index else array.values
    return dict(found)


def tables(analysis: Analysis) -> dict[str, bytes]:
    found = list(map(_tables, analysis.setups))
    found += [{"exponents": f.to_dict() | {"particles": " ".join(map(str, f.particles))}} for f in analysis.exponents]
    return {
        f"{name}.csv": as_csv((one[name] for one in found if name in one), COLUMNS.get(name, "").split())
        for name in dict.fromkeys(name for one in found for name in one)
    }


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
    arrays = {path: array for path, array in result.arrays.items() if array.dims and array.values is not None}
    for path, array in arrays.items():
        group.create_dataset(_RENAMED.get(path, path), data=array.values).attrs["units"] = array.unit
    for path, array in arrays.items():
        dataset = group[_RENAMED.get(path, path)]
        for dimension, name, size in zip(dataset.dims, array.dims, dataset.shape, strict=True):
            if (axis := result.coordinate(path, name)) not in group:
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
    for path, value in (result.scalars() | {"notes": " ".join(result.notes)}).items():
        value = np.int8(value) if isinstance(value, bool | np.bool_) else value  # netCDF has no booleans
        if value is not None and path.startswith("comparison/"):
            _, curve, name = path.split("/")
            group[f"theory/{curve}"].attrs[name] = value
        elif value is not None:
            group.attrs[path.replace("/", "_")] = value


def versions() -> dict[str, str]:
    import h5py

    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "h5py", "matplotlib", "mpi4py")}
    return {"hmfmpi": __version__, "python": platform.python_version(), "hdf5": h5py.version.hdf5_version} | libraries


def results_hdf5(campaign: Campaign, results: Sequence[SetupResult]) -> dict[str, bytes]:
    import h5py  # not before MPI has started

    buffer, clock = io.BytesIO(), results[0].initial_kinetics.clock
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format="hmfmpi results", format_version=format_of(campaign), campaign_file=campaign.text)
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
