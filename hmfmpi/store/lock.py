"""One job at a time on a campaign, on any file system, with nothing to clean up after a kill.

A job writes a lock file of its own, and holds the campaign if it then sees no other live lock. On this
machine a lock is alive while its process is. On another, it is alive while its counter keeps changing. A job
that was only frozen finds its lock gone when it wakes, and commits nothing.
"""

import json
import math
import os
import random
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypedDict, cast

from hmfmpi.errors import InputError, StorageError
from hmfmpi.hpc.team import Team
from hmfmpi.store.files import if_present, names_in, opened, read_whole, remove, with_retries, write_at, write_whole
from hmfmpi.store.folder import Folder

# These are in seconds.
HEARTBEAT = 1.0  # between changes of a lock's counter
SILENCE = 15.0  # for which another machine's lock is watched, before it counts as dead
LONG_SILENCE = 120.0  # after which it counts as dead without being watched
GRACE = 3.0  # for a killed job's processes to go, and for two jobs that start at once to take turns


class Holder(TypedDict, total=False):
    """A lock file's content. An unreadable one is empty."""

    host: str
    machine: str
    pid: int
    born: float
    job: str | None
    inodes: list[int]  # of the folder in which it was made


def _machine() -> str:
    """Return a name for this machine, which two processes share only if they see the same process numbers."""
    import socket

    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text().strip(), os.readlink("/proc/self/ns/pid")]
    return " ".join(parts)


def _start_since_boot(pid: int) -> float:
    """Return when a process began, counted from the boot.

    That tells it from a later process with its number, even if the clock was set in between.
    """
    import psutil  # here, like socket, since `status` is quicker without them

    return psutil.Process(pid).create_time() - psutil.boot_time()


def _read(path: Path) -> Holder:
    try:
        return cast(Holder, dict(json.loads(read_whole(path) or b"{}")))
    except (ValueError, TypeError):
        return {}


def _lock_files(folder: Folder) -> list[Path]:
    return [folder.locks.absolute() / name for name in names_in(folder.locks) if name.endswith(".json")]


def _inodes(folder: Folder) -> list[int]:
    return with_retries(lambda: [os.stat(path).st_ino for path in (folder.private, folder.locks)])


def _changed_at(path: Path) -> float:
    return if_present(lambda: os.stat(path).st_mtime) or -math.inf


def _runs_here(owner: Holder, folder: Folder) -> bool | None:
    """Say whether a lock's process is running, or return None if the lock comes from another machine.

    A lock that came along with a copy of the folder does not count.
    """
    if owner.get("machine") != _machine():
        return None
    if "inodes" in owner and owner["inodes"] != _inodes(folder):
        return False
    import psutil

    try:
        process = psutil.Process(owner["pid"])
        return process.status() != psutil.STATUS_ZOMBIE and abs(_start_since_boot(process.pid) - owner["born"]) < 2
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


def _describe(owner: Holder) -> str:
    job = f"SLURM job {owner['job']}, " if owner.get("job") else ""
    return f"{job}process {owner.get('pid')} on {owner.get('host')}"


def holder(folder: Folder) -> str | None:
    """Return who seems to hold the campaign, at once, and change nothing."""
    for path in _lock_files(folder):
        owner = _read(path)
        alive = _runs_here(owner, folder)
        if alive or (alive is None and time.time() - _changed_at(path) < LONG_SILENCE):
            return _describe(owner)
    return None


class Lock:
    """This job's lock. Its path is absolute, since the heartbeat must not depend on the working folder."""

    def __init__(self, folder: Folder) -> None:
        import socket

        self.folder = folder
        self.path = folder.locks.absolute() / f"{secrets.token_hex(8)}.json"
        self.owner: Holder = {
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "born": _start_since_boot(os.getpid()),
            "job": os.environ.get("SLURM_JOB_ID"),
        }
        self.released = threading.Event()

    def acquire(self) -> None:
        """Take the lock, or say who holds it."""
        with_retries(lambda: self.folder.locks.mkdir(parents=True, exist_ok=True))
        self.owner["inodes"] = _inodes(self.folder)
        threading.Thread(target=self._beat, daemon=True).start()
        give_up = time.monotonic() + GRACE
        while True:
            write_whole(self.path, self._text(0))
            others = [path for path in _lock_files(self.folder) if path != self.path]
            rival = next(filter(None, map(self._live_holder, others)), None)
            if rival is None:
                return
            remove(self.path)
            if time.monotonic() > give_up:
                raise InputError(
                    f"Another job is running this campaign: {rival}. Wait for it, or stop it; "
                    f"`hmfmpi status {self.folder.path}` shows its progress."
                )
            time.sleep(random.uniform(0.05, 0.4))

    def confirm(self) -> None:
        """Raise an error if this job has lost the lock."""
        if read_whole(self.path) is None:  # opening asks an NFS server; a cached stat would not
            raise StorageError(
                f"This job no longer holds {self.folder.path}: another took it over, or its files were moved. "
                "Nothing more was written. Repeat the command once no other job runs."
            )

    def release(self) -> None:
        self.released.set()
        with suppress(OSError):
            remove(self.path)

    def _text(self, beat: int) -> bytes:
        return json.dumps({**self.owner, "beat": f"{beat:012d}"}).encode()

    def _beat(self) -> None:
        beat = 0
        while not self.released.wait(HEARTBEAT):
            beat += 1
            with suppress(OSError), opened(self.path, os.O_WRONLY) as descriptor:  # in place: needs no free space
                write_at(descriptor, self._text(beat), 0)

    def _live_holder(self, path: Path) -> str | None:
        """Return who holds a lock, or remove it if it is dead."""
        owner = _read(path)
        alive = _runs_here(owner, self.folder)
        if alive is None and _changed_at(self.path) - _changed_at(path) < LONG_SILENCE:
            before, give_up = read_whole(path), time.monotonic() + SILENCE
            while not alive and time.monotonic() < give_up and (now := read_whole(path)) is not None:
                alive = now != before
                time.sleep(0.1)
        if alive:
            return _describe(owner or _read(path))
        remove(path)
        return None


@contextmanager
def locked(team: Team, folder: Folder) -> Iterator[Lock]:
    """Hold a campaign's folder for this job. All ranks call it together."""
    lock = Lock(folder)
    try:
        team.on_root(lock.acquire)
        team.on_root(folder.claim_linked_checkpoints)
        yield lock
    finally:
        lock.release()
