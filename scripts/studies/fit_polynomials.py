"""Derives the coefficients in hmfmpi/nbody/formats.py. Needs mpmath; run it with no arguments.

Each fit minimises the largest error of the final sine or cosine, by Lawson's reweighted least squares.
"""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 40
TURNS = [mp.cos(mp.pi * (i + 0.5) / 160) / 2 for i in range(80)]
Curve = Callable[[mp.mpf], mp.mpf]


def minimax(variable: Curve, powers: list[int], target: Curve, weight: Curve) -> list[mp.mpf]:
    """Coefficients c that minimise max |weight (Σ c_k variable^k − target)| over half a turn."""
    rows = [[weight(x) * variable(x) ** k for k in powers] for x in TURNS]
    values = [weight(x) * target(x) for x in TURNS]
    emphasis = [mp.mpf(1)] * len(TURNS)
    for _ in range(25):
        roots = [mp.sqrt(e) for e in emphasis]
        matrix = mp.matrix([[r * a for a in row] for r, row in zip(roots, rows, strict=True)])
        fit = mp.lu_solve(matrix, mp.matrix([r * v for r, v in zip(roots, values, strict=True)]))
        errors = [abs(mp.fdot(row, fit) - v) for row, v in zip(rows, values, strict=True)]
        worst = max(errors)
        emphasis = [e * error / worst for e, error in zip(emphasis, errors, strict=True)]
    return list(fit)


def float64() -> None:
    """Multiples of cos y and sin(y)/x as monic polynomials in x², where y is a quarter of the angle 2πx."""
    quarter = mp.pi / 2
    cosine = minimax(lambda x: x * x, [6, 5, 4, 3, 2, 1, 0], lambda x: mp.cos(quarter * x), lambda x: 1)
    sine = minimax(
        lambda x: x * x,
        [5, 4, 3, 2, 1, 0],
        lambda x: mp.sin(quarter * x) / x,
        lambda x: x * mp.cos(quarter * x) * mp.cos(mp.pi * x),
    )
    for name, (on_root, *rest) in (("cosine", cosine), ("sine", sine)):
        print("float64", name, [float(c / on_root) for c in rest], "amplitude", float(1 / on_root))


def fixed32() -> None:
    """Multiples of cos πx and sin(πx)/x as monic polynomials in w = x² − shift, with no second term."""

    def cosine(x: mp.mpf) -> mp.mpf:
        return mp.cos(mp.pi * x)

    def sine(x: mp.mpf) -> mp.mpf:
        return mp.sin(mp.pi * x) / x

    def sine_weight(x: mp.mpf) -> mp.mpf:
        return x * cosine(x)

    free = minimax(lambda x: x * x, [3, 2, 1, 0], sine, sine_weight)
    with mp.workprec(24):
        shift = -free[1] / (3 * free[0])
    for name, powers, target, weight in [
        ("cosine", [4, 2, 1, 0], cosine, cosine),
        ("sine", [3, 1, 0], sine, sine_weight),
    ]:
        on_root, *rest = minimax(lambda x: x * x - shift, powers, target, weight)
        print("fixed32", name, [float(c / on_root) for c in rest], "amplitude", float(1 / on_root))
    print("fixed32 shift", float(shift))


if __name__ == "__main__":
    float64()
    fixed32()
