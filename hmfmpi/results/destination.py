"""The file or folder that an analysis, a table, a report or a movie goes to. It is checked before the work is done."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import as_file_path
from hmfmpi.store.files import read_at, require_replaceable
from hmfmpi.store.folder import Folder

_CSV_HEADER = re.compile(rb"\w+(,\w+)+\n")
#: How every table of setups begins.
_TABLE_HEADER = b"campaign,name,method,units,particles,"


def require_free_for_results(output: Path, own: Folder) -> None:
    """Refuse a folder for an analysis if it is another campaign's results, or lies among a campaign's stored files."""
    target = Path(os.path.realpath(output))
    if target == Path(os.path.realpath(own.results)):
        return
    # A campaign's folders may be links, so both the path as it is written and its target are followed upwards.
    for path in (Path(os.path.abspath(output)), target):
        for other in (own, *map(Folder, path.parents)):
            if not (os.path.exists(other.manifest) or os.path.isdir(other.private)):
                continue
            if target == Path(os.path.realpath(other.results)):
                raise InputError(f"{output} holds the results of the campaign in {other.path}. Give another folder.")
            if any(target.is_relative_to(os.path.realpath(part)) for part in (other.checkpoints, other.private)):
                raise InputError(
                    f"{output} lies among the stored files of the campaign in {other.path}. Give another folder."
                )


def checked_path(path: str | os.PathLike[str], suffix: str) -> Path:
    """Return the path of an output file, or refuse it if its folder is missing or it names another kind of file."""
    file = as_file_path(path if isinstance(path, os.PathLike) else str(path), "The output")
    if file.suffix.lower() != suffix or file.is_dir() or not file.absolute().parent.is_dir():
        raise InputError(f"The output must be a {suffix} file, in a folder that exists; got {file}.")
    require_replaceable(file)
    if file.exists() and file.resolve().suffix.lower() != suffix:
        raise InputError(f"{file} is a link to {file.resolve()}, which is not a {suffix} file. Give another name.")
    return file


def checked_table_path(path: str | os.PathLike[str]) -> Path:
    """Return the path for a table of setups, or refuse it if another CSV file is there.

    That could be a campaign's input, and a campaign's folder does not record where its input lies.
    """
    file = checked_path(path, ".csv")
    if read_at(file, 0, len(_TABLE_HEADER)) not in (None, b"", _TABLE_HEADER):
        raise InputError(f"{file} is not a table of setups, so it is not replaced. Give another name, or remove it.")
    return file


def require_room_for_csv(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a path for a CSV file of any suffix, if it holds one of a command's `inputs` or another kind of file."""
    require_replaceable(path)
    if not (start := read_at(path, 0, 4096)):
        return
    if any(source.exists() and source.samefile(path) for source in inputs):
        raise InputError(f"{path} is an input of this command, so it is not replaced. Give another name.")
    if path.resolve().suffix.lower() != ".csv" and not _CSV_HEADER.match(start):
        raise InputError(f"{path} is not a CSV file, so it is not replaced. Give another name, or remove it.")
