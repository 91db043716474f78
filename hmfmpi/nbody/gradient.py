"""The force-gradient kick. It is the kick of a potential with twice the harmonics, so the same sweep can give it.

With g = 2/Q, the force is f(θ) = g Σ_(k>0) Im(E_k exp(−ikθ)), where E_k = k h_k m_k for either sign of k. The gradient
of Σ_j f(θ_j)² by one angle has the same form, with

    E_n → g n Σ_k E_k (n h_n m_(n−k) − E_(n−k)/2),     for n up to 2K.

An external field h adds ±h to E_±1. It is the same for all the particles, so it adds nothing to h_n.
"""

from collections.abc import Sequence

from numba.extending import register_jitable

from hmfmpi.nbody.terms import Floats, as_tuple, indexable


@register_jitable
def _mode(modes: Sequence[float], k: int) -> complex:
    """Return m_k for either sign of k, from the list Re m_1, Im m_1, Re m_2, …"""
    if k == 0:
        return 1 + 0j
    sign = 1 if k > 0 else -1
    return complex(modes[2 * abs(k) - 2], modes[2 * abs(k) - 1] * sign)


@register_jitable
def _force(harmonics: Sequence[float], highest: int, k: int) -> float:
    """Return k h_k for either sign of k, or 0 if the potential has no such harmonic."""
    return k * harmonics[abs(k) - 1] if 0 < abs(k) <= highest else 0.0


@register_jitable
def pair_weight(harmonics: Sequence[float], highest: int, n: int, k: int) -> float:
    """Return the coefficient of m_k m_(n−k) in the gradient's sum over k."""
    others = _force(harmonics, highest, n) - _force(harmonics, highest, n - k) / 2
    return _force(harmonics, highest, k) * others


@register_jitable
def _particles_term(modes: Sequence[float], harmonics: Sequence[float], highest: int, n: int) -> complex:
    """Return the sum over k in the gradient's E_n, without an external field."""
    total = 0j
    for k in range(max(-highest, n - 2 * highest), highest + 1):
        size = pair_weight(harmonics, highest, n, k)
        if size:
            total += size * _mode(modes, k) * _mode(modes, n - k)
    return total


@register_jitable
def _field_term(modes: Sequence[float], harmonics: Sequence[float], highest: int, n: int, external: float) -> complex:
    """Return what the external field adds to the gradient's sum over k, per unit of h."""
    total = complex(-external / 2 if n == 2 else 0.0)
    for sign in (1, -1):
        size = _force(harmonics, highest, n) - _force(harmonics, highest, n - sign)
        if size:
            total += sign * size * _mode(modes, n - sign)
    return total


@register_jitable
def with_gradient(field: Floats, scales: Floats, harmonics: Floats, weight: float, external: float | None) -> Floats:
    """Return the E_n of f + (weight/g) ∇Σf². Both they and the m_k in `field` carry the factors `scales`."""
    modes = indexable(field)
    felt = indexable(field)
    scale = indexable(scales)
    strengths = indexable(harmonics)
    highest = len(harmonics)
    for place in range(len(field)):
        modes[place] /= scale[place]

    for n in range(1, len(field) // 2 + 1):
        total = _force(strengths, highest, n) * _mode(modes, n)
        if weight:
            total += weight * n * _particles_term(modes, strengths, highest, n)
        if external is not None:
            total += external * ((n == 1) + weight * n * _field_term(modes, strengths, highest, n, external))
        felt[2 * n - 2] = total.real * scale[2 * n - 2]
        felt[2 * n - 1] = total.imag * scale[2 * n - 1]
    return as_tuple(felt, field)


@register_jitable
def force_along_sine(field: Floats, scales: Floats, harmonics: Floats, external: float) -> float:
    """Return (2/g) <f sin θ>. The gradient's term in the energy depends on the external field through this."""
    modes = indexable(field)
    scale = indexable(scales)
    strengths = indexable(harmonics)
    highest = len(harmonics)
    for place in range(len(field)):
        modes[place] /= scale[place]
    total = 0.0
    for k in range(1, highest + 1):
        force = _force(strengths, highest, k) * _mode(modes, k) + external * (k == 1)
        total += (force * (_mode(modes, k + 1) - _mode(modes, k - 1)).conjugate()).real
    return total
