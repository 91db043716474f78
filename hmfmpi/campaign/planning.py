"""What a campaign would cost and yield, from a short timing on this machine. Needs neither MPI nor HDF5."""

import math
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hmfmpi.campaign import cautions, resources
from hmfmpi.campaign.description import Campaign, Setup
from hmfmpi.campaign.ensemble import initial_particles, integrator_for
from hmfmpi.campaign.files import PathLike
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.reports import Report
from hmfmpi.theory import response

#: One realisation's error on the flux near u = 1, times τ_end √N: measured for α = 4 and τ_end from 0.01 to 0.1.
FLUX_NOISE = 0.18


@dataclass
class SetupPlan(Report):
    particles: int
    q: float
    steps: int
    windows: int
    t_end: float
    tau_end: float
    stable: bool | None
    nanoseconds_per_particle_step: float
    core_hours: float
    flux_error: float


@dataclass
class Plan(Report):
    core_hours: float
    ranks: int
    wall_hours: float
    memory_bytes_per_rank: int
    disk_bytes: int
    realisations: int
    setups: list[SetupPlan]
    notes: list[str]


def _nanoseconds(campaign: Campaign, setup: Setup) -> float:
    integrator = integrator_for(campaign, setup)
    state = integrator.start(*initial_particles(campaign, setup, 0))
    steps = max(4, min(4_000_000 // setup.step_cost, 1000 * setup.window_steps))
    times = []
    for _ in range(9):
        start = time.thread_time()
        integrator.run(state, steps)
        times.append(time.thread_time() - start)
    return 1e9 * float(np.median(times)) / (steps * setup.particles)


def _timings(campaign: Campaign) -> dict[int, float]:
    """By N. At most eight sizes are timed, none above a million."""
    by_size = {min(setup.particles, 10**6): setup for setup in campaign.setups}
    sizes = sorted(by_size)
    sizes = sorted({sizes[round(place)] for place in np.linspace(0, len(sizes) - 1, 8)})
    timed = [_nanoseconds(campaign, replace(by_size[size], particles=size)) for size in sizes]
    return {s.particles: float(np.interp(math.log(s.particles), np.log(sizes), timed)) for s in campaign.setups}


def _stable(campaign: Campaign, q: float) -> bool | None:
    try:
        return None if campaign.magnetisation else not response.unstable_modes(campaign.law, q)
    except ConvergenceError:
        return None


def plan(file: PathLike, *, ranks: int = 1) -> Plan:
    """Core-hours, memory, disk, the τ reached, stability and a rough error bar. Writes nothing."""
    if not (isinstance(ranks, int) and ranks > 0):
        raise InputError(f"--ranks must be a whole number, 1 or more; got {ranks!r}.")
    campaign = Campaign.read(Path(file))
    timings, count, setups, notes = _timings(campaign), campaign.realisations, [], []
    for setup in campaign.setups:
        n, tau = setup.particles, setup.steps * setup.tau_per_step
        hours = count * setup.steps * n * timings[n] / 3.6e12
        error = FLUX_NOISE / (tau * math.sqrt(n * count))
        extent = (setup.steps, setup.windows, setup.steps * setup.dt, tau)
        setups.append(SetupPlan(n, setup.q, *extent, _stable(campaign, setup.q), timings[n], hours, error))
        if reason := cautions.outside_theory(campaign, setup.q):
            notes.append(f"{setup}: No theory: {reason}.")
    notes += [f"Warning: {caution}" for caution in cautions.before_running(campaign)]
    memory = int(resources.memory_per_rank(campaign, ranks))
    if memory > resources.memory_at_hand():
        notes.append("Warning: one rank would need more memory than this machine has. Use more nodes.")
    hours = sum(setup.core_hours for setup in setups)
    wall = max(hours / ranks, max(setup.core_hours for setup in setups) / count)
    return Plan(hours, ranks, wall, memory, resources.disk(campaign), count, setups, notes)
