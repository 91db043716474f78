"""The compiled loop of `LeftCounts`, which takes the steps and counts the particles in bins."""

import math

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from hmfmpi.arrays import Integers, Reals
from hmfmpi.nbody.blocks import count_over
from hmfmpi.nbody.kernel import (
    KernelParameters,
    begin_steps,
    energy_error,
    final_field,
    mode,
    potential_energy,
    take_steps,
)
from hmfmpi.nbody.particles import Particles, Weighted, angle_of, velocity_of
from hmfmpi.nbody.terms import Floats, as_tuple, indexable

# The places in a realisation's running `tally`. The last, and the higher modes after it, may be absent.
INITIAL_ENERGY, ENERGY_SCALE, MAGNETISATION_SUM, FOURTH_MOMENT_SUM, SECOND_MOMENT_SUM = range(5)
#: The first edge, the edges per unit, and whether they are energies.
Bins = tuple[float, float, bool]
#: By species: the open window's sums of |m| and of mass × <u²>, and its histogram; then the closed windows' rows.
BySpecies = tuple[Reals, Integers, Reals, NDArray[np.uint32]]


@register_jitable
def _well(field: Floats, parameters: KernelParameters, n: int) -> Floats:
    """Return the depth (2/Q) h_k |m_k| and the direction of each harmonic, in place of the field's two terms."""
    well = indexable(field)
    for k in range(1, len(parameters.harmonics) + 1):
        m_x, m_y, square = mode(field, parameters, n, k)
        well[2 * k - 2] = parameters.coupling * parameters.harmonics[k - 1] * math.sqrt(square)
        well[2 * k - 1] = math.atan2(m_y, m_x)
    return as_tuple(well, field)


@register_jitable
def _count_once(
    particles: Particles, parameters: KernelParameters, bins: Bins, well: Floats, histogram: Integers
) -> tuple[float, float]:
    """Add the particles to the histogram, and return Σu² and Σu⁴. Stored formats fix the order of these sums."""
    first_edge, edges_per_unit, in_energy = bins
    top = float(histogram.size - 1)
    second = 0.0
    fourth = 0.0
    terms = indexable(well)
    for particle in range(particles.n):
        x = u = velocity_of(particles, particle) * parameters.unit
        second += u * u
        fourth += (u * u) * (u * u)
        if in_energy:
            turns = angle_of(particles, particle) - parameters.lead * velocity_of(particles, particle)
            x = u * u / 2
            for k in range(1, len(parameters.harmonics) + 1):
                x -= terms[2 * k - 2] * math.cos(k * math.tau * turns - terms[2 * k - 1])
        place = (x - first_edge) * edges_per_unit + 1
        place = place if place > 0 else 0.0
        histogram[int(place if place < top else top)] += 1
    return second, fourth


@register_jitable
def _count_species(species: BySpecies | None, particles: Weighted, parameters: KernelParameters, bins: Bins) -> None:
    """Add each species to its own histogram and sums, if there are several."""
    if species is not None:
        sums, histograms, _, _ = species
        for place in range(len(particles.masses)):
            one = particles.species[place]
            field = final_field(one, parameters)
            second, _ = _count_once(one, parameters, bins, _well(field, parameters, one.n), histograms[place])
            sums[place, 0] += math.sqrt(mode(field, parameters, one.n, 1)[2])
            sums[place, 1] += particles.masses[place] * second / one.n


@register_jitable
def _close_species(species: BySpecies | None, row: int, looks: int) -> None:
    """Write each species' means and left-counts in `row`, and clear its sums for the next window."""
    if species is not None:
        sums, histograms, means, left_counts = species
        for place in range(len(sums)):
            left = 0
            for edge in range(histograms.shape[1]):
                left += histograms[place, edge]
                histograms[place, edge] = 0
                if edge < left_counts.shape[2]:
                    left_counts[row, place, edge] = left
            for which in range(2):
                means[row, place, which] = sums[place, which] / looks
                sums[place, which] = 0.0


def count(
    particles: Particles,
    parameters: KernelParameters,
    step: int,
    stop: int,
    tally: Reals,
    histogram: Integers,
    sampling: tuple[Integers, Integers, Integers],
    bins: Bins,
    left_counts: NDArray[np.uint32],
    means: Reals,
    species: BySpecies | None,
) -> int:
    """Advance from `step` to `stop`, counting at the sampling times, and return the step reached.

    `tally` and `histogram` carry the open window. Each window that closes fills a row of `left_counts`, and one of
    `means`: the energy error at its end, and the means of |m|, <u⁴> and perhaps <u²> and the other |m_k|.
    """
    ends, counts, strides = sampling
    progress = begin_steps(particles, parameters, step)
    row = 0
    due = step == 0 and stop > 0
    while True:
        if due:
            field = final_field(particles, parameters)
            n = particles.n
            given = parameters, bins, _well(field, parameters, n), histogram
            second, fourth = count_over(_count_once, particles, histogram, given)
            second = second / n
            fourth = fourth / n
            kinetic = parameters.inertia * second / 2
            potential = potential_energy(field, parameters, n, progress.step)
            tally[MAGNETISATION_SUM] += math.sqrt(mode(field, parameters, n, 1)[2])
            tally[FOURTH_MOMENT_SUM] += fourth
            if tally.size > SECOND_MOMENT_SUM:
                tally[SECOND_MOMENT_SUM] += second
            for k in range(2, tally.size - SECOND_MOMENT_SUM + 1):
                tally[SECOND_MOMENT_SUM + k - 1] += math.sqrt(mode(field, parameters, n, k)[2])
            if progress.step:
                _count_species(species, particles, parameters, bins)
            closes = progress.step == ends[row]
            if progress.step == 0:
                tally[INITIAL_ENERGY] = kinetic + potential
                # The energy itself can vanish in a cold system; this is |E| in a hot one.
                tally[ENERGY_SCALE] = abs(kinetic) + abs(potential) or 1.0
            elif closes:
                left = 0
                for edge in range(histogram.size - 1):
                    left += histogram[edge]
                    left_counts[row, edge] = left
                first = tally[INITIAL_ENERGY], tally[ENERGY_SCALE]
                means[row, 0] = energy_error(
                    (kinetic, potential), first, parameters.work, parameters.bath, progress.step
                )
                for place in range(MAGNETISATION_SUM, tally.size):
                    means[row, place - 1] = tally[place] / counts[row]
                _close_species(species, row, counts[row])
                row += 1
            if closes or progress.step == 0:
                for place in range(MAGNETISATION_SUM, tally.size):
                    tally[place] = 0.0
                for place in range(histogram.size):
                    histogram[place] = 0
        if progress.step == stop:
            return stop
        next_count = ends[row] - strides[row] * min((ends[row] - progress.step - 1) // strides[row], counts[row] - 1)
        goal = min(next_count, stop)
        progress = take_steps(particles, parameters, progress, goal)
        if progress.step < goal:
            return progress.step
        due = goal == next_count
