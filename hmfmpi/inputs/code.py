"""A user's own Python, which a campaign names as "file.py:name". Only `load` and `load_method` run any of it.

A campaign stores a digest of that code, which comments and layout do not change, and runs other code only if asked.
"""

import ast
import os
import re
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import as_path
from hmfmpi.inputs.digests import digest_of, modules_beside, parsed, syntax
from hmfmpi.inputs.importing import run_as_module
from hmfmpi.inputs.objects import object_digest
from hmfmpi.inputs.text import LARGEST_FILE, decode_text
from hmfmpi.wording import did_you_mean

#: In place of a file, for a function or a class that was given from Python.
PYTHON = "<Python>"


def is_reference(text: object) -> bool:
    """Say whether a key's value names a user's code."""
    return isinstance(text, str) and bool(re.fullmatch(rf"([^\0]+\.py|{PYTHON}):[^\W\d]\w*", text, re.IGNORECASE))


def name_in(reference: str) -> str:
    """Return the name of the function or the class that a reference names."""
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
    model: str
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
        """The references of all the code that a run needs."""
        named = self.method, self.model, *self.diagnostics, self.field_shape or ""
        return [text for text in named if is_reference(text) and text not in self.dropped]


def reference_to(given: object) -> str:
    """Return the reference that stands for a function or a class from Python."""
    name = getattr(given, "__name__", None) or getattr(getattr(given, "func", None), "__name__", type(given).__name__)
    return f"{PYTHON}:{name.strip('<>')}"


class CodeFile(NamedTuple):
    """A user's file. Its digest also covers the modules beside it that it has `imported`."""

    text: str
    digest: str
    imported: list[str]


def read_source(path: Path) -> CodeFile:
    """Read a user's file, and take its digest, without running it."""
    if not path.is_file() or path.stat().st_size > LARGEST_FILE:
        raise InputError(f"there is no file {path} of up to 1 MB")
    try:
        text = decode_text(path.read_bytes())
        tree = ast.parse(text, str(path))
        digest = digest_of(syntax(tree))
        beside = modules_beside(path, tree)
        if others := [syntax(parsed(file)) for files in beside.values() for file in files]:
            digest = digest_of([digest, others])
    except (OSError, SyntaxError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not readable Python: {error}") from None
    return CodeFile(text, digest, list(beside))


def digests_and_paths(
    named: NamedCode, folder: Path, objects: Mapping[str, object]
) -> tuple[dict[str, str], dict[str, str]]:
    """Return the digest of each reference, and the path of each that is in a file."""
    digests = {}
    paths = {}
    for reference in named.references:
        if reference in objects:
            digests[reference] = object_digest(objects[reference])
            continue
        path = (folder / os.path.expanduser(reference.rpartition(":")[0])).absolute()
        paths[reference] = str(path)
        try:
            digests[reference] = read_source(path).digest
        except InputError as error:
            advice = "" if path.is_file() else " A relative path starts at the campaign file."
            raise InputError(f"{reference}: {error}.{advice}") from None
    return digests, paths


def present_digests(named: NamedCode) -> dict[str, str]:
    """Return the digests of a stored campaign's code, with those of its files taken afresh."""
    digests = dict(named.digests)
    for reference in named.references:
        if reference in named.paths:
            digests[reference] = read_source(Path(named.paths[reference])).digest
    return digests


def source_copies(named: NamedCode) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the content of the folder's copy of each file."""
    for reference, path in named.paths.items():
        with suppress(InputError):  # it was removed or spoilt a moment ago
            source = read_source(Path(path))
            if source.digest == named.digests[reference]:
                yield copy_name(source.digest), source.text.encode()


def _member(module: types.ModuleType, reference: str) -> object:
    if not callable(found := getattr(module, name_in(reference), None)):
        defined = (name for name, value in vars(module).items() if callable(value))
        advice = did_you_mean(name_in(reference), defined, "Define it there.")
        raise InputError(f"{reference}: {module.__file__} has no function or class of that name. {advice}")
    return found


def load(named: NamedCode, objects: Mapping[str, object]) -> dict[str, object]:
    """Load all that the campaign names, by reference. Nothing is run unless all of it is as it was."""
    paths = named.paths
    sources = {}
    for reference in named.references:
        if reference in paths:
            sources[paths[reference]] = _require_unchanged(reference, Path(paths[reference]), named.digests[reference])
        elif reference not in objects:
            raise InputError(f"{reference} was given from Python. Call hmfmpi.run with the same keys and code again.")
    modules = {path: run_as_module(source.text, Path(path), source.imported) for path, source in sources.items()}
    return {r: _member(modules[paths[r]], r) if r in paths else objects[r] for r in named.references}


def _require_unchanged(reference: str, path: Path, digest: str) -> CodeFile:
    restore = f"Restore it from {copy_name(digest)} in the campaign's folder"
    try:
        source = read_source(path)
    except InputError:
        raise InputError(
            f"{reference}: {path} is missing or unreadable. {restore}; or if it has moved, run the campaign's own file."
        ) from None
    if source.digest != digest:
        what = f"{path} has changed" + (f", or {' or '.join(source.imported)} has" if source.imported else "")
        raise InputError(f"{reference}: {what}. {restore}; or to go on with the new code, add --accept-code.")
    return source


def load_method(reference: str, given: str | os.PathLike[str] | type) -> dict[str, object]:
    """Load the measurement that a user gives to `analyse`. It may have been edited since the run."""
    if isinstance(given, type):
        return {reference: given}
    path = as_path(given, "code that is not a class")
    try:
        source = read_source(path)
    except InputError as error:
        raise InputError(f"--code: {error}.") from None
    return {reference: _member(run_as_module(source.text, path.absolute(), source.imported), reference)}


def copy_name(digest: str) -> str:
    """Return the name of a folder's copy of a user's file."""
    return f"code-{digest[:8]}.py"
