"""The run loop of a split campaign: all ranks advance one realisation together, and then the next.

Every rank keeps the same account of the realisations, and the root rank hands it to the store. A checkpoint follows
each snapshot and each realisation's end, so that only one realisation's particles are ever held.
"""

import time
from collections.abc import Sequence

import numpy as np

from hmfmpi.arrays import Reals, Records
from hmfmpi.campaign.running.loop import Loop, Work, ending_for, naming
from hmfmpi.campaign.running.progress import Progress
from hmfmpi.campaign.running.shares import SplitIntegrator
from hmfmpi.campaign.setups import Setup
from hmfmpi.hpc.stopping import FINISHED, Stop
from hmfmpi.nbody.observers.observer import NEVER
from hmfmpi.nbody.observers.snapshot_observer import Snapshots
from hmfmpi.store.checkpoints import Store
from hmfmpi.store.contents import Realisation

#: A slice of work starts with a pass that takes no step. So it lasts for this many steps, within these times.
USUAL_STEPS, SLICE_SECONDS, LONGEST_SLICE_SECONDS = 16, 0.1, 5.0


class Lockstep(Loop):
    """One rank's part in the run of a split campaign."""

    def __init__(self, store: Store, stop: Stop, progress: Progress, unfinished: Sequence[Realisation]) -> None:
        super().__init__(store, stop, progress, Work())
        self.waiting = sorted(unfinished, key=lambda r: (r.number, r.setup), reverse=True)

    def run(self) -> str:
        while self.waiting:
            realisation = self.waiting[-1]
            setup = self.store.campaign.setups[realisation.setup]
            with naming(setup, realisation):
                ending = self._poll(0.0)[0] or self._advance(setup, realisation)
            if ending and self.waiting:
                return ending
        return FINISHED

    def _poll(self, seconds: float) -> tuple[str | None, bool, float]:
        """Why to stop, if there is a reason; whether a checkpoint is due; and the slowest rank's `seconds`."""
        votes = np.array([self.stop.signal, self.is_out_of_time, self.is_checkpoint_due, seconds], float)
        signal_number, is_late, is_due, seconds = self.team.maximum(votes).tolist()
        self.progress.show(self.work.cost, self.work.particle_steps, self.work.worst_energy_error)
        return ending_for(signal_number, is_late, len(self.waiting)), is_due, seconds

    def _state(self, integrator: SplitIntegrator, setup: Setup, realisation: Realisation) -> Records:
        if not realisation.step:
            return integrator.draw(setup.sampler, realisation.number)
        integrator.load(self.store.folder.file("state", realisation.checkpoints[0]), setup.group)
        state = self.team.on_root(lambda: realisation.state)
        assert state is not None
        return state

    def _advance(self, setup: Setup, realisation: Realisation) -> str | None:
        integrator = SplitIntegrator(self.team, setup.dynamics, setup.observers)
        realisation.state = self._state(integrator, setup, realisation)
        # Snapshots that are too large for a record are stored whole, beside it.
        large = next((o for o in setup.observers if isinstance(o, Snapshots) and o.particles < setup.particles), None)
        number, ending, wanted = realisation.number, None, 1.0
        while realisation.steps_left and not ending:
            before = realisation.step
            whole: dict[str, Reals] = {}
            pause = large.next_pause(number, before or -1) if large else NEVER
            if large and pause == 0:  # it is stored with the first step
                whole = integrator.whole(f"{setup.group}/{large.whole(number, 0)}")
                pause = 1

            steps = min(int(wanted), realisation.steps_left, pause - before)
            start = time.perf_counter()
            records = integrator.run(realisation.state, steps)
            if self.team.is_root:
                realisation.records.append(records)
            self.work.add(setup, realisation, steps)
            ending, is_due, seconds = self._poll(time.perf_counter() - start)
            pace = steps / seconds
            wanted = max(1, min(max(USUAL_STEPS, SLICE_SECONDS * pace), LONGEST_SLICE_SECONDS * pace))

            if large and large.next_pause(number, before) == realisation.step:
                whole |= integrator.whole(f"{setup.group}/{large.whole(number, realisation.step)}")
            if ending or is_due or whole or not realisation.steps_left:
                realisation.digest = integrator.digest()
                shares = {"samples": whole, "state": integrator.tables(setup.group)}
                self.checkpoint(self.waiting if self.team.is_root else [], shares, ending)
        if not realisation.steps_left:
            self.waiting.pop()
        return ending
