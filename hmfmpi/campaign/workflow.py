"""The calls that all ranks make together: `run`, `analyse` and `verify`.

Each takes `comm`, an mpi4py communicator, and uses all ranks by default. HDF5 is imported only once MPI has been
started and checked, because a parallel h5py would start it unchecked.
"""

from __future__ import annotations

import inspect
import math
import numbers
import os
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from hmfmpi.campaign.admission import locate, settings_to_run
from hmfmpi.campaign.analysis.request import built_in_options
from hmfmpi.campaign.campaigns import Campaign, make_campaign
from hmfmpi.campaign.dictionary import PythonObjects, objects_in
from hmfmpi.campaign.extension import check_extension
from hmfmpi.campaign.planning import resources
from hmfmpi.campaign.reading import PathLike, Source
from hmfmpi.campaign.settings import Settings
from hmfmpi.campaign.setup_warnings import announced_notes
from hmfmpi.campaign.stored import folder_at, require_stored, stored_settings
from hmfmpi.errors import InputError, StorageError, explain_system_errors
from hmfmpi.hpc import local_ranks, slurm
from hmfmpi.hpc.durations import format_duration, parse_duration
from hmfmpi.hpc.stopping import FINISHED, STOPPED, Stop, handle_stop_signals, resend_dropped_signal
from hmfmpi.hpc.team import Team, open_team
from hmfmpi.inputs.arguments import as_path
from hmfmpi.inputs.code import is_reference, load, load_method
from hmfmpi.inputs.importing import users_modules
from hmfmpi.results import style
from hmfmpi.results.analysis import Analysis
from hmfmpi.results.destination import require_free_for_results
from hmfmpi.results.figures import Figures
from hmfmpi.results.result import PYTHON_ONLY, Result
from hmfmpi.store.folder import Folder
from hmfmpi.store.lock import locked
from hmfmpi.store.writers import require_plain_hdf5, wanted_writer

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from hmfmpi.store.indexes import Reader
    from hmfmpi.store.scan import Scan

Call = TypeVar("Call", bound=Callable[..., object])


@dataclass
class Outcome(Result):
    """How a run ended; and its analysis, if it finished and one was asked for."""

    finished: bool
    ending: str  # "finished", "walltime", or a signal's name
    folder: Path
    analysis: Analysis | None = None
    #: The warnings that were given before the analysis.
    announced: set[str] = field(default_factory=set, metadata=PYTHON_ONLY, repr=False)

    def answer(self) -> list[str]:
        ending = f"{'Finished' if self.finished else f'Stopped by {self.ending}'}, in {self.folder}"
        return self.analysis.answer() if self.analysis else [ending]

    def __str__(self) -> str:
        return str(self.analysis) if self.analysis else repr(self)

    def _repr_html_(self) -> str:
        return self.analysis._repr_html_() if self.analysis else super()._repr_html_()

    def plot(self, ax: Any = None, setup: int = 0, figure: str | None = None) -> style.Axes:  # noqa: ANN401
        """Draw the answer, as `Analysis.plot` does."""
        if self.analysis is None:
            raise InputError(f"This run made no analysis. Use hmfmpi.analyse({str(self.folder)!r}).plot().")
        return self.analysis.plot(ax, setup, figure)


@dataclass
class Verification(Result):
    """Whether a campaign's files are all there and unharmed, and what is wrong with those that are not."""

    whole: bool
    files: int  # good checkpoint files
    fraction: float  # of the campaign's cost, held in good files
    damage: list[str]


class _Interrupted(BaseException):
    """A signal arrived during the analysis."""


@contextmanager
def _team(comm: Intracomm | None, quiet: bool = False) -> Iterator[Team]:
    with open_team(comm, quiet) as team, explain_system_errors(), users_modules():
        with team.together():
            require_plain_hdf5()
        yield team


def run(
    source: Source,
    output: PathLike | None = None,
    *,
    walltime: str | float | None = None,
    analysis: bool = True,
    figures: Figures = True,
    accept_code: bool = False,
    ranks: int | str | None = None,
    comm: Intracomm | None = None,
    quiet: bool = False,
) -> Outcome:
    """Start, resume or extend a campaign, then analyse it. It runs any Python that the campaign names.

    Parameters
    ----------
    source : path or dict
        A campaign file, a dictionary of its keys, or a campaign's folder. A dictionary may give a `state`.
    output : path, optional
        The campaign's folder, unless `source` is that.
    walltime : float or str, optional
        Seconds, a duration such as "90m", or "slurm" for the job's own limit. It, SIGTERM, SIGUSR1 or SIGINT ends the
        run at a checkpoint, unfinished.
    analysis : bool
        Whether to analyse a finished campaign.
    figures : bool or sequence of str
        Whether to draw the figures that show the answer; or the names of those to draw; or "all".
    accept_code : bool
        Go on although the user's code has changed. The results say from which step.
    ranks : int or "all", optional
        Start so many MPI ranks on this machine, or one for each core. The results are those of one rank.
    comm : mpi4py communicator, optional
        The ranks that call this together; by default all.
    quiet : bool
        Print only warnings.

    Returns
    -------
    Outcome
        With `finished`, `ending`, `folder` and `analysis`.
    """
    return run_with(source, output, RunOptions(walltime, analysis, figures, accept_code, quiet), ranks, comm)


def run_with(
    source: Source, output: PathLike | None, options: RunOptions, ranks: int | str | None, comm: Intracomm | None = None
) -> Outcome:
    """Carry out `run`, on these ranks or on new ones."""
    objects = objects_in(source)
    count = local_ranks.rank_count(ranks, comm)
    if count == 1:
        return _run(partial(locate, source, output), objects, options, comm)
    with (
        explain_system_errors(),
        users_modules(),
    ):  # only the caller has the text of a notebook's cells, for their digests
        located = locate(source, output)
    started = local_ranks.LocalRanks(count)
    try:
        with handle_stop_signals(started.stop):
            return started.answer(partial(_run, lambda: located, objects, options, None))
    except local_ranks.Stopped as ending:
        return Outcome(False, str(ending), located[1].path)


class RunOptions(NamedTuple):
    """The options of `run`, as it takes them."""

    walltime: str | float | None
    analysis: bool
    figures: Figures
    accept_code: bool
    quiet: bool
    #: Whether to print the analysis's notes. A command does that itself, after the answer.
    says_notes: bool = True


def _run(
    find: Callable[[], tuple[Settings | None, Folder]],
    objects: PythonObjects,
    options: RunOptions,
    comm: Intracomm | None,
) -> Outcome:
    """Carry out `run` on each rank."""
    stop = Stop()
    # The handlers go in twice, since starting MPI takes a while and some libraries put in their own.
    with (
        handle_stop_signals(stop.record_signal),
        _team(comm, options.quiet) as team,
        handle_stop_signals(stop.record_signal),
    ):
        stop.walltime = team.on_root(lambda: _walltime_seconds(team, options.walltime, stop))
        stop.has_hard_limit = options.walltime is not None and "SLURM_JOB_ID" in os.environ
        asked, folder = team.on_root(find)
        if asked:
            for line in asked.notes:
                team.say(line)
        reader, ending = _simulate(team, asked, folder, stop, objects, options.accept_code)
        announced = announced_notes(reader.campaign)
        while ending == FINISHED and (larger := _next_stage(reader, announced)):
            reader, ending = _simulate(team, larger, folder, stop, objects, is_first=False)
        if ending == FINISHED and options.analysis:
            try:
                analysis = _analyse_until_signal(reader, stop, options.figures)
            except _Interrupted:
                ending = signal.Signals(stop.signal).name
            else:
                if options.says_notes:
                    for line in analysis.note_lines(announced):
                        team.say(line)
                return Outcome(True, ending, folder.path, analysis, announced)
        if ending != FINISHED:
            team.say(f"Stopped by {ending}, at a checkpoint. The same command resumes.")
        return Outcome(ending == FINISHED, ending, folder.path)


def _next_stage(reader: Reader[Campaign], announced: set[str]) -> Settings | None:
    """Return the settings with more realisations, if the campaign has a `target_error` that is not met yet.

    What it says of that is added to `announced`.
    """
    settings = reader.campaign.settings
    if not settings.target_error:
        return None
    from hmfmpi.campaign.analysis.pipeline import next_stage

    realisations, message = next_stage(reader)
    reader.team.say(message)
    announced.add(message)
    return replace(settings.changed(realisations=realisations), notes=()) if realisations else None


def _simulate(
    team: Team,
    asked: Settings | None,
    folder: Folder,
    stop: Stop,
    objects: PythonObjects,
    accept_code: bool = False,
    is_first: bool = True,
) -> tuple[Reader[Campaign], str]:
    """Admit a campaign to its folder, and run it. Everything that can be refused is refused before any writing."""
    from hmfmpi.campaign.running.job import announce, simulate
    from hmfmpi.store.indexes import Reader

    ranks_on_node = team.ranks_on_node()
    reached = partial(_steps_reached, folder)

    def admit(stored: Settings | None) -> Campaign:
        settings = team.on_root(
            lambda: settings_to_run(folder, asked, stored, objects, may_load=True, accept_code=accept_code)
        )
        with team.together():
            campaign = make_campaign(settings, load(settings.code, objects.code), objects.states)
        with team.together():
            if team.is_root:
                check_extension(stored, campaign, reached)
                if asked or campaign.code:
                    campaign.require_measurable()
                resources.require_disk(campaign, folder)
            resources.require_memory(campaign, team.size, ranks_on_node)
        if not settings.code.digests:
            return campaign
        settings = team.on_root(lambda: _with_guarded_code(folder, stored, campaign, accept_code))
        with team.together():
            return make_campaign(settings, campaign.code, objects.states)

    stored = team.on_root(lambda: stored_settings(folder))
    campaign = admit(stored)
    with team.together():
        writer = wanted_writer(team)
    with locked(team, folder) as lock:
        # Another job may have extended the campaign, or advanced it, while this one waited.
        now = team.on_root(lambda: stored_settings(folder))
        if now != stored:
            campaign = admit(now)
        elif stored and stored.snapshots != campaign.settings.snapshots:
            team.on_root(lambda: check_extension(stored, campaign, reached))
        reader = Reader(team, folder, campaign)
        if is_first:
            announce(reader, writer)
        return reader, simulate(reader, lock, writer, stop)


def _scan_alone(folder: Folder, campaign: Campaign) -> Scan:
    from hmfmpi.store.indexes import Reader
    from hmfmpi.store.scan import scan

    return scan(Reader(Team(), folder, campaign))


def _steps_reached(folder: Folder, campaign: Campaign) -> dict[str, int]:
    """Return, by setup, the latest step of any stored state or snapshot."""
    found = _scan_alone(folder, campaign)
    reached = {}
    for setup in campaign.setups:
        snapshots_taken = found.most_windows[setup.name].get("snapshots/", 0)
        snapshot_steps = (setup.snapshot_keys["snapshots"] or [])[:snapshots_taken]
        reached[setup.name] = int(max([found.standings[setup.name]["step"].max(), *snapshot_steps]))
    return reached


def _with_guarded_code(folder: Folder, stored: Settings | None, campaign: Campaign, accept_code: bool) -> Settings:
    """Try the user's code, and note where the realisations stand at each new change in it."""
    from hmfmpi.campaign.code_trial import with_tried_code

    settings = with_tried_code(stored, campaign, accept_code)
    changes = settings.code.changes
    if stored is None or all(change["steps"] for change in changes):
        return settings
    steps = {}
    for name, standing in _scan_alone(folder, make_campaign(stored)).standings.items():
        steps[name] = [int(standing["step"].min()), int(standing["step"].max()), standing.size]
    return settings.changed(code_changes=[{**change, "steps": change["steps"] or steps} for change in changes])


def _walltime_seconds(team: Team, walltime: str | float | None, stop: Stop) -> float:
    """Return how long the job may run."""
    if walltime is None:
        return math.inf
    if walltime == "slurm":
        return slurm.usable_seconds(stop.started)
    if not (isinstance(walltime, str) or (isinstance(walltime, numbers.Real) and walltime >= 0)):
        raise InputError(f'walltime must be a number of seconds, or a duration such as "90m"; got {walltime!r}.')
    asked = parse_duration(walltime, "--walltime") if isinstance(walltime, str) else float(walltime)
    if (allowed := slurm.cap_walltime(asked, stop.started)) < asked:
        team.say(
            f"Warning: --walltime lies past this job's time limit, so the run stops after {format_duration(allowed)}."
        )
    return allowed


def _analyse_until_signal(reader: Reader[Campaign], stop: Stop, figures: Figures) -> Analysis:
    """Analyse a finished campaign. All is stored by now, so a signal ends the job at once."""
    team = reader.team

    def interrupt(number: int) -> None:
        stop.record_signal(number)
        if team.alone:
            raise _Interrupted
        print("Stopped by a signal, during the analysis. The same command resumes.", file=sys.stderr)
        team.abort(STOPPED)

    with handle_stop_signals(interrupt), resend_dropped_signal(_Interrupted, stop):
        if stop.signal:
            interrupt(stop.signal)
        team.say("Analysing")
        return _analyse(reader, reader.folder.results, {}, theory=True, figures=figures)


def _analyse(
    reader: Reader[Campaign], output: Path, options: Mapping[str, object], theory: bool, figures: Figures
) -> Analysis:
    from hmfmpi.campaign.analysis.pipeline import analysed, write_results

    analysis = analysed(reader, options, theory)
    write_results(reader, analysis, output, figures)
    return analysis


def _showing_options(call: Call) -> Call:
    """Put the built-in measurements' options in a signature, where `help` and a notebook's completion find them."""
    signature = inspect.signature(call)
    *own, others = signature.parameters.values()
    options = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in built_in_options()]
    call.__signature__ = signature.replace(parameters=[*own, *options, others])  # type: ignore[attr-defined]
    return call


@_showing_options
def analyse(
    folder: PathLike,
    *,
    output: PathLike | None = None,
    theory: bool = True,
    figures: Figures = True,
    ranks: int | str | None = None,
    comm: Intracomm | None = None,
    quiet: bool = False,
    code: PathLike | type | None = None,
    **options: Any,  # noqa: ANN401
) -> Analysis:
    """Analyse what a campaign holds so far, and write HDF5, CSV and figures.

    Parameters
    ----------
    folder : path
        A campaign's folder.
    output : path, optional
        Where to write; by default the folder's `results`.
    theory : bool
        Whether to compute the theory.
    figures : bool or sequence of str
        Whether to draw the figures that show the answer; or the names of those to draw; or "all".
    ranks : int or "all", optional
        Start so many MPI ranks on this machine, or one for each core. The results are those of one rank.
    comm : mpi4py communicator, optional
        The ranks that call this together; by default all.
    quiet : bool
        Print only warnings.
    code : path or class, optional
        For a measurement of your own: its file, which is run, or its class.
    **options
        Those that the campaign's measurement declares. `hmfmpi analyse --help` lists the built-in ones.

    Returns
    -------
    Analysis
        With `setups`, `exponents`, `files`, `summary` and `figures`; and the methods `plot`, `to_xarray` and
        `realisations`.
    """
    return analyse_with(folder, AnalysisOptions(options, output, theory, figures, code, quiet), ranks, comm)


class AnalysisOptions(NamedTuple):
    """The options of `analyse`, as it takes them."""

    of_measurement: Mapping[str, object]
    output: PathLike | None
    theory: bool
    figures: Figures
    code: PathLike | type | None
    quiet: bool = False
    #: As in `RunOptions`.
    says_notes: bool = True


def analyse_with(
    folder: PathLike, options: AnalysisOptions, ranks: int | str | None = None, comm: Intracomm | None = None
) -> Analysis:
    """Carry out `analyse`, on these ranks or on new ones."""
    if (count := local_ranks.rank_count(ranks, comm)) > 1:
        return local_ranks.LocalRanks(count).answer(partial(analyse_with, folder, options))
    code, output = options.code, options.output
    with _team(comm, options.quiet) as team:
        from hmfmpi.store.indexes import Reader

        place = folder_at(folder)
        stored = require_stored(team, place)
        method = stored.method
        if code and not is_reference(method):
            raise InputError("--code is for a campaign with a measurement of a user's own. Drop it.")
        if is_reference(method) and not code:
            raise InputError(
                f"{place.path} is analysed by {method}, and code that a folder names is never run unasked. If you "
                "trust it, give its file with --code; or from Python, its file or its class as `code`."
            )
        with team.together():
            campaign = make_campaign(stored, load_method(method, code) if code else {})
        results = place.results if output is None else as_path(output, "output")
        team.on_root(lambda: require_free_for_results(results, place))
        reader = Reader(team, place, campaign)
        analysis = _analyse(reader, results, options.of_measurement, options.theory, options.figures)
        if options.says_notes:
            for line in analysis.note_lines():
                team.say(line)
        return analysis


analyze = analyse


def verify(folder: PathLike, *, comm: Intracomm | None = None) -> Verification:
    """Check every byte of a campaign's checkpoints, and that none is missing. This changes nothing.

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
        from hmfmpi.store.indexes import Reader
        from hmfmpi.store.scan import scan

        place = folder_at(folder)
        campaign = make_campaign(require_stored(team, place))
        found = scan(Reader(team, place, campaign))
        damage = [*map(str, found.damage), *team.on_root(lambda: _particles_damage(campaign.settings))]
        cost = sum(found.standings[s.name]["step"].sum(dtype=float) * s.step_cost for s in campaign.setups)
        return Verification(not damage, found.files, float(cost) / campaign.cost, damage)


def _particles_damage(settings: Settings) -> list[str]:
    """Return what is wrong with the folder's copy of the user's particles, if anything."""
    if not settings.stored_particles:
        return []
    from hmfmpi.states.particle_files import checked_states

    (path,) = settings.particles_files
    try:
        checked_states(path, settings.stored_particles.digest)
    except StorageError:
        return [f"{path} is missing, unreadable or changed; running the campaign's own file restores it"]
    return []
