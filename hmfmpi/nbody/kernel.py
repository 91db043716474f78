"""Steps of any scheme, for the observers' compiled loops to call.

    dθ_i/dt = u_i,   du_i/dt = (2/Q) [Σ_k k h_k (Im m_k cos kθ_i − Re m_k sin kθ_i) − h sin θ_i]

Here m_k = (1/N) Σ μ_j exp(ikθ_j), where the masses μ_j have the mean 1, and h is the external field.

The system is open in two places: h may change from kick to kick, and a bath may act between steps. Tracers get the same
kicks and drifts, and are left out of all sums.

Between steps the angles stand at the next step's first kick, and observers only read them. So the trajectory is
the same to the bit wherever a call ends, and whatever is measured.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from hmfmpi.arrays import Integers, Reals
from hmfmpi.nbody.arithmetic import for_angles_of
from hmfmpi.nbody.bath import Heating, heat
from hmfmpi.nbody.blocks import largest, summed
from hmfmpi.nbody.gradient import force_along_sine, with_gradient
from hmfmpi.nbody.particles import Particles, velocity_of
from hmfmpi.nbody.scheme import LARGEST_NOISE, Dynamics
from hmfmpi.nbody.sweep import field_after, prime, sweep
from hmfmpi.nbody.terms import Floats, as_tuple, indexable


class Model(NamedTuple):
    """A setup's constants, in the particles' units."""

    harmonics: tuple[float, ...]
    kicks: tuple[float, ...]  # by harmonic: a kick of weight 1, per product of the stored cosines and sines
    coupling: float  # 2/Q
    cos_scale: float
    sin_scale: float
    unit: float
    top_speed: float  # the largest stored velocity from which a step cannot overflow
    scales: tuple[float, ...]  # of the field's terms, where every |m_k| is 1
    stages: tuple[tuple[float, float], ...]  # the weight of each kick, and the drift that follows it
    lead: float  # the drift that opens a step. Drifts are in turns per stored velocity
    gradient: float | None  # γ dt² 2/Q
    external: float | None  # h. For any part that is None, no code is made
    drive: tuple[int, Reals] | None = None  # a table of h, and the step at which that starts
    bath: Heating | None = None
    work: Reals | None = None  # one number: the energy per particle that the drive and the bath have brought in
    tracers: Particles | None = None


def model_of(dynamics: Dynamics) -> Model:
    stored, dt, harmonics, coupling = dynamics.stored, dynamics.dt, dynamics.potential.harmonics, 2 / dynamics.q
    arithmetic = for_angles_of(np.dtype(stored.angle).itemsize)
    scheme, drift = dynamics.scheme, dt * stored.unit / math.tau
    if scheme.gradient or dynamics.field:  # then the strengths are in what `felt_field` gives
        forces = [1.0] * len(harmonics) * (2 if scheme.gradient else 1)
    else:
        forces = [k * h for k, h in enumerate(harmonics, 1)]
    cos_scale, sin_scale = arithmetic.cos_scale if len(forces) == 1 else 2.0, arithmetic.sin_scale
    kick = coupling * dt / (dynamics.particles * cos_scale * sin_scale * stored.unit)
    return Model(
        harmonics=harmonics,
        kicks=tuple(force * kick for force in forces),
        coupling=coupling,
        cos_scale=cos_scale,
        sin_scale=sin_scale,
        unit=stored.unit,
        top_speed=(stored.top_speed - dynamics.largest_step_kick) / stored.unit,
        scales=(dynamics.particles * cos_scale, dynamics.particles * sin_scale) * len(forces),
        stages=tuple((weight, length * drift) for weight, length in zip(scheme.kicks, scheme.drifts, strict=True)),
        lead=scheme.drifts[-1] / 2 * drift,
        gradient=scheme.gradient * dt * dt * coupling if scheme.gradient else None,
        external=dynamics.field or None,
    )


class Course(NamedTuple):
    """How far the stepping has come."""

    step: int
    field: tuple[float, ...]
    room: float  # no velocity is nearer than this to the top speed; negative if that must be looked at again


@register_jitable
def set_out(particles: Particles, model: Model, step: int) -> Course:
    """Readies particles that stand at `step`."""
    backwards = step * len(model.stages) % 2 == 1
    field = summed(prime, particles, backwards, model.scales, (model.kicks, backwards))
    _prime_tracers(model.tracers, model)
    return Course(step, field, math.inf if model.top_speed == math.inf else -1.0)


@register_jitable
def fastest_of(particles: Particles) -> float:
    fastest = 0.0
    for particle in range(particles.n):
        speed = abs(velocity_of(particles, particle))
        fastest = speed if speed > fastest else fastest
    return fastest


@register_jitable
def _prime_tracers(tracers: Particles | None, model: Model) -> None:
    if tracers is not None:
        prime(tracers, model.kicks, False)


@register_jitable
def _carry(tracers: Particles | None, felt: Floats, kicks: Floats, kick: float, drift: float) -> None:
    if tracers is not None:
        sweep(tracers, felt, kicks, kick, drift, False)


@register_jitable
def _fastest_tracer(tracers: Particles | None) -> float:
    if tracers is None:
        return 0.0
    return fastest_of(tracers)


@register_jitable
def _external(steady: float | None, drive: tuple[int, Reals] | None, step: int, row: int) -> float | None:
    """Gives h at the step's start for the `row` 0, and then at each of its kicks."""
    if drive is None:
        return steady
    return drive[1][row, step - drive[0]]


@register_jitable
def _by_gradient(gradient: float | None, field: Floats, model: Model, external: float, middle: bool) -> float:
    if gradient is None:
        return 0.0
    return gradient * force_along_sine(field, model.scales, model.harmonics, external) if middle else 0.0


@register_jitable
def _add_work(drive: tuple[int, Reals] | None, work: Reals, field: Floats, model: Model, step: int, stage: int) -> None:
    """That of one kick: the change of h, times the derivative by h of the potential that the kick follows."""
    if drive is not None:
        stages, column = len(model.stages), step - drive[0]
        external, change = drive[1][1 + stage, column], drive[1][1 + stages + stage, column]
        gradient = _by_gradient(model.gradient, field, model, external, stage == stages // 2)
        work[0] -= model.coupling * change * (field[0] / model.scales[0] - gradient)


@register_jitable
def _bathed(bath: Heating | None, work: Reals, particles: Particles, model: Model, course: Course) -> Course:
    """Lets the bath act, at the end of the course's last step."""
    if bath is None:
        return course
    step, backwards, scale = course.step, course.step * len(model.stages) % 2 == 1, particles.n / model.unit**2
    work[0] += summed(heat, particles, False, (scale,), (bath, step, model.lead))[0] / (2 * scale)
    field = summed(prime, particles, backwards, model.scales, (model.kicks, backwards))
    return Course(step, field, course.room - LARGEST_NOISE * bath.widest)


@register_jitable
def _in_field(field: Floats, model: Model, external: float | None) -> Floats:
    if external is None:
        return field
    felt, harmonics = indexable(field), indexable(model.harmonics)
    for place in range(len(field)):
        k = place // 2 + 1
        felt[place] = k * harmonics[k - 1] * felt[place]
    felt[0] += external * model.scales[0]
    return as_tuple(felt, field)


@register_jitable
def _felt(field: Floats, model: Model, gradient: float | None, middle: bool, external: float | None) -> Floats:
    if gradient is None:
        return _in_field(field, model, external)
    return with_gradient(field, model.scales, model.harmonics, gradient * middle, external)


@register_jitable
def felt_field(field: Floats, model: Model, middle: bool) -> Floats:
    """What a kick uses in place of the particles' own field, if h is steady. `middle` is for a step's middle kick."""
    return _felt(field, model, model.gradient, middle, model.external)


@register_jitable
def take_steps(particles: Particles, model: Model, course: Course, stop: int) -> Course:
    """Goes on to the step `stop`, or ends short of it if a velocity could overflow."""
    reach, stages = abs(model.cos_scale) + abs(model.sin_scale), len(model.stages)
    step, field, room = course
    backwards, stage = step * stages % 2 == 1, 0
    while step < stop:
        if stage == 0 and room < 0:
            room = model.top_speed - max(largest(fastest_of, particles, ()), _fastest_tracer(model.tracers))
            if room < 0:
                break
        kick, drift = model.stages[stage]
        external = _external(model.external, model.drive, step, 1 + stage)
        felt = _felt(field, model, model.gradient, stage == stages // 2, external)
        _add_work(model.drive, model.work, field, model, step, stage)
        _carry(model.tracers, felt, model.kicks, kick, drift)
        for k in range(len(model.kicks)):
            room -= reach * abs(kick * model.kicks[k]) * (abs(felt[2 * k]) + abs(felt[2 * k + 1]))
        backwards = not backwards
        field = summed(sweep, particles, backwards, model.scales, (felt, model.kicks, kick, drift, backwards))
        stage += 1
        if stage == stages:
            stage = 0
            step, field, room = _bathed(model.bath, model.work, particles, model, Course(step + 1, field, room))
    return Course(step, field, room)


@register_jitable
def final_field(particles: Particles, model: Model) -> tuple[float, ...]:
    return summed(field_after, particles, False, model.scales, (model.kicks, -model.lead))


@register_jitable
def mode(field: tuple[float, ...], model: Model, n: int, k: int) -> tuple[float, float, float]:
    """The two parts of m_k, and |m_k|²."""
    m_x, m_y = field[2 * k - 2] / (n * model.cos_scale), field[2 * k - 1] / (n * model.sin_scale)
    return m_x, m_y, m_x * m_x + m_y * m_y


@register_jitable
def potential_energy(field: tuple[float, ...], model: Model, n: int, step: int = 0) -> float:
    """−[Σ h_k (|m_k|² − 1/N) + 2h m_x]/Q. The `step` matters only if h changes."""
    total = 0.0
    for k in range(len(model.harmonics), 0, -1):
        total += model.harmonics[k - 1] * (mode(field, model, n, k)[2] - 1 / n)
    external = _external(model.external, model.drive, step, 0)
    return -model.coupling / 2 * _with_field_energy(total, mode(field, model, n, 1)[0], external)


@register_jitable
def _forgotten(bath: Heating | None, step: int) -> float:
    if bath is None:
        return 0.0
    return -bath.loss * step


@register_jitable
def energy_error(energy: Floats, first: Floats, work: Reals | None, bath: Heating | None, step: int) -> float:
    """The change of the kinetic plus the potential `energy`, less any work. `first` has their sum, and its scale.

    An open system may come to hold far more than that scale. A bath carries old errors away, so there it is the
    change per friction time.
    """
    change = energy[0] + energy[1] - first[0]
    if work is None:
        return change / first[1]
    return (change - work[0]) / max(first[1], energy[0] + abs(energy[1])) / (1 + _forgotten(bath, step))


@register_jitable
def _with_field_energy(total: float, m_x: float, external: float | None) -> float:
    if external is None:
        return total
    return total + 2 * external * m_x


@register_jitable
def _squares(particles: Particles, model: Model) -> tuple[float]:
    total = 0.0
    for particle in range(particles.n):
        u = velocity_of(particles, particle) * model.unit
        total += u * u
    return (total,)


@register_jitable
def kinetic_energy(particles: Particles, model: Model) -> float:
    return summed(_squares, particles, False, (float(particles.n),), (model,))[0] / (2 * particles.n)


def glide(particles: Particles, model: Model, clock: Integers, stop: int, seen: Reals) -> int:
    """The loop that records nothing. It takes clock[0], the step, up to `stop`, and returns the step reached.

    Then it fills `seen`, as far as that has room, with m_x and m_y, and with the kinetic and the potential energy.
    """
    if clock[0] < stop:
        clock[0] = take_steps(particles, model, set_out(particles, model, clock[0]), stop).step
    if seen.size:
        field = final_field(particles, model)
        seen[0], seen[1], _ = mode(field, model, particles.n, 1)
        if seen.size > 2:
            seen[2] = kinetic_energy(particles, model)
        if seen.size > 3:
            seen[3] = potential_energy(field, model, particles.n, clock[0])
    return clock[0]
