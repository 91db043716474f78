"""Explicit LLVM vectors, written as ordinary arithmetic.

A vector is always 512 bits wide, and LLVM splits it to suit the CPU. Each operation rounds once, as IEEE 754
defines it, and nothing is reordered. So every CPU with fused multiply-add gives the same bits; one without it
rounds products separately, and is as accurate.
"""

from __future__ import annotations

import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.registry import cpu_target
from numba.core.typing import Signature

F64 = ir.VectorType(ir.DoubleType(), 8)
F32 = ir.VectorType(ir.FloatType(), 16)
I32 = ir.VectorType(ir.IntType(32), 16)
_LANE = ir.IntType(32)
INDEX = ir.IntType(64)
VECTOR_BYTES = 64

#: What a numba intrinsic returns: its signature, and the function that writes its code.
Intrinsic = tuple[Signature, Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]]


@dataclass(frozen=True)
class Target:
    """The CPU that numba compiles for: the host, unless NUMBA_CPU_NAME and NUMBA_CPU_FEATURES say otherwise."""

    name: str
    vector_bits: int
    fma: bool


@cache
def target() -> Target:
    """Return the name, the vector width and the use of fused multiply-add of the CPU that is compiled for."""
    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    has = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return Target(name, 128, fma=True)
    # With no feature list, LLVM goes by the name, and every named x86 CPU since 2013 has these.
    if not has and name not in ("generic", "x86-64", "x86-64-v2", "nehalem", "sandybridge", "ivybridge"):
        has = {"avx", "fma"}
    if "avx512dq" in has:
        vector_bits = 512
    elif "avx" in has:
        vector_bits = 256
    else:
        vector_bits = 128
    return Target(name, vector_bits, "fma" in has)


class Pack:
    """Several vectors in lockstep. Their instructions alternate, which hides each one's latency."""

    def __init__(self, builder: ir.IRBuilder, parts: list[ir.Value]) -> None:
        self.builder = builder
        self.parts = parts
        self.type = parts[0].type

    @classmethod
    def splat(cls, builder: ir.IRBuilder, scalar: ir.Value, kind: ir.VectorType) -> Pack:
        """Return one vector with this scalar in every lane."""
        if kind == F32 and scalar.type != F32.element:
            scalar = builder.fptrunc(scalar, F32.element)
        first = builder.insert_element(kind(ir.Undefined), scalar, _LANE(0))
        return cls(builder, [builder.shuffle_vector(first, first, ir.VectorType(_LANE, kind.count)(None))])

    @classmethod
    def load(cls, builder: ir.IRBuilder, pointers: list[ir.Value], kind: ir.VectorType) -> Pack:
        """Load one vector from each address."""
        return cls(builder, [builder.load(builder.bitcast(p, kind.as_pointer()), align=4) for p in pointers])

    def store(self, pointers: list[ir.Value]) -> None:
        """Store each vector at its address."""
        for part, pointer in zip(self.parts, pointers, strict=True):
            self.builder.store(part, self.builder.bitcast(pointer, self.type.as_pointer()), align=4)

    def _map(self, operation: Callable[..., ir.Value], *others: Pack | float) -> Pack:
        """Apply an operation vector by vector. A constant or a single vector serves them all."""
        operands = [self.parts]
        operands += [x.parts if isinstance(x, Pack) else [self.type([x] * self.type.count)] for x in others]
        count = max(map(len, operands))
        return Pack(self.builder, [operation(*(x[i % len(x)] for x in operands)) for i in range(count)])

    def _call(self, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
        """Call the LLVM intrinsic of this name."""
        signature = ir.FunctionType(result, [a.type for a in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), arguments)

    def like(self, constant: float) -> Pack:
        """Return as many vectors as this pack has, with `constant` in every lane."""
        return Pack(self.builder, [self.type([constant] * self.type.count)] * len(self.parts))

    def as_wide_as(self, other: Pack) -> Pack:
        """Return as many vectors as `other` has, by repeating a single one if need be."""
        return self._map(lambda vector, _: vector, other)

    def __add__(self, other: Pack | float) -> Pack:
        return self._map(self.builder.add if self.type == I32 else self.builder.fadd, other)

    def __sub__(self, other: Pack | float) -> Pack:
        return self._map(self.builder.fsub, other)

    def __mul__(self, other: Pack | float) -> Pack:
        return self._map(self.builder.fmul, other)

    def __truediv__(self, other: Pack) -> Pack:
        return self._map(self.builder.fdiv, other)

    def sqrt(self) -> Pack:
        """Return the square root in each lane."""
        name = "llvm.sqrt.v8f64" if self.type == F64 else "llvm.sqrt.v16f32"
        return self._map(lambda x: self._call(name, self.type, x))

    def __neg__(self) -> Pack:
        return self._map(self.builder.fneg)

    def __abs__(self) -> Pack:
        name = "llvm.fabs.v8f64" if self.type == F64 else "llvm.fabs.v16f32"
        return self._map(lambda x: self._call(name, self.type, x))

    def largest(self) -> ir.Value:
        """Return the largest lane of a single vector, as a float64."""
        builder = self.builder
        return _across_lanes(self, lambda low, high: builder.select(builder.fcmp_ordered(">", low, high), low, high))

    def fma(self, factor: Pack | float, addend: Pack | float) -> Pack:
        """Return self × factor + addend, rounded once if the CPU can."""
        if not target().fma:
            return self * factor + addend
        name = "llvm.fma.v8f64" if self.type == F64 else "llvm.fma.v16f32"
        return self._map(lambda *operands: self._call(name, self.type, *operands), factor, addend)

    def monic(self, coefficients: tuple[float, ...]) -> Pack:
        """Return x^n + c₁ x^(n−1) + … + c_n at x = self, by Horner's rule."""
        value = self + coefficients[0]
        for coefficient in coefficients[1:]:
            value = value.fma(self, coefficient)
        return value

    def fraction(self) -> Pack:
        """Return x less the nearest whole number. Each CPU's way to it is exact."""
        if target().vector_bits == 512:
            name = f"llvm.x86.avx512.mask.reduce.{'pd' if self.type == F64 else 'ps'}.512"
            nearest = _LANE(8)
            all_lanes = ir.IntType(self.type.count)(-1)
            default_rounding = _LANE(4)
            return self._map(lambda x: self._call(name, self.type, x, nearest, x, all_lanes, default_rounding))
        if target().vector_bits == 256:
            name = "llvm.roundeven.v8f64" if self.type == F64 else "llvm.roundeven.v16f32"
            return self - self._map(lambda x: self._call(name, self.type, x))
        no_fraction_bits = 1.5 * 2.0 ** (52 if self.type == F64 else 23)
        return self - (self + no_fraction_bits - no_fraction_bits)

    def to_float(self) -> Pack:
        """Convert whole numbers to float32."""
        return self._map(lambda x: self.builder.sitofp(x, F32))

    def widened(self) -> Pack:
        """Return the same numbers as float64, in twice as many vectors if need be."""
        if self.type == F64:
            return self
        convert = self.builder.sitofp if self.type == I32 else self.builder.fpext
        halves = (half for part in self.parts for half in _halves(self.builder, part))
        return Pack(self.builder, [convert(half, F64) for half in halves])

    def to_int(self) -> Pack:
        """Round to whole numbers, with ties to even. That takes one instruction, and has no bias."""
        return self._map(lambda x: self._call("llvm.lrint.v16i32.v16f32", I32, x))

    def first_lanes(self, count: ir.Value) -> Pack:
        """Return a copy with zeros in all lanes from `count` on."""
        lanes = ir.VectorType(_LANE, self.type.count)
        limit = Pack.splat(self.builder, self.builder.trunc(count, _LANE), lanes).parts[0]
        keep = self.builder.icmp_signed("<", lanes(list(range(lanes.count))), limit)
        return self._map(lambda x: self.builder.select(keep, x, self.type(None)))


def _halves(builder: ir.IRBuilder, vector: ir.Value) -> list[ir.Value]:
    half = vector.type.count // 2
    lanes = (ir.VectorType(_LANE, half)(list(range(start, start + half))) for start in (0, half))
    return [builder.shuffle_vector(vector, vector, chosen) for chosen in lanes]


def _across_lanes(pack: Pack, combine: Callable[[ir.Value, ir.Value], ir.Value]) -> ir.Value:
    """Combine the two halves of a single vector until one lane is left, and return that as a float64."""
    builder = pack.builder
    (vector,) = pack.parts
    while vector.type.count > 1:
        vector = combine(*_halves(builder, vector))
    value = builder.extract_element(vector, _LANE(0))
    return value if value.type == F64.element else builder.fpext(value, F64.element)


class Sum:
    """A running sum whose order is fixed: vector by vector within each lane, then a tree across the lanes.

    It goes on from the vector at `address`.
    """

    def __init__(self, builder: ir.IRBuilder, kind: ir.VectorType, address: ir.Value) -> None:
        self.builder = builder
        self.kind = kind
        self.slot = [address]

    def add(self, pack: Pack, factors: Pack | None = None) -> None:
        """Add each vector, or its product with its factor."""
        total = Pack.load(self.builder, self.slot, self.kind)
        for place, part in enumerate(pack.parts):
            term = Pack(self.builder, [part])
            if factors is None:
                total = total + term
            else:
                factor = Pack(self.builder, [factors.parts[place]])
                total = term.fma(factor, total)
        total.store(self.slot)

    def total(self) -> ir.Value:
        """Return the sum across the lanes, as a float64."""
        return _across_lanes(Pack.load(self.builder, self.slot, self.kind), self.builder.fadd)


class Variable:
    """A Pack that a loop changes."""

    def __init__(self, initial: Pack) -> None:
        self.builder = initial.builder
        self.kind = initial.type
        self.slots = [cgutils.alloca_once_value(self.builder, part) for part in initial.parts]

    def get(self) -> Pack:
        """Load the current value."""
        return Pack.load(self.builder, self.slots, self.kind)

    def set(self, pack: Pack) -> None:
        """Store a new value."""
        pack.store(self.slots)


class Bank:
    """Vectors on the stack, one for each of cosine and sine and each harmonic, which a loop can index."""

    def __init__(self, vectors: Sequence[Pack]) -> None:
        self.builder = vectors[0].builder
        self.kind = vectors[0].type
        self.slots = cgutils.alloca_once(self.builder, ir.ArrayType(self.kind, len(vectors)))
        for place, vector in enumerate(vectors):
            vector.store([self.address(place % 2, INDEX(place // 2))])

    def address(self, which: int, harmonic: ir.Value) -> ir.Value:
        """Return the address of the vector for cos kθ (`which` is 0) or sin kθ (1), where `harmonic` is k − 1."""
        place = self.builder.add(self.builder.add(harmonic, harmonic), INDEX(which))
        return self.builder.gep(self.slots, [INDEX(0), place])

    def get(self, which: int, harmonic: ir.Value) -> Pack:
        """Load the vector at `address(which, harmonic)`."""
        return Pack.load(self.builder, [self.address(which, harmonic)], self.kind)


def align_stack(builder: ir.IRBuilder) -> None:
    """Make LLVM align the vectors that it spills. Else one may straddle two pages, and halve a process's speed."""
    slot = cgutils.alloca_once(builder, F64)
    builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)


class Array:
    """A NumPy array, as generated code sees it."""

    def __init__(self, context: BaseContext, builder: ir.IRBuilder, kind: types.Array, value: ir.Value) -> None:
        self.context = context
        self.builder = builder
        self.kind = kind
        self.array = context.make_array(kind)(context, builder, value)
        self.length = builder.extract_value(self.array.shape, 0)

    def address(self, *indices: ir.Value | int) -> ir.Value:
        """Return the address of an element. Indices that are left out at the end count as 0."""
        padded = [*indices, *[0] * (self.kind.ndim - len(indices))]
        values = [INDEX(index) if isinstance(index, int) else index for index in padded]
        return cgutils.get_item_pointer(self.context, self.builder, self.kind, self.array, values)

    def item(self, *indices: ir.Value | int) -> ir.Value:
        """Load one element."""
        return self.builder.load(self.address(*indices))

    def splat(self, *indices: ir.Value | int) -> Pack:
        """Load one element into every lane of a vector."""
        return Pack.splat(self.builder, self.item(*indices), self.vector_type)

    def vector(self, *indices: ir.Value | int) -> Pack:
        """Load the vector that starts at this element."""
        return Pack.load(self.builder, [self.address(*indices)], self.vector_type)

    @property
    def vector_type(self) -> ir.VectorType:
        """The type of a vector of its elements."""
        return F64 if self.kind.dtype == types.float64 else F32


def first_byte(context: BaseContext, builder: ir.IRBuilder, kind: types.Array, array: ir.Value) -> ir.Value:
    """Return the address of an array's data, as a pointer to bytes."""
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, ir.IntType(8).as_pointer())


def vector_at(builder: ir.IRBuilder, start: ir.Value, index: ir.Value | int) -> ir.Value:
    """Return the address that lies `index` vectors after `start`."""
    return builder.gep(start, [builder.mul(INDEX(index) if isinstance(index, int) else index, INDEX(VECTOR_BYTES))])
