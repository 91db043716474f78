"""The digest of a function or a class that is given from Python: of its source, and of the values that it reads.

A library's own code counts only by its name. campaign/code_trial.py sees what that leaves unseen.
"""

import ast
import copyreg
import dis
import hashlib
import importlib
import inspect
import os
import random
import sys
import textwrap
import types
from collections.abc import Iterator, MappingView
from contextlib import suppress
from typing import Any

import numpy as np

from hmfmpi.inputs.digests import digest_of, is_installed, syntax

_PLAIN = bool | int | float | complex | str | bytes | range | slice | os.PathLike | None
#: The state of these changes whenever they are used.
_RANDOM = np.random.Generator | np.random.RandomState | random.Random


def object_digest(given: object) -> str:
    """Return the digest of a user's function, class or callable object."""
    return _digest(given, (), {})


def _digest(value: Any, names: tuple[str, ...], seen: dict[object, tuple[str, object]]) -> str:  # noqa: ANN401
    """Return the digest of all that a value holds. Of a module, only the attributes with these `names` count."""
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return f"{value.dtype.str} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, types.FunctionType):
        names = _names_in(value.__code__)
    place = id(value), names
    if place not in seen:
        seen[place] = "a cycle", value  # the value is kept, so that no other takes its id
        parts = [_digest(part, names, seen) for part in _parts(value, names)]
        seen[place] = digest_of(sorted(parts) if isinstance(value, set | frozenset) else parts), value
    return seen[place][0]


def _parts(value: Any, names: tuple[str, ...]) -> list[object]:  # noqa: ANN401
    """Return the objects that decide what this one does."""
    if type(value) in (list, tuple, set, frozenset) or isinstance(value, np.ndarray | MappingView):
        return list(value)
    if type(value) in (dict, types.MappingProxyType):
        return list(value.items())
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, types.ModuleType):
        return [value.__name__] if is_installed(value) else [vars(value).get(name) for name in names]
    if isinstance(value, types.FunctionType) and _is_users(value.__globals__.get("__name__", "")):
        return _function_parts(value)
    if isinstance(value, type) and _is_users(value.__module__):
        return [value.__bases__, {name: item for name, item in vars(value).items() if _is_written(name, item)}]
    if isinstance(value, type | types.FunctionType) or hasattr(value, "__wrapped__"):
        # A library's wrapper, such as numba's or functools's, counts by what it wraps.
        return [getattr(value, "__name__", None), getattr(value, "__wrapped__", None)]
    if isinstance(value, _RANDOM) or value is os.environ:
        return [type(value)]
    return _pickled_parts(value)


def _pickled_parts(value: object) -> list[object]:
    """Return what a pickle of any other object would hold; or only its type, if it cannot be pickled."""
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return [type(value)]
    if isinstance(recipe, str):
        return [recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _is_users(module: str) -> bool:
    return not is_installed(sys.modules.get(module))


def _is_written(name: str, member: object) -> bool:
    """Say whether the user wrote a member of their class. Those that Python adds differ between its versions."""
    return name in ("__init__", "__call__") or not name.startswith(("__", "_abc_"))


def _function_parts(function: types.FunctionType) -> list[object]:
    """Return a function's source, defaults and attributes, and all that it reads from around it or imports."""
    steps = [step for code in _code_objects(function.__code__) for step in dis.get_instructions(code)]
    read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    if read & {"globals", "eval"}:
        read.update(_names_in(function.__code__))
    parts: list[object] = [_source_digest(function.__code__), function.__defaults__, function.__kwdefaults__]
    parts.append(vars(function))
    parts.append({name: function.__globals__[name] for name in sorted(read) if name in function.__globals__})
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # an empty one
            parts.append(cell.cell_contents)
    for step in steps:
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
    """Return the names that some code mentions, as variables, as attributes or in quotes."""
    words = [word for part in _code_objects(code) for word in (*part.co_names, *part.co_consts)]
    return tuple(sorted({word for word in words if isinstance(word, str) and word.isidentifier()}))


def _source_digest(code: types.CodeType) -> str:
    """Return the digest of a function's syntax; or of its names and constants, if its source is not kept."""
    with suppress(OSError, SyntaxError, ValueError):
        if code.co_name == "<lambda>":
            return digest_of(syntax(_lambda_in_source(code)))
        return digest_of(syntax(ast.parse(textwrap.dedent(inspect.getsource(code)))))
    constants = [item for part in _code_objects(code) for item in part.co_consts if not inspect.iscode(item)]
    return digest_of([_names_in(code), object_digest(constants)])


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
