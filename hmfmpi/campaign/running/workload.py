"""The advancing of one rank's share of the realisations, in short slices."""

import heapq
import time
from typing import TYPE_CHECKING

from hmfmpi.campaign.campaigns import Campaign
from hmfmpi.campaign.running.loop import Work, name_failed_realisation
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import HmfError
from hmfmpi.store.contents import Realisation

if TYPE_CHECKING:
    from hmfmpi.nbody.integrator import Integrator

SLICE_SECONDS = 0.025
LONGEST_SLICE_SECONDS = 0.5
SPEED_LIFETIME_SECONDS = 2.0


class Workload:
    """One rank's realisations, and the order in which it advances them.

    The order keeps all setups about as far, so that a half-finished campaign can be analysed. Realisations that keep
    their states advance abreast: the one that lags furthest goes next. The others are finished one by one, in the
    order of their numbers, so that only a few states exist at a time.
    """

    def __init__(self, campaign: Campaign, members: list[Realisation]) -> None:
        self.campaign = campaign
        self.integrators: dict[int, Integrator] = {}
        self.work = Work()
        self.speed = 0.0  # cost per second, lately; 0 until measured
        self.timed_seconds = 0.0  # for which that has been measured
        self.last_worked = time.monotonic()
        self.unsaved_bytes = 0
        self.adopt(members)

    def adopt(self, members: list[Realisation]) -> None:
        """Replace this rank's realisations by these, without any that are finished and stored."""
        self.members = [member for member in members if member.steps_left or member.unsaved]
        #: A heap of the unfinished members, each as its priority and its place in `members`.
        self.queue = [(self._priority(r), place) for place, r in enumerate(self.members) if r.steps_left]
        heapq.heapify(self.queue)
        errors = [member.worst_energy_error for member in self.members]
        self.work.worst_energy_error = max([self.work.worst_energy_error, *errors])

    def forget_old_speed(self) -> None:
        """Forget the measured speed, if this rank has been idle for a while.

        A rank that was slow for a moment, and lost all its work, would otherwise never get any again.
        """
        if time.monotonic() - self.last_worked > SPEED_LIFETIME_SECONDS:
            self.speed = 0.0
            self.timed_seconds = 0.0

    def compile(self) -> None:
        """Compile the kernel for the realisation that goes first."""
        if self.queue:
            _, place = self.queue[0]
            self._integrator(self.members[place].setup)

    def advance(self) -> None:
        """Advance one realisation by a slice; or several, if their slices are too short to be worth a poll each."""
        enough = time.perf_counter() + SLICE_SECONDS / 5
        while self.queue and time.perf_counter() < enough:
            _, place = self.queue[0]
            realisation = self.members[place]
            setup = self.campaign.setups[realisation.setup]
            try:
                with name_failed_realisation(setup, realisation):
                    self._advance(setup, realisation)
            except (HmfError, MemoryError):
                realisation.abandon()
                raise
            if realisation.steps_left:
                heapq.heapreplace(self.queue, (self._priority(realisation), place))
            else:
                heapq.heappop(self.queue)

    def _advance(self, setup: Setup, realisation: Realisation) -> None:
        integrator = self._integrator(realisation.setup)
        steps = min(self._steps_in_slice(setup), realisation.steps_left)
        start = time.perf_counter()
        if realisation.state is None:
            realisation.state = integrator.draw(setup.sampler, realisation.number)
        records = integrator.run(realisation.state, steps)

        self.work.add(setup, realisation, steps)
        if size := sum(rows.nbytes for rows in records):
            realisation.records.append(records)
            self.unsaved_bytes += size
        if not (realisation.steps_left or setup.keeps_states):
            realisation.drop_state()
        self._update_speed(steps * setup.step_cost, time.perf_counter() - start)

    def _priority(self, realisation: Realisation) -> float:
        """Return a number from 0 to 1. The realisation with the lowest goes next."""
        if self.campaign.setups[realisation.setup].keeps_states:
            return realisation.step / realisation.steps
        return realisation.number / self.campaign.realisations

    def _integrator(self, place: int) -> "Integrator":
        """Return the compiled integrator for the setup at this place in the campaign."""
        if place not in self.integrators:
            setup = self.campaign.setups[place]
            self.integrators[place] = setup.model._integrator(setup.dynamics, setup.observers)
            self.integrators[place].compile()
        return self.integrators[place]

    def _steps_in_slice(self, setup: Setup) -> int:
        """Return enough steps to hide Python's overhead and the copying, but few enough to answer a stop request."""
        speed = self.speed or 5e7 / setup.dynamics.potential.highest
        steps_per_second = speed / setup.step_cost
        most: float = setup.steps
        if setup.keeps_states:  # it must stay abreast of the others
            most = max(setup.steps / 20, steps_per_second * SLICE_SECONDS / 5)
        wanted = max(min(steps_per_second * SLICE_SECONDS, most), 500)
        most_windows = max(1, 2**20 // setup.edges.size)  # or the slice's records would take too much memory
        steps = min(wanted, steps_per_second * LONGEST_SLICE_SECONDS, setup.window_steps * most_windows)
        return max(1, int(steps))

    def _update_speed(self, cost: int, seconds: float) -> None:
        """Add one slice to the mean of the speed, which covers the last two seconds or so."""
        self.timed_seconds += seconds
        self.last_worked = time.monotonic()
        self.speed += (cost - self.speed * seconds) / max(min(self.timed_seconds, 2.0), seconds, 1e-9)
