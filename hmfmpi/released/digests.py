"""The digest that release 1.4 stored of a function or a class that was given from Python."""

import ast
import functools
import inspect
import textwrap
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from hmfmpi.inputs.digests import closed_over, digest_of, names_used, syntax


def released_digest(given: object) -> str:
    """It sees no list, attribute or other module."""
    return digest_of(list(_released_parts(given, getattr(getattr(given, "func", given), "__module__", ""), [])))


def _released_parts(value: Any, home: str, seen: list[object]) -> Iterator[object]:  # noqa: ANN401
    value = getattr(value, "py_func", value)  # numba's wrapper
    if isinstance(value, bool | int | float | complex | str | bytes | np.generic | np.ndarray | None):
        yield np.asarray(value).tolist()
    elif isinstance(value, tuple | functools.partial):
        items = value if isinstance(value, tuple) else (value.func, value.args, tuple(value.keywords.items()))
        yield [list(_released_parts(item, home, seen)) for item in items]
    elif isinstance(value, types.CodeType):
        yield value.co_code, value.co_names, list(_released_parts(value.co_consts, home, seen))
    elif isinstance(value, types.FunctionType | type) and value.__module__ == home and value not in seen:
        seen.append(value)
        if isinstance(value, type):
            own = (item for kind in value.__mro__ if kind.__module__ == home for item in vars(kind).items())
            yield from _released_parts(tuple(item for item in own if not item[0].startswith("__")), home, seen)
            return
        try:
            if value.__name__ == "<lambda>":  # its source would be the whole line
                raise OSError
            yield syntax(ast.parse(textwrap.dedent(inspect.getsource(value.__code__))))
        except (OSError, SyntaxError):
            yield from _released_parts(value.__code__, home, seen)
        used = [value.__globals__[name] for name in names_used(value.__code__) if name in value.__globals__]
        used += closed_over(value)
        yield from _released_parts((value.__defaults__, *(value.__kwdefaults__ or {}).values(), *used), home, seen)
