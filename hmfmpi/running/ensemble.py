"""The advancing of one rank's share of the realisations, in short slices."""

import heapq
import time
from typing import TYPE_CHECKING

from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.streams import initial_particles
from hmfmpi.errors import HmfError, InputError, RangeError
from hmfmpi.storage.realisation import Realisation

if TYPE_CHECKING:
    from hmfmpi.nbody.integrator import Integrator

SLICE_SECONDS, LONGEST_SLICE_SECONDS = 0.025, 0.5
SPEED_LIFETIME_SECONDS = 2.0


class Ensemble:
    """Works so that a half-finished campaign can be analysed, and all its setups are about as far.

    Realisations that keep their states advance abreast: the one that lags furthest goes next. The others are
    finished one by one, in the order of their numbers, so that only a few states exist at a time.
    """

    def __init__(self, campaign: Campaign, members: list[Realisation]) -> None:
        self.campaign, self.abreast = campaign, [setup.extendable for setup in campaign.setups]
        self.integrators: dict[int, Integrator] = {}
        self.speed = 0.0  # cost per second, lately; 0 until measured
        self.seconds = self.cost_done = self.particle_steps = self.worst_energy_error = 0.0
        self.unsaved_bytes, self.last_worked = 0, time.monotonic()
        self.adopt(members)

    def adopt(self, members: list[Realisation]) -> None:
        """Takes these in place of those it had, but lets go of any that are finished and stored."""
        self.members = [member for member in members if member.steps_left or member.unsaved]
        self.queue = [(self._turn(r), place) for place, r in enumerate(self.members) if r.steps_left]
        heapq.heapify(self.queue)
        self.worst_energy_error = max([self.worst_energy_error, *(r.worst_energy_error for r in self.members)])

    def cost_left(self, realisation: Realisation) -> float:
        return float(realisation.steps_left * self.campaign.setups[realisation.setup].step_cost)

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
            try:
                self._advance(realisation)
            except (HmfError, MemoryError) as error:
                realisation.abandon()
                if not isinstance(error, RangeError | InputError):
                    raise
                setup = self.campaign.setups[realisation.setup]
                raise type(error)(f"{setup}, realisation {realisation.number}: {error}") from None
            if realisation.steps_left:
                heapq.heapreplace(self.queue, (self._turn(realisation), place))
            else:
                heapq.heappop(self.queue)

    def _advance(self, realisation: Realisation) -> None:
        setup, integrator = self.campaign.setups[realisation.setup], self._integrator(realisation.setup)
        steps, start = min(self._slice(setup), realisation.steps_left), time.perf_counter()
        if realisation.state is None:
            particles = initial_particles(self.campaign.seed, setup, realisation.number)
            realisation.state = integrator.start(*particles, realisation.number)
            del particles  # not to be held while a large system is stepped
        records = integrator.run(realisation.state, steps)

        realisation.step += steps
        realisation.worst_energy_error = float(realisation.state["worst_energy_error"])
        if size := sum(rows.nbytes for rows in records):
            realisation.records.append(records)
        if not (realisation.steps_left or self.abreast[realisation.setup]):
            realisation.drop_state()
        self.unsaved_bytes += size
        self.particle_steps += steps * setup.particles
        self.worst_energy_error = max(self.worst_energy_error, realisation.worst_energy_error)
        self._time(steps * setup.step_cost, time.perf_counter() - start)

    def _turn(self, realisation: Realisation) -> float:
        if self.abreast[realisation.setup]:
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
        in_step_with_others = max(setup.steps / 20, per_second * SLICE_SECONDS / 5) if setup.extendable else setup.steps
        wanted = max(min(per_second * SLICE_SECONDS, in_step_with_others), 500)
        few_windows = setup.window_steps * max(1, 2**20 // setup.edges.size)
        return max(1, int(min(wanted, per_second * LONGEST_SLICE_SECONDS, few_windows)))

    def _time(self, cost: int, seconds: float) -> None:
        """Keeps a mean of the speed over the last two seconds or so."""
        self.cost_done, self.seconds = self.cost_done + cost, self.seconds + seconds
        self.last_worked = time.monotonic()
        self.speed += (cost - self.speed * seconds) / max(min(self.seconds, 2.0), seconds, 1e-9)
