"""Quiet starts, external fields and the tangent map, against the Fourier grid and plain NumPy."""

import math

import numpy as np
import pytest
from campaigns import quick_only
from hypothesis import given
from hypothesis import strategies as st

import hmfmpi
from hmfmpi import GeneralisedGaussian, HomogeneousState, Simulation, StationaryState, Waterbag
from hmfmpi.nbody.observers.compiled import first_tangent

GAUSSIAN = GeneralisedGaussian(2)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def history(simulation, times):
    found = []
    for t in times:
        simulation.integrate(t)
        found.append(simulation.m)
    return np.array(found)


def test_a_lattice_meets_a_spectral_vlasov_solver():
    state = HomogeneousState(GAUSSIAN, temperature=0.4)
    simulation = Simulation(state, 10**6, sampling="quiet", perturbation=0.1, dt=0.1)
    reference = abs(state.vlasov(range(0, 21, 4), perturbation=0.1).m)
    assert abs(history(simulation, range(0, 21, 4))) == pytest.approx(reference, abs=1e-5)


@pytest.mark.slow
def test_so_does_the_nonlinear_response_to_a_field():
    simulation = Simulation(HomogeneousState(GAUSSIAN, temperature=1), 10**6, sampling="quiet", field=0.05, dt=0.1)
    reference = simulation.state.vlasov((2, 5, 10, 20), field=0.05).m.real
    assert history(simulation, (2, 5, 10, 20)).real == pytest.approx(reference, abs=2e-5)


STATES = {
    "waterbag": lambda: HomogeneousState(Waterbag(), energy=0.69),
    "quartic": lambda: HomogeneousState(GeneralisedGaussian(4), temperature=0.5),
    "mixture": lambda: HomogeneousState(hmfmpi.GaussianMixture([1, 2], [-1, 1], [0.3, 0.5]), temperature=1),
    "function": lambda: HomogeneousState(lambda u: 1 / np.cosh(3 * u), temperature=1),
    "arc": lambda: hmfmpi.ArcState(Waterbag(), magnetisation=0.6, energy=0.69),
    "thermal": lambda: StationaryState(GAUSSIAN, magnetisation=0.6),
    "cluster": lambda: StationaryState(GeneralisedGaussian(4), magnetisation=0.4),
    "any": lambda: hmfmpi.PhaseSpaceState(lambda theta, p: np.exp(np.cos(theta) - p * p * (2 + np.sin(theta) ** 2))),
}


@pytest.mark.parametrize("name", STATES)
def test_every_state_has_a_lattice_with_its_own_moments(name):
    """Random draws would miss by 2e-3."""
    state = STATES[name]()
    simulation = Simulation(state, 200_003, sampling="quiet")
    assert simulation.m == pytest.approx(state.magnetisation, abs=1e-4)
    assert simulation.temperature == pytest.approx(state.temperature, rel=2e-4)


def test_a_users_density_is_the_one_drawn():
    state = hmfmpi.PhaseSpaceState(lambda theta, p: (1 + 0.4 * math.cos(theta)) * math.exp(-((p - 0.3) ** 2)))
    simulation = Simulation(state, 100_000, sampling="quiet")
    assert [simulation.m.real, simulation.u.mean(), simulation.u.var()] == pytest.approx([0.2, 0.3, 0.5], abs=1e-4)


@given(st.integers(2, 3000), st.integers(0, 99))
def test_a_lattice_of_any_size_has_one_particle_in_each_slice(count, seed):
    simulation = Simulation(HomogeneousState(Waterbag(), temperature=1 / 3), count, seed=seed, sampling="quiet")
    assert np.diff(np.sort(simulation.u)) == pytest.approx(2 / count)
    assert abs(simulation.m) * count <= 1 / math.sin(math.pi * (5**0.5 - 1) / 2) + 1e-6


def few_particles():
    random = np.random.default_rng(5)
    return random.normal(0, 1.2, 40), random.normal(0, 0.7, 40)


POTENTIALS = [(1,), (0.7, -0.4, 0.3)]
CASES = [(scheme, harmonics) for scheme in hmfmpi.SCHEMES for harmonics in POTENTIALS]


@pytest.mark.parametrize("case", quick_only(CASES, ("yoshida", (1,)), ("chin", (1,))), ids=str)
@pytest.mark.slow
def test_a_field_keeps_each_schemes_order_and_energy(case):
    from scipy.integrate import solve_ivp

    (scheme, harmonics), (theta, u) = case, few_particles()

    def rates(_, y):
        apart = y[:40, None] - y[:40]
        force = -sum(k * h * np.sin(k * apart).mean(axis=1) for k, h in enumerate(harmonics, 1))
        return np.append(y[40:], force - 0.8 * np.sin(y[:40]))

    def run(dt, precision="float64"):
        simulation = Simulation((theta, u), harmonics=harmonics, scheme=scheme, field=0.8, dt=dt, precision=precision)
        simulation.integrate(2)
        return simulation

    exact = solve_ivp(rates, (0, 2), np.append(theta, u), "DOP853", rtol=1e-13, atol=1e-13).y[40:, -1]
    coarse, fine = (abs(run(dt).u - exact).max() for dt in (0.04, 0.02))
    assert math.log2(coarse / fine) == pytest.approx(2 if scheme == "rowlands" else 4, abs=0.2)
    assert run(0.05, "fixed32").u == pytest.approx(run(0.05).u, abs=1e-4)

    modes = sum(h * (1 - abs(np.exp(1j * k * theta).mean()) ** 2) for k, h in enumerate(harmonics, 1))
    assert run(0.001).energy == pytest.approx((u * u).mean() / 2 + modes / 2 - 0.8 * np.cos(theta).mean(), abs=1e-6)


@pytest.mark.parametrize("case", quick_only([*CASES, ("yoshida", (1, 0, -0.3, 0.2, 0.1))], ("yoshida", (1,))), ids=str)
def test_the_tangent_map_is_the_derivative_of_the_steps(case):
    (scheme, harmonics), (theta, u) = case, few_particles()
    shift = 1e-6 * first_tangent(40, 0)
    parameters = Simulation((theta, u), scheme=scheme, dt=0.1)._motion.integrator.parameters
    lead = math.tau * parameters.lead / parameters.unit  # the kernel holds the angles after the next step's first drift

    def start(sign):
        particles = theta + sign * (shift[0] - lead * shift[1]), u + sign * shift[1]
        return Simulation(particles, harmonics=harmonics, scheme=scheme, field=0.3, dt=0.1)

    def distance(t):
        pair = start(1), start(-1)
        for simulation in pair:
            simulation.integrate(t)
        turned = np.angle(np.exp(1j * (pair[0].theta - pair[1].theta)))
        apart = pair[0].u - pair[1].u
        return np.linalg.norm([turned + lead * apart, apart])

    followed, plain = start(0), start(0)
    assert followed.lyapunov(10).running[-1] == pytest.approx(math.log(distance(10) / distance(2)) / 8, rel=1e-5)
    plain.integrate(10)
    assert followed.u == pytest.approx(plain.u, abs=1e-10)
