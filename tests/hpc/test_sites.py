"""SLURM as sites run it. The controller is real; a wrapper on PATH makes its clients fail as a busy one would."""

import shutil
import sys

import pytest
from campaigns import ENDLESS, TINY, is_working, lasting, write
from launching import ENVIRONMENT, wait_for

import hmfmpi
from hmfmpi.campaign.examples import example_files

pytestmark = [pytest.mark.slurm, pytest.mark.xdist_group("slurm")]
TIMED_OUT = 'echo "error: Socket timed out on send/recv operation" >&2; exit 1'
BRIEF = TINY | {"distribution": "waterbag"}


def wrapped(folder, **scripts):
    """The environment in which each named program first runs its script; $real is the program itself."""
    (folder / "bin").mkdir()
    for name, script in scripts.items():
        (folder / "bin" / name).write_text(f'#!/bin/bash\nreal={shutil.which(name)}\n{script}\nexec $real "$@"\n')
        (folder / "bin" / name).chmod(0o755)
    return {"PATH": f"{folder}/bin:{ENVIRONMENT['PATH']}"}


def every_other_time(action):
    mark = '[[ "$*" = *--test-only* ]] && mark=$0.test || mark=$0.failed'
    return f"{mark}\nrm $mark 2>/dev/null || {{ touch $mark; {action}; }}"


def logs(folder):
    return "".join(path.read_text() for path in sorted(folder.glob("hmfmpi-*.out")))


def new_jobs(slurm, before, fields):
    return [values for job, values in slurm.jobs(fields).items() if job not in before]


@pytest.mark.parametrize("arrived", [False, True])
def test_calls_that_time_out_are_repeated_and_nothing_is_submitted_twice(slurm, tmp_path, out, arrived):
    sbatch = f'$real "$@" >/dev/null; {TIMED_OUT}' if arrived else TIMED_OUT
    env, before = (
        wrapped(tmp_path, squeue=every_other_time(TIMED_OUT), sbatch=every_other_time(sbatch)),
        slurm.jobs("%T"),
    )
    done = slurm.hmfmpi("submit", write(tmp_path / "c.toml", **BRIEF), "-o", out, "--json", cwd=tmp_path, env=env)
    slurm.drain()
    assert new_jobs(slurm, before, "%A %T") == [f"{done.json['job']} COMPLETED"], logs(tmp_path)


def test_a_users_variables_and_first_job_options_do_not_reach_the_chain(slurm, tmp_path, out):
    """Nor does --export=NONE stop it, nor KillOnBadExit, which the test site has set."""
    env = {"SBATCH_PARTITION": "usual", "SBATCH_TIMELIMIT": "99", "SBATCH_JOB_NAME": "other", "SBATCH_ARRAY_INX": "1-3"}
    env |= {"SQUEUE_STATES": "PD", "SQUEUE_PARTITION": "usual", "SQUEUE_FORMAT2": "name", "SBATCH_WAIT": "1"}
    setup = [
        "--setup",
        "export "
        + " ".join(f"{k}='{v}'" for k, v in (ENVIRONMENT | env).items() if k.startswith(("SB", "SQ", "OMPI"))),
    ]
    options = ["--option=hold", "--option=begin=now+1", "--option=export=NONE", "--option=dependency=singleton"]
    options += ["--partition=other", "--time=7m", "--tasks=2", "--walltime=0.01s", *setup]
    file, before = write(tmp_path / "c.toml", **ENDLESS), slurm.jobs("%T")
    first = slurm.hmfmpi("submit", file, "-o", out, *options, "--json", cwd=tmp_path, env=env).json["job"]
    slurm.call("scontrol", "release", first)
    wait_for(lambda: logs(tmp_path).count("continues in job") > 1, timeout=90, pause=0.5)
    assert set(new_jobs(slurm, before, "%P %l %j %C")) == {"other 7:00 hmfmpi 2"}
    assert not {"--hold", "--begin", "--dependency"} & set(
        (out / ".hmfmpi/continuation.sbatch").read_text().replace("=", " ").split()
    )


def test_each_task_of_an_array_continues_its_own_campaign(slurm, tmp_path):
    template = example_files()["srun.sbatch"].read_text().replace("#SBATCH --time", "#SBATCH -a 1-2 --time")
    template = template.replace("folder=${2:-$source}", "source=c.toml folder=out$SLURM_ARRAY_TASK_ID")
    (tmp_path / "job.sbatch").write_text(
        template.replace("walltime=slurm", "walltime=slurm; [ -d $folder ] || walltime=0.01s")
    )
    file, before = write(tmp_path / "c.toml", **ENDLESS | {"realisations": 1}), slurm.jobs("%T")
    slurm.call("sbatch", "job.sbatch", file, cwd=tmp_path)
    wait_for(lambda: logs(tmp_path).count("Resuming") == 2, timeout=90, pause=0.5)
    wait_for(lambda: is_working(tmp_path / "out1") and is_working(tmp_path / "out2"))
    assert sorted(new_jobs(slurm, before, "%K %T")) == ["1 COMPLETED", "1 RUNNING", "2 COMPLETED", "2 RUNNING"]


def test_a_site_without_the_librarys_plugin_uses_mpirun(slurm, tmp_path, out):
    listing = '[ "$1" = --mpi=list ] && { echo "MPI plugin types are... none cray_shasta"; exit; }'
    env = wrapped(tmp_path, srun=f'{listing}\n[[ "$*" = *--mpi=pmi* ]] && exit 9')
    slurm.hmfmpi("submit", write(tmp_path / "c.toml", **BRIEF), "-o", out, "--tasks=2", cwd=tmp_path, env=env)
    slurm.drain()
    assert "on 2 ranks" in logs(tmp_path) and hmfmpi.status(out).state == "finished"


def test_a_walltime_past_the_limit_is_cut_short(slurm, tmp_path, out):
    slurm.hmfmpi("submit", write(tmp_path / "c.toml", **ENDLESS), "-o", out, "--time=2m", "--walltime=1h", cwd=tmp_path)
    wait_for(lambda: is_working(out))
    assert 90 < float(logs(tmp_path).partition("the run stops after ")[2].partition(" s.")[0]) <= 105 + 10


def test_an_interactive_shell_is_one_process_but_its_steps_are_still_guarded(slurm, tmp_path, out):
    run = f"hmfmpi run {write(tmp_path / 'c.toml', **TINY)} --no-analysis -o"
    (tmp_path / "typed").write_text(
        f"[ $SLURM_PROCID = 0 ] || exit 0\n{run} alone\nsrun --overlap --mpi=none -n2 {run} {out}\ntrue"
    )
    printed = slurm.call("script", "-qec", "srun --mpi=none --pty -n2 bash typed", "/dev/null", cwd=tmp_path).out
    assert hmfmpi.status(tmp_path / "alone").state == "finished", printed
    assert printed.count("does not match the MPI library") == 1 and not out.exists()


@pytest.mark.parametrize("how", ["submit", "srun.sbatch", "mpirun.sbatch"])
def test_a_signal_to_the_batch_shell_continues_with_what_the_user_asked_for(slurm, tmp_path, out, how):
    """The site chooses the memory and the partition, and refuses a job that names either."""
    refusal = '[[ "$*" =~ --(mem|partition|qos) ]] && { echo "error: not allowed here" >&2; exit 1; }'
    options = {"cwd": tmp_path, "env": wrapped(tmp_path, sbatch=f'{refusal}\nset -- --mem=1 "$@"')}
    file, before = write(tmp_path / "c.toml", **ENDLESS | {"realisations": 1}), slurm.jobs("%T")
    if how == "submit":
        slurm.hmfmpi("submit", file, "-o", out, "--time=9m", **options)
    else:
        slurm.call("sbatch", "--time=9", example_files()[how], file, out, **options)
    wait_for(lambda: is_working(out))
    slurm.call("scancel", "--batch", "--signal=USR1", *new_jobs(slurm, before, "%A"))
    wait_for(
        lambda: "COMPLETED" in new_jobs(slurm, before, "%T") or "FAILED" in new_jobs(slurm, before, "%T"), pause=0.3
    )
    assert "Stopped by SIGUSR1" in logs(tmp_path) and new_jobs(slurm, before, "%l") == ["9:00"] * 2, logs(tmp_path)


def test_a_failure_ends_a_chain(slurm, tmp_path, out):
    (tmp_path / "mine.py").write_text(
        "calls = []\ndef bad(theta, u):\n    calls.append(1)\n    return 1 / (len(calls) < 9)\n"
    )
    file, before = write(tmp_path / "c.toml", **TINY, diagnostics=["mine.py:bad"]), slurm.jobs("%T")
    jobs = slurm.hmfmpi("submit", file, "-o", out, "--chain=3", "--json", cwd=tmp_path).json["jobs"]
    slurm.drain()
    assert new_jobs(slurm, before, "%T") == ["FAILED", "CANCELLED", "CANCELLED"]
    assert [path.name for path in tmp_path.glob("hmfmpi-*.out")] == [f"hmfmpi-{jobs[0]}.out"]


#: In the first job, the last checkpoint is `lost`: its rank is killed, or it hangs until SLURM ends the job.
LOSES_A_CHECKPOINT = """
import os, sys, time, hmfmpi.cli
from hmfmpi.store.checkpoints import Store
if not os.path.exists("struck"):
    Store._publish = lambda *_: (open("struck", "w").close(), {lost})
sys.exit(hmfmpi.cli.main([*sys.argv[5:], *["--walltime=0.01s"] * (not os.path.exists("struck"))]))
"""


@pytest.mark.parametrize(
    "lost",
    ["os.kill(os.getpid(), 9)", "os.system('scontrol update job=$SLURM_JOB_ID TimeLimit=-59'), time.sleep(300)"],
    ids=["killed", "at the limit"],
)
def test_a_job_that_is_killed_in_its_last_checkpoint_is_continued(slurm, tmp_path, out, lost):
    (tmp_path / "lose.py").write_text(LOSES_A_CHECKPOINT.format(lost=lost))
    file, before = write(tmp_path / "c.toml", **lasting(1, **BRIEF | {"t_end": 1e6, "window": 1e5})), slurm.jobs("%T")
    slurm.hmfmpi("submit", file, "-o", out, f"--launcher={sys.executable} lose.py", cwd=tmp_path)
    wait_for(lambda: new_jobs(slurm, before, "%T")[1:] == ["COMPLETED"], timeout=200, pause=0.5)
    assert (tmp_path / "struck").exists() and hmfmpi.status(out).state == "finished"


def test_a_chain_queued_ahead_needs_no_sbatch_on_the_nodes(slurm, tmp_path, out):
    env, before = wrapped(tmp_path, sbatch='[ -z "$SLURM_JOB_ID" ] || exit 1'), slurm.jobs("%T")
    file = write(tmp_path / "c.toml", **lasting(1, **BRIEF | {"t_end": 1e6, "window": 1e5}))
    brief_at_first = f'run() {{ [ -e {out}/ledger.json ] || set -- "$@" --walltime=0.01s; exec "$@"; }}'
    options = "--chain=3", "--launcher=run", "--setup", brief_at_first, "--json"
    jobs = slurm.hmfmpi("submit", file, "-o", out, *options, cwd=tmp_path, env=env).json["jobs"]
    slurm.drain()
    first, second, spare = ((tmp_path / f"hmfmpi-{job}.out").read_text() for job in jobs)
    assert "Stopped by walltime" in first and "Results:" in second and spare == "The campaign is done.\n"
    assert new_jobs(slurm, before, "%T") == ["COMPLETED"] * 3
