"""How long a campaign's steps and its analysis take here."""

import math
import time
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.campaign.campaigns import Campaign, make_campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.observers.snapshot_observer import Snapshots

if TYPE_CHECKING:
    from hmfmpi.nbody.integrator import Integrator

# These were measured on an AMD Zen 3.
SECONDS_TO_START = 2.0
SECONDS_TO_READ_SETUP = 0.12
SECONDS_FOR_FIGURES = 1.5
SECONDS_FOR_PANEL = 0.3


def trial_integrator(setup: Setup) -> "Integrator":
    """Return a compiled integrator for a setup, which takes no snapshots."""
    observers = [one for one in setup.observers if not isinstance(one, Snapshots)]
    integrator = setup.model._integrator(setup.dynamics, observers)
    integrator.compile()
    return integrator


def _time_setup(setup: Setup) -> float:
    """Return the nanoseconds that a particle-step of this setup takes, as the median of a few short runs."""
    if setup.dynamics.split:  # a system that one rank can hold, and that outgrows the caches, stands for it
        held = setup.settings.changed(
            particles=[min(setup.particles, 2**21)],
            split=False,
            snapshots=None,
            tau_end=None,
            t_end=setup.steps * setup.time_per_step,
        )
        setup = make_campaign(held).setups[0]
    integrator = trial_integrator(setup)
    steps = min(
        setup.steps, max(24, min(4_000_000 // setup.step_cost, 1000 * setup.window_steps, integrator.most_steps))
    )
    # The early steps are counted once, with the draw. Logarithmic windows make them far dearer than the rest.
    late = steps // 2
    early = steps - late
    repeats = 9 if steps * setup.step_cost < 10**7 else 2
    times = []
    for _ in range(repeats):
        start = time.thread_time()
        state = integrator.draw(setup.sampler, 0)
        integrator.run(state, early)
        halfway = time.thread_time()
        if late:
            integrator.run(state, late)
        rest = (time.thread_time() - halfway) / max(late, 1) * (setup.steps - early)
        times.append((halfway - start + rest) / setup.steps)
    return 1e9 * float(np.median(times)) / (setup.systems * setup.particles)


def time_particle_steps(campaign: Campaign) -> dict[str, float]:
    """Return the nanoseconds per particle-step, by setup. At most eight sizes are timed, and the rest interpolated."""

    def passes(setup: Setup) -> float:
        return setup.dynamics.passes + setup.driver.cost

    by_size = {setup.particles: setup for setup in campaign.setups}
    sizes = sorted(by_size)
    sizes = sorted({sizes[round(place)] for place in np.linspace(0, len(sizes) - 1, 8)})
    timed = [_time_setup(by_size[size]) / passes(by_size[size]) for size in sizes]
    return {
        setup.name: passes(setup) * float(np.interp(math.log(setup.particles), np.log(sizes), timed))
        for setup in campaign.setups
    }


def analysis_seconds(campaign: Campaign) -> tuple[float, float]:
    """Return the seconds beyond the steps: those that every rank spends, and those that the ranks share."""
    count = len(campaign.setups)
    theory = sum(map(campaign.method.theory_seconds, campaign.setups))
    serial = SECONDS_TO_START + SECONDS_TO_READ_SETUP * count
    shared = SECONDS_FOR_FIGURES + SECONDS_FOR_PANEL * min(count, 12) + theory
    return serial, shared
