"""A user's own Python, which a campaign names as "file.py:name". Only `load` and `load_method` run any of it.

A campaign stores a digest of that code, which comments and layout do not change, and runs other code only if asked.
"""

import ast
import os
import re
import types
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, NotRequired, TypedDict

from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import as_path
from hmfmpi.inputs.digests import digest_of, modules_beside, parsed, syntax
from hmfmpi.inputs.importing import executed
from hmfmpi.inputs.keys import Settings
from hmfmpi.inputs.objects import Reading
from hmfmpi.inputs.text import LARGEST_FILE, decoded, spelt
from hmfmpi.wording import did_you_mean

#: In place of a file, for a function or a class that was given from Python.
PYTHON = "<Python>"


def is_reference(text: object) -> bool:
    return isinstance(text, str) and bool(re.fullmatch(rf"([^\0]+\.py|{PYTHON}):[^\W\d]\w*", text, re.IGNORECASE))


def name_in(reference: str) -> str:
    return reference.rpartition(":")[2]


class CodeChange(TypedDict):
    """A diagnostic was dropped, or some code changed, while a campaign was under way."""

    code: str
    dropped: bool
    #: By setup: the fewest and the most steps that had been taken, and the realisations. A job fills it in.
    steps: Mapping[str, list[int]] | None
    digest: NotRequired[str]


@dataclass(frozen=True)
class NamedCode:
    """The code that a campaign names, with the digest and the path of each reference, and its changes so far."""

    method: str
    diagnostics: tuple[str, ...]
    field_shape: str | None
    digests: Mapping[str, str]
    paths: Mapping[str, str]
    changes: tuple[CodeChange, ...]

    @property
    def dropped(self) -> list[str]:
        """The diagnostics that it once recorded, and no longer calls."""
        return [change["code"] for change in self.changes if change["dropped"]]

    @property
    def references(self) -> list[str]:
        named = self.method, *self.diagnostics, self.field_shape or ""
        return [text for text in named if is_reference(text) and text not in self.dropped]


def reference_to(given: object) -> str:
    name = getattr(given, "__name__", None) or getattr(getattr(given, "func", None), "__name__", type(given).__name__)
    return f"{PYTHON}:{name.strip('<>')}"


def objects_in(given: object) -> dict[str, Any]:
    """The functions and classes that a dictionary of keys gives in place of the names of code, by reference."""
    found: dict[str, Any] = {}
    if not isinstance(given, Mapping):
        return found
    for key, value in given.items():
        found |= objects_in(value)
        if spelt(str(key)) in ("method", "diagnostics", "field_shape"):
            items = value if isinstance(value, list | tuple) else [value]
            found |= {reference_to(item): item for item in items if callable(item)}
    return found


class CodeFile(NamedTuple):
    """A user's file. Its `digest` covers the modules beside it that it imports, and `own_digest` does not."""

    text: str
    digest: str
    own_digest: str
    imported: list[str]

    def matches(self, stored: str) -> bool:
        return stored in (self.digest, self.own_digest)


def read_source(path: Path) -> CodeFile:
    try:
        if not path.is_file() or path.stat().st_size > LARGEST_FILE:
            raise InputError(f"there is no file {path} of up to 1 MB. A relative path starts at the campaign file")
        text = decoded(path.read_bytes())
        tree = ast.parse(text, str(path))
        alone, beside = digest_of(syntax(tree)), modules_beside(path, tree)
        others = [syntax(parsed(file)) for files in beside.values() for file in files]
        return CodeFile(text, digest_of([alone, others]) if others else alone, alone, list(beside))
    except (OSError, SyntaxError, RecursionError, ValueError) as error:
        raise InputError(
            str(error) if isinstance(error, InputError) else f"{path} is not readable Python: {error}"
        ) from None


def described(named: NamedCode, folder: Path, objects: Mapping[str, object]) -> tuple[Settings, list[str]]:
    """Gives the settings that say where the code lies, and what its digests are; and any doubts about those."""
    digests, paths, notes = {}, {}, []
    for reference in named.references:
        if reference in objects:
            reading = Reading(objects[reference])
            digests[reference] = reading.digest
            if doubts := " or ".join(dict.fromkeys(reading.doubts)):
                notes.append(f"Warning: if {name_in(reference)} is resumed, a change in {doubts} may go unnoticed.")
            continue
        paths[reference] = str((folder / os.path.expanduser(reference.rpartition(":")[0])).absolute())
        try:
            digests[reference] = read_source(Path(paths[reference])).digest
        except InputError as error:
            raise InputError(f"{reference}: {error}.") from None
    return {"code": digests or None, "code_paths": paths or None}, notes


def present_digests(named: NamedCode) -> dict[str, str]:
    digests = dict(named.digests)
    for reference in named.references:
        if path := named.paths.get(reference):
            source = read_source(Path(path))
            digests[reference] = digests[reference] if source.matches(digests[reference]) else source.digest
    return digests


def _member(module: types.ModuleType, reference: str) -> object:
    if not callable(found := getattr(module, name_in(reference), None)):
        defined = (name for name, value in vars(module).items() if callable(value))
        advice = did_you_mean(name_in(reference), defined, "Define it there.")
        raise InputError(f"{reference}: {module.__file__} has no function or class of that name. {advice}")
    return found


def load(named: NamedCode, objects: Mapping[str, object]) -> dict[str, object]:
    """Loads all that the campaign names, by reference. Nothing is run unless all of it is as it was."""
    sources, paths = {}, named.paths
    for reference in named.references:
        if reference in paths:
            sources[paths[reference]] = _unchanged(reference, Path(paths[reference]), named.digests[reference])
        elif reference not in objects:
            raise InputError(f"{reference} was given from Python. Call hmfmpi.run with the same keys and code again.")
    modules = {path: executed(source.text, Path(path), source.imported) for path, source in sources.items()}
    return {r: _member(modules[paths[r]], r) if r in paths else objects[r] for r in named.references}


def _unchanged(reference: str, path: Path, digest: str) -> CodeFile:
    restore = f"Restore it from {copy_name(digest)} in the campaign's folder"
    try:
        source = read_source(path)
    except InputError:
        raise InputError(
            f"{reference}: {path} is missing or unreadable. {restore}; or if it has moved, run the campaign's own file."
        ) from None
    if not source.matches(digest):
        what = f"{path} has changed" + (f", or {' or '.join(source.imported)} has" if source.imported else "")
        raise InputError(f"{reference}: {what}. {restore}; or to go on with the new code, add --accept-code.")
    return source


def load_method(reference: str, given: str | os.PathLike[str] | type) -> dict[str, object]:
    if isinstance(given, type):
        return {reference: given}
    path = as_path(given, "code that is not a class")
    try:
        source = read_source(path)
    except InputError as error:
        raise InputError(f"--code: {str(error).partition('. A relative')[0]}.") from None
    return {reference: _member(executed(source.text, path.absolute(), source.imported), reference)}


def copy_name(digest: str) -> str:
    return f"code-{digest[:8]}.py"
