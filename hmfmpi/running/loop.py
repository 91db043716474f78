"""The run loop. Ranks work on while they poll each other, and wait only to checkpoint or to trade work."""

import math
import signal
import time
from typing import NamedTuple

from hmfmpi.errors import HmfError, explained
from hmfmpi.parallel.stopping import FINISHED, WALLTIME, Stop
from hmfmpi.parallel.team import Team
from hmfmpi.running.ensemble import Ensemble
from hmfmpi.running.progress import Progress
from hmfmpi.running.sharing import rebalance
from hmfmpi.storage.store import Store

LEAST_WORK_SECONDS = 0.1  # between checkpoints, and before a wall time ends the run
MOST_UNSAVED_BYTES = 2**28


class Votes(NamedTuple):
    """Each is the largest over the ranks."""

    signal: float
    out_of_time: float
    failed: float
    checkpoint_due: float
    idle_speed: float  # of a rank without work; infinite if it has never had any
    busy_slowness: float
    unfinished: float
    trade_too_soon: float
    worst_energy_error: float

    @property
    def lopsided(self) -> bool:
        """Whether an idle rank could take work from a crowded one, or from a much slower one."""
        crowded = self.idle_speed > 0 and self.unfinished > 1
        return crowded or 1.5 < self.idle_speed * self.busy_slowness < math.inf


class Loop:
    """One rank's part in a run."""

    def __init__(self, team: Team, store: Store, ensemble: Ensemble, stop: Stop, progress: Progress) -> None:
        self.team, self.store, self.ensemble, self.stop, self.progress = team, store, ensemble, stop, progress
        self.failure: HmfError | None = None
        self.next_trade = 0.0
        self.next_checkpoint = time.monotonic() + ensemble.campaign.checkpoint_every
        self.earliest_stop = time.monotonic() + LEAST_WORK_SECONDS

    def run(self) -> str:
        """Returns why it ended: FINISHED, WALLTIME or a signal's name. Everything is stored by then."""
        while True:
            votes = self._work_and_poll()
            ending = _ending(votes)
            if ending or votes.failed or votes.checkpoint_due:
                self._checkpoint()
            if votes.failed:
                with self.team.together():
                    if self.failure:
                        raise self.failure
            if ending:
                return ending
            if (votes.lopsided or votes.checkpoint_due) and not votes.trade_too_soon and not self.team.alone:
                self.team.barrier()
                start = time.monotonic()
                rebalance(self.team, self.ensemble)
                self.next_trade = time.monotonic() + 0.05 + 20 * (time.monotonic() - start)

    def _checkpoint(self) -> None:
        start = time.monotonic()
        self.store.commit(self.ensemble.members)
        self.ensemble.adopt(self.ensemble.members)
        self.ensemble.unsaved_bytes = 0
        due = start + self.ensemble.campaign.checkpoint_every
        self.next_checkpoint = max(due, time.monotonic() + LEAST_WORK_SECONDS)

    def _work(self) -> bool:
        """One slice, if there is any to do."""
        if self.failure or self.stop.signal or not self.ensemble.queue or self.stop.walltime <= 0:
            return False
        try:
            self.ensemble.advance()
        except (HmfError, MemoryError) as error:
            self.failure = explained(error)
        return True

    def _work_and_poll(self) -> Votes:
        if not self._work():
            self.ensemble.forget_old_speed()
        ensemble, now = self.ensemble, time.monotonic()
        mine = Votes(
            signal=self.stop.signal,
            out_of_time=self.stop.out_of_time and now >= self.earliest_stop,
            failed=self.failure is not None,
            checkpoint_due=now >= self.next_checkpoint or ensemble.unsaved_bytes > MOST_UNSAVED_BYTES,
            idle_speed=0 if ensemble.queue else ensemble.speed or math.inf,
            busy_slowness=1 / ensemble.speed if ensemble.queue and ensemble.speed else 0,
            unfinished=len(ensemble.queue),
            trade_too_soon=now < self.next_trade,
            worst_energy_error=ensemble.worst_energy_error,
        )
        poll = self.team.poll([float(vote) for vote in mine], [ensemble.cost_done, ensemble.particle_steps])
        while not poll.ready():
            if not self._work():
                poll.wait()
        votes, (cost_done, particle_steps) = Votes(*poll.arrays[0].tolist()), poll.arrays[1].tolist()
        self.progress.show(cost_done, particle_steps, votes.worst_energy_error)
        return votes


def _ending(votes: Votes) -> str | None:
    if votes.signal:
        return signal.Signals(int(votes.signal)).name
    if not votes.unfinished:
        return FINISHED
    return WALLTIME if votes.out_of_time else None
