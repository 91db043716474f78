"""Sums over particles that lie in blocks: the species of a `Weighted`, or one rank's `Share` of a split realisation.

Compiled code takes either wherever it takes `Particles`. A species' sums are weighted by its mass.

Each block of a share is summed in the kernel's fixed order, and the blocks' sums are added as integers. So the rank
count cannot change a bit. The ranks exchange those integers by calling MPI's C functions, with no Python between.
Threads exchange them on a shared board.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import unpack_tuple
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from hmfmpi.arrays import Integers
from hmfmpi.nbody.particles import Block, Weighted
from hmfmpi.nbody.scheme import BLOCK
from hmfmpi.nbody.simd import INDEX, Intrinsic
from hmfmpi.nbody.terms import Floats, as_tuple, indexable

SUM, MAXIMUM = 0, 1
#: A real is held as five integers, each in units of 1/_LIMB of the one before; the third counts ones. Eight million of
#: them fit in 64 bits. A sixth counts the reals that are too large even so.
LIMBS = 6
_LIMB = 2.0**40
_SPINS = 200  # tests of an exchange before the core is offered to another rank


class Share(NamedTuple):
    """One rank's `held` particles, of `n` in all. Their four rows are padded to whole vectors."""

    n: int
    held: int
    rows: tuple[NDArray[np.floating], ...]
    is_root: bool
    mpi: tuple[int, ...]  # as `Team.handles` gives them
    limbs: Integers
    request: Integers  # room for an MPI request, flag and status
    #: For threads: a count of their arrivals, and then two rows for each, which it uses by turns. Otherwise empty.
    board: Integers
    seat: int  # this thread's number


@intrinsic
def _call_c_function(typing: Context, address: types.Integer, arguments: types.UniTuple) -> Intrinsic:
    """Call the C function at `address`. It takes pointers and ints, all of which a 64-bit machine passes alike."""

    def generate(_: BaseContext, builder: ir.IRBuilder, __: Signature, values: Sequence[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(ir.IntType(32), [INDEX] * len(arguments))
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpack_tuple(builder, values[1]))

    return types.int32(types.int64, types.UniTuple(types.int64, len(arguments))), generate


@intrinsic
def _atomic_add(typing: Context, counts: types.Array, amount: types.Integer) -> Intrinsic:
    """Add to counts[0] atomically, and return the sum.

    A thread that sees the sum also sees all that was written before it.
    """

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        first = context.make_array(call.args[0])(context, builder, values[0]).data
        return builder.add(builder.atomic_rmw("add", first, values[1], "seq_cst"), values[1])

    return types.int64(counts, types.int64), generate


@register_jitable
def _reduce_over_threads(share: Share, values: Integers, count: int, operation: int) -> None:
    """Replace the first `count` values by their sum or their maximum over the threads."""
    board = share.board
    threads = len(share.board) // 2
    tests = 0
    share.request[0] += 1
    turn = share.request[0]
    first = 1 + turn % 2 * threads
    for place in range(count):
        board[first + share.seat, place] = values[place]
    arrivals = _atomic_add(board, 1)
    while arrivals < threads * turn:
        arrivals = _atomic_add(board, 0)
        tests = tests + 1
        if tests > _SPINS:
            _call_c_function(share.mpi[2], (0,))
    for place in range(count):
        values[place] = board[first, place]
        for row in range(first + 1, first + threads):
            other = board[row, place]
            if operation == SUM:
                values[place] += other
            else:
                values[place] = max(values[place], other)


@register_jitable
def _block(share: Share, index: int) -> Block:
    return Block(min(BLOCK, share.held - BLOCK * index), BLOCK * index, share.rows)


@register_jitable
def _allreduce(share: Share, values: Integers, count: int, operation: int) -> None:
    """Replace the first `count` values by their sum or their maximum over the threads or the ranks."""
    allreduce, test, give_way, comm, in_place, kind = share.mpi[:6]
    if share.board.size:
        _reduce_over_threads(share, values, count, operation)
    if not allreduce:
        return
    at = np.int64(values.ctypes.data)
    request = np.int64(share.request.ctypes.data)
    tests = 0
    failed = _call_c_function(allreduce, (in_place, at, count, kind, share.mpi[6 + operation], comm, request))
    share.request[1] = 0
    while not (failed or share.request[1]):
        failed = _call_c_function(test, (request, request + 8, request + 16))
        tests = tests + 1
        if tests > _SPINS:
            _call_c_function(give_way, (request,))
    if failed:
        raise RuntimeError("An exchange between the ranks failed.")


@register_jitable
def _add_to_limbs(limbs: Integers, first: int, value: float) -> None:
    """Add a real to the exact sum that starts at limbs[first]."""
    if not abs(value) < _LIMB**3:
        limbs[first + LIMBS - 1] += 1
        return
    rest = value / _LIMB**2
    for limb in range(first, first + LIMBS - 1):
        limbs[limb] += np.int64(rest)
        rest = (rest - np.int64(rest)) * _LIMB


@register_jitable
def _limbs_to_real(limbs: Integers, first: int) -> float:
    """Return the exact sum that starts at limbs[first] as a real; or NaN, if a term was too large."""
    if limbs[first + LIMBS - 1]:
        return np.nan
    low = limbs[first + 2] + (limbs[first + 3] + limbs[first + 4] / _LIMB) / _LIMB
    return float(low + (limbs[first] * _LIMB + limbs[first + 1]) * _LIMB)


@register_jitable
def _sum_over_blocks(
    part: Callable[..., Floats], particles: Share, backwards: bool, scales: Floats, given: tuple
) -> Floats:
    blocks = -(-particles.held // BLOCK)
    limbs = particles.limbs
    limbs[:] = 0
    for index in range(blocks):
        sums = part(_block(particles, blocks - 1 - index if backwards else index), *given)
        for place in range(len(scales)):
            _add_to_limbs(limbs, LIMBS * place, sums[place] / scales[place])
    _allreduce(particles, limbs, LIMBS * len(scales), SUM)
    totals = scales
    for place in range(len(scales)):
        totals = tuple_setitem(totals, place, _limbs_to_real(limbs, LIMBS * place) * scales[place])
    return totals


@register_jitable
def _max_over_blocks(part: Callable[[Block], float], particles: Share, given: tuple) -> float:
    particles.limbs[0] = 0
    for index in range(-(-particles.held // BLOCK)):
        particles.limbs[0] = max(particles.limbs[0], int(part(_block(particles, index))))
    _allreduce(particles, particles.limbs, 1, MAXIMUM)
    return float(particles.limbs[0])


@register_jitable
def _count_over_blocks(part: Callable[..., Floats], particles: Share, histogram: Integers, given: tuple) -> Floats:
    if not particles.is_root:
        histogram[:] = 0  # or the earlier counts would be added once for each rank
    sums = _sum_over_blocks(part, particles, False, (float(particles.n), float(particles.n)), given)
    _allreduce(particles, histogram, histogram.size, SUM)
    return sums


@register_jitable
def _sum_over_species(
    part: Callable[..., Floats], particles: Weighted, backwards: bool, scales: Floats, given: tuple
) -> Floats:
    count = len(particles.masses)
    totals = indexable(scales)
    for place in range(len(scales)):
        totals[place] = 0.0
    for index in range(count):
        which = count - 1 - index if backwards else index
        sums = indexable(part(particles.species[which], *given))
        for place in range(len(scales)):
            totals[place] += particles.masses[which] * sums[place]
    return as_tuple(totals, scales)


@register_jitable
def _max_over_species(part: Callable[..., float], particles: Weighted, given: tuple) -> float:
    found = 0.0
    for one in particles.species:
        found = max(found, part(one))
    return found


@register_jitable
def _count_over_species(part: Callable[..., Floats], particles: Weighted, histogram: Integers, given: tuple) -> Floats:
    return _sum_over_species(part, particles, False, (1.0, 1.0), given)


def _dispatch(variants: Mapping[type, Callable[..., object]], typing: Context, *kinds: Any) -> Intrinsic:  # noqa: ANN401
    """Generate a call of the function in `variants` for this kind of particles.

    If there is none, it calls part(particles, *given), with nothing between.
    """
    part, particles, *_, given = kinds
    variant = variants.get(particles.instance_class)
    if variant:
        function = typing.resolve_value_type(variant)
        passed = kinds
    else:
        function = part
        passed = (particles, *given)
    call = typing.resolve_function_type(function, passed, {})

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]) -> ir.Value:
        if not variant:
            values = [values[1], *unpack_tuple(builder, values[-1])]
        cast = [context.cast(builder, *each) for each in zip(values, passed, call.args, strict=True)]
        return context.get_function(function, call)(builder, cast)

    return call.return_type(*kinds), generate


@intrinsic
def sum_over(typing: Context, part: Type, particles: Type, backwards: Type, scales: Type, given: Type) -> Intrinsic:
    """Return the sums part(particles, *given), over all blocks or species. Their sizes are near `scales`."""
    return _dispatch(
        {Share: _sum_over_blocks, Weighted: _sum_over_species}, typing, part, particles, backwards, scales, given
    )


@intrinsic
def max_over(typing: Context, part: Type, particles: Type, given: Type) -> Intrinsic:
    """Return the largest whole number part(particles), over all blocks or species."""
    return _dispatch({Share: _max_over_blocks, Weighted: _max_over_species}, typing, part, particles, given)


@intrinsic
def count_over(typing: Context, part: Type, particles: Type, histogram: Type, given: Type) -> Intrinsic:
    """Call part(particles, *given) on all blocks or species. It adds to `histogram`, and returns two sums."""
    return _dispatch(
        {Share: _count_over_blocks, Weighted: _count_over_species}, typing, part, particles, histogram, given
    )
