"""A faltering file system, and the folder as users treat it."""

import errno
import os
import shutil
import sys
import tempfile
import threading
import time
from pathlib import Path

import inject_faults
import pytest
from campaigns import (
    ENDLESS,
    JITTER,
    SMALL,
    TINY,
    checkpoint_number,
    contents,
    fingerprint,
    is_working,
    simulate,
    write,
)
from launching import Finished, command, started, wait_for

import hmfmpi
from hmfmpi.store import lock
from hmfmpi.store.folder import Folder

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc and /dev/shm")


@linux
@pytest.mark.slow
@pytest.mark.parametrize("every", [3, 1])
def test_an_error_at_each_file_operation_loses_nothing(every):
    """The eight kinds of fault take turns; inject_faults.py tries each at every operation, for every kind."""
    tally = inject_faults.sweep("drift", lambda first: [] if first % every else [inject_faults.FAULTS[first % 8]])
    assert every * tally.total() > 200
    assert every * tally["ENOSPC", False, "stopped"] > 10 and every * tally["EIO", True, "stopped"] > 10
    assert tally["EIO", False, "stopped"] == tally["ESTALE", False, "stopped"] == 0


@linux
@pytest.mark.slow
def test_an_error_while_a_simulation_is_saved_leaves_a_whole_file():
    assert inject_faults.sweep_saving() >= 40


READS_FAIL = """
import errno, itertools, os, sys, hmfmpi.cli, hmfmpi.store.files
hmfmpi.store.files.PAUSES, count, preadv, first = (), itertools.count(), os.preadv, int(sys.argv.pop())
def failing(*arguments):
    if next(count) >= first:
        raise OSError(errno.EIO, os.strerror(errno.EIO))
    return preadv(*arguments)
os.preadv = failing
sys.exit(hmfmpi.cli.main())
"""


@pytest.mark.parametrize("first", [0, 4, 10])
def test_a_lasting_read_error_ends_the_process_cleanly(out, first):
    done = command("analyse", simulate(out, **TINY), first, program=(sys.executable, "-c", READS_FAIL), status=1)
    assert "Input/output error" in done.err


@pytest.mark.parametrize("share", [step / 13 for step in range(14)])
def test_bytes_that_are_misread_once_are_neither_damage_nor_sealed_in(tmp_path, out, monkeypatch, share):
    expected, pread = fingerprint(simulate(tmp_path / "unbroken", **TINY)), os.pread

    def extend(folder, wrong):
        """Returns how many reads there were."""
        reads = []

        def misread(*arguments):
            data = pread(*arguments)
            reads.extend([data] * bool(data))
            return bytes(len(data)) if data and len(reads) - 1 == wrong else data

        simulate(folder, **TINY | {"t_end": 50})
        with monkeypatch.context() as patch:
            patch.setattr(os, "pread", misread)
            simulate(folder, **TINY)
        return len(reads)

    wrong = round(share * (extend(tmp_path / "counted", None) - 1))
    assert extend(out, wrong) > wrong, "the fault must strike"
    assert hmfmpi.verify(out).whole and not (out / "damaged").exists() and fingerprint(out) == expected


@linux
def test_checkpoints_linked_to_another_file_system(tmp_path, small, out, unbroken, writer):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as scratch:
        out.mkdir()
        (elsewhere := Path(scratch, "checkpoints")).mkdir()
        (out / "checkpoints").symlink_to(elsewhere)
        assert elsewhere.stat().st_dev != out.stat().st_dev
        command("run", small, "-o", out, "--no-analysis", ranks=2, env=writer)
        assert fingerprint(out) == unbroken and list(elsewhere.glob("state-*"))

        before = contents(out)
        elsewhere.rename(elsewhere.with_name("unmounted"))
        with pytest.raises(hmfmpi.StorageError, match="Mount or restore"):
            hmfmpi.run(out)
        elsewhere.with_name("unmounted").rename(elsewhere)
        assert contents(out) == before and hmfmpi.verify(out).fraction == 1


def test_a_copy_may_not_write_into_the_originals_linked_checkpoints(tmp_path, out):
    out.mkdir()
    (tmp_path / "scratch").mkdir()
    (out / "checkpoints").symlink_to(tmp_path / "scratch")
    before, longer = contents(simulate(out, **TINY) / "checkpoints"), TINY | {"t_end": 2 * TINY["t_end"]}
    with pytest.raises(hmfmpi.InputError, match="cp -rL"):
        simulate(shutil.copytree(out, tmp_path / "shallow", symlinks=True), **longer)
    assert before and contents(out / "checkpoints") == before
    whole, moved = shutil.copytree(out, tmp_path / "whole"), out.rename(tmp_path / "moved")
    assert fingerprint(simulate(whole, **longer)) == fingerprint(simulate(moved, **longer))


@pytest.mark.slow
def test_the_drafts_purged_during_a_run(tmp_path, out, writer):
    file, drafts = write(tmp_path / "c.toml", **ENDLESS, checkpoint_every="0.1s"), Folder(out).drafts
    with started("run", file, "-o", out, ranks=2, env=writer) as job:
        for in_a_checkpoint in (False, True, True, False):
            seen = checkpoint_number(out)
            wait_for(lambda seen=seen: job.poll() is not None or checkpoint_number(out) > seen + 1)
            wait_for(lambda wanted=in_a_checkpoint: not wanted or list(drafts.glob("*.h5")), pause=0.001)
            shutil.rmtree(drafts, ignore_errors=True)
        seen = checkpoint_number(out)
        wait_for(lambda: job.poll() is not None or checkpoint_number(out) > seen + 1)
        assert job.poll() is None, Finished(job).err
    assert hmfmpi.verify(out).whole


def test_a_copy_of_a_running_campaign_is_free(tmp_path, out):
    with started("run", write(tmp_path / "c.toml", **ENDLESS), "-o", out) as job:
        wait_for(lambda: is_working(out))
        copy = shutil.copytree(out, tmp_path / "copy", ignore=shutil.ignore_patterns("*.draft"))
        assert list(Folder(copy).locks.iterdir()) and hmfmpi.status(copy).job is None
        assert hmfmpi.run(copy, walltime=0.01).ending == "walltime"
        assert job.poll() is None and hmfmpi.status(out).state == "running"


def test_the_heartbeat_does_not_depend_on_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.01)
    monkeypatch.chdir(tmp_path)
    held = lock.Lock(Folder("out"))
    held.acquire()
    monkeypatch.chdir("/")
    (owner,) = (tmp_path / "out/.hmfmpi/claims").iterdir()
    time.sleep(0.1)
    before = owner.read_bytes()
    wait_for(lambda: owner.read_bytes() != before, timeout=10)
    held.release()
    assert not owner.exists()


@pytest.mark.parametrize(
    "keys",
    [
        SMALL | {"particles": 3000, "realisations": 40, "t_end": 1000, "window": 10},
        SMALL | {"t_end": 2e5, "distribution": "waterbag"},
        TINY | {"window": 0.5, "realisations": 400, "bins": 50, "distribution": "waterbag"},
        JITTER | {"realisations": 900, "snapshots": [0, 50], "snapshot_realisations": 300},
    ],
    ids=["states", "checkpoints", "samples", "snapshots"],
)
@pytest.mark.slow
def test_the_planned_disk_is_not_below_the_peak(out, keys):
    def size():
        try:
            return sum(path.stat().st_size for path in out.rglob("*"))
        except FileNotFoundError:
            return 0

    planned, peak = hmfmpi.plan(keys).disk_bytes, 0
    running = threading.Thread(target=command, args=("run", write(out.with_suffix(".toml"), **keys), "-o", out))
    running.start()
    while running.is_alive():
        peak = max(peak, size())
        time.sleep(0.05 if (out / "results").exists() else 0.005)
    assert (out / "results/flux.png").exists() and max(peak, size()) <= planned < 4 * size() + 5e6


NO_LOCKS = """
import errno, fcntl
def refuse(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.lockf = refuse
import hmfmpi.__main__
"""


@pytest.mark.parallel_hdf5
def test_without_fcntl_locks_the_serial_writer_takes_over(small, out, unbroken):
    done = command("run", small, "-o", out, "--no-analysis", ranks=2, program=(sys.executable, "-c", NO_LOCKS))
    assert done.err.count("refuses the fcntl locks") == 1 and fingerprint(out) == unbroken


def test_an_unreadable_folder_is_not_an_empty_one(out, monkeypatch):
    simulate(out, **TINY)
    monkeypatch.setattr(os, "listdir", lambda path: (_ for _ in ()).throw(OSError(errno.EACCES, "", str(path))))
    for call in (hmfmpi.status, hmfmpi.verify, hmfmpi.run):
        with pytest.raises(hmfmpi.StorageError, match="not yours"):
            call(out)


@linux
def test_every_file_is_synced_before_it_is_published_and_the_folder_before_any_pruning(out, monkeypatch):
    events = []

    def watched(name, real):
        def call(target, *others):
            events.append((name, Path(os.readlink(f"/proc/self/fd/{target}") if name == "fsync" else target)))
            return real(target, *others)

        return call

    for t_end in (30, 60):
        simulate(out, **TINY | {"t_end": t_end})
    for name in ("fsync", "replace", "unlink"):
        monkeypatch.setattr(os, name, watched(name, getattr(os, name)))
    simulate(out, **TINY)
    published = [place for place, (name, path) in enumerate(events) if name == "replace" and path.suffix == ".h5"]
    assert len(published) == 2 and all(("fsync", events[place][1]) in events[:place] for place in published)
    pruned = events.index(("unlink", out / "checkpoints/state-000001.h5"))
    assert {("fsync", out / "checkpoints"), ("fsync", out)} <= set(events[published[-1] : pruned])
