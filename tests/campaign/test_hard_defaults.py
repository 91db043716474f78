"""The default step and bins cope with trains of pulses, with a user's own clumps and beams, and with heavy tails."""

import copy

import numpy as np
import pytest
from campaigns import measured, simulate

import hmfmpi
from hmfmpi import GeneralisedGaussian, HomogeneousState, Simulation
from hmfmpi.campaign.reading import read_campaign

pytestmark = pytest.mark.filterwarnings("error:In hmfmpi.Simulation")
HOT = HomogeneousState(GeneralisedGaussian(2), temperature=2)


def train(t):
    return 1.0 * (t % 2 < 0.5)


def test_a_train_of_pulses_keeps_the_energy_however_the_run_is_cut(tmp_path):
    whole = Simulation(HOT, 500, seed=2, field=train)
    cut = copy.copy(whole)
    whole.integrate(60)
    for t in (2, 4.5, 8, 8.5, 31, 60):
        cut.integrate(t)
        cut.save(tmp_path / "s.h5")
        cut = Simulation.load(tmp_path / "s.h5")
        cut.field = train
    assert whole.t == pytest.approx(60) and whole.energy_error < 1e-4
    assert np.array_equal(cut.u, whole.u)


@pytest.mark.parametrize(
    ("state", "field"),
    [(HOT, train), (HomogeneousState(GeneralisedGaussian(2), q=8), lambda t: 0.5 * np.sign(np.sin(3 * t)))],
)
def test_a_train_that_is_set_later_keeps_the_energy(state, field):
    simulation = Simulation(state, 500, seed=2)
    simulation.field = field
    simulation.integrate(60)
    assert simulation.energy_error < 1e-4


def test_a_campaign_of_kicks_warns_of_nothing(out):
    keys = {"distribution": "gaussian", "temperature": 0.3, "field": 3, "particles": 500, "realisations": 1}
    keys |= {"t_end": 60, "field_shape": lambda t: 1.0 * (t % 2 < 0.05)}
    (found,) = hmfmpi.run(keys, out, figures=False, quiet=True).analysis.setups
    assert found.max_energy_error < 1e-4 and "Warning" not in " ".join(found.notes)


def own_particles(kind):
    random = np.random.default_rng(1)
    side = np.repeat([1, -1], 500)
    uniform = random.uniform(-np.pi, np.pi, 1000)
    blur = random.normal(0, 0.05, (2, 1000))
    return {
        "clumps": (np.pi / 2 * (1 - side) + blur[0], 1.5 * side + blur[1]),
        "beams": (uniform, 1.5 * side + blur[1]),
        "a wave": (uniform, 2 * np.sin(uniform) + random.normal(0, 1, 1000)),
        "hot": (uniform, random.normal(0, 1.5, 1000)),
    }[kind]


@pytest.mark.parametrize("kind", ["clumps", "beams", "a wave", "hot"])
def test_own_particles_get_the_papers_step_only_if_they_will_stay_homogeneous(tmp_path, kind):
    theta, p = own_particles(kind)
    simulation = Simulation((theta, p))
    simulation.integrate(100)
    assert simulation.energy_error < 1e-4
    assert simulation.scheme == ("yoshida" if kind == "hot" else "chin")

    np.savez(tmp_path / "p.npz", theta=theta, u=p)
    keys = {"distribution": "particles", "file": tmp_path / "p.npz", "temperature": float(np.mean(p * p))}
    (setup,) = read_campaign(keys | {"particles": 1000, "realisations": 1, "t_end": 100}).setups
    assert setup.stepping.scheme == simulation.scheme


def test_the_default_range_holds_heavy_tails():
    """Laplace's distribution has exp(−√2 u) beyond ±u, which is 0.27% at u = 4.2."""
    keys = {"q": 8, "particles": 5000, "realisations": 1, "t_end": 20}
    assert [read_campaign(keys | {"alpha": alpha}).setups[0].edges[-1] for alpha in (1, 2, 4)] == [4.2, 3, 3]


def test_particles_beyond_a_default_range_give_a_plain_note(out):
    keys = {"distribution": "gaussian", "temperature": 0.01, "harmonics": [-1], "particles": 200}
    (found,) = measured(simulate(out, **keys, realisations=4, t_end=2000))
    notes = " ".join(found.notes)
    assert found.outside_range > 0.01 and "beyond the bins" in notes and "Warning" not in notes


@pytest.mark.parametrize(
    "keys",
    [
        {"state": HomogeneousState(hmfmpi.GaussianMixture([1, 0.01], [0, 20], [1, 0.3]), q=5), "particles": 500},
        {"temperature": 1e-3, "harmonics": [-1], "perturbation": 0.2, "particles": 100},
    ],
    ids=["a fast beam", "a ripple that the noise may cancel"],
)
def test_the_energy_is_kept(out, keys):
    hmfmpi.run(keys | {"realisations": 16, "t_end": 500}, out, analysis=False, quiet=True)
    assert hmfmpi.status(out).max_energy_error < 1e-4
