"""A program that runs mpiexec for a caller, and sees that no process outlives that caller.

    python -m hmfmpi.hpc.supervisor CALLERS_PID FOLDER mpiexec ...

The ranks cannot see to that themselves: while one waits in MPI_Init for the others, none of its Python runs.
"""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

#: The time that ranks get for a last checkpoint, once their caller has died.
GRACE_SECONDS = 60
#: The file by which the ranks say that they have all started.
STARTED = "started"


def supervise(caller: int, folder: Path, command: list[str]) -> int:
    """Run a command, and return its exit status. End it if the caller, which is this process's parent, dies."""
    mpiexec = subprocess.Popen(command)
    while mpiexec.poll() is None and os.getppid() == caller:
        with suppress(subprocess.TimeoutExpired):
            mpiexec.wait(0.1)

    if os.getppid() != caller:
        grace = GRACE_SECONDS if (folder / STARTED).exists() else 0
        shutil.rmtree(folder, ignore_errors=True)  # the ranks take this as a request to stop
        try:
            mpiexec.wait(grace)
        except subprocess.TimeoutExpired:
            kill_process_tree(mpiexec.pid)
        shutil.rmtree(folder, ignore_errors=True)  # in case a rank wrote there during the first removal
    return mpiexec.wait()


def kill_process_tree(pid: int) -> None:
    """Kill a process and all its descendants. A process group would not do, since launchers make new ones."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        process.suspend()  # so that it starts no more
        for child in process.children():
            kill_process_tree(child.pid)
        process.kill()


if __name__ == "__main__":
    sys.exit(supervise(int(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:]))
