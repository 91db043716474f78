"""Passes over the particles: kick, drift, new cosine and sine, sum.

The *field* is the tuple Σ cos θ, Σ sin θ, Σ cos 2θ, Σ sin 2θ, … Cosines and sines keep the arithmetic's scale factors,
but with several harmonics the cosine's is 2. Code is generated for each number of harmonics.
"""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import for_range, unpack_tuple
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from hmfmpi.nbody.arithmetic import Float64
from hmfmpi.nbody.harmonics import add_multiples, series
from hmfmpi.nbody.particles import ANGLE, COS, SIN, VELOCITY, Addresses, Cursor, Place, row
from hmfmpi.nbody.simd import INDEX, Bank, Intrinsic, Pack, Sum, target


class Field:
    """The field's running sums, in generated code. The last vector is added first."""

    def __init__(self, particles: Addresses, harmonics: int) -> None:
        self.particles = particles
        self.harmonics = harmonics
        self.sums = Bank([Pack(particles.builder, [particles.arithmetic.real(None)])] * (2 * harmonics))

    def sum(self, which: int, harmonic: ir.Value) -> Sum:
        """Return the running sum of cos kθ (`which` is 0) or sin kθ (1), where `harmonic` is k − 1."""
        return Sum(self.particles.builder, self.sums.kind, self.sums.address(which, harmonic))

    def add(self, places: Sequence[Place], angle: Pack, keep: bool = True) -> None:
        """Add the particles at these angles. If `keep`, store their cosines and sines at `places` too."""
        cos, sin = self.particles.arithmetic.cos_sin(angle)
        if self.harmonics > 1:
            cos *= 2 / self.particles.arithmetic.cos_scale
        if keep:
            cos.store(row(places, COS))
            sin.store(row(places, SIN))

        def add_term(which: int, harmonic: ir.Value, term: Pack) -> None:
            padded = places[0] is self.particles.last
            self.sum(which, harmonic).add(term.first_lanes(self.particles.filled) if padded else term)

        add_multiples(cos, sin, self.harmonics, add_term)

    def add_stored(self, places: Sequence[Place]) -> None:
        """Add the particles at `places`, and store their cosines and sines."""
        self.add(places, Pack.load(self.particles.builder, row(places, ANGLE), self.particles.arithmetic.real))

    def totals(self, context: BaseContext, signature: Signature) -> ir.Value:
        """Return the field, as the tuple that an intrinsic with this signature returns."""
        totals = [self.sum(which, INDEX(k)).total() for k in range(self.harmonics) for which in (0, 1)]
        return context.make_tuple(self.particles.builder, signature.return_type, totals)


def _field_type(strengths: types.UniTuple) -> types.UniTuple:
    return types.UniTuple(types.float64, 2 * len(strengths))


def _schedule(particles: Addresses, harmonics: int) -> tuple[int, int]:
    """Return how many vectors make a group, and by how many groups the kick and drift run ahead of the sum.

    With a lead, neither half waits for the other's result. AVX-512 has the registers for wide groups. Without
    them, float64 does best with each half in its own loop, as far as the first-level cache reaches. The schedule
    has no effect on the order of the sum.
    """
    if target().vector_bits == 512:
        return (6, 1) if harmonics == 1 else (4, 1)
    if particles.arithmetic is Float64:
        return (2, 2) if particles.in_place else (2, 64)
    return (1, 3) if harmonics == 1 else (2, 32)


@intrinsic
def sweep(
    typing: Context,
    particles: types.NamedTuple,
    field: types.UniTuple,
    strengths: types.UniTuple,
    kick: types.Float,
    drift: types.Float,
    backwards: types.Boolean,
) -> Intrinsic:
    """Kick and drift every particle, and return the new field.

        velocity += kick Σ_k strength_k (cos kθ Σ sin kθ − sin kθ Σ cos kθ),     angle += drift × velocity

    A pass that runs `backwards` after a forward one starts on what is still in the cache.
    """
    return field(particles, field, strengths, types.float64, types.float64, types.boolean), _sweep


def _sweep(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    """Generate the code of `sweep`."""
    particles = Addresses(context, builder, signature.args[0], arguments[0])
    sums, strengths = (unpack_tuple(builder, argument) for argument in arguments[1:3])
    kick, drift, backwards = arguments[3:]
    along = []
    for k, strength in enumerate(builder.fmul(kick, strength) for strength in strengths):
        along += [builder.fmul(strength, sums[2 * k + 1]), builder.fmul(builder.fneg(strength), sums[2 * k])]
    in_all_lanes = [Pack.splat(builder, scalar, particles.arithmetic.real) for scalar in along]
    return pass_over(particles, in_all_lanes, drift, backwards).totals(context, signature)


def pass_over(particles: Addresses, along: Sequence[Pack], length: ir.Value, backwards: ir.Value) -> Field:
    """Generate a kick, and a drift of this `length`. `along` has the kick's coefficients of cos θ, sin θ, cos 2θ, …"""
    builder = particles.builder
    arithmetic = particles.arithmetic
    harmonics = len(along) // 2
    drift = Pack.splat(builder, length, arithmetic.real)
    field = Field(particles, harmonics)
    coefficients = Bank(along)

    def kick_and_drift(places: list[Place]) -> None:
        angle, cos, sin = (Pack.load(builder, row(places, index), arithmetic.real) for index in (ANGLE, COS, SIN))
        velocity = Pack.load(builder, row(places, VELOCITY), arithmetic.velocity)
        if harmonics == 1:
            velocity = arithmetic.kick(velocity, cos, sin, *along)
        else:
            velocity = velocity + arithmetic.to_velocity(series(cos, sin, harmonics, coefficients.get))
        velocity.store(row(places, VELOCITY))
        arithmetic.to_real(velocity).fma(drift, angle).fraction().store(row(places, ANGLE))

    width, most_lead = _schedule(particles, harmonics)
    ahead = Cursor(particles, backwards)
    behind = Cursor(particles, backwards)
    odd = builder.urem(particles.full, INDEX(width))
    groups = builder.udiv(particles.full, INDEX(width))
    lead = builder.select(builder.icmp_unsigned("<", groups, INDEX(most_lead)), groups, INDEX(most_lead))

    kick_and_drift([particles.last])
    with for_range(builder, odd):
        kick_and_drift(ahead.take(1))
    with for_range(builder, lead):
        kick_and_drift(ahead.take(width))
    field.add_stored([particles.last])
    with for_range(builder, odd):
        field.add_stored(behind.take(1))
    with for_range(builder, builder.sub(groups, lead)):
        kick_and_drift(ahead.take(width))
        field.add_stored(behind.take(width))
    with for_range(builder, lead):
        field.add_stored(behind.take(width))
    return field


@intrinsic
def prime(
    typing: Context, particles: types.NamedTuple, strengths: types.UniTuple, backwards: types.Boolean
) -> Intrinsic:
    """Fill in the cosines and sines, and return the field, just as the sweep before would have left them."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        found = Addresses(context, builder, particles, values[0])
        field = Field(found, len(strengths))
        cursor = Cursor(found, values[2])
        field.add_stored([found.last])
        with for_range(builder, found.full):
            field.add_stored(cursor.take(1))
        return field.totals(context, call)

    return _field_type(strengths)(particles, strengths, types.boolean), generate


@intrinsic
def field_after(
    typing: Context, particles: types.NamedTuple, strengths: types.UniTuple, drift: types.Float
) -> Intrinsic:
    """Return the field that a drift would give, without moving the particles."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        found = Addresses(context, builder, particles, values[0])
        field = Field(found, len(strengths))
        cursor = Cursor(found)
        arithmetic = found.arithmetic
        length = Pack.splat(builder, values[2], arithmetic.real)

        def add(places: list[Place]) -> None:
            angle = Pack.load(builder, row(places, ANGLE), arithmetic.real)
            velocity = arithmetic.to_real(Pack.load(builder, row(places, VELOCITY), arithmetic.velocity))
            field.add(places, velocity.fma(length, angle).fraction(), keep=False)

        add([found.last])
        with for_range(builder, found.full):
            add(cursor.take(1))
        return field.totals(context, call)

    return _field_type(strengths)(particles, strengths, types.float64), generate
