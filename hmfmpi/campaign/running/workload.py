"""The advancing of one rank's share of the realisations, in short slices."""

import heapq
import time
from typing import TYPE_CHECKING

from hmfmpi.campaign.making import Campaign
from hmfmpi.campaign.running.loop import Work, naming
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import HmfError
from hmfmpi.store.contents import Realisation

if TYPE_CHECKING:
    from hmfmpi.nbody.integrator import Integrator

SLICE_SECONDS, LONGEST_SLICE_SECONDS = 0.025, 0.5
SPEED_LIFETIME_SECONDS = 2.0


class Workload:
    """Works so that a half-finished campaign can be analysed, and all its setups are about as far.

    Realisations that keep their states advance abreast: the one that lags furthest goes next. The others are
    finished one by one, in the order of their numbers, so that only a few states exist at a time.
    """

    def __init__(self, campaign: Campaign, members: list[Realisation]) -> None:
        self.campaign = campaign
        self.integrators: dict[int, Integrator] = {}
        self.work = Work()
        self.speed = 0.0  # cost per second, lately; 0 until measured
        self.seconds = 0.0  # for which that has been measured
        self.last_worked = time.monotonic()
        self.unsaved_bytes = 0
        self.adopt(members)

    def adopt(self, members: list[Realisation]) -> None:
        """Takes these in place of those it had, but lets go of any that are finished and stored."""
        self.members = [member for member in members if member.steps_left or member.unsaved]
        self.queue = [(self._turn(r), place) for place, r in enumerate(self.members) if r.steps_left]
        heapq.heapify(self.queue)
        errors = [member.worst_energy_error for member in self.members]
        self.work.worst_energy_error = max([self.work.worst_energy_error, *errors])

    def forget_old_speed(self) -> None:
        """A rank that was slow for a moment, and lost all its work, would otherwise never get any again."""
        if time.monotonic() - self.last_worked > SPEED_LIFETIME_SECONDS:
            self.speed = self.seconds = 0.0

    def compile(self) -> None:
        if self.queue:
            self._integrator(self.members[self.queue[0][1]].setup)

    def advance(self) -> None:
        """One slice of one realisation; or of several, if they are too short to be worth a poll each."""
        enough = time.perf_counter() + SLICE_SECONDS / 5
        while self.queue and time.perf_counter() < enough:
            place = self.queue[0][1]
            realisation = self.members[place]
            setup = self.campaign.setups[realisation.setup]
            try:
                with naming(setup, realisation):
                    self._advance(setup, realisation)
            except (HmfError, MemoryError):
                realisation.abandon()
                raise
            if realisation.steps_left:
                heapq.heapreplace(self.queue, (self._turn(realisation), place))
            else:
                heapq.heappop(self.queue)

    def _advance(self, setup: Setup, realisation: Realisation) -> None:
        integrator = self._integrator(realisation.setup)
        steps = min(self._slice(setup), realisation.steps_left)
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
        self._time(steps * setup.step_cost, time.perf_counter() - start)

    def _turn(self, realisation: Realisation) -> float:
        if self.campaign.setups[realisation.setup].keeps_states:
            return realisation.step / realisation.steps
        return realisation.number / self.campaign.realisations

    def _integrator(self, place: int) -> "Integrator":
        if place not in self.integrators:
            from hmfmpi.nbody.integrator import Integrator  # only a rank with work to do pays for numba

            setup = self.campaign.setups[place]
            self.integrators[place] = Integrator(setup.dynamics, setup.observers)
            self.integrators[place].compile()
        return self.integrators[place]

    def _slice(self, setup: Setup) -> int:
        """Long enough to hide Python's share and the copying, short enough to answer a stop request."""
        per_second = (self.speed or 5e7 / setup.dynamics.potential.highest) / setup.step_cost
        in_step_with_others = (
            max(setup.steps / 20, per_second * SLICE_SECONDS / 5) if setup.keeps_states else setup.steps
        )
        wanted = max(min(per_second * SLICE_SECONDS, in_step_with_others), 500)
        few_windows = setup.window_steps * max(1, 2**20 // setup.edges.size)
        return max(1, int(min(wanted, per_second * LONGEST_SLICE_SECONDS, few_windows)))

    def _time(self, cost: int, seconds: float) -> None:
        """Keeps a mean of the speed over the last two seconds or so."""
        self.seconds += seconds
        self.last_worked = time.monotonic()
        self.speed += (cost - self.speed * seconds) / max(min(self.seconds, 2.0), seconds, 1e-9)
