"""Starts MPI ranks on this machine for one call, and brings back its result or its failure.

The caller and the ranks share a private folder. It holds the call, its answer, and any request to stop. Signals go
through that folder, since launchers pass them on unreliably. Each rank also watches the caller, and stops if it dies.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from pathlib import Path
from types import TracebackType
from typing import Any, TypeVar

import psutil

from hmfmpi.errors import HmfError, InputError
from hmfmpi.hpc import launcher, pickling, slurm
from hmfmpi.hpc.local_launch import local_environment, local_options

Returned = TypeVar("Returned")
MOST_RANKS = 4096
#: The seconds that ranks get for a last checkpoint, once their caller has died.
GRACE = 60


class Stopped(Exception):
    """The ranks were asked to stop, and ended without an answer."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def rank_count(ranks: int | str | None, comm: object) -> int:
    """Return how many ranks to start. One means that the caller does the work itself."""
    if ranks is None:
        return 1
    if started := launcher.current_launch():
        raise InputError(f"ranks starts its own processes, but {started.launcher} has started this one. Drop ranks.")
    if comm is not None:
        raise InputError("Give either ranks, to start new ones, or comm, to use those that you have.")
    if isinstance(ranks, str) and ranks == "all":
        return usable_cores()
    if isinstance(ranks, bool) or not isinstance(ranks, Real) or ranks not in range(1, MOST_RANKS + 1):
        raise InputError(f'ranks must be a whole number from 1 to {MOST_RANKS}, or "all"; got {ranks!r:.80}.')
    return int(ranks)


class LocalRanks:
    """`stop` may be called from a signal's handler."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._folder: Path | None = None

    def stop(self, number: int) -> None:
        """The first signal asks for a checkpoint. A second Ctrl-C does not wait for it."""
        if self._folder is None or (number == signal.SIGINT and (self._folder / "stop").exists()):
            raise KeyboardInterrupt
        _put(self._folder / "stop", int(number))

    def answer(self, call: Callable[[], Returned]) -> Returned:
        with tempfile.TemporaryDirectory(prefix="hmfmpi-", ignore_cleanup_errors=True) as place:
            self._folder = folder = Path(place)
            try:
                _put(folder / "variables", slurm.job_variables())
                _put(folder / "call", call)
            except (pickle.PicklingError, TypeError, ValueError) as error:
                raise InputError(
                    f"Your code cannot be sent to other ranks: {error}. Mend that, or drop ranks."
                ) from None
            status = self._launch(folder)
            if (folder / "answer").exists():
                return _taken(folder / "answer")
            if (folder / "failure").exists():
                raise _taken(folder / "failure")
            if (folder / "stop").exists():
                raise Stopped(signal.Signals(_taken(folder / "stop")).name)
        raise HmfError(f"The ranks ended with status {status}, and no answer. What was stored is whole; try again.")

    def _launch(self, folder: Path) -> int:
        """They get a session of their own, so that a terminal's Ctrl-C reaches only the caller."""
        program = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
        if not program:
            raise InputError(f"ranks needs the program mpiexec, which was not found. {launcher.NO_MPI}")
        given = dict.fromkeys(launcher.THREAD_VARIABLES, "1") | {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))
        }
        rank = sys.executable, "-P", "-u", "-c", f"import {__name__} as m; m.serve()", folder, str(os.getpid())
        with subprocess.Popen(
            [program, *local_options(self.count), *rank],
            env=local_environment() | given,
            stdin=subprocess.DEVNULL,
            stdout=sys.stderr if sys.stderr.isatty() else subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
        ) as process:
            try:
                for line in process.stdout or ():
                    print(line, end="", file=sys.stderr, flush=True)
                return process.wait()
            except BaseException:
                _end(psutil.Process(process.pid))
                raise


def _end(launcher_process: psutil.Process) -> None:
    for process in (*launcher_process.children(recursive=True), launcher_process):
        with suppress(psutil.NoSuchProcess):
            process.kill()


def _put(path: Path, value: object) -> None:
    import cloudpickle

    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_bytes(cloudpickle.dumps(value))
    draft.replace(path)


def _taken(path: Path) -> Any:  # noqa: ANN401
    return pickling.loads(path.read_bytes())


def serve() -> None:
    """Is each rank's whole program."""
    folder, caller = Path(sys.argv[1]), int(sys.argv[2])

    def report(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        with suppress(Exception):
            _put(folder / "failure", error)
        if not isinstance(error, HmfError):
            sys.__excepthook__(kind, error, trace)

    sys.excepthook = report
    os.environ.update(_taken(folder / "variables"))
    threading.Thread(target=_watch, args=(folder, caller), daemon=True).start()
    try:
        answer: object = _taken(folder / "call")()
        if not (started := launcher.current_launch()) or started.rank == 0:
            _put(folder / "answer", answer)
    except HmfError as error:  # every rank has it, and an exit status would only make the launcher complain
        report(type(error), error, None)


def _watch(folder: Path, caller: int) -> None:
    """Passes a request to stop on to this rank, whenever that has a handler for it."""

    def send(number: int) -> bool:
        if is_heard := callable(signal.getsignal(signal.SIGTERM)):
            os.kill(os.getpid(), number)
        return is_heard

    with suppress(psutil.NoSuchProcess):
        process, is_sent = psutil.Process(caller), False
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            is_sent = is_sent or ((folder / "stop").exists() and send(_taken(folder / "stop")))
            time.sleep(0.1)
    shutil.rmtree(folder, ignore_errors=True)
    if send(signal.SIGTERM):
        time.sleep(GRACE)
    os._exit(1)
