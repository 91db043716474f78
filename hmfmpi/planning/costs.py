"""What a campaign would cost and yield, from a short timing on this machine. Needs neither MPI nor HDF5."""

from dataclasses import dataclass

import numpy as np

from hmfmpi.campaign import cautions
from hmfmpi.campaign.reading import Source, read_campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.planning import forecast, resources
from hmfmpi.reports import Report
from hmfmpi.theory.response import Medium


@dataclass
class SetupPlan(Report):
    """One setup's extent and cost. `flux_error` is a rough forecast, or None with a note."""

    particles: int
    q: float
    steps: int
    windows: int
    t_end: float
    tau_end: float
    stable: bool | None
    nanoseconds_per_particle_step: float
    core_hours: float
    flux_error: float | None
    name: str
    energy: float
    temperature: float


@dataclass
class Plan(Report):
    """A campaign's cost, on cores like this one."""

    core_hours: float
    ranks: int
    wall_hours: float
    memory_bytes_per_rank: int
    disk_bytes: int
    realisations: int
    setups: list[SetupPlan]
    notes: list[str]


def _stable(setup: Setup) -> bool | None:
    law = setup.start.law
    try:
        known = law and law.has_response and not setup.start.inhomogeneity
        return Medium(law, setup.dynamics.potential, setup.q).stable if law and known else None
    except ConvergenceError:
        return None


def plan(file: Source, *, ranks: int = 1) -> Plan:
    """Core-hours, memory, disk, the τ reached, stability and a rough error bar. Writes nothing.

    `file` is a campaign file, or a dictionary of its keys.
    """
    if not (isinstance(ranks, int) and ranks > 0):
        raise InputError(f"--ranks must be a whole number, 1 or more; got {ranks!r}.")
    campaign = read_campaign(file)
    cautions.require_measurable(campaign)
    timings, count, setups, notes = forecast.timings(campaign), campaign.realisations, [], []
    for setup in campaign.setups:
        n, reason = setup.particles, cautions.outside_theory(setup)
        error = None if reason else forecast.flux_error(campaign, setup)
        notes += [f"{setup}: No theory: {reason}."] if reason else []
        notes += [f"No error is forecast: {error}. A small campaign would tell."] if isinstance(error, str) else []
        windows = int(setup.observers[0].windows(np.array(0), np.array(setup.steps)))
        extent = (setup.steps, windows, setup.steps * setup.dt * setup.units.time, setup.steps * setup.tau_per_step)
        cost = (timings[n], count * setup.steps * n * timings[n] / 3.6e12, error if isinstance(error, float) else None)
        setups.append(
            SetupPlan(n, setup.q, *extent, _stable(setup), *cost, setup.name, setup.energy, setup.temperature)
        )
    notes += [f"Warning: {caution}" for caution in cautions.before_running(campaign)]
    memory = int(resources.memory_per_rank(campaign, ranks))
    if memory > resources.memory_at_hand():
        notes.append("Warning: one rank would need more memory than this machine has. Use more nodes.")
    hours = sum(setup.core_hours for setup in setups)
    wall = max(hours / ranks, max(setup.core_hours for setup in setups) / count)
    disk = resources.disk(campaign, ranks, 3600 * wall)
    return Plan(hours, ranks, wall, memory, disk, count, setups, list(dict.fromkeys(notes)))
