"""Pickles that hold a user's code, as cloudpickle writes them."""

import io
import pickle
from collections.abc import Callable
from functools import partial
from typing import Any


def _fill_class_if_new(fill: Callable[..., object], kind: type, state: tuple[dict[str, object], object]) -> None:
    """Give a class its pickled attributes, unless it has them all already."""
    pickled_names = state[0].keys() - {"__slotnames__"}
    if not pickled_names <= vars(kind).keys():
        fill(kind, state)


class _Unpickler(pickle.Unpickler):
    """An unpickler that leaves alone a class which this process already has.

    cloudpickle would replace its methods by copies, and those see other globals.
    """

    def find_class(self, module: str, name: str) -> Any:  # noqa: ANN401
        found = super().find_class(module, name)
        if module.startswith("cloudpickle") and name == "_class_setstate":
            return partial(_fill_class_if_new, found)
        return found


def loads(data: bytes) -> Any:  # noqa: ANN401
    """Return the object in a pickle, which may hold a user's functions and classes."""
    return _Unpickler(io.BytesIO(data)).load()
