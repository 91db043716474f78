"""The digest of a function or a class that is given from Python, and of all that it reads."""

import ast
import dis
import functools
import hashlib
import inspect
import os
import sys
import textwrap
import types
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hmfmpi.inputs.digests import digest_of, files_of, is_installed, parsed, syntax

_PLAIN = bool | int | float | complex | str | bytes | None


def names_used(code: types.CodeType) -> list[str]:
    inner = (name for part in code.co_consts if isinstance(part, types.CodeType) for name in names_used(part))
    return sorted({*code.co_names, *inner})


def closed_over(function: types.FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # an empty one
            yield cell.cell_contents


def _tree_of(code: types.CodeType) -> ast.AST | None:
    """None if its source is not kept. A lambda is found by where its body lies, since a line may hold several."""
    with suppress(OSError, SyntaxError):
        if code.co_name != "<lambda>":
            return ast.parse(textwrap.dedent(inspect.getsource(code)))
        spans = [(line, start) for line, _, start, end in code.co_positions() if line and start is not None and end]
        around = [
            node
            for node in ast.walk(ast.parse("".join(inspect.findsource(code)[0])))
            if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno
            if any(_start(node.body) <= span < (node.end_lineno or 0, node.end_col_offset or 0) for span in spans)
        ]
        return min(around, key=_start, default=None)
    return None


def _is_as_on_disk(code: types.CodeType) -> bool:
    """False if its file has been edited since it was imported, so that the text is not that of the code that runs."""

    def within(outer: types.CodeType) -> bool:
        return outer == code or any(within(part) for part in outer.co_consts if isinstance(part, types.CodeType))

    if not os.path.isfile(code.co_filename):  # a notebook's cell
        return True
    try:
        with warnings.catch_warnings(action="ignore"):
            return within(compile(Path(code.co_filename).read_bytes(), code.co_filename, "exec", dont_inherit=True))
    except (OSError, SyntaxError, ValueError):
        return False


def _start(node: ast.expr) -> tuple[int, int]:
    return node.lineno, node.col_offset


class Reading:
    """Walks through an object that was given from Python, and through all of the user's own that it uses."""

    def __init__(self, given: object) -> None:
        self.seen: dict[int, object] = {}
        #: What it could not look into.
        self.doubts: list[str] = []
        self.digest = digest_of(self.parts(given))

    def parts(self, value: Any, used: tuple[str, ...] = ()) -> object:  # noqa: ANN401
        """`used` are the names that the code around it mentions. Of a module, only those attributes count."""
        value = getattr(value, "py_func", value) if callable(value) else value  # numba's wrapper
        if isinstance(value, _PLAIN | range | slice | os.PathLike):
            return value if type(value) in (bool, int, float, complex, str, bytes) else repr(value)
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, types.ModuleType):
            return self._of_module(value, used)
        if id(value) in self.seen:
            return "seen"
        self.seen[id(value)] = value
        try:
            return self._of_container(value, used)
        finally:
            if isinstance(value, tuple | frozenset):  # whether equal ones are one object is up to Python
                del self.seen[id(value)]

    def _of_container(self, value: Any, used: tuple[str, ...]) -> object:  # noqa: ANN401
        if isinstance(value, Mapping):
            return [(self.parts(key), self.parts(item, used)) for key, item in value.items()]
        if isinstance(value, list | tuple | np.ndarray):
            return [self.parts(item, used) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(ascii(self.parts(item)) for item in value)
        if isinstance(value, functools.partial):
            return self.parts((value.func, value.args, value.keywords))
        if isinstance(value, types.MethodType):
            return self.parts((value.__func__, value.__self__))
        if isinstance(value, staticmethod | classmethod | property):
            return self.parts(value.fget if isinstance(value, property) else value.__func__)
        if isinstance(value, types.FunctionType | type | types.BuiltinFunctionType | np.ufunc):
            return self._of_definition(value) if self.is_users(value) else self.of_library(value)
        return self._of_instance(value, used)

    def is_users(self, value: object) -> bool:
        """A wrapper takes the `__module__` of what it wraps, so a function's globals say who wrote it."""
        if isinstance(value, types.FunctionType):
            return not is_installed(sys.modules.get(value.__globals__.get("__name__", "")))
        return isinstance(value, type) and not is_installed(sys.modules.get(value.__module__))

    def is_written(self, item: object, name: str) -> bool:
        """Of a class's members whose names start with two underscores: whether the user wrote it, and not Python."""
        if name.startswith("__annotate") or not callable(item := getattr(item, "__func__", item)):
            return False
        inner = inspect.unwrap(getattr(item, "py_func", item))
        return (
            isinstance(inner, types.FunctionType) and self.is_users(inner) and inner.__code__.co_filename != "<string>"
        )

    def of_library(self, value: Any) -> object:  # noqa: ANN401
        """A library's function counts by its name, and by what it has been given of the user's."""
        held = list(closed_over(value)) if isinstance(value, types.FunctionType) else []
        given = [item for item in held if self.is_users(item)]
        wrapped = getattr(value, "__wrapped__", None)
        if given or (held and self.is_users(wrapped)) or value.__name__.endswith("(vectorized)"):
            self.doubts.append(f"how {value.__name__} is wrapped")
        if not isinstance(owner := getattr(value, "__self__", None), types.ModuleType | None):
            given.append(owner)
        return value.__name__, self.parts(wrapped), *map(self.parts, given)

    def of_imports(self, code: types.CodeType) -> list[object]:
        """Reads the user's own modules that a function imports within its body, from their files."""
        inner = (part for part in code.co_consts if isinstance(part, types.CodeType))
        found = [text for part in inner for text in self.of_imports(part)]
        if {"import_module", "__import__"} & set(code.co_names):
            self.doubts.append(f"a module that {code.co_name} imports by a computed name")
        steps = list(dis.get_instructions(code))
        for place in (place for place, step in enumerate(steps) if step.opname == "IMPORT_NAME"):
            name, is_relative = steps[place].argval.partition(".")[0], steps[place - 2].argval
            files = None if is_relative else files_of(name)
            if files is None or (files and name in sys.modules):
                self.doubts.append(f"{name or 'the package'}, which {code.co_name} imports within its body")
            found += [syntax(parsed(file)) for file in files or ()]
        return found

    def _of_definition(self, value: Any) -> object:  # noqa: ANN401
        if isinstance(value, type):
            members = vars(value).items()
            own = {n: item for n, item in members if not n.startswith(("__", "_abc_")) or self.is_written(item, n)}
            return self.parts(value.__bases__), self.parts(own)
        names = tuple(names_used(value.__code__))
        read = {name: value.__globals__[name] for name in names if name in value.__globals__}
        around = value.__defaults__, value.__kwdefaults__, read, list(closed_over(value)), vars(value)
        return self._of_code(value.__code__), self.parts(around, names), *self.of_imports(value.__code__)

    def _of_code(self, code: types.CodeType) -> object:
        if not _is_as_on_disk(code):
            self.doubts.append(f"the text of {code.co_name}, whose file was edited after it was imported")
            return names_used(code), sorted(_numbers(code)), code.co_code
        if tree := _tree_of(code):
            return syntax(tree)
        self.doubts.append(f"the text of {code.co_name}, of which only the names and numbers are kept")
        return names_used(code), sorted(_numbers(code))

    def _of_module(self, module: types.ModuleType, used: tuple[str, ...]) -> object:
        if is_installed(module):
            return module.__name__
        inside = {
            name: vars(module)[name] for name in used if name in vars(module) and vars(module)[name] is not module
        }
        return self.parts(inside, used)

    def _of_instance(self, value: object, used: tuple[str, ...]) -> object:
        kind = type(value)
        attributes = dict(getattr(value, "__dict__", {}))
        attributes |= {name: getattr(value, name, None) for name in getattr(kind, "__slots__", ())}
        if not is_installed(sys.modules.get(kind.__module__)) or kind.__name__.endswith("Namespace"):
            return self.parts(kind), self.parts(attributes, used)
        if hasattr(value, "__wrapped__"):
            return self.parts(value.__wrapped__)
        if kind.__module__.startswith("hmfmpi") and " at 0x" not in repr(value):
            return repr(value)
        self.doubts.append(f"what a {kind.__name__} holds")
        return kind.__name__


def _numbers(code: types.CodeType) -> Iterator[str]:
    for part in code.co_consts:
        if isinstance(part, types.CodeType):
            yield from _numbers(part)
        elif part is not None:
            yield repr(part)
