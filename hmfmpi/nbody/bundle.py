"""A bundle: independent systems of N particles that are stepped side by side, one in each lane of the vectors.

A step of one small system mostly waits: its sums must cross the lanes, and pass through the field, before the next
kick can start. In a bundle each lane keeps its own sums, and one wait serves all the systems.

Its `Particles` are those of all the systems. Particle i belongs to system i mod the number of lanes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from hmfmpi.nbody.kernel import Model, fastest_of, felt_field, model_of
from hmfmpi.nbody.particles import Addresses, Particles, aligned
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.nbody.simd import INDEX, Array, Intrinsic, Pack
from hmfmpi.nbody.sweep import pass_over
from hmfmpi.nbody.terms import as_tuple, indexable


class Fields(NamedTuple):
    """Each array is by the field's term and by system."""

    sums: NDArray[np.floating]  # Σ cos θ, Σ sin θ, Σ cos 2θ, …
    along: NDArray[np.floating]  # the next kick's coefficients of cos θ, sin θ, cos 2θ, …


def fields_for(dynamics: Dynamics) -> Fields:
    """Zeros of the right shape."""
    shape = len(model_of(dynamics).scales), dynamics.stored.lanes
    kind = np.dtype(dynamics.stored.angle)
    return Fields(aligned(shape, kind), aligned(shape, kind))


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


@register_jitable
def _aim(fields: Fields, model: Model, kick: float, middle: bool) -> float:
    """Turns each system's field into its kick. Returns the largest sum of a kick's coefficients."""
    sums, along = fields
    own, kicks, largest = indexable(model.scales), indexable(model.kicks), 0.0
    for system in range(sums.shape[1]):
        for term in range(len(model.scales)):
            own[term] = sums[term, system]
        felt, size = indexable(felt_field(as_tuple(own, model.scales), model, middle)), 0.0
        for k in range(len(model.kicks)):
            of_cos, of_sin = kick * kicks[k] * felt[2 * k + 1], -kick * kicks[k] * felt[2 * k]
            along[2 * k, system], along[2 * k + 1, system] = of_cos, of_sin
            size += abs(of_cos) + abs(of_sin)
        largest = size if size > largest else largest
    return largest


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
            kick, drift = model.stages[stage]
            room -= reach * _aim(fields, model, kick, stage == stages // 2)
            backwards = not backwards
            _sweep(particles, model.kicks, fields.along, drift, backwards, fields.sums)
        step += 1
    return step, room
