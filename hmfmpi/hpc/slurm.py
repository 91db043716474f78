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
from hmfmpi.hpc.durations import parse_duration
from hmfmpi.hpc.jobscript import parse_directives

Returned = TypeVar("Returned")
#: The waits, in seconds, before each further try.
PAUSES = (1.0, 2.0, 5.0, 10.0, 20.0)
#: The fewest seconds that are kept free before a job's time limit.
LEAST_MARGIN = 15.0
_TRANSIENT_FAILURE = re.compile(
    r"timed out|unable to contact|connection (refused|reset|failure)|zero bytes|temporarily|try again|standby"
    r"|transport endpoint|communication|unexpected message",
    re.IGNORECASE,
)
#: The sbatch options that a continuation takes over, each with the squeue field or the variable that tells its value.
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
#: The beginnings of the variables that describe the site, and not the present job.
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_MPI_TYPE", "SLURM_CLUSTERS", "SLURM_JWT")


class _Refused(HmfError):
    """A refusal by the controller, or by a site's filter."""


class _NoAnswer(HmfError):
    """A failure to reach the controller, or to get its answer in time."""


def _environment() -> dict[str, str]:
    """Return the environment for SLURM's programs."""
    return {name: value for name, value in os.environ.items() if not _is_misleading(name)}


def _is_misleading(variable: str) -> bool:
    """Return whether a variable would filter an answer, or turn a submission into something else."""
    if variable.startswith("SQUEUE_") or variable in ("SBATCH_ARRAY_INX", "SBATCH_WAIT"):
        return True
    # A job's own variables would be read as requests, and passed on to the next job.
    return "SLURM_JOB_ID" in os.environ and variable.startswith("SLURM_") and not variable.startswith(_SITE_VARIABLES)


def _call(command: Sequence[str], given: str = "", timeout: float = 120) -> str:
    """Run one of SLURM's programs, with `given` as its input, and return what it prints."""
    try:
        done = subprocess.run(
            command, input=given, capture_output=True, errors="surrogateescape", timeout=timeout, env=_environment()
        )
    except FileNotFoundError:
        raise HmfError(f"There is no {command[0]} here. Use a machine with SLURM, or --dry-run.") from None
    except subprocess.TimeoutExpired:
        raise _NoAnswer(f"{command[0]} did not answer in {timeout:g} s. Check the SLURM controller.") from None
    complaint = " ".join(done.stderr.split())
    if done.returncode and _TRANSIENT_FAILURE.search(complaint):
        raise _NoAnswer(f"{command[0]} got no answer: {complaint}. Check the SLURM controller, and repeat the command.")
    if done.returncode:
        raise _Refused(f"{command[0]} refused: {complaint}")
    return done.stdout.strip()


def _with_retries(ask: Callable[[], Returned]) -> Returned:
    """Return the result of `ask`, trying again while the controller does not answer."""
    for pause in PAUSES:
        with suppress(_NoAnswer):
            return ask()
        time.sleep(pause)
    return ask()


def _queue(selection: str, *codes: str) -> dict[str, list[str]]:
    """Return squeue's fields for each selected job, by its number. Each task of an array has its own number."""
    command = ["squeue", "--noheader", "--all", "--states=all", selection, "--format", "\t".join(("%A", *codes))]
    rows = (line.split("\t") for line in _call(command, timeout=30).splitlines())
    return {number.strip(): fields for number, *fields in rows}


def job_id() -> str:
    """Return the number of the present job."""
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError("This works only inside a SLURM job. Outside one, give --walltime a duration such as 90m.")
    return os.environ["SLURM_JOB_ID"]


def job_variables() -> dict[str, str]:
    """Return the variables that another process needs, to ask SLURM about the present job."""
    return {name: value for name, value in os.environ.items() if name.startswith(("SLURM_JOB_ID", *_SITE_VARIABLES))}


def _job_fields(*codes: str) -> list[str]:
    """Return squeue's fields for the present job."""
    fields = _queue(f"--jobs={job_id()}", *codes).get(job_id())
    if fields is None:
        raise HmfError(f"squeue does not list job {job_id()}. Unset SLURM_JOB_ID if that job is over.")
    return fields


def margin(limit: float) -> float:
    """Return the seconds to keep free before a time limit, for queueing the next job.

    The run loop adds the time of its last checkpoint.
    """
    return min(300.0, max(LEAST_MARGIN, limit / 20))


def _time_left_and_limit() -> tuple[float, float]:
    """Return the seconds that the present job has left, and its whole time limit."""
    fields = _with_retries(lambda: _job_fields("%L", "%l"))
    left, limit = (0.0 if text == "INVALID" else parse_duration(text) for text in fields)
    return left, limit


def usable_seconds(started: float) -> float:
    """Return the seconds from `started`, on the monotonic clock, to the margin before this job's limit.

    Return 0 if the margin has begun.
    """
    left, limit = _time_left_and_limit()
    if left <= margin(limit):
        return 0.0
    return time.monotonic() - started + left - margin(limit)


def is_at_limit() -> bool:
    """Return whether this job has used up its time, as a cancelled one has not."""
    left, _ = _time_left_and_limit()
    return left <= 1


def cap_walltime(walltime: float, started: float) -> float:
    """Return a wall time in seconds, cut short if the present job is known to end before it."""
    if walltime <= LEAST_MARGIN:
        return walltime
    with suppress(HmfError):
        elapsed = time.monotonic() - started
        left, _ = _time_left_and_limit()
        if walltime > elapsed + left - LEAST_MARGIN:
            return usable_seconds(started)
    return walltime


def options_for_same_resources(script: str) -> list[str]:
    """Return the sbatch options that ask for a job like the present one, for when its own options are not known.

    SLURM tells only what it granted. A site may have chosen some of that itself, and refuse to be asked for it. So as
    few of those options are dropped as make the site accept the job.
    """
    fields = _with_retries(lambda: _job_fields(*_CARRIED_FIELDS.values()))
    values = dict(zip(_CARRIED_FIELDS, fields, strict=False))
    values |= {option: os.environ.get(name, "") for option, name in _CARRIED_VARIABLES.items()}
    granted = {option: value for option, value in values.items() if value not in ("", "(null)")}

    def options_without(dropped: Sequence[str]) -> list[str]:
        return [f"--{option}={value}" for option, value in granted.items() if option not in dropped]

    doubtful = [option for option in _SITE_MAY_CHOOSE if option in granted]
    for count in range(len(doubtful)):
        for dropped in combinations(doubtful, count):
            with suppress(_Refused):
                require_accepted(script, options_without(dropped))
                return options_without(dropped)
    return options_without(doubtful)


def offers_plugin(name: str) -> bool:
    """Return whether srun has this value for --mpi, or True if srun cannot be asked."""
    try:
        listing = subprocess.run(["srun", "--mpi=list"], capture_output=True, text=True, timeout=30, check=True)
    except (OSError, subprocess.SubprocessError):
        return True
    return name in re.findall(r"\w+", listing.stdout + listing.stderr)


def _repeated_options(script: str) -> list[str]:
    """Return the script's options that must be repeated on sbatch's command line.

    A user's SBATCH_ variables override a script's own lines, but not the command line.
    """
    return parse_directives(script) if any(name.startswith("SBATCH_") for name in _environment()) else []


def require_accepted(script: str, options: Sequence[str] = ()) -> None:
    """Raise an error if SLURM would refuse this job. Nothing is queued."""
    _with_retries(lambda: _call(["sbatch", "--test-only", *_repeated_options(script), *options], script))


def sbatch(script: Path, argument: Path, options: Sequence[str] = ()) -> str:
    """Queue the script exactly once, and return the job's number."""

    def jobs_of_script() -> set[str]:
        jobs = _with_retries(lambda: _queue(f"--user={os.getuid()}", "%o"))
        return {number for number, fields in jobs.items() if "\t".join(fields).startswith(str(script))}

    repeated = _repeated_options(os.fsdecode(script.read_bytes()))
    command = ["sbatch", "--parsable", *repeated, *options, str(script), str(argument)]
    earlier = jobs_of_script()
    for pause in PAUSES:
        with suppress(_NoAnswer):
            last_line = _call(command).rpartition("\n")[2]
            return last_line.partition(";")[0]  # a site's name may follow the number
        try:
            for _ in range(2):  # the controller may still be working through its backlog
                time.sleep(pause)
                if arrived := jobs_of_script() - earlier:
                    return min(arrived)
        except _NoAnswer:
            break
    raise HmfError(
        "SLURM does not answer, and may or may not have queued the job. Look with squeue before you submit again."
    )
