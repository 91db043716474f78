"""Carries out a campaign that has been admitted, in a folder that this job holds."""

from collections.abc import Callable
from functools import partial

from hmfmpi.campaign import cautions, preset
from hmfmpi.campaign.making import Campaign
from hmfmpi.campaign.running import fingerprint
from hmfmpi.campaign.running.loop import Loop
from hmfmpi.campaign.running.progress import Progress
from hmfmpi.campaign.running.scattered import Scattered
from hmfmpi.campaign.running.sharing import costs_left, first_share
from hmfmpi.campaign.running.workload import Workload
from hmfmpi.hpc.durations import percent
from hmfmpi.hpc.launcher import NO_MPI, library
from hmfmpi.hpc.stopping import Stop
from hmfmpi.hpc.team import Team
from hmfmpi.nbody.numba_settings import announcing_compilation
from hmfmpi.store.checkpoints import Store
from hmfmpi.store.contents import Realisation
from hmfmpi.store.formats import particles_path
from hmfmpi.store.indexes import Reader
from hmfmpi.store.lock import Lock
from hmfmpi.store.scan import scan
from hmfmpi.store.writers import DESCRIPTIONS
from hmfmpi.wording import plural


def announce(reader: Reader, writer: str) -> None:
    team, folder, campaign = reader.team, reader.folder, reader.campaign
    realisations = plural(campaign.realisations, "realisation")
    if (systems := campaign.setups[0].systems) > 1:
        realisations += f" of {systems} systems"
    team.say(
        f"{folder.path}: {plural(len(campaign.setups), 'setup')} × {realisations}, "
        f"{campaign.parts.run.precision}, on {plural(team.size, 'rank')}, with the {DESCRIPTIONS[writer]}"
    )
    if campaign.parts.run.preset:
        team.say(preset.announced(campaign.parts.run.preset_keys))
        if warning := preset.on_first_choice(campaign.setups):
            team.say(f"Warning: {warning}")
    if library() is None:
        team.say(f"No MPI library was found, so this runs on one process. {NO_MPI}")
    for warning in cautions.before_running(campaign):
        team.say(f"Warning: {warning}")


def simulate(reader: Reader, lock: Lock, writer: str, stop: Stop) -> str:
    """Starts, resumes or extends the reader's campaign. Returns why the run ended."""
    with announcing_compilation(reader.team.say):
        return _simulate(reader, lock, writer, stop)


def _simulate(reader: Reader, lock: Lock, writer: str, stop: Stop) -> str:
    team, folder, campaign = reader.team, reader.folder, reader.campaign
    found = scan(reader)
    for damage in found.damage:
        team.say(f"Warning: {damage}. It is not used; going back to the last good state.")
    store = Store(team, folder, campaign, lock, writer)
    is_split = campaign.parts.run.split
    mine = first_share(Team() if is_split else team, campaign, found.standings)
    counted = mine if team.is_root or not is_split else []
    store.open(found, counted)
    if stored := campaign.parts.start.stored_particles:  # the root rank has just checked the folder's copy
        from hmfmpi.states.particle_files import trust

        trust(particles_path(folder.path, stored.digest))
    cost_left = float(team.allreduce([costs_left(campaign, counted).sum()])[0])
    if cost_left:
        fingerprint.compare(team, folder, found.latest)
    if found.latest:
        team.say(f"Resuming at {percent(1 - cost_left / campaign.cost)}")
    make_loop = _lockstep(store, stop, mine) if is_split else _scattered(store, stop, mine)
    del mine, counted

    can_share = is_split or campaign.realisations * len(campaign.setups) > 1
    progress, ending = Progress(team, folder, campaign.cost, cost_left, can_share), "failed"
    if stop.has_hard_limit:
        stop.checkpoint_seconds = team.on_root(lambda: progress.expected_checkpoint(_checkpoint_bytes(campaign, team)))
    try:
        ending = make_loop(progress).run()
    finally:
        progress.close(ending)
    team.barrier()  # a launcher may kill every rank once one has exited, and a job script needs that record
    return ending


def _checkpoint_bytes(campaign: Campaign, team: Team) -> float:
    if campaign.parts.run.split:
        return max(setup.state_bytes for setup in campaign.setups)
    return sum(
        setup.state_bytes * (campaign.realisations if setup.keeps_states else team.size) for setup in campaign.setups
    )


def _scattered(store: Store, stop: Stop, mine: list[Realisation]) -> Callable[[Progress], Loop]:
    workload = Workload(store.campaign, mine)
    with store.team.together():
        if not stop.signal and stop.walltime > 0:
            workload.compile()
    return partial(Scattered, store, stop, workload=workload)


def _lockstep(store: Store, stop: Stop, unfinished: list[Realisation]) -> Callable[[Progress], Loop]:
    from hmfmpi.campaign.running.lockstep import Lockstep  # it imports the compiler

    return partial(Lockstep, store, stop, unfinished=unfinished)
