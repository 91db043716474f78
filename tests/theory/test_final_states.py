"""Where a system ends: in a field, as a core and a halo, and in the states that the theories make."""

import math
import pickle

import numpy as np
import pytest
from campaigns import quick_only

import hmfmpi
from hmfmpi import GeneralisedGaussian, HomogeneousState, Simulation
from hmfmpi.states.unsteady import half_arc
from hmfmpi.theory.magnetised.core_halo import core_halo
from hmfmpi.theory.magnetised.lynden_bell import transition_line, waterbag_density
from hmfmpi.theory.magnetised.rearrangement import rearranged_magnetisation

GAUSSIAN = GeneralisedGaussian(2)


def settled(temperature, field, coupling=1, law=GAUSSIAN):
    return rearranged_magnetisation(HomogeneousState(law, temperature=temperature).phase_density(30), coupling, field)


def test_the_rearranged_theory():
    found = [settled(*pair) for pair in ((0.8, 0.01), (1, 0.05), (0.6, 0.03), (0.5, -0.01))]
    assert found == pytest.approx([0.012530, 0.034042, 0.051671, -0.038874], abs=1e-6)
    assert [settled(1, 1e-7), settled(1, 1e-7, -1)] == pytest.approx([1e-7, 1e-7 / 3], rel=2e-3)
    assert math.log10(settled(0.5, 1e-6) / settled(0.5, 1e-7)) == pytest.approx(2 / 3, abs=0.005)
    assert settled(1, 0.01, law=hmfmpi.GaussianMixture([3, 1], [0, 2], [1, 0.7])) is None


def test_the_rearranged_theory_refuses_a_ripple_against_the_field():
    """Particles end at m = +0.07 there, once their cluster has turned round. Its equation has a root at −0.004."""
    start = HomogeneousState(GAUSSIAN, temperature=0.6).phase_density(30)
    assert (
        rearranged_magnetisation(start.with_ripple(-0.3), 1, 0.005) is None
        and rearranged_magnetisation(start.with_ripple(0.3), 1, -0.005) is None
    )
    assert rearranged_magnetisation(start.with_ripple(-0.3), 1, -0.005) == pytest.approx(
        -rearranged_magnetisation(start.with_ripple(0.3), 1, 0.005)
    )
    assert rearranged_magnetisation(start.with_ripple(0.3), 1, 0.005) == pytest.approx(
        0.1074, rel=0.05
    )  # as 50,000 particles end


def test_two_levels_give_back_the_mass_the_energy_and_m():
    found = core_halo(0.45, float(waterbag_density(0.45, 0.8, half_arc(0.8))), 0.786, 0.68)
    theta, p = (np.arange(700)[:, None] + 0.5) * np.pi / 700, (np.arange(1500) + 0.5) / 750
    f = found.density(p * p / 2 - found.magnetisation * np.cos(theta)) * 4 * np.pi / 700 / 750
    moments = [f.sum(), (f * np.cos(theta)).sum(), (f * p * p).sum() / 2 + (1 - found.magnetisation**2) / 2]
    assert moments == pytest.approx([1, found.magnetisation, 0.45], abs=1e-4)
    assert found.magnetisation == pytest.approx(0.676, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("m_0, order", [(0.05, 0), (0.12, 0), (0.4, 1), (0.897, 1)])
def test_the_transition_line_parts_the_phases_and_m_jumps_only_at_first_order(m_0, order):
    ceiling, energy = transition_line()[order].T
    excess = np.log(waterbag_density(energy, m_0, half_arc(m_0)) / ceiling)
    (place,) = np.flatnonzero(excess[:-1] * excess[1:] < 0)
    crossing = energy[place] + np.diff(energy)[place] * excess[place] / -np.diff(excess)[place]
    below, above = (hmfmpi.equilibrium(crossing + gap, m_0).lynden_bell.magnetisation for gap in (-2e-4, 2e-4))
    assert above == 0 and (below > 0.2 if order == 0 else 0 < below < 0.1)
    assert m_0 != 0.897 or crossing == pytest.approx(0.69, abs=1e-3)


PHASES = {
    "Lynden-Bell's cluster": lambda: (found := hmfmpi.equilibrium(0.55, 0.8), found.lynden_bell),
    "Lynden-Bell's homogeneous state": lambda: (found := hmfmpi.equilibrium(0.69, 0.3), found.lynden_bell),
    "a waterbag that stays": lambda: (found := hmfmpi.equilibrium(0.7, 0), found.lynden_bell),
    "Boltzmann's": lambda: (found := hmfmpi.equilibrium(temperature=0.3), found.boltzmann),
    "a very cold one": lambda: (found := hmfmpi.equilibrium(0.01), found.boltzmann),
    "harmonics": lambda: (found := hmfmpi.equilibrium(temperature=0.1, harmonics=[1, -0.5, 0.3]), found.boltzmann),
}


@pytest.mark.parametrize("name", quick_only(PHASES, "Lynden-Bell's cluster"))
def test_a_theorys_state_has_its_energy_and_stays(name):
    found, phase = PHASES[name]()
    simulation = Simulation(pickle.loads(pickle.dumps(phase.state)), 50_000, sampling="quiet", dt=0.1)
    simulation.integrate(3)
    seen = [simulation.energy, abs(simulation.m), simulation.temperature]
    assert seen == pytest.approx([found.energy, phase.magnetisation, phase.temperature], abs=5e-4)


@pytest.mark.slow
def test_evolving_a_row_is_evolving_for_longer(out):
    state, u = HomogeneousState(GeneralisedGaussian(4), temperature=4), np.linspace(-5, 5, 21)
    rows = pickle.loads(pickle.dumps(state.evolve([0.01, 0.03], u=u)))
    assert rows.states[0].evolve([0.02], u=u).pdf[0] == pytest.approx(rows.pdf[1], abs=1e-5)
    assert abs(np.diff(rows.pdf, axis=0)).max() > 1e-3
    keys = {"state": rows.states[1], "particles": 50, "realisations": 1, "t_end": 1}
    assert hmfmpi.run(keys, out, analysis=False, quiet=True).finished
    with pytest.raises(hmfmpi.InputError, match="give q"):
        _ = hmfmpi.evolve(tau=[0]).states


@pytest.mark.slow
def test_a_clusters_rows_keep_their_energy():
    rows = hmfmpi.StationaryState(GeneralisedGaussian(4), magnetisation=0.4).evolve([0, 0.1, 1], dressed=True)
    for state, m, energy in zip(rows.states, rows.magnetisation, rows.energy, strict=True):
        simulation = Simulation(state, 200_000, sampling="quiet")
        simulation.integrate(5)
        assert [abs(simulation.m), simulation.energy] == pytest.approx([m, energy], abs=3e-4)
    with pytest.raises(hmfmpi.InputError, match="No theory"):
        rows.states[1].predict()
