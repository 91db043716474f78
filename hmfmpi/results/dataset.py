"""All the numbers and arrays of a sweep as one xarray Dataset, whose first dimensions are the swept keys.

Setups need not be alike. One may lack an array, have a shorter one, or have it along another axis: a magnetised state
is binned in energy, and a homogeneous one in velocity.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hmfmpi.results.tidy import as_text, column_for, row_for

if TYPE_CHECKING:
    import xarray

    from hmfmpi.results.analysis import SetupResult

#: A setup's index along each of the swept keys.
Place = tuple[int, ...]


class _Array(NamedTuple):
    """One of the results' arrays: its path, the paths of its axes, and its values in each setup that has it."""

    path: str
    axes: tuple[str, ...]
    units: list[str]
    values: dict[Place, Any]

    @property
    def is_coordinate(self) -> bool:
        """Whether it is its own axis, and the same in all the setups that have it."""
        first, *others = self.values.values()
        return self.axes == (self.path,) and all(np.array_equal(first, other) for other in others)


def _swept_keys(results: Sequence[SetupResult]) -> dict[str, list[Any]]:
    """Return each setup's value of the keys that are swept, as the table has it. So a list becomes text."""
    first = results[0].sweep_point
    columns = {}
    for key in sorted(first.swept, key=lambda key: (key == "magnetisation", key == first.level_key)):
        values = [result.sweep_point.values[key] for result in results]
        name = "initial_magnetisation" if key == "magnetisation" else key
        columns[name] = [as_text(value) if isinstance(value, list) else value for value in values]
    return columns


def _arrays_in(results: Mapping[Place, SetupResult]) -> list[_Array]:
    """Gather the setups' arrays. A path that lies along different axes in different setups gives one for each."""
    arrays: dict[tuple[str, tuple[str, ...]], _Array] = {}
    for place, result in results.items():
        for path, quantity in result.known_arrays().items():
            axes = tuple(result.coordinate_path(path, dimension) for dimension in quantity.dims)
            array = arrays.setdefault((path, axes), _Array(path, axes, [], {}))
            array.units.append(quantity.unit)
            array.values[place] = quantity.values
    return list(arrays.values())


def _axis_sizes(arrays: Sequence[_Array]) -> dict[str, int]:
    """Return the greatest length of each axis, in any array of any setup."""
    sizes: dict[str, int] = {}
    for array in arrays:
        for values in array.values.values():
            for axis, size in zip(array.axes, np.shape(values), strict=True):
                sizes[axis] = max(size, sizes.get(axis, 0))
    return sizes


def _flat(path: str) -> str:
    return path.replace("/", "_")


def _variable_names(arrays: Sequence[_Array], numbers: Collection[str]) -> list[str]:
    """Name each array after its path. If a number or another array has that name, add the axes, as in flux_by_e."""
    uses = Counter([*numbers, *(_flat(array.path) for array in arrays)])
    names = []
    for array in arrays:
        name = _flat(array.path)
        axes = "_".join(axis.rpartition("/")[2] for axis in array.axes)
        names.append(name if uses[name] == 1 else f"{name}_by_{axes}")
    return names


def _stack(values: Mapping[Place, Any], grid: tuple[int, ...], shape: tuple[int, ...] = ()) -> np.ndarray:
    """Put each setup's number or array at its place in the sweep's grid. Gaps hold NaN, or empty text."""
    known = {place: np.asarray(one) for place, one in values.items()}
    is_full = len(known) == math.prod(grid) and all(one.shape == shape for one in known.values())
    if any(one.dtype.kind in "USO" for one in known.values()):
        whole = np.full(grid + shape, "", object)
    elif is_full:
        whole = np.empty(grid + shape, np.result_type(*{one.dtype for one in known.values()}))
    else:
        whole = np.full(grid + shape, np.nan, np.result_type(float, *{one.dtype for one in known.values()}))
    for place, one in known.items():
        extent: list[Any] = [slice(size) for size in one.shape]
        whole[(*place, *extent)] = one if one.ndim else one.item()
    return whole


def dataset_of(results: Sequence[SetupResult]) -> xarray.Dataset:
    """Return all the setups' numbers and arrays as one Dataset. Each number has the name of its column in the table.

    An axis that differs between setups, such as their times, is a variable, and its dimension ends in _index.
    """
    import xarray

    swept = _swept_keys(results)
    coordinates: dict[str, Any] = {name: np.unique(values) for name, values in swept.items()}
    grid = tuple(values.size for values in coordinates.values())
    by_place = {}
    for number, result in enumerate(results):
        place = tuple(int(np.searchsorted(coordinates[name], swept[name][number])) for name in swept)
        by_place[place] = result

    variables = {}
    rows = {place: row_for(result) for place, result in by_place.items()}
    for name in dict.fromkeys(name for row in rows.values() for name in row if name not in swept):
        cells = {place: row[name] for place, row in rows.items() if name in row}
        variables[name] = tuple(swept), _stack(cells, grid)
    units: dict[str, list[str]] = {}
    for result in results:
        for path, quantity in result.known_numbers().items():
            units.setdefault(column_for(path), []).append(quantity.unit)

    arrays = _arrays_in(by_place)
    sizes = _axis_sizes(arrays)
    names = _variable_names(arrays, [*swept, *variables])
    taken = {*swept, *variables, *names}
    dimensions = {axis: f"{_flat(axis)}_index" if _flat(axis) in taken else _flat(axis) for axis in sizes}
    for name, array in zip(names, arrays, strict=True):
        units[name] = array.units
        first = next(iter(array.values.values()))
        if array.is_coordinate and len(first) == sizes[array.path]:
            coordinates[name] = first
            dimensions[array.path] = name
    for name, array in zip(names, arrays, strict=True):
        if name not in coordinates:
            shape = tuple(sizes[axis] for axis in array.axes)
            variables[name] = (*swept, *(dimensions[axis] for axis in array.axes)), _stack(array.values, grid, shape)

    dataset = xarray.Dataset(variables, coordinates)
    for name in units.keys() & dataset.variables.keys():
        dataset[name].attrs["units"] = "; or ".join(dict.fromkeys(units[name]))  # slow time depends on the state
    return dataset
