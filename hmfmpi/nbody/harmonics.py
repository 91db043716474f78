"""Vector code for the harmonics above the first. Angle addition gives them at two multiplies each, in the form

    f((k + 1)θ) = 2 cos θ f(kθ) − f((k − 1)θ),   for f = cos or sin.

Near θ = 0 and π this magnifies the cosine's error by k², which up to k = 32 stays within k times the stated error.
"""

from collections.abc import Callable, Iterator

from llvmlite import ir
from numba.core.cgutils import for_range

from hmfmpi.nbody.arithmetic import Arithmetic
from hmfmpi.nbody.simd import INDEX, Pack, Variable


def multiples(arithmetic: Arithmetic, angle: Pack, harmonics: int) -> Iterator[Pack]:
    """Yield cos θ, sin θ, cos 2θ, sin 2θ, …, without the arithmetic's scale factors."""
    cos, sin = arithmetic.cos_sin(angle)
    cos, sin = cos * (1 / arithmetic.cos_scale), sin * (1 / arithmetic.sin_scale)
    twice_cos = cos + cos
    now = (cos, sin)
    before = (cos.like(1.0), sin.like(0.0))
    yield from now
    for _ in range(harmonics - 1):
        after = twice_cos.fma(now[0], -before[0]), twice_cos.fma(now[1], -before[1])
        before, now = now, after
        yield from now


def _repeat(builder: ir.IRBuilder, count: int, body: Callable[[ir.Value], None]) -> None:
    """Generate body(0), body(1), …, `count` times.

    A long loop is kept as one. Written out, LLVM would take the vectors one by one, and wait for every result.
    """
    if count <= 2:
        for index in range(count):
            body(INDEX(index))
        return
    hidden = builder.asm(ir.FunctionType(INDEX, [INDEX]), "", "=r,0", [INDEX(count)], side_effect=False)
    with for_range(builder, hidden) as loop:
        body(loop.index)


def add_multiples(
    twice_cos: Pack, sin: Pack, harmonics: int, add: Callable[[int, ir.Value, Pack], None], weight: Pack | None = None
) -> None:
    """Call add(0, k − 1, 2 cos kθ) and add(1, k − 1, sin kθ) for each harmonic k, times any `weight`.

    `twice_cos` is 2 cos θ; the sine may have any scale.
    """
    builder = twice_cos.builder
    pairs, odd = divmod(harmonics - 1, 2)

    def recur(which: int, zeroth: Pack, first: Pack) -> None:
        terms = Variable(zeroth), Variable(first)

        def step(place: ir.Value, older: int) -> None:
            terms[older].set(twice_cos.fma(terms[1 - older].get(), -terms[older].get()))
            add(which, place, terms[older].get())

        def two_steps(pair: ir.Value) -> None:
            for older in (0, 1):
                step(builder.add(builder.add(pair, pair), INDEX(1 + older)), older)

        add(which, INDEX(0), first)
        _repeat(builder, pairs, two_steps)
        if odd:
            step(INDEX(harmonics - 1), 0)

    if weight is None:
        recur(0, twice_cos.like(2.0), twice_cos)
        recur(1, sin.like(0.0), sin)
    else:
        recur(0, weight + weight, twice_cos * weight)
        recur(1, sin.like(0.0), sin * weight)


def series(twice_cos: Pack, sin: Pack, harmonics: int, coefficient: Callable[[int, ir.Value], Pack]) -> Pack:
    """Return Σ_k (2 a_k cos kθ + b_k sin kθ), by Clenshaw's rule.

    `twice_cos` is 2 cos θ. coefficient(0, k − 1) gives a_k, and coefficient(1, k − 1) gives b_k.
    """
    builder = twice_cos.builder
    pairs, odd = divmod(harmonics - 2, 2)

    def last_two(which: int) -> tuple[Pack, Pack]:
        top, next_down = (coefficient(which, INDEX(harmonics - place)) for place in (1, 2))
        terms = Variable(top.as_wide_as(twice_cos)), Variable(twice_cos.fma(top, next_down))

        def step(place: ir.Value, older: int) -> None:
            terms[older].set(twice_cos.fma(terms[1 - older].get(), coefficient(which, place) - terms[older].get()))

        def two_steps(pair: ir.Value) -> None:
            for older in (0, 1):
                step(builder.sub(INDEX(harmonics - 3 - older), builder.add(pair, pair)), older)

        _repeat(builder, pairs, two_steps)
        if odd:
            step(INDEX(0), 0)
        return terms[1 - odd].get(), terms[odd].get()

    first, second = last_two(0)
    of_cosines = twice_cos.fma(first, -(second + second))
    return sin.fma(last_two(1)[0], of_cosines)
