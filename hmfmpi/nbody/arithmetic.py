"""The vector kick, cosine and sine, for each type of angle.

Angles are in turns, within ±1/2, so that wrapping them is exact. Cosine and sine come out multiplied by
constants, which the kick's strength absorbs. scripts/studies/fit_polynomials.py derives the coefficients.
"""

from hmfmpi.nbody.simd import F32, F64, I32, Pack


class Float64:
    """The arithmetic with everything in float64. Cosine and sine are good to 1e-14."""

    # Multiples of cos y and sin(y)/x, as monic polynomials in x², where y is a quarter of the angle 2πx.
    # A leading 1 turns a multiply into an addition, for which some CPUs have units of their own.
    COSINE = (
        -54.132126410997756,
        1974.6519037481223,
        -44816.607038560236,
        544904.6013766589,
        -2650098.2008270007,
        2148088.6918098037,
    )
    SINE = (-45.06071014225729, 1314.9747494248893, -22383.451763082576, 181433.42628611557, -441193.1880873657)
    COSINE_AMPLITUDE = 2148088.6918098037
    SINE_AMPLITUDE = -280872.3069703082

    real = F64
    velocity = F64
    half_scale = COSINE_AMPLITUDE * COSINE_AMPLITUDE / 2
    cos_scale = half_scale * half_scale / 2
    sin_scale = half_scale * COSINE_AMPLITUDE * SINE_AMPLITUDE / 4

    @staticmethod
    def kick(velocity: Pack, cos: Pack, sin: Pack, along_cos: Pack, along_sin: Pack) -> Pack:
        """Return velocity + along_cos cos θ + along_sin sin θ."""
        return sin.fma(along_sin, cos.fma(along_cos, velocity))

    @staticmethod
    def to_real(velocity: Pack) -> Pack:
        """Convert stored velocities to the angles' type, which they already have."""
        return velocity

    @staticmethod
    def to_velocity(real: Pack) -> Pack:
        """Convert from the angles' type to that of stored velocities, which is the same."""
        return real

    @classmethod
    def cos_sin(cls, angle: Pack) -> tuple[Pack, Pack]:
        """Return cos_scale × cos θ and sin_scale × sin θ, by doubling the quarter angle twice."""
        square = angle * angle
        cos_quarter = square.monic(cls.COSINE)
        sin_quarter = square.monic(cls.SINE) * angle
        cos_half = cos_quarter.fma(cos_quarter, -cls.half_scale)
        sin_half = sin_quarter * cos_quarter
        return cos_half.fma(cos_half, -cls.cos_scale), sin_half * cos_half


class Fixed32:
    """The arithmetic with 32-bit fixed-point velocities, and float32 for the rest. Cosine and sine are good to 4e-6.

    Kicks add to an integer exactly, wherever the velocity lies, so energy holds far better than in plain float32.
    """

    # cos πx and sin(πx)/x are multiples of monic polynomials in w = x² − SHIFT. One is nearly the other's
    # derivative, so a single shift removes the second term of both: five operations in all.
    SHIFT = 1.5048127174377441
    COSINE = (4.744318612976324, 5.620028465766141, -2.897330043329345)
    COSINE_AMPLITUDE = 4.516690735269101
    SINE = (2.3724438788699627, 1.4052492957937501)
    SINE_AMPLITUDE = -1.773759708268099

    real = F32
    velocity = I32
    cos_scale = COSINE_AMPLITUDE**2 / 2
    sin_scale = COSINE_AMPLITUDE * SINE_AMPLITUDE / 2

    @staticmethod
    def kick(velocity: Pack, cos: Pack, sin: Pack, along_cos: Pack, along_sin: Pack) -> Pack:
        """Return velocity + along_cos cos θ + along_sin sin θ, rounded to a whole number."""
        return velocity + sin.fma(along_sin, cos * along_cos).to_int()

    @staticmethod
    def to_real(velocity: Pack) -> Pack:
        """Convert stored velocities to float32."""
        return velocity.to_float()

    @staticmethod
    def to_velocity(real: Pack) -> Pack:
        """Round float32 numbers to stored velocities."""
        return real.to_int()

    @classmethod
    def cos_sin(cls, angle: Pack) -> tuple[Pack, Pack]:
        """Return cos_scale × cos θ and sin_scale × sin θ, by doubling the half angle."""
        w = angle.fma(angle, -cls.SHIFT)
        cos_half = w.fma(w, cls.COSINE[0]).fma(w, cls.COSINE[1]).fma(w, cls.COSINE[2])
        sin_half = w.fma(w, cls.SINE[0]).fma(w, cls.SINE[1]) * angle
        return cos_half.fma(cos_half, -cls.cos_scale), sin_half * cos_half


Arithmetic = type[Float64] | type[Fixed32]


def arithmetic_for(size: int) -> Arithmetic:
    """Return the arithmetic for angles of `size` bytes."""
    return Float64 if size == 8 else Fixed32
