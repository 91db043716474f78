"""Masses, tracers, a drive and a bath, against direct sums, published answers and conservation laws."""

import copy
import math
import pickle

import numba
import numpy as np
import pytest
from campaigns import quick_only
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.extending import intrinsic
from scipy import stats
from scipy.integrate import solve_ivp

import hmfmpi
from hmfmpi import HomogeneousState, Simulation
from hmfmpi.nbody import noise, particles
from hmfmpi.nbody.scheme import SCHEME_BY_NAME
from hmfmpi.nbody.simd import INDEX, Pack

GAUSSIAN = hmfmpi.GeneralisedGaussian(2)
WARM = HomogeneousState(GAUSSIAN, temperature=0.7)
pytestmark = pytest.mark.filterwarnings("ignore:In hmfmpi.Simulation")


def few(count, seed=0, kinds=3):
    random = np.random.default_rng(seed)
    masses = 1.0 + np.arange(count)[random.permutation(count)] % kinds
    return random.uniform(-2, 2, count), random.normal(0, 0.7, count), masses / masses.mean()


def forces(at, theta, masses, harmonics, field):
    """The N² sum, and its derivative by each angle, in standard units."""
    gaps = at[:, None] - theta
    pull = sum(-k * h * np.sin(k * gaps) for k, h in enumerate(harmonics, 1)) * masses / theta.size
    stiffness = sum(k * k * h * np.cos(k * gaps) for k, h in enumerate(harmonics, 1)) * masses / theta.size
    return pull.sum(axis=1) - field * np.sin(at), stiffness


def direct_steps(theta, p, masses, harmonics, field, name, dt, steps):
    scheme, t = SCHEME_BY_NAME[name], 0.0
    for _ in range(steps):
        drifts = [scheme.drifts[-1] / 2, *scheme.drifts[:-1]]
        for place, (drift, kick) in enumerate(zip(drifts, scheme.kicks, strict=True)):
            theta, t = theta + drift * dt * p, t + drift * dt
            force, stiffness = forces(theta, theta, masses, harmonics, field(t))
            if place == len(drifts) // 2:
                change = stiffness @ force - force * (stiffness.sum(axis=1) + field(t) * np.cos(theta))
                force = force + 2 * scheme.gradient * dt * dt * change
            p = p + kick * dt * force
        theta, t = theta + drifts[0] * dt * p, t + drifts[0] * dt
    return theta, p


def distance(simulation, theta, p):
    return max(abs(np.exp(1j * simulation.theta) - np.exp(1j * theta)).max(), abs(simulation.p - p).max())


def drive(t):
    return 0.4 * np.cos(1.2 * t + 0.3)


CASES = [(name, h, kind) for name in SCHEME_BY_NAME for h in ((1,), (1, -0.5)) for kind in ("float64", "fixed32")]


@pytest.mark.parametrize("case", quick_only(CASES, ("chin", (1,), "float64")), ids=str)
def test_masses_and_a_drive_meet_the_direct_sum(case):
    (scheme, harmonics, precision), (theta, p, masses) = case, few(53)
    options = {"scheme": scheme, "precision": precision, "harmonics": harmonics, "dt": 0.2, "field": drive}
    simulation = Simulation((theta, p), masses=7 * masses, **options)
    assert simulation.masses == pytest.approx(masses) and distance(simulation, theta, p) < 1e-6
    simulation.integrate(1)
    found = direct_steps(theta, p, masses, harmonics, drive, scheme, 0.2, 5)
    assert distance(simulation, *found) < (1e-12 if precision == "float64" else 5e-5)


@pytest.mark.parametrize("scheme", quick_only(SCHEME_BY_NAME, "chin"))
def test_each_scheme_keeps_its_order_and_its_energy_check_allows_for_the_work(scheme):
    theta, p, masses = few(12)

    def rates(t, y):
        return [*y[12:], *forces(y[:12], y[:12], masses, [1], drive(t))[0]]

    exact = solve_ivp(rates, (0, 4), [*theta, *p], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1].reshape(2, 12)
    errors = []
    for dt in (0.2, 0.1):
        simulation = Simulation((theta, p), masses=masses, field=drive, scheme=scheme, dt=dt)
        first = simulation.energy
        simulation.integrate(4)
        errors.append([distance(simulation, *exact), simulation.energy_error])
    assert np.log2(np.divide(*errors)) == pytest.approx([SCHEME_BY_NAME[scheme].order] * 2, abs=0.3)
    assert abs(simulation.energy - first) > 0.01


@settings(max_examples=8)
@given(st.integers(2, 300), st.integers(0, 99))
def test_masses_conserve_the_weighted_energy_and_momentum(count, seed):
    theta, p, masses = few(count, seed, kinds=2)
    simulation = Simulation((theta, p), masses=masses, dt=0.02)
    energy = masses @ p**2 / (2 * count) + (1 - abs(masses @ np.exp(1j * theta) / count) ** 2) / 2
    simulation.integrate(10)
    assert simulation.energy == pytest.approx(energy, abs=1e-6)
    assert masses @ simulation.p == pytest.approx(masses @ p, abs=1e-10)


@pytest.mark.slow
def test_sixteen_species_and_a_large_system_that_is_stepped_in_place(monkeypatch):
    theta, p, masses = few(203, kinds=16)
    found = direct_steps(theta, p, masses, [1], lambda t: 0, "yoshida", 0.2, 5)
    for limit in (particles.IN_PLACE_FROM, 100):
        monkeypatch.setattr(particles, "IN_PLACE_FROM", limit)
        simulation = Simulation((theta, p), masses=masses, dt=0.2)
        simulation.integrate(1)
        assert distance(simulation, *found) < 1e-12


def bits(simulation):
    return [array.tobytes() for array in (simulation.theta, simulation.u, *simulation.tracers, simulation.masses)]


@pytest.mark.parametrize("options", quick_only([{}, {"scheme": "chin", "precision": "fixed32"}], {}), ids=str)
def test_tracers_change_no_bit_and_move_as_a_particle_does(options):
    plain, traced = Simulation(WARM, 101, **options), Simulation(WARM, 101, **options)
    traced.integrate(2)
    traced.add_tracers(traced.theta[:20], traced.u[:20])
    traced.add_tracers(traced.theta[20], traced.u[20])
    for simulation in (plain, traced):
        simulation.integrate(6)
    assert bits(plain)[:2] == bits(traced)[:2]
    assert traced.tracers[1] == pytest.approx(traced.u[:21], abs=1e-4 if options else 1e-11)


def test_particles_can_be_set_and_the_watch_starts_afresh():
    theta, p, masses = few(40, kinds=2)
    simulation = Simulation((p, theta), masses=masses, dt=0.02)
    simulation.integrate(1)
    simulation.theta, simulation.u = theta, p
    simulation.integrate(1.1)
    assert distance(simulation, *direct_steps(theta, p, masses, [1], lambda t: 0, "yoshida", 0.02, 5)) < 1e-12
    assert simulation.energy_error < 1e-7
    hot = Simulation(HomogeneousState(GAUSSIAN, q=8), 10)
    hot.p = np.arange(10)
    assert hot.u == pytest.approx(np.arange(10) / 2)


def test_setting_the_particles_misses_no_error_from_before(monkeypatch):
    monkeypatch.setattr("hmfmpi.simulation.watch.WATCH_EVERY", 1000)
    simulation = Simulation(WARM, 1000, field=1.9, dt=0.2)
    for t in (0.2, 50):
        simulation.integrate(t)
    with pytest.warns(RuntimeWarning, match="energy error") as heard:
        simulation.u = -simulation.u
    assert heard[0].filename == __file__


@pytest.mark.slow
def test_an_echo_comes_at_twice_the_time_of_the_second_kick():
    simulation = Simulation(HomogeneousState(GAUSSIAN, temperature=4), 100_000, sampling="quiet", perturbation=0.2)
    simulation.integrate(10)
    simulation.u = simulation.u + 0.05 * np.sin(2 * simulation.theta)
    sizes = {}
    for t in np.arange(12, 30, 0.2):
        simulation.integrate(t)
        sizes[t] = abs(simulation.m)
    assert max(sizes, key=sizes.get) == pytest.approx(20, abs=0.3) and max(sizes.values()) > 0.02 > 20 * sizes[12]


@intrinsic
def philox(typing, words):
    def generate(context, builder, signature, values):
        given = [Pack.splat(builder, builder.extract_value(values[0], i), noise.WORDS).parts[0] for i in range(6)]
        found = noise.philox(builder, given[:4], noise.round_keys(builder, given[4:]))
        lanes = [builder.and_(builder.extract_element(word, INDEX(5)), INDEX(2**32 - 1)) for word in found]
        return context.make_tuple(builder, signature.return_type, lanes)

    return numba.types.UniTuple(numba.int64, 4)(words), generate


#: The known answers that Random123 publishes for Philox4x32-10: the counter and the key, and then the result.
PUBLISHED = {
    (0,) * 6: (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8),
    (0xFFFFFFFF,) * 6: (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD),
    (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0): (
        *(0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
}


def test_the_generator_gives_its_published_answers_and_the_bath_uses_it():
    compiled = numba.njit(lambda words: philox(words))
    assert {words: compiled(words) for words in PUBLISHED} == PUBLISHED

    simulation = Simulation((np.zeros(70), np.zeros(70)), bath_temperature=1, friction=1e3, dt=0.1, realisation=9)
    simulation.integrate(0.1)
    high, low = divmod(simulation._facts.bath_key, 2**32)
    words = np.array([compiled((counter, 1, 0, 9, low, high)) for counter in range(24)]).reshape(3, 8, 4)
    radii = np.sqrt(-2 * np.log(((words[..., :2] >> 1) + 0.5) / 2**31))
    waves = (radii * np.exp(1j * math.tau * words[..., 2:] / 2**32)).reshape(3, 16)
    assert simulation.p == pytest.approx(np.hstack([waves.real, waves.imag]).ravel()[:70], abs=3e-5)


@pytest.mark.parametrize("precision", quick_only(["float64", "fixed32"], "float64"))
@pytest.mark.slow
def test_free_particles_follow_ornstein_and_uhlenbeck(precision):
    state = HomogeneousState(hmfmpi.Waterbag(), temperature=2, harmonics=[1e-6])
    simulation = Simulation(state, 200_000, masses=[1, 4], bath_temperature=0.5, friction=0.3, precision=precision)
    before = simulation.p
    simulation.integrate(2)
    kept = math.exp(-0.3 * simulation.t)
    scaled = (simulation.p - kept * before) / np.sqrt(0.5 / simulation.masses * (1 - kept * kept))
    assert stats.kstest(scaled, "norm").pvalue > 1e-3 and simulation.energy_error < 1e-5
    for other in (np.roll(scaled, 1), np.roll(scaled, 16), np.roll(scaled, 100_000), before):
        assert abs(np.corrcoef(scaled, other)[0, 1]) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "temperature, friction, rate", [(0.3, 0.1, 0.229862), (0.3, 0.5, 0.188444), (0.2, 2, 0.134582)]
)
def test_the_growth_rates_in_a_bath(temperature, friction, rate):
    state, means = HomogeneousState(GAUSSIAN, temperature=temperature), np.zeros(2)
    options = {"sampling": "quiet", "perturbation": 0.01, "bath_temperature": temperature, "friction": friction}
    for number in range(16):
        simulation, times = Simulation(state, 10**6, realisation=number, **options), []
        for place, folds in enumerate((1.2, 2.4)):
            simulation.integrate(folds / rate)
            means[place] += simulation.m.real
            times.append(simulation.t)
    assert math.log(means[1] / means[0]) / (times[1] - times[0]) == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize("precision", quick_only(["float64", "fixed32"], "float64"))
@pytest.mark.slow
def test_cuts_saves_and_copies_change_no_bit_of_an_open_system(tmp_path, precision):
    def made():
        theta, p, masses = few(77, kinds=2)
        options = {"bath_temperature": 0.3, "friction": 0.5, "precision": precision, "realisation": 3}
        simulation = Simulation((theta, p), masses=masses, field=lambda t: 0.3 * math.sin(t), **options)
        simulation.add_tracers([0.5], [0.1])
        return simulation

    unbroken, cut = made(), made()
    unbroken.integrate(1000)
    cut.integrate(0.2)
    cut = pickle.loads(pickle.dumps(copy.copy(cut)))
    cut.integrate(7)
    cut.save(tmp_path / "s.h5")
    loaded = Simulation.load(tmp_path / "s.h5")
    assert bits(loaded) == bits(cut) and (loaded.m, loaded.temperature) == (cut.m, cut.temperature)
    with pytest.raises(hmfmpi.InputError, match="Set `field`"):
        loaded.integrate(1000)
    loaded.field = cut.field
    for simulation in (loaded, cut):
        simulation.integrate(1000)
        assert bits(simulation) == bits(unbroken)
    assert cut.energy_error == unbroken.energy_error < 1e-4


def test_a_bath_can_be_set_later_and_taken_away():
    early, late = Simulation(WARM, 50, dt=0.2, bath_temperature=0.3, friction=0.5), Simulation(WARM, 50, dt=0.2)
    late.bath_temperature = 0.3
    with pytest.raises(hmfmpi.InputError, match="needs its friction"):
        late.integrate(5)
    late.friction = 0.5
    for simulation in (early, late):
        simulation.integrate(5)
    assert bits(early) == bits(late)
    late.friction, energy = 0, late.energy
    late.integrate(10)
    assert late.energy == pytest.approx(energy, abs=1e-4)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"masses": [1, -1]}, "masses must"),
        ({"masses": range(1, 18)}, "up to 16"),
        ({"masses": [1, 2], "shares": [1]}, "one number for each"),
        ({"masses": [1, 2], "shares": [0.5, 0.3]}, "add up to 1"),
        ({"shares": [0.5, 0.5]}, "Give the masses"),
        ({"masses": [1, 2], "shares": [0.999, 0.001]}, "would get none"),
        ({"bath_temperature": 1}, "needs its friction"),
        ({"friction": 1}, "needs a bath_temperature"),
        ({"bath_temperature": 1, "friction": -1}, "friction must"),
        ({"bath_temperature": 1, "friction": 1, "dt": -0.1}, "backwards"),
        ({"field": lambda t: 1 / int(t)}, "raised ZeroDivisionError"),
        ({"field": lambda t: np.sqrt(3 - t)}, "gives nan at t = 3"),
        ({"field": lambda t: [1, 2]}, "one real number"),
        ({"field": lambda t: np.exp(1j * t)}, "one real number"),
        ({"field": lambda t: np.cos(20 * t), "dt": 0.2}, "too long for the field"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_by_name(options, words):
    with pytest.raises(hmfmpi.InputError, match=words):
        Simulation(WARM, 100, **options).integrate(10)


def test_a_fast_drive_is_refused_step_by_step_too():
    simulation = Simulation(WARM, 100, field=lambda t: 0.01 * np.cos(20 * t), dt=0.2)
    with pytest.raises(hmfmpi.InputError, match="too long for the field"):
        for step in range(40):
            simulation.integrate(step * simulation.dt)


def test_a_jump_of_the_field_is_no_fault():
    simulation = Simulation(WARM, 1000, field=lambda t: 0.1 if t > 3 else 0, dt=0.1)
    simulation.integrate(10)
    assert simulation.energy_error < 1e-4 and simulation.m.real > 0.05
