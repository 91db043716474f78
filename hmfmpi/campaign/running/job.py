"""One job's run of a campaign that has passed its checks, in a folder that the job has locked."""

from collections.abc import Callable
from functools import partial

from hmfmpi.campaign import preset, setup_warnings
from hmfmpi.campaign.campaigns import Campaign
from hmfmpi.campaign.running.fingerprint import warn_if_arithmetic_differs
from hmfmpi.campaign.running.loop import Loop
from hmfmpi.campaign.running.progress import Progress
from hmfmpi.campaign.running.scattered import Scattered
from hmfmpi.campaign.running.sharing import costs_left, first_share
from hmfmpi.campaign.running.workload import Workload
from hmfmpi.campaign.stored import particles_copy
from hmfmpi.hpc.durations import format_percent
from hmfmpi.hpc.launcher import NO_MPI, library_name
from hmfmpi.hpc.stopping import Stop
from hmfmpi.hpc.team import Team
from hmfmpi.nbody.numba_settings import announcing_compilation
from hmfmpi.store.checkpoints import Store
from hmfmpi.store.contents import Realisation
from hmfmpi.store.indexes import Reader
from hmfmpi.store.lock import Lock
from hmfmpi.store.scan import scan
from hmfmpi.wording import plural


def announce(reader: Reader[Campaign], writer: str) -> None:
    """Say what is about to run, and give the warnings that can be known beforehand."""
    team = reader.team
    folder = reader.folder
    campaign = reader.campaign
    realisations = plural(campaign.realisations, "realisation")
    if (systems := sorted({setup.systems for setup in campaign.setups})) != [1]:
        realisations += f" of {' or '.join(map(str, systems))} systems"
    precisions = " and ".join(dict.fromkeys(setup.stepping.precision for setup in campaign.setups))
    writing = ", with files written in parallel (mpio)" if writer == "mpio" else ""
    team.say(
        f"{folder.path}: {plural(len(campaign.setups), 'setup')} × {realisations}, "
        f"on {plural(team.size, 'rank')}, in {precisions}{writing}"
    )
    if campaign.settings.preset:
        team.say(preset.announcement(campaign.setups))
    if library_name() is None:
        team.say(f"No MPI library was found, so this runs on one process. {NO_MPI}")
    for warning in setup_warnings.before_running(campaign):
        team.say(f"Warning: {warning}")


def simulate(reader: Reader[Campaign], lock: Lock, writer: str, stop: Stop) -> str:
    """Start, resume or extend the reader's campaign, and return why the run ended."""
    with announcing_compilation(reader.team.say):
        return _simulate(reader, lock, writer, stop)


def _simulate(reader: Reader[Campaign], lock: Lock, writer: str, stop: Stop) -> str:
    team = reader.team
    folder = reader.folder
    campaign = reader.campaign
    found = scan(reader)
    for damage in found.damage:
        team.say(f"Warning: {damage}. It is not used; going back to the last good state.")
    store = Store(team, folder, campaign, lock, writer)
    is_split = campaign.settings.split
    if is_split:  # every rank works on every realisation, and the root rank answers for them
        mine = first_share(Team(), campaign, found.standings)
        counted = mine if team.is_root else []
    else:
        mine = first_share(team, campaign, found.standings)
        counted = mine
    store.open(found, counted)
    if stored := campaign.settings.stored_particles:  # the root rank has just checked the folder's copy
        from hmfmpi.states.particle_files import mark_as_checked

        mark_as_checked(particles_copy(folder, stored.digest))
    cost_left = float(team.allreduce([costs_left(campaign, counted).sum()])[0])
    if cost_left:
        warn_if_arithmetic_differs(team, folder, found.latest)
    if found.latest:
        team.say(f"Resuming at {format_percent(1 - cost_left / campaign.cost)}")
    make_loop = _prepare_lockstep(store, stop, mine) if is_split else _prepare_scattered(store, stop, mine)
    del mine, counted  # or finished realisations would stay in memory

    can_share = is_split or campaign.realisations * len(campaign.setups) > 1
    progress = Progress(team, folder, campaign.cost, cost_left, can_share)
    if stop.has_hard_limit:
        size = _checkpoint_bytes(campaign, team)
        stop.checkpoint_seconds = team.on_root(lambda: progress.forecast_checkpoint_seconds(size))
    ending = "failed"
    try:
        ending = make_loop(progress).run()
    finally:
        progress.close(ending)
    team.barrier()  # a launcher may kill every rank once one has exited, and a job script needs that record
    return ending


def _checkpoint_bytes(campaign: Campaign, team: Team) -> float:
    """Return the size of the states in one checkpoint."""
    if campaign.settings.split:
        return max(setup.state_bytes for setup in campaign.setups)
    return sum(
        setup.state_bytes * (campaign.realisations if setup.keeps_states else team.size) for setup in campaign.setups
    )


def _prepare_scattered(store: Store[Campaign], stop: Stop, mine: list[Realisation]) -> Callable[[Progress], Loop]:
    """Compile the kernel, before the progress is timed, and return a function that makes the usual loop."""
    workload = Workload(store.campaign, mine)
    with store.team.together():
        if not stop.signal and stop.walltime > 0:
            workload.compile()
    return partial(Scattered, store, stop, workload=workload)


def _prepare_lockstep(store: Store[Campaign], stop: Stop, unfinished: list[Realisation]) -> Callable[[Progress], Loop]:
    """Import the compiler, before the progress is timed, and return a function that makes a split campaign's loop."""
    from hmfmpi.campaign.running.lockstep import Lockstep

    return partial(Lockstep, store, stop, unfinished=unfinished)
