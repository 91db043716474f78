"""The pass by which a heat bath acts, between two steps. It solves du = −γu dt + √(2γT/m) dW exactly.

The particles take their noise in groups of 32. The counters of group g are 8g … 8g + 7, each followed by the two words
of the step and by the realisation. A species counts its groups from 0, and has its number in the step's top byte.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from hmfmpi.nbody.noise import WORDS, normals, philox, round_keys
from hmfmpi.nbody.particles import ANGLE, VELOCITY, Addresses, Block, OneSpecies
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.nbody.simd import F32, INDEX, Intrinsic, Pack, Sum, align_stack

GROUP = 32


class BathConstants(NamedTuple):
    """A bath's constants, in stored units."""

    loss: float  # exp(−γ dt) − 1
    spread: float  # of what one step adds to a velocity, for the mass 1
    largest_spread: float  # the same, for the lightest mass
    key: tuple[int, int]
    realisation: int
    first: int  # the number of this rank's first particle


def bath_constants(dynamics: Dynamics, realisation: int, first: int) -> BathConstants | None:
    """Return the bath's constants for one realisation, or None if there is no bath."""
    if not (bath := dynamics.bath):
        return None
    share = math.sqrt(dynamics.bath_renewal) / dynamics.stored.unit
    high, low = divmod(bath.key, 2**32)
    spread = share * math.sqrt(2 * bath.temperature / dynamics.q)
    largest_spread = share * dynamics.bath_dispersion
    return BathConstants(
        math.expm1(-bath.friction * dynamics.dt), spread, largest_spread, (low, high), realisation, first
    )


@intrinsic
def heat(
    typing: Context, particles: types.NamedTuple, bath: types.NamedTuple, step: types.Integer, lead: types.Float
) -> Intrinsic:
    """Apply the bath for one step, and return the change of Σu², in stored units.

    The angles have already drifted on by `lead` at the old velocities, so it corrects them too.
    """
    return types.UniTuple(types.float64, 1)(particles, bath, types.int64, types.float64), _heat


def _heat(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]) -> ir.Value:
    """Generate the code of `heat`."""
    align_stack(builder)
    particles = Addresses(context, builder, signature.args[0], arguments[0])
    kind = signature.args[0].instance_class
    loss, spread, _, key, realisation, first = cgutils.unpack_tuple(builder, arguments[1])
    step = arguments[2]
    members = cgutils.unpack_tuple(builder, arguments[0])
    if kind is Block:
        _, first_of_block, _ = members
        first = builder.add(first, first_of_block)
    if kind is OneSpecies:
        *_, species_number, noise_factor = members
        step = builder.add(step, builder.shl(species_number, INDEX(56)))
        spread = builder.fmul(spread, noise_factor)

    def words(value: ir.Value) -> ir.Value:
        return Pack.splat(builder, value, WORDS).parts[0]

    arithmetic = particles.arithmetic
    real = particles.arithmetic.real
    losses, spreads, leads = (Pack.splat(builder, value, real) for value in (loss, spread, arguments[3]))
    keys = round_keys(builder, list(map(words, cgutils.unpack_tuple(builder, key))))
    rest = [words(step), words(builder.lshr(step, INDEX(32))), words(realisation)]
    gained = Sum(builder, real, cgutils.alloca_once_value(builder, real(None)))

    def noise_of(group: ir.Value) -> list[Pack]:
        counter = builder.add(builder.lshr(first, INDEX(2)), builder.mul(group, INDEX(8)))
        found = normals(builder, philox(builder, [builder.add(words(counter), WORDS(list(range(8)))), *rest], keys))
        if real != F32:
            found = found.widened()
        return [Pack(builder, [part]) for part in found.parts]

    def push(place: Sequence[ir.Value], noise: Pack, filled: ir.Value | None = None) -> None:
        stored = Pack.load(builder, [place[VELOCITY]], arithmetic.velocity)
        before = arithmetic.to_real(stored)
        change = noise.fma(spreads, before * losses)
        (stored + arithmetic.to_velocity(change)).store([place[VELOCITY]])
        change.fma(leads, Pack.load(builder, [place[ANGLE]], real)).fraction().store([place[ANGLE]])
        gained.add(change if filled is None else change.first_lanes(filled), before + before + change)

    def vector(number: ir.Value) -> Sequence[ir.Value]:
        return particles.at(builder.mul(number, INDEX(particles.stride)))

    per_group = INDEX(GROUP // real.count)
    groups = builder.udiv(particles.full, per_group)
    with cgutils.for_range(builder, groups) as loop:
        for place, noise in enumerate(noise_of(loop.index)):
            push(vector(builder.add(builder.mul(loop.index, per_group), INDEX(place))), noise)
    for place, noise in enumerate(noise_of(groups)):
        number = builder.add(builder.mul(groups, per_group), INDEX(place))
        with builder.if_then(builder.icmp_unsigned("<", number, particles.full)):
            push(vector(number), noise)
        with builder.if_then(builder.icmp_unsigned("==", number, particles.full)):
            push(particles.last, noise, particles.filled)
    return context.make_tuple(builder, signature.return_type, [gained.total()])
