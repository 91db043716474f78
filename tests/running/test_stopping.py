import os
import pty
import signal
import sys
import time

import pytest
from campaigns import ENDLESS, TINY, checkpoint_number, fingerprint, is_working, measured, simulate, write
from launching import Finished, command, ranks_of, started, wait_for

import hmfmpi
from hmfmpi.campaign.running.progress import Progress
from hmfmpi.hpc.stopping import Stop
from hmfmpi.hpc.team import Team
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.store.folder import Folder

SLOW = pytest.mark.slow


@pytest.fixture
def endless(tmp_path):
    return write(tmp_path / "endless.toml", **ENDLESS)


@pytest.mark.parametrize(
    ("number", "rank"),
    [(signal.SIGTERM, 1), pytest.param(signal.SIGUSR1, 0, marks=SLOW), pytest.param(signal.SIGINT, 2, marks=SLOW)],
)
@pytest.mark.launcher
def test_a_signal_to_one_rank_stops_all_at_a_checkpoint(endless, out, number, rank):
    """Rank 2 has no work."""
    with started("run", endless, "-o", out, ranks=3) as job:
        wait_for(lambda: is_working(out))
        assert checkpoint_number(out) == 0
        ranks_of(job)[rank].send_signal(number)
        assert Finished(job, timeout=60).expect(75).err.count(f"Stopped by {number.name}") == 1
    found = hmfmpi.verify(out)
    assert found.whole and found.fraction > 0 and hmfmpi.status(out).state == "stopped"


@pytest.mark.parametrize("ranks", [0, 2])
@pytest.mark.slow
def test_a_signal_during_the_analysis(out, ranks):
    simulate(out, **TINY, alpha=8)
    with started("run", out, ranks=ranks) as job:
        wait_for((out / "results").exists)
        (ranks_of(job)[-1] if ranks else job).send_signal(signal.SIGTERM)
        assert "The same command resumes" in Finished(job).expect(75).err


def test_no_time_means_no_work(endless, out):
    assert hmfmpi.run(endless, out, walltime="0s").ending == "walltime"
    assert hmfmpi.status(out).state == "new" and measured(out)[0].flux is None


FAULT = """
import os, hmfmpi.campaign.running.workload as workload, hmfmpi.errors as errors
from hmfmpi.hpc.launcher import current_launch
def fail(self):
    raise {}
if current_launch().rank == 1:
    workload.Workload.{} = fail
import hmfmpi.__main__
"""


@pytest.mark.parametrize(
    ("error", "method"),
    [
        ("ZeroDivisionError('oops')", "advance"),
        ("errors.StorageError('oops')", "advance"),
        ("errors.StorageError('oops')", "compile"),
    ],
)
@pytest.mark.launcher
@pytest.mark.slow
def test_an_exception_on_one_rank_ends_the_job(endless, out, error, method):
    program = (sys.executable, "-c", FAULT.format(error, method))
    done = command("run", endless, "-o", out, ranks=2, program=program, status=None, timeout=90)
    assert done.status == 1 and done.err.count(": oops") == 1 and ("Traceback" in done.err) == ("Zero" in error)


def test_a_velocity_out_of_range_ends_the_job(tmp_path, out):
    cold = {"q": 0.002, "dt": 0.001, "t_end": 5, "window": 0.1, "precision": "fixed32"}
    done = command("run", write(tmp_path / "c.toml", **TINY | cold), "-o", out, ranks=2, status=1)
    assert done.err.count('Use precision = "float64"') == 1 and "realisation" in done.err


@pytest.mark.slow
def test_status_and_analyse_beside_a_running_job(tmp_path, out):
    file = write(tmp_path / "c.toml", **ENDLESS | {"t_end": 1e8, "window": 1e3}, checkpoint_every="0.1s")
    with started("run", file, "-o", out, ranks=2) as job:
        wait_for(lambda: checkpoint_number(out) > 3)
        reached = []
        for _ in range(6):
            assert hmfmpi.verify(out).whole
            reached.append(measured(out)[0].t_end)
        status = command("status", out, "--json").json
        assert job.poll() is None
    assert reached == sorted(reached) and reached[0] > 0 and not measured(out)[0].finished
    assert status["state"] == "running" and status["ranks"] == 2 and 0 < status["fraction"] < 1
    assert status["seconds_left"] > 0 and status["particle_steps_per_second"] > 0
    assert 0 < status["max_energy_error"] < 1e-4


@pytest.mark.timeout(60)
@pytest.mark.parametrize("ranks", [0, 2])
@pytest.mark.launcher
@pytest.mark.slow
def test_a_terminal_gets_a_bar(endless, out, ranks):
    ours, theirs = pty.openpty()
    with started("run", endless, "-o", out, ranks=ranks, stderr=theirs):
        seen = ""
        while " left, " not in seen:
            seen += os.read(ours, 1000).decode(errors="replace")
    os.close(ours), os.close(theirs)
    assert "% |" in seen and "% done" not in seen


@pytest.mark.timeout(60)
@pytest.mark.slow
def test_a_log_gets_plain_lines(endless, out):
    with started("run", endless, "-o", out, ranks=2) as job:
        line = next(line for line in job.stderr if " left, " in line)
    assert line.lstrip().startswith("0.0% done") and "|" not in line


def test_a_state_that_left_its_range_half_way_through_a_slice_is_not_stored(out, monkeypatch):
    def overflowing(integrator, state, steps, run=Integrator.run):
        records = run(integrator, state, steps)
        if state["step"] > steps:
            raise hmfmpi.RangeError("too fast")
        return records

    keys = TINY | {"realisations": 1, "t_end": 1e6, "window": 1e5}
    with monkeypatch.context() as patch, pytest.raises(hmfmpi.RangeError):
        patch.setattr(Integrator, "run", overflowing)
        simulate(out, **keys)
    assert fingerprint(simulate(out, **keys)) == fingerprint(simulate(out.with_name("unbroken"), **keys))


def test_the_callers_signal_handlers_are_put_back(out):
    before = signal.getsignal(signal.SIGTERM)
    simulate(out, **TINY)
    assert signal.getsignal(signal.SIGTERM) is before


def test_a_large_checkpoint_is_begun_in_time(tmp_path):
    """160 GB at the forecast speed takes 800 s, and twice that is kept free. A kill in it raises the next forecast."""
    folder = Folder(tmp_path)
    folder.drafts.mkdir(parents=True)
    progress, stop = Progress(Team(), folder, 1, 0), Stop(time.monotonic() - 8500)
    stop.walltime, stop.checkpoint_seconds = 10_000, progress.forecast_checkpoint_seconds(160e9)
    assert not stop.out_of_time
    stop.has_hard_limit = True
    assert stop.out_of_time and stop.checkpoint_seconds == 800
    progress.record_stopping("walltime")
    assert Progress(Team(), folder, 1, 0).forecast_checkpoint_seconds(160e9) == 2400
