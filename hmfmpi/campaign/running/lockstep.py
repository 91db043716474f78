"""The run loop of a split campaign: all ranks advance one realisation together, and then the next.

Every rank keeps the same account of the realisations, and the root rank hands it to the store. A checkpoint follows
each snapshot and each realisation's end, so that only one realisation's particles are ever held.
"""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Reals, Records
from hmfmpi.campaign.campaigns import Campaign
from hmfmpi.campaign.running.loop import Loop, Work, name_failed_realisation, reason_to_end
from hmfmpi.campaign.running.progress import Progress
from hmfmpi.campaign.running.shares import SplitIntegrator
from hmfmpi.campaign.setups import Setup
from hmfmpi.hpc.stopping import FINISHED, Stop
from hmfmpi.nbody.observers.observer import NEVER
from hmfmpi.nbody.observers.snapshot_observer import Snapshots
from hmfmpi.store.checkpoints import Store
from hmfmpi.store.contents import Realisation

#: A slice of work starts with a pass that takes no step. So it lasts for this many steps, within the two times below.
USUAL_STEPS = 16
SHORTEST_SLICE_SECONDS = 0.1
LONGEST_SLICE_SECONDS = 5.0


class Decision(NamedTuple):
    """What the ranks agree on after a slice."""

    ending: str | None  # why to stop, if there is a reason
    is_checkpoint_due: bool
    seconds: float  # that the slowest rank took


class Lockstep(Loop):
    """One rank's part in the run of a split campaign."""

    def __init__(
        self, store: Store[Campaign], stop: Stop, progress: Progress, unfinished: Sequence[Realisation]
    ) -> None:
        super().__init__(store, stop, progress, Work())
        #: The next one is last.
        self.waiting = sorted(unfinished, key=lambda r: (r.number, r.setup), reverse=True)

    def run(self) -> str:
        while self.waiting:
            realisation = self.waiting[-1]
            setup = self.store.campaign.setups[realisation.setup]
            with name_failed_realisation(setup, realisation):
                ending = self._poll(0.0).ending or self._advance(setup, realisation)
            if ending and self.waiting:
                return ending
        return FINISHED

    def _poll(self, seconds: float) -> Decision:
        """Agree with the other ranks on what comes next. This rank's last slice took `seconds`."""
        votes = np.array([self.stop.signal, self.is_out_of_time, self.is_checkpoint_due, seconds], float)
        signal_number, is_late, is_due, slowest = self.team.maximum(votes).tolist()
        self.progress.show(self.work.cost, self.work.particle_steps, self.work.worst_energy_error)
        return Decision(reason_to_end(signal_number, is_late, len(self.waiting)), bool(is_due), slowest)

    def _draw_or_load(self, integrator: SplitIntegrator, setup: Setup, realisation: Realisation) -> Records:
        """Give the integrator a realisation's particles, and return the rest of its state."""
        if not realisation.step:
            return integrator.draw(setup.sampler, realisation.number)
        integrator.load(self.store.folder.file("state", realisation.checkpoints[0]), setup.group)
        state = self.team.on_root(lambda: realisation.state)
        assert state is not None
        return state

    def _advance(self, setup: Setup, realisation: Realisation) -> str | None:
        """Step a realisation to its end, or until there is a reason to stop. Return that reason."""
        integrator = SplitIntegrator(self.team, setup.dynamics, setup.observers)
        realisation.state = self._draw_or_load(integrator, setup, realisation)
        large = _large_snapshots(setup)
        number = realisation.number
        ending = None
        slice_steps = 1
        while realisation.steps_left and not ending:
            before = realisation.step
            whole: dict[str, Reals] = {}
            pause = large.next_pause(number, before or -1) if large else NEVER
            if large and pause == 0:  # it is stored with the first step
                whole = integrator.snapshot_tables(f"{setup.group}/{large.whole(number, 0)}")
                pause = 1

            steps = min(slice_steps, realisation.steps_left, pause - before)
            start = time.perf_counter()
            records = integrator.run(realisation.state, steps)
            if self.team.is_root:
                realisation.records.append(records)
            self.work.add(setup, realisation, steps)
            ending, is_due, seconds = self._poll(time.perf_counter() - start)
            slice_steps = _steps_in_slice(steps / seconds)

            if large and large.next_pause(number, before) == realisation.step:
                whole |= integrator.snapshot_tables(f"{setup.group}/{large.whole(number, realisation.step)}")
            if ending or is_due or whole or not realisation.steps_left:
                realisation.digest = integrator.digest()
                shares = {"samples": whole, "state": integrator.state_tables(setup.group)}
                self.checkpoint(self.waiting if self.team.is_root else [], shares, ending)
        if not realisation.steps_left:
            self.waiting.pop()
        return ending


def _large_snapshots(setup: Setup) -> Snapshots | None:
    """Return the observer of snapshots, if they are too large for a record. They are stored whole, beside it."""
    for observer in setup.observers:
        if isinstance(observer, Snapshots) and observer.particles < setup.particles:
            return observer
    return None


def _steps_in_slice(steps_per_second: float) -> int:
    steps = max(USUAL_STEPS, SHORTEST_SLICE_SECONDS * steps_per_second)
    steps = min(steps, LONGEST_SLICE_SECONDS * steps_per_second)
    return max(1, int(steps))
