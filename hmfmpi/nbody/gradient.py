"""The force-gradient kick. It is the kick of a potential with twice the harmonics, so the same sweep can give it.

With g = 2/Q, the force is f(θ) = g Σ_(k>0) Im(E_k exp(−ikθ)), where E_k = k h_k m_k for either sign of k. The gradient
of Σ_j f(θ_j)² by one angle has the same form, with

    E_n → g n Σ_k E_k (n h_n m_(n−k) − E_(n−k)/2),     for n up to 2K.

An external field h adds ±h to E_±1. It is the same for all the particles, so it adds nothing to h_n.
"""

from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import register_jitable

Floats = tuple[float, ...]


@register_jitable
def _mode(modes: Floats, k: int) -> complex:
    if k == 0:
        return 1 + 0j
    return complex(modes[2 * abs(k) - 2], modes[2 * abs(k) - 1] * (1 if k > 0 else -1))


@register_jitable
def _force(harmonics: Floats, k: int) -> float:
    return k * harmonics[abs(k) - 1] if 0 < abs(k) <= len(harmonics) else 0.0


@register_jitable
def _of_field(modes: Floats, harmonics: Floats, n: int, weight: float, external: float) -> complex:
    """What the external field adds to E_n."""
    total = complex(-external / 2 if n == 2 else 0.0)
    for sign in (1, -1):
        size = _force(harmonics, n) - _force(harmonics, n - sign)
        if size:
            total += sign * size * _mode(modes, n - sign)
    return external * ((n == 1) + weight * n * total)


@register_jitable
def with_gradient(field: Floats, scales: Floats, harmonics: Floats, weight: float, external: float | None) -> Floats:
    """The E_n of f + (weight/g) ∇Σf². Both they and the m_k in `field` carry the factors `scales`."""
    modes = field
    for place in range(len(field)):
        modes = tuple_setitem(modes, place, field[place] / scales[place])
    for n in range(1, len(field) // 2 + 1):
        total = 0j
        for k in range(max(-len(harmonics), n - 2 * len(harmonics)), len(harmonics) + 1):
            size = _force(harmonics, k) * (_force(harmonics, n) - _force(harmonics, n - k) / 2)
            total += size * _mode(modes, k) * _mode(modes, n - k) if size else 0j
        total = _force(harmonics, n) * _mode(modes, n) + weight * n * total
        if external is not None:
            total += _of_field(modes, harmonics, n, weight, external)
        field = tuple_setitem(field, 2 * n - 2, total.real * scales[2 * n - 2])
        field = tuple_setitem(field, 2 * n - 1, total.imag * scales[2 * n - 1])
    return field
