"""What both run loops share: when to stop, when to checkpoint, and whom to blame for a failure."""

import signal
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from hmfmpi.campaign.campaigns import Campaign
from hmfmpi.campaign.running.progress import Progress
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError, RangeError
from hmfmpi.hpc.stopping import FINISHED, WALLTIME, Stop
from hmfmpi.store.checkpoints import Shares, Store
from hmfmpi.store.contents import Realisation

LEAST_WORK_SECONDS = 0.1  # between checkpoints, and before a wall time ends the run


@dataclass
class Work:
    """What one rank has done in this job."""

    cost: float = 0.0
    particle_steps: float = 0.0
    worst_energy_error: float = 0.0

    def add(self, setup: Setup, realisation: Realisation, steps: int) -> None:
        """Count the steps that a realisation has just taken, both here and in the realisation."""
        assert realisation.state is not None
        realisation.step += steps
        realisation.worst_energy_error = float(realisation.state["worst_energy_error"])
        self.cost += steps * setup.step_cost
        self.particle_steps += steps * setup.systems * setup.particles
        self.worst_energy_error = max(self.worst_energy_error, realisation.worst_energy_error)


class Loop(ABC):
    """One rank's part in a run."""

    def __init__(self, store: Store[Campaign], stop: Stop, progress: Progress, work: Work) -> None:
        self.team = store.team
        self.store = store
        self.stop = stop
        self.progress = progress
        self.work = work
        self.next_checkpoint = time.monotonic() + store.campaign.checkpoint_every
        self.longest_checkpoint = 0.0
        self.earliest_stop = time.monotonic() + LEAST_WORK_SECONDS

    @abstractmethod
    def run(self) -> str:
        """Work until the end, store everything, and return why it ended: FINISHED, WALLTIME or a signal's name."""

    @property
    def is_out_of_time(self) -> bool:
        """Whether the wall time is up. A job that is given any time does some work, however late it started."""
        has_worked = self.work.cost > 0 and time.monotonic() >= self.earliest_stop
        return self.stop.out_of_time and (has_worked or self.stop.walltime <= 0)

    @property
    def is_checkpoint_due(self) -> bool:
        return time.monotonic() >= self.next_checkpoint

    def checkpoint(
        self, realisations: Sequence[Realisation], shares: Shares | None = None, ending: str | None = None
    ) -> None:
        """Store the realisations, and set the time of the next checkpoint. `ending` says why it is the last, if so."""
        if ending:
            self.progress.record_stopping(ending)
        start = time.monotonic()
        self.store.commit(realisations, shares)
        self.longest_checkpoint = max(self.longest_checkpoint, time.monotonic() - start)
        self.stop.checkpoint_seconds = self.longest_checkpoint
        self.progress.record["checkpoint_seconds"] = self.longest_checkpoint
        self.next_checkpoint = max(start + self.store.campaign.checkpoint_every, time.monotonic() + LEAST_WORK_SECONDS)


def reason_to_end(signal_number: float, out_of_time: float, unfinished: float) -> str | None:
    """Return why the run ends, or None if it goes on. Each argument is the largest over the ranks."""
    if signal_number:
        return signal.Signals(int(signal_number)).name
    if not unfinished:
        return FINISHED
    return WALLTIME if out_of_time else None


@contextmanager
def name_failed_realisation(setup: Setup, realisation: Realisation) -> Iterator[None]:
    """Put the setup and the realisation in front of an error that the dynamics, or a user's code, raises."""
    try:
        yield
    except (RangeError, InputError) as error:
        kind = RangeError if isinstance(error, RangeError) else InputError
        raise kind(f"{setup}, realisation {realisation.number}: {error}") from None
