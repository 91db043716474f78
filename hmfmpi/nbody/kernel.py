"""The compiled loop: Yoshida steps, and the observables of each window.

    dθ_i/dt = u_i,   du_i/dt = (2/Q) (m_y cos θ_i − m_x sin θ_i),   m = (1/N) Σ (cos θ_j, sin θ_j)

Between steps the angles stand at the next step's first kick, and observables are taken from a copy. So the
trajectory is the same to the bit wherever a call ends, and whatever is measured.
"""

import math
from typing import Any, NamedTuple

from numba.extending import register_jitable
from numpy.typing import NDArray

from hmfmpi.nbody.scheme import INNER_KICK, LONG_DRIFT, OUTER_KICK, SHORT_DRIFT, Sampling
from hmfmpi.nbody.sweep import ANGLE, VELOCITY, sweep

# The places in a realisation's running `tally`.
INITIAL_ENERGY, ENERGY_SCALE, MAGNETISATION_SUM, FOURTH_MOMENT_SUM = range(4)


class Model(NamedTuple):
    """A setup's constants, in the workspace's units."""

    particles: int
    coupling: float
    kick: float  # a kick of weight 1, per product of the stored cosines and sines
    drift: float  # a drift of weight 1, in turns per stored velocity
    cos_scale: float
    sin_scale: float
    unit: float
    top_speed: float  # the largest stored velocity from which a step cannot overflow
    first_edge: float
    edges_per_unit: float


@register_jitable
def _stage(
    workspace: NDArray, model: Model, sums: tuple[float, float], kick: float, drift: float, backwards: bool
) -> tuple[float, float]:
    """The HMF force, as a kick and a drift with Yoshida's weights. Returns the new sums."""
    strength = kick * model.kick
    along_cos, along_sin = strength * sums[1], -strength * sums[0]
    return sweep(workspace, model.particles, along_cos, along_sin, drift * model.drift, backwards)


@register_jitable
def _headroom(velocities: NDArray, model: Model) -> float:
    fastest = 0.0
    for vector in range(velocities.shape[0]):
        for lane in range(velocities.shape[2]):
            speed = abs(float(velocities[vector, VELOCITY, lane]))
            fastest = speed if speed > fastest else fastest
    return model.top_speed - fastest


@register_jitable
def _take_steps(workspace: NDArray, velocities: NDArray, model: Model, step: int, stop: int, room: float) -> Any:
    """Returns the step reached, short of `stop` if a velocity could overflow, and a bound on the room left."""
    kicks, drifts = (OUTER_KICK, INNER_KICK, OUTER_KICK), (SHORT_DRIFT, SHORT_DRIFT, LONG_DRIFT)
    reach = abs(model.kick * INNER_KICK) * (abs(model.cos_scale) + abs(model.sin_scale))
    backwards = step % 2 == 1
    sums = _stage(workspace, model, (0.0, 0.0), 0.0, 0.0, backwards)
    stage = 0
    while step < stop:
        if stage == 0 and room < 0:
            room = _headroom(velocities, model)
            if room < 0:
                break
        room -= reach * (abs(sums[0]) + abs(sums[1]))
        backwards = not backwards
        sums = _stage(workspace, model, sums, kicks[stage], drifts[stage], backwards)
        stage += 1
        if stage == 3:
            stage, step = 0, step + 1
    return step, room


@register_jitable
def _observe(workspace: NDArray, velocities: NDArray, scratch: NDArray, model: Model, histogram: NDArray) -> Any:
    """Returns the kinetic and potential energy per particle, |m| and <u⁴>, and adds to the histogram.

    E/N = <u²>/2 − (|m|² − 1/N)/Q
    """
    vectors, _, lanes = workspace.shape
    top, second, fourth = float(histogram.size - 1), 0.0, 0.0
    for vector in range(vectors):
        for lane in range(min(lanes, model.particles - vector * lanes)):
            scratch[vector, ANGLE, lane] = workspace[vector, ANGLE, lane]
            scratch[vector, VELOCITY, lane] = workspace[vector, VELOCITY, lane]
            u = velocities[vector, VELOCITY, lane] * model.unit
            second += u * u
            fourth += (u * u) * (u * u)
            place = (u - model.first_edge) * model.edges_per_unit + 1
            place = place if place > 0 else 0.0
            histogram[int(place if place < top else top)] += 1
    sums = _stage(scratch, model, (0.0, 0.0), 0.0, -LONG_DRIFT / 2, False)
    n = model.particles
    m_x, m_y = sums[0] / (n * model.cos_scale), sums[1] / (n * model.sin_scale)
    square = m_x * m_x + m_y * m_y
    return second / (2 * n), -model.coupling / 2 * (square - 1 / n), math.sqrt(square), fourth / n


def integrate(
    workspace: NDArray,
    velocities: NDArray,
    scratch: NDArray,
    model: Model,
    sampling: Sampling,
    step: int,
    stop: int,
    histogram: NDArray,
    tally: NDArray,
    left_counts: NDArray,
    averages: NDArray,
) -> int:
    """Advances from `step` to `stop`, and returns the step reached.

    `velocities` is the workspace, viewed in the velocities' type. `histogram` and `tally` carry the open window.
    Each window that closes fills a row of `left_counts`, and one of `averages`: energy error, |m| and <u⁴>.
    """
    window, counts, stride = sampling
    row, room, due = 0, -1.0, step == 0
    while True:
        if due:
            kinetic, potential, magnetisation, fourth = _observe(workspace, velocities, scratch, model, histogram)
            tally[MAGNETISATION_SUM] += magnetisation
            tally[FOURTH_MOMENT_SUM] += fourth
            if step == 0:
                tally[INITIAL_ENERGY] = kinetic + potential
                # The energy itself can vanish in a cold system; this is |E| in a hot one.
                tally[ENERGY_SCALE] = kinetic + abs(potential)
            elif step % window == 0:
                left = 0
                for edge in range(histogram.size - 1):
                    left += histogram[edge]
                    left_counts[row, edge] = left
                averages[row, 0] = (kinetic + potential - tally[INITIAL_ENERGY]) / tally[ENERGY_SCALE]
                averages[row, 1] = tally[MAGNETISATION_SUM] / counts
                averages[row, 2] = tally[FOURTH_MOMENT_SUM] / counts
                row += 1
            if step % window == 0:
                tally[MAGNETISATION_SUM] = tally[FOURTH_MOMENT_SUM] = 0.0
                for place in range(histogram.size):
                    histogram[place] = 0
        if step == stop:
            return step
        to_go = window - step % window
        next_count = step + to_go - stride * min((to_go - 1) // stride, counts - 1)
        goal = min(next_count, stop)
        step, room = _take_steps(workspace, velocities, model, step, goal, room)
        if step < goal:
            return step
        due = step == next_count
