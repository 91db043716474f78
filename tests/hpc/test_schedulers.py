"""Local ranks stay on this machine inside any scheduler's job.

Each scheduler is a mock: the variables that it sets, and programs that only note their call and fail. No real srun or
ssh is on the PATH, and the job's other nodes are loopback addresses.
"""

import os
import shutil
import sys

import pytest
from campaigns import TINY, write
from launching import ENVIRONMENT, command

pytestmark = [pytest.mark.launcher, pytest.mark.timeout(100)]
NODES = ("127.0.0.2", "127.0.0.3")
#: In these variables, {0} stands for the mock's folder.
SCHEDULERS = {
    "SLURM": {
        "SLURM_JOB_ID": "7",
        "SLURM_CONF": "{0}/no-controller.conf",
        "SLURM_JOBID": "7",
        "SLURM_NODELIST": ",".join(NODES),
        "SLURM_JOB_NODELIST": ",".join(NODES),
        "SLURM_NNODES": "2",
        "SLURM_TASKS_PER_NODE": "1(x2)",
        "HYDRA_BOOTSTRAP": "slurm",
        "HYDRA_LAUNCHER_EXTRA_ARGS": "--external-launcher",
        "OMPI_MCA_plm_slurm_args": "--external-launcher",
        "PRTE_MCA_plm_slurm_args": "--external-launcher",
    },
    "PBS": {"PBS_ENVIRONMENT": "PBS_BATCH", "PBS_JOBID": "7", "PBS_NODEFILE": "{0}/nodes"},
    "LSF": {"LSB_JOBID": "7", "LSB_MCPU_HOSTS": " 1 ".join(NODES) + " 1", "LSF_BINDIR": "{0}/bin"},
    "SGE": {"JOB_ID": "7", "SGE_ROOT": "{0}", "ARC": ".", "PE_HOSTFILE": "{0}/slots"},
    "a site's own settings": {
        "HYDRA_HOST_FILE": "{0}/nodes",
        "HYDRA_LAUNCHER": "ssh",
        "OMPI_MCA_orte_default_hostfile": "{0}/nodes",
        "PRTE_MCA_prte_default_hostfile": "{0}/nodes",
        "OMPI_MCA_ras": "slurm",
        "OMPI_MCA_plm": "slurm",
    },
}


def write_program(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


def inside_job(scheduler, folder):
    """Return the environment of a scheduler's job. Its programs note their calls in the file `calls`."""
    programs = folder / "bin"
    programs.mkdir()
    for name in ("srun", "ssh", "rsh", "blaunch", "qrsh"):
        write_program(programs / name, f'echo "$0 $*" >> "{folder}/calls"; exit 1')
    # These are links, since Open MPI puts the folder from which it was called on the PATH, and that may hold ssh.
    for name in ("mpiexec", "mpirun", "hydra_pmi_proxy"):
        if real := shutil.which(name, path=ENVIRONMENT["PATH"]):
            (programs / name).symlink_to(real)
    (folder / "calls").touch()
    (folder / "nodes").write_text("".join(f"{node}\n" for node in NODES))
    (folder / "slots").write_text("".join(f"{node} 1 all.q UNDEFINED\n" for node in NODES))
    variables = {name: value.format(folder) for name, value in SCHEDULERS[scheduler].items()}
    return variables | {"PATH": str(programs)}


@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_local_ranks_call_no_scheduler(tmp_path, out, scheduler):
    arguments = "run", write(tmp_path / "c.toml", **TINY), "-o", out, "--ranks=2", "--no-analysis"
    try:
        done = command(*arguments, env=inside_job(scheduler, tmp_path), timeout=60)
    finally:
        assert (tmp_path / "calls").read_text() == ""
    assert "on 2 ranks" in done.err and "Finished" in done.out


def test_local_ranks_still_keep_to_their_slurm_jobs_limit(tmp_path, out):
    """This job has 5 seconds left, which is within its margin, so the run stops before its first step."""
    environment = inside_job("SLURM", tmp_path)
    write_program(tmp_path / "bin" / "squeue", r"printf '7\t0:05\t10:00\n'")
    arguments = "run", write(tmp_path / "c.toml", **TINY), "-o", out, "--ranks=2", "--walltime=slurm"
    assert "Stopped by walltime" in command(*arguments, env=environment, status=75, timeout=60).err


def test_doctor_tries_the_launcher_on_this_machine(tmp_path):
    found = command("doctor", "--json", env=inside_job("SGE", tmp_path), timeout=90).json
    assert found["launcher_matches"] and (tmp_path / "calls").read_text() == ""


@pytest.mark.mounts
@pytest.mark.skipif(os.cpu_count() < 2, reason="one core is within any quota")
@pytest.mark.parametrize(
    "files",
    [{"cpu.max": "100000 100000"}, {"cpu/cpu.cfs_quota_us": "100000", "cpu/cpu.cfs_period_us": "100000"}],
    ids=["cgroup v2", "cgroup v1"],
)
def test_all_ranks_means_a_containers_quota(tmp_path, out, files):
    """The quota is one CPU. It is a mock, which only this test's own mount namespace sees."""
    mock = tmp_path / "cgroup"
    (mock / "cpu").mkdir(parents=True)
    for name, text in files.items():
        (mock / name).write_text(text)
    container = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /sys/fs/cgroup && exec "$@"', mock]
    script = f"import hmfmpi; hmfmpi.run({TINY}, {str(out)!r}, ranks='all', walltime=0)"
    assert "on 1 rank," in command(prefix=container, program=(sys.executable, "-c", script), timeout=60).err
