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
from hmfmpi.hpc.memory import require_room
from hmfmpi.wording import did_you_mean

#: Wherever random numbers are drawn, any of these will do.
Random = Generator | RandomState | int
#: The limit on the size of any number from a user, so that its powers do not overflow.
LARGEST = 1e50
#: The ways to say that a number has no unit, in lower case.
NO_UNIT = ("", "1", "-", "none", "dimensionless", "unitless")


def unit_of(values: object) -> str:
    """Return the unit that an array says it is in, as those of astropy, pint, unyt, xarray and h5py do."""
    attributes = getattr(values, "attrs", {})
    stated = (
        getattr(values, "unit", None),
        getattr(values, "units", None),
        attributes.get("units"),
        attributes.get("unit"),
    )
    unit = next((unit for unit in stated if unit is not None), "")
    unit = unit.item() if isinstance(unit, np.ndarray) and unit.size == 1 else unit
    return (unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)).strip()


def finite(values: Any, name: str, kind: type = float) -> NDArray:  # noqa: ANN401
    """Return a user's numbers as an array, and refuse any that are masked or not finite. Their unit is not read."""
    items = values if isinstance(values, list | tuple) and len(values) < 1000 else [values]
    if any(map(np.ma.is_masked, items)):
        raise InputError(f"{name} has masked values. Leave those out.")
    if items is values and any(map(unit_of, items)):
        raise InputError(f"{name} is a list of values that each have a unit. Give one array, or plain numbers.")
    try:
        with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
            array: NDArray = np.asarray(getattr(values, "magnitude", values), kind)
    except (TypeError, ValueError, np.exceptions.ComplexWarning):
        wanted = "real numbers" if kind is float else "numbers"
        raise InputError(f"{name} must be {wanted}; got {values!r:.80}.") from None
    if not (abs(array) < LARGEST).all():
        raise InputError(f"{name} must be finite, but holds NaN, infinity or a number above 1e50. Leave those out.")
    return array


def plain(values: object, name: str, kind: type = float) -> NDArray:
    """Return a user's numbers as a finite array, and refuse them if they have a unit."""
    if (unit := unit_of(values)).lower() not in NO_UNIT:
        raise InputError(f"{name} is in {unit!r}, which hmfmpi cannot convert. Give plain numbers.")
    return finite(values, name, kind)


def _without_unit(values: Any, name: str) -> Any:  # noqa: ANN401
    """Check values that have a mask or a unit, and return any others as they are."""
    return plain(values, name) if np.ma.is_masked(values) or unit_of(values) else values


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
        raise InputError(f"{name} must lie from {low:g} to {high:g}; got {values!r:.80}.")
    return array


def number(value: float, name: str, low: float, high: float) -> float:
    """Return one number, and refuse it if it lies outside the limits."""
    if np.ndim(value) or isinstance(value, str | bool):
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
    require_room(count, 32)  # bytes for each, as it is drawn and as it is kept
    return count


def as_path(value: object, name: str) -> Path:
    """Return a user's path as a Path, and refuse anything else."""
    if isinstance(value, str | os.PathLike):
        return Path(value)
    if hasattr(value, "folder"):
        raise InputError(f"{name} must be a path; got an {type(value).__name__}. Give its `folder`.")
    raise InputError(f"{name} must be a path, as text or a pathlib.Path; got {value!r:.80}.")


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
