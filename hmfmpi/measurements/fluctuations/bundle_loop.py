"""The compiled loop of `Products`, for a bundle. Its `tally` and its `blocks` are first by system."""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from hmfmpi.arrays import Reals
from hmfmpi.measurements.fluctuations.moments import add_moments, apply_by_lane, features_by_lane
from hmfmpi.measurements.fluctuations.products_loop import (
    MAGNETISATION_SUM,
    Schedule,
    Tables,
    accumulate,
    next_sample,
    note_energy,
)
from hmfmpi.nbody.bundle import Fields, begin_steps, make_fields, take_steps
from hmfmpi.nbody.kernel import KernelParameters, potential_energy
from hmfmpi.nbody.particles import Particles, aligned_zeros, velocity_of
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.nbody.terms import as_tuple, indexable


class BundleScratch(NamedTuple):
    """Room for one sample. The first three arrays are last by system."""

    moments: NDArray[np.floating]
    features: NDArray[np.floating]
    values: NDArray[np.floating]
    own_values: Reals


def workspace(dynamics: Dynamics, tables: Tables) -> tuple[Tables, BundleScratch, Fields]:
    """Return the tables, in the bundle's precision, and the scratch and the fields that `fluctuate` takes."""
    kind, systems = np.dtype(dynamics.stored.angle), dynamics.stored.lanes
    features, columns = tables.weights.shape
    scratch = BundleScratch(
        moments=aligned_zeros((len(tables.recurrence), 1 + 2 * dynamics.potential.highest, systems), kind),
        features=aligned_zeros((features, systems), kind),
        values=aligned_zeros((columns, systems), kind),
        own_values=np.zeros(columns),
    )
    rounded = Tables(tables.recurrence.astype(kind), tables.pairs, tables.weights.astype(kind))
    return rounded, scratch, make_fields(dynamics)


@register_jitable
def _find_moments(
    particles: Particles, parameters: KernelParameters, recurrence: Reals, moments: NDArray[np.floating]
) -> None:
    moments.fill(0)
    add_moments(particles, parameters.harmonics, parameters.unit, -parameters.lead, recurrence, moments)


@register_jitable
def _sample(
    particles: Particles,
    parameters: KernelParameters,
    tables: Tables,
    scratch: BundleScratch,
    tally: Reals,
    blocks: Reals,
    sample: int,
) -> None:
    """Add one sample of each system to its `blocks`, and its |m| to its `tally`."""
    moments, features, values, own_values = scratch
    _find_moments(particles, parameters, tables.recurrence, moments)
    features_by_lane(moments, tables.pairs, features)
    apply_by_lane(tables.weights, features, values)
    for system in range(len(tally)):
        n, cos, sin = moments[0, 0, system], moments[0, 1, system], moments[0, 2, system]
        tally[system, MAGNETISATION_SUM] += math.sqrt(cos * cos + sin * sin) / n
        for a in range(len(own_values)):
            own_values[a] = values[a, system]
        accumulate(blocks[system], own_values, sample)


@register_jitable
def _check_energy(
    particles: Particles,
    parameters: KernelParameters,
    tables: Tables,
    scratch: BundleScratch,
    tally: Reals,
    first: bool,
) -> None:
    """Put each system's relative error of the energy in its tally."""
    systems, field = len(tally), indexable(parameters.scales)
    n = particles.n // systems
    _find_moments(particles, parameters, tables.recurrence[:1], scratch.moments)
    for system in range(systems):
        for k in range(len(parameters.harmonics)):
            field[2 * k] = scratch.moments[0, 2 * k + 1, system] * parameters.cos_scale
            field[2 * k + 1] = scratch.moments[0, 2 * k + 2, system] * parameters.sin_scale
        squares = 0.0
        for particle in range(system, particles.n, systems):
            u = velocity_of(particles, particle) * parameters.unit
            squares += u * u
        potential = potential_energy(as_tuple(field, parameters.scales), parameters, n)
        note_energy(tally[system], squares / (2 * n), potential, first)


def fluctuate(
    particles: Particles,
    parameters: KernelParameters,
    step: int,
    stop: int,
    tally: Reals,
    blocks: Reals,
    schedule: Schedule,
    tables: Tables,
    scratch: BundleScratch,
    fields: Fields,
) -> int:
    """Advance from `step` to `stop`, and return the step reached. The energy is checked at the start and the end."""
    room = begin_steps(particles, parameters, fields, step)
    while True:
        if step == 0 or step == schedule.end:
            _check_energy(particles, parameters, tables, scratch, tally, step == 0)
        if step == stop:
            return stop
        sample, due = next_sample(schedule, step)
        goal = min(due, stop)
        step, room = take_steps(particles, parameters, fields, step, goal, room)
        if step < goal:
            return step
        if goal == due:
            _sample(particles, parameters, tables, scratch, tally, blocks, sample)
