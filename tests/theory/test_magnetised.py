"""The theory of stationary magnetised states, and of violent relaxation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special

import hmfmpi
from hmfmpi import GeneralisedGaussian, StationaryState
from hmfmpi.cli import main
from hmfmpi.theory.magnetised.cluster_evolution import evolve_cluster
from hmfmpi.theory.magnetised.orbits import Orbits

E = [-0.3, 0, 0.3, 1]
#: α, M; U, T, ε_cc(0); N dS/dt, dressed and bare; N dM/dt; the diffusion at E, dressed and bare.
REFERENCE = [
    (4, 0.6, 0.509917, 0.379833, 0.68649, 0.007138, 0.03958, 0.00768,
     [0.05681, 0.1065, 0.1742, 0.1841], [1.919, 2.009, 0.5660, 0.5580]),
    (4, 0.4, 0.605713, 0.371427, 0.48661, 0.02242, 0.08320, 0.0638,
     [0.04467, 0.1428, 0.2295, 0.1022], [0.4115, 1.587, 0.3580, 0.2105]),
    (2, 0.8, 0.319310, 0.278621, 0.87800, 0, 0, 0,
     [0.04230, 0.1042, 0.1281, 0.06578], [1.834, 0.8707, 0.2503, 0.0413]),
]  # fmt: skip


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: str(row[:2]))
def test_reference_values(row):
    state = StationaryState(GeneralisedGaussian(row[0]), magnetisation=row[1])
    dressed, bare = (hmfmpi.predict(stationary=state, e=E, dressed=on) for on in (True, False))
    found = hmfmpi.stability(stationary=state, omega=0)
    assert (state.energy, state.temperature, found.static_dielectric) == pytest.approx(row[2:5], rel=2e-5)
    assert (dressed.entropy_rate, bare.entropy_rate, dressed.magnetisation_rate) == pytest.approx(
        row[5:8], rel=3e-3, abs=1e-9
    )
    assert [*dressed.diffusion, *bare.diffusion] == pytest.approx(row[8] + row[9], rel=3e-3)
    assert found.stable and found.growth_rate == 0 and abs(found.dielectric[1, 0]) < 1e-4
    assert StationaryState(state.law, energy=row[2]).magnetisation == pytest.approx(row[1], abs=1e-5)


@given(st.floats(-0.98, 6).filter(lambda level: abs(level - 1) > 0.01))
@settings(max_examples=15)
def test_orbits_are_those_of_a_pendulum(level):
    orbit = Orbits.at(level)
    times, start = np.linspace(0, 2 * np.pi / orbit.frequency, 257), [0, np.sqrt(2 * level + 2)]
    path = integrate.odeint(lambda y, t: [y[1], -np.sin(y[0])], start, times, rtol=1e-12, atol=1e-12)
    assert path[-1] == pytest.approx([2 * np.pi * (level > 1), start[1]], abs=1e-7)
    theta, p = path[:-1].T
    assert (orbit.action, orbit.mean_cosine) == pytest.approx(
        [np.mean(p * p) / orbit.frequency, np.cos(theta).mean()], abs=1e-7
    )
    spectra = [abs(np.fft.fft(f(theta)))[1:7] / 256 for f in (np.cos, np.sin)]
    assert np.array(orbit.coefficients(np.arange(1, 7))) == pytest.approx(np.array(spectra), abs=1e-7)


def test_a_faint_cluster_is_homogeneous():
    """Far from the separatrix, Δe = p Δp."""
    state, p = StationaryState(GeneralisedGaussian(2), magnetisation=0.02), np.array([0.8, 1.2, 1.6])
    t, u = state.temperature, p / state.temperature**0.5
    screening = 1 - (1 + 1j * np.sqrt(np.pi / 2) * u * special.wofz(u / np.sqrt(2))) / (2 * t)
    expected = p * p * np.pi * np.exp(-u * u / 2) / np.sqrt(2 * np.pi * t) / abs(screening) ** 2
    assert hmfmpi.predict(stationary=state, e=p * p / 2, dressed=True).diffusion == pytest.approx(expected, rel=0.01)


def test_any_function_of_the_energy_is_sampled_and_self_consistent():
    state = StationaryState(lambda x: special.expit(3 - x), magnetisation=0.5)
    theta, p = state.sample(np.random.RandomState(0), 400_000)
    e = np.sort(p * p / 2 - 0.5 * np.cos(theta))
    assert abs(state.left_fraction(e) - np.arange(e.size) / e.size).max() < 2 / e.size**0.5
    assert (np.cos(theta).mean(), np.sin(theta).mean(), p.var()) == pytest.approx((0.5, 0, state.temperature), abs=4e-3)


def test_an_unstable_state_grows_at_its_rate():
    state = StationaryState(lambda x: (x + 0.1) * np.exp(-x * x), magnetisation=0.1)
    found, (theta, p) = hmfmpi.stability(stationary=state), state.sample(np.random.RandomState(0), 200_000)
    pair, gaps = [(theta, p), (theta, p - 1e-9 * np.sin(theta))], []
    for steps in (20, 15):
        pair = [hmfmpi.advance(*one, q=2, dt=0.2, steps=steps) for one in pair]
        gaps.append(abs(np.exp(1j * pair[0][0]).mean() - np.exp(1j * pair[1][0]).mean()))
    assert not found.stable and np.log(gaps[1] / gaps[0]) / 3 == pytest.approx(found.growth_rate, rel=0.1)


@pytest.mark.slow
def test_the_evolution_conserves_and_starts_at_the_predicted_rate():
    state = StationaryState(GeneralisedGaussian(4), magnetisation=0.4)
    moments, ending = evolve_cluster(state._cluster, np.array([0, 1e-5, 0.04, 0.16, 1, 10]), True, fineness=0.5)
    m, energy, entropy, _, left, *_ = map(np.array, zip(*moments, strict=True))
    assert ending is None and np.ptp(energy) < 1e-6 and abs(left[:, -1] - 1).max() < 1e-12
    assert energy[0] == pytest.approx(state.energy, abs=1e-4) and (np.diff(entropy) > 0).all()
    assert (entropy[1] - entropy[0]) / 1e-5 == pytest.approx(0.02242, rel=0.01)
    assert (np.diff(m) > 0).all() and m[-1] < hmfmpi.equilibrium(state.energy).boltzmann.magnetisation


def test_equilibrium_does_not_evolve():
    found = hmfmpi.evolve(GeneralisedGaussian(2), stationary=0.8, tau=[100, 0], dressed=True)
    assert found.tau.tolist() == [100, 0] and found.magnetisation == pytest.approx(0.8, abs=1e-8)


@pytest.mark.slow
def test_an_evolution_stops_where_the_state_ends():
    state = StationaryState(GeneralisedGaussian(1.5), magnetisation=0.1)
    assert state.energy > 0.75  # so the equilibrium is not magnetised
    moments, ending = evolve_cluster(state._cluster, np.array([0, 1e4]), True, fineness=0.3)
    assert len(moments) == 1 and "loses its magnetisation" in ending


def fermi_on_a_grid(energy, m_0, start):
    theta, p = np.meshgrid(np.linspace(0, np.pi, 200, endpoint=False) + np.pi / 400, np.linspace(-6, 6, 1200))
    arc = optimize.brentq(lambda a: np.sinc(a / np.pi) - m_0, 1e-3, np.pi)
    cell = 2 * np.pi / 200 * 12 / 1199 / (4 * arc * np.sqrt(3 * (2 * energy - 1 + m_0**2)))

    def conditions(x):
        f = cell * special.expit(x[0] * (x[1] - p * p / 2 + x[2] * np.cos(theta)))
        return f.sum() - 1, (f * np.cos(theta)).sum() - x[2], (f * p * p).sum() + 1 - x[2] ** 2 - 2 * energy

    return optimize.fsolve(conditions, start)[2]


@pytest.mark.parametrize(("energy", "m_0"), [(0.55, 0.8), (0.6, 0.5), (0.3, 0.7), (0.69, 0.95)])
def test_lynden_bell_against_a_plain_solution(energy, m_0):
    found = hmfmpi.equilibrium(energy, m_0)
    m, t = found.boltzmann.magnetisation, found.boltzmann.temperature
    assert m == pytest.approx(special.i1(m / t) / special.i0(m / t)) and t + 1 - m * m == pytest.approx(2 * energy)
    assert found.lynden_bell.magnetisation == pytest.approx(fermi_on_a_grid(energy, m_0, [4, -0.2, m]), abs=1e-5)


def test_lynden_bells_transitions():
    def m(energy, m_0):
        return hmfmpi.equilibrium(energy, m_0).lynden_bell.magnetisation

    found = hmfmpi.equilibrium(0.55, 0.8).to_dict()["lynden_bell"]
    assert [found["magnetisation"], found["temperature"]] == pytest.approx([0.5346, 0.3858], abs=1e-4)
    assert m(0.69, 0.8965) == 0 < m(0.69, 0.8975) < 0.03 and m(0.7, 0) == 0 < m(0.55, 0)
    assert (
        m(0.69, 1) == hmfmpi.equilibrium(0.69).boltzmann.magnetisation and hmfmpi.equilibrium(0.8).lynden_bell is None
    )


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("predict --stationary 1.2", "from 0.01 to 0.99"),
        ("predict --stationary 0.5 --harmonics 1 1", "has several minima"),
        ("predict --stationary 0.5 --q 2", "q belongs"),
        ("predict --stationary 0.5 --e -0.6", "from -0.5"),
        ("predict --e 0.1", "--stationary M"),
        ("predict --alpha 20 --stationary 0.1 --dressed", "unstable. Use a magnetisation from 0."),
        ("equilibrium --energy 0.3 --magnetisation 0.1", "potential energy alone is 0.495"),
        ("equilibrium --energy -1", "energy must lie"),
    ],
)
def test_a_request_with_no_answer_names_the_range(line, named, capsys):
    assert main(line.split()) == 2 and named in capsys.readouterr().err
