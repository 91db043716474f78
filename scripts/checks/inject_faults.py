"""Fails each of a run's file operations in turn, and checks that nothing stored is lost or set aside.

    python scripts/checks/inject_faults.py [--quick] [KIND ...]

The run resumes a campaign, extends it, checkpoints, prunes and analyses. A fault strikes once, or lasts from that
operation on. Afterwards the store must be whole, and the next run must end with an unbroken run's results.
"""

import errno
import itertools
import os
import shutil
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

from launching import scratch_in_memory

import hmfmpi
from hmfmpi.store import files

OPERATIONS = (
    *("open", "close", "pread", "preadv", "pwrite", "fsync", "ftruncate", "fstatvfs", "statvfs"),
    *("stat", "lstat", "listdir", "mkdir", "replace", "rename", "unlink"),
)
SHARED = {"particles": 16, "q": 8, "bins": 4, "bootstrap": 20}
OWN = Path(__file__).with_name("own_code.py").absolute()


def _in_time(**keys: object) -> list[dict[str, object]]:
    return [SHARED | keys | {"realisations": 2, "t_end": t_end} for t_end in (35, 70, 100)]


#: The campaign in its stages. The faults strike the last.
STAGES = {
    "drift": _in_time(window=10),
    "fluctuations": [SHARED | {"realisations": count, "method": "fluctuations", "degree": 4} for count in (2, 3)],
    "split": _in_time(split=True, window=10),
    "own code": _in_time(method=f"{OWN}:Memory", diagnostics=[f"{OWN}:fastest"]),
    "response": _in_time(method="response", sampling="quiet", field=0.01, sample_every=5),
    "open": _in_time(masses=[1, 3], field=0.1, field_frequency=1.2, bath_temperature=1, friction=0.1, window=10),
    "spins": _in_time(model="spins", anisotropy=2, q=None, window=10),
    "own model": _in_time(model=f"{OWN}:Rotors", temperature=1, q=None, window=10),
    "lyapunov": [SHARED | {"realisations": count, "method": "lyapunov", "t_end": 100} for count in (2, 3)],
    "relaxation": [SHARED | {"realisations": count, "method": "relaxation", "t_end": 50} for count in (2, 3)],
    "target_error": [
        SHARED | {"realisations": cap, "method": "lyapunov", "t_end": 400, "target_error": 1e-9} for cap in (16, 20)
    ],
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
    code = OWN if "diagnostics" in keys else None
    setups = hmfmpi.analyse(folder, theory=False, figures=False, quiet=True, code=code).setups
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


def some_faults(operation: int) -> list[tuple[int, bool]]:
    """Every third operation gets one, and the kinds of fault take turns."""
    return [] if operation % 3 else [FAULTS[operation % len(FAULTS)]]


def sweep_saving() -> int:
    """Fails each operation of `Simulation.save`, which must leave the old file or the new. Returns the count."""
    simulation = hmfmpi.Simulation(hmfmpi.HomogeneousState(hmfmpi.Waterbag(), q=8), 16)
    with scratch_in_memory() as scratch:
        simulation.save(path := scratch / "saved.h5")
        for count, (first, (code, lasting)) in enumerate((n, fault) for n in itertools.count() for fault in FAULTS):
            before = hmfmpi.Simulation.load(path).t
            simulation.integrate(simulation.t + 1)
            allowed = [simulation.t]
            with failing(scratch, first, code, lasting) as struck:
                try:
                    simulation.save(path)
                except hmfmpi.StorageError:
                    allowed.append(before)
            assert hmfmpi.Simulation.load(path).t in allowed, (first, struck, code, lasting)
            if not struck:
                return count
    raise AssertionError


if __name__ == "__main__":
    faults_at = some_faults if "--quick" in sys.argv else (lambda _: FAULTS)
    for kind in [word for word in sys.argv[1:] if word != "--quick"] or STAGES:
        tally = sweep(kind, faults_at)
        stopped = sum(count for (_, _, outcome), count in tally.items() if outcome == "stopped")
        print(f"{kind}: {tally.total()} faults, of which {stopped} stopped the run", flush=True)
    print(f"Simulation.save: {sweep_saving()} faults")
    print("Nothing stored was lost, and every next run ended with the unbroken run's results.")
