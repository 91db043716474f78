"""Checks of the numbers, the random generators and the attributes that a user gives from Python."""

import os
import warnings
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, RandomState
from numpy.typing import ArrayLike, NDArray

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.hpc.memory import require_memory, require_particle_memory
from hmfmpi.wording import did_you_mean, rounded_down, rounded_up

#: Wherever random numbers are drawn, any of these will do.
Random = Generator | RandomState | int
#: The limit on the size of any number from a user, so that its powers do not overflow.
LARGEST = 1e50
#: The ways to say that a number has no unit, in lower case.
NO_UNIT = ("", "1", "-", "none", "dimensionless", "unitless")
#: An array that still has one of these attributes holds stored numbers, and not those that are meant.
_ENCODING_ATTRIBUTES = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "unitSI"}


class WithUnit:
    """Numbers, and the name of their unit."""

    values: ArrayLike
    unit: str

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the numbers."""
        return np.shape(self.values)


def unwrap(values: Any, name: str) -> tuple[Any, list[str]]:  # noqa: ANN401
    """Return the bare numbers in a user's array, and each unit that they are said to be in.

    NumPy would drop a unit, a mask or a scale factor in silence. So only those kinds of array are taken whose every
    layer can be checked: NumPy's, which include astropy's, and those of pint, xarray and pandas. Whatever is no
    array is returned as it is.
    """
    if isinstance(values, list | tuple):
        _require_plain_items(values, name)
        return values, []
    if isinstance(values, range):
        _require_room(len(values[: 10**18]), 48, name)  # NumPy makes a list of them first
        return values, []
    if isinstance(values, np.ndarray):
        _require_room(values.size, 10, name)
        return _unwrap_numpy(values, name)

    libraries = {kind.__module__.partition(".")[0] for kind in type(values).__mro__}
    if isinstance(values, WithUnit):
        inner, units = values.values, [values.unit]
    elif "pint" in libraries and hasattr(values, "magnitude"):
        inner, units = values.magnitude, [str(values.units)]
    elif libraries & {"xarray", "pandas"} and hasattr(values, "values"):
        attributes = getattr(values, "attrs", {})
        if encoding := sorted(_ENCODING_ATTRIBUTES & attributes.keys()):
            raise InputError(f"{name} has the attribute {encoding[0]}. Apply it first, as xarray.decode_cf does.")
        inner = values.data if "xarray" in libraries and hasattr(values, "data") else values.values
        units = [str(attributes[key]) for key in ("units", "unit") if key in attributes]
    elif hasattr(values, "__array__") and not isinstance(values, np.generic):
        raise InputError(
            f"{name} is a {type(values).__name__} of {type(values).__module__.partition('.')[0]}, which hmfmpi does "
            "not read. Give a NumPy array, with any scale factor applied and any fill values left out."
        )
    else:
        return values, []
    bare, inner_units = unwrap(inner, name)
    return bare, [*filter(None, units), *inner_units]


def _require_room(count: int, bytes_each: int, name: str) -> None:
    """Refuse more numbers than can be checked. A range or a broadcast array takes no memory until then."""
    require_memory(count * bytes_each, f"The {count:.3g} values of {name}", "Give fewer.")


def _unwrap_numpy(values: np.ndarray, name: str) -> tuple[np.ndarray, list[str]]:
    """Return a NumPy array without its subclass, and the unit that astropy's or unyt's subclass gives it."""
    if values.dtype.kind in "mM":
        raise InputError(f"{name} holds dates or durations, which hmfmpi cannot convert. Give plain numbers.")
    if values.dtype.kind == "O":
        _require_plain_items(values.ravel().tolist(), name)
    if not values.dtype.names and np.any(getattr(values, "mask", False)):
        raise InputError(f"{name} has masked values. Leave those out.")
    layers = [values, values.data] if isinstance(values, np.ma.MaskedArray) else [values]
    stated = [getattr(layer, key, None) for layer in layers for key in ("unit", "units")]
    return np.asarray(values), [str(unit) for unit in stated if unit is not None and str(unit)]


def _require_plain_items(items: list | tuple, name: str) -> None:
    """Refuse a list of which any item is masked, or has a unit."""
    if all(issubclass(kind, int | float | np.number) for kind in set(map(type, items))):
        return
    if any(unwrap(item, name)[1] for item in items):
        raise InputError(f"{name} is a list of values that each have a unit. Give one array, or plain numbers.")


def unit_of(values: object) -> str:
    """Return the unit that a user's array says it is in, or nothing."""
    return " and ".join(unwrap(values, "The array")[1])


def shape_of(values: object, name: str) -> tuple[int, ...]:
    """Return the shape of a user's numbers. Unlike `numpy.shape`, it names the argument if they make no array."""
    bare, _ = unwrap(values, name)
    try:
        return np.shape(bare)
    except ValueError:
        raise InputError(f"{name} must be numbers, in lists of one length; got {values!r:.80}.") from None


def finite(values: Any, name: str, kind: type = float) -> NDArray:  # noqa: ANN401
    """Return a user's numbers as an array, and refuse any that are masked or not finite. Their unit is not read."""
    bare, _ = unwrap(values, name)
    try:
        with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
            array: NDArray = np.asarray(bare, kind)
    except (TypeError, ValueError, np.exceptions.ComplexWarning):
        wanted = "real numbers" if kind is float else "numbers"
        raise InputError(f"{name} must be {wanted}; got {values!r:.80}.") from None
    if not (abs(array) < LARGEST).all():
        raise InputError(f"{name} must be finite, but holds NaN, infinity or a number above 1e50. Leave those out.")
    return array


def plain(values: object, name: str, kind: type = float) -> NDArray:
    """Return a user's numbers as a finite array, and refuse them if they have a unit."""
    return finite(_without_unit(values, name), name, kind)


def _without_unit(values: object, name: str) -> Any:  # noqa: ANN401
    """Return the bare numbers in a user's array, and refuse them if they have a unit."""
    bare, units = unwrap(values, name)
    for unit in units:
        if unit.strip().lower() not in NO_UNIT:
            raise InputError(f"{name} is in {unit!r}, which hmfmpi cannot convert. Give plain numbers.")
    return bare


def as_builtin(value: object, name: str) -> object:
    """Return NumPy's arrays and numbers as Python's own, which a campaign file can hold."""
    value = _without_unit(value, name)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def numbers(values: ArrayLike, name: str, low: float, high: float) -> Reals:
    """Return one or more numbers as a 1-D array, and refuse any that lie outside the limits."""
    values = _without_unit(values, name)
    try:
        array = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size or not ((low <= array) & (array <= high)).all():
        limits = f"{rounded_up(low, 6):g} to {rounded_down(high, 6):g}"
        raise InputError(f"{name} must lie from {limits}; got {values!r:.80}.")
    return array


def number(value: float, name: str, low: float, high: float) -> float:
    """Return one number, and refuse it if it lies outside the limits."""
    if shape_of(value, name) or isinstance(value, str | bool):
        raise InputError(f"{name} must be one number; got {value!r:.80}.")
    return float(numbers(value, name, low, high)[0])


def whole_number(value: float, name: str, low: float, high: float) -> int:
    """Return one whole number, which may be given as 1e3, and refuse it if it lies outside the limits."""
    if type(value) is int and low <= value <= high:  # the usual case, which every draw of a campaign meets
        return value
    if number(value, name, low, high) % 1:
        raise InputError(f"{name} must be one whole number; got {value!r:.80}.")
    return int(value)


def particle_count(value: int, name: str, fewest: int) -> int:
    """Return a number of particles, and refuse it if they cannot fit in memory."""
    count = whole_number(value, name, fewest, 1e12)
    require_particle_memory(count, 32)  # bytes for each, as it is drawn and as it is kept
    return count


def as_path(value: object, name: str) -> Path:
    """Return a user's path as a Path, and refuse anything else."""
    if isinstance(value, str | os.PathLike):
        if "\0" in str(Path(value)):
            raise InputError(f"{name} must be a path, which cannot hold a NUL character; got {value!r:.80}.")
        return Path(value)
    if hasattr(value, "folder"):
        raise InputError(f"{name} must be a path; got an {type(value).__name__}. Give its `folder`.")
    raise InputError(f"{name} must be a path, as text or a pathlib.Path; got {value!r:.80}.")


def as_file_path(value: object, name: str) -> Path:
    """Return a user's path for a file, and refuse one that ends in a slash, which a Path would drop."""
    if isinstance(value, str) and value.endswith(os.sep):
        raise InputError(f"{name} must name a file in a folder that exists, and {value!r:.80} names a folder.")
    return as_path(value, name)


def as_random_state(random: Random) -> RandomState:
    """Return a RandomState for a seed or a random generator.

    The samplers use RandomState, whose algorithms NumPy has frozen. One made from a Generator shares its stream.
    """
    if isinstance(random, RandomState):
        return random
    if isinstance(random, Generator):
        return RandomState(random.bit_generator)
    if isinstance(random, Integral) and not isinstance(random, bool) and random >= 0:
        return RandomState(PCG64(random))
    raise InputError(
        f"Random draws need a seed (a whole number, 0 or more), a NumPy Generator or a RandomState; got {random!r:.80}."
    )


def no_attribute(owner: object, name: str) -> str:
    """Return the message for a misspelt attribute."""
    public = [known for known in dir(owner) if not known.startswith("_")]
    return f"{type(owner).__name__} has no attribute {name}. {did_you_mean(name, public)}".rstrip()
