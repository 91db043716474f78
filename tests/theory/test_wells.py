"""Clusters in any potential: their orbits, their theory, their particles, and the states in which they end."""

import math
import pickle

import numpy as np
import pytest
from campaigns import measured, quick_only, simulate
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special

import hmfmpi
from hmfmpi import GeneralisedGaussian, StationaryState
from hmfmpi.states.choosing import thermal_state
from hmfmpi.states.state import Level
from hmfmpi.states.unsteady import half_arc
from hmfmpi.theory.boltzmann import aligned
from hmfmpi.theory.magnetised.balescu_lenard import Collisions
from hmfmpi.theory.magnetised.orbits import Orbits
from hmfmpi.theory.magnetised.resonant_orbits import has_turning_frequency
from hmfmpi.theory.magnetised.well import Well

GAUSSIAN, FLAT = GeneralisedGaussian(2), GeneralisedGaussian(4)
GRAVITY = [1 / k**2 for k in range(1, 5)]


@pytest.mark.parametrize("trapped", [True, False])
def test_a_pendulums_orbits_are_those_of_the_elliptic_functions(trapped):
    logit, n = np.linspace(-6, 45, 97), np.arange(1, 41)[:, None]
    orbits, m, rest = Orbits.along(trapped, logit), special.expit(logit), special.expit(-logit)
    k, e = special.ellipkm1(rest), special.ellipe(m)
    frequency = np.pi / k / (2 if trapped else np.sqrt(m))
    assert orbits.frequency == pytest.approx(frequency, rel=1e-12)
    assert orbits.area == pytest.approx(16 * (e - rest * k if trapped else e / np.sqrt(m)), rel=1e-11)
    assert orbits.mean_cosine == pytest.approx(2 * e / k - 1 if trapped else 1 + 2 * (e / k - 1) / m, abs=1e-11)
    enclosed = (2 * m - 1) * e + rest * k if trapped else ((2 - m) * e - 2 * rest * k) / m**1.5
    assert orbits.enclosed_cosine == pytest.approx(16 / 3 * enclosed, rel=1e-8)
    decay = n * np.pi * special.ellipkm1(m) / k / (2 if trapped else 1)
    of_cos, of_sin = (2 * (n % 2 == 0), 2 * (n % 2)) if trapped else (1, 1)
    expected = n * frequency**2 * np.array([of_cos / np.sinh(decay), of_sin / np.cosh(decay)])
    assert abs(np.array(orbits.coefficients(n)) - expected).max() < 1e-8


@given(st.lists(st.floats(-0.2, 0.2), min_size=1, max_size=7), st.floats(-0.9, 4))
@settings(max_examples=5, deadline=None)
def test_orbits_in_any_well_are_those_of_its_equation_of_motion(higher, level):
    k = np.arange(1, len(higher) + 2)
    well = Well((1.0, *(higher / k[1:] ** 1.5).tolist())).shape
    assume(abs(level - 1) > 0.02 and well.steepness(np.linspace(-1, 1, 99)).min() > 0.1)
    orbit, start = Orbits.at(level, well), [0, math.sqrt(2 * level + 2)]
    times = np.linspace(0, math.tau / orbit.frequency, 257)

    def motion(y, t):
        return y[1], -(k * well.amplitudes) @ np.sin(k * y[0])

    theta, p = integrate.odeint(motion, start, times, rtol=1e-12, atol=1e-12).T
    assert [theta[-1], p[-1]] == pytest.approx([math.tau * (level > 1), start[1]], abs=1e-7)
    assert orbit.action == pytest.approx(np.mean(p[:-1] ** 2) / orbit.frequency, abs=1e-7)
    cosines, sines = (np.fft.fft(f(np.outer(k, theta[:-1])))[:, :9] / 256 for f in (np.cos, np.sin))
    assert orbit.mean_cosines == pytest.approx(cosines[:, 0].real, abs=1e-7)
    assert orbit.spectra(slice(8))[..., 0] == pytest.approx(np.array([cosines.real, -sines.imag])[..., 1:], abs=1e-7)


@pytest.mark.parametrize("harmonics", [[1, 0.25], [2, -0.7, 0.2], [1 / k**2 for k in range(1, 9)]], ids=len)
def test_particles_give_back_the_well_and_the_energy(harmonics):
    state = pickle.loads(pickle.dumps(StationaryState(FLAT, magnetisation=0.7, harmonics=harmonics)))
    theta, p = state.sample(0, 200_000)
    waves = np.cos(np.outer(np.arange(1, len(harmonics) + 1), theta))
    assert waves.mean(axis=1) == pytest.approx(state.modes, abs=6e-3)
    assert (p.var() + harmonics @ (1 - waves.mean(axis=1) ** 2)) / 2 == pytest.approx(state.energy, abs=8e-3)
    e = np.sort(p * p / 2 - np.multiply(harmonics, state.modes) @ waves)[::100]
    assert abs(state.left_fraction(e) - np.arange(e.size) / e.size).max() < 2 / theta.size**0.5


def test_a_cluster_by_its_energy_and_in_a_stronger_potential():
    state = StationaryState(FLAT, magnetisation=0.7, harmonics=[1, 0.25])
    stronger = StationaryState(FLAT, energy=9 * state.energy, harmonics=[9, 2.25, 0])
    assert [*stronger.modes, stronger.temperature / 9] == pytest.approx([*state.modes, state.temperature], abs=1e-7)


def numbers_of(harmonics, c=1):
    """Return a cluster's theory, in units in which energies are divided by c², and rates by c."""
    state = StationaryState(FLAT, magnetisation=0.6, harmonics=harmonics)
    found = state.predict(e=c * c * np.array([-0.3, 0, 0.3, 1]))
    rates = np.array([found.entropy_rate, found.magnetisation_rate, *found.flux]) / c
    return [*rates, *found.diffusion / c**5, *state.stability([0.3 * c, c * (1 + 0.2j)]).dielectric.ravel()]


@pytest.mark.slow
def test_the_theory_keeps_its_symmetries():
    plain = numbers_of([1, 0])
    assert numbers_of([1, 1e-7]) == pytest.approx(plain, rel=2e-3)
    assert numbers_of([9], 3) == pytest.approx(plain, rel=1e-5)
    assert numbers_of([9, 2.25], 3) == pytest.approx(numbers_of([1, 0.25]), rel=1e-5)
    slow, fast = (StationaryState(FLAT, magnetisation=0.6, harmonics=[c * c]).evolve([0.02 / c]) for c in (1, 2))
    assert fast.magnetisation - 0.6 == pytest.approx(slow.magnetisation - 0.6, rel=0.01)
    assert fast.energy / 4 == pytest.approx(slow.energy, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("harmonics", [GRAVITY, [1, -0.5]], ids=len)
def test_a_thermal_cluster_turns_freely_has_no_flux_and_obeys_einsteins_relation(harmonics):
    state = StationaryState(GAUSSIAN, magnetisation=0.7, harmonics=harmonics)
    thermal = hmfmpi.equilibrium(temperature=state.temperature, harmonics=harmonics).boltzmann
    found, response = state.predict(), state.stability(0)
    assert state.modes == pytest.approx(thermal.modes, abs=1e-6)
    assert response.stable and abs(response.dielectric[1, 0]) < 2e-4
    assert found.friction == pytest.approx(-found.diffusion / (2 * state.temperature), rel=1e-6)
    assert [found.entropy_rate, found.magnetisation_rate] == pytest.approx([0, 0], abs=1e-9)
    assert has_turning_frequency(state._exact.well.shape) == (harmonics[1] < 0) == bool(found.notes)
    assert state.kinetics.rings_on() == (harmonics[1] < 0)


def test_the_static_response_is_that_of_the_averages_over_orbits():
    """At fixed actions, δM_k = −Σ δa_j ∫F' (cos kθ cos jθ − their means over the orbit) dθ dp."""
    state = StationaryState(FLAT, magnetisation=0.7, harmonics=[1, -0.5])
    theta, p = np.meshgrid((np.arange(200) + 0.5) * np.pi / 200, (np.arange(300) + 0.5) / 100)
    waves = np.array([np.cos(theta), np.cos(2 * theta)]).reshape(2, -1)
    e = p.ravel() ** 2 / 2 - np.multiply(state.harmonics, state.modes) @ waves
    swings = waves - state.orbits(e).mean_cosines.T
    chi = (swings * state.derivative(e)) @ swings.T * 4 * np.pi / 200 / 100
    expected = 1 / np.linalg.inv(np.eye(2) + np.diag(state.harmonics) @ chi)[0, 0]
    assert state.stability(0).static_dielectric == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("dressed", [False, True])
def test_the_rates_are_the_same_by_orbits_and_by_frequencies(dressed):
    theory = Collisions(StationaryState(FLAT, magnetisation=0.6, harmonics=[2, 0.5])._exact, 16384)
    state, logit = theory.state, np.concatenate([np.arange(-16, 4, 0.004), np.arange(4, 20, 0.04)])
    middles, entropy, cosines = (logit[1:] + logit[:-1]) / 2, 0, 0
    for trapped, outwards in ((True, 1), (False, -1)):
        ends, between = (Orbits.along(trapped, at, state.well.shape) for at in (logit, middles))
        flux = outwards * theory.coefficients(state.well.energy(between.level), dressed).flux
        entropy += flux @ np.diff(np.log(state.density(state.well.energy(ends.level)) + 1e-300))
        cosines -= (flux * np.sin(np.interp(middles, [8, 20], [np.pi / 2, 0])) ** 2) @ np.diff(
            ends.mean_cosines, axis=0
        )
    assert theory.rates(dressed) == pytest.approx([entropy, theory.response.with_feedback(cosines)[0]], rel=3e-3)


@pytest.mark.slow
def test_an_unstable_cluster_grows_at_its_rate():
    harmonics = [1, -0.4]
    state = StationaryState(lambda x: (x + 0.1) * np.exp(-x * x), magnetisation=0.1, harmonics=harmonics)
    found, (theta, p) = state.stability(), state.sample(0, 200_000)
    pair, gaps = [(theta, p), (theta, p - 1e-9 * np.sin(theta))], []
    for steps in (20, 15):
        pair = [hmfmpi.advance(*one, q=2, dt=0.2, steps=steps, harmonics=harmonics) for one in pair]
        gaps.append(abs(np.exp(1j * pair[0][0]).mean() - np.exp(1j * pair[1][0]).mean()))
    assert not found.stable and np.log(gaps[1] / gaps[0]) / 3 == pytest.approx(found.growth_rate, rel=0.1)


@pytest.mark.parametrize(
    ("harmonics", "named"),
    [([1, 1], "has several minima"), ([0, 1], "needs h₁ > 0"), ([1] + [0.01] * 8, "up to 8"), ([1, -2], "no cluster")],
)
def test_a_cluster_that_has_no_orbits_is_refused(harmonics, named):
    with pytest.raises(hmfmpi.InputError, match=named):
        StationaryState(FLAT, magnetisation=0.95, harmonics=harmonics)


def test_a_well_that_changes_its_shape_is_not_evolved():
    with pytest.raises(hmfmpi.InputError, match="changes its shape"):
        StationaryState(FLAT, magnetisation=0.7, harmonics=[1, 0.25]).evolve([0.1])


THERMAL = {
    "the second harmonic alone": ([0, 1], Level("energy", 0.4), False),
    "one minimum": ([1, 0.25], Level("energy", 0.5), True),
    "two unequal minima": ([1, 1.5], Level("temperature", 0.5), False),
    "competing harmonics": ([-1, 0.5, 0.5], Level("temperature", 0.05), False),
    "very cold": ([1], Level("temperature", 1e-4), False),
    "a stronger potential": ([3], Level("temperature", 1), True),
}


@pytest.mark.parametrize("name", quick_only(THERMAL, "the second harmonic alone"))
def test_every_equilibrium_is_drawn(name):
    harmonics, level, has_orbits = THERMAL[name]
    state, found = thermal_state(harmonics, level), hmfmpi.equilibrium(harmonics=harmonics, **dict([level]))
    theta, p = state.sample(0, 200_000)
    modes = [abs(np.exp(1j * k * theta).mean()) for k in range(1, len(harmonics) + 1)]
    assert modes == pytest.approx(found.boltzmann.modes, abs=6e-3)
    assert 1 - max(modes) == pytest.approx(1 - max(found.boltzmann.modes), rel=0.02)
    assert p.var() == pytest.approx(found.boltzmann.temperature, rel=0.01)
    assert state.energy == pytest.approx(found.energy, abs=1e-7) and isinstance(state, StationaryState) == has_orbits
    if not has_orbits:
        with pytest.raises(hmfmpi.InputError, match="one minimum"):
            state.predict()


@given(st.floats(-7, 7), st.booleans())
@settings(max_examples=10)
def test_a_state_is_aligned_in_one_way(turn, is_mirrored):
    modes = np.array([0, 0.7, 0.3 + 0.4j, 0.2j])
    moved = (modes.conj() if is_mirrored else modes) * np.exp(1j * turn * np.arange(1, 5))
    assert aligned(moved) == pytest.approx(aligned(modes), abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("energy", "m_0"), [(0.55, 0.8), (0.69, 0.9), (0.585, 0.05)])
def test_lynden_bells_search_finds_the_states_of_one_harmonic(energy, m_0):
    plain, searched, stronger = (
        hmfmpi.equilibrium(h[0] * energy, m_0, harmonics=h).lynden_bell for h in ([1], [1, 1e-9], [4])
    )
    expected = pytest.approx([plain.magnetisation, plain.beta, plain.mu], rel=1e-5)
    assert [searched.magnetisation, searched.beta, searched.mu] == expected
    assert [stronger.magnetisation, 4 * stronger.beta, stronger.mu / 4] == expected


@pytest.mark.parametrize("harmonics", quick_only([(0, 1), (1, 0.25), (1, -0.5)], (0, 1)), ids=str)
def test_lynden_bells_state_against_a_plain_solution(harmonics):
    found = hmfmpi.equilibrium(sum(harmonics) / 2, 0.9, harmonics=harmonics).lynden_bell
    theta, p = np.meshgrid((np.arange(100) + 0.5) * np.pi / 100, np.linspace(-6, 6, 301))
    waves, arc = np.array([np.cos(theta), np.cos(2 * theta)]), half_arc(0.9)
    start = harmonics @ np.sinc(np.array([1, 2]) * arc / np.pi) ** 2
    cell = 2 * np.pi / 100 * 0.04 / (4 * arc * np.sqrt(3 * start))

    def conditions(x):
        f = cell * special.expit(x[0] * (x[1] - p * p / 2 + np.tensordot(harmonics * x[2:], waves, 1)))
        return (
            f.sum() - 1,
            (f * p * p).sum() - harmonics @ x[2:] ** 2,
            *((f * waves).sum(axis=(1, 2)) - x[2:]),
        )

    numbers = np.array([found.beta, found.mu, *np.real(found.complex_modes)])
    assert max(found.modes) > 0.2 and numbers == pytest.approx(optimize.fsolve(conditions, 1.03 * numbers), abs=1e-5)


@pytest.mark.slow
def test_a_cluster_stays_and_is_counted_by_its_energy_in_every_harmonic(out):
    state = StationaryState(FLAT, magnetisation=0.7, harmonics=[1, 0.25])
    keys = {"stationary": True, "magnetisation": 0.7, "harmonics": [1, 0.25]}
    keys |= {"particles": 4000, "realisations": 4, "t_end": 50, "window": 25, "bins": 9}
    (found,) = measured(simulate(out, **keys, snapshots=[0, 50], snapshot_realisations=4))
    theta, p = found.snapshots.theta[1], found.snapshots.u[1]
    waves = np.exp(1j * np.multiply.outer([1, 2], theta))
    e = p * p / 2 - np.tensordot(state.harmonics, (waves * waves.mean(axis=-1, keepdims=True).conj()).real, 1)
    assert found.history["left_fraction"][1] == pytest.approx((e.reshape(-1, 1) < found.e).mean(axis=0))
    tagged = state.kinetics.axis.invariant(theta[0], p[0] / math.sqrt(state.temperature), slice(None))
    assert tagged * state.temperature == pytest.approx(e[0])
    assert [found.history[name][1] for name in ("magnetisation", "magnetisation_2")] == pytest.approx(
        state.modes, abs=0.02
    )


@pytest.mark.slow
def test_a_campaign_starts_from_a_cluster_in_the_second_harmonic_and_stays(out):
    keys = {"distribution": "boltzmann", "temperature": 0.3, "harmonics": [0, 1], "particles": 4000, "realisations": 4}
    (found,) = measured(simulate(out, **keys, t_end=40, window=10))
    assert found.history["magnetisation_2"] == pytest.approx(
        hmfmpi.equilibrium(temperature=0.3).boltzmann.magnetisation, abs=0.02
    )
