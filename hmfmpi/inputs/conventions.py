"""What an array in HDF5 says of its own values, by the conventions of netCDF and of openPMD."""

from typing import Any

import numpy as np

from hmfmpi.errors import InputError
from hmfmpi.wording import plural

#: By type, what netCDF puts where nothing was written. It has none for single bytes.
_DEFAULT_FILL = {"f": 9.969209968386869e36, "i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_DEFAULT_FILL |= {"i8": -9223372036854775806, "u8": 18446744073709551614}


def is_bare_dimension(dataset: Any) -> bool:  # noqa: ANN401
    """netCDF stores a dimension that has no coordinate as an array of zeros."""
    return "but not a netCDF variable" in str(dataset.attrs.get("NAME", ""))


def as_meant(values: np.ndarray, source: object, name: str) -> np.ndarray:
    """Unpacks and scales the values, and refuses any that are marked as missing."""
    attributes = getattr(source, "attrs", {})
    if values.dtype.kind not in "fiu":
        return values
    markers = {marker: attributes[marker] for marker in ("_FillValue", "missing_value") if marker in attributes}
    kind = "f" if values.dtype.kind == "f" else values.dtype.str[1:]
    if "_FillValue" not in markers and (kind == "f" or "DIMENSION_LIST" in attributes) and kind in _DEFAULT_FILL:
        markers["netCDF's default fill value"] = _DEFAULT_FILL[kind]
    for marker, value in markers.items():
        _require_none(np.isin(values, value), name, marker if " " in marker else f"its {marker}")

    if np.ravel(attributes.get("_Unsigned", ""))[0] in ("true", b"true") and values.dtype.kind == "i":
        values = values.view(values.dtype.str.replace("i", "u"))
    low, high = _valid_range(attributes, values.dtype)
    _require_none((values < low) | (values > high), name, "its valid range")
    scale, offset, to_si = (
        _number(attributes, *pair) for pair in (("scale_factor", 1), ("add_offset", 0), ("unitSI", 1))
    )
    return values if (scale, offset, to_si) == (1, 0, 1) else (values.astype(float) * scale + offset) * to_si


def unit_in_si(source: object) -> str | None:
    """With openPMD's `unitSI`, a value comes out in radians, or else in a unit that is no angle's. None without it."""
    attributes = getattr(source, "attrs", {})
    dimensions = attributes.get(
        "unitDimension", getattr(getattr(source, "parent", None), "attrs", {}).get("unitDimension")
    )
    if np.any(dimensions):
        return "SI units of a length, or the like"
    return "" if _number(attributes, "unitSI", 1) != 1 else None


def _number(attributes: Any, name: str, default: float) -> float:  # noqa: ANN401
    return float(np.ravel(attributes.get(name, default))[0])


def _valid_range(attributes: Any, kind: np.dtype) -> list[Any]:  # noqa: ANN401
    """It is in the packed values, and is unsigned if they are."""
    ends = attributes.get("valid_range", [attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)])
    return [np.asarray(end).astype(kind) if np.asarray(end).dtype.kind + kind.kind == "iu" else end for end in ends]


def _require_none(missing: np.ndarray, name: str, why: str) -> None:
    if count := int(missing.sum()):
        raise InputError(f"{name} lacks {plural(count, 'value')}, which {why} marks. Leave those out.")
