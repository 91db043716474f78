"""Yoshida steps, for the observers' compiled loops to call.

    dθ_i/dt = u_i,   du_i/dt = (2/Q) Σ_k k h_k (Im m_k cos kθ_i − Re m_k sin kθ_i),   m_k = (1/N) Σ exp(ikθ_j)

Between steps the angles stand at the next step's first kick, and observers only read them. So the trajectory is
the same to the bit wherever a call ends, and whatever is measured.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from hmfmpi.nbody.arithmetic import for_angles_of
from hmfmpi.nbody.particles import Particles, velocity_of
from hmfmpi.nbody.scheme import INNER_KICK, LONG_DRIFT, OUTER_KICK, SHORT_DRIFT, Dynamics
from hmfmpi.nbody.sweep import field_after, prime, sweep


class Model(NamedTuple):
    """A setup's constants, in the particles' units."""

    harmonics: tuple[float, ...]
    kicks: tuple[float, ...]  # by harmonic: a kick of weight 1, per product of the stored cosines and sines
    coupling: float  # 2/Q
    drift: float  # a drift of weight 1, in turns per stored velocity
    cos_scale: float
    sin_scale: float
    unit: float
    top_speed: float  # the largest stored velocity from which a step cannot overflow


def model_of(dynamics: Dynamics) -> Model:
    """The constants that the compiled code needs."""
    stored, dt, harmonics, coupling = dynamics.stored, dynamics.dt, dynamics.potential.harmonics, 2 / dynamics.q
    arithmetic = for_angles_of(np.dtype(stored.angle).itemsize)
    cos_scale, sin_scale = arithmetic.cos_scale if len(harmonics) == 1 else 2.0, arithmetic.sin_scale
    kick = coupling * dt / (dynamics.particles * cos_scale * sin_scale * stored.unit)
    return Model(
        harmonics=harmonics,
        kicks=tuple(k * h * kick for k, h in enumerate(harmonics, 1)),
        coupling=coupling,
        drift=dt * stored.unit / math.tau,
        cos_scale=cos_scale,
        sin_scale=sin_scale,
        unit=stored.unit,
        top_speed=(stored.top_speed - dynamics.largest_step_kick) / stored.unit,
    )


class Course(NamedTuple):
    """How far the stepping has come."""

    step: int
    field: tuple[float, ...]
    room: float  # no velocity is nearer than this to the top speed; negative if that must be looked at again


@register_jitable
def set_out(particles: Particles, model: Model, step: int) -> Course:
    """Readies particles that stand at `step`."""
    return Course(step, prime(particles, model.kicks, step % 2 == 1), math.inf if model.top_speed == math.inf else -1.0)


@register_jitable
def _headroom(particles: Particles, model: Model) -> float:
    fastest = 0.0
    for particle in range(particles.n):
        speed = abs(velocity_of(particles, particle))
        fastest = speed if speed > fastest else fastest
    return model.top_speed - fastest


@register_jitable
def take_steps(particles: Particles, model: Model, course: Course, stop: int) -> Course:
    """Goes on to the step `stop`, or ends short of it if a velocity could overflow."""
    kicks, drifts = (OUTER_KICK, INNER_KICK, OUTER_KICK), (SHORT_DRIFT, SHORT_DRIFT, LONG_DRIFT)
    reach = abs(INNER_KICK) * (abs(model.cos_scale) + abs(model.sin_scale))
    step, field, room = course
    backwards, stage = step % 2 == 1, 0
    while step < stop:
        if stage == 0 and room < 0:
            room = _headroom(particles, model)
            if room < 0:
                break
        for k in range(len(model.kicks)):
            room -= reach * abs(model.kicks[k]) * (abs(field[2 * k]) + abs(field[2 * k + 1]))
        backwards = not backwards
        field = sweep(particles, field, model.kicks, kicks[stage], drifts[stage] * model.drift, backwards)
        stage += 1
        if stage == 3:
            stage, step = 0, step + 1
    return Course(step, field, room)


@register_jitable
def final_field(particles: Particles, model: Model) -> tuple[float, ...]:
    """At the end of the last step."""
    return field_after(particles, model.kicks, -LONG_DRIFT / 2 * model.drift)


@register_jitable
def mode(field: tuple[float, ...], model: Model, n: int, k: int) -> tuple[float, float, float]:
    """The two parts of m_k, and |m_k|²."""
    m_x, m_y = field[2 * k - 2] / (n * model.cos_scale), field[2 * k - 1] / (n * model.sin_scale)
    return m_x, m_y, m_x * m_x + m_y * m_y


@register_jitable
def potential_energy(field: tuple[float, ...], model: Model, n: int) -> float:
    """−Σ h_k (|m_k|² − 1/N)/Q."""
    total = 0.0
    for k in range(len(model.harmonics), 0, -1):
        total += model.harmonics[k - 1] * (mode(field, model, n, k)[2] - 1 / n)
    return -model.coupling / 2 * total
