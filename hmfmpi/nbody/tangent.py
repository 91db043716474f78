"""The tangent map: how a small displacement (δθ, δu) of all the particles grows, step by step. It is for float64.

A kick adds Σ_k (a_k cos kθ + b_k sin kθ) to a velocity, where a_k and b_k follow from the sums of cos kθ and sin kθ. So

    δu += Σ_k (δa_k cos kθ + δb_k sin kθ) + δθ Σ_k k (b_k cos kθ − a_k sin kθ),     and a drift adds δu dt to δθ.

δa_k and δb_k follow in the same way from the sums of −k δθ sin kθ and k δθ cos kθ. No new sine or cosine is needed.
This is the exact derivative of each scheme's step, and the particles move just as they do without it.

Several such tangent vectors give the Lyapunov spectrum. Now and then each loses its parts along those before it, by the
modified Gram–Schmidt rule v_j −= v_i (v_i·v_j)/(v_i·v_i), for i < j in order. No vector depends on a later one.
An array of tangent vectors has two rows for each: δθ, and then δu. Sums over particles are weighted by their masses.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core.base import BaseContext
from numba.core.cgutils import for_range, unpack_tuple
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, register_jitable

from hmfmpi.arrays import Integers, Reals
from hmfmpi.nbody.blocks import sum_over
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
from hmfmpi.nbody.particles import COS, SIN, Addresses, Cursor, OneSpecies, Particles, Place, aligned_zeros, row
from hmfmpi.nbody.simd import F64, INDEX, Array, Bank, Intrinsic, Pack, Sum
from hmfmpi.nbody.species import Species, blocks_of
from hmfmpi.nbody.sweep import sweep
from hmfmpi.nbody.terms import Floats, as_tuple, indexable

#: The steps between rescalings of the tangent vectors. It shapes stored records.
RESCALE_EVERY = 32
#: Up to so many harmonics, δθ multiplies the result of a recurrence over the harmonics. With more, it is faster to put
#: δθ into the recurrence. This shapes the last bits of stored records.
_FEW_HARMONICS = 4
#: So many SIMD vectors go through the arithmetic together. That has no effect on the order of the sums.
_WIDTH = 2
#: What `sum_over` is given and gets back, for a pass that changes the vectors and sums nothing.
_NO_SUMS = (0.0,)


def pad_tangent(tangent: Reals, species: Sequence[Species]) -> Reals:
    """Return a copy by row, species and particle. It is aligned, and padded with zeros to whole SIMD vectors."""
    parts = [tangent[:, block] for _, block in blocks_of(species, tangent.shape[1])]
    length = -(-max(part.shape[1] for part in parts) // F64.count) * F64.count
    padded = aligned_zeros((len(tangent), len(parts), length), np.dtype(np.float64)).view(np.float64)
    for number, part in enumerate(parts):
        padded[:, number, : part.shape[1]] = part
    return padded


def unpad_tangent(padded: Reals, species: Sequence[Species], tangent: Reals) -> None:
    """Copy what `pad_tangent` made back into `tangent`."""
    for number, (_, block) in enumerate(blocks_of(species, tangent.shape[1])):
        tangent[:, block] = padded[:, number, : block.stop - block.start]


def _number_in(builder: ir.IRBuilder, kind: types.NamedTuple, particles: ir.Value) -> ir.Value:
    """Return the number of these particles' species. It is 0 where all masses are equal."""
    if kind.instance_class is OneSpecies:
        return builder.extract_value(particles, OneSpecies._fields.index("number"))
    return INDEX(0)


@intrinsic
def _species_number(typing: Context, particles: types.NamedTuple) -> Intrinsic:
    """Return `_number_in` to compiled code."""
    return types.int64(particles), lambda _, builder, call, values: _number_in(builder, call.args[0], values[0])


class _Walk:
    """The generator of a pass over one species and the tangent vectors, which are a call's first two arguments."""

    def __init__(
        self, context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> None:
        self.builder = builder
        self.particles = Addresses(context, builder, call.args[0], values[0])
        self.species = _number_in(builder, call.args[0], values[0])
        self.tangent = Array(context, builder, call.args[1], values[1])

    def over(self, body: Callable[[list[Place], ir.Value], None]) -> None:
        """Call body(places, the index of the first of them) on all the particles, in order."""
        builder = self.builder
        full = self.particles.full
        cursor = Cursor(self.particles)
        groups = builder.udiv(full, INDEX(_WIDTH))
        with for_range(builder, groups) as group:
            body(cursor.take(_WIDTH), builder.mul(group.index, INDEX(_WIDTH)))
        with for_range(builder, builder.urem(full, INDEX(_WIDTH))) as rest:
            body(cursor.take(1), builder.add(builder.mul(groups, INDEX(_WIDTH)), rest.index))
        body([self.particles.last], full)

    def addresses(self, vector: ir.Value, places: list[Place], first: ir.Value) -> list[list[ir.Value]]:
        """Return the addresses of one tangent vector's δθ at these places, and those of its δu."""
        builder = self.builder
        angles = builder.add(vector, vector)
        starts = [builder.mul(builder.add(first, INDEX(offset)), INDEX(F64.count)) for offset in range(len(places))]
        rows = angles, builder.add(angles, INDEX(1))
        return [[self.tangent.address(index, self.species, start) for start in starts] for index in rows]

    def without_padding(self, values: Pack, places: list[Place]) -> Pack:
        """Return these values with zeros in the lanes that hold no particle."""
        return values.first_lanes(self.particles.filled) if places[0] is self.particles.last else values

    def cos_sin(self, places: list[Place]) -> tuple[Pack, Pack]:
        """Load the stored cosines and sines at these places."""
        return Pack.load(self.builder, row(places, COS), F64), Pack.load(self.builder, row(places, SIN), F64)


@intrinsic
def _kick_and_drift(
    typing: Context,
    particles: types.NamedTuple,
    tangent: types.Array,
    vector: types.Integer,
    plain: types.UniTuple,
    by_angle: types.UniTuple,
    drift: types.Float,
) -> Intrinsic:
    """Advance a tangent vector: δu += the series `plain` + δθ × the series `by_angle`; then δθ += drift × δu."""
    harmonics = len(plain) // 2

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        walk = _Walk(context, builder, call, values)
        length = Pack.splat(builder, values[5], F64)
        terms = [[Pack.splat(builder, x, F64) for x in unpack_tuple(builder, value)] for value in values[3:5]]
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

        def body(places: list[Place], first: ir.Value) -> None:
            angles, velocities = walk.addresses(values[2], places, first)
            angle = Pack.load(builder, angles, F64)
            velocity = kick_tangent(Pack.load(builder, velocities, F64), angle, *walk.cos_sin(places))
            velocity = walk.without_padding(velocity, places)
            velocity.store(velocities)
            velocity.fma(length, angle).store(angles)

        walk.over(body)
        return context.get_constant_generic(builder, call.return_type, _NO_SUMS)

    return typeof(_NO_SUMS)(particles, tangent, types.int64, plain, by_angle, types.float64), generate


@intrinsic
def _weighted_field(
    typing: Context, particles: types.NamedTuple, tangent: types.Array, vector: types.Integer, like: types.UniTuple
) -> Intrinsic:
    """Return Σ δθ cos θ, Σ δθ sin θ, Σ δθ cos 2θ, …, with the stored scale factors."""
    harmonics = len(like) // 2

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        walk = _Walk(context, builder, call, values)
        sums = Bank([Pack(builder, [F64(None)])] * len(like))

        def body(places: list[Place], first: ir.Value) -> None:
            angles, _ = walk.addresses(values[2], places, first)
            angle = Pack.load(builder, angles, F64)

            has_few = harmonics <= _FEW_HARMONICS
            factor = angle if has_few else None
            weight = None if has_few else angle

            def add(which: int, harmonic: ir.Value, term: Pack) -> None:
                Sum(builder, F64, sums.address(which, harmonic)).add(term, factor)

            add_multiples(*walk.cos_sin(places), harmonics, add, weight)

        walk.over(body)
        totals = [Sum(builder, F64, sums.address(w, INDEX(k))).total() for k in range(harmonics) for w in (0, 1)]
        return context.make_tuple(builder, like, totals)

    return like(particles, tangent, types.int64, like), generate


@intrinsic
def _products(
    typing: Context, particles: types.NamedTuple, tangent: types.Array, one: types.Integer, other: types.Integer
) -> Intrinsic:
    """Return Σ δθ δθ′ and Σ δu δu′, of two tangent vectors."""
    pair = types.UniTuple(types.float64, 2)

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        walk = _Walk(context, builder, call, values)
        bank = Bank([Pack(builder, [F64(None)])] * 2)
        sums = [Sum(builder, F64, bank.address(which, INDEX(0))) for which in (0, 1)]

        def body(places: list[Place], first: ir.Value) -> None:
            rows = (walk.addresses(vector, places, first) for vector in values[2:])
            for total, left, right in zip(sums, *rows, strict=True):
                total.add(Pack.load(builder, left, F64), Pack.load(builder, right, F64))

        walk.over(body)
        return context.make_tuple(builder, pair, [total.total() for total in sums])

    return pair(particles, tangent, types.int64, types.int64), generate


@intrinsic
def _add_multiple(
    typing: Context,
    particles: types.NamedTuple,
    tangent: types.Array,
    target: types.Integer,
    source: types.Integer,
    factor: types.Float,
) -> Intrinsic:
    """Add `factor` times the tangent vector `source` to the tangent vector `target`."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        walk = _Walk(context, builder, call, values)
        multiple = Pack.splat(builder, values[4], F64)

        def body(places: list[Place], first: ir.Value) -> None:
            rows = (walk.addresses(vector, places, first) for vector in values[2:4])
            for changed, added in zip(*rows, strict=True):
                Pack.load(builder, added, F64).fma(multiple, Pack.load(builder, changed, F64)).store(changed)

        walk.over(body)
        return context.get_constant_generic(builder, call.return_type, _NO_SUMS)

    return typeof(_NO_SUMS)(particles, tangent, types.int64, types.int64, types.float64), generate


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
    """Take one step of the particles and of their tangent vectors, and return the new field."""
    ratio = parameters.cos_scale / parameters.sin_scale
    stages = len(parameters.stages)
    vectors = len(tangent) // 2
    for stage in range(stages):
        kick, drift = parameters.stages[stage]
        middle = stage == stages // 2
        backwards = (step * stages + stage) % 2 == 0
        felt = felt_field(field, parameters, middle)
        by_angle = _differentiate(_kick_coefficients(felt, parameters, -kick), 1 / ratio)
        for turn in range(vectors):
            vector = vectors - 1 - turn if backwards else turn  # the last to be used are still in the cache
            sums = sum_over(_weighted_field, particles, False, parameters.scales, (tangent, vector, field))
            change = _felt_change(field, _differentiate(sums, ratio), parameters, middle)
            plain = _kick_coefficients(change, parameters, kick)
            sum_over(_kick_and_drift, particles, False, _NO_SUMS, (tangent, vector, plain, by_angle, math.tau * drift))
        arguments = felt, parameters.kicks, kick, drift, backwards
        field = sum_over(sweep, particles, backwards, parameters.scales, arguments)
    return field


@register_jitable
def _first_squares(particles: Particles, tangent: Reals) -> tuple[float, float]:
    """Return Σ δθ² and Σ δu² of the first tangent vector. The order of these sums shapes stored records."""
    species = _species_number(particles)
    angles = velocities = 0.0
    for particle in range(particles.n):
        angles += tangent[0, species, particle] * tangent[0, species, particle]
        velocities += tangent[1, species, particle] * tangent[1, species, particle]
    return angles, velocities


@register_jitable
def _scalar_product(particles: Particles, parameters: KernelParameters, tangent: Reals, one: int, other: int) -> float:
    """Return <δθ δθ′ + δp δp′> of two tangent vectors, where δp is δu in standard units."""
    scales = (1.0, 1.0)
    if one == other == 0:
        angles, velocities = sum_over(_first_squares, particles, False, scales, (tangent,))
    else:
        angles, velocities = sum_over(_products, particles, False, scales, (tangent, one, other))
    return (angles + velocities / parameters.coupling) / particles.n


@register_jitable
def _orthogonalise(particles: Particles, parameters: KernelParameters, tangent: Reals, lengths: Reals) -> None:
    """Take from each tangent vector its parts along those before it, and fill in the `lengths` that are left."""
    for vector in range(lengths.size):
        for earlier in range(vector):
            product = _scalar_product(particles, parameters, tangent, vector, earlier)
            part = product / (lengths[earlier] * lengths[earlier])
            sum_over(_add_multiple, particles, False, _NO_SUMS, (tangent, vector, earlier, -part))
        lengths[vector] = math.sqrt(_scalar_product(particles, parameters, tangent, vector, vector))


@register_jitable
def _rescale(tangent: Reals, lengths: Reals, taken_out: Reals) -> None:
    """Divide each tangent vector by its length, and add the logarithm of that to `taken_out`."""
    for vector in range(lengths.size):
        taken_out[vector] += math.log(lengths[vector])
        shrinking = 1 / lengths[vector]
        for index in range(2 * vector, 2 * vector + 2):
            for species in range(tangent.shape[1]):
                for place in range(tangent.shape[2]):
                    tangent[index, species, place] *= shrinking


@register_jitable
def _measure(
    particles: Particles, parameters: KernelParameters, lengths: Reals, taken_out: Reals, values: Reals
) -> None:
    """Fill `values` with the logarithm of each true length; and then |m|, and the kinetic and the potential energy."""
    for vector in range(lengths.size):
        values[vector] = taken_out[vector] + math.log(lengths[vector])
    field = final_field(particles, parameters)
    values[-3] = math.sqrt(mode(field, parameters, particles.n, 1)[2])
    values[-2] = kinetic_energy(particles, parameters)
    values[-1] = potential_energy(field, parameters, particles.n)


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
    """Advance the particles and the tangent vectors from clock[0], the step, up to `stop`. Return the step reached.

    `taken_out` holds the logarithm of all that each vector has been divided by. At each step in `marks`, it fills a row
    of `values`, as `_measure` says. A mark changes the last bits of all vectors but the first, so give each only once.
    """
    field = begin_steps(particles, parameters, clock[0]).field
    lengths = np.empty(taken_out.size)
    mark = 0
    while True:
        if mark < marks.size and marks[mark] == clock[0]:
            _orthogonalise(particles, parameters, tangent, lengths)
            _measure(particles, parameters, lengths, taken_out, values[mark])
            mark += 1
        if clock[0] >= stop:
            return clock[0]
        field = _step(particles, parameters, tangent, field, clock[0])
        clock[0] += 1
        if clock[0] % RESCALE_EVERY == 0:
            _orthogonalise(particles, parameters, tangent, lengths)
            _rescale(tangent, lengths, taken_out)
