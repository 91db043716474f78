"""Checks of what a user passes to the theory."""

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError


def numbers(values: ArrayLike, name: str, low: float, high: float) -> Reals:
    """One or more."""
    try:
        array = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size or not ((low <= array) & (array <= high)).all():
        raise InputError(f"{name} must lie from {low:g} to {high:g}; got {values!r:.80}.")
    return array


def number(value: float, name: str, low: float, high: float) -> float:
    """Exactly one."""
    if np.ndim(value):
        raise InputError(f"{name} must be one number; got {value!r:.80}.")
    return float(numbers(value, name, low, high)[0])
