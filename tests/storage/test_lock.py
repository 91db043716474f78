import json
import os
import signal
import sys
import time

import pytest
from campaigns import ENDLESS, TINY, checkpoint_number, contents, is_working, simulate, write
from launching import Finished, command, started, wait_for

import hmfmpi
from hmfmpi.store import lock
from hmfmpi.store.folder import Folder

#: The real command, believing itself on another node.
ELSEWHERE = (sys.executable, "-c", "import socket; socket.gethostname = lambda: 'node7'; import hmfmpi.__main__")


@pytest.fixture
def endless(tmp_path):
    return write(tmp_path / "endless.toml", **ENDLESS)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(lock, "SILENCE", 4.0)
    monkeypatch.setattr(lock, "GRACE", 0.5)


@pytest.mark.parametrize("where", [{}, {"program": ELSEWHERE}], ids=["this node", "another node"])
@pytest.mark.slow
def test_a_second_job_is_refused_until_the_first_is_dead(endless, out, impatient, where):
    with started("run", endless, "-o", out, **where) as first:
        wait_for(lambda: is_working(out))
        with pytest.raises(hmfmpi.InputError, match=f"Another job is running.*process {first.pid} on"):
            hmfmpi.run(endless, out)
        assert first.poll() is None and hmfmpi.status(out).state == "running"
        first.kill()
    assert len(list(Folder(out).locks.iterdir())) == 1
    assert hmfmpi.run(endless, out, walltime=0.01).ending == "walltime"
    assert not list(Folder(out).locks.iterdir())


@pytest.mark.slow
def test_a_frozen_job_that_lost_the_campaign_writes_nothing(endless, out, impatient):
    with started("run", endless, "-o", out, program=ELSEWHERE) as first:
        wait_for(lambda: is_working(out))
        first.send_signal(signal.SIGSTOP)
        hmfmpi.run(endless, out, walltime=0.01)
        before = contents(out / "checkpoints")
        first.send_signal(signal.SIGTERM)
        first.send_signal(signal.SIGCONT)
        assert "no longer holds" in Finished(first).expect(1).err
    assert contents(out / "checkpoints") == before and hmfmpi.verify(out).whole


def test_of_two_jobs_started_at_once_exactly_one_runs(endless, out):
    with started("run", endless, "-o", out) as a, started("run", endless, "-o", out) as b:
        wait_for(lambda: a.poll() is not None or b.poll() is not None)
        loser, winner = (a, b) if a.poll() is not None else (b, a)
        assert "Another job" in Finished(loser).expect(2).err
        wait_for(lambda: is_working(out))
        winner.terminate()
        Finished(winner).expect(75)
    assert checkpoint_number(out) == 1


@pytest.mark.parametrize("owner", [{"machine": lock._machine(), "pid": 1, "born": -99}, {"machine": "gone"}, "garbage"])
def test_an_old_claim_needs_no_clean_up(out, owner):
    """The first has a process number that is in use again."""
    simulate(out, **TINY)
    path = Folder(out).locks / "old.json"
    path.write_text(json.dumps(owner))
    os.utime(path, (time.time() - 3600,) * 2)
    assert hmfmpi.status(out).job is None
    assert hmfmpi.run(out, analysis=False).finished and not path.exists()


def test_hdf5_locks_are_never_asked_for(tmp_path, out, writer):
    """The checkpoints are locked against HDF5, as a file system without locks would in effect have them."""
    import fcntl

    simulate(out, **TINY)
    files = [path.open("rb") for path in out.glob("checkpoints/*")]
    for file in files:
        fcntl.flock(file, fcntl.LOCK_EX)
    longer = write(tmp_path / "c.toml", **TINY | {"t_end": 200})
    command("run", longer, "-o", out, "--no-analysis", ranks=2, env=writer | {"HDF5_USE_FILE_LOCKING": "TRUE"})
    assert hmfmpi.analyse(out, theory=False, figures=False).setups[0].t_end == 200
    for file in files:
        file.close()
