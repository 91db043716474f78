"""Carries out a campaign that has been admitted, in a folder that this job holds."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from hmfmpi.campaign import warnings
from hmfmpi.cluster.durations import percent
from hmfmpi.cluster.launcher import NO_MPI, library
from hmfmpi.parallel.stopping import Stop
from hmfmpi.parallel.team import Team
from hmfmpi.running import arithmetic
from hmfmpi.running.ensemble import Ensemble
from hmfmpi.running.loop import Loop
from hmfmpi.running.progress import Progress
from hmfmpi.running.sharing import first_share
from hmfmpi.storage.formats import particles_path
from hmfmpi.storage.indexes import Reader
from hmfmpi.storage.lock import Lock
from hmfmpi.storage.realisation import Realisation
from hmfmpi.storage.scan import scan
from hmfmpi.storage.store import Store
from hmfmpi.storage.writers import DESCRIPTIONS

if TYPE_CHECKING:
    from hmfmpi.running.lockstep import Lockstep


def simulate(reader: Reader, lock: Lock, writer: str, stop: Stop) -> str:
    """Starts, resumes or extends the reader's campaign. Returns why the run ended."""
    team, folder, campaign = reader.team, reader.folder, reader.campaign
    team.say(
        f"{folder.path}: {len(campaign.setups)} setup(s) × {campaign.realisations} realisations, "
        f"{campaign.settings['precision']}, on {team.size} rank(s), with the {DESCRIPTIONS[writer]}"
    )
    if library() is None:
        team.say(f"No MPI library was found, so this runs on one process. {NO_MPI}")
    for warning in warnings.before_running(campaign):
        team.say(f"Warning: {warning}")

    found = scan(reader)
    for damage in found.damage:
        team.say(f"Warning: {damage}. It is not used; going back to the last good state.")
    store = Store(team, folder, campaign, lock, writer)
    mine = first_share(Team() if campaign.settings["split"] else team, campaign, found.standings)
    counted = mine if team.is_root or not campaign.settings["split"] else []
    store.open(found, counted)
    cost_left = float(
        team.allreduce([sum(r.steps_left * campaign.setups[r.setup].step_cost for r in counted) + 0.0])[0]
    )
    if cost_left:
        arithmetic.compare(team, folder, found.latest)
    if found.latest:
        team.say(f"Resuming at {percent(1 - cost_left / campaign.cost)}")
    make_loop = _lockstep(store, mine) if campaign.settings["split"] else _loop(store, mine, stop)
    del mine, counted

    progress, ending = Progress(team, folder, campaign.cost, cost_left), "failed"
    try:
        ending = make_loop(stop, progress).run()
    finally:
        progress.close(ending)
    team.barrier()  # a launcher may kill every rank once one has exited, and a job script needs that record
    return ending


def _loop(store: Store, mine: list[Realisation], stop: Stop) -> Callable[[Stop, Progress], Loop]:
    campaign = store.campaign
    if campaign.particles_file:  # from here on, the folder's own copy serves
        copy = particles_path(store.folder.path, campaign.settings["stored_particles"]["digest"])
        campaign = campaign.using(campaign.code, copy)
    ensemble = Ensemble(campaign, mine)
    with store.team.together():
        if not stop.signal and stop.walltime > 0:
            ensemble.compile()
    return partial(Loop, store.team, store, ensemble)


def _lockstep(store: Store, unfinished: list[Realisation]) -> Callable[[Stop, Progress], "Lockstep"]:
    from hmfmpi.running.lockstep import Lockstep  # it imports the compiler

    return partial(Lockstep, store, unfinished)
