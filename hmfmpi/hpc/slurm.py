"""Asking SLURM about the present job, and handing it new ones.

A busy controller fails calls in passing, so each is tried again. A submission that seemed to fail may have arrived
all the same, so it is repeated only once the queue is seen to be without it.
"""

import os
import re
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import TypeVar

from hmfmpi.errors import HmfError, InputError
from hmfmpi.hpc.durations import seconds_in
from hmfmpi.hpc.jobscript import directives_in

Returned = TypeVar("Returned")
#: The waits, in seconds, before each further try.
PAUSES = (1.0, 2.0, 5.0, 10.0, 20.0)
LEAST_MARGIN = 15.0
_PASSING = re.compile(
    r"timed out|unable to contact|connection (refused|reset|failure)|zero bytes|temporarily|try again|standby"
    r"|transport endpoint|communication|unexpected message",
    re.IGNORECASE,
)
_CARRIED_FIELDS = {"time": "%l", "nodes": "%D", "partition": "%P", "account": "%a", "qos": "%q", "constraint": "%f"}
_CARRIED_VARIABLES = {
    "job-name": "SLURM_JOB_NAME",
    "ntasks": "SLURM_NTASKS",
    "ntasks-per-node": "SLURM_NTASKS_PER_NODE",
    "cpus-per-task": "SLURM_CPUS_PER_TASK",
    "mem": "SLURM_MEM_PER_NODE",
    "mem-per-cpu": "SLURM_MEM_PER_CPU",
    "reservation": "SLURM_JOB_RESERVATION",
    "array": "SLURM_ARRAY_TASK_ID",
}
_SITE_MAY_CHOOSE = ("mem", "mem-per-cpu", "qos", "partition", "account", "constraint")


class _Refused(HmfError):
    """The controller, or a site's filter, said no."""


class _NoAnswer(HmfError):
    """The controller could not be reached, or did not answer in time."""


def _environment() -> dict[str, str]:
    """Without the variables that would filter an answer, or turn a submission into something else.

    A job's own SLURM variables would be read as requests, and passed on to the next job.
    """
    dropped = ["SQUEUE_", "SBATCH_ARRAY_INX", "SBATCH_WAIT="] + ["SLURM_"] * ("SLURM_JOB_ID" in os.environ)
    kept = ("SLURM_CONF", "SLURM_MPI_TYPE", "SLURM_CLUSTERS", "SLURM_JWT")
    return {k: v for k, v in os.environ.items() if k.startswith(kept) or not f"{k}=".startswith(tuple(dropped))}


def _call(command: Sequence[str], given: str = "", timeout: float = 120) -> str:
    try:
        done = subprocess.run(
            command, input=given, capture_output=True, errors="surrogateescape", timeout=timeout, env=_environment()
        )
    except FileNotFoundError:
        raise HmfError(f"There is no {command[0]} here. Use a machine with SLURM, or --dry-run.") from None
    except subprocess.TimeoutExpired:
        raise _NoAnswer(f"{command[0]} did not answer in {timeout:g} s. Check the SLURM controller.") from None
    complaint = " ".join(done.stderr.split())
    if done.returncode and _PASSING.search(complaint):
        raise _NoAnswer(f"{command[0]} got no answer: {complaint}. Check the SLURM controller, and repeat the command.")
    if done.returncode:
        raise _Refused(f"{command[0]} refused: {complaint}")
    return done.stdout.strip()


def _with_retries(ask: Callable[[], Returned]) -> Returned:
    for pause in PAUSES:
        with suppress(_NoAnswer):
            return ask()
        time.sleep(pause)
    return ask()


def _queue(selection: str, *codes: str) -> dict[str, list[str]]:
    """The fields of each job, by its own number, which for a task of an array is not the array's."""
    command = ["squeue", "--noheader", "--all", "--states=all", selection, "--format", "\t".join(("%A", *codes))]
    rows = (line.split("\t") for line in _call(command, timeout=30).splitlines())
    return {number.strip(): fields for number, *fields in rows}


def job_id() -> str:
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError("This works only inside a SLURM job. Outside one, give --walltime a duration such as 90m.")
    return os.environ["SLURM_JOB_ID"]


def _job_fields(*codes: str) -> list[str]:
    if (fields := _queue(f"--jobs={job_id()}", *codes).get(job_id())) is None:
        raise HmfError(f"squeue does not list job {job_id()}. Unset SLURM_JOB_ID if that job is over.")
    return fields


def margin(limit: float) -> float:
    """Kept free before the time limit, to queue the next job. The run loop adds the time of its last checkpoint."""
    return min(300.0, max(LEAST_MARGIN, limit / 20))


def _left_and_limit() -> tuple[float, float]:
    left, limit = (0.0 if text == "INVALID" else seconds_in(text) for text in _job_fields("%L", "%l"))
    return left, limit


def usable_seconds(started: float) -> float:
    """From `started`, on the monotonic clock, to the margin before this job's limit; 0 if that has passed."""
    left, limit = _with_retries(_left_and_limit)
    return time.monotonic() - started + left - margin(limit) if left > margin(limit) else 0.0


def is_at_limit() -> bool:
    """Whether this job has used up its time, as a cancelled one has not."""
    return _with_retries(_left_and_limit)[0] <= 1


def within_limit(walltime: float, started: float) -> float:
    """A wall time, cut short if the present job is known to end before it."""
    with suppress(HmfError):
        if (
            walltime > LEAST_MARGIN
            and walltime > time.monotonic() - started + _with_retries(_left_and_limit)[0] - LEAST_MARGIN
        ):
            return usable_seconds(started)
    return walltime


def same_resources(script: str) -> list[str]:
    """The sbatch options that ask for a job like this one, if its own are not known.

    SLURM tells only what it granted. So whatever the site may have chosen is left to it again, if it refuses that.
    """
    values = dict(zip(_CARRIED_FIELDS, _with_retries(lambda: _job_fields(*_CARRIED_FIELDS.values())), strict=False))
    values |= {option: os.environ.get(name, "") for option, name in _CARRIED_VARIABLES.items()}
    given = {option: f"--{option}={value}" for option, value in values.items() if value not in ("", "(null)")}
    chosen = [option for option in _SITE_MAY_CHOOSE if option in given]
    for dropped in (some for count in range(len(chosen)) for some in combinations(chosen, count)):
        with suppress(_Refused):
            require_accepted(script, options := [word for option, word in given.items() if option not in dropped])
            return options
    return [word for option, word in given.items() if option not in chosen]


def offers_plugin(name: str) -> bool:
    """Whether srun has this value for --mpi; true if there is no telling."""
    try:
        listing = subprocess.run(["srun", "--mpi=list"], capture_output=True, text=True, timeout=30, check=True)
    except (OSError, subprocess.SubprocessError):
        return True
    return name in re.findall(r"\w+", listing.stdout + listing.stderr)


def _typed(script: str) -> list[str]:
    """A user's SBATCH_ variables override a script's own lines, but not the command line."""
    return directives_in(script) if any(name.startswith("SBATCH_") for name in _environment()) else []


def require_accepted(script: str, options: Sequence[str] = ()) -> None:
    _with_retries(lambda: _call(["sbatch", "--test-only", *_typed(script), *options], script))


def sbatch(script: Path, argument: Path, options: Sequence[str] = ()) -> str:
    """Queues the script once, and returns the job's number."""

    def twins() -> set[str]:
        jobs = _with_retries(lambda: _queue(f"--user={os.getuid()}", "%o"))
        return {number for number, fields in jobs.items() if "\t".join(fields).startswith(str(script))}

    command = ["sbatch", "--parsable", *_typed(os.fsdecode(script.read_bytes())), *options, str(script), str(argument)]
    earlier = twins()
    for pause in PAUSES:
        with suppress(_NoAnswer):
            return _call(command).rpartition("\n")[2].partition(";")[0]
        try:
            for _ in range(2):  # the controller may still be working through its backlog
                time.sleep(pause)
                if arrived := twins() - earlier:
                    return min(arrived)
        except _NoAnswer:
            break
    raise HmfError(
        "SLURM does not answer, and may or may not have queued the job. Look with squeue before you submit again."
    )
