"""How long a setup's steps take here, and what error bar it will reach."""

import math
import time
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.methods import default_lag
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.streams import initial_particles
from hmfmpi.model.laws import GeneralisedGaussian
from hmfmpi.model.potential import HMF
from hmfmpi.nbody.observers.fluctuations import Fluctuations

if TYPE_CHECKING:
    from hmfmpi.nbody.integrator import Integrator

#: For a drift: one realisation's error on the flux near u = 1, times τ_end √N. It was measured for α = 4 in the HMF
#: model, and τ_end from 0.009 to 0.1; it is used a little beyond.
DRIFT_NOISE, DRIFT_TAUS = 0.18, (0.004, 0.2)
PILOT_REALISATIONS, PILOT_COST = 24, 2e9  # for fluctuations; the cost is shared by all setups


def _integrator(setup: Setup) -> "Integrator":
    from hmfmpi.nbody.integrator import Integrator

    integrator = Integrator(setup.dynamics, setup.observers[:1])
    integrator.compile()
    return integrator


def _nanoseconds(campaign: Campaign, setup: Setup) -> float:
    integrator, times = _integrator(setup), []
    steps = min(setup.steps, max(24, min(4_000_000 // setup.step_cost, 1000 * setup.window_steps)))
    for _ in range(9 if steps * setup.step_cost < 10**7 else 2):
        drawn = time.thread_time()
        state = integrator.start(*initial_particles(campaign.seed, setup, 0))
        start = time.thread_time()
        integrator.run(state, steps)
        times.append((time.thread_time() - start) / steps + (start - drawn) / setup.steps)
    return 1e9 * float(np.median(times)) / setup.particles


def timings(campaign: Campaign) -> dict[int, float]:
    """Nanoseconds per particle-step, by N. At most eight sizes are timed."""
    by_size = {setup.particles: setup for setup in campaign.setups}
    sizes = sorted(by_size)
    sizes = sorted({sizes[round(place)] for place in np.linspace(0, len(sizes) - 1, 8)})
    timed = [_nanoseconds(campaign, by_size[size]) for size in sizes]
    return {size: float(np.interp(math.log(size), np.log(sizes), timed)) for size in by_size}


def flux_error(campaign: Campaign, setup: Setup) -> float | str:
    """Roughly, where it is largest; or why it cannot be foreseen. The theory must apply."""
    observer, tau = setup.observers[0], setup.steps * setup.tau_per_step
    if isinstance(observer, Fluctuations):
        return _from_pilot(campaign, setup, observer)
    known = campaign.law == GeneralisedGaussian(4.0) and campaign.potential == HMF and not setup.start.dependence
    if known and campaign.settings["times"] == "linear" and DRIFT_TAUS[0] <= tau <= DRIFT_TAUS[1]:
        return DRIFT_NOISE / (tau * math.sqrt(setup.particles * campaign.realisations))
    return "a drift's noise is known only for α = 4 in the HMF model, with τ_end from {:g} to {:g}".format(*DRIFT_TAUS)


def _from_pilot(campaign: Campaign, setup: Setup, observer: Fluctuations) -> float | str:
    count = min(PILOT_REALISATIONS, int(PILOT_COST / len(campaign.setups) / (setup.steps * setup.step_cost)))
    if count < PILOT_REALISATIONS / 3:
        return "a pilot run would take too long"
    integrator = _integrator(setup)
    states = (integrator.start(*initial_particles(campaign.seed, setup, number)) for number in range(count))
    records = np.concatenate([integrator.run(state, setup.steps)[0] for state in states])
    place = observer.first_lag_of(default_lag(setup.dynamics, observer.stride))
    fluxes = observer.basis.flux(observer.rates(records, campaign.settings["symmetrise"])[:, place], setup.edges)
    return float(np.percentile(fluxes.std(axis=0, ddof=1), 90)) / math.sqrt(campaign.realisations)
