"""Writes an analysis's files, each whole, and takes away those of an earlier one that would mislead."""

import logging
import os
import re
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from hmfmpi.parallel.team import Team
from hmfmpi.storage.files import Content, names_in, remove, with_retries, write_whole

#: Makes some files: their contents, by name.
Maker = Callable[[], Mapping[str, Content]]
log = logging.getLogger(__name__)


def deliver(team: Team, output: Path, makers: Sequence[Maker], optional: re.Pattern[str]) -> list[Path]:
    """The ranks share the makers. `optional` matches the names of files that only some analyses write."""

    def write(make: Maker) -> list[str]:
        made = make()
        for name, data in made.items():
            write_whole(output / name, data)
            log.info("Wrote %s", name)
        return list(made)

    before = team.on_root(lambda: _prepare(output))
    written = [name for names in team.share_out(write, makers) for name in names]
    stale = filter(optional.fullmatch, set(before) - set(written)) if "results.h5" in before else ()
    team.share_out(remove, [output / name for name in sorted(stale)])
    return [output / name for name in written]


def _prepare(output: Path) -> list[str]:
    with_retries(lambda: output.mkdir(parents=True, exist_ok=True))
    names = names_in(output)
    for draft in (output / name for name in names if re.fullmatch(r"\..*\.[0-9a-f]{8}\.draft", name)):
        with suppress(OSError):
            if time.time() - os.stat(draft).st_mtime > 600:  # a killed analysis left it
                remove(draft)
    return names
