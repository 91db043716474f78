import json
import subprocess
import sys

import pytest
from campaigns import TINY, write
from hypothesis import given
from hypothesis import strategies as st
from launching import command

import hmfmpi
from hmfmpi.hpc import slurm
from hmfmpi.hpc.jobscript import Job, continuation_script, fill_template

awkward = st.text("a '\"$`\\;&*#{}()\né-", min_size=1, max_size=12)


@given(awkward, awkward)
def test_paths_stay_text(file, folder):
    echo = [sys.executable, "-ISc", "import json, sys; print(json.dumps(sys.argv[1:]))"]
    script = fill_template(hmfmpi.example("srun.sbatch"), Job(launcher="env"), echo, "mpirun", file, folder)
    printed = subprocess.run(["bash", "-c", script], capture_output=True, check=True).stdout
    assert json.loads(printed) == ["run", file, f"--output={folder}", "--walltime=slurm"]


def test_a_dry_run_shows_every_option_and_writes_nothing(tmp_path, out):
    options = (
        "--nodes 2 --tasks 64 --time 36h --account a1 --partition long --module mpi/4 --option qos=x --launcher mpirun"
    )
    file = write(tmp_path / "c.toml", **TINY)
    lines = command("submit", file, "-o", out, "--dry-run", *options.split(), "--setup", "ulimit -s 9").out.splitlines()
    wanted = ["--nodes=2", "--ntasks=64", "--time=1-12:00:00", "--account=a1", "--partition=long", "--qos=x"]
    assert {*(f"#SBATCH {option}" for option in wanted), "module load mpi/4", "ulimit -s 9"} <= set(lines)
    assert sum("--time=" in line for line in lines) == 1 and not out.exists()
    assert any(line.startswith("launcher=(") and "mpirun -n" in line for line in lines)


@pytest.mark.parametrize(
    "job",
    [
        {"nodes": 0},
        {"tasks": 1, "nodes": 2},
        {"time": "soon"},
        {"time": "0"},
        {"account": "a\nrm x"},
        {"launcher": "'"},
        {"walltime": "x"},
    ],
    ids=str,
)
def test_bad_options_are_named(tmp_path, out, job):
    with pytest.raises(hmfmpi.InputError, match=f"--{next(iter(job))}"):
        hmfmpi.submit(write(tmp_path / "c.toml", **TINY), out, **job)
    assert not out.exists()


def test_without_slurm(tmp_path, out):
    file = write(tmp_path / "c.toml", **TINY)
    assert "--dry-run" in command("submit", file, "-o", out, env={"PATH": str(tmp_path)}, status=1).err
    assert not out.exists()


def test_no_count_of_ours_caps_the_users(tmp_path):
    file = write(tmp_path / "c.toml", **TINY)
    assert "#SBATCH --ntasks" not in hmfmpi.example("srun.sbatch") + hmfmpi.example("mpirun.sbatch")
    assert "#SBATCH --ntasks" not in hmfmpi.submit(file, dry_run=True, options=["nodes=4"]).script
    with pytest.raises(hmfmpi.InputError, match="many jobs on one campaign"):
        hmfmpi.submit(file, dry_run=True, options=["array=1-4"])


def test_a_continuation_leaves_out_what_was_meant_for_the_first_job():
    lines = [
        "#!/bin/sh",
        "#SBATCH -H",
        "#SBATCH -d afterok:3 --qos=x -b16:00",
        "#SBATCH --begin now+1hour",
        "#SBATCH -J 'a b'",
        "ls -H",
    ]
    assert continuation_script("\n".join(lines)).splitlines() == [
        "#!/bin/sh",
        "#SBATCH --qos=x",
        "#SBATCH -J 'a b'",
        "ls -H",
    ]


def test_a_limit_is_rounded_up_and_leaves_a_margin(tmp_path):
    assert "--time=00:02:00" in hmfmpi.submit(write(tmp_path / "c.toml", **TINY), dry_run=True, time="61s").script
    assert [slurm.margin(limit) for limit in (60, 3600, 86400)] == [15, 180, 300]
