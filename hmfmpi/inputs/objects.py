"""The digest of a function or a class that is given from Python: of its source, and of the values that it reads.

Whatever belongs to a library counts only by its name. campaign/code_trial.py sees what that leaves unseen.
"""

import ast
import dis
import functools
import hashlib
import importlib
import inspect
import os
import sys
import textwrap
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hmfmpi.inputs.digests import digest_of, is_installed, syntax


def object_digest(given: object) -> str:
    """Return the digest of a user's function, class or callable object."""
    return digest_of(_contents(given, (), ()))


def _contents(value: Any, names: tuple[str, ...], within: tuple[int, ...]) -> object:  # noqa: ANN401
    """Return what a value holds, as nested lists of plain values.

    Of a module, only the attributes with these `names` count. `within` identifies the objects that hold this one.
    """
    if isinstance(value, bool | int | float | complex | str | bytes | range | slice | os.PathLike | None):
        return repr(value)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if id(value) in within:
        return "a cycle"
    if isinstance(value, set | frozenset):
        return sorted(ascii(_contents(item, names, within)) for item in value)
    if isinstance(value, types.FunctionType):
        names = _names_in(value.__code__)
    return [_contents(part, names, (*within, id(value))) for part in _parts(value, names)]


def _parts(value: Any, names: tuple[str, ...]) -> list[object]:  # noqa: ANN401
    """Return the objects that decide what this one does."""
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, types.ModuleType):
        return [value.__name__] if is_installed(value) else [vars(value).get(name) for name in names]
    if isinstance(value, types.FunctionType) and _is_users(value.__globals__.get("__name__", "")):
        return _function_parts(value, names)
    if isinstance(value, type) and _is_users(value.__module__):
        return [value.__bases__, {name: item for name, item in vars(value).items() if _is_written(name, item)}]
    if _is_users(type(value).__module__) or isinstance(value, types.SimpleNamespace):
        slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
        return [type(value), getattr(value, "__dict__", None), slots]
    # A library's wrapper, such as numba's, functools's or a static method, counts by what it wraps.
    return [getattr(value, "__name__", type(value).__name__), getattr(value, "__wrapped__", None)]


def _is_users(module: str) -> bool:
    return not is_installed(sys.modules.get(module))


def _is_written(name: str, member: object) -> bool:
    """Say whether the user wrote a member of their class. Those that Python adds differ between its versions."""
    return name in ("__init__", "__call__") or not name.startswith(("__", "_abc_"))


def _function_parts(function: types.FunctionType, names: tuple[str, ...]) -> list[object]:
    """Return a function's source, its defaults, and all that it reads from around it or imports in its body."""
    parts: list[object] = [_source_digest(function.__code__), function.__defaults__, function.__kwdefaults__]
    parts.append({name: function.__globals__[name] for name in names if name in function.__globals__})
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # an empty one
            parts.append(cell.cell_contents)
    for code in _code_objects(function.__code__):
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME":
                with suppress(Exception):  # the function's first call will report it
                    parts.append(importlib.import_module(step.argval))
    return parts


def _code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield some code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_objects(constant)


def _names_in(code: types.CodeType) -> tuple[str, ...]:
    return tuple(sorted({name for part in _code_objects(code) for name in part.co_names}))


def _source_digest(code: types.CodeType) -> str:
    """Return the digest of a function's syntax; or of its names and constants, if its source is not kept."""
    with suppress(OSError, SyntaxError, ValueError):
        if code.co_name == "<lambda>":
            return digest_of(syntax(_lambda_in_source(code)))
        return digest_of(syntax(ast.parse(textwrap.dedent(inspect.getsource(code)))))
    constants = [item for part in _code_objects(code) for item in part.co_consts if not inspect.iscode(item)]
    return digest_of([_names_in(code), _contents(constants, (), ())])


def _lambda_in_source(code: types.CodeType) -> ast.Lambda:
    """Find a lambda by where its body lies, since its line may hold other keys and other lambdas."""
    places = [(line, start) for line, _, start, end in code.co_positions() if line and start is not None and end]
    found = []
    for node in ast.walk(ast.parse("".join(inspect.findsource(code)[0]))):
        if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno:
            start = node.body.lineno, node.body.col_offset
            end = node.end_lineno or 0, node.end_col_offset or 0
            if any(start <= place < end for place in places):
                found.append(node)
    return min(found, key=lambda node: node.col_offset)
