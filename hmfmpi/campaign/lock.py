"""One job at a time on a campaign, on any file system, with nothing to clean up after a kill.

A job writes a claim file of its own, and holds the campaign if it then sees no other live claim. On this
machine a claim is alive while its process is. On another, it is alive while its counter keeps changing. A job
that was only frozen finds its claim gone when it wakes, and commits nothing.
"""

import json
import os
import random
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from hmfmpi.campaign.files import opened, write_at, write_whole
from hmfmpi.campaign.folder import Folder
from hmfmpi.cluster.team import Team
from hmfmpi.errors import InputError, StorageError

HEARTBEAT, SILENCE, LONG_SILENCE = 1.0, 15.0, 120.0
GRACE = 3.0  # for a killed job's processes to go, and for two jobs that start at once to take turns


def _machine() -> str:
    """Equal for two processes only if they see the same process numbers."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text().strip(), os.readlink("/proc/self/ns/pid")]
    return " ".join(parts)


def _age_at_boot(process: psutil.Process) -> float:
    """Tells a process from a later one with its number, even if the clock was set in between."""
    return process.create_time() - psutil.boot_time()


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _runs_here(claim: dict[str, Any]) -> bool | None:
    """None if the claim comes from another machine."""
    if claim.get("machine") != _machine():
        return None
    try:
        process = psutil.Process(claim["pid"])
        return process.status() != psutil.STATUS_ZOMBIE and abs(_age_at_boot(process) - claim["born"]) < 2
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


def _describe(claim: dict[str, Any]) -> str:
    job = f"SLURM job {claim['job']}, " if claim.get("job") else ""
    return f"{job}process {claim.get('pid')} on {claim.get('host')}"


def holder(folder: Folder) -> str | None:
    """Who seems to hold the campaign. Answers at once, and changes nothing."""
    for path in folder.claims.glob("*.json"):
        with suppress(FileNotFoundError):
            claim = _read(path)
            alive = _runs_here(claim)
            if alive or (alive is None and time.time() - path.stat().st_mtime < LONG_SILENCE):
                return _describe(claim)
    return None


class Lock:
    def __init__(self, folder: Folder) -> None:
        self.folder, self.path = folder, folder.claims / f"{secrets.token_hex(8)}.json"
        self.claim = {
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "born": _age_at_boot(psutil.Process()),
            "job": os.environ.get("SLURM_JOB_ID"),
        }
        self.released = threading.Event()

    def acquire(self) -> None:
        for path in (self.folder.claims, self.folder.drafts):
            path.mkdir(parents=True, exist_ok=True)
        threading.Thread(target=self._beat, daemon=True).start()
        give_up = time.monotonic() + GRACE
        while True:
            write_whole(self.path, self._text(0))
            others = [path for path in self.folder.claims.glob("*.json") if path != self.path]
            rival = next(filter(None, map(self._live_claim, others)), None)
            if rival is None:
                return
            self.path.unlink(missing_ok=True)
            if time.monotonic() > give_up:
                raise InputError(
                    f"Another job is running this campaign: {rival}. Wait for it, or stop it; "
                    f"`hmfmpi status {self.folder.path}` shows its progress."
                )
            time.sleep(random.uniform(0.05, 0.4))

    def confirm(self) -> None:
        try:
            self.path.read_bytes()  # opening asks an NFS server; a cached stat would not
        except FileNotFoundError:
            raise StorageError(
                f"This job no longer holds {self.folder.path}: another took it over, or its files were moved. "
                "Nothing more was written. Repeat the command once no other job runs."
            ) from None

    def release(self) -> None:
        self.released.set()
        with suppress(OSError):
            self.path.unlink()

    def _text(self, beat: int) -> bytes:
        return json.dumps(self.claim | {"beat": f"{beat:012d}"}).encode()

    def _beat(self) -> None:
        beat = 0
        while not self.released.wait(HEARTBEAT):
            beat += 1
            with suppress(OSError), opened(self.path, os.O_WRONLY) as descriptor:  # in place: needs no free space
                write_at(descriptor, self._text(beat), 0)

    def _live_claim(self, path: Path) -> str | None:
        """Who holds it. Removes the claim if it is dead."""
        claim = _read(path)
        alive = _runs_here(claim)
        with suppress(FileNotFoundError):
            if alive is None and self.path.stat().st_mtime - path.stat().st_mtime < LONG_SILENCE:
                before, give_up = path.read_bytes(), time.monotonic() + SILENCE
                while not alive and time.monotonic() < give_up:
                    time.sleep(0.1)
                    alive = path.read_bytes() != before
        if alive:
            return _describe(claim or _read(path))
        path.unlink(missing_ok=True)
        return None


@contextmanager
def locked(team: Team, folder: Folder) -> Iterator[Lock]:
    """The first rank holds the lock for all."""
    lock = Lock(folder)
    try:
        team.lead(lock.acquire)
        yield lock
    finally:
        lock.release()
