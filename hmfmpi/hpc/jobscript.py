"""Fills in a job template. A pure function of text: whatever a user gives stays text, except `setup` lines."""

import math
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypedDict

from hmfmpi.errors import InputError
from hmfmpi.hpc.durations import seconds_in

LONGEST_CHAIN = 100
#: Each job of a chain follows the one before, however that ended. So one that fails must end the chain itself.
_END_OF_A_LINK = r"""own=$folder/.hmfmpi
[ $status != 0 ] || { touch "$own/done"; exit 0; }
[ $status != 75 ] || exit 0
grep -qs "\"job\": \"$SLURM_JOB_ID\"" "$own/activity.json" && grep -q '"stopping"' "$own/activity.json" &&
    ! grep -Eq '"ending": "(failed|finished)"' "$own/activity.json" && exit 0
touch "$own/failed"
sed "0,/^$SLURM_JOB_ID\$/d" "$own/chain" 2>/dev/null | xargs -r scancel
exit $status
"""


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


def _directive(option: str, value: object) -> str:
    text = str(value)
    if not text or not text.isprintable():
        raise InputError(f"--{option} must be one line of text; got {text!r}.")
    if not re.fullmatch(r"[\w.:,%/+@=-]+", text):
        text = '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return f"#SBATCH --{option}={text}"


def _time_limit(text: str) -> str:
    seconds = seconds_in(text, "--time")
    if seconds <= 0:
        raise InputError("--time must be above 0. For no limit, give UNLIMITED.")
    if math.isinf(seconds):
        return "UNLIMITED"
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    return (f"{hours // 24}-" if hours >= 24 else "") + f"{hours % 24:02d}:{minutes:02d}:00"


def _directives(job: Job) -> list[str]:
    counts = {"nodes": job.nodes, "tasks": job.tasks, "tasks-per-node": job.tasks_per_node, "chain": job.chain}
    if isinstance(job.chain, int) and job.chain > LONGEST_CHAIN:
        raise InputError(f"--chain must be {LONGEST_CHAIN} or less; got {job.chain}. Use a longer --time.")
    for option, count in counts.items():
        if count is not None and not (isinstance(count, int) and count > 0):
            raise InputError(f"--{option} must be a whole number, 1 or more; got {count!r}.")
    tasks = job.tasks or (job.nodes or 1) * (job.tasks_per_node or 1)
    if tasks < (job.nodes or 1):
        raise InputError(f"--tasks counts the ranks on all nodes, so it must be {job.nodes} or more; got {tasks}.")
    # A count of our own would cap one that follows from the further options.
    counted = job.tasks or not any(re.match(r"(--)?(nodes|ntasks)", option) for option in job.options)
    values = {
        "job-name": job.name,
        "nodes": job.nodes,
        "ntasks": tasks if counted else None,
        "ntasks-per-node": job.tasks_per_node,
    }
    values |= {"time": _time_limit(job.time), "account": job.account, "partition": job.partition}
    lines = [_directive(option, value) for option, value in values.items() if value is not None]
    for option in job.options:
        if not (match := re.fullmatch(r"(?:--)?([a-z][a-z-]*)(?:=(.*))?", option)):
            raise InputError(f"--option must be a long sbatch option, such as qos=long; got {option!r}.")
        if match[1] == "array":
            raise InputError("--option array would start many jobs on one campaign, which continues itself. Drop it.")
        lines.append(f"#SBATCH --{match[1]}" if match[2] is None else _directive(match[1], match[2]))
    return lines


def fill(template: str, job: Job, program: Sequence[str], mpirun: str, file: str, folder: str) -> str:
    """`program` starts hmfmpi; `file` and `folder` become the script's default arguments."""
    if job.walltime != "slurm":
        seconds_in(job.walltime, "--walltime")
    try:
        words = shlex.split(job.launcher)
    except ValueError:
        words = []
    if not words:
        raise InputError(f"--launcher must be srun, mpirun or a whole command; got {job.launcher!r}.")

    lines = []
    for line in template.splitlines():
        if line.startswith("#SBATCH --open-mode"):
            lines += [line, *_directives(job)]
        elif line.startswith("# module load"):
            lines += [*(f"module load {shlex.join(module.split())}" for module in job.modules), *job.setup]
            lines.append(f"[ $# -gt 0 ] || set -- {shlex.join([file, folder])}")
        elif line.startswith("hmfmpi="):
            lines.append(f"hmfmpi=({shlex.join(program)})")
        elif line.startswith("walltime="):
            lines.append(f"walltime={shlex.quote(job.walltime)}")
        elif line.startswith(("launcher=", "plugin=", '[ "$plugin"')) and words not in (["srun"], ["mpirun"]):
            lines += [f"launcher=({shlex.join(words)})"] * line.startswith("launcher=")
        elif "launcher=(mpirun " in line:
            lines.append(line.replace("(mpirun ", f"({shlex.quote(mpirun)} "))
        elif job.chain and line.startswith("folder="):
            lines += [line, '[ ! -e "$folder/.hmfmpi/done" ] || { echo "The campaign is done."; exit 0; }']
            lines.append('[ ! -e "$folder/.hmfmpi/failed" ] || { echo "An earlier job of the chain failed."; exit 1; }')
        elif job.chain and line.startswith("# SIGTERM"):
            continue
        elif job.chain and line.endswith("TERM"):
            lines.append("trap 'wait $step; exit 75' TERM  # wait for the checkpoint; the next job is queued already")
        elif job.chain and "resubmit" in line:
            lines += _END_OF_A_LINK.splitlines()
        elif not line.startswith(("#SBATCH --job-name", "#SBATCH --time", "#   ")):
            lines.append(line)
    return "\n".join(lines) + "\n"


def directives_in(script: str) -> list[str]:
    """The words of its #SBATCH lines, which sbatch reads up to the first command."""
    words = []
    for line in script.splitlines():
        if line.strip() and not line.lstrip().startswith("#"):
            break
        with suppress(ValueError):
            words += shlex.split(line[7:], comments=True) if line.startswith("#SBATCH") else []
    return words


def for_continuation(script: str) -> str:
    """Without the options that were meant for the first job alone: when it starts, and the array that it is part of."""
    lines = []
    for line in script.splitlines(keepends=True):
        words, kept = directives_in(line), list[str]()
        remaining = iter(words)
        for word in remaining:
            if word in ("--dependency", "--begin", "--array", "-d", "-b", "-a"):
                next(remaining, None)
            elif not re.fullmatch(r"--hold|--wait|-H|-W|--(dependency|begin|array)=.*|-[dba].+", word):
                kept.append(word)
        lines.append(line if kept == words else f"#SBATCH {shlex.join(kept)}\n" if kept else "")
    return "".join(lines)
