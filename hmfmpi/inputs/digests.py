"""Digests of a user's code, and of all that it reads. Comments, layout and the version of Python do not change them."""

import ast
import functools
import hashlib
import inspect
import os
import sys
import sysconfig
import textwrap
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_PLAIN = bool | int | float | complex | str | bytes | None


def digest_of(parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def syntax(node: object) -> object:
    """Without the empty fields, which differ between versions of Python."""
    if isinstance(node, ast.AST):
        return [type(node).__name__, *((name, syntax(x)) for name, x in ast.iter_fields(node) if x not in (None, []))]
    return list(map(syntax, node)) if isinstance(node, list) else node


def is_installed(module: types.ModuleType | None) -> bool:
    """Whether it belongs to Python, to a library or to hmfmpi, and so is not the user's own."""
    if module is None or module.__name__ == "__main__":
        return False
    if module.__name__.partition(".")[0] in ("hmfmpi", *sys.builtin_module_names):
        return True
    place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
    return "-packages" in place or place.startswith(sysconfig.get_path("stdlib") + os.sep)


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
            return self._of_definition(value)
        return self._of_instance(value, used)

    def _of_definition(self, value: Any) -> object:  # noqa: ANN401
        if not isinstance(value, types.FunctionType | type) or is_installed(sys.modules.get(value.__module__)):
            return value.__name__, self.parts(getattr(value, "__wrapped__", None))
        if isinstance(value, type):
            own = {name: item for name, item in vars(value).items() if name[0] != "_" or _is_defined(item, name)}
            return self.parts(value.__bases__), self.parts(own)
        names = tuple(names_used(value.__code__))
        read = {name: value.__globals__[name] for name in names if name in value.__globals__}
        around = value.__defaults__, value.__kwdefaults__, read, list(closed_over(value)), vars(value)
        return self._of_code(value.__code__), self.parts(around, names)

    def _of_code(self, code: types.CodeType) -> object:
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


def _is_defined(item: object, name: str) -> bool:
    """Of a class's members whose names start with an underscore: whether the user wrote it."""
    if name.startswith(("__", "_abc_")):
        return isinstance(item, types.FunctionType) and item.__code__.co_filename != "<string>"
    return True


def _numbers(code: types.CodeType) -> Iterator[str]:
    for part in code.co_consts:
        if isinstance(part, types.CodeType):
            yield from _numbers(part)
        elif part is not None:
            yield repr(part)


def modules_beside(path: Path, tree: ast.AST) -> dict[str, list[Path]]:
    """The files of each module or package beside `path` that it imports, directly or through the others."""
    found: dict[str, list[Path]] = {}
    waiting = [tree]
    while waiting:
        for name in _imported(waiting.pop()) - found.keys() - sys.stdlib_module_names - {path.stem, "hmfmpi"}:
            single, package = path.with_name(f"{name}.py"), path.with_name(name)
            is_package = (package / "__init__.py").is_file() or not (single.is_file() or name in sys.modules)
            if files := sorted(package.rglob("*.py")) if is_package else [single] * single.is_file():
                found[name] = files
                waiting += map(parsed, files)
    return dict(sorted(found.items()))


def parsed(path: Path) -> ast.AST:
    """A file that is not Python fails when it is imported, so here it only has to be told apart."""
    try:
        return ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):
        return ast.Constant(path.read_bytes())


def _imported(tree: ast.AST) -> set[str]:
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            names |= {str(word.value) for word in node.args[:1] if isinstance(word, ast.Constant)}
    return {name.partition(".")[0] for name in names if name.partition(".")[0].isidentifier()}
