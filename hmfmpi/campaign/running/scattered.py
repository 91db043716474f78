"""The usual run loop: each rank has whole realisations of its own.

Ranks work on while they poll each other, and wait only to checkpoint or to trade work.
"""

import math
import time
from typing import NamedTuple

from hmfmpi.campaign.campaigns import Campaign
from hmfmpi.campaign.running.loop import Loop, reason_to_end
from hmfmpi.campaign.running.progress import Progress
from hmfmpi.campaign.running.sharing import rebalance
from hmfmpi.campaign.running.workload import Workload
from hmfmpi.errors import HmfError, as_hmf_error
from hmfmpi.hpc.stopping import Stop
from hmfmpi.store.checkpoints import Store

MOST_UNSAVED_BYTES = 2**28


class Votes(NamedTuple):
    """What a rank tells the others in a poll. In the poll's result, each field is the largest over the ranks."""

    signal: float
    out_of_time: float
    failed: float
    checkpoint_due: float
    idle_speed: float  # of a rank without work; infinite if it has never had any
    busy_slowness: float  # 1/speed, of a rank with work
    unfinished: float  # realisations
    trade_too_soon: float
    worst_energy_error: float

    @property
    def is_unbalanced(self) -> bool:
        """Whether an idle rank could take work from a crowded one, or from a much slower one."""
        crowded = self.idle_speed > 0 and self.unfinished > 1
        return crowded or 1.5 < self.idle_speed * self.busy_slowness < math.inf


class Scattered(Loop):
    """One rank's part in a run whose realisations are scattered over the ranks."""

    def __init__(self, store: Store[Campaign], stop: Stop, progress: Progress, workload: Workload) -> None:
        super().__init__(store, stop, progress, workload.work)
        self.workload = workload
        self.failure: HmfError | None = None
        self.next_trade = 0.0

    def run(self) -> str:
        while True:
            votes = self._work_and_poll()
            ending = reason_to_end(votes.signal, votes.out_of_time, votes.unfinished)
            if ending or votes.failed or votes.checkpoint_due:
                self._checkpoint(ending)
            if votes.failed:
                with self.team.together():
                    if self.failure:
                        raise self.failure
            if ending:
                return ending
            if (votes.is_unbalanced or votes.checkpoint_due) and not votes.trade_too_soon and not self.team.alone:
                self._trade()

    def _trade(self) -> None:
        """Move work between the ranks. The next trade must wait, so that trading takes under 5% of the time."""
        self.team.barrier()
        start = time.monotonic()
        rebalance(self.team, self.workload)
        self.next_trade = time.monotonic() + 0.05 + 20 * (time.monotonic() - start)

    def _checkpoint(self, ending: str | None) -> None:
        self.checkpoint(self.workload.members, ending=ending)
        self.workload.adopt(self.workload.members)
        self.workload.unsaved_bytes = 0

    def _work(self) -> bool:
        """Do one slice of work, and return whether there was any to do. A failure is kept for the next poll."""
        if self.failure or self.stop.signal or not self.workload.queue or self.stop.walltime <= 0:
            return False
        try:
            self.workload.advance()
        except (HmfError, MemoryError) as error:
            self.failure = as_hmf_error(error)
        return True

    def _work_and_poll(self) -> Votes:
        """Work, poll the other ranks, and work on until they have all answered."""
        if not self._work():
            self.workload.forget_old_speed()
        workload = self.workload
        mine = Votes(
            signal=self.stop.signal,
            out_of_time=self.is_out_of_time,
            failed=self.failure is not None,
            checkpoint_due=self.is_checkpoint_due or workload.unsaved_bytes > MOST_UNSAVED_BYTES,
            idle_speed=0 if workload.queue else (workload.speed or math.inf),
            busy_slowness=1 / workload.speed if workload.queue and workload.speed else 0,
            unfinished=len(workload.queue),
            trade_too_soon=time.monotonic() < self.next_trade,
            worst_energy_error=self.work.worst_energy_error,
        )
        poll = self.team.poll([float(vote) for vote in mine], [self.work.cost, self.work.particle_steps])
        while not poll.ready():
            if not self._work():
                poll.wait()
        largest, totals = poll.arrays
        votes = Votes(*largest.tolist())
        cost_done, particle_steps = totals.tolist()
        self.progress.show(cost_done, particle_steps, votes.worst_energy_error)
        return votes
