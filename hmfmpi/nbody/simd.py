"""Explicit LLVM vectors, written as ordinary arithmetic.

A vector is always 512 bits wide, and LLVM splits it to suit the CPU. Each operation rounds once, as IEEE 754
defines it, and nothing is reordered. So every CPU with fused multiply-add gives the same bits; one without it
rounds products separately, and is as accurate.
"""

from __future__ import annotations

import platform
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

F64 = ir.VectorType(ir.DoubleType(), 8)
F32 = ir.VectorType(ir.FloatType(), 16)
I32 = ir.VectorType(ir.IntType(32), 16)
_LANE = ir.IntType(32)


@dataclass(frozen=True)
class Target:
    """The CPU that numba compiles for: the host, unless NUMBA_CPU_NAME and NUMBA_CPU_FEATURES say otherwise."""

    name: str
    vector_bits: int
    fma: bool


@cache
def target() -> Target:
    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    has = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return Target(name, 128, fma=True)
    # With no feature list, LLVM goes by the name, and every named x86 CPU since 2013 has these.
    if not has and name not in ("generic", "x86-64", "x86-64-v2", "nehalem", "sandybridge", "ivybridge"):
        has = {"avx", "fma"}
    return Target(name, 512 if "avx512dq" in has else 256 if "avx" in has else 128, "fma" in has)


class Pack:
    """Several vectors in lockstep. Their instructions alternate, which hides each one's latency."""

    def __init__(self, builder: Any, parts: list[Any]) -> None:
        self.builder, self.parts, self.type = builder, parts, parts[0].type

    @classmethod
    def splat(cls, builder: Any, scalar: Any, kind: Any) -> Pack:
        """One run-time number in every lane."""
        if kind == F32 and scalar.type != F32.element:
            scalar = builder.fptrunc(scalar, F32.element)
        first = builder.insert_element(kind(ir.Undefined), scalar, _LANE(0))
        return cls(builder, [builder.shuffle_vector(first, first, ir.VectorType(_LANE, kind.count)(None))])

    @classmethod
    def load(cls, builder: Any, pointers: list[Any], kind: Any) -> Pack:
        return cls(builder, [builder.load(builder.bitcast(p, kind.as_pointer()), align=64) for p in pointers])

    def store(self, pointers: list[Any]) -> None:
        for part, pointer in zip(self.parts, pointers, strict=True):
            self.builder.store(part, self.builder.bitcast(pointer, self.type.as_pointer()), align=64)

    def _map(self, operation: Callable[..., Any], *others: Pack | float) -> Pack:
        """Applies an operation vector by vector; a constant or a single vector serves them all."""
        operands = [self.parts]
        operands += [x.parts if isinstance(x, Pack) else [self.type([x] * self.type.count)] for x in others]
        count = max(map(len, operands))
        return Pack(self.builder, [operation(*(x[i % len(x)] for x in operands)) for i in range(count)])

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [a.type for a in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), arguments)

    def __add__(self, other: Pack | float) -> Pack:
        return self._map(self.builder.add if self.type == I32 else self.builder.fadd, other)

    def __sub__(self, other: Pack | float) -> Pack:
        return self._map(self.builder.fsub, other)

    def __mul__(self, other: Pack | float) -> Pack:
        return self._map(self.builder.fmul, other)

    def fma(self, factor: Pack | float, addend: Pack | float) -> Pack:
        """self × factor + addend."""
        if not target().fma:
            return self * factor + addend
        name = "llvm.fma.v8f64" if self.type == F64 else "llvm.fma.v16f32"
        return self._map(lambda *operands: self._call(name, self.type, *operands), factor, addend)

    def monic(self, coefficients: tuple[float, ...]) -> Pack:
        """Horner's rule, with the coefficients that follow a leading 1."""
        value = self + coefficients[0]
        for coefficient in coefficients[1:]:
            value = value.fma(self, coefficient)
        return value

    def fraction(self) -> Pack:
        """The distance from the nearest whole number. Each way to it is exact."""
        if target().vector_bits == 512:
            name = f"llvm.x86.avx512.mask.reduce.{'pd' if self.type == F64 else 'ps'}.512"
            nearest, all_lanes, default_rounding = _LANE(8), ir.IntType(self.type.count)(-1), _LANE(4)
            return self._map(lambda x: self._call(name, self.type, x, nearest, x, all_lanes, default_rounding))
        if target().vector_bits == 256:
            name = "llvm.roundeven.v8f64" if self.type == F64 else "llvm.roundeven.v16f32"
            return self - self._map(lambda x: self._call(name, self.type, x))
        no_fraction_bits = 1.5 * 2.0 ** (52 if self.type == F64 else 23)
        return self - (self + no_fraction_bits - no_fraction_bits)

    def to_float(self) -> Pack:
        return self._map(lambda x: self.builder.sitofp(x, F32))

    def to_int(self) -> Pack:
        """Rounds to nearest, ties to even: one instruction, and no bias."""
        return self._map(lambda x: self._call("llvm.lrint.v16i32.v16f32", I32, x))

    def first_lanes(self, count: Any) -> Pack:
        """Zeroes all lanes from `count` on."""
        lanes = ir.VectorType(_LANE, self.type.count)
        limit = Pack.splat(self.builder, self.builder.trunc(count, _LANE), lanes).parts[0]
        keep = self.builder.icmp_signed("<", lanes(list(range(lanes.count))), limit)
        return self._map(lambda x: self.builder.select(keep, x, self.type(None)))


class Sum:
    """A running sum whose order is fixed: vector by vector within each lane, then a tree across the lanes."""

    def __init__(self, builder: Any, kind: Any) -> None:
        self.builder = builder
        self.slot = cgutils.alloca_once_value(builder, kind(None))

    def add(self, pack: Pack) -> None:
        for part in pack.parts:
            self.builder.store(self.builder.fadd(self.builder.load(self.slot), part), self.slot)

    def total(self) -> Any:
        """The sum, as a float64."""
        builder, vector = self.builder, self.builder.load(self.slot)
        while (half := vector.type.count // 2) >= 1:
            halves = (ir.VectorType(_LANE, half)(list(range(start, start + half))) for start in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, lanes) for lanes in halves))
        value = builder.extract_element(vector, _LANE(0))
        return value if value.type == F64.element else builder.fpext(value, F64.element)


class Cursor:
    """Walks through memory by a run-time stride in bytes, which may be negative."""

    def __init__(self, builder: Any, start: Any, stride: Any) -> None:
        self.builder, self.stride = builder, stride
        self.slot = cgutils.alloca_once_value(builder, start)

    def take(self, count: int) -> list[Any]:
        """The next `count` addresses."""
        addresses = [self.builder.load(self.slot)]
        for _ in range(count):
            addresses.append(self.builder.gep(addresses[-1], [self.stride]))
        self.builder.store(addresses.pop(), self.slot)
        return addresses
