"""A child of a launched task has the launcher's variables, but no place in its job."""

import sys

import notebooks
import pytest
from launching import command

import hmfmpi

PARENT = "import subprocess, sys; [subprocess.run([sys.executable, '-c', sys.argv[1]], check=True) for _ in range(2)]"


@pytest.mark.launcher
def test_a_tasks_children_run_on_one_rank(tmp_path):
    child = "import socket; held = [socket.socketpair() for _ in range(20)]" + notebooks.CALLS
    command(child, program=(sys.executable, "-c", PARENT), ranks=1, cwd=tmp_path)
    assert hmfmpi.status(tmp_path / "out").state == "finished"


@pytest.mark.slurm
@pytest.mark.xdist_group("slurm")
@pytest.mark.parametrize("plugin", ["pmi2", "pmix"])
def test_a_kernel_under_srun(slurm, tmp_path, plugin):
    shown = slurm.call("srun", f"--mpi={plugin}", "--ntasks=1", sys.executable, notebooks.__file__, cwd=tmp_path).out
    assert "3 realisations" in shown.partition("<summary>each setup in full</summary>")[2]
