"""The compiled loop of `Products`."""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from hmfmpi.arrays import Integers, Reals
from hmfmpi.measurements.fluctuations.moments import add_moments, apply, collect
from hmfmpi.nbody.kernel import KernelParameters, begin_steps, final_field, kinetic_energy, potential_energy, take_steps
from hmfmpi.nbody.particles import Particles, aligned_zeros
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.nbody.simd import F64

# The places in a realisation's running `tally`.
INITIAL_ENERGY, ENERGY_SCALE, MAGNETISATION_SUM, ENERGY_ERROR = range(4)
# What is carried for each lag: the open block's first half, the latest block and difference, and the two sums.
HALF, BLOCK, DIFFERENCE, SAME, CROSS = range(5)


class Schedule(NamedTuple):
    """So many `samples`, `stride` steps apart, the last at the step `end`."""

    stride: int
    samples: int
    end: int


class Tables(NamedTuple):
    """The basis, as the compiled loop uses it.

    The loop sums q_a, a multiple of p_a with q_(a+1) = (A_a u + B_a) q_a − q_(a−1), alone and times the field's terms.
    Its *features* are the plain sums, then each product Re(M_b M_c*). The A_a and s are linear in them.
    """

    recurrence: Reals  # A_a and B_a, by a
    pairs: Integers  # by product: the index of its harmonic, b and c
    weights: Reals  # by feature, and A_1, A_2, …, s


class Scratch(NamedTuple):
    """Room for one sample. Nothing in it outlasts the sample."""

    lanes: NDArray[np.floating]
    totals: Reals
    features: Reals
    values: Reals


def workspace(dynamics: Dynamics, tables: Tables) -> tuple[Tables, Scratch]:
    """Return the tables and the scratch that `fluctuate` takes."""
    shape = len(tables.recurrence), 1 + 2 * dynamics.potential.highest
    lanes = aligned_zeros((*shape, F64.count), np.dtype(np.float64))
    return tables, Scratch(lanes, np.zeros(shape), *map(np.zeros, tables.weights.shape))


@register_jitable
def _sample(particles: Particles, parameters: KernelParameters, tables: Tables, scratch: Scratch) -> float:
    """Leave A_1, A_2, …, s in the scratch's values, and return |m|."""
    (recurrence, pairs, weights), (lanes, totals, features, values) = tables, scratch
    add_moments(particles, parameters.harmonics, parameters.unit, -parameters.lead, recurrence, lanes)
    collect(lanes, totals)
    for a in range(len(totals)):
        features[a] = totals[a, 0]
    for pair in range(len(pairs)):
        cos, b, c = np.uint64(2 * pairs[pair, 0] + 1), np.uint64(pairs[pair, 1]), np.uint64(pairs[pair, 2])
        sin = cos + np.uint64(1)
        features[len(totals) + pair] = totals[b, cos] * totals[c, cos] + totals[b, sin] * totals[c, sin]
    apply(weights, features, values)
    return math.sqrt(totals[0, 1] * totals[0, 1] + totals[0, 2] * totals[0, 2]) / particles.n


@register_jitable
def accumulate(blocks: Reals, values: Reals, sample: int) -> None:
    """Add one sample's `values` to the sums of every lag that it completes a block of.

    A sample is a block of the shortest lag, and two blocks of one lag make a block of the next.
    """
    s, block = blocks.shape[2] - 1, sample
    for lag in range(len(blocks)):
        e, e_before = values[s] - blocks[lag, BLOCK, s], blocks[lag, DIFFERENCE, s]
        for a in range(s + 1 if block else 0):
            d = values[a] - blocks[lag, BLOCK, a]
            blocks[lag, SAME, a] += d * e
            blocks[lag, CROSS, a] += d * e_before + blocks[lag, DIFFERENCE, a] * e
            blocks[lag, DIFFERENCE, a] = d
        for a in range(s + 1):
            blocks[lag, BLOCK, a] = values[a]
        if block % 2 == 0:
            for a in range(s + 1):
                blocks[lag, HALF, a] = values[a]
            return
        for a in range(s + 1):
            values[a] = (blocks[lag, HALF, a] + values[a]) / 2
        block //= 2


@register_jitable
def note_energy(tally: Reals, kinetic: float, potential: float, first: bool) -> None:
    """Put the energy's relative error in the tally. The `first` call keeps the initial energy."""
    if first:
        tally[INITIAL_ENERGY], tally[ENERGY_SCALE] = kinetic + potential, abs(kinetic) + abs(potential)
    tally[ENERGY_ERROR] = abs(kinetic + potential - tally[INITIAL_ENERGY]) / tally[ENERGY_SCALE]


@register_jitable
def next_sample(schedule: Schedule, step: int) -> tuple[int, int]:
    """Return the number of the first sample after `step`, and its step."""
    later = min((schedule.end - step - 1) // schedule.stride, schedule.samples - 1)
    return schedule.samples - 1 - later, schedule.end - later * schedule.stride


def fluctuate(
    particles: Particles,
    parameters: KernelParameters,
    step: int,
    stop: int,
    tally: Reals,
    blocks: Reals,
    schedule: Schedule,
    tables: Tables,
    scratch: Scratch,
) -> int:
    """Advance from `step` to `stop`, and return the step reached. The energy is checked at the start and the end."""
    progress = begin_steps(particles, parameters, step)
    while True:
        if progress.step == 0 or progress.step == schedule.end:
            potential = potential_energy(final_field(particles, parameters), parameters, particles.n)
            kinetic = parameters.inertia * kinetic_energy(particles, parameters)
            note_energy(tally, kinetic, potential, progress.step == 0)
        if progress.step == stop:
            return stop
        sample, due = next_sample(schedule, progress.step)
        goal = min(due, stop)
        progress = take_steps(particles, parameters, progress, goal)
        if progress.step < goal:
            return progress.step
        if goal == due:
            tally[MAGNETISATION_SUM] += _sample(particles, parameters, tables, scratch)
            accumulate(blocks, scratch.values, sample)
