"""Puts an analysis's files in a folder, which may hold a user's files too.

The folder keeps a record of the names that hmfmpi wrote there, and only those files are ever replaced or removed. A
name is recorded before its file is written, so that a kill leaves none unrecorded.
"""

import logging
import os
import stat
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from hmfmpi.errors import InputError
from hmfmpi.hpc.team import Team
from hmfmpi.store.files import DRAFT_PATTERN, Content, if_present, names_in, remove, with_retries, write_whole
from hmfmpi.store.folder import read_record
from hmfmpi.store.formats import encode

#: Makes some files: their contents, by name.
Maker = Callable[[], Mapping[str, Content]]
RECORD = ".hmfmpi-written.json"
ABANDONED_SECONDS = 600  # the age at which a draft must be that of a killed analysis
log = logging.getLogger(__name__)


def deliver(team: Team, output: Path, makers: Sequence[Maker], usual_names: Collection[str] | None) -> list[Path]:
    """Write the makers' files to `output`, remove those that an earlier analysis left, and return the new paths.

    The ranks share the makers. If any file would replace one of the user's, none is written.

    `usual_names` is None unless `output` is the campaign's own folder of results. If that holds an analysis but no
    record, the files with these names, and with the makers' names, are taken for hmfmpi's.
    """
    team.on_root(lambda: _prepare_folder(output))
    my_files: dict[str, Content] = {}

    def make(maker: Maker) -> list[str]:
        made = maker()
        my_files.update(made)
        log.info("Made %s", " and ".join(made))
        return list(made)

    names = [name for made in team.share_out(make, makers) for name in made]
    stale = team.on_root(lambda: _claim(output, names, usual_names))
    with team.together():
        for name, content in my_files.items():
            write_whole(output / name, content)
    team.on_root(lambda: _remove_recorded(output, stale))
    return [output / name for name in names]


def _prepare_folder(output: Path) -> None:
    """Make the folder, and remove its abandoned drafts."""
    with_retries(lambda: output.mkdir(parents=True, exist_ok=True))
    for draft in output.glob(DRAFT_PATTERN):
        with suppress(OSError):
            if time.time() - os.stat(draft).st_mtime > ABANDONED_SECONDS:
                remove(draft)


def _is_plain_file(path: Path) -> bool:
    """Say whether a path holds a regular file. An analysis writes no link, folder or pipe."""
    found = if_present(path.lstat)
    return found is not None and stat.S_ISREG(found.st_mode)


def recorded_names(output: Path) -> set[str] | None:
    """Return the names in a folder's record, or None if it has no good one."""
    record = read_record(output / RECORD) if _is_plain_file(output / RECORD) else None
    return set(record["files"]) if record else None


def _write_names(output: Path, names: Collection[str]) -> None:
    write_whole(output / RECORD, encode({"files": sorted(names)}).encode())


def _claim(output: Path, names: Sequence[str], usual_names: Collection[str] | None) -> set[str]:
    """Record the names that are about to be written, unless one is the user's. Return those that are now stale."""
    # The record is read last, so that it covers what another analysis writes meanwhile.
    taken = [name for name in names if if_present((output / name).lstat)]
    present = set(names_in(output))
    recorded = recorded_names(output)
    if recorded is None:
        is_own_analysis = usual_names is not None and "results.h5" in present
        recorded = {*(usual_names or ()), *names} if is_own_analysis else set()

    ours = {name for name in present & recorded if _is_plain_file(output / name)}
    if in_the_way := [name for name in taken if name not in ours]:
        raise InputError(
            f"{output} holds {', '.join(in_the_way)}, which hmfmpi has no record of writing. Move that away, or give "
            "`hmfmpi analyse` another folder with -o. Nothing there was changed."
        )
    _write_names(output, {*ours, *names})
    return ours - set(names)


def _remove_recorded(output: Path, stale: set[str]) -> None:
    """Remove these files, and then their names from the record."""
    for name in stale:
        remove(output / name)
    if stale:
        _write_names(output, (recorded_names(output) or set()) - stale)
