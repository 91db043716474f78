"""A bundle: independent systems of N particles that are stepped side by side, one in each lane of the vectors.

A step of one small system mostly waits: its sums must cross the lanes, and pass through the field, before the next
kick can start. In a bundle each lane keeps its own sums, and one wait serves all the systems.

Its `Particles` are those of all the systems. Particle i belongs to system i mod the number of lanes.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import for_range, unpack_tuple
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from hmfmpi.arrays import Integers, Reals
from hmfmpi.nbody.gradient import pair_weight
from hmfmpi.nbody.kernel import Model, fastest_of, model_of
from hmfmpi.nbody.particles import Addresses, Particles, aligned
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.nbody.simd import INDEX, Array, Intrinsic, Pack, Variable
from hmfmpi.nbody.sweep import pass_over

#: A polynomial in the field's terms: each product's coefficient, by the places of its two factors.
Quadratic = dict[tuple[int, int], complex]


class Fields(NamedTuple):
    """The systems' fields, and how a kick follows from them. It is a polynomial of second degree, held as a table."""

    sums: NDArray[np.floating]  # by term and system: Σ cos θ, Σ sin θ, Σ cos 2θ, …, and last a 1
    along: NDArray[np.floating]  # likewise: the next kick's coefficients of cos θ, sin θ, cos 2θ, …
    products: Integers  # by row: the place in `along` that it adds to, and the places of its two factors in `sums`
    factors: NDArray[np.floating]  # by the step's stage, and by row


def _felt(model: Model, n: int, gradient: float) -> Quadratic:
    """Harmonic n of the force, as `with_gradient` gives it, but per unit of the scales."""
    highest, one = len(model.harmonics), len(model.scales)

    def mode(k: int) -> list[tuple[int, complex]]:
        if k == 0:
            return [(one, 1)]
        cos, sin = 2 * abs(k) - 2, 2 * abs(k) - 1
        return [(cos, 1 / model.scales[cos]), (sin, math.copysign(1, k) * 1j / model.scales[sin])]

    felt: Quadratic = defaultdict(complex)
    if n <= highest:
        for place, part in mode(n):
            felt[place, one] += part * (n * model.harmonics[n - 1] if model.gradient else 1)
    if not gradient:
        return felt
    for k in range(max(-highest, n - 2 * highest), highest + 1):
        weight = gradient * n * pair_weight(model.harmonics, highest, n, k)
        for (first, its_part), (second, other_part) in product(mode(k), mode(n - k)):
            felt[min(first, second), max(first, second)] += weight * its_part * other_part
    return felt


def fields_for(dynamics: Dynamics) -> Fields:
    """For systems in no external field."""
    assert not dynamics.field
    model, stages = model_of(dynamics), len(dynamics.scheme.kicks)
    rows: dict[tuple[int, int, int], Reals] = defaultdict(lambda: np.zeros(stages))
    for stage, (kick, _) in enumerate(model.stages):
        gradient = (model.gradient or 0.0) * (stage == stages // 2)
        for n, strength in enumerate(model.kicks, 1):
            cos, sin = 2 * n - 2, 2 * n - 1
            for pair, value in _felt(model, n, gradient).items():
                if value.imag:
                    rows[cos, *pair][stage] = kick * strength * value.imag * model.scales[sin]
                if value.real:
                    rows[sin, *pair][stage] = -kick * strength * value.real * model.scales[cos]

    kind, terms, systems = np.dtype(dynamics.stored.angle), len(model.scales), dynamics.stored.lanes
    sums = aligned((terms + 1, systems), kind)
    sums[terms] = 1
    factors = np.column_stack(list(rows.values())).astype(kind, order="C")
    return Fields(sums, aligned((terms, systems), kind), np.array(list(rows)), factors)


@intrinsic
def _aim(typing: Context, fields: types.NamedTuple, stage: types.Integer) -> Intrinsic:
    """Turns each system's field into the kick of this stage."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        arrays = zip(fields, unpack_tuple(builder, values[0]), strict=True)
        sums, along, products, factors = (Array(context, builder, *array) for array in arrays)
        with for_range(builder, along.length) as term:
            Pack(builder, [along.vector_type(None)]).store([along.address(term.index)])
        with for_range(builder, products.length) as row:
            place, first, second = (products.item(row.index, column) for column in range(3))
            scaled = sums.vector(first) * factors.splat(values[1], row.index)
            scaled.fma(sums.vector(second), along.vector(place)).store([along.address(place)])
        return context.get_dummy_value()

    return types.none(fields, types.int64), generate


@intrinsic
def _sweep(
    typing: Context,
    particles: types.NamedTuple,
    kicks: types.UniTuple,
    along: types.Array,
    drift: types.Float,
    backwards: types.Boolean,
    sums: types.Array,
) -> Intrinsic:
    """Kicks and drifts each system, and leaves its new field in `sums`."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        found, terms = Addresses(context, builder, particles, values[0]), range(2 * len(kicks))
        coefficients, out = Array(context, builder, along, values[2]), Array(context, builder, sums, values[5])
        field = pass_over(found, [coefficients.vector(term) for term in terms], values[3], values[4])
        for term in terms:
            total = field.sum(term % 2, INDEX(term // 2))
            Pack.load(builder, total.slot, total.kind).store([out.address(term)])
        return context.get_dummy_value()

    return types.none(particles, kicks, along, types.float64, types.boolean, sums), generate


@intrinsic
def _hardest(typing: Context, along: types.Array) -> Intrinsic:
    """The largest sum of the sizes of one system's coefficients."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        coefficients = Array(context, builder, along, values[0])
        sizes = Variable(Pack(builder, [coefficients.vector_type(None)]))
        with for_range(builder, coefficients.length) as term:
            sizes.set(sizes.get() + abs(coefficients.vector(term.index)))
        return sizes.get().largest()

    return types.float64(along), generate


@register_jitable
def set_out(particles: Particles, model: Model, fields: Fields, step: int) -> float:
    """Readies a bundle that stands at `step`, by a sweep that moves nothing. Returns the first `room`."""
    fields.along.fill(0)
    _sweep(particles, model.kicks, fields.along, 0.0, step * len(model.stages) % 2 == 1, fields.sums)
    return math.inf if model.top_speed == math.inf else -1.0


@register_jitable
def take_steps(
    particles: Particles, model: Model, fields: Fields, step: int, stop: int, room: float
) -> tuple[int, float]:
    """As the kernel's does for one system. Returns the step reached, and the `room` that is left, as in `Course`."""
    reach, stages = abs(model.cos_scale) + abs(model.sin_scale), len(model.stages)
    backwards = step * stages % 2 == 1
    while step < stop:
        if room < 0:
            room = model.top_speed - fastest_of(particles)
            if room < 0:
                break
        for stage in range(stages):
            _aim(fields, stage)
            room -= reach * _hardest(fields.along)
            backwards = not backwards
            _sweep(particles, model.kicks, fields.along, model.stages[stage][1], backwards, fields.sums)
        step += 1
    return step, room
