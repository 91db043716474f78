"""The digests that releases 1.4 to 1.8 stored of a function or a class that was given from Python."""

import ast
import functools
import inspect
import sys
import textwrap
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from hmfmpi.inputs.digests import digest_of, is_installed, syntax
from hmfmpi.inputs.objects import Reading, closed_over, names_used


class _ReadingOf18(Reading):
    """That of releases 1.5 to 1.8. It takes a wrapper for what it wraps, and follows no import within a body."""

    def is_users(self, value: object) -> bool:
        return isinstance(value, types.FunctionType | type) and not is_installed(sys.modules.get(value.__module__))

    def is_written(self, item: object, name: str) -> bool:
        return isinstance(item, types.FunctionType) and item.__code__.co_filename != "<string>"

    def of_library(self, value: Any) -> object:  # noqa: ANN401
        return value.__name__, self.parts(getattr(value, "__wrapped__", None))

    def of_imports(self, code: types.CodeType) -> list[object]:
        return []


def released_digests(given: object) -> tuple[str, str]:
    """That of release 1.4 sees no list, attribute or other module."""
    home = getattr(getattr(given, "func", given), "__module__", "")
    return digest_of(list(_released_parts(given, home, []))), _ReadingOf18(given).digest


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
