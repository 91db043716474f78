"""A user's own Python, which a campaign names as "file.py:name". Only `load` and `load_method` run any of it.

A campaign stores a digest of that code, which comments and layout do not change, and refuses to go on with another.
"""

import ast
import functools
import hashlib
import inspect
import os
import re
import sys
import textwrap
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hmfmpi.errors import InputError, blamed_on
from hmfmpi.inputs.keys import Settings
from hmfmpi.inputs.text import LARGEST_FILE, decoded, spelt, suggestion

#: In place of a file, for a function or a class that was given from Python.
PYTHON = "<Python>"


def is_reference(text: object) -> bool:
    """Whether it names code."""
    return isinstance(text, str) and bool(re.fullmatch(rf"([^\0]+\.py|{PYTHON}):[^\W\d]\w*", text, re.IGNORECASE))


def name_in(reference: str) -> str:
    """That of the function or the class."""
    return reference.rpartition(":")[2]


def references(settings: Mapping[str, Any]) -> list[str]:
    """All the code that a campaign names."""
    return [text for text in (settings["method"], *(settings["diagnostics"] or ())) if is_reference(text)]


def reference_to(given: object) -> str:
    """For a function or a class."""
    name = getattr(given, "__name__", None) or getattr(getattr(given, "func", None), "__name__", type(given).__name__)
    return f"{PYTHON}:{name.strip('<>')}"


def objects_in(given: object) -> dict[str, Any]:
    """The functions and classes that a dictionary of keys gives as its `method` or its `diagnostics`, by reference."""
    found: dict[str, Any] = {}
    if not isinstance(given, Mapping):
        return found
    for key, value in given.items():
        found |= objects_in(value)
        if spelt(str(key)) in ("method", "diagnostics"):
            items = value if isinstance(value, list | tuple) else [value]
            found |= {reference_to(item): item for item in items if callable(item)}
    return found


def _syntax(node: object) -> object:
    """Without the empty fields, which differ between versions of Python."""
    if isinstance(node, ast.AST):
        return [type(node).__name__, *((name, _syntax(x)) for name, x in ast.iter_fields(node) if x not in (None, []))]
    return list(map(_syntax, node)) if isinstance(node, list) else node


def _parts(value: Any, home: str, seen: list[object]) -> Iterator[object]:  # noqa: ANN401
    """An object's code, with the constants that it uses, and the functions of the module `home` that it calls."""
    value = getattr(value, "py_func", value)  # numba's wrapper
    if isinstance(value, bool | int | float | complex | str | bytes | np.generic | np.ndarray | None):
        yield np.asarray(value).tolist()
    elif isinstance(value, tuple | functools.partial):
        items = value if isinstance(value, tuple) else (value.func, value.args, tuple(value.keywords.items()))
        yield [list(_parts(item, home, seen)) for item in items]
    elif isinstance(value, types.CodeType):
        yield value.co_code, value.co_names, list(_parts(value.co_consts, home, seen))
    elif isinstance(value, types.FunctionType | type) and value.__module__ == home and value not in seen:
        seen.append(value)
        if isinstance(value, type):
            own = (item for kind in value.__mro__ if kind.__module__ == home for item in vars(kind).items())
            yield from _parts(tuple(item for item in own if not item[0].startswith("__")), home, seen)
            return
        try:
            if value.__name__ == "<lambda>":  # its source would be the whole line
                raise OSError
            yield _syntax(ast.parse(textwrap.dedent(inspect.getsource(value.__code__))))
        except (OSError, SyntaxError):
            yield from _parts(value.__code__, home, seen)
        used = [value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # an empty one
                used.append(cell.cell_contents)
        yield from _parts((value.__defaults__, *(value.__kwdefaults__ or {}).values(), *used), home, seen)


def _names(code: types.CodeType) -> list[str]:
    inner = (name for part in code.co_consts if isinstance(part, types.CodeType) for name in _names(part))
    return sorted({*code.co_names, *inner})


def _digest(parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def _object_digest(given: object) -> str:
    return _digest(list(_parts(given, getattr(getattr(given, "func", given), "__module__", ""), [])))


def read_source(path: Path) -> tuple[str, str]:
    """A file's text and its digest."""
    try:
        if not path.is_file() or path.stat().st_size > LARGEST_FILE:
            raise InputError(f"there is no file {path} of up to 1 MB. A relative path starts at the campaign file")
        text = decoded(path.read_bytes())
        return text, _digest(_syntax(ast.parse(text, str(path))))
    except (OSError, SyntaxError, RecursionError, ValueError) as error:
        raise InputError(
            str(error) if isinstance(error, InputError) else f"{path} is not readable Python: {error}"
        ) from None


def described(settings: Mapping[str, Any], folder: Path, objects: Mapping[str, object]) -> Settings:
    """The settings that say where the code lies, and what its digests are."""
    digests, paths = {}, {}
    for reference in references(settings):
        if reference in objects:
            digests[reference] = _object_digest(objects[reference])
            continue
        paths[reference] = str((folder / os.path.expanduser(reference.rpartition(":")[0])).absolute())
        try:
            digests[reference] = read_source(Path(paths[reference]))[1]
        except InputError as error:
            raise InputError(f"{reference}: {error}.") from None
    return {"code": digests or None, "code_paths": paths or None}


def _executed(text: str, path: Path) -> types.ModuleType:
    """From the very text whose digest was taken. It may import the modules beside it."""
    module = types.ModuleType(f"_hmfmpi_user_{_digest(str(path))[:8]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    sys.path.insert(0, str(path.parent))
    try:
        with blamed_on(path.name):
            exec(compile(text, str(path), "exec"), vars(module))
    finally:
        sys.path.remove(str(path.parent))
    return module


def _member(module: types.ModuleType, reference: str) -> object:
    if not callable(found := getattr(module, name_in(reference), None)):
        nearest = suggestion(name_in(reference), (name for name, value in vars(module).items() if callable(value)))
        hint = f"Did you mean {nearest}?" if nearest else "Define it there."
        raise InputError(f"{reference}: {module.__file__} has no function or class of that name. {hint}")
    return found


def load(settings: Mapping[str, Any], objects: Mapping[str, object]) -> dict[str, object]:
    """All that the campaign names, by reference. Nothing is run unless all of it is as it was."""
    texts = {}
    for reference, digest in (settings["code"] or {}).items():
        if not (path := (settings["code_paths"] or {}).get(reference)):
            if reference not in objects:
                raise InputError(
                    f"{reference} was given from Python. Call hmfmpi.run with the same keys and code again."
                )
            continue
        try:
            texts[path], now = read_source(Path(path))
        except InputError:
            now = None
        if now != digest:
            raise InputError(
                f"{reference}: {path} {'has changed' if now else 'is missing or unreadable'}. Restore it from "
                f"{copy_name(digest)} in the campaign's folder; or if it has moved, run the campaign's own file."
            )
    modules, paths = {path: _executed(text, Path(path)) for path, text in texts.items()}, settings["code_paths"] or {}
    return {r: _member(modules[paths[r]], r) if r in paths else objects[r] for r in references(settings)}


def load_method(reference: str, given: str | os.PathLike[str] | type) -> dict[str, object]:
    """For an analysis, from the file or the class that the user names. It may differ from the one that ran."""
    if isinstance(given, type):
        return {reference: given}
    try:
        text = read_source(Path(given))[0]
    except InputError as error:
        raise InputError(f"--code: {str(error).partition('. A relative')[0]}.") from None
    return {reference: _member(_executed(text, Path(given).absolute()), reference)}


def copy_name(digest: str) -> str:
    """That of the copy in a campaign's folder, which is never run."""
    return f"code-{digest[:8]}.py"
