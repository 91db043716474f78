"""Pickles that hold a user's code, as cloudpickle writes them."""

import io
import pickle
from collections.abc import Callable
from functools import partial
from typing import Any


def _unless_known(fill: Callable[..., object], kind: type, state: tuple[dict[str, object], object]) -> None:
    if not state[0].keys() - {"__slotnames__"} <= vars(kind).keys():
        fill(kind, state)


class _Reader(pickle.Unpickler):
    """cloudpickle would replace the methods of a class that is still here by copies, which see other globals."""

    def find_class(self, module: str, name: str) -> Any:  # noqa: ANN401
        found = super().find_class(module, name)
        return (
            partial(_unless_known, found) if module.startswith("cloudpickle") and name == "_class_setstate" else found
        )


def loads(data: bytes) -> Any:  # noqa: ANN401
    return _Reader(io.BytesIO(data)).load()
