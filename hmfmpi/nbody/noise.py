"""Vector code for a bath's normal numbers. Each depends on its counter and the key alone.

The generator is Philox4x32-10 (Salmon et al. 2011). Box and Muller's transform then works in float32, with our own
logarithm and cosine, so that every CPU gives the same bits. A number is good to 1e-5, and none exceeds 6.7.
"""

import math
from collections.abc import Sequence

from llvmlite import ir

from hmfmpi.nbody.arithmetic import Fixed32
from hmfmpi.nbody.simd import F32, I32, Pack

#: Eight words of 32 bits, each in the lower half of 64. What the upper halves hold does not matter.
WORDS = ir.VectorType(ir.IntType(64), 8)
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_ROUNDS = 10
_ROOT_OF_A_HALF = 0x3F3504F3  # as a float32


def _constant(kind: ir.VectorType, value: int) -> ir.Value:
    """Return a vector with this value in every lane."""
    return kind([value] * kind.count)


def round_keys(builder: ir.IRBuilder, key: Sequence[ir.Value]) -> list[list[ir.Value]]:
    """Return the two words of the key for each of Philox's rounds."""
    return [
        [builder.add(word, _constant(WORDS, count * step)) for word, step in zip(key, _KEY_STEPS, strict=True)]
        for count in range(_ROUNDS)
    ]


def philox(builder: ir.IRBuilder, counter: Sequence[ir.Value], keys: list[list[ir.Value]]) -> list[ir.Value]:
    """Return four random words for each of eight counters, which are four words each."""
    words = list(counter)
    for key in keys:
        first, second = (
            builder.mul(builder.and_(word, _constant(WORDS, 2**32 - 1)), _constant(WORDS, multiplier))
            for word, multiplier in zip(words[::2], _MULTIPLIERS, strict=True)
        )
        mixed = [
            builder.xor(builder.lshr(product, _constant(WORDS, 32)), builder.xor(word, part))
            for product, word, part in zip((second, first), words[1::2], key, strict=True)
        ]
        words = [mixed[0], second, mixed[1], first]
    return words


def _interleave(builder: ir.IRBuilder, one: ir.Value, other: ir.Value) -> ir.Value:
    """Return the lower halves of the words of two vectors, by turns, as one vector of 16."""
    lanes = ir.VectorType(ir.IntType(32), 16)([place + 16 * which for place in range(0, 16, 2) for which in (0, 1)])
    return builder.shuffle_vector(builder.bitcast(one, I32), builder.bitcast(other, I32), lanes)


def _minus_twice_logarithm(x: Pack) -> Pack:
    """Return −2 ln x.

    With x = 2ⁿ m, and m near 1, ln m = 2 artanh s, where s = (m − 1)/(m + 1).
    """
    builder = x.builder
    bits = builder.bitcast(x.parts[0], I32)
    exponent = builder.ashr(builder.sub(bits, _constant(I32, _ROOT_OF_A_HALF)), _constant(I32, 23))
    m = Pack(builder, [builder.bitcast(builder.sub(bits, builder.shl(exponent, _constant(I32, 23))), F32)])
    s = (m - 1.0) / (m + 1.0)
    square = s * s
    series = square.fma(-4 / 7, -4 / 5).fma(square, -4 / 3).fma(square, -4.0)
    return Pack(builder, [exponent]).to_float().fma(-2 * math.log(2), s * series)


def normals(builder: ir.IRBuilder, words: Sequence[ir.Value]) -> Pack:
    """Return 32 normal numbers, in two vectors. The first two words of a counter make radii, the others angles."""
    radial = builder.lshr(_interleave(builder, *words[:2]), _constant(I32, 1))
    radius = _minus_twice_logarithm(Pack(builder, [radial]).to_float().fma(2.0**-31, 2.0**-32)).sqrt()
    cos, sin = Fixed32.cos_sin(Pack(builder, [_interleave(builder, *words[2:])]).to_float() * 2.0**-32)
    both = radius * (1 / Fixed32.cos_scale) * cos, radius * (1 / Fixed32.sin_scale) * sin
    return Pack(builder, [part for one in both for part in one.parts])
