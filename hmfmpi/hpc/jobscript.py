"""The text of a SLURM job script, made from a template. Whatever a user gives stays text, except `setup` lines."""

import math
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypedDict

from hmfmpi.errors import InputError
from hmfmpi.hpc.durations import parse_duration

LONGEST_CHAIN = 100
#: The last lines of a job in a chain that was queued ahead. Each job follows the one before, however that ended, so one
#: that fails must cancel the rest. One that was killed in its last checkpoint has not failed.
_END_OF_CHAINED_JOB = r"""own=$folder/.hmfmpi
[ $status != 0 ] || { touch "$own/done"; exit 0; }
[ $status != 75 ] || exit 0
grep -qs "\"job\": \"$SLURM_JOB_ID\"" "$own/activity.json" && grep -q '"stopping"' "$own/activity.json" &&
    ! grep -Eq '"ending": "(failed|finished)"' "$own/activity.json" && exit 0
touch "$own/failed"
sed "0,/^$SLURM_JOB_ID\$/d" "$own/chain" 2>/dev/null | xargs -r scancel
exit $status
"""
_START_OF_CHAINED_JOB = [
    '[ ! -e "$folder/.hmfmpi/done" ] || { echo "The campaign is done."; exit 0; }',
    '[ ! -e "$folder/.hmfmpi/failed" ] || { echo "An earlier job of the chain failed."; exit 1; }',
]
_TRAP_OF_CHAINED_JOB = "trap 'wait $step; exit 75' TERM  # wait for the checkpoint; the next job is queued already"


@dataclass(frozen=True)
class Job:
    """What to ask of SLURM, and how to start the ranks."""

    nodes: int | None = None
    tasks: int | None = None
    tasks_per_node: int | None = None
    time: str = "1h"
    account: str | None = None
    partition: str | None = None
    name: str = "hmfmpi"
    options: Sequence[str] = ()  # further sbatch options, such as --qos=long
    modules: Sequence[str] = ()
    setup: Sequence[str] = ()  # shell lines, run as they are
    launcher: str = "srun"
    walltime: str = "slurm"
    chain: int | None = None  # so many jobs are queued at once, and none queues another


class JobOptions(TypedDict, total=False):
    """The fields of `Job`, as `submit`'s keywords."""

    nodes: int | None
    tasks: int | None
    tasks_per_node: int | None
    time: str
    account: str | None
    partition: str | None
    name: str
    options: Sequence[str]
    modules: Sequence[str]
    setup: Sequence[str]
    launcher: str
    walltime: str
    chain: int | None


def fill_template(template: str, job: Job, program: Sequence[str], mpirun: str, file: str, folder: str) -> str:
    """Return the script for a job. `program` starts hmfmpi, and `file` and `folder` are the default arguments."""
    if job.walltime != "slurm":
        parse_duration(job.walltime, "--walltime")
    launcher = _launcher_words(job)
    has_own_launcher = launcher not in (["srun"], ["mpirun"])

    lines = []
    for line in template.splitlines():
        if line.startswith(("#SBATCH --job-name", "#SBATCH --time", "#   ")):
            continue  # the template's defaults, and the comment on how to call it
        if line.startswith("#SBATCH --open-mode"):
            lines += [line, *_directives(job)]
        elif line.startswith("# module load"):
            lines += [f"module load {shlex.join(module.split())}" for module in job.modules]
            lines += job.setup
            lines.append(f"[ $# -gt 0 ] || set -- {shlex.join([file, folder])}")
        elif line.startswith("hmfmpi="):
            lines.append(f"hmfmpi=({shlex.join(program)})")
        elif line.startswith("walltime="):
            lines.append(f"walltime={shlex.quote(job.walltime)}")
        elif has_own_launcher and line.startswith("launcher="):
            lines.append(f"launcher=({shlex.join(launcher)})")
        elif has_own_launcher and line.startswith(("plugin=", '[ "$plugin"')):
            continue
        elif "launcher=(mpirun " in line:
            lines.append(line.replace("(mpirun ", f"({shlex.quote(mpirun)} "))
        elif job.chain:
            lines += _lines_in_chain(line)
        else:
            lines.append(line)
    return "\n".join(lines) + "\n"


def _launcher_words(job: Job) -> list[str]:
    try:
        words = shlex.split(job.launcher)
    except ValueError:
        words = []
    if not words:
        raise InputError(f"--launcher must be srun, mpirun or a whole command; got {job.launcher!r}.")
    return words


def _lines_in_chain(line: str) -> list[str]:
    """Return what takes the place of a template's line, in a job whose successors are queued already."""
    if line.startswith("folder="):
        return [line, *_START_OF_CHAINED_JOB]
    if line.startswith("# SIGTERM"):
        return []
    if line.endswith("TERM"):
        return [_TRAP_OF_CHAINED_JOB]
    if "resubmit" in line:
        return _END_OF_CHAINED_JOB.splitlines()
    return [line]


def _directives(job: Job) -> list[str]:
    """Return the #SBATCH lines that ask for a job's resources."""
    _validate_counts(job)
    values = {
        "job-name": job.name,
        "nodes": job.nodes,
        "ntasks": _task_count(job),
        "ntasks-per-node": job.tasks_per_node,
        "time": _time_limit(job.time),
        "account": job.account,
        "partition": job.partition,
    }
    lines = [_directive(option, value) for option, value in values.items() if value is not None]
    return lines + [_further_directive(option) for option in job.options]


def _validate_counts(job: Job) -> None:
    if isinstance(job.chain, int) and job.chain > LONGEST_CHAIN:
        raise InputError(f"--chain must be {LONGEST_CHAIN} or less; got {job.chain}. Use a longer --time.")
    counts = {"nodes": job.nodes, "tasks": job.tasks, "tasks-per-node": job.tasks_per_node, "chain": job.chain}
    for option, count in counts.items():
        if count is not None and not (isinstance(count, int) and count > 0):
            raise InputError(f"--{option} must be a whole number, 1 or more; got {count!r}.")
    if job.tasks and job.nodes and job.tasks < job.nodes:
        raise InputError(f"--tasks counts the ranks on all nodes, so it must be {job.nodes} or more; got {job.tasks}.")


def _task_count(job: Job) -> int | None:
    """Return the value for --ntasks, or None if it would cap a count that follows from the further options."""
    if job.tasks:
        return job.tasks
    if any(re.match(r"(--)?(nodes|ntasks)", option) for option in job.options):
        return None
    return (job.nodes or 1) * (job.tasks_per_node or 1)


def _time_limit(text: str) -> str:
    """Return a duration as SLURM writes it, rounded up to whole minutes."""
    seconds = parse_duration(text, "--time")
    if seconds <= 0:
        raise InputError("--time must be above 0. For no limit, give UNLIMITED.")
    if math.isinf(seconds):
        return "UNLIMITED"
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    days, hours = divmod(hours, 24)
    clock = f"{hours:02d}:{minutes:02d}:00"
    return f"{days}-{clock}" if days else clock


def _directive(option: str, value: object) -> str:
    """Return one #SBATCH line, with its value quoted as sbatch needs."""
    text = str(value)
    if not text or not text.isprintable():
        raise InputError(f"--{option} must be one line of text; got {text!r}.")
    if not re.fullmatch(r"[\w.:,%/+@=-]+", text):
        text = '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return f"#SBATCH --{option}={text}"


def _further_directive(option: str) -> str:
    """Return the #SBATCH line for an option that a user passes on, such as qos=long."""
    match = re.fullmatch(r"(?:--)?([a-z][a-z-]*)(?:=(.*))?", option)
    if not match:
        raise InputError(f"--option must be a long sbatch option, such as qos=long; got {option!r}.")
    name, value = match.groups()
    if name == "array":
        raise InputError("--option array would start many jobs on one campaign, which continues itself. Drop it.")
    return f"#SBATCH --{name}" if value is None else _directive(name, value)


def parse_directives(script: str) -> list[str]:
    """Return the words of a script's #SBATCH lines, which sbatch reads up to the first command."""
    words = []
    for line in script.splitlines():
        if line.strip() and not line.lstrip().startswith("#"):
            break
        if line.startswith("#SBATCH"):
            with suppress(ValueError):
                words += shlex.split(line.removeprefix("#SBATCH"), comments=True)
    return words


def continuation_script(script: str) -> str:
    """Return a script without the options that were meant for the first job alone."""
    lines = []
    for line in script.splitlines(keepends=True):
        words = parse_directives(line)
        kept = _without_first_job_options(words)
        if kept == words:
            lines.append(line)
        elif kept:
            lines.append(f"#SBATCH {shlex.join(kept)}\n")
    return "".join(lines)


def _without_first_job_options(words: list[str]) -> list[str]:
    """Return sbatch's options without those that say when a job starts, or which array it is part of."""
    kept = []
    remaining = iter(words)
    for word in remaining:
        if word in ("--dependency", "--begin", "--array", "-d", "-b", "-a"):
            next(remaining, None)  # its value
        elif not re.fullmatch(r"--hold|--wait|-H|-W|--(dependency|begin|array)=.*|-[dba].+", word):
            kept.append(word)
    return kept
