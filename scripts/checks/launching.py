"""Starts the real command, alone or on real ranks. Shared by the tests and the other scripts."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

_BESIDE_PYTHON = Path(sys.executable).parent
HMFMPI = (sys.executable, "-m", "hmfmpi")
ENVIRONMENT = os.environ | {
    "PYTHONDONTWRITEBYTECODE": "",  # or each of hundreds of processes would compile the package again
    "PATH": f"{_BESIDE_PYTHON}{os.pathsep}{os.environ['PATH']}",
    "OPENBLAS_NUM_THREADS": "1",
    "HYDRA_IFACE": "lo" if sys.platform == "linux" else "lo0",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_oob_tcp_if_include": "127.0.0.0/8",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
}
MPIRUN = shutil.which("mpirun", path=ENVIRONMENT["PATH"])


@contextmanager
def scratch_in_memory() -> Iterator[Path]:
    """For thousands of checkpoints whose faults are not the disk's: syncing them would take most of the time."""
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None) as place:
        yield Path(place)


def descendants(process: subprocess.Popen[str]) -> list[psutil.Process]:
    with suppress(psutil.NoSuchProcess):
        return list(psutil.Process(process.pid).children(recursive=True))
    return []


def ranks_of(process: subprocess.Popen[str]) -> list[psutil.Process]:
    """The Python processes under a launcher, in the order of their ranks."""
    found = {}
    for child in descendants(process):
        with suppress(psutil.Error):
            variables = child.environ()
            if rank := variables.get("OMPI_COMM_WORLD_RANK") or variables.get("PMI_RANK"):
                found.setdefault(int(rank), child)
    return [found[rank] for rank in sorted(found)]


@contextmanager
def started(
    *arguments: object,
    ranks: int = 0,
    program: Sequence[str] = HMFMPI,
    prefix: Sequence[str] = (),
    env: dict[str, str] | None = None,
    **options: Any,
) -> Iterator[subprocess.Popen[str]]:
    """With no `ranks`, there is no launcher. Whatever is still running at the end is killed."""
    command = [*prefix, *([MPIRUN, "-n", ranks] if ranks else []), *program, *arguments]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen(list(map(str, command)), env=ENVIRONMENT | (env or {}), text=True, **streams) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for child in [*descendants(process), process]:
                    with suppress(psutil.NoSuchProcess):
                        child.kill()


class Finished:
    def __init__(self, process: subprocess.Popen[str], timeout: float = 180) -> None:
        self.out, self.err = process.communicate(timeout=timeout)
        self.status = process.returncode

    def expect(self, status: int) -> "Finished":
        assert self.status == status and "Traceback" not in self.err, f"exit {self.status}\n{self.out}\n{self.err}"
        return self

    @property
    def json(self) -> Any:
        return json.loads(self.out)


def command(*arguments: object, status: int | None = 0, timeout: float = 180, **options: Any) -> Finished:
    with started(*arguments, **options) as process:
        finished = Finished(process, timeout)
    return finished if status is None else finished.expect(status)


def wait_for(condition: Callable[[], object], timeout: float = 120, pause: float = 0.02) -> None:
    give_up = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > give_up:
            raise TimeoutError(f"still false after {timeout} s")
        time.sleep(pause)
