"""MPI ranks on this machine, which make one call and hand back its result or its failure.

The caller starts a supervisor, which starts mpiexec, which starts the ranks. They all share a private folder, with the
files `call`, `variables`, `started`, `stop`, and `answer` or `failure`. Signals go through `stop`, since launchers
pass them on unreliably.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from numbers import Real
from pathlib import Path
from types import TracebackType
from typing import Any, TypeVar

from hmfmpi.errors import HmfError, InputError
from hmfmpi.hpc import launcher, pickling, slurm, supervisor
from hmfmpi.hpc.local_launch import local_environment, local_options
from hmfmpi.hpc.team import open_team
from hmfmpi.hpc.terminal import is_stderr_terminal

Returned = TypeVar("Returned")
MOST_RANKS = 4096


class Stopped(Exception):
    """The end of ranks that were asked to stop, and gave no answer. Its message is the signal's name."""


def usable_cores() -> int:
    """Return how many cores this process may use, within its affinity and its container's quota."""
    from loky import cpu_count

    return cpu_count()


def rank_count(ranks: int | str | None, comm: object) -> int:
    """Return how many ranks to start, for a user's `ranks` and `comm`. With one, the caller does the work itself."""
    if ranks is None:
        return 1
    if launch := launcher.current_launch():
        raise InputError(f"ranks starts its own processes, but {launch.launcher} has started this one. Drop ranks.")
    if comm is not None:
        raise InputError("Give either ranks, to start new ones, or comm, to use those that you have.")
    if isinstance(ranks, str) and ranks == "all":
        return usable_cores()
    if isinstance(ranks, bool) or not isinstance(ranks, Real) or ranks not in range(1, MOST_RANKS + 1):
        raise InputError(f'ranks must be a whole number from 1 to {MOST_RANKS}, or "all"; got {ranks!r:.80}.')
    return int(ranks)


class LocalRanks:
    """The caller's hold on so many ranks, which it starts for one call."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._folder: Path | None = None

    def stop(self, number: int) -> None:
        """Pass a signal on to the ranks, so that they stop at a checkpoint. A second Ctrl-C does not wait for that."""
        if self._folder is None or (number == signal.SIGINT and (self._folder / "stop").exists()):
            raise KeyboardInterrupt
        _write(self._folder / "stop", int(number))

    def answer(self, call: Callable[[], Returned]) -> Returned:
        """Make the call on all ranks, and return the root rank's result, or raise their failure."""
        with _refuse_unsendable_code():
            pickled_call = pickling.dumps(call)
        with tempfile.TemporaryDirectory(prefix="hmfmpi-", ignore_cleanup_errors=True) as place:
            self._folder = folder = Path(place)
            (folder / "call").write_bytes(pickled_call)
            _write(folder / "variables", slurm.job_variables())
            status = _run_and_relay_output(self._command(folder))
            if (folder / "answer").exists():
                return _read(folder / "answer")
            if (folder / "failure").exists():
                raise _read(folder / "failure")
            if (folder / "stop").exists():
                raise Stopped(signal.Signals(_read(folder / "stop")).name)
        raise HmfError(f"The ranks ended with status {status}, and no answer. What was stored is whole; try again.")

    def _command(self, folder: Path) -> list[str]:
        mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
        if not mpiexec:
            raise InputError(f"ranks needs the program mpiexec, which was not found. {launcher.NO_MPI}")
        supervision = [sys.executable, "-P", "-m", supervisor.__name__, str(os.getpid()), str(folder)]
        rank = [sys.executable, "-P", "-u", "-c", f"from {__name__} import serve; serve()", str(folder)]
        return [*supervision, mpiexec, *local_options(self.count), *rank]


def _run_and_relay_output(command: list[str]) -> int:
    """Run the supervisor, with all that the ranks print sent to `sys.stderr`, and return its exit status."""
    environment = local_environment() | dict.fromkeys(launcher.THREAD_VARIABLES, "1")
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    with subprocess.Popen(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=sys.stderr if is_stderr_terminal() else subprocess.PIPE,  # a progress bar needs the terminal itself
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,  # so that a terminal's Ctrl-C reaches only the caller
    ) as process:
        try:
            for line in process.stdout or ():
                with suppress(OSError):  # a log on a full disk must not stop the work
                    print(line, end="", file=sys.stderr, flush=True)
            return process.wait()
        except BaseException:
            supervisor.kill_process_tree(process.pid)
            raise


@contextmanager
def _refuse_unsendable_code() -> Iterator[None]:
    """Turn a failure to pickle the call, or to unpickle it, into an InputError."""
    try:
        yield
    except Exception as error:  # a user's objects may raise anything
        raise InputError(f"Your code cannot be sent to other ranks: {error}. Mend that, or drop ranks.") from None


def _write(path: Path, value: object) -> None:
    """Pickle a value to a file, which appears whole or not at all."""
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_bytes(pickling.dumps(value))
    draft.replace(path)


def _read(path: Path) -> Any:  # noqa: ANN401
    return pickling.loads(path.read_bytes())


def serve() -> None:
    """Make the call that lies in the folder, and leave its answer or its failure there. This is each rank's program."""
    folder = Path(sys.argv[1])

    def hand_back(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        with suppress(Exception):
            _write(folder / "failure", error)
        if not isinstance(error, HmfError):
            sys.__excepthook__(kind, error, trace)

    sys.excepthook = hand_back
    try:
        # MPI starts first, so that a rank which cannot read the call leaves no other waiting for it.
        with open_team() as team, team.together(), _refuse_unsendable_code():
            os.environ.update(_read(folder / "variables"))
            call = _read(folder / "call")
        threading.Thread(target=_forward_stop_requests, args=(folder,), daemon=True).start()
        with suppress(FileNotFoundError):  # the folder goes if the caller dies
            (folder / supervisor.STARTED).touch()
        answer = call()
        if team.is_root:
            with suppress(FileNotFoundError):
                _write(folder / "answer", answer)
    except HmfError as error:  # every rank has it, and an exit status would only make the launcher complain
        hand_back(type(error), error, None)


def _forward_stop_requests(folder: Path) -> None:
    """Send this rank the caller's signal, once it has a handler for that; and SIGTERM if the caller dies.

    The supervisor tells of the caller's death by removing the folder.
    """
    is_sent = False
    while folder.exists():
        has_handler = callable(signal.getsignal(signal.SIGTERM))
        if has_handler and not is_sent:
            with suppress(FileNotFoundError):
                os.kill(os.getpid(), _read(folder / "stop"))
                is_sent = True
        time.sleep(0.1)
    os.kill(os.getpid(), signal.SIGTERM)
