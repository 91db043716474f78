"""A state is the same thing wherever it goes: in a simulation, in a campaign, in a copy, and however it is spelt."""

import copy
import pickle

import numpy as np
import pytest
from campaigns import TINY, measured, simulate
from matplotlib.figure import Figure

import hmfmpi
from hmfmpi import ArcState, GeneralisedGaussian, HomogeneousState, PhaseSpaceState, Simulation, StationaryState
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.theory.phase_space import Angles

PAPERS, GAUSSIAN = GeneralisedGaussian(4), GeneralisedGaussian(2)
REST = {key: value for key, value in TINY.items() if key != "q"} | {"t_end": 10, "window": 2}
STATES = {
    "homogeneous": lambda: HomogeneousState(PAPERS, q=8, harmonics=[1, -1]),
    "a function": lambda: HomogeneousState(lambda u: np.exp(-(u**4)), temperature=2),
    "arc": lambda: ArcState(hmfmpi.Waterbag(), magnetisation=0.8, energy=0.55),
    "cluster": lambda: StationaryState(PAPERS, energy=0.5),
    "a cluster's function": lambda: StationaryState(lambda x: 1 / (1 + np.exp(x - 2)), magnetisation=0.5),
    "a cluster's jump": lambda: StationaryState(lambda x: 1.0 * (x < 1), magnetisation=0.5),
    "phase space": lambda: PhaseSpaceState(lambda theta, p: (2 + np.cos(theta)) * np.exp(-p * p)),
}
COPIES = copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))


class Labelled(HomogeneousState):
    """It adds to a state, and changes nothing."""

    def __init__(self, label):
        super().__init__(PAPERS, q=3)
        self.label = label


class Drifting(HomogeneousState):
    def draw_independent(self, random, count):
        theta, u = super().draw_independent(random, count)
        return theta, u + 5


class Beam(hmfmpi.State):
    """As the architecture page describes a new kind of state."""

    def __init__(self):
        self.q, self.temperature, self.magnetisation, self.energy = 2.0, 1.0, 0.0, 1.0

    def angles(self):
        return Angles.uniform(np.pi)

    def velocities(self, theta, y):
        return np.where(y < 0.5, -1.0, 1.0)


class Shifted(GeneralisedGaussian):
    def density(self, u):
        return super().density(np.subtract(u, 1))


class Tagged(Simulation):
    pass


@pytest.mark.parametrize("kind", STATES)
def test_a_campaign_uses_the_state_that_it_is_given(kind, out):
    state = STATES[kind]()
    hmfmpi.run(REST | {"state": state, "window": None}, out, analysis=False, quiet=True)
    (found,) = measured(out)
    assert read_campaign(REST | {"state": state}).setups[0].state is state
    replayed, fresh = Simulation.replay(out, realisation=2), Simulation(state, 16, realisation=2)
    assert np.array_equal(replayed.u, fresh.u) and (replayed.dt, found.energy) == (fresh.dt, state.energy)


def test_a_subclass_that_only_adds_is_used_as_it_is(out):
    state = Labelled("mine")
    (found,) = hmfmpi.run(REST | {"state": state}, out, figures=False, quiet=True).analysis.setups
    assert found.initial_state is state and all(again(state).label == "mine" for again in COPIES)


@pytest.mark.parametrize(
    ("make", "named", "speed"),
    [
        (lambda: Drifting(PAPERS, q=8), "Drifting, which has its own draw_independent", 5),
        (Beam, "Beam, which has its own angles and velocities", 1),
        (lambda: HomogeneousState(Shifted(), q=8), "Shifted, which has its own density", 0.84),
    ],
)
def test_any_other_subclass_is_simulated_or_refused_by_name(make, named, speed, out):
    assert abs(Simulation(make(), 2000).u).mean() == pytest.approx(speed, abs=0.1)
    with pytest.raises(hmfmpi.InputError, match=named):
        hmfmpi.run(REST | {"state": make()}, out)
    assert not out.exists()


@pytest.mark.slow
def test_a_replays_state_is_all_that_it_prints(out):
    replayed = Simulation.replay(simulate(out, **TINY, dt=0.25, field=0.3, perturbation=0.5))
    assert "field" not in repr(replayed.state) and "perturbation = 0.5" in repr(replayed.state)
    again = Simulation(replayed.state, 16, field=replayed.field, dt=replayed.dt)
    for one in (replayed, again):
        one.integrate(5)
    assert replayed.field == 0.3 and np.array_equal(replayed.u, again.u)


@pytest.mark.parametrize("disturbance", [{}, {"field": 1e-9}, {"perturbation": 1e-9}], ids=str)
@pytest.mark.parametrize("start", [{"stationary": True}, {"distribution": "boltzmann"}], ids=str)
def test_a_disturbed_cluster_keeps_its_clock(start, disturbance):
    keys = {"particles": 100, "energy": 0.5, "realisations": 1, "tau_end": 1}
    (setup,) = read_campaign(keys | start | disturbance).setups
    assert setup.steps * setup.time_per_step == pytest.approx(100)


def test_only_a_perturbed_cluster_can_take_the_homogeneous_clock():
    steady = STATES["cluster"]().kinetics
    in_a_field = steady.with_perturbation(field=0.1)
    assert in_a_field.with_homogeneous_clock().clock.rate(10) == pytest.approx(2 * np.pi / (steady.q**4 * 100))
    assert in_a_field.clock == steady.with_homogeneous_clock().clock and steady.clock.formula == "t / N"


def test_an_attribute_that_would_be_ignored_is_refused():
    state = HomogeneousState(PAPERS, q=3)
    simulation = Simulation(state, 10)
    for owner, name, hint in [
        (state, "field", "Give it to the Simulation"),
        (Labelled("mine"), "field", "Give it to the Simulation"),
        (state, "temprature", "Did you mean temperature"),
        (StationaryState(PAPERS, energy=0.5), "df", "Make a new one"),
        (simulation, "feild", "Did you mean field"),
    ]:
        with pytest.raises(AttributeError, match=hint):
            setattr(owner, name, 0.5)
    with pytest.raises(AttributeError, match="Did you mean predict"):
        state.predikt()


@pytest.mark.parametrize("kind", STATES)
def test_a_state_shows_few_names_and_survives_a_copy(kind):
    state = STATES[kind]()
    drawn = Simulation(state, 50, sampling="quiet").u
    assert len([name for name in dir(state) if not name.startswith("_")]) <= 25
    for again in (one(state) for one in COPIES):
        assert type(again) is type(state) and (again.energy, again.units) == (state.energy, state.units)
        assert np.array_equal(Simulation(again, 50, sampling="quiet").u, drawn)
        assert np.array_equal(again.sample(1, 9), state.sample(1, 9))


@pytest.mark.parametrize("copied", COPIES)
def test_a_simulation_survives_a_copy(copied):
    simulation = Tagged(STATES["a cluster's function"](), 20, field=0.1)
    simulation.tag = "mine"
    simulation.integrate(5)
    again = copied(simulation)
    assert (again.tag, again.state.energy, again.field, again.t) == ("mine", simulation.state.energy, 0.1, 5)
    again.integrate(10)
    assert simulation.t == 5
    simulation.integrate(10)
    assert np.array_equal(again.u, simulation.u) and again.energy_error == simulation.energy_error


def test_a_result_survives_a_copy_with_a_users_own_figure(tmp_path, out):
    (tmp_path / "mine.py").write_text(
        "import hmfmpi\nclass Mine(hmfmpi.Measurement):\n"
        "    def draw(self, result, axes):\n        axes.plot(result.history['t'], label='mine')\n"
    )
    keys = REST | {"window": None, "state": STATES["a cluster's function"](), "method": f"{tmp_path}/mine.py:Mine"}
    (found,) = hmfmpi.run(keys, out, figures=False, quiet=True).analysis.setups
    for again in (one(found) for one in COPIES):
        assert again.to_dict(also=("history",)) == found.to_dict(also=("history",))
        assert again.plot(Figure().subplots()).lines[0].get_label() == "mine"
        assert np.array_equal(copy.deepcopy(again.history)["t"], found.history["t"])


def test_a_results_arrays_are_its_only_truth(out):
    (found,) = measured(simulate(out, **TINY))
    assert not vars(found).keys() & {path.partition("/")[0] for path in found.arrays}
    for path in ("flux", "history/t"):
        found.arrays[path] = found.arrays[path]._replace(values=np.ones(2))
    assert found.to_dict()["flux"] == found.flux.tolist() == found.history["t"].tolist() == [1, 1]
    assert found.get("lifetime") is None and "flux" in dir(found)


@pytest.mark.parametrize("method", ["drift", "fluctuations", "lyapunov"])
@pytest.mark.parametrize("harmonics", [[1], [-1], [1, 0.5]], ids=str)
@pytest.mark.parametrize("q", [0.1, 0.8, 2, 4, 8, 30])
def test_the_preset_does_not_depend_on_how_a_state_is_spelt(q, harmonics, method):
    keys = {"particles": 200, "harmonics": harmonics, "method": method, "realisations": 1, "preset": "fast"}
    chosen = []
    for level, end in (({"q": q}, 2000), ({"temperature": q / 2}, 2000 / (q / 2) ** 0.5)):
        (setup,) = read_campaign(keys | level | ({} if method == "fluctuations" else {"t_end": end})).setups
        chosen.append((setup.dynamics.scheme, setup.dynamics.precision, setup.systems, setup.dt))
    assert chosen[0][:3] == chosen[1][:3] and chosen[0][3] == pytest.approx(chosen[1][3], rel=1e-3)


def test_with_the_preset_a_cool_state_keeps_its_energy_in_either_units(tmp_path):
    keys = {"particles": 1000, "realisations": 2, "t_end": 200, "preset": "fast"}
    for name, level in (("energy", 0.7), ("q", 0.8)):
        assert measured(simulate(tmp_path / name, **keys, **{name: level}))[0].max_energy_error < 1e-5


@pytest.mark.parametrize(
    "keys",
    [
        {"temperature": 0.8},
        {"energy": [1, 2], "target_error": 0.03, "realisations": 40},
        {"temperature": 4, "method": "fluctuations", "degree": 6, "t_end": None, "window": None},
    ],
    ids=str,
)
def test_gaussian_and_boltzmann_are_one_state(keys, tmp_path):
    found = []
    for name in ("gaussian", "boltzmann"):
        analysis = hmfmpi.run(REST | {"t_end": 50} | keys | {"distribution": name}, tmp_path / name, figures=False)
        summary = [line.replace(name, "") for line in analysis.analysis.summary[:-1]]
        found.append((analysis.analysis.to_dict(), summary))
    assert found[0] == found[1]
