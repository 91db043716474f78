"""Thermal equilibrium in a bath and in isolation, for any harmonics and masses."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import special

import hmfmpi
from hmfmpi import equilibrium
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
    m, (masses, shares, each) = (
        found.boltzmann.magnetisation,
        np.transpose([[*vars(s).values()] for s in found.boltzmann.species]),
    )
    x = masses * m / temperature
    assert each == pytest.approx(special.i1e(x) / special.i0e(x), abs=1e-9) and shares @ (
        masses * each
    ) == pytest.approx(m)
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
    ],
)
def test_bad_input(keys, words):
    with pytest.raises(hmfmpi.InputError, match=words):
        equilibrium(**keys)
