"""Pickles that hold a user's code, as cloudpickle writes them."""

import io
import pickle
from collections.abc import Callable
from functools import lru_cache, partial
from pkgutil import resolve_name
from typing import Any

import cloudpickle

#: The type of a function under `lru_cache` or `cache`.
_CachedFunction = type(lru_cache(len))


def dumps(value: object) -> bytes:
    """Return a pickle of a value, with the code of any function or class that another process cannot import."""
    with io.BytesIO() as file:
        _Pickler(file).dump(value)
        return file.getvalue()


def loads(data: bytes) -> Any:  # noqa: ANN401
    """Return the object in a pickle, which may hold a user's functions and classes."""
    return _Unpickler(io.BytesIO(data)).load()


class _Pickler(cloudpickle.Pickler):
    """A pickler that also takes along a notebook's cached functions, of which cloudpickle writes only the names."""

    def reducer_override(self, value: Any) -> Any:  # noqa: ANN401
        if isinstance(value, _CachedFunction) and not _is_importable(value):
            return _with_cache, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _is_importable(function: Any) -> bool:  # noqa: ANN401
    """Return whether another process would find a function by its name."""
    try:
        found = resolve_name(f"{function.__module__}:{function.__qualname__}")
    except (ImportError, AttributeError, ValueError):
        return False
    return found is function and function.__module__ != "__main__"


def _with_cache(function: Callable[..., object], parameters: dict[str, Any]) -> Callable[..., object]:
    return lru_cache(**parameters)(function)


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
