"""Asking SLURM about the present job, and handing it new ones."""

import os
import subprocess
import time
from collections.abc import Sequence

from hmfmpi.cluster.durations import seconds_in
from hmfmpi.errors import HmfError, InputError

_CARRIED_FIELDS = {"time": "%l", "nodes": "%D", "partition": "%P", "account": "%a", "qos": "%q", "constraint": "%f"}
_CARRIED_VARIABLES = {
    "job-name": "SLURM_JOB_NAME",
    "ntasks": "SLURM_NTASKS",
    "ntasks-per-node": "SLURM_NTASKS_PER_NODE",
    "cpus-per-task": "SLURM_CPUS_PER_TASK",
    "mem": "SLURM_MEM_PER_NODE",
    "mem-per-cpu": "SLURM_MEM_PER_CPU",
    "reservation": "SLURM_JOB_RESERVATION",
}


def _call(command: Sequence[str], given: str = "") -> str:
    # A job's own SLURM variables would be read as requests, and passed on to the next job.
    kept = ("SLURM_CONF", "SLURM_MPI_TYPE", "SLURM_CLUSTERS")
    in_job = "SLURM_JOB_ID" in os.environ
    environment = {k: v for k, v in os.environ.items() if not (in_job and k.startswith("SLURM_")) or k in kept}
    try:
        done = subprocess.run(
            command, input=given, capture_output=True, errors="surrogateescape", timeout=120, env=environment
        )
    except FileNotFoundError:
        raise HmfError(f"There is no {command[0]} here. Use a machine with SLURM, or --dry-run.") from None
    except subprocess.TimeoutExpired:
        raise HmfError(f"{command[0]} did not answer in two minutes. Check the SLURM controller.") from None
    if done.returncode:
        raise HmfError(f"{command[0]} refused: {' '.join(done.stderr.split())}")
    return done.stdout.strip()


def job_id() -> str:
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError("This works only inside a SLURM job. Outside one, give --walltime a duration such as 90m.")
    return os.environ["SLURM_JOB_ID"]


def _job_fields(*codes: str) -> list[str]:
    return _call(["squeue", "--noheader", "--jobs", job_id(), "--format", "\t".join(codes)]).split("\t")


def margin(limit: float) -> float:
    """Kept free before the time limit, for the last checkpoint, the analysis and queuing the next job."""
    return min(300.0, max(15.0, limit / 20))


def usable_seconds(started: float) -> float:
    """From `started`, on the monotonic clock, to the margin before this job's limit; 0 if that has passed."""
    left, limit = (0.0 if text == "INVALID" else seconds_in(text) for text in _job_fields("%L", "%l"))
    return time.monotonic() - started + left - margin(limit) if left > margin(limit) else 0.0


def same_resources() -> list[str]:
    """The sbatch options that ask for a job like this one."""
    values = dict(zip(_CARRIED_FIELDS, _job_fields(*_CARRIED_FIELDS.values()), strict=False))
    values |= {option: os.environ.get(name, "") for option, name in _CARRIED_VARIABLES.items()}
    return [f"--{option}={value}" for option, value in values.items() if value not in ("", "(null)")]


def sbatch(arguments: Sequence[str], script: str = "") -> str:
    """Returns the job's number. `script` is read if the arguments name no file."""
    return _call(["sbatch", "--parsable", *arguments], script).rpartition("\n")[2].partition(";")[0]
