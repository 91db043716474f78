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
from hmfmpi.nbody.kernel import KernelParameters, kernel_parameters, largest_speed
from hmfmpi.nbody.particles import Addresses, Particles, aligned_zeros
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


def _force_polynomial(parameters: KernelParameters, n: int, gradient: float) -> Quadratic:
    """Return harmonic n of the force, as `with_gradient` gives it, but per unit of the scales."""
    highest = len(parameters.harmonics)
    one = len(parameters.scales)

    def mode(k: int) -> list[tuple[int, complex]]:
        if k == 0:
            return [(one, 1)]
        cos, sin = 2 * abs(k) - 2, 2 * abs(k) - 1
        return [(cos, 1 / parameters.scales[cos]), (sin, math.copysign(1, k) * 1j / parameters.scales[sin])]

    felt: Quadratic = defaultdict(complex)
    if n <= highest:
        strength = n * parameters.harmonics[n - 1] if parameters.gradient else 1
        for place, part in mode(n):
            felt[place, one] += part * strength
    if not gradient:
        return felt
    for k in range(max(-highest, n - 2 * highest), highest + 1):
        weight = gradient * n * pair_weight(parameters.harmonics, highest, n, k)
        for (first, its_part), (second, other_part) in product(mode(k), mode(n - k)):
            felt[min(first, second), max(first, second)] += weight * its_part * other_part
    return felt


def make_fields(dynamics: Dynamics) -> Fields:
    """Return empty fields, and the table of their kicks, for systems in no external field."""
    assert not dynamics.field
    parameters = kernel_parameters(dynamics)
    stages = len(dynamics.scheme.kicks)
    rows: dict[tuple[int, int, int], Reals] = defaultdict(lambda: np.zeros(stages))
    for stage, (kick, _) in enumerate(parameters.stages):
        gradient = parameters.gradient if parameters.gradient and stage == stages // 2 else 0.0
        for n, strength in enumerate(parameters.kicks, 1):
            cos, sin = 2 * n - 2, 2 * n - 1
            for pair, value in _force_polynomial(parameters, n, gradient).items():
                if value.imag:
                    rows[cos, *pair][stage] = kick * strength * value.imag * parameters.scales[sin]
                if value.real:
                    rows[sin, *pair][stage] = -kick * strength * value.real * parameters.scales[cos]

    kind = np.dtype(dynamics.stored.angle)
    terms = len(parameters.scales)
    systems = dynamics.stored.lanes
    sums = aligned_zeros((terms + 1, systems), kind)
    sums[terms] = 1
    factors = np.column_stack(list(rows.values())).astype(kind, order="C")
    return Fields(sums, aligned_zeros((terms, systems), kind), np.array(list(rows)), factors)


@intrinsic
def _set_kicks(typing: Context, fields: types.NamedTuple, stage: types.Integer) -> Intrinsic:
    """Turn each system's field into the coefficients of this stage's kick, `fields.along`."""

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
    """Kick and drift each system, and leave its new field in `sums`."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        found = Addresses(context, builder, particles, values[0])
        terms = range(2 * len(kicks))
        coefficients = Array(context, builder, along, values[2])
        out = Array(context, builder, sums, values[5])
        field = pass_over(found, [coefficients.vector(term) for term in terms], values[3], values[4])
        for term in terms:
            total = field.sum(term % 2, INDEX(term // 2))
            Pack.load(builder, total.slot, total.kind).store([out.address(term)])
        return context.get_dummy_value()

    return types.none(particles, kicks, along, types.float64, types.boolean, sums), generate


@intrinsic
def _largest_kick(typing: Context, along: types.Array) -> Intrinsic:
    """Return the largest Σ|coefficient| of any system's kick, which bounds that kick."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        coefficients = Array(context, builder, along, values[0])
        sizes = Variable(Pack(builder, [coefficients.vector_type(None)]))
        with for_range(builder, coefficients.length) as term:
            sizes.set(sizes.get() + abs(coefficients.vector(term.index)))
        return sizes.get().largest()

    return types.float64(along), generate


@register_jitable
def begin_steps(particles: Particles, parameters: KernelParameters, fields: Fields, step: int) -> float:
    """Prepare a bundle that stands at `step`, by a sweep that moves nothing. Return the first `headroom`."""
    fields.along.fill(0)
    _sweep(particles, parameters.kicks, fields.along, 0.0, step * len(parameters.stages) % 2 == 1, fields.sums)
    return math.inf if parameters.top_speed == math.inf else -1.0


@register_jitable
def take_steps(
    particles: Particles, parameters: KernelParameters, fields: Fields, step: int, stop: int, headroom: float
) -> tuple[int, float]:
    """Advance a bundle to the step `stop`, or stop short of it if a velocity could overflow.

    It returns the step reached, and the `headroom` that is left, which `KernelProgress` defines.
    """
    scale_bound = abs(parameters.cos_scale) + abs(parameters.sin_scale)
    stages = len(parameters.stages)
    backwards = step * stages % 2 == 1
    while step < stop:
        if headroom < 0:
            headroom = parameters.top_speed - largest_speed(particles)
            if headroom < 0:
                break
        for stage in range(stages):
            _set_kicks(fields, stage)
            headroom -= scale_bound * _largest_kick(fields.along)
            backwards = not backwards
            _sweep(particles, parameters.kicks, fields.along, parameters.stages[stage][1], backwards, fields.sums)
        step += 1
    return step, headroom
