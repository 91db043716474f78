"""Starts, resumes or extends a campaign. Everything that can be refused is refused before anything is written."""

from pathlib import Path

from hmfmpi.campaign import cautions, resources
from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.ensemble import Ensemble
from hmfmpi.campaign.folder import Folder, locate
from hmfmpi.campaign.lock import locked
from hmfmpi.campaign.loop import Loop
from hmfmpi.campaign.progress import Progress
from hmfmpi.campaign.sharing import first_share
from hmfmpi.campaign.store import Store
from hmfmpi.campaign.survey import stored_campaign, survey
from hmfmpi.campaign.tables import writer
from hmfmpi.cluster.durations import percent
from hmfmpi.cluster.launcher import NO_MPI, library
from hmfmpi.cluster.stopping import Stop
from hmfmpi.cluster.team import Team

_WRITERS = {"mpio": "parallel HDF5 writer (mpio)", "serial": "serial HDF5 writer"}


def simulate(team: Team, source: Path, output: Path | None, stop: Stop) -> tuple[Folder, str]:
    """Returns the folder, and why the run ended."""
    asked, folder = team.lead(lambda: locate(source, output))

    def admit() -> Campaign:
        campaign = folder.reconcile(asked, stored_campaign(folder))
        resources.require_disk(campaign, folder)
        return campaign

    campaign, ranks_on_node = team.lead(admit), team.ranks_on_node()
    with team.together():
        resources.require_memory(campaign, team.size, ranks_on_node)
        how = _WRITERS[writer(team)]

    with locked(team, folder) as lock:
        campaign = team.lead(admit)  # another job may have extended it while this one waited
        team.say(
            f"{folder.path}: {len(campaign.setups)} setup(s) × {campaign.realisations} realisations, "
            f"{campaign.precision}, on {team.size} rank(s), with the {how}"
        )
        if library() is None:
            team.say(f"No MPI library was found, so this runs on one process. {NO_MPI}")
        for caution in cautions.before_running(campaign):
            team.say(f"Warning: {caution}")

        found = survey(team, folder, campaign)
        for damage in found.damage:
            team.say(f"Warning: {damage}. It is not used; going back to the last good state.")
        store = Store(team, folder, campaign, lock)
        ensemble = Ensemble(campaign, first_share(team, campaign, found.standings))
        store.open(found, ensemble.members)
        cost_left = float(team.total([sum(member.cost_left for member in ensemble.members) + 0.0])[0])
        if found.latest:
            team.say(f"Resuming at {percent(1 - cost_left / campaign.cost)}")
        if not stop.signal and stop.walltime > 0:
            ensemble.compile()
        team.barrier()

        progress, ending = Progress(team, folder, campaign.cost, cost_left), "failed"
        try:
            ending = Loop(team, store, ensemble, stop, progress).run()
        finally:
            progress.close(ending)
    return folder, ending
