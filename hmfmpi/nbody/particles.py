"""Where the particles lie while they are stepped, and how compiled code finds them.

Each has four numbers: its angle, its velocity, and the angle's cosine and sine. While they fit in the caches, the
four vectors of one group of particles lie together in a workspace, so that a pass reads a single stream of memory.
A large system is stepped where it is stored, in four separate arrays: that needs no copy, and the CPU's prefetchers
follow it in both directions. The last vector, which may be partly padding, is in the workspace either way.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numpy.typing import NDArray

from hmfmpi.arrays import Records
from hmfmpi.nbody.arithmetic import arithmetic_for
from hmfmpi.nbody.simd import INDEX, VECTOR_BYTES, Intrinsic, align_stack, first_byte, vector_at
from hmfmpi.nbody.species import Species, blocks_of

ANGLE, VELOCITY, COS, SIN = range(4)
IN_PLACE_FROM = 2**17  # particles

#: The addresses of one vector's angles, velocities, cosines and sines.
Place = list[ir.Value]


class Particles(NamedTuple):
    """The particles of one realisation. Velocities are viewed in the angles' type."""

    n: int
    workspace: NDArray[np.floating]  # by vector, row and lane
    apart: tuple[NDArray[np.floating], ...]  # the four arrays of a large system; empty for a small one


class OneSpecies(NamedTuple):
    """The `Particles` of one species, with what a bath must know of them."""

    n: int
    workspace: NDArray[np.floating]
    apart: tuple[NDArray[np.floating], ...]
    number: int
    noise_factor: float  # 1/√mass


class Weighted(NamedTuple):
    """Particles of several masses. Compiled code takes it wherever it sums over `Particles`."""

    n: int
    species: tuple[OneSpecies, ...]
    masses: tuple[float, ...]


class Block(NamedTuple):
    """`n` particles within four arrays that are padded to whole vectors, from the place `first`."""

    n: int
    first: int
    apart: tuple[NDArray[np.floating], ...]


def aligned_zeros(shape: tuple[int, ...], kind: np.dtype[np.floating]) -> NDArray[np.floating]:
    """Return an array of zeros that starts on a vector's boundary."""
    size = math.prod(shape) * kind.itemsize
    raw = np.zeros(size + VECTOR_BYTES, np.uint8)
    return raw[-raw.ctypes.data % VECTOR_BYTES :][:size].view(kind).reshape(shape)


def _stored_rows(state: Records) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    return state["angle"], state["velocity"].view(state["angle"].dtype)


def unpack(state: Records, species: Sequence[Species] = ()) -> Particles | Weighted:
    """Return the particles as the kernel steps them. They stand for those of `state` until `repack`."""
    angles, velocities = _stored_rows(state)
    blocks = blocks_of(species, angles.size)
    parts = [_unpack_species(angles[block], velocities[block], angles.size >= IN_PLACE_FROM) for _, block in blocks]
    if not species:
        return parts[0]
    each = (OneSpecies(*part, number, 1 / math.sqrt(species[number].mass)) for number, part in enumerate(parts))
    return Weighted(angles.size, tuple(each), tuple(one.mass for one in species))


def _unpack_species(angles: NDArray, velocities: NDArray, in_place: bool) -> Particles:
    """Lay out one species for the kernel: all in the workspace, or if `in_place`, only its last vector."""
    n = angles.size
    kind = angles.dtype
    lanes = VECTOR_BYTES // angles.itemsize
    last = (n - 1) // lanes * lanes
    left = last if in_place else 0
    workspace = aligned_zeros((-((left - n) // lanes), 4, lanes), kind)
    for index, row in enumerate((angles, velocities)):
        workspace[:-1, index] = row[left:last].reshape(-1, lanes)
        workspace[-1, index, : n - last] = row[last:]
    if not in_place:
        return Particles(n, workspace, ())
    return Particles(n, workspace, (angles[:left], velocities[:left], *aligned_zeros((2, left), kind)))


def repack(particles: Particles | Weighted, state: Records) -> None:
    """Bring the state's angles and velocities up to date."""
    first = 0
    parts = particles.species if isinstance(particles, Weighted) else [particles]
    for part in parts:
        left = part.apart[0].size if part.apart else 0
        for index, row in enumerate(_stored_rows(state)):
            row[first + left : first + part.n] = part.workspace[:, index].ravel()[: part.n - left]
        first += part.n


class Addresses:
    """The particles, as generated code sees them: `full` whole vectors, then the `last`, with `filled` lanes in use."""

    def __init__(
        self, context: BaseContext, builder: ir.IRBuilder, kind: types.NamedTuple, particles: ir.Value
    ) -> None:
        n, workspace, apart, *_ = cgutils.unpack_tuple(builder, particles)
        self.in_place = len(kind[2]) > 0
        is_block = kind.instance_class is Block
        size = (kind[2][0] if is_block else kind[1]).dtype.bitwidth // 8
        self.builder = builder
        self.arithmetic = arithmetic_for(size)
        self.lanes = INDEX(self.arithmetic.real.count)
        self.full = builder.udiv(builder.sub(n, INDEX(1)), self.lanes)
        self.filled = builder.sub(n, builder.mul(self.full, self.lanes))
        arrays = zip(kind[2], cgutils.unpack_tuple(builder, apart), strict=True)
        self.rows = [first_byte(context, builder, *array) for array in arrays]
        if is_block:
            self.rows = self.at(builder.mul(workspace, INDEX(size)))
        else:
            self.last = [vector_at(builder, first_byte(context, builder, kind[1], workspace), row) for row in range(4)]
        if self.in_place:
            self.stride = VECTOR_BYTES
        else:
            self.rows = self.last
            self.stride = 4 * VECTOR_BYTES
        if is_block or not self.in_place:
            self.last = self.at(builder.mul(self.full, INDEX(self.stride)))

    def at(self, offset: ir.Value) -> Place:
        """Return the addresses of the vector that lies `offset` bytes into each row."""
        return [self.builder.gep(row, [offset]) for row in self.rows]


class Cursor:
    """A place among the particles' whole vectors, which moves in a direction that is chosen at run time."""

    def __init__(self, particles: Addresses, backwards: ir.Value = cgutils.false_bit) -> None:
        builder = particles.builder
        self.particles = particles
        align_stack(builder)
        self.stride = builder.select(backwards, INDEX(-particles.stride), INDEX(particles.stride))
        end = builder.mul(builder.sub(particles.full, INDEX(1)), INDEX(particles.stride))
        self.offset = cgutils.alloca_once_value(builder, builder.select(backwards, end, INDEX(0)))

    def take(self, count: int) -> list[Place]:
        """Return the addresses of the next `count` vectors, and move past them."""
        builder = self.particles.builder
        offsets = [builder.load(self.offset)]
        for _ in range(count):
            offsets.append(builder.add(offsets[-1], self.stride))
        builder.store(offsets.pop(), self.offset)
        return [self.particles.at(offset) for offset in offsets]


def row(places: Sequence[Place], index: int) -> list[ir.Value]:
    """Return the addresses of one row (ANGLE, VELOCITY, COS or SIN) of these vectors."""
    return [place[index] for place in places]


def _reader(index: int) -> Callable[[Particles, int], float]:
    """Return the function by which compiled code reads one particle's stored angle or velocity, as a float64."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        found = Addresses(context, builder, call.args[0], values[0])
        vector = builder.udiv(values[1], found.lanes)
        lane = builder.urem(values[1], found.lanes)
        start = found.at(builder.mul(vector, INDEX(found.stride)))[index]
        if found.in_place:
            start = builder.select(builder.icmp_unsigned("<", vector, found.full), start, found.last[index])
        kind = (found.arithmetic.velocity if index == VELOCITY else found.arithmetic.real).element
        value = builder.load(builder.gep(builder.bitcast(start, kind.as_pointer()), [lane]))
        convert = builder.sitofp if isinstance(kind, ir.IntType) else builder.fpext
        return convert(value, ir.DoubleType())

    def read(typing: Context, particles: types.NamedTuple, particle: types.Integer) -> Intrinsic:
        return types.float64(particles, types.int64), generate

    return intrinsic(read)


angle_of = _reader(ANGLE)
velocity_of = _reader(VELOCITY)
cos_of = _reader(COS)
sin_of = _reader(SIN)
