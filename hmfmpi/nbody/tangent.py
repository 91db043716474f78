"""The tangent map: how a small displacement (δθ, δu) of all the particles grows, step by step. It is for float64.

A kick adds Σ_k (a_k cos kθ + b_k sin kθ) to a velocity, where a_k and b_k follow from the sums of cos kθ and sin kθ. So

    δu += Σ_k (δa_k cos kθ + δb_k sin kθ) + δθ Σ_k k (b_k cos kθ − a_k sin kθ),     and a drift adds δu dt to δθ.

δa_k and δb_k follow in the same way from the sums of −k δθ sin kθ and k δθ cos kθ. No new sine or cosine is needed.
This is the exact derivative of each scheme's step, and the particles move just as they do without it.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import for_range, unpack_tuple
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, register_jitable

from hmfmpi.arrays import Integers, Reals
from hmfmpi.nbody.harmonics import add_multiples, series
from hmfmpi.nbody.kernel import (
    KernelParameters,
    begin_steps,
    felt_field,
    final_field,
    kinetic_energy,
    mode,
    potential_energy,
)
from hmfmpi.nbody.particles import COS, SIN, Addresses, Cursor, Particles, Place, aligned_zeros, row
from hmfmpi.nbody.simd import F64, INDEX, Bank, Intrinsic, Pack, Sum, first_byte, vector_at
from hmfmpi.nbody.sweep import sweep
from hmfmpi.nbody.terms import Floats, as_tuple, indexable

#: The steps between rescalings of the tangent vector. It shapes stored records.
RESCALE_EVERY = 32
#: Up to so many harmonics, δθ multiplies the result of a recurrence over the harmonics. With more, it is faster to put
#: δθ into the recurrence. This shapes the last bits of stored records.
_FEW_HARMONICS = 4
#: So many vectors go through the arithmetic together. That has no effect on the order of the sums.
_WIDTH = 2


def pad_tangent(tangent: Reals) -> Reals:
    """Return a copy of the rows δθ and δu, aligned, and padded with zeros to whole vectors."""
    count = tangent.shape[1]
    rows = aligned_zeros((2, -(-count // F64.count) * F64.count), np.dtype(np.float64)).view(np.float64)
    rows[:, :count] = tangent
    return rows


class _Walk:
    """The generator of a pass over the particles and their tangent vector."""

    def __init__(
        self, context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> None:
        self.builder = builder
        self.particles = Addresses(context, builder, call.args[0], values[0])
        self.start = first_byte(context, builder, call.args[1], values[1])

    def over(self, body: Callable[[list[Place], list[ir.Value], list[ir.Value]], None]) -> None:
        """Call body(places, addresses of δθ, addresses of δu) on all the vectors, in order."""
        builder = self.builder
        full = self.particles.full
        cursor = Cursor(self.particles)

        def call(places: list[Place], first: ir.Value) -> None:
            angles = [builder.add(first, INDEX(offset)) for offset in range(len(places))]
            velocities = [builder.add(index, builder.add(full, INDEX(1))) for index in angles]
            angle_addresses = [vector_at(builder, self.start, index) for index in angles]
            velocity_addresses = [vector_at(builder, self.start, index) for index in velocities]
            body(places, angle_addresses, velocity_addresses)

        groups = builder.udiv(full, INDEX(_WIDTH))
        with for_range(builder, groups) as group:
            call(cursor.take(_WIDTH), builder.mul(group.index, INDEX(_WIDTH)))
        with for_range(builder, builder.urem(full, INDEX(_WIDTH))) as rest:
            call(cursor.take(1), builder.add(builder.mul(groups, INDEX(_WIDTH)), rest.index))
        call([self.particles.last], full)

    def cos_sin(self, places: list[Place]) -> tuple[Pack, Pack]:
        """Load the stored cosines and sines at these places."""
        return Pack.load(self.builder, row(places, COS), F64), Pack.load(self.builder, row(places, SIN), F64)


@intrinsic
def _kick_and_drift(
    typing: Context,
    particles: types.NamedTuple,
    tangent: types.Array,
    plain: types.UniTuple,
    by_angle: types.UniTuple,
    drift: types.Float,
) -> Intrinsic:
    """Advance the tangent vector: δu += the series `plain` + δθ × the series `by_angle`; then δθ += drift × δu."""
    harmonics = len(plain) // 2

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        walk = _Walk(context, builder, call, values)
        length = Pack.splat(builder, values[4], F64)
        terms = [[Pack.splat(builder, x, F64) for x in unpack_tuple(builder, value)] for value in values[2:4]]
        banks = [Bank(coefficients) for coefficients in terms]

        def evaluate(which: int, cos: Pack, sin: Pack) -> Pack:
            if harmonics == 1:
                return sin.fma(terms[which][1], cos * terms[which][0])
            return series(cos, sin, harmonics, banks[which].get)

        def kick_tangent(velocity: Pack, angle: Pack, cos: Pack, sin: Pack) -> Pack:
            if harmonics <= _FEW_HARMONICS:
                return angle.fma(evaluate(1, cos, sin), velocity + evaluate(0, cos, sin))

            def coefficient(which: int, harmonic: ir.Value) -> Pack:
                return angle.fma(banks[1].get(which, harmonic), banks[0].get(which, harmonic))

            return velocity + series(cos, sin, harmonics, coefficient)

        def body(places: list[Place], angles: list[ir.Value], velocities: list[ir.Value]) -> None:
            angle = Pack.load(builder, angles, F64)
            velocity = kick_tangent(Pack.load(builder, velocities, F64), angle, *walk.cos_sin(places))
            velocity.store(velocities)
            velocity.fma(length, angle).store(angles)

        walk.over(body)
        return context.get_dummy_value()

    return types.none(particles, tangent, plain, by_angle, types.float64), generate


@intrinsic
def _weighted_field(
    typing: Context, particles: types.NamedTuple, tangent: types.Array, like: types.UniTuple
) -> Intrinsic:
    """Return Σ δθ cos θ, Σ δθ sin θ, Σ δθ cos 2θ, …, with the stored scale factors."""
    harmonics = len(like) // 2

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        walk = _Walk(context, builder, call, values)
        sums = Bank([Pack(builder, [F64(None)])] * len(like))

        def body(places: list[Place], angles: list[ir.Value], _: list[ir.Value]) -> None:
            angle = Pack.load(builder, angles, F64)
            if places[0] is walk.particles.last:
                angle = angle.first_lanes(walk.particles.filled)

            has_few = harmonics <= _FEW_HARMONICS
            factor = angle if has_few else None
            weight = None if has_few else angle

            def add(which: int, harmonic: ir.Value, term: Pack) -> None:
                Sum(builder, F64, sums.address(which, harmonic)).add(term, factor)

            add_multiples(*walk.cos_sin(places), harmonics, add, weight)

        walk.over(body)
        totals = [Sum(builder, F64, sums.address(w, INDEX(k))).total() for k in range(harmonics) for w in (0, 1)]
        return context.make_tuple(builder, like, totals)

    return like(particles, tangent, like), generate


@register_jitable
def _differentiate(terms: Floats, ratio: float) -> Floats:
    """Return the derivatives by θ of sums of cos kθ and sin kθ. `ratio` is the cosine's scale over the sine's."""
    given = indexable(terms)
    derivatives = indexable(terms)
    for k in range(len(terms) // 2):
        derivatives[2 * k] = -(k + 1) * ratio * given[2 * k + 1]
        derivatives[2 * k + 1] = (k + 1) / ratio * given[2 * k]
    return as_tuple(derivatives, terms)


@register_jitable
def _kick_coefficients(felt: Floats, parameters: KernelParameters, kick: float) -> Floats:
    """Return the a_k and b_k of a kick, as `sweep` forms them."""
    given = indexable(felt)
    along = indexable(felt)
    kicks = indexable(parameters.kicks)
    for k in range(len(parameters.kicks)):
        along[2 * k] = kick * kicks[k] * given[2 * k + 1]
        along[2 * k + 1] = -kick * kicks[k] * given[2 * k]
    return as_tuple(along, felt)


@register_jitable
def _felt_change(field: Floats, change: Floats, parameters: KernelParameters, middle: bool) -> Floats:
    """Return the change of `felt_field` that a small `change` of the field makes.

    What is felt is at most quadratic in the field, so a central difference is exact.
    """
    changes = indexable(change)
    scales = indexable(parameters.scales)
    size = 1e-300
    for place in range(len(field)):
        size = max(size, abs(changes[place] / scales[place]))

    above, below = indexable(field), indexable(field)
    for place in range(len(field)):
        above[place] += changes[place] / size
        below[place] -= changes[place] / size
    felt_above = indexable(felt_field(as_tuple(above, field), parameters, middle))
    felt_below = indexable(felt_field(as_tuple(below, field), parameters, middle))

    for place in range(len(field)):
        changes[place] = (felt_above[place] - felt_below[place]) * size / 2
    return as_tuple(changes, change)


@register_jitable
def _step(particles: Particles, parameters: KernelParameters, tangent: Reals, field: Floats, step: int) -> Floats:
    """Take one step of the particles and of their tangent vector, and return the new field."""
    ratio = parameters.cos_scale / parameters.sin_scale
    stages = len(parameters.stages)
    for stage in range(stages):
        kick, drift = parameters.stages[stage]
        middle = stage == stages // 2
        backwards = (step * stages + stage) % 2 == 0
        felt = felt_field(field, parameters, middle)
        change = _felt_change(
            field, _differentiate(_weighted_field(particles, tangent, field), ratio), parameters, middle
        )
        by_angle = _differentiate(_kick_coefficients(felt, parameters, -kick), 1 / ratio)
        _kick_and_drift(particles, tangent, _kick_coefficients(change, parameters, kick), by_angle, math.tau * drift)
        field = sweep(particles, felt, parameters.kicks, kick, drift, backwards)
    return field


@register_jitable
def _length(tangent: Reals, count: int, parameters: KernelParameters) -> float:
    """Return the tangent vector's length, √<δθ² + δp²>, where δp is δu in standard units."""
    angles = velocities = 0.0
    for particle in range(count):
        angles += tangent[0, particle] * tangent[0, particle]
        velocities += tangent[1, particle] * tangent[1, particle]
    return math.sqrt((angles + velocities / parameters.coupling) / count)


@register_jitable
def _measure(
    particles: Particles, parameters: KernelParameters, tangent: Reals, taken_out: float, values: Reals
) -> None:
    """Fill `values` with the logarithm of the tangent's true length, |m|, and the kinetic and the potential energy."""
    field = final_field(particles, parameters)
    values[0] = taken_out + math.log(_length(tangent, particles.n, parameters))
    values[1] = math.sqrt(mode(field, parameters, particles.n, 1)[2])
    values[2] = kinetic_energy(particles, parameters)
    values[3] = potential_energy(field, parameters, particles.n)


def tangent_loop(
    particles: Particles,
    parameters: KernelParameters,
    clock: Integers,
    stop: int,
    tangent: Reals,
    taken_out: Reals,
    marks: Integers,
    values: Reals,
) -> int:
    """Advance the particles and the tangent vector from clock[0], the step, up to `stop`. Return the step reached.

    taken_out[0] is the logarithm of all that `tangent` has been divided by. At each step in `marks`, it fills a row of
    `values`, as `_measure` says.
    """
    field = begin_steps(particles, parameters, clock[0]).field
    mark = 0
    while True:
        if mark < marks.size and marks[mark] == clock[0]:
            _measure(particles, parameters, tangent, taken_out[0], values[mark])
            mark += 1
        if clock[0] >= stop:
            return clock[0]
        field = _step(particles, parameters, tangent, field, clock[0])
        clock[0] += 1
        if clock[0] % RESCALE_EVERY == 0:
            length = _length(tangent, particles.n, parameters)
            taken_out[0] += math.log(length)
            shrinking = 1 / length
            for place in range(tangent.shape[1]):
                factor = shrinking if place < particles.n else 0.0
                tangent[0, place] *= factor
                tangent[1, place] *= factor
