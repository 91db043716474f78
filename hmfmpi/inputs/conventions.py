"""What an HDF5 data set says of its own values: their unit, their packing, and which of them are missing.

The attributes are those of netCDF's Climate and Forecast (CF) conventions, which xarray applies.
"""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from hmfmpi.errors import InputError
from hmfmpi.wording import plural

if TYPE_CHECKING:
    import h5py

_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_MISSING_MARKERS = ("_FillValue", "missing_value")
#: What netCDF puts in an array of floats where nothing was written.
_NETCDF_FILL = 9.969209968386869e36


def is_bare_dimension(dataset: h5py.Dataset) -> bool:
    """Return whether this is the array of zeros by which netCDF stores a dimension that has no coordinate."""
    return "but not a netCDF variable" in str(dataset.attrs.get("NAME", ""))


def unit_attributes(dataset: h5py.Dataset) -> tuple[str, ...]:
    """Return each unit that a data set says it is in."""
    return tuple(str(unit).strip() for unit in _attributes(dataset, ("units", "unit")).values())


def decode_values(stored: np.ndarray, dataset: h5py.Dataset, name: str) -> np.ndarray:
    """Return the values that some stored ones stand for, and refuse any that are marked as missing."""
    if stored.dtype.kind not in "fiu":
        return stored
    packing = _attributes(dataset, _PACKING)
    for key in packing.keys() - {"_Unsigned"}:
        packing[key] = np.float64(packing[key])  # or xarray may work in single precision

    markers = _attributes(dataset, _MISSING_MARKERS)
    values = _apply_cf(stored, packing | markers)
    if markers:
        _require_none(np.isnan(values), name, f"its {' or '.join(markers)}")
    # HDF5's fill value is 0 by default, which is also an ordinary value once the whole array has been written.
    if dataset.fillvalue or not _is_written(dataset):
        _require_none(stored == dataset.fillvalue, name, "HDF5's fill value")
    _require_none(stored == np.float64(_NETCDF_FILL), name, "netCDF's default fill value")

    # xarray leaves the valid range alone. It is packed as the values are.
    limits = _attributes(dataset, ("valid_range", "valid_min", "valid_max"))
    if limits:
        ends = limits.get("valid_range", [limits.get("valid_min", -np.inf), limits.get("valid_max", np.inf)])
        low, high = np.sort(_apply_cf(np.asarray(ends), packing))
        _require_none((values < low) | (values > high), name, "its valid range")
    return values


def _is_written(dataset: h5py.Dataset) -> bool:
    """Return whether the file has storage for the whole of a data set, which it gets as that is written."""
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size())
    chunks = math.prod(math.ceil(size / chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    return bool(dataset.id.get_num_chunks() >= chunks)


def _attributes(dataset: h5py.Dataset, keys: tuple[str, ...]) -> dict[str, Any]:
    """Return those of these attributes that a data set has. netCDF stores text as bytes, and a number as an array."""
    found = {}
    for key in keys:
        if key in dataset.attrs:
            array = np.asarray(dataset.attrs[key])
            value = array.flat[0] if array.size == 1 else array
            found[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return found


def _apply_cf(stored: np.ndarray, attributes: dict[str, Any]) -> np.ndarray:
    """Return the values unpacked by these attributes, with NaN for any that are missing."""
    if not attributes:  # the usual case, which need not wait for xarray's import
        return stored
    import xarray

    encoded = xarray.DataArray(stored, attrs=attributes).to_dataset(name="values")
    with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
        return xarray.decode_cf(encoded)["values"].to_numpy()


def _require_none(is_missing: np.ndarray, name: str, marker: str) -> None:
    """Refuse an array of which any value is missing."""
    if count := int(is_missing.sum()):
        raise InputError(f"{name} lacks {plural(count, 'value')}, which {marker} marks. Leave those out.")
