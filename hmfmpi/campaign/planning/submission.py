"""The queueing of a campaign on SLURM, and of its continuations. Needs neither MPI nor HDF5."""

import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Unpack

from hmfmpi.campaign.admission import locate, settings_to_run
from hmfmpi.campaign.campaigns import Campaign, make_campaign
from hmfmpi.campaign.dictionary import objects_in
from hmfmpi.campaign.examples import example
from hmfmpi.campaign.extension import check_extension
from hmfmpi.campaign.installation import own_mpirun
from hmfmpi.campaign.planning import resources
from hmfmpi.campaign.reading import PathLike, Source, path_of
from hmfmpi.campaign.settings import Settings
from hmfmpi.campaign.stored import settings_in
from hmfmpi.errors import HmfError, InputError, explain_system_errors
from hmfmpi.hpc import slurm
from hmfmpi.hpc.jobscript import Job, JobOptions, continuation_script, fill_template
from hmfmpi.hpc.stopping import FINISHED, WALLTIME
from hmfmpi.hpc.team import Team
from hmfmpi.inputs.arguments import as_path
from hmfmpi.results.result import Result
from hmfmpi.store.files import remove, write_whole
from hmfmpi.store.folder import Activity, Folder, read_record
from hmfmpi.store.formats import encode
from hmfmpi.store.lock import locked

#: How many jobs in a row may be killed in their last checkpoint, and still be continued.
MOST_CUT_SHORT = 2


@dataclass
class Submission(Result):
    """The job that was queued, the campaign's folder, and the job's script."""

    job: str | None  # None for a dry run
    folder: Path
    script: str
    jobs: list[str] = field(default_factory=list)  # all that were queued, in order


@explain_system_errors()
def submit(
    source: Source, output: PathLike | None = None, *, dry_run: bool = False, **job: Unpack[JobOptions]
) -> Submission:
    """Queue a campaign on SLURM. The file is copied at once, so later edits do not reach the job.

    Parameters
    ----------
    source : path or dict
        A campaign file, a dictionary of its keys, or a campaign's folder.
    output : path, optional
        The campaign's folder; by default the file's name without its suffix.
    dry_run : bool
        Only return the script.
    **job : keywords
        The command's options: nodes, tasks, tasks_per_node, time, account, partition, name, options, modules, setup,
        launcher, walltime and chain.

    Returns
    -------
    Submission
        With `job`, `jobs`, `folder` and `script`.
    """
    objects = objects_in(source)
    if objects.code:
        raise InputError('A job cannot be given a Python function. Put it in a file, and name it as "file.py:name".')
    path = None if isinstance(source, Mapping) else path_of(source).absolute()
    request = Job(**job)
    if output is None and path is not None:
        output = path if path.is_dir() else Path(path.stem)
    asked, folder = locate(path or source, output)
    folder = Folder(folder.path.absolute())

    def read_stored() -> Settings | None:
        manifest = folder.require_manifest() if folder.has_checkpoints() else folder.read_manifest()
        return settings_in(manifest, folder) if manifest else None

    def validate(before: Settings | None) -> Campaign:
        campaign = make_campaign(settings_to_run(folder, asked, before, objects, may_load=False))
        check_extension(before, campaign)
        if any(not change["steps"] for change in campaign.settings.code.changes):
            raise InputError(
                "Drop a diagnostic with `hmfmpi run FILE -o DIR --walltime 0s`, and then submit the folder."
            )
        if asked:
            campaign.require_measurable()
        return campaign

    stored = read_stored()
    campaign = validate(stored)
    template = example("mpirun.sbatch" if request.launcher.strip() == "mpirun" else "srun.sbatch")
    program = [sys.executable, "-P", "-m", "hmfmpi"]  # or a user's signal.py would take the place of Python's
    mpirun = own_mpirun() or "mpirun"
    script = fill_template(template, request, program, mpirun, str(path or folder.path), str(folder.path))
    if dry_run:
        return Submission(None, folder.path, script)

    resources.require_disk(campaign, folder)
    slurm.require_accepted(script)
    with locked(Team(), folder):
        if read_stored() != stored:  # another job has changed the campaign meanwhile
            campaign = validate(read_stored())
        folder.write_manifest(campaign)
        write_whole(folder.script, os.fsencode(script), folder.drafts)
        for marker in (folder.done, folder.failed, folder.chain):
            remove(marker)
    jobs = _queue_chain(folder, script, request.chain or 1)
    return Submission(jobs[0], folder.path, script, jobs)


def _queue_chain(folder: Folder, script: str, length: int) -> list[str]:
    """Queue so many jobs, each to follow the one before, and return their numbers."""
    jobs = [_queue(folder, folder.script, [])]
    while len(jobs) < length:
        try:
            continuation = _write_continuation(folder, script)
            jobs.append(slurm.sbatch(continuation, folder.path, [f"--dependency=afterany:{jobs[-1]}"]))
            write_whole(folder.chain, "".join(f"{job}\n" for job in jobs).encode())
        except HmfError as error:
            raise HmfError(f"Only the jobs {', '.join(jobs)} were queued, and they will run. {error}") from None
    return jobs


def _write_continuation(folder: Folder, script: str) -> Path:
    """Write the script for the jobs after the first, and return its path."""
    path = folder.private / "continuation.sbatch"
    write_whole(path, os.fsencode(continuation_script(script)))
    return path


def _queue(folder: Folder, script: Path, options: list[str], after: str | None = None) -> str:
    """Queue a job, and return its number. Its options are recorded in the folder, since SLURM will not tell them.

    It starts only when the job that it comes `after` has ended, since that one's ranks may hold the folder until then.
    """
    dependency = [f"--dependency=afterany:{after}"] if after else []
    job = slurm.sbatch(script, folder.path, options + dependency)
    with suppress(OSError):
        write_whole(folder.queued, encode({"job": job, "options": options, "after": after}).encode())
    return job


@explain_system_errors()
def resubmit(folder: PathLike, script: PathLike, *, at_limit: bool = False) -> str:
    """Queue the present job's continuation, which asks for the same resources. A job script calls it after a stop.

    Parameters
    ----------
    folder : path
        A campaign's folder.
    script : path
        The job script.
    at_limit : bool
        The job is being ended from outside. It is continued only if that is for its time limit.

    Returns
    -------
    str
        The new job's number.
    """
    place = Folder(as_path(folder, "folder").absolute())
    script = as_path(script, "script")
    job = slurm.job_id()
    last_queued = read_record(place.queued) or {}
    if last_queued.get("after") == job:
        return last_queued["job"]
    _require_continuable(job, place.read_activity(), at_limit)

    continuation = _write_continuation(place, os.fsdecode(script.read_bytes()))
    try:
        if last_queued.get("job") == job:
            options = last_queued["options"]
        else:
            options = slurm.options_for_same_resources(os.fsdecode(continuation.read_bytes()))
        return _queue(place, continuation, options, after=job)
    except HmfError as error:
        advice = f"If jobs may not queue jobs here, queue several ahead: hmfmpi submit {place.path} --chain 10"
        raise HmfError(f"{str(error).removesuffix('.')}. {advice}") from None


def _require_continuable(job: str, activity: Activity, at_limit: bool) -> None:
    """Raise an error unless this job stopped for lack of time, and another like it would get further."""
    ending = activity.get("ending")
    is_cut_short = ending is None and activity.get("stopping") == WALLTIME
    ran_out_of_time = is_cut_short or ending in (WALLTIME, "SIGUSR1")
    if at_limit:  # the ranks may not have recorded anything yet
        ran_out_of_time = slurm.is_at_limit()
    if activity.get("job") != job or ending in (FINISHED, "failed") or not ran_out_of_time:
        raise HmfError(f"No continuation was queued: job {job} did not stop for its time limit. Submit it again.")
    if is_cut_short and activity.get("cut_short", 0) >= MOST_CUT_SHORT:
        raise HmfError("Giving up: job after job was killed in its last checkpoint. Submit again with a longer --time.")
    if not activity["advanced"]:
        raise HmfError(
            f"Giving up: job {job} made no progress before its time ran out, so another would not either. "
            "Submit again with a longer --time."
        )
