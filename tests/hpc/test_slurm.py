import time

import pytest
from campaigns import ENDLESS, SMALL, TINY, fingerprint, is_working, lasting, simulate, write
from launching import wait_for

import hmfmpi
from hmfmpi.campaign.examples import example_files

pytestmark = [pytest.mark.slurm, pytest.mark.xdist_group("slurm")]


def logs(folder):
    return [path.read_text() for path in sorted(folder.glob("hmfmpi-*.out"), key=lambda path: int(path.stem[7:]))]


@pytest.mark.parametrize("launcher", ["srun", "mpirun"])
def test_a_campaign_spans_jobs_and_keeps_its_bits(slurm, tmp_path, launcher):
    keys, name = lasting(1, **SMALL, distribution="waterbag"), 'it\'s a "name" #1 \\ $HOME'
    file, out = write(tmp_path / "my 'file'.toml", **keys), tmp_path / 'my "out" $(x)'
    options = (
        "--tasks=2",
        "--time=7m",
        "--walltime=0.01s",
        "--partition=other",
        "--launcher",
        launcher,
        "--name",
        name,
    )
    first = slurm.hmfmpi("submit", file, "-o", out, *options, "--json", cwd=tmp_path).json["job"]
    file.unlink()
    slurm.drain()
    jobs = [fields for job, fields in slurm.jobs("%T %P %l %C %j").items() if int(job) >= int(first)]
    assert len(jobs) >= 2 and set(jobs) == {f"COMPLETED other 7:00 2 {name}"}, logs(tmp_path)
    assert all("on 2 ranks" in log for log in logs(tmp_path)) and "flux.png" in logs(tmp_path)[-1]
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "unbroken", **keys))


def test_a_template_stops_before_the_real_limit_and_scancel_ends_the_chain(slurm, tmp_path, out):
    """One realisation, so that the minute costs one core. Options given to sbatch carry over."""
    file = write(tmp_path / "c.toml", **ENDLESS | {"realisations": 1})
    options = ("--parsable", "--time=1", "--partition=other")
    first = slurm.call("sbatch", *options, example_files()["srun.sbatch"], file, out, cwd=tmp_path).out.strip()
    wait_for(lambda: len(logs(tmp_path)) == 2 and "% done" in logs(tmp_path)[1], pause=0.5)
    assert "Stopped by walltime" in logs(tmp_path)[0]
    stored, second = hmfmpi.status(out).stored_fraction, list(slurm.jobs("%T"))[-1]
    slurm.call("scancel", second)
    slurm.drain()
    assert list(slurm.jobs("%T %P %l").items())[-2:] == [
        (first, "COMPLETED other 1:00"),
        (second, "CANCELLED other 1:00"),
    ]
    assert hmfmpi.verify(out).whole and hmfmpi.status(out).stored_fraction > stored > 0


def test_scancel_under_the_mpirun_template(slurm, tmp_path, out):
    file = write(tmp_path / "c.toml", **ENDLESS)
    job = slurm.call(
        "sbatch", "--parsable", "--ntasks=2", example_files()["mpirun.sbatch"], file, out, cwd=tmp_path
    ).out.strip()
    wait_for(lambda: is_working(out))
    slurm.call("scancel", job)
    slurm.drain()
    assert list(slurm.jobs("%T").items())[-1] == (job, "CANCELLED") and hmfmpi.verify(out).whole
    assert hmfmpi.run(out, walltime=0.01).ending == "walltime"


def test_a_job_without_progress_gives_up(slurm, tmp_path, out):
    slurm.hmfmpi("submit", write(tmp_path / "c.toml", **ENDLESS), "-o", out, "--walltime=0s", cwd=tmp_path)
    slurm.drain()
    (log,) = logs(tmp_path)
    assert "made no progress" in log and list(slurm.jobs("%T").values())[-1] == "FAILED"


def test_plain_srun_is_caught(slurm, tmp_path, out):
    file = write(tmp_path / "c.toml", **TINY)
    done = slurm.call(
        "srun", "--mpi=none", "--kill-on-bad-exit=0", "--ntasks=2", "hmfmpi", "run", file, "-o", out, status=2
    )
    assert done.err.count("Launch with srun --mpi=pmi") == 1 and not out.exists()


def test_a_refused_job_leaves_nothing(slurm, tmp_path, out):
    done = slurm.hmfmpi("submit", write(tmp_path / "c.toml", **TINY), "-o", out, "--partition=none", status=1)
    assert "invalid partition" in done.err.lower() and not out.exists()


STALLING = """
import os, time
def stall(theta, u):
    while os.path.exists("stall"):
        time.sleep(0.1)
    return 0
"""


def test_a_job_that_is_queued_at_the_limit_waits_for_the_ranks_of_the_last(slurm, tmp_path, out):
    """The rank holds the folder until it is killed, as one in a slow last checkpoint would."""
    (tmp_path / "mine.py").write_text(STALLING)
    keys = ENDLESS | {"realisations": 1, "t_end": 1e9, "window": 1e4, "diagnostics": ["mine.py:stall"]}
    file = write(tmp_path / "c.toml", **keys)
    first = slurm.hmfmpi("submit", file, "-o", out, "--time=1m", "--json", cwd=tmp_path).json["job"]
    wait_for(lambda: is_working(out))
    (tmp_path / "stall").touch()
    (rank,) = (p for p in slurm.processes() if "python" in p.name() and "run" in p.cmdline())
    wait_for(lambda: list(slurm.jobs("%T"))[-1] != first, pause=0.5)
    time.sleep(3)  # three of the scheduler's rounds
    assert rank.is_running() and list(slurm.jobs("%T").values())[-1] == "PENDING"

    wait_for(lambda: not rank.is_running())
    (tmp_path / "stall").unlink()
    wait_for(lambda: len(logs(tmp_path)) == 2 and "% done" in logs(tmp_path)[1], pause=0.5)
