"""The run loop of a split campaign: all ranks advance one realisation together, and then the next.

Every rank keeps the same account of the realisations, and the root rank hands it to the store. A checkpoint follows
each snapshot and each realisation's end, so that only one realisation's particles are ever held.
"""

import signal
import time
from collections.abc import Sequence

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import RangeError
from hmfmpi.nbody.observers.observer import NEVER
from hmfmpi.nbody.observers.snapshots import Snapshots
from hmfmpi.parallel.stopping import FINISHED, WALLTIME, Stop
from hmfmpi.running.progress import Progress
from hmfmpi.running.shares import SplitIntegrator
from hmfmpi.storage.realisation import Realisation
from hmfmpi.storage.store import Store

#: A slice of work starts with a pass that takes no step. So it lasts for this many steps, within these times.
USUAL_STEPS, SLICE_SECONDS, LONGEST_SLICE_SECONDS = 16, 0.1, 5.0


class Lockstep:
    """One rank's part in a run."""

    def __init__(self, store: Store, unfinished: Sequence[Realisation], stop: Stop, progress: Progress) -> None:
        self.team, self.store, self.stop, self.progress = store.team, store, stop, progress
        self.waiting = sorted(unfinished, key=lambda r: (r.number, r.setup), reverse=True)
        self.cost_done = self.particle_steps = self.worst = 0.0
        self.next_checkpoint = time.monotonic() + store.campaign.checkpoint_every

    def run(self) -> str:
        """Returns why it ended: FINISHED, WALLTIME or a signal's name. Everything is stored by then."""
        while self.waiting:
            realisation = self.waiting[-1]
            try:
                if ending := self._poll(0.0)[0] or self._advance(realisation):
                    return ending if self.waiting else FINISHED
            except RangeError as error:
                setup = self.store.campaign.setups[realisation.setup]
                raise RangeError(f"{setup}, realisation {realisation.number}: {error}") from None
        return FINISHED

    def _poll(self, seconds: float) -> tuple[str | None, bool, float]:
        """Why to stop, if there is a reason; whether a checkpoint is due; and the slowest rank's `seconds`."""
        late = self.stop.out_of_time and (self.cost_done > 0 or self.stop.walltime <= 0)
        votes = [self.stop.signal, late, time.monotonic() >= self.next_checkpoint, seconds]
        number, late, due, seconds = self.team.maximum(np.array(votes, float)).tolist()
        self.progress.show(self.cost_done, self.particle_steps, self.worst)
        return signal.Signals(int(number)).name if number else WALLTIME if late else None, due, seconds

    def _advance(self, realisation: Realisation) -> str | None:
        """To its end, or until the run must stop."""
        setup, number, ending, wanted = self.store.campaign.setups[realisation.setup], realisation.number, None, 1.0
        integrator = SplitIntegrator(self.team, setup)
        if realisation.step:
            integrator.load(self.store.folder.file("state", realisation.checkpoints[0]))
        state = self.team.on_root(lambda: realisation.state) if realisation.step else integrator.draw(number)
        assert state is not None
        realisation.state = state
        kept = next((o for o in setup.observers if isinstance(o, Snapshots) and o.particles < setup.particles), None)
        while realisation.steps_left and not ending:
            before, whole = realisation.step, dict[str, Reals]()
            pause = kept.next_pause(number, before or -1) if kept else NEVER
            if kept and pause == 0:  # it is stored with the first step
                whole, pause = integrator.whole(kept, number, 0), 1
            steps, start = min(int(wanted), realisation.steps_left, pause - before), time.perf_counter()
            realisation.records += [integrator.run(state, steps)] * self.team.is_root
            realisation.step, realisation.worst_energy_error = before + steps, float(state["worst_energy_error"])
            self.cost_done += steps * setup.step_cost
            self.particle_steps += steps * setup.particles
            self.worst = max(self.worst, realisation.worst_energy_error)
            ending, due, seconds = self._poll(time.perf_counter() - start)
            pace = steps / seconds
            wanted = max(1, min(max(USUAL_STEPS, SLICE_SECONDS * pace), LONGEST_SLICE_SECONDS * pace))
            if kept and kept.next_pause(number, before) == realisation.step:
                whole |= integrator.whole(kept, number, realisation.step)
            if ending or due or whole or not realisation.steps_left:
                self._checkpoint(realisation, integrator, whole)
        return ending

    def _checkpoint(self, realisation: Realisation, integrator: SplitIntegrator, whole: dict[str, Reals]) -> None:
        realisation.digest = integrator.digest()
        self.store.commit(self.waiting if self.team.is_root else [], {"samples": whole, "state": integrator.tables})
        self.next_checkpoint = time.monotonic() + self.store.campaign.checkpoint_every
        if not realisation.steps_left:
            self.waiting.pop()
