"""How far a campaign is, from its JSON records alone: quick, and safe beside a running job."""

from dataclasses import dataclass

from hmfmpi.campaign.reading import PathLike
from hmfmpi.campaign.stored import campaign_in, folder_at
from hmfmpi.errors import StorageError, explain_system_errors
from hmfmpi.results.result import Result
from hmfmpi.store.folder import Activity, Ledger
from hmfmpi.store.lock import holder


@dataclass
class SetupStatus(Result):
    """One setup's progress, as of the latest checkpoint."""

    name: str
    particles: int
    q: float
    energy: float
    temperature: float
    fraction: float
    max_energy_error: float


@dataclass
class Status(Result):
    """A campaign's progress, and its latest job's speed."""

    state: str  # "new", "running", "stopped" or "finished"
    job: str | None
    fraction: float  # of the cost; while a job runs, this counts work since the last checkpoint too
    stored_fraction: float
    ranks: int | None  # this and the next two describe the latest job
    particle_steps_per_second: float | None
    seconds_left: float | None
    max_energy_error: float
    setups: list[SetupStatus]


@explain_system_errors()
def status(folder: PathLike) -> Status:
    """Return a campaign's progress. It checks no checkpoint: `verify` does that.

    Parameters
    ----------
    folder : path
        A campaign's folder.

    Returns
    -------
    Status
        With `state`, `fraction`, `seconds_left`, `max_energy_error`, `setups` and more.
    """
    place = folder_at(folder)
    campaign = campaign_in(place)
    ledger = place.read_ledger()
    activity = place.read_activity()
    job = holder(place)
    if ledger is None and place.has_checkpoints():
        raise StorageError(f"{place.ledger} is missing or damaged. `hmfmpi run {place.path}` restores it.")
    ledger = ledger or Ledger()
    setups = [
        SetupStatus(
            name=setup.name,
            particles=setup.particles,
            q=setup.reported_q,
            energy=setup.energy,
            temperature=setup.temperature,
            fraction=ledger.steps.get(setup.group, 0) / (setup.steps * campaign.realisations),
            max_energy_error=ledger.worst_energy_error.get(setup.group, 0.0),
        )
        for setup in campaign.setups
    ]
    stored = sum(ledger.steps.get(setup.group, 0) * setup.step_cost for setup in campaign.setups) / campaign.cost
    live = activity if job and "ending" not in activity else Activity()
    fraction = max(stored, live.get("fraction", 0.0))
    speed = activity.get("cost_per_second")
    seconds_left = (1 - fraction) * campaign.cost / speed if speed else None
    if all(setup.fraction >= 1 for setup in setups):
        state = "finished"
        seconds_left = 0.0
    elif job:
        state = "running"
    elif stored:
        state = "stopped"
    else:
        state = "new"
    return Status(
        state=state,
        job=job,
        fraction=fraction,
        stored_fraction=stored,
        ranks=activity.get("ranks"),
        particle_steps_per_second=activity.get("particle_steps_per_second"),
        seconds_left=seconds_left,
        max_energy_error=max(live.get("worst_energy_error", 0.0), *(setup.max_energy_error for setup in setups)),
        setups=setups,
    )
