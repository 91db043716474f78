"""The calls that all ranks make together: `run`, `analyse` and `verify`.

Each takes `comm`, an mpi4py communicator, and uses all ranks by default. HDF5 is imported only once MPI has been
started and checked, because a parallel h5py would start it unchecked.
"""

import math
import numbers
import signal
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hmfmpi.analysis.results import Analysis
from hmfmpi.analysis.selection import FitRange
from hmfmpi.campaign.files import PathLike
from hmfmpi.campaign.folder import Folder
from hmfmpi.cluster import slurm
from hmfmpi.cluster.durations import seconds_in
from hmfmpi.cluster.stopping import FINISHED, STOPPED, Stop, on_signal
from hmfmpi.cluster.team import Team, assemble
from hmfmpi.errors import InputError
from hmfmpi.reports import Report


@dataclass
class Outcome(Report):
    finished: bool
    ending: str  # "finished", "walltime", or a signal's name
    folder: Path
    analysis: Analysis | None = None


@dataclass
class Verification(Report):
    whole: bool
    files: int  # good checkpoint files
    fraction: float  # of the campaign's cost, held in good files
    damage: list[str]


class _Interrupted(BaseException):
    """A signal arrived during the analysis."""


def run(
    source: PathLike,
    output: PathLike | None = None,
    *,
    walltime: str | float | None = None,
    analysis: bool = True,
    comm: Any = None,
    quiet: bool = False,
) -> Outcome:
    """Starts, resumes or extends a campaign, then analyses it. `source` is a campaign file, or a campaign's folder.

    `walltime` is in seconds, or a duration such as "90m", or "slurm" for the job's own limit. It, SIGTERM,
    SIGUSR1 or SIGINT ends the run at a checkpoint, unfinished.
    """
    stop = Stop()
    # The handlers go in twice, since starting MPI takes a while and some libraries put in their own.
    with on_signal(stop.hear), assemble(comm, quiet) as team, on_signal(stop.hear):
        stop.walltime = team.lead(lambda: _seconds(walltime, stop))
        from hmfmpi.campaign.simulation import simulate

        folder, ending = simulate(team, Path(source), None if output is None else Path(output), stop)
        if ending == FINISHED and analysis:
            try:
                return Outcome(True, ending, folder.path, _analyse_until_signal(team, folder, stop))
            except _Interrupted:
                ending = signal.Signals(stop.signal).name
        if ending != FINISHED:
            team.say(f"Stopped by {ending}, at a checkpoint. The same command resumes.")
        return Outcome(ending == FINISHED, ending, folder.path)


def _seconds(walltime: str | float | None, stop: Stop) -> float:
    if walltime is None:
        return math.inf
    if isinstance(walltime, str):
        return slurm.usable_seconds(stop.started) if walltime == "slurm" else seconds_in(walltime, "--walltime")
    if not (isinstance(walltime, numbers.Real) and walltime >= 0):
        raise InputError(f'walltime must be a number of seconds, or a duration such as "90m"; got {walltime!r}.')
    return float(walltime)


def _analyse_until_signal(team: Team, folder: Folder, stop: Stop) -> Analysis:
    """All is stored by now, so a signal ends the job at once."""

    def interrupt(number: int) -> None:
        stop.hear(number)
        if team.alone:
            raise _Interrupted
        print("Stopped by a signal, during the analysis. The same command resumes.", file=sys.stderr)
        team.abort(STOPPED)

    with on_signal(interrupt):
        if stop.signal:
            interrupt(stop.signal)
        team.say("Analysing")
        from hmfmpi.analysis.pipeline import analyse_folder

        return analyse_folder(team, folder, FitRange(), None, theory=True, figures=True)


def analyse(
    folder: PathLike,
    *,
    fit_tau: Sequence[float] | None = None,
    fit_t: Sequence[float] | None = None,
    output: PathLike | None = None,
    theory: bool = True,
    figures: bool = True,
    comm: Any = None,
    quiet: bool = False,
) -> Analysis:
    """Analyses what a campaign holds so far, and writes HDF5, CSV and figures to `output`, or to its `results`.

    `fit_tau` or `fit_t` is a pair of times: only the windows centred between them are fitted.
    """
    with assemble(comm, quiet) as team:
        fit = _fit_range(fit_tau, fit_t)
        from hmfmpi.analysis.pipeline import analyse_folder

        return analyse_folder(team, Folder(folder), fit, None if output is None else Path(output), theory, figures)


analyze = analyse


def _fit_range(fit_tau: Sequence[float] | None, fit_t: Sequence[float] | None) -> FitRange:
    if fit_tau is not None and fit_t is not None:
        raise InputError("Give the fit range once: in slow time (--fit-tau), or in dynamical times (--fit-t).")
    ends = fit_t if fit_tau is None else fit_tau
    try:
        start, end = (0, math.inf) if ends is None else map(float, ends)
    except (TypeError, ValueError):
        start = end = math.nan
    if not 0 <= start < end:
        raise InputError(f"The fit range must be two times, 0 or more, the earlier first; got {ends!r}.")
    return FitRange(start, end, in_slow_time=fit_t is None)


def verify(folder: PathLike, *, comm: Any = None) -> Verification:
    """Checks every byte of a campaign's checkpoints, and that none is missing. Changes nothing."""
    with assemble(comm) as team:
        from hmfmpi.campaign.survey import require_campaign, survey

        campaign = team.lead(lambda: require_campaign(Folder(folder)))
        found = survey(team, Folder(folder), campaign)
        cost = sum(found.standings[s.name]["step"].sum(dtype=float) * s.step_cost for s in campaign.setups)
        return Verification(not found.damage, found.files, float(cost) / campaign.cost, list(map(str, found.damage)))
