"""Puts an analysis's files in a folder, which may hold a user's files too.

The folder keeps a record of what hmfmpi wrote there: each name, with the hashes of its last few contents. Only a file
that has one of those hashes is ever replaced or removed. A hash is recorded before its file is written, so that a kill
leaves no file unrecorded.
"""

import fnmatch
import hashlib
import logging
import os
import stat
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

from hmfmpi.errors import InputError
from hmfmpi.hpc.team import Team
from hmfmpi.store.files import DRAFT_PATTERN, Content, if_present, names_in, opened, remove, with_retries, write_whole
from hmfmpi.store.folder import read_record
from hmfmpi.store.formats import encode

#: Makes some files: their contents, by name.
Maker = Callable[[], Mapping[str, Content]]
#: The hashes that each file may have, by its name, oldest first.
Hashes = dict[str, list[str]]
RECORD = ".hmfmpi-written.json"
ABANDONED_SECONDS = 600  # the age at which a draft must be that of a killed analysis
MOST_HASHES = 8  # for one name. Several are kept, since analyses may be killed, or run side by side
#: Stands for the hash of a file that is too large to hold in memory, until it has been written.
_NOT_YET_KNOWN = "not yet known"
log = logging.getLogger(__name__)


def deliver(team: Team, output: Path, makers: Sequence[Maker], is_own_folder: bool) -> list[Path]:
    """Write the makers' files to `output`, remove those that an earlier analysis left, and return the new paths.

    The ranks share the makers. If any file would replace one of the user's, none is written. But a run must always be
    able to refresh the campaign's own folder of results, so there the user's file is moved aside.
    """
    team.on_root(lambda: _prepare_folder(output))
    my_files: dict[str, Content] = {}

    def make(maker: Maker) -> dict[str, str]:
        made = maker()
        my_files.update(made)
        log.info("Made %s", " and ".join(made))
        return {name: _hash_of_content(content) for name, content in made.items()}

    new = {name: digest for made in team.share_out(make, makers) for name, digest in made.items()}
    stale = team.on_root(lambda: _claim(team, output, new, is_own_folder))
    with team.together():
        for name, content in my_files.items():
            write_whole(output / name, content)
    team.on_root(lambda: _finish(output, new, stale))
    return [output / name for name in new]


def _prepare_folder(output: Path) -> None:
    """Make the folder, and remove its abandoned drafts."""
    with_retries(lambda: output.mkdir(parents=True, exist_ok=True))
    for name in fnmatch.filter(names_in(output), DRAFT_PATTERN):
        draft = output / name
        with suppress(OSError):
            if time.time() - os.stat(draft).st_mtime > ABANDONED_SECONDS:
                remove(draft)


def _is_plain_file(path: Path) -> bool:
    """Say whether a path holds a regular file. An analysis writes no link, folder or pipe."""
    found = if_present(path.lstat)
    return found is not None and stat.S_ISREG(found.st_mode)


def _hash_of_content(content: Content) -> str:
    return _NOT_YET_KNOWN if callable(content) else hashlib.sha256(content).hexdigest()


def _hash_of_file(path: Path) -> str:
    """Return a file's hash, or nothing unless it is a plain file that may be read."""

    def read() -> str:
        with opened(path, os.O_RDONLY) as descriptor, open(descriptor, "rb", closefd=False) as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    with suppress(PermissionError):
        if _is_plain_file(path):
            return if_present(read) or ""
    return ""


def _read_hashes(output: Path) -> Hashes:
    """Return a folder's record, which is empty if it is missing or damaged."""
    record = read_record(output / RECORD) if _is_plain_file(output / RECORD) else None
    return record.get("hashes", {}) if record else {}


def _write_hashes(output: Path, hashes: Hashes) -> None:
    write_whole(output / RECORD, encode({"hashes": dict(sorted(hashes.items()))}).encode())


def _with_newest(earlier: Sequence[str], *newest: str) -> list[str]:
    """Return one name's hashes, with these at the end."""
    kept = [digest for digest in earlier if digest not in (*newest, _NOT_YET_KNOWN)]
    return [*kept, *filter(None, dict.fromkeys(newest))][-MOST_HASHES:]


def recorded_names(output: Path) -> set[str] | None:
    """Return the names in a folder's record, or None if it has no good one."""
    return set(_read_hashes(output)) or None


def _claim(team: Team, output: Path, new: Mapping[str, str], is_own_folder: bool) -> set[str]:
    """Record the hashes that are about to be written, once no file of the user's is in their way.

    Return the names of the files that an earlier analysis wrote, and that this one does not.
    """
    taken = [name for name in new if if_present((output / name).lstat)]
    earlier = _read_hashes(output).keys() & names_in(output)
    found = {name: _hash_of_file(output / name) for name in {*taken, *earlier}}
    # The record is read again, so that it covers what another analysis has written meanwhile.
    recorded = _read_hashes(output)
    ours = {name for name, digest in found.items() if digest and {digest, _NOT_YET_KNOWN} & {*recorded.get(name, ())}}

    if in_the_way := [name for name in taken if name not in ours]:
        listed = ", ".join(in_the_way)
        if not is_own_folder:
            raise InputError(
                f"{output} holds {listed}, which hmfmpi has no record of writing, or which has changed since. Move "
                "that away, or give `hmfmpi analyse` another folder with -o. Nothing there was changed."
            )
        kept = _move_aside(output, in_the_way)
        team.say(f"Warning: moved {listed} to {kept}, since hmfmpi has no record of writing that, or it has changed.")

    hashes = {name: _with_newest(recorded[name], found[name]) for name in ours}
    for name, digest in new.items():
        hashes[name] = _with_newest(hashes.get(name, recorded.get(name, ())), digest)
    _write_hashes(output, hashes)
    return ours - new.keys()


def _move_aside(output: Path, names: Collection[str]) -> Path:
    """Move these files to a new folder within `output`, and return its path."""
    present = names_in(output)
    kept = output / next(name for number in count(1) if (name := f"kept-{number}") not in present)
    with_retries(lambda: kept.mkdir(exist_ok=True))
    for name in names:
        if_present(partial(os.rename, output / name, kept / name))
    return kept


def _finish(output: Path, new: Mapping[str, str], stale: Collection[str]) -> None:
    """Remove the stale files and their names, and record the hashes that were not known before the writing."""
    for name in stale:
        remove(output / name)
    written = {
        name: _hash_of_file(output / name) if digest == _NOT_YET_KNOWN else digest for name, digest in new.items()
    }
    recorded = _read_hashes(output)
    hashes = {name: digests for name, digests in recorded.items() if name not in stale}
    hashes |= {name: _with_newest(recorded.get(name, ()), digest) for name, digest in written.items()}
    if hashes != recorded:
        _write_hashes(output, hashes)
