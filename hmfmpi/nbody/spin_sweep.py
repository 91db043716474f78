"""Passes over the spins: turn them all by one matrix, turn each about ẑ by its own angle, and sum them.

    L ← R L,     x + iy ← (x + iy) exp(iωz)

The *field* is the tuple Σx, Σy, Σz. The spins lie as the ring's particles do, with z for the velocity, and x and y for
the cosine and the sine. The padding is zeros, which no turn changes.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import alloca_once_value, false_bit, for_range, unpack_tuple
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numpy.typing import NDArray

from hmfmpi.nbody.arithmetic import Float64
from hmfmpi.nbody.harmonics import multiples
from hmfmpi.nbody.particles import COS, SIN, VELOCITY, Addresses, Cursor, Place, row
from hmfmpi.nbody.simd import F64, INDEX, Array, Intrinsic, Pack, Sum, Variable, target

X, Y, Z = COS, SIN, VELOCITY
_FIELD = types.UniTuple(types.float64, 3)
#: Generates the work on some vectors of spins, and returns the x, y and z that are to be summed.
Work = Callable[[list[Place]], Sequence[Pack]]


class SpinParticles(NamedTuple):
    """The spins of one realisation, laid out as `Particles` are. The row of angles is not used."""

    n: int
    workspace: NDArray[np.floating]
    apart: tuple[NDArray[np.floating], ...]

    @staticmethod
    def waves(places: list[Place], angle: Pack, velocity: Pack, drift: Pack, harmonics: int) -> Sequence[Pack]:
        """Generate x and y as a drift would leave them. They stand for the ring's cos θ and sin θ."""
        return _drifted(_load(drift.builder, places), drift)[:2]


def _load(builder: ir.IRBuilder, places: list[Place]) -> list[Pack]:
    return [Pack.load(builder, row(places, index), F64) for index in (X, Y, Z)]


def _store(places: list[Place], spin: Sequence[Pack]) -> None:
    """Store x and y, and z if it is given."""
    for component, index in zip(spin, (X, Y, Z), strict=False):
        component.store(row(places, index))


def _turned(x: Pack, y: Pack, cos: Pack, sin: Pack) -> tuple[Pack, Pack]:
    return (-y).fma(sin, x * cos), x.fma(sin, y * cos)


def _drifted(spin: Sequence[Pack], drift: Pack) -> Sequence[Pack]:
    """Return the spins after a turn about ẑ by `drift` × z turns. This serves observers, and not the steps."""
    x, y, z = spin
    return *_turned(x, y, *multiples(Float64, (z * drift).fraction(), 1)), z


def _cos_sin(z: Pack, series: Array, stage: ir.Value, terms: ir.Value, doublings: ir.Value) -> tuple[Pack, Pack]:
    """Generate the cosine and the sine of a drift's angle, by Horner's rule in z², and by doubling."""
    builder = z.builder
    square = z * z
    cos, sin = (Variable(series.splat(stage, 0, which).as_wide_as(z)) for which in (0, 1))
    with for_range(builder, terms, start=INDEX(1)) as term:
        for which, value in enumerate((cos, sin)):
            value.set(value.get().fma(square, series.splat(stage, term.index, which)))
    sin.set(sin.get() * z)
    with for_range(builder, doublings):
        twice_sin = sin.get() + sin.get()
        doubled = (-twice_sin).fma(sin.get(), 1.0)
        sin.set(twice_sin * cos.get())
        cos.set(doubled)
    return cos.get(), sin.get()


def _summed(
    context: BaseContext, spins: Addresses, backwards: ir.Value, work: Work, first: Callable[..., None] | None = None
) -> ir.Value:
    """Generate a pass that does `work`, and return the field. The last vector is added first.

    Any `first` part of the work runs a group of vectors ahead, so that the rest need not wait for its result. The size
    of a group has no effect on the order of the sums.
    """
    builder = spins.builder
    sums = [Sum(builder, F64, alloca_once_value(builder, F64(None))) for _ in range(3)]
    width = 5 if target().vector_bits == 512 else 2
    ahead, behind = Cursor(spins, backwards), Cursor(spins, backwards)

    def begin(places: list[Place]) -> None:
        if first:
            first(places)

    def finish(places: list[Place]) -> None:
        for total, component in zip(sums, work(places), strict=True):
            total.add(component)

    begin([spins.last])
    finish([spins.last])
    with for_range(builder, builder.urem(spins.full, INDEX(width))):
        begin(ahead.take(1))
        finish(behind.take(1))
    groups = builder.udiv(spins.full, INDEX(width))
    with builder.if_then(builder.icmp_unsigned(">", groups, INDEX(0))):
        begin(ahead.take(width))
        with for_range(builder, builder.sub(groups, INDEX(1))):
            begin(ahead.take(width))
            finish(behind.take(width))
        finish(behind.take(width))
    return context.make_tuple(builder, _FIELD, [total.total() for total in sums])


@intrinsic
def turn(
    typing: Context,
    particles: types.NamedTuple,
    matrix: types.UniTuple,
    series: types.Array,
    drift: types.UniTuple,
    backwards: types.Boolean,
) -> Intrinsic:
    """Turn every spin by the `matrix`, which is given row by row, and then about ẑ. Return the new field.

    `drift` holds the row of `series` that gives the second turn, its number of terms, and its number of doublings.
    """

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        entries = [Pack.splat(builder, entry, F64) for entry in unpack_tuple(builder, values[1])]
        rows = entries[:3], entries[3:6], entries[6:]
        angle = Array(context, builder, series, values[2]), *unpack_tuple(builder, values[3])

        def kick(places: list[Place]) -> None:
            x, y, z = _load(builder, places)
            _store(places, [z.fma(of_z, y.fma(of_y, x * of_x)) for of_x, of_y, of_z in rows])

        def turn_each(places: list[Place]) -> Sequence[Pack]:
            cos, sin = _cos_sin(Pack.load(builder, row(places, Z), F64), *angle)
            x, y, z = _load(builder, places)
            x, y = _turned(x, y, cos, sin)
            _store(places, (x, y))
            return x, y, z

        return _summed(context, Addresses(context, builder, particles, values[0]), values[4], turn_each, kick)

    return _FIELD(particles, matrix, series, drift, types.boolean), generate


@intrinsic
def total(typing: Context, particles: types.NamedTuple, backwards: types.Boolean) -> Intrinsic:
    """Return the field, just as a pass in this direction would have left it."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        spins = Addresses(context, builder, particles, values[0])
        return _summed(context, spins, values[1], lambda places: _load(builder, places))

    return _FIELD(particles, types.boolean), generate


@intrinsic
def total_after(typing: Context, particles: types.NamedTuple, drift: types.Float) -> Intrinsic:
    """Return the field that a drift would give, without moving the spins."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        spins, length = Addresses(context, builder, particles, values[0]), Pack.splat(builder, values[1], F64)
        return _summed(context, spins, false_bit, lambda places: _drifted(_load(builder, places), length))

    return _FIELD(particles, types.float64), generate


@intrinsic
def normalise(typing: Context, particles: types.NamedTuple, backwards: types.Boolean) -> Intrinsic:
    """Multiply x and y by (3 − |L|²)/2, which takes |L| towards 1 and leaves z alone. Return the new field."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        def shorten(places: list[Place]) -> Sequence[Pack]:
            x, y, z = _load(builder, places)
            change = x.fma(x, y.fma(y, z.fma(z, -1.0))) * -0.5
            x, y = x.fma(change, x), y.fma(change, y)
            _store(places, (x, y))
            return x, y, z

        return _summed(context, Addresses(context, builder, particles, values[0]), values[1], shorten)

    return _FIELD(particles, types.boolean), generate
