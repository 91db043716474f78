"""The file that a table, a report or a movie goes to. It is checked before the work is done."""

import os
from pathlib import Path

from hmfmpi.errors import InputError


def checked_path(path: str | os.PathLike[str], suffix: str) -> Path:
    """Return the path of an output file, or refuse it if its suffix is wrong or its folder is missing."""
    file = Path(path if isinstance(path, os.PathLike) else str(path))
    if file.suffix.lower() != suffix or file.is_dir() or not file.absolute().parent.is_dir():
        raise InputError(f"The output must be a {suffix} file, in a folder that exists; got {file}.")
    return file
