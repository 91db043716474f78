"""Vector code for the fluctuation observer: sums of polynomials over the particles, and a linear map of them.

It works in float64 whatever the precision of the steps, and sums in a fixed order, as the kernel does.
"""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import for_range, get_item_pointer
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from hmfmpi.nbody.arithmetic import Float64
from hmfmpi.nbody.harmonics import multiples
from hmfmpi.nbody.particles import ANGLE, VELOCITY, Addresses, Cursor, Place, row
from hmfmpi.nbody.simd import F64, INDEX, Intrinsic, Pack, Sum, Variable, first_byte, target, vector_at

COLUMN_GROUP = 32  # a table's columns are padded to whole groups of vectors


class _Array:
    """A NumPy array, as generated code sees it."""

    def __init__(self, context: BaseContext, builder: ir.IRBuilder, kind: types.Array, value: ir.Value) -> None:
        self.context, self.builder, self.kind = context, builder, kind
        self.array, self.start = (
            context.make_array(kind)(context, builder, value),
            first_byte(context, builder, kind, value),
        )
        self.length = builder.extract_value(self.array.shape, 0)

    def address(self, *indices: ir.Value) -> ir.Value:
        return get_item_pointer(self.context, self.builder, self.kind, self.array, indices)

    def splat(self, *indices: ir.Value) -> Pack:
        return Pack.splat(self.builder, self.builder.load(self.address(*indices)), F64)


def _group_lanes() -> int:
    """How many particles go through the recurrence together. It has no effect on the order of the sums."""
    return 32 if target().vector_bits == 512 else 16


@intrinsic
def moments(
    typing: Context,
    particles: types.NamedTuple,
    harmonics: types.UniTuple,
    unit: types.Float,
    drift: types.Float,
    recurrence: types.Array,
    lanes: types.Array,
    totals: types.Array,
) -> Intrinsic:
    """totals[a] = Σ q_a(u) × (1, cos θ, sin θ, cos 2θ, …), with the angles as a `drift` would leave them.

    `lanes` has a vector for each of the totals, and is zero before and after.
    """
    return types.none(particles, harmonics, types.float64, types.float64, recurrence, lanes, totals), _moments


def _moments(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
    particles, harmonics = Addresses(context, builder, call.args[0], values[0]), len(call.args[1])
    unit, drift = (Pack.splat(builder, value, F64) for value in values[2:4])
    recurrence, lanes, totals = (_Array(context, builder, call.args[i], values[i]) for i in (4, 5, 6))
    arithmetic, terms = particles.arithmetic, 1 + 2 * harmonics

    def sums(degree: ir.Value) -> list[Sum]:
        first = vector_at(builder, lanes.start, builder.mul(degree, INDEX(terms)))
        return [Sum(builder, F64, vector_at(builder, first, term)) for term in range(terms)]

    def add(places: list[Place]) -> None:
        stored = Pack.load(builder, row(places, ANGLE), arithmetic.real)
        velocity = Pack.load(builder, row(places, VELOCITY), arithmetic.velocity).widened()
        waves = list(multiples(Float64, velocity.fma(drift, stored.widened()).fraction(), harmonics))
        ones = stored.like(1.0)
        ones = (ones.first_lanes(particles.filled) if places[0] is particles.last else ones).widened()
        u, now, before = velocity * unit, Variable(ones), Variable(ones.like(0.0))
        with for_range(builder, recurrence.length) as degree:
            q, (slope, offset) = now.get(), (recurrence.splat(degree.index, INDEX(i)) for i in (0, 1))
            now.set(u.fma(slope, offset).fma(q, -before.get()))
            before.set(q)
            for total, wave in zip(sums(degree.index), [None, *waves], strict=True):
                total.add(q, wave)

    width, cursor = _group_lanes() // arithmetic.real.count, Cursor(particles)
    with for_range(builder, builder.udiv(particles.full, INDEX(width))):
        add(cursor.take(width))
    with for_range(builder, builder.urem(particles.full, INDEX(width))):
        add(cursor.take(1))
    add([particles.last])
    with for_range(builder, recurrence.length) as degree:
        for term, total in enumerate(sums(degree.index)):
            builder.store(total.total(), totals.address(degree.index, INDEX(term)))
            Pack(builder, [F64(None)]).store(total.slot)
    return context.get_dummy_value()


@intrinsic
def apply(typing: Context, weights: types.Array, features: types.Array, result: types.Array) -> Intrinsic:
    """result = Σ_f features[f] × weights[f], feature by feature."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        table, factors, out = (_Array(context, builder, *pair) for pair in zip(call.args, values, strict=True))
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
