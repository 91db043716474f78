"""A model of a user's own, where it could be wrong in silence: cold starts, changed code, sites and names."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hmfmpi
from hmfmpi import InputError, Simulation

SPREAD = np.random.default_rng(0).uniform(-1, 1, 16)
KEYS = {"particles": 16, "temperature": 0.3, "realisations": 2, "t_end": 2}
QUIETLY = {"quiet": True, "analysis": False}
SOURCE = """
import numpy as np
import hmfmpi
class Mine(hmfmpi.Model):
    keys = (hmfmpi.Key("{key}", float, "g", 1.0),)
    def kick(self, theta, u, dt):
        u -= dt * {factor} * self.{key} * np.sin(theta)
    def energy(self, theta, u):
        return np.mean(u * u / 2 - {factor} * self.{key} * np.cos(theta)) + {constant}
"""


def pendulums(gravity, constant=0.0):
    class Pendulums(hmfmpi.Model):
        def kick(self, theta, u, dt):
            u -= dt * gravity * np.sin(theta)

        def energy(self, theta, u):
            return np.mean(u * u / 2 + gravity * (1 - np.cos(theta))) + constant

    return Pendulums


def true_velocities(gravity, theta, u, t):
    def rates(t, y):
        return np.append(y[theta.size :], -gravity * np.sin(y[: theta.size]))

    return solve_ivp(rates, (0, t), np.append(theta, u), "DOP853", rtol=1e-9, atol=1e-16).y[theta.size :, -1]


@pytest.mark.parametrize(("amplitude", "constant"), [(0.1, 0), (0.003, 0), (0.003, -1e4), (1e-7, 0)])
def test_the_default_step_follows_small_oscillations(amplitude, constant):
    sim = Simulation((amplitude * SPREAD, 0 * SPREAD), model=pendulums(100, constant))
    sim.integrate(5)
    exact = true_velocities(100, amplitude * SPREAD, 0 * SPREAD, sim.t)
    assert abs(sim.u - exact).max() < 2e-3 * 10 * amplitude and sim.dt >= 0.02


def test_the_default_step_follows_one_stiff_particle_that_holds_almost_no_energy():
    gravity, theta = np.append(np.ones(15), 36), np.append(SPREAD[:15], 1e-4)
    sim = Simulation((theta, 0 * theta), model=pendulums(gravity))
    sim.integrate(10)
    assert sim.u[-1] == pytest.approx(true_velocities(gravity, theta, 0 * theta, sim.t)[-1], abs=0.02 * 6e-4)


@pytest.mark.parametrize("constant", [0, -100, 1e4])
def test_the_energy_error_is_a_share_of_the_energy_that_moves(constant, tmp_path):
    model = pendulums(100, constant)
    sim = Simulation((0.003 * SPREAD, 0 * SPREAD), model=model, dt=0.1)
    first = sim.energy
    with pytest.warns(RuntimeWarning, match="too coarse"):
        sim.integrate(10)
    assert sim.energy_error == pytest.approx(abs(sim.energy - first) / (first - constant), rel=0.13)
    sim.save(tmp_path / "s.h5")
    assert Simulation.load(tmp_path / "s.h5", model=model).energy_error == sim.energy_error


def test_a_cold_campaign_records_that_error_too(out):
    keys = KEYS | {"model": pendulums(100), "temperature": 1e-4, "magnetisation": 0.999999, "dt": 0.1}
    (result,) = hmfmpi.run(keys, out, quiet=True, figures=False).analysis.setups
    assert "dt = 0.1 has ruined the energy" in " ".join(result.notes)


@pytest.mark.slow
@pytest.mark.parametrize(("anisotropy", "coupling"), [(50, 1), (1, 30), (100, 100)])
def test_the_default_step_follows_cold_spins(anisotropy, coupling):
    model = hmfmpi.SpinState(np.cos, anisotropy=anisotropy, coupling=coupling).model
    start = (1e-4 * SPREAD, 1e-5 * SPREAD[::-1])
    sim = Simulation(start, model=model)
    fine = Simulation(start, model=model, dt=sim.dt / 16, scheme="blanes-moan")
    seen = []
    for steps in range(10, 101, 10):
        sim.integrate(steps * sim.dt)
        fine.integrate(sim.t)
        seen.append((abs(sim.u - fine.u).max(), abs(fine.u).max()))
    miss, size = np.max(seen, axis=0)
    assert miss < 0.01 * size


def model_file(folder, key="gravity", factor="1", constant=0):
    (folder / "mine.py").write_text(SOURCE.format(key=key, factor=factor, constant=constant))
    return f"{folder}/mine.py:Mine"


@pytest.mark.parametrize("change", [{"factor": "2"}, {"constant": 1}])
def test_another_hamiltonian_is_refused_even_if_the_code_is_accepted(change, tmp_path, out):
    keys = KEYS | {"model": model_file(tmp_path), "gravity": [0, 1]}  # the first setup does not feel the factor
    hmfmpi.run(keys, out, **QUIETLY)
    manifest = (out / "campaign.json").read_bytes()
    model_file(tmp_path, **change)
    with pytest.raises(InputError, match="one Hamiltonian"):
        hmfmpi.run(keys | {"t_end": 4}, out, accept_code=True, **QUIETLY)
    assert (out / "campaign.json").read_bytes() == manifest

    model_file(tmp_path, factor="(3 - 2)")
    assert hmfmpi.run(keys | {"t_end": 4}, out, accept_code=True, **QUIETLY).finished


def test_a_replay_and_a_load_refuse_another_hamiltonian(tmp_path, out):
    hmfmpi.run(KEYS | {"model": pendulums(1)}, out, **QUIETLY)
    sim = Simulation.replay(out, realisation=1, model=pendulums(1))
    sim.integrate(1)
    sim.save(tmp_path / "s.h5")
    with pytest.raises(InputError, match="has changed"):
        Simulation.replay(out, realisation=1, model=pendulums(2))
    with pytest.raises(InputError, match="has changed"):
        Simulation.load(tmp_path / "s.h5", model=pendulums(2))


def neighbours_correlation(values):
    return abs(np.corrcoef(values[1:], values[:-1])[0, 1])


@pytest.mark.parametrize("sampling", ["random", "quiet"])
@pytest.mark.parametrize("perturbation", [0, 0.3])
@pytest.mark.parametrize("df", [hmfmpi.Waterbag(), hmfmpi.GeneralisedGaussian(4)])
def test_no_way_of_drawing_orders_the_sites(df, sampling, perturbation):
    state = hmfmpi.HomogeneousState(df, temperature=0.3)
    sim = Simulation(state, 400, model=pendulums(0), sampling=sampling, perturbation=perturbation, dt=0.1)
    assert max(map(neighbours_correlation, (sim.u, np.cos(sim.theta), np.sin(sim.theta)))) < 4 / 20
    assert sampling == "random" or abs(sim.u.mean()) < 0.01


def test_a_campaign_deals_a_quiet_start_as_a_simulation_does(out):
    hmfmpi.run(KEYS | {"model": pendulums(1), "sampling": "quiet", "distribution": "waterbag"}, out, **QUIETLY)
    state = hmfmpi.HomogeneousState(hmfmpi.Waterbag(), temperature=0.3)
    sim = Simulation(state, 16, model=pendulums(1), sampling="quiet", realisation=1)
    assert np.array_equal(Simulation.replay(out, realisation=1).u, sim.u)


@pytest.mark.parametrize("key", ["width", "tsallis", "field", "friction", "q", "alpha", "degree", "window", "code"])
def test_a_key_that_a_campaign_has_must_be_renamed(key, tmp_path, out):
    reference = model_file(tmp_path, key=key)
    names = {}
    exec((tmp_path / "mine.py").read_text(), names)
    lines = f'[system]\nmodel = "{reference}"\nparticles = 16\ntemperature = 1\n{key} = 2\n'
    (tmp_path / "c.toml").write_text(f"{lines}[run]\nrealisations = 2\nt_end = 2\n")
    for source in (KEYS | {"model": names["Mine"], key: 2}, KEYS | {"model": reference, key: 2}, tmp_path / "c.toml"):
        with pytest.raises(InputError, match=rf"\b{key}\b.*[Rr]ename it"):
            hmfmpi.run(source, out, **QUIETLY)
    assert not out.exists()
