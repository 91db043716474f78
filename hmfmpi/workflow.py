"""The calls that all ranks make together: `run`, `analyse` and `verify`.

Each takes `comm`, an mpi4py communicator, and uses all ranks by default. HDF5 is imported only once MPI has been
started and checked, because a parallel h5py would start it unchecked.
"""

import math
import numbers
import re
import signal
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

from hmfmpi.analysis.measurement import Measurement
from hmfmpi.analysis.request import Request
from hmfmpi.analysis.results import Analysis
from hmfmpi.campaign.code import is_reference, load, load_method, objects_in
from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.reading import PathLike, Source
from hmfmpi.campaign.settings import methods
from hmfmpi.cluster import slurm
from hmfmpi.cluster.durations import seconds_in, spoken
from hmfmpi.errors import InputError, explaining
from hmfmpi.parallel.stopping import FINISHED, STOPPED, Stop, on_signal, raised_again
from hmfmpi.parallel.team import Team, assemble
from hmfmpi.planning import resources
from hmfmpi.reports import Report
from hmfmpi.storage.folder import Folder, locate
from hmfmpi.storage.lock import locked
from hmfmpi.storage.writers import require_plain_hdf5, wanted_writer

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from hmfmpi.storage.indexes import Reader


@dataclass
class Outcome(Report):
    """How a run ended; and its analysis, if it finished and one was asked for."""

    finished: bool
    ending: str  # "finished", "walltime", or a signal's name
    folder: Path
    analysis: Analysis | None = None


@dataclass
class Verification(Report):
    """Whether a campaign's files are all there and unharmed, and what is wrong with those that are not."""

    whole: bool
    files: int  # good checkpoint files
    fraction: float  # of the campaign's cost, held in good files
    damage: list[str]


class _Interrupted(BaseException):
    """A signal arrived during the analysis."""


@contextmanager
def _team(comm: "Intracomm | None", quiet: bool = False) -> Iterator[Team]:
    with assemble(comm, quiet) as team, explaining():
        with team.together():
            require_plain_hdf5()
        yield team


def run(
    source: Source,
    output: PathLike | None = None,
    *,
    walltime: str | float | None = None,
    analysis: bool = True,
    comm: "Intracomm | None" = None,
    quiet: bool = False,
) -> Outcome:
    """Starts, resumes or extends a campaign, then analyses it. It runs any Python that the campaign names.

    Parameters
    ----------
    source : path or dict
        A campaign file, a dictionary of its keys, or a campaign's folder.
    output : path, optional
        The campaign's folder, unless `source` is that.
    walltime : float or str, optional
        Seconds, a duration such as "90m", or "slurm" for the job's own limit. It, SIGTERM, SIGUSR1 or SIGINT ends the
        run at a checkpoint, unfinished.
    analysis : bool
        Whether to analyse a finished campaign.
    comm : mpi4py communicator, optional
        The ranks that call this together; by default all.
    quiet : bool
        Print no progress and no warnings.

    Returns
    -------
    Outcome
        With `finished`, `ending`, `folder` and `analysis`.
    """
    stop = Stop()
    # The handlers go in twice, since starting MPI takes a while and some libraries put in their own.
    with on_signal(stop.hear), _team(comm, quiet) as team, on_signal(stop.hear):
        stop.walltime = team.on_root(lambda: _seconds(team, walltime, stop))
        asked, folder = team.on_root(lambda: _located(team, source, output))
        reader, ending = _simulate(team, asked, folder, stop, objects_in(source))
        if ending == FINISHED and analysis:
            try:
                return Outcome(True, ending, folder.path, _analyse_until_signal(reader, stop))
            except _Interrupted:
                ending = signal.Signals(stop.signal).name
        if ending != FINISHED:
            team.say(f"Stopped by {ending}, at a checkpoint. The same command resumes.")
        return Outcome(ending == FINISHED, ending, folder.path)


def _located(team: Team, source: Source, output: PathLike | None) -> tuple[Campaign | None, Folder]:
    asked, folder = locate(source, output)
    for line in asked.reading if asked else ():
        team.say(line)
    return asked, folder


def _simulate(
    team: Team, asked: Campaign | None, folder: Folder, stop: Stop, objects: Mapping[str, object]
) -> tuple["Reader", str]:
    """Everything that can be refused is refused before anything is written."""
    from hmfmpi.running.simulation import simulate
    from hmfmpi.storage.indexes import Reader
    from hmfmpi.storage.scan import scan, stored_campaign

    def reconciled() -> Campaign:
        stored = stored_campaign(folder)
        return folder.reconcile(asked, stored, lambda: scan(Reader(Team(), folder, cast(Campaign, stored))).reached)

    def admit(campaign: Campaign) -> Campaign:
        campaign = campaign.using(code)
        if code:
            campaign.require_measurable()
        resources.require_disk(campaign, folder)
        return campaign

    campaign, ranks_on_node = team.on_root(reconciled), team.ranks_on_node()
    with team.together():
        code = load(campaign.settings, objects)
    campaign = team.on_root(partial(admit, campaign))
    with team.together():
        campaign = campaign.using(code)
        resources.require_memory(campaign, team.size, ranks_on_node)
        writer = wanted_writer(team)
    with locked(team, folder) as lock:
        campaign = team.on_root(lambda: admit(reconciled()))  # another job may have extended it while this one waited
        reader = Reader(team, folder, campaign.using(code))
        return reader, simulate(reader, lock, writer, stop)


def _seconds(team: Team, walltime: str | float | None, stop: Stop) -> float:
    if walltime is None:
        return math.inf
    if walltime == "slurm":
        return slurm.usable_seconds(stop.started)
    if not (isinstance(walltime, str) or (isinstance(walltime, numbers.Real) and walltime >= 0)):
        raise InputError(f'walltime must be a number of seconds, or a duration such as "90m"; got {walltime!r}.')
    asked = seconds_in(walltime, "--walltime") if isinstance(walltime, str) else float(walltime)
    if (allowed := slurm.within_limit(asked, stop.started)) < asked:
        team.say(f"Warning: --walltime lies past this job's time limit, so the run stops after {spoken(allowed)}.")
    return allowed


def _analyse_until_signal(reader: "Reader", stop: Stop) -> Analysis:
    """All is stored by now, so a signal ends the job at once."""
    team = reader.team

    def interrupt(number: int) -> None:
        stop.hear(number)
        if team.alone:
            raise _Interrupted
        print("Stopped by a signal, during the analysis. The same command resumes.", file=sys.stderr)
        team.abort(STOPPED)

    with on_signal(interrupt), raised_again(_Interrupted, stop):
        if stop.signal:
            interrupt(stop.signal)
        team.say("Analysing")
        return _analyse(reader, Request(), reader.folder.results, figures=True)


def _analyse(reader: "Reader", request: Request, output: Path, figures: bool) -> Analysis:
    from hmfmpi.analysis import export
    from hmfmpi.analysis.delivery import Maker, deliver
    from hmfmpi.analysis.hdf5_export import results_hdf5
    from hmfmpi.analysis.pipeline import analysed, measurement_of
    from hmfmpi.figures.catalogue import common_plots, pages, plots_of

    campaign, analysis = reader.campaign, analysed(reader, request)
    plots = plots_of(measurement_of(campaign), analysis) + common_plots(campaign, analysis)
    makers: list[Maker] = [partial(results_hdf5, campaign, analysis.setups), partial(export.tables, analysis)]
    for result in analysis.setups:
        makers += [partial(dict, [result.attachments.popitem()]) for _ in range(len(result.attachments))][::-1]
    makers += pages(plots if figures else [])
    others = [plot for other in methods().values() for plot in plots_of(cast(Measurement, other), Analysis([]))]
    names = "|".join(re.escape(plot.name) for plot in (*plots, *others))
    optional = re.compile(rf"{export.OPTIONAL_FILES}|({names}|diagnostics_\w+)(_\d+)?\.(png|pdf)")
    analysis.files = deliver(reader.team, output, makers, optional)
    analysis.summary.append(f"Results: {output}")
    main = plots[0].name, "caloric_curve", "plateau"
    analysis.summary += [f"Figure: {path}" for path in analysis.files if path.stem in main and path.suffix == ".png"]
    return analysis


def analyse(
    folder: PathLike,
    *,
    fit_tau: Sequence[float] | None = None,
    fit_t: Sequence[float] | None = None,
    lag: float | None = None,
    threshold: float | None = None,
    output: PathLike | None = None,
    theory: bool = True,
    figures: bool = True,
    comm: "Intracomm | None" = None,
    quiet: bool = False,
    code: PathLike | type | None = None,
) -> Analysis:
    """Analyses what a campaign holds so far, and writes HDF5, CSV and figures.

    Parameters
    ----------
    folder : path
        A campaign's folder.
    fit_tau, fit_t : pair of float, optional
        For a drift: only the windows centred between these slow times, or times, are fitted.
    lag : float, optional
        For fluctuations or diffusion: the lag at which to report.
    threshold : float, optional
        The magnetisation that ends a lifetime.
    output : path, optional
        Where to write; by default the folder's `results`.
    theory, figures : bool
        Whether to compute the theory, and to draw.
    comm : mpi4py communicator, optional
        The ranks that call this together; by default all.
    quiet : bool
        Print no progress and no warnings.
    code : path or class, optional
        For a measurement of your own: its file, which is run, or its class.

    Returns
    -------
    Analysis
        With `setups`, `exponents`, `files` and `summary`.
    """
    with _team(comm, quiet) as team:
        request, place = Request.of(fit_tau, fit_t, lag, threshold, theory), Folder(folder)
        from hmfmpi.storage.scan import reader_for

        reader = reader_for(team, place)
        if is_reference(method := reader.campaign.settings["method"]) != (code is not None):
            raise InputError(
                "--code is for a campaign with a measurement of a user's own. Drop it."
                if code
                else f"{place.path} is analysed by {method}, and code that a folder names is never run unasked. If you "
                "trust it, give its file with --code; or from Python, its file or its class as `code`."
            )
        with team.together():
            reader.campaign = reader.campaign.using(load_method(method, code) if code else {})
        return _analyse(reader, request, place.results if output is None else Path(output), figures)


analyze = analyse


def verify(folder: PathLike, *, comm: "Intracomm | None" = None) -> Verification:
    """Checks every byte of a campaign's checkpoints, and that none is missing. Changes nothing.

    Parameters
    ----------
    folder : path
        A campaign's folder.
    comm : mpi4py communicator, optional
        The ranks that call this together; by default all.

    Returns
    -------
    Verification
        With `whole`, `files`, `fraction` and `damage`.
    """
    with _team(comm) as team:
        from hmfmpi.storage.scan import particles_damage, reader_for, scan

        reader = reader_for(team, Folder(folder))
        campaign, found = reader.campaign, scan(reader)
        found.damage += team.on_root(lambda: particles_damage(campaign))
        cost = sum(found.standings[s.name]["step"].sum(dtype=float) * s.step_cost for s in campaign.setups)
        return Verification(not found.damage, found.files, float(cost) / campaign.cost, list(map(str, found.damage)))
