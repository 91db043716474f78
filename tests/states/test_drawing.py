"""The momentum and the energy that realisations start with, and the U that labels them."""

import hashlib
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from campaigns import measured, stored_rows
from scipy import optimize, special

import hmfmpi
from hmfmpi import ArcState, GeneralisedGaussian, PhaseSpaceState, Simulation, StationaryState, Waterbag
from hmfmpi.campaign.campaigns import make_campaign
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.setup_warnings import before_running
from hmfmpi.campaign.stored import campaign_in, folder_at

STORED = Path(__file__).parents[1] / "stored"
STEPPING = {"dt": 0.125, "scheme": "yoshida", "precision": "float64"}
SHORT = {"realisations": 2, "t_end": 1, **STEPPING}
CLUSTER = StationaryState(GeneralisedGaussian(2), magnetisation=0.8)
ARC = ArcState(Waterbag(), magnetisation=0.7, temperature=0.3)


def thermal_cluster(velocity):
    return PhaseSpaceState(lambda theta, p: np.exp(2 * np.cos(theta) - (p - velocity) ** 2 / 0.7))


def mean_velocity(simulation):
    return np.average(simulation.p, weights=simulation.masses)


def result_of(keys, folder):
    return hmfmpi.run(keys, folder, figures=False, quiet=True).analysis.setups[0]


@pytest.mark.parametrize(
    "way",
    [{}, {"perturbation": 0.02}, {"masses": [1, 5]}, {"sampling": "quiet"}, {"exact_energy": True}],
    ids=str,
)
def test_a_cluster_has_its_own_mean_velocity_however_it_is_drawn(way):
    for state, velocity in ((CLUSTER, 0), (ARC, 0), (thermal_cluster(0.7), 0.7)):
        for threads in (None,) if "masses" in way else (None, 1):
            simulation = Simulation(state, 200, threads=threads, **way, **STEPPING)
            assert mean_velocity(simulation) == pytest.approx(velocity, abs=1e-6)


def test_a_ripple_weights_the_mean_velocity():
    """With f ∝ exp(cos θ − (p − cos θ)²) (1 + ε cos θ), it is <cos θ>."""
    state = PhaseSpaceState(lambda theta, p: np.exp(np.cos(theta) - (p - np.cos(theta)) ** 2))
    i_0, i_1, i_2 = special.iv([0, 1, 2], 1)
    expected = (i_1 + (i_0 + i_2) / 4) / (i_0 + i_1 / 2)
    assert mean_velocity(Simulation(state, 50, perturbation=0.5)) == pytest.approx(expected, abs=1e-4)


def test_a_rippled_cluster_does_not_turn(out):
    keys = {"state": CLUSTER, "particles": 2000, "perturbation": 0.02, "realisations": 8, "t_end": 150}
    hmfmpi.run(keys | STEPPING | {"method": "response"}, out, analysis=False, quiet=True)
    assert measured(out)[0].response.mx[-1] == pytest.approx(0.8, abs=0.05)


def test_a_simulation_and_a_replay_have_a_new_campaigns_cluster(out):
    way = {"perturbation": 0.02, "seed": 3, **STEPPING}
    hmfmpi.run({"state": CLUSTER, "particles": 40} | SHORT | way, out, walltime=0, analysis=False, quiet=True)
    assert np.array_equal(Simulation.replay(out, 0, 1).u, Simulation(CLUSTER, 40, realisation=1, **way).u)


def test_exact_energy_does_not_turn_a_mean_velocity_into_heat():
    at_rest, moving = (Simulation(thermal_cluster(v), 200, exact_energy=True) for v in (0, 0.7))
    assert moving.energy == pytest.approx(at_rest.energy + 0.7**2 / 2, abs=1e-5)
    assert moving.energy == pytest.approx(moving.state.energy) and mean_velocity(moving) == pytest.approx(0.7)


def test_a_mean_velocity_leaves_boltzmanns_magnetisation_as_it_is(out):
    m = special.i1(2) / special.i0(2)
    energy = 0.35 / 2 + (1 - m * m) / 2

    def temperature(m):
        return 2 * energy - 1 + m * m

    expected = optimize.brentq(lambda m: special.i1e(m / temperature(m)) / special.i0e(m / temperature(m)) - m, 0.6, 1)
    keys = {"state": thermal_cluster(0.7), "particles": 500, "realisations": 8, "t_end": 200, "method": "relaxation"}
    found = result_of(keys | STEPPING, out)
    assert found.energy == pytest.approx(energy + 0.7**2 / 2, abs=1e-4)
    assert found.plateau.boltzmann.magnetisation == pytest.approx(expected, abs=1e-4)
    assert found.plateau.boltzmann.temperature == pytest.approx(temperature(expected) + 0.7**2, abs=1e-4)
    assert "boltzmann" not in found.plateau.f_p and "has a mean velocity" in " ".join(found.notes)


def test_a_mean_velocity_takes_away_no_lifetime(tmp_path):
    thresholds = []
    for v in (0, 0.7):
        state = PhaseSpaceState(lambda theta, p, v=v: np.exp(-((p - v) ** 2) / 0.4) + 0 * theta)
        keys = {"state": state, "particles": 2000, "realisations": 8, "t_end": 60, "method": "lifetime"}
        thresholds.append(result_of(keys | STEPPING, tmp_path / f"v{v}").lifetime.threshold)
    assert thresholds[1] == pytest.approx(thresholds[0], abs=1e-4)


@pytest.mark.parametrize("first", [0, 0.5])
def test_the_energy_counts_the_field_at_the_start(out, first):
    keys = {"state": ARC, "particles": 50, "exact_energy": True, "field": 0.4, "field_shape": lambda t: first + t}
    expected = 0.3 / 2 + (1 - 0.7**2) / 2 - 0.4 * first * 0.7
    simulation = Simulation(ARC, 50, exact_energy=True, field=lambda t: 0.4 * (first + t), **STEPPING)
    assert simulation.energy == pytest.approx(expected)

    assert result_of(keys | SHORT, out).energy == pytest.approx(expected)
    assert measured(out)[0].energy == pytest.approx(expected), "without the function"
    assert np.array_equal(Simulation.replay(out).u, simulation.u)


@pytest.mark.parametrize("masses", [None, [1, 9]], ids=str)
def test_a_cold_repulsive_state_is_labelled_with_the_energy_that_it_has(masses):
    campaign = read_campaign({"harmonics": [-1], "temperature": 0, "particles": 100, "masses": masses} | SHORT)
    (setup,) = campaign.setups
    mass = np.repeat([0.2, 1.8], 50) if masses else 1
    m = np.array([np.mean(mass * np.exp(1j * setup.sampler.realisation(number)[0])) for number in range(2000)])
    assert setup.energy + 0.5 == pytest.approx(np.mean(abs(m) ** 2) / 2, rel=0.1)
    assert "lie about" not in str(before_running(campaign))


def test_so_is_its_title():
    (setup,) = read_campaign({"harmonics": [-1], "energy": -0.49999, "particles": 500} | SHORT).setups
    assert setup.title == "N = 500, U = -0.49899"


@pytest.mark.parametrize("distribution", ["gaussian", "waterbag", "boltzmann"])
def test_an_alpha_that_would_be_ignored_is_refused(out, distribution):
    with pytest.raises(hmfmpi.InputError, match=f'alpha belongs to .* "{distribution}" has none'):
        hmfmpi.run({"particles": 20, "energy": 2, "distribution": distribution, "alpha": 4} | SHORT, out)
    assert not out.exists()


def test_stored_particles_run_at_no_other_energy_in_silence(tmp_path, out):
    np.savez(tmp_path / "p.npz", theta=np.arange(100) * math.tau / 100, u=np.tile([1.0, -1], 50))
    keys = SHORT | {"particles": 100, "realisations": 1, "distribution": "particles", "file": tmp_path / "p.npz"}
    for name, value in (("energy", 2), ("temperature", 0.1), ("temperature", 0)):
        with pytest.raises(hmfmpi.InputError, match=f"set {name} = 1\\. To rescale"):
            hmfmpi.run(keys | {name: value}, out)
    assert not out.exists()
    notes = " ".join(result_of(keys | {"energy": 1.05}, out).notes)
    assert "have U = 1, and keep it" in notes and "asks for U = 1.05" in notes
    for cure in ({"energy": 1}, {"energy": 2, "exact_energy": True}):
        campaign = read_campaign(keys | cure)
        campaign.require_measurable()
        assert campaign.setups[0].energy == pytest.approx(cure["energy"])
        assert "keep it" not in str(before_running(campaign))


BATH = {"bath_temperature": 0.8, "friction": 1, **STEPPING}


@pytest.mark.slow
def test_a_campaign_from_a_snapshot_has_new_bath_noise(tmp_path, out):
    """The bath has wiped out the start by t = 20, so the same noise would give the same velocities."""
    keys = {"particles": 400, "q": 2, "realisations": 1, "t_end": 20, "snapshots": [20]} | BATH
    first = result_of(keys, out).snapshots
    (file,) = out.glob("results/snapshot_*.npz")
    second = result_of(keys | {"distribution": "particles", "file": file}, tmp_path / "next").snapshots
    assert abs(np.corrcoef(first.u[0, 0], second.u[0, 0])[0, 1]) < 4 / math.sqrt(400)

    own = Simulation((first.theta[0, 0], first.u[0, 0]), q=2, **BATH)
    own.integrate(20)
    assert np.array_equal(own.u, second.u[0, 0])


def test_so_has_each_simulation_in_a_chain():
    particles, ends = np.random.default_rng(0).uniform(-3, 3, (2, 400)), []
    for _ in range(2):
        simulation = Simulation(particles, **BATH)
        simulation.integrate(20)
        particles = simulation.theta, simulation.u
        ends.append(simulation.u)
    assert abs(np.corrcoef(ends)[0, 1]) < 4 / math.sqrt(400)


def before_its_first_realisation(stored, out):
    shutil.copytree(stored, out, ignore=shutil.ignore_patterns("checkpoints", "ledger.json"))


@pytest.mark.fma
@pytest.mark.parametrize("name", ["rippled-cluster", "quiet-cluster-of-masses", "particles-in-a-bath", "moving"])
def test_a_stored_campaign_draws_as_its_release_did_when_its_file_is_run_again(tmp_path, out, name):
    stored = STORED / "format-3" / name
    before_its_first_realisation(stored, out)
    (file := tmp_path / "c.toml").write_text(json.loads((out / "campaign.json").read_text())["text"])
    for particles in stored.glob("particles-*.npz"):
        shutil.copy(particles, tmp_path / "p.npz")
    source = (out,) if name == "moving" else (file, out)  # no file can hold an f(θ, p)
    assert hmfmpi.run(*source, analysis=False, quiet=True).finished
    for setup, digest in json.loads(stored.with_suffix(".json").read_text())["rows"].items():
        rows = stored_rows(out, setup)
        assert hashlib.sha256(b"".join(rows[key].tobytes() for key in sorted(rows))).hexdigest() == digest


def test_a_new_campaign_that_draws_otherwise_has_another_identity():
    old = campaign_in(folder_at(STORED / "format-3/rippled-cluster"))
    new = make_campaign(old.settings.changed(released_draws=None))
    assert new.identities.keys() == old.identities.keys() and new.identities != old.identities


@pytest.mark.fma
def test_a_stored_field_shape_keeps_its_bits_and_learns_its_energy(tmp_path, out):
    stored = STORED / "field-shape"
    shutil.copytree(stored, tmp_path / "begun")
    (found,) = measured(tmp_path / "begun/out")
    assert "U takes field_shape to be 1 at t = 0" in " ".join(found.notes)

    before_its_first_realisation(stored / "out", out)
    for folder in (tmp_path / "begun/out", out):
        assert hmfmpi.run(tmp_path / "begun/c.toml", folder, analysis=False, quiet=True).finished
        (found,) = measured(folder)
        assert found.state_digest == json.loads((stored / "finished.json").read_text())["state_digest"]
        assert found.energy == pytest.approx(0.6) and "field_shape" not in " ".join(found.notes)
