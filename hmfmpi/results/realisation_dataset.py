"""Each realisation's own values as an xarray Dataset, which reads the checkpoints only where it is indexed."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from hmfmpi.arrays import Reals
from hmfmpi.results.realisation_values import Dimension, Series
from hmfmpi.store.stored_columns import Seal, StoredColumn

if TYPE_CHECKING:
    from hmfmpi.results.analysis import SetupResult

REALISATION = "realisation"


class _LazyColumn(BackendArray):
    """A stored column, in the form in which xarray indexes an array on a disk."""

    def __init__(self, column: StoredColumn, seals: dict[Path, Seal]) -> None:
        self.column = column
        self.seals = seals
        self.shape = column.shape
        self.dtype = np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Reals:
        if isinstance(key, indexing.VectorizedIndexer):
            return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)
        return self._read(key.tuple)

    def _read(self, key: tuple[Any, ...]) -> Reals:
        """Return the values for a number, a slice or an array of numbers along each axis."""
        asked = [np.arange(size)[along] for size, along in zip(self.shape, key, strict=True)]
        places = [np.unique(along) for along in asked]
        values = self.column.read(places, self.seals)
        for axis, (distinct, along) in enumerate(zip(places, asked, strict=True)):
            if not np.array_equal(distinct, np.ravel(along)):
                values = values.take(distinct.searchsorted(along), axis)
        return values.reshape([along.size for along in asked if along.ndim])


class _Opener(BackendEntrypoint):
    """A backend for a Dataset that is already made. Opened through one, it keeps what it reads, and can be changed."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xarray.Dataset:  # noqa: ANN401
        return filename_or_obj


def _estimated_series(result: SetupResult) -> Iterator[Series]:
    """Yield the arrays that a measurement has added by realisation, such as the `slopes`."""
    for path, quantity in result.known_arrays().items():
        if quantity.dims[0] != REALISATION or path == REALISATION or len(quantity.values) != result.realisations:
            continue
        dimensions = []
        for name in quantity.dims[1:]:
            found = result.known_arrays().get(result.coordinate_path(path, name))
            dimensions.append(Dimension(name, found.values, found.unit) if found else Dimension(name))
        yield Series(path.partition("/")[0], path.replace("/", "_"), quantity.values, quantity.unit, tuple(dimensions))


def _claim_on_name(series: Series) -> int:
    """Rank the series that might want one name: the history's |m| and T, then the diagnostics, and then the rest."""
    if series.group == "history" and series.name in ("magnetisation", "temperature"):
        return 0
    return 1 if series.group == "diagnostics" else 2


def _free_name(group: str, name: str, taken: Collection[str]) -> str:
    while name in taken:
        name = f"{group}_{name}"
    return name


def _name_dimensions(series: Series, known: dict[str, tuple[int, Dimension]]) -> list[str]:
    """Return the names of a series' dimensions, and add the new ones to `known`. Equal ones share a name."""
    names: list[str] = []
    for size, dimension in zip(series.values.shape[1:], series.dimensions, strict=True):
        others = [name for name, other in known.items() if not _are_alike((size, dimension), other)]
        name = _free_name(series.group, dimension.name, [REALISATION, *others, *names])
        known[name] = size, dimension
        names.append(name)
    return names


def _are_alike(one: tuple[int, Dimension], other: tuple[int, Dimension]) -> bool:
    return one[0] == other[0] and np.array_equal(one[1].coordinate, other[1].coordinate)  # type: ignore[arg-type]


def _attributes(result: SetupResult, series: Sequence[Series]) -> dict[str, Any]:
    """Describe the setup, in the types that netCDF can hold."""
    notes = list(result.notes)
    if not result.finished:
        notes.append("The campaign is unfinished. These are the realisations and the times that its analysis used.")
    if not any(one.name == "temperature" for one in series):
        notes.append("This campaign did not record the temperature.")
    described = {name: result[name] for name in ("name", "method", "particles", "q", "energy")}
    return described | {"unit_system": result.units, "notes": "\n".join(notes)}


def realisation_dataset(result: SetupResult, seals: dict[Path, Seal]) -> xarray.Dataset:
    """Return a variable for each series of a setup. `seals` are those of the files, when they were analysed."""
    numbers, recorded = result.realisation_values
    series = sorted([*recorded, *_estimated_series(result)], key=_claim_on_name)
    dimensions: dict[str, tuple[int, Dimension]] = {}
    axes = [_name_dimensions(one, dimensions) for one in series]

    variables = {REALISATION: xarray.Variable(REALISATION, numbers)}
    for name, (_, dimension) in dimensions.items():
        if dimension.coordinate is not None:
            variables[name] = xarray.Variable(name, dimension.coordinate, {"units": dimension.unit})
    for one, names in zip(series, axes, strict=True):
        values: Any = one.values
        if isinstance(values, StoredColumn):
            values = indexing.LazilyIndexedArray(_LazyColumn(values, seals))
        name = _free_name(one.group, one.name, [*variables, *dimensions])
        variables[name] = xarray.Variable((REALISATION, *names), values, {"units": one.unit})
    made: Any = xarray.Dataset(variables, attrs=_attributes(result, series))
    return xarray.open_dataset(made, engine=_Opener)
