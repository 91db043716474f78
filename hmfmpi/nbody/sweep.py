"""One pass over the particles: kick, drift, new cosine and sine, sum.

The workspace has the shape (vectors, 4, lanes): the angles, velocities, cosines and sines of one vector of
particles lie together, so that a pass reads a single stream of memory. Its type picks the number format.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import for_range
from numba.extending import intrinsic

from hmfmpi.nbody.formats import Fixed32, Float64
from hmfmpi.nbody.simd import Cursor, Pack, Sum, target

ANGLE, VELOCITY, COS, SIN = range(4)
VECTOR_BYTES = 64
_INDEX = ir.IntType(64)


@intrinsic
def sweep(
    typing: Any, workspace: Any, particles: Any, along_cos: Any, along_sin: Any, drift: Any, backwards: Any
) -> Any:
    """velocity += along_cos × cos + along_sin × sin; angle += drift × velocity. Returns (Σ cos, Σ sin).

    A pass that runs `backwards` after a forward one starts on what is still in the cache.
    """
    real = types.float64
    return types.UniTuple(real, 2)(workspace, types.int64, real, real, real, types.boolean), _generate


def _schedule(form: Any) -> tuple[int, int]:
    """How many vectors make a group, and by how many groups the kick and drift run ahead of the sum.

    With a lead, neither half waits for the other's result. AVX-512 has the registers for wide groups. Without
    them, float64 does best with each half in its own loop, as far as the first-level cache reaches. The schedule
    has no effect on the order of the sum.
    """
    if target().vector_bits == 512:
        return 6, 1
    return (2, 64) if form is Float64 else (1, 3)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    form: Any = Float64 if signature.args[0].dtype == types.float64 else Fixed32
    workspace, particles, *scalars, backwards = arguments
    along_cos, along_sin, drift = (Pack.splat(builder, scalar, form.real) for scalar in scalars)
    cos_sum, sin_sum = Sum(builder, form.real), Sum(builder, form.real)

    def row(vectors: list[Any], index: int) -> list[Any]:
        return [builder.gep(vector, [_INDEX(index * VECTOR_BYTES)]) for vector in vectors]

    def kick_and_drift(vectors: list[Any]) -> None:
        angle, cos, sin = (Pack.load(builder, row(vectors, index), form.real) for index in (ANGLE, COS, SIN))
        velocity = Pack.load(builder, row(vectors, VELOCITY), form.velocity)
        velocity = form.kick(velocity, cos, sin, along_cos, along_sin)
        velocity.store(row(vectors, VELOCITY))
        form.to_real(velocity).fma(drift, angle).fraction().store(row(vectors, ANGLE))

    def sum_field(vectors: list[Any], filled_lanes: Any = None) -> None:
        cos, sin = form.cos_sin(Pack.load(builder, row(vectors, ANGLE), form.real))
        if filled_lanes is not None:  # padding neither feels the force nor adds to it
            cos, sin = cos.first_lanes(filled_lanes), sin.first_lanes(filled_lanes)
        cos.store(row(vectors, COS))
        sin.store(row(vectors, SIN))
        cos_sum.add(cos)
        sin_sum.add(sin)

    data = context.make_array(signature.args[0])(context, builder, workspace).data
    first = builder.bitcast(data, ir.IntType(8).as_pointer())
    size, lanes = 4 * VECTOR_BYTES, _INDEX(form.real.count)
    full = builder.udiv(builder.sub(particles, _INDEX(1)), lanes)
    last = builder.gep(first, [builder.mul(full, _INDEX(size))])
    start = builder.select(backwards, builder.gep(last, [_INDEX(-size)]), first)
    stride = builder.select(backwards, _INDEX(-size), _INDEX(size))

    width, most_lead = _schedule(form)
    ahead, behind = Cursor(builder, start, stride), Cursor(builder, start, stride)
    odd, groups = builder.urem(full, _INDEX(width)), builder.udiv(full, _INDEX(width))
    lead = builder.select(builder.icmp_unsigned("<", groups, _INDEX(most_lead)), groups, _INDEX(most_lead))

    kick_and_drift([last])
    with for_range(builder, odd):
        kick_and_drift(ahead.take(1))
    with for_range(builder, lead):
        kick_and_drift(ahead.take(width))
    sum_field([last], builder.sub(particles, builder.mul(full, lanes)))
    with for_range(builder, odd):
        sum_field(behind.take(1))
    with for_range(builder, builder.sub(groups, lead)):
        kick_and_drift(ahead.take(width))
        sum_field(behind.take(width))
    with for_range(builder, lead):
        sum_field(behind.take(width))
    return context.make_tuple(builder, signature.return_type, [cos_sum.total(), sin_sum.total()])
