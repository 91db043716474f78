"""Fails each of a run's file operations in turn, and checks that nothing stored is lost or set aside.

    python scripts/checks/inject_faults.py

The run resumes a campaign, extends it, checkpoints, prunes and analyses. A fault strikes once, or lasts from that
operation on. Afterwards the store must be whole, and the next run must end with an unbroken run's results.
"""

import errno
import itertools
import os
import shutil
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

from launching import scratch_in_memory

import hmfmpi
from hmfmpi.storage import files

OPERATIONS = (
    *("open", "close", "pread", "preadv", "pwrite", "fsync", "ftruncate", "fstatvfs", "statvfs"),
    *("stat", "lstat", "listdir", "mkdir", "replace", "rename", "unlink"),
)
SHARED = {"particles": 16, "q": 8, "bins": 4, "bootstrap": 20}
#: The campaign in its stages. The faults strike the last.
STAGES = {
    "drift": [SHARED | {"realisations": 2, "window": 10, "t_end": t_end} for t_end in (35, 70, 100)],
    "fluctuations": [SHARED | {"realisations": count, "method": "fluctuations", "degree": 4} for count in (2, 3)],
}
FAULTS = [
    (code, lasting) for code in (errno.EIO, errno.ESTALE, errno.ENOSPC, errno.EDQUOT) for lasting in (False, True)
]


@contextmanager
def failing(folder: Path, first: int, code: int, lasting: bool) -> Iterator[list[str]]:
    """Yields the list of the operations in `folder` that were failed."""
    struck, count = list[str](), itertools.count()

    def faulty(name: str, real: Callable[..., object]) -> Callable[..., object]:
        def call(target: int | str | Path, *arguments: object, **options: object) -> object:
            path = os.readlink(f"/proc/self/fd/{target}") if isinstance(target, int) else os.fsdecode(target)
            ours = path.startswith(str(folder)) and threading.current_thread() is threading.main_thread()
            if ours and (next(count) == first or (lasting and struck)):
                struck.append(name)
                if name == "close":
                    real(target)
                raise OSError(code, os.strerror(code), path)
            return real(target, *arguments, **options)

        return call

    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(files, "PAUSES", (0, 0, 0)))
        for name in OPERATIONS:
            stack.enter_context(mock.patch.object(os, name, faulty(name, getattr(os, name))))
        yield struck


def results(keys: Mapping[str, object], folder: Path) -> list[object]:
    hmfmpi.run(keys, folder, analysis=False, quiet=True)
    setups = hmfmpi.analyse(folder, theory=False, figures=False, quiet=True).setups
    return [setup.to_dict(also=("slopes", "history")) for setup in setups]


def sweep(method: str, faults_at: Callable[[int], Sequence[tuple[int, bool]]]) -> Counter[tuple[str, bool, str]]:
    """Counts the outcomes, by error and by whether it lasted."""
    *earlier, last = STAGES[method]
    tally = Counter[tuple[str, bool, str]]()
    with scratch_in_memory() as scratch:
        start, folder, expected = Path(scratch, "start"), Path(scratch, "out"), results(last, Path(scratch, "unbroken"))
        for keys in earlier:
            hmfmpi.run(keys, start, analysis=False, quiet=True)
        kept = {path.name: path.read_bytes() for path in start.glob("checkpoints/samples-*")}
        for first in itertools.count():
            for code, lasting in faults_at(first):
                shutil.rmtree(folder, ignore_errors=True)
                shutil.copytree(start, folder)
                with failing(folder, first, code, lasting) as struck:
                    try:
                        found: object = results(last, folder)
                    except hmfmpi.StorageError as error:
                        found = error
                if not struck:
                    return tally
                case, stopped = (first, struck[0], errno.errorcode[code], lasting), isinstance(found, Exception)
                assert stopped or found == expected, case
                stored = hmfmpi.verify(folder)
                assert stored.whole and stored.fraction >= 2 / 3 and not (folder / "damaged").exists(), case
                assert all((folder / "checkpoints" / name).read_bytes() == data for name, data in kept.items()), case
                for owner in folder.glob(".hmfmpi/claims/*.json"):  # the job's process would be gone by now
                    owner.unlink()
                assert not stopped or results(last, folder) == expected, case
                tally[errno.errorcode[code], lasting, "stopped" if stopped else "finished"] += 1
    raise AssertionError


if __name__ == "__main__":
    for method in STAGES:
        for (name, lasting, outcome), count in sorted(sweep(method, lambda _: FAULTS).items()):
            print(f"{method}: {name} {'from then on' if lasting else 'once'}: {count} {outcome}", flush=True)
    print("Nothing stored was lost, and every next run ended with the unbroken run's results.")
