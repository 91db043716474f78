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
from hmfmpi.nbody.arithmetic import arithmetic_for
from hmfmpi.nbody.bath import BathConstants, heat
from hmfmpi.nbody.blocks import max_over, sum_over
from hmfmpi.nbody.gradient import force_along_sine, with_gradient
from hmfmpi.nbody.overriding import overridable
from hmfmpi.nbody.particles import OneSpecies, Particles, velocity_of
from hmfmpi.nbody.scheme import LARGEST_NOISE, Dynamics
from hmfmpi.nbody.sweep import field_after, prime, sweep
from hmfmpi.nbody.terms import Floats, as_tuple, indexable


class KernelParameters(NamedTuple):
    """All that the compiled loops know of a setup, in stored units.

    numba makes no code for a part that is None. It sees that only in a function's own argument, which is why the small
    functions below take such parts as arguments.
    """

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
    external: float | None  # h
    drive: tuple[int, Reals] | None = None  # a table of h, and the step at which that starts
    bath: BathConstants | None = None
    work: Reals | None = None  # one number: the energy per particle that the drive and the bath have brought in
    tracers: Particles | None = None
    inertia: float = 1.0  # the energy holds this times <μu²>/2


def kernel_parameters(dynamics: Dynamics) -> KernelParameters:
    """Return the parameters for these dynamics. The integrator adds any drive, bath and tracers."""
    stored = dynamics.stored
    dt = dynamics.dt
    harmonics = dynamics.potential.harmonics
    coupling = 2 / dynamics.q
    arithmetic = arithmetic_for(np.dtype(stored.angle).itemsize)
    scheme = dynamics.scheme
    drift = dt * stored.unit / math.tau
    # With a gradient or an external field, the strengths k h_k are in what `felt_field` gives.
    if scheme.gradient:
        forces = [1.0] * (2 * len(harmonics))
    elif dynamics.field:
        forces = [1.0] * len(harmonics)
    else:
        forces = [k * h for k, h in enumerate(harmonics, 1)]
    cos_scale = arithmetic.cos_scale if len(forces) == 1 else 2.0
    sin_scale = arithmetic.sin_scale
    kick = coupling * dt / (dynamics.particles * cos_scale * sin_scale * stored.unit)
    return KernelParameters(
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


class KernelProgress(NamedTuple):
    """How far the stepping has come: the step, and the field for the next kick."""

    step: int
    field: tuple[float, ...]
    headroom: float  # no velocity is nearer than this to the top speed; negative if that must be looked at again


@overridable
def begin_steps(particles: Particles, parameters: KernelParameters, step: int) -> KernelProgress:
    """Fill in the cosines and sines of particles that stand at `step`, and return where `take_steps` starts."""
    backwards = step * len(parameters.stages) % 2 == 1
    field = sum_over(prime, particles, backwards, parameters.scales, (parameters.kicks, backwards))
    _prime_tracers(parameters.tracers, parameters)
    headroom = math.inf if parameters.top_speed == math.inf else -1.0
    return KernelProgress(step, field, headroom)


@register_jitable
def largest_speed(particles: Particles) -> float:
    """Return the largest |velocity|, in stored units."""
    fastest = 0.0
    for particle in range(particles.n):
        speed = abs(velocity_of(particles, particle))
        fastest = speed if speed > fastest else fastest
    return fastest


@register_jitable
def _prime_tracers(tracers: Particles | None, parameters: KernelParameters) -> None:
    """Fill in the tracers' cosines and sines, if there are any."""
    if tracers is not None:
        prime(tracers, parameters.kicks, False)


@register_jitable
def _move_tracers(tracers: Particles | None, felt: Floats, kicks: Floats, kick: float, drift: float) -> None:
    """Kick and drift the tracers, if there are any."""
    if tracers is not None:
        sweep(tracers, felt, kicks, kick, drift, False)


@register_jitable
def _fastest_tracer(tracers: Particles | None) -> float:
    if tracers is None:
        return 0.0
    return largest_speed(tracers)


@register_jitable
def _external(steady: float | None, drive: tuple[int, Reals] | None, step: int, row: int) -> float | None:
    """Return h at the step's start for the `row` 0, and at each of its kicks for the later rows."""
    if drive is None:
        return steady
    return drive[1][row, step - drive[0]]


@register_jitable
def _gradient_term(
    gradient: float | None, field: Floats, parameters: KernelParameters, external: float, middle: bool
) -> float:
    """Return what the force gradient takes from m_x, in the derivative of a kick's potential by h."""
    if gradient is None:
        return 0.0
    return gradient * force_along_sine(field, parameters.scales, parameters.harmonics, external) if middle else 0.0


@register_jitable
def _add_work(
    drive: tuple[int, Reals] | None, work: Reals, field: Floats, parameters: KernelParameters, step: int, stage: int
) -> None:
    """Add the drive's work in one kick: the change of h, times the derivative by h of the kick's potential."""
    if drive is not None:
        stages = len(parameters.stages)
        column = step - drive[0]
        external = drive[1][1 + stage, column]
        change = drive[1][1 + stages + stage, column]
        gradient = _gradient_term(parameters.gradient, field, parameters, external, stage == stages // 2)
        work[0] -= parameters.coupling * change * (field[0] / parameters.scales[0] - gradient)


@register_jitable
def _apply_bath(
    bath: BathConstants | None,
    work: Reals,
    particles: Particles,
    parameters: KernelParameters,
    progress: KernelProgress,
) -> KernelProgress:
    """Let the bath act, at the end of the step that was just taken."""
    if bath is None:
        return progress
    step = progress.step
    backwards = progress.step * len(parameters.stages) % 2 == 1
    scale = particles.n / parameters.unit**2
    work[0] += sum_over(heat, particles, False, (scale,), (bath, step, parameters.lead))[0] / (2 * scale)
    field = sum_over(prime, particles, backwards, parameters.scales, (parameters.kicks, backwards))
    return KernelProgress(step, field, progress.headroom - LARGEST_NOISE * bath.largest_spread)


@register_jitable
def _with_external(field: Floats, parameters: KernelParameters, external: float | None) -> Floats:
    """Return the field with its strengths k h_k, and with the external h added; or unchanged, if h is None."""
    if external is None:
        return field
    felt = indexable(field)
    harmonics = indexable(parameters.harmonics)
    for place in range(len(field)):
        k = place // 2 + 1
        felt[place] = k * harmonics[k - 1] * felt[place]
    felt[0] += external * parameters.scales[0]
    return as_tuple(felt, field)


@register_jitable
def _felt(
    field: Floats, parameters: KernelParameters, gradient: float | None, middle: bool, external: float | None
) -> Floats:
    """Return what a kick uses in place of the particles' own field, for this h."""
    if gradient is None:
        return _with_external(field, parameters, external)
    weight = gradient if middle else 0.0
    return with_gradient(field, parameters.scales, parameters.harmonics, weight, external)


@register_jitable
def felt_field(field: Floats, parameters: KernelParameters, middle: bool) -> Floats:
    """Return what a kick uses in place of the particles' own field, if h is steady.

    `middle` says whether it is the step's middle kick, which alone has the force gradient.
    """
    return _felt(field, parameters, parameters.gradient, middle, parameters.external)


@overridable
def take_steps(
    particles: Particles, parameters: KernelParameters, progress: KernelProgress, stop: int
) -> KernelProgress:
    """Advance to the step `stop`, or stop short of it if a velocity could overflow."""
    scale_bound = abs(parameters.cos_scale) + abs(parameters.sin_scale)
    stages = len(parameters.stages)
    step, field, headroom = progress
    backwards = step * stages % 2 == 1
    stage = 0
    while step < stop:
        if stage == 0 and headroom < 0:
            fastest = max(max_over(largest_speed, particles, ()), _fastest_tracer(parameters.tracers))
            headroom = parameters.top_speed - fastest
            if headroom < 0:
                break
        kick, drift = parameters.stages[stage]
        external = _external(parameters.external, parameters.drive, step, 1 + stage)
        felt = _felt(field, parameters, parameters.gradient, stage == stages // 2, external)
        _add_work(parameters.drive, parameters.work, field, parameters, step, stage)
        _move_tracers(parameters.tracers, felt, parameters.kicks, kick, drift)
        for k in range(len(parameters.kicks)):
            headroom -= scale_bound * abs(kick * parameters.kicks[k]) * (abs(felt[2 * k]) + abs(felt[2 * k + 1]))
        backwards = not backwards
        arguments = felt, parameters.kicks, kick, drift, backwards
        field = sum_over(sweep, particles, backwards, parameters.scales, arguments)
        stage += 1
        if stage == stages:
            stage = 0
            stepped = KernelProgress(step + 1, field, headroom)
            step, field, headroom = _apply_bath(parameters.bath, parameters.work, particles, parameters, stepped)
    return KernelProgress(step, field, headroom)


@overridable
def final_field(particles: Particles | OneSpecies, parameters: KernelParameters) -> tuple[float, ...]:
    """Return the field at the end of the last step, where the angles were before they drifted on."""
    return sum_over(field_after, particles, False, parameters.scales, (parameters.kicks, -parameters.lead))


@register_jitable
def mode(field: tuple[float, ...], parameters: KernelParameters, n: int, k: int) -> tuple[float, float, float]:
    """Return Re m_k, Im m_k and |m_k|², from the field of `n` particles."""
    m_x = field[2 * k - 2] / (n * parameters.cos_scale)
    m_y = field[2 * k - 1] / (n * parameters.sin_scale)
    return m_x, m_y, m_x * m_x + m_y * m_y


@overridable
def potential_energy(field: tuple[float, ...], parameters: KernelParameters, n: int, step: int = 0) -> float:
    """Return −[Σ h_k (|m_k|² − 1/N) + 2h m_x]/Q, per particle. The `step` matters only if h changes."""
    total = 0.0
    for k in range(len(parameters.harmonics), 0, -1):
        total += parameters.harmonics[k - 1] * (mode(field, parameters, n, k)[2] - 1 / n)
    external = _external(parameters.external, parameters.drive, step, 0)
    return -parameters.coupling / 2 * _with_field_energy(total, mode(field, parameters, n, 1)[0], external)


@register_jitable
def _friction_times(bath: BathConstants | None, step: int) -> float:
    """Return about γt, the number of friction times in so many steps; or 0 without a bath."""
    if bath is None:
        return 0.0
    return -bath.loss * step


@register_jitable
def energy_error(energy: Floats, first: Floats, work: Reals | None, bath: BathConstants | None, step: int) -> float:
    """Return the relative change of the kinetic plus the potential `energy`, less any work.

    `first` holds their sum at the start, and the scale that the change is divided by.

    An open system may come to hold far more than that scale. A bath carries old errors away, so there it is the
    change per friction time.
    """
    change = energy[0] + energy[1] - first[0]
    if work is None:
        return change / first[1]
    return (change - work[0]) / max(first[1], energy[0] + abs(energy[1])) / (1 + _friction_times(bath, step))


@register_jitable
def _with_field_energy(total: float, m_x: float, external: float | None) -> float:
    if external is None:
        return total
    return total + 2 * external * m_x


@register_jitable
def _sum_of_squares(particles: Particles, parameters: KernelParameters) -> tuple[float]:
    total = 0.0
    for particle in range(particles.n):
        u = velocity_of(particles, particle) * parameters.unit
        total += u * u
    return (total,)


@register_jitable
def kinetic_energy(particles: Particles, parameters: KernelParameters) -> float:
    """Return <μu²>/2, per particle."""
    return sum_over(_sum_of_squares, particles, False, (float(particles.n),), (parameters,))[0] / (2 * particles.n)


def step_loop(particles: Particles, parameters: KernelParameters, clock: Integers, stop: int, values: Reals) -> int:
    """Advance clock[0], the step, up to `stop`, with no records. Return the step reached.

    Then it fills `values`, as far as that has room, with m_x and m_y, and with the kinetic and the potential energy.
    """
    if clock[0] < stop:
        clock[0] = take_steps(particles, parameters, begin_steps(particles, parameters, clock[0]), stop).step
    if values.size:
        field = final_field(particles, parameters)
        values[0], values[1], _ = mode(field, parameters, particles.n, 1)
        if values.size > 2:
            values[2] = kinetic_energy(particles, parameters)
        if values.size > 3:
            values[3] = potential_energy(field, parameters, particles.n, clock[0])
    return clock[0]
