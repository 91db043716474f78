"""A second derivation of the dressed equation, which shares nothing with hmfmpi/derivation: orbits, and a golden rule.

At second order in the waves, a particle feels a steady force in four ways: it is displaced by one partner's wave and
feels the other's; either partner is displaced, and emits; and so does the medium. They sum to a resonant Hamiltonian.
If the phases of different triples are random, their velocities then diffuse along (k₁, k₂, k₃).
"""

from itertools import product

import pytest
import sympy as sp
from sympy import I, Rational, exp, pi

from hmfmpi.theory.potential import Potential

t, x, theta, w, v, lam, Q, N, k2, k3, A2, A3 = sp.symbols("t x theta w v lambda Q N k2 k3 A2 A3")
h, chi = sp.symbols("h1:4"), sp.symbols("chi1:4")
k, g = (-k2 - k3, k2, k3), 1 / (Q * N)
VELOCITIES = (v, v - lam * k3, v + lam * k2)
EPSILON = [1 - h_a * chi_a / Q for h_a, chi_a in zip(h, chi, strict=True)]
SCREENED = [h_a / epsilon for h_a, epsilon in zip(h, EPSILON, strict=True)]
#: The waves of particles 2 and 3, which start at θ = 0, as terms of the potential Φ.
WAVES = {A: A * exp(-I * k[a] * (theta - VELOCITIES[a] * t)) for a, A in ((1, A2), (2, A3))}
AMPLITUDES = {A2: -g * SCREENED[1], A3: -g * SCREENED[2]}


def part(expression, *amplitudes):
    """The term that is linear in each of these."""
    return sp.diff(expression, *amplitudes).subs({A2: 0, A3: 0})


def at_start(term):
    return sp.factor(term.subs({t: 0, x: 0, theta: 0}))


def twice_integrated(oscillation):
    """Of one exponential in t, or a sum of those with one frequency."""
    return oscillation / sp.factor(at_start(oscillation.diff(t)) / at_start(oscillation)) ** 2


def force(waves, orbit):
    return -sum(WAVES[A] for A in waves).diff(theta).subs(theta, orbit)


def orbit(start, velocity, waves, order):
    """θ(t), solving θ'' = −∂Φ/∂θ order by order in the waves."""
    free = start + velocity * t
    first = free + sum(A * twice_integrated(part(force(waves, free), A)) for A in waves)
    return first if order == 1 else first + A2 * A3 * twice_integrated(part(force(waves, first), A2, A3))


def push_from(source):
    """The force on particle 1 from harmonic k₁ of a source's exp(−ik₁θ), which the medium screens."""
    return -sp.diff(-g * SCREENED[0] * exp(I * k[0] * theta) * source, theta).subs(theta, v * t)


def over_the_medium(integrand):
    """∫F(w) … dw, for a sum of double poles at the three velocities: by parts, each gives −χ there."""
    poles = [sp.factor(integrand * (w - v_a) ** 2).subs(w, v_a) for v_a in VELOCITIES]
    assert sp.factor(integrand - sum(c / (w - v_a) ** 2 for c, v_a in zip(poles, VELOCITIES, strict=True))).is_zero
    return -sum(c * chi_a for c, chi_a in zip(poles, chi, strict=True))


def steady(term):
    """On the resonance a term depends neither on time nor on where the medium's particle is."""
    assert at_start(term.diff(t)).is_zero and at_start(term.diff(x)).is_zero
    return at_start(term)


pytestmark = pytest.mark.xdist_group("derivation")


@pytest.fixture(scope="module")
def four_terms():
    """The steady force on particle 1."""
    moved_itself = A2 * A3 * steady(part(force(WAVES, orbit(0, v, WAVES, 1)), A2, A3))
    partners = [
        A * steady(push_from(part(exp(-I * k[0] * orbit(0, VELOCITIES[a], [A], 1)), A))) for a, A in ((1, A3), (2, A2))
    ]
    medium = steady(push_from(part(exp(-I * k[0] * orbit(x, w, WAVES, 2)), A2, A3)))
    return [term.subs(AMPLITUDES) for term in (moved_itself, *partners, N * A2 * A3 * over_the_medium(medium))]


def coupling(k, h):
    return k[0] * h[1] * h[2] + k[1] * h[0] * h[2] + k[2] * h[0] * h[1]


def claimed_force():
    """−∂/∂θ₁ of the resonant Hamiltonian 𝒦 exp(i Σ k_a θ_a)."""
    return -I * k[0] * -(g**2) * coupling(k, h) / (sp.prod(k) * lam**2 * sp.prod(EPSILON))


def test_the_medium_screens_a_wave_by_epsilon():
    """A wave is its source's bare wave, and that of the medium which it disturbs."""
    disturbed = part(exp(I * k2 * orbit(x, w, [A2], 1)), A2) * exp(-I * k2 * theta)
    induced = -g * h[1] * N * over_the_medium(steady(disturbed / part(WAVES[A2], A2)))
    (amplitude,) = sp.solve(A2 - (-g * h[1] + induced * A2), A2)
    assert sp.simplify(amplitude - AMPLITUDES[A2]) == 0


def test_the_four_terms_sum_to_the_coupling_over_three_epsilons(four_terms):
    assert sp.factor(sum(four_terms) - claimed_force()).is_zero


@pytest.mark.parametrize("dropped", range(4))
def test_no_three_of_them_do(four_terms, dropped):
    point = {symbol: Rational(place + 2, 7) for place, symbol in enumerate((v, lam, Q, N, k2, k3, *h, *chi))}
    assert (sum(four_terms) - four_terms[dropped] - claimed_force()).subs(point).is_zero is False


def golden_rule(force_on_first, harmonics):
    """d/dt ∫φF = −Σ weight ∫dv ∫dλ F₁F₂F₃ (Σ k_a φ'_a)(Σ k_a G_a)/λ⁴: each weight, by wavenumbers, without screening.

    A triple diffuses along k with the coefficient π|𝒦|² δ(k·v). There are N³/6 triples, and ∫φF is a mean over N.
    """
    amplitude = sp.factor(force_on_first.subs(dict.fromkeys(chi, 0)) / (-I * k[0]))
    on_resonance = sp.Matrix([*VELOCITIES[:2], x]).jacobian([v, lam, x]).det() / k3  # of ∫d³v δ(k·v), over ∫dv dλ
    weight, reach = N**3 / 6 / N * pi * amplitude**2 * lam**4 * abs(on_resonance), 2 * len(harmonics)
    weights = {}
    for second, third in product(range(-reach, reach + 1), repeat=2):
        if all(ks := (-second - third, second, third)):
            values = {h_a: [*harmonics, *[0] * 2 * reach][abs(k_a) - 1] for h_a, k_a in zip(h, ks, strict=True)}
            weights[ks] = weight.subs(values | {k2: second, k3: third})
    return {ks: weight for ks, weight in weights.items() if weight != 0}


def test_one_harmonic_gives_the_papers_equation_with_its_prefactor(four_terms):
    """The paper's weak form is −(2π/Q⁴N²) ½ ∫du ∫dδ F F F Δφ' ΔG/δ⁴, with Δf = 2f(u) − f(u+δ) − f(u−δ)."""
    f, u, delta, total = sp.Function("f"), *sp.symbols("u delta"), 0
    for ks, weight in golden_rule(sum(four_terms), [1]).items():
        places = [v_a.subs({k2: ks[1], k3: ks[2]}) for v_a in VELOCITIES]
        (centred,) = sp.solve([places[[abs(k_a) for k_a in ks].index(2)] - u, lam - delta], [v, lam], dict=True)
        total += (
            weight * sum(k_a * f(sp.expand(place.subs(centred))) for k_a, place in zip(ks, places, strict=True)) ** 2
        )
    assert sp.expand(total - 2 * pi / (Q**4 * N**2) / 2 * (2 * f(u) - f(u + delta) - f(u - delta)) ** 2) == 0


def test_the_codes_resonances_have_the_derived_weights(four_terms):
    harmonics, derived = [1, Rational(-1, 2), 0, Rational(1, 4)], {}
    for ks, weight in golden_rule(sum(four_terms), harmonics).items():
        pair = tuple(sorted(map(abs, ks))[:2])
        derived[pair] = derived.get(pair, 0) + float(weight * Q**4 * N**2 / (2 * pi))
    assert {(a, b): weight for a, b, weight in Potential.of(map(float, harmonics)).resonances} == pytest.approx(derived)
