"""Realisations in progress, and the advancing of one rank's share of them in short slices."""

import heapq
import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from hmfmpi.campaign.description import Campaign, Setup
from hmfmpi.campaign.streams import Stream, stream
from hmfmpi.distributions import sample_angles
from hmfmpi.errors import RangeError

if TYPE_CHECKING:
    from hmfmpi.nbody.integrator import Integrator

SLICE_SECONDS, LONGEST_SLICE_SECONDS = 0.025, 0.5
SPEED_LIFETIME_SECONDS = 2.0


@dataclass(slots=True)
class Realisation:
    """`state` is None before the first step, and again once the last is stored."""

    setup: Setup
    number: int
    step: int = 0
    worst_energy_error: float = 0.0
    checkpoints: tuple[int, int] = (0, 0)  # those that hold its newest state and the one before
    state: NDArray | None = None
    samples: list[NDArray] = field(default_factory=list)
    unsaved: bool = False

    @property
    def steps_left(self) -> int:
        return self.setup.steps - self.step

    @property
    def cost_left(self) -> float:
        return float(self.steps_left * self.setup.step_cost)

    def mark_saved(self, checkpoint: int) -> None:
        self.checkpoints, self.samples, self.unsaved = (checkpoint, self.checkpoints[0]), [], False
        if not self.steps_left:
            self.state = None


def initial_particles(campaign: Campaign, setup: Setup, number: int) -> tuple[NDArray, NDArray]:
    """Independent draws, not rescaled: the paper's ensemble."""
    random = stream(Stream.PARTICLES, campaign.seed, setup, number)
    theta = sample_angles(random, setup.particles, campaign.magnetisation)
    return theta, campaign.law.sample(random, setup.particles)


def integrator_for(campaign: Campaign, setup: Setup) -> "Integrator":
    from hmfmpi.nbody.integrator import Integrator  # only a rank with work to do pays for numba

    return Integrator(setup.particles, setup.q, setup.dt, campaign.precision, setup.sampling, campaign.edges)


class Ensemble:
    """The realisation that lags furthest always goes next, so a half-finished campaign can be analysed."""

    def __init__(self, campaign: Campaign, members: list[Realisation]) -> None:
        self.campaign = campaign
        self.integrators: dict[Setup, Integrator] = {}
        self.speed = 0.0  # cost per second, lately; 0 until measured
        self.seconds = self.cost_done = self.particle_steps = self.worst_energy_error = 0.0
        self.unsaved_bytes, self.last_worked = 0, time.monotonic()
        self.adopt(members)

    def adopt(self, members: list[Realisation]) -> None:
        self.members = members
        self.queue = [(r.step / r.setup.steps, place) for place, r in enumerate(members) if r.steps_left]
        heapq.heapify(self.queue)
        self.worst_energy_error = max([self.worst_energy_error, *(r.worst_energy_error for r in members)])

    def forget_old_speed(self) -> None:
        """A rank that was slow for a moment, and lost all its work, would otherwise never get any again."""
        if time.monotonic() - self.last_worked > SPEED_LIFETIME_SECONDS:
            self.speed = self.seconds = 0.0

    def compile(self) -> None:
        if self.queue:
            self._integrator(self.members[self.queue[0][1]].setup)

    def advance(self) -> None:
        """One slice of one realisation."""
        place = self.queue[0][1]
        realisation = self.members[place]
        setup = realisation.setup
        integrator, steps = self._integrator(setup), min(self._slice(setup), realisation.steps_left)
        start = time.perf_counter()
        try:
            if realisation.state is None:
                particles = initial_particles(self.campaign, setup, realisation.number)
                realisation.state = integrator.start(*particles, realisation.number)
            samples = integrator.run(realisation.state, steps)
        except RangeError as error:
            raise RangeError(f"{setup}, realisation {realisation.number}: {error}") from None
        self._time(steps * setup.step_cost, time.perf_counter() - start)

        realisation.step, realisation.unsaved = realisation.step + steps, True
        realisation.worst_energy_error = float(realisation.state["worst_energy_error"])
        if samples.size:
            realisation.samples.append(samples)
        self.unsaved_bytes += samples.nbytes
        self.particle_steps += steps * setup.particles
        self.worst_energy_error = max(self.worst_energy_error, realisation.worst_energy_error)
        if realisation.steps_left:
            heapq.heapreplace(self.queue, (realisation.step / setup.steps, place))
        else:
            heapq.heappop(self.queue)

    def _integrator(self, setup: Setup) -> "Integrator":
        if setup not in self.integrators:
            self.integrators[setup] = integrator_for(self.campaign, setup)
        return self.integrators[setup]

    def _slice(self, setup: Setup) -> int:
        """Long enough to hide Python's share and the copying, short enough to answer a stop request."""
        per_second = (self.speed or 5e7) / setup.step_cost
        in_step_with_others = max(setup.steps / 20, per_second * SLICE_SECONDS / 5)
        wanted = max(min(per_second * SLICE_SECONDS, in_step_with_others), 500)
        few_windows = setup.window_steps * max(1, 2**20 // self.campaign.edges.size)
        return max(1, int(min(wanted, per_second * LONGEST_SLICE_SECONDS, few_windows)))

    def _time(self, cost: int, seconds: float) -> None:
        """Keeps a mean of the speed over the last two seconds or so."""
        self.cost_done, self.seconds = self.cost_done + cost, self.seconds + seconds
        self.last_worked = time.monotonic()
        self.speed += (cost - self.speed * seconds) / max(min(self.seconds, 2.0), seconds, 1e-9)
