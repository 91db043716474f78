"""Thermal equilibrium in a bath and in isolation, for any harmonics and masses."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, special

import hmfmpi
from hmfmpi import equilibrium
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.cli import main


def test_the_reference_state_and_its_energy():
    found = equilibrium(temperature=0.3)
    assert found.boltzmann.magnetisation == pytest.approx(0.773130, abs=1e-6)
    same = equilibrium(found.energy).boltzmann
    assert [same.temperature, same.mu] == pytest.approx([0.3, found.boltzmann.mu])


@settings(max_examples=15)
@given(st.floats(0.001, 2), st.floats(1.1, 20), st.floats(0.05, 0.95))
def test_masses_meet_the_bessel_functions_in_both_ensembles(temperature, heavy, share):
    system = {"masses": [1, heavy], "shares": [share, 1 - share]}
    found = equilibrium(temperature=temperature, **system)
    m = found.boltzmann.magnetisation
    masses, shares, each = np.transpose([(one.mass, one.share, one.magnetisation) for one in found.boltzmann.species])
    x = masses * m / temperature
    assert each == pytest.approx(special.i1e(x) / special.i0e(x), abs=1e-9)
    assert shares @ (masses * each) == pytest.approx(m)
    assert (m > 1e-6) == (temperature < shares @ masses**2 / 2)
    assert equilibrium(found.energy, **system).boltzmann.temperature == pytest.approx(temperature)


def is_of_first_order(delta, name):
    """Just above the temperature at which the homogeneous state turns unstable, another has already won."""
    temperature = max(delta, 1 - delta) / 2 + 1e-9
    value = temperature if name == "temperature" else (temperature + 1) / 2
    return equilibrium(**{name: value}, harmonics=[delta, 1 - delta]).boltzmann.magnetisation > 1e-3


@pytest.mark.parametrize("name, tricritical", [("temperature", 2 / 3), ("energy", 6 / 11)])
def test_both_tricritical_points(name, tricritical):
    assert is_of_first_order(tricritical - 0.001, name) and not is_of_first_order(tricritical + 0.001, name)


def test_isolation_has_a_negative_specific_heat_where_a_bath_jumps():
    cases = equilibrium(np.linspace(0.55, 0.64, 10), harmonics=[0.5, 0.5]).cases
    temperatures = np.array([case.boltzmann.temperature for case in cases])
    assert (np.diff(temperatures) < 0).any()
    in_a_bath = equilibrium(temperature=np.linspace(0.25, 0.3, 26), harmonics=[0.5, 0.5])
    assert np.diff([case.energy for case in in_a_bath.cases]).max() > 0.05


@pytest.mark.parametrize("harmonics, modes", [([0, 1], [0, 0.773130]), ([-1], [0]), ([-30, 1], [0, 0.773130])])
def test_a_higher_or_a_repulsive_harmonic(harmonics, modes):
    assert equilibrium(temperature=0.3, harmonics=harmonics).boltzmann.modes == pytest.approx(modes, abs=1e-6)


def best_on_a_grid(harmonics, energy=None, temperature=None):
    """Return T and each |m_k|, by maximising the entropy over all densities on 128 angles, from random starts.

    It uses neither Boltzmann's form of the density nor any symmetry.
    """
    h, count, random = np.array(harmonics), 128, np.random.default_rng(0)
    waves = np.exp(1j * np.outer(np.arange(1, h.size + 1), np.arange(count) * 2 * np.pi / count))

    def state_at(roots):
        shares = roots**2 / (roots @ roots)
        modes = waves @ shares
        potential_energy = h @ (1 - abs(modes) ** 2) / 2
        return shares, modes, potential_energy, temperature or 2 * (energy - potential_energy)

    def loss(roots):
        shares, modes, potential_energy, left = state_at(roots)
        felt = max(left, 0.01)  # the logarithm goes on along its tangent, for a start that has too little energy
        thermal = -potential_energy / temperature if temperature else (np.log(felt) + left / felt - 1) / 2
        logarithms = np.log(shares + 1e-300)
        slope = logarithms - ((h * modes.conj()) @ waves).real / felt
        return shares @ logarithms - thermal, (slope - shares @ slope) * 2 * roots / (roots @ roots)

    found = []
    for _ in range(20):
        start = np.exp(((random.normal(size=h.size) + 1j * random.normal(size=h.size)) @ waves).real)
        found.append(optimize.minimize(loss, start / np.linalg.norm(start), jac=True, method="L-BFGS-B", tol=1e-14))
    _, modes, _, left = state_at(min(found, key=lambda one: one.fun).x)
    return [left, *abs(modes)]


NOT_EVEN = {"temperature": 0.06, "harmonics": (-1.6, 0.57, 0.59, -2.7, 0.53)}


@pytest.mark.parametrize(
    "system",
    [
        {"energy": -0.158626, "harmonics": (-1, 0.5, 0.5)},
        {"energy": -0.12, "harmonics": (-1, 0.5, 0.5)},
        {"temperature": 0.1, "harmonics": (-1, 0.5, 0.5)},
        {"energy": -0.05, "harmonics": (1, -1)},
        {"energy": 0.55, "harmonics": (1,)},
        {"temperature": 0.7, "harmonics": (2,)},
        NOT_EVEN,
    ],
    ids=str,
)
def test_no_density_has_more_entropy(system):
    found = equilibrium(**system).boltzmann
    assert [found.temperature, *found.modes] == pytest.approx(best_on_a_grid(**system), abs=1e-5)


def test_the_choice_among_solutions_does_not_follow_the_last_digits():
    """Another solution at this energy has T = 0.086, and less entropy."""
    found = equilibrium(-0.158626 + np.linspace(-5e-7, 5e-7, 21), harmonics=(-1, 0.5, 0.5))
    assert found.boltzmann.temperature == pytest.approx(0.1, abs=1e-5)


def test_a_state_that_is_not_even_is_drawn_as_it_is():
    found = equilibrium(**NOT_EVEN)
    theta = hmfmpi.Simulation(found.boltzmann.state, 20_000, sampling="quiet").theta
    modes = np.exp(1j * np.outer(range(1, 6), theta)).mean(axis=1)
    assert modes == pytest.approx(found.boltzmann.complex_modes, abs=2e-3) and abs(modes.imag).max() > 0.1


def test_a_weak_harmonic_orders_in_a_cold_state():
    """The second harmonic makes two sharp clusters. The first shares the particles between them, as Ising spins."""
    m = equilibrium(temperature=5e-4, harmonics=[1e-3, 1]).boltzmann.magnetisation
    assert m > 0.9 and m == pytest.approx(np.tanh(2 * m), abs=1e-3)


@pytest.mark.parametrize(
    "temperature, released", [(0.19092, 0.884042591), (0.23938, 0.842010808), (0.24243, 0.839037875)]
)
def test_a_campaign_keeps_the_magnetisation_that_was_released(temperature, released):
    """At these temperatures the exact root rounds to another ninth digit, which would change a stored campaign."""
    keys = {"particles": 10, "realisations": 1, "t_end": 1, "distribution": "boltzmann", "temperature": temperature}
    assert read_campaign(keys).setups[0].state.magnetisation == released


def test_the_command_gives_one_answer_once_and_no_empty_column(capsys, tmp_path):
    assert main(f"equilibrium --energy 0.4 --masses 1 3 --json --csv {tmp_path}/e.csv".split()) == 0
    assert json.loads(capsys.readouterr().out) == equilibrium(0.4, masses=[1, 3]).to_dict()
    assert all((tmp_path / "e.csv").read_text().splitlines()[1].split(","))


def test_the_command_and_the_figure(capsys):
    assert main(["equilibrium", "--temperature", "0.3", "--harmonics", "1", "0.2", "--masses", "1", "3", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)["boltzmann"]
    assert len(printed["modes"]) == 2 and [one["mass"] for one in printed["species"]] == [0.5, 1.5]
    ax = equilibrium(temperature=[0.3, 0.6]).plot(Figure().subplots())
    assert np.interp(0.3, *ax.lines[0].get_data()) == pytest.approx(0.77313, abs=1e-3) and "T" in ax.get_xlabel()


@pytest.mark.parametrize(
    "keys, words",
    [
        ({}, "exactly one"),
        ({"energy": 1, "temperature": 1}, "exactly one"),
        ({"temperature": -1}, "temperature must"),
        ({"temperature": 1, "magnetisation": 0.5}, "Lynden-Bell"),
        ({"energy": -0.7, "harmonics": [-1]}, "energy must"),
        ({"energy": -0.4, "harmonics": [1, -1]}, "so low an energy"),
        ({"temperature": 1e-6, "harmonics": [1, 1000]}, "too cold to resolve"),
    ],
)
def test_bad_input(keys, words):
    with pytest.raises(hmfmpi.InputError, match=words):
        equilibrium(**keys)
