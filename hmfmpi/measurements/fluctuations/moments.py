"""Vector code for the fluctuation observer: sums of polynomials over the particles, and linear maps of them.

It sums in a fixed order, as the kernel does. One system is observed in float64, whatever the precision of its steps.
A bundle is observed in the precision of its angles.
"""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import for_range
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from hmfmpi.nbody.arithmetic import Fixed32, Float64
from hmfmpi.nbody.harmonics import multiples
from hmfmpi.nbody.overriding import version_for
from hmfmpi.nbody.particles import ANGLE, VELOCITY, Addresses, Cursor, Place, row
from hmfmpi.nbody.simd import F64, INDEX, Array, Intrinsic, Pack, Sum, Variable, target

COLUMN_GROUP = 32  # a table's columns are padded to whole groups of vectors


def _arrays(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> list[Array]:
    pairs = zip(call.args, values, strict=True)
    return [Array(context, builder, kind, value) for kind, value in pairs if isinstance(kind, types.Array)]


def _side_by_side() -> int:
    """Return how many vectors go through a recurrence together. It has no effect on the order of the sums."""
    return 4 if target().vector_bits == 512 else 2


@intrinsic
def add_moments(
    typing: Context,
    particles: types.NamedTuple,
    harmonics: types.UniTuple,
    unit: types.Float,
    drift: types.Float,
    recurrence: types.Array,
    lanes: types.Array,
) -> Intrinsic:
    """lanes[a] += Σ q_a(u) × (1, cos θ, sin θ, cos 2θ, …), with the angles as a `drift` would leave them.

    `lanes` has a vector for each of these sums, and its type sets the precision.
    """
    return types.none(particles, harmonics, types.float64, types.float64, recurrence, lanes), _add_moments


def waves(places: list[Place], angle: Pack, velocity: Pack, drift: Pack, harmonics: int) -> Sequence[Pack]:
    """Generate cos θ, sin θ, cos 2θ, … as a drift would leave them. A model's particles may bring their own."""
    return list(multiples(Float64 if angle.type == F64 else Fixed32, velocity.fma(drift, angle).fraction(), harmonics))


def _add_moments(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
    particles, harmonics = Addresses(context, builder, call.args[0], values[0]), len(call.args[1])
    recurrence, lanes = _arrays(context, builder, call, values)
    stepping, kind = particles.arithmetic, lanes.vector_type
    unit, drift = (Pack.splat(builder, value, kind) for value in values[2:4])

    def converted(pack: Pack) -> Pack:
        if kind == F64:
            return pack.widened()
        return pack if pack.type == kind else pack.to_float()

    def add(places: list[Place]) -> None:
        stored = Pack.load(builder, row(places, ANGLE), stepping.real)
        velocity = converted(Pack.load(builder, row(places, VELOCITY), stepping.velocity))
        terms = version_for(waves, call.args[0])(places, converted(stored), velocity, drift, harmonics)
        ones = stored.like(1.0)
        ones = converted(ones.first_lanes(particles.filled) if places[0] is particles.last else ones)
        u, now, before = velocity * unit, Variable(ones), Variable(ones.like(0.0))
        with for_range(builder, recurrence.length) as degree:
            q, (slope, offset) = now.get(), (recurrence.splat(degree.index, i) for i in (0, 1))
            now.set(u.fma(slope, offset).fma(q, -before.get()))
            before.set(q)
            for term, wave in enumerate([None, *terms]):
                Sum(builder, kind, lanes.address(degree.index, term)).add(q, wave)

    width, cursor = _side_by_side() * kind.count // stepping.real.count, Cursor(particles)
    with for_range(builder, builder.udiv(particles.full, INDEX(width))):
        add(cursor.take(width))
    with for_range(builder, builder.urem(particles.full, INDEX(width))):
        add(cursor.take(1))
    add([particles.last])
    return context.get_dummy_value()


@intrinsic
def collect(typing: Context, lanes: types.Array, totals: types.Array) -> Intrinsic:
    """totals[i] = the sum of the vector lanes[i], which is then made zero."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        vectors, out = _arrays(context, builder, call, values)
        terms = builder.extract_value(out.array.shape, 1)
        with for_range(builder, out.length) as degree, for_range(builder, terms) as term:
            total = Sum(builder, F64, vectors.address(degree.index, term.index))
            builder.store(total.total(), out.address(degree.index, term.index))
            Pack(builder, [F64(None)]).store(total.slot)
        return context.get_dummy_value()

    return types.none(lanes, totals), generate


@intrinsic
def apply(typing: Context, weights: types.Array, features: types.Array, result: types.Array) -> Intrinsic:
    """result = Σ_f features[f] × weights[f], feature by feature."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        table, factors, out = _arrays(context, builder, call, values)
        with for_range(builder, builder.udiv(out.length, INDEX(COLUMN_GROUP))) as group:
            first = builder.mul(group.index, INDEX(COLUMN_GROUP))
            columns = [builder.add(first, INDEX(lane)) for lane in range(0, COLUMN_GROUP, F64.count)]
            total = Variable(Pack(builder, [F64(None)] * len(columns)))
            with for_range(builder, factors.length) as feature:
                entries = Pack.load(builder, [table.address(feature.index, column) for column in columns], F64)
                total.set(entries.fma(factors.splat(feature.index), total.get()))
            total.get().store([out.address(column) for column in columns])
        return context.get_dummy_value()

    return types.none(weights, features, result), generate


@intrinsic
def features_by_lane(typing: Context, lanes: types.Array, pairs: types.Array, features: types.Array) -> Intrinsic:
    """Fill a bundle's features: a vector for each of the plain sums, and then for each product Re(M_b M_c*)."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        sums, table, out = _arrays(context, builder, call, values)
        with for_range(builder, sums.length) as degree:
            sums.vector(degree.index, 0).store([out.address(degree.index)])
        with for_range(builder, table.length) as pair:
            harmonic, b, c = (table.item(pair.index, column) for column in range(3))
            cos, sin = (builder.add(builder.add(harmonic, harmonic), INDEX(place)) for place in (1, 2))
            product = sums.vector(b, cos).fma(sums.vector(c, cos), sums.vector(b, sin) * sums.vector(c, sin))
            product.store([out.address(builder.add(sums.length, pair.index))])
        return context.get_dummy_value()

    return types.none(lanes, pairs, features), generate


@intrinsic
def apply_by_lane(typing: Context, weights: types.Array, features: types.Array, result: types.Array) -> Intrinsic:
    """result = Σ_f features[f] × weights[f] for a bundle, where each feature and each result is a vector.

    It starts from the last feature, so that the small terms are summed before the large ones can round them.
    """

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        table, factors, out = _arrays(context, builder, call, values)
        width, last = 2 * _side_by_side(), builder.sub(factors.length, INDEX(1))
        with for_range(builder, builder.udiv(out.length, INDEX(width))) as group:
            columns = [builder.add(builder.mul(group.index, INDEX(width)), INDEX(place)) for place in range(width)]
            total = Variable(Pack(builder, [out.vector_type(None)] * width))
            with for_range(builder, factors.length) as countdown:
                feature = builder.sub(last, countdown.index)
                entries = Pack(builder, [table.splat(feature, column).parts[0] for column in columns])
                total.set(entries.fma(factors.vector(feature), total.get()))
            total.get().store([out.address(column) for column in columns])
        return context.get_dummy_value()

    return types.none(weights, features, result), generate
