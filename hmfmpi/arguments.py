"""Checks of the numbers, the random generators and the attributes that a user gives from Python."""

from numbers import Integral

import numpy as np
from numpy.random import PCG64, Generator, RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError

#: Wherever random numbers are drawn, any of these will do.
Random = Generator | RandomState | int


def numbers(values: ArrayLike, name: str, low: float, high: float) -> Reals:
    try:
        array = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size or not ((low <= array) & (array <= high)).all():
        raise InputError(f"{name} must lie from {low:g} to {high:g}; got {values!r:.80}.")
    return array


def number(value: float, name: str, low: float, high: float) -> float:
    if np.ndim(value) or isinstance(value, str | bool):
        raise InputError(f"{name} must be one number; got {value!r:.80}.")
    return float(numbers(value, name, low, high)[0])


def whole_number(value: float, name: str, low: float, high: float) -> int:
    if type(value) is int and low <= value <= high:  # the usual case, which every draw of a campaign meets
        return value
    if number(value, name, low, high) % 1:
        raise InputError(f"{name} must be one whole number; got {value!r:.80}.")
    return int(value)


def as_random_state(random: Random) -> RandomState:
    """The samplers use RandomState, whose algorithms NumPy has frozen. A Generator lends it its stream."""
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
    from difflib import get_close_matches

    nearest = get_close_matches(name, [known for known in dir(owner) if not known.startswith("_")], n=1)
    hint = f" Did you mean {nearest[0]}?" if nearest else ""
    return f"{type(owner).__name__} has no attribute {name}.{hint}"
