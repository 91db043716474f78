"""A model of a user's own: its motion, its campaigns, its refusals, and the manual's example."""

import copy
import json
import math
import pickle
import re
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hmfmpi
from hmfmpi import InputError, Simulation
from hmfmpi.campaign.campaigns import make_campaign
from hmfmpi.campaign.common_keys import COMMON
from hmfmpi.campaign.dictionary import objects_in
from hmfmpi.campaign.reading import read_settings
from hmfmpi.states.features import ANY_MODEL_TAKES

PAGE = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[1] / "docs/models.md").read_text("utf-8"), re.S)
STATE = hmfmpi.HomogeneousState(hmfmpi.Waterbag(), temperature=0.5)
KEYS = {"particles": 20, "temperature": 0.5, "realisations": 2, "t_end": 10, "window": 2}
QUIETLY = {"quiet": True, "figures": False}
SOURCE = """
from pathlib import Path
import numpy as np
import hmfmpi
HERE = Path(__file__).parent
(HERE / "ran").touch()
class Pendulums(hmfmpi.Model):
    keys = (hmfmpi.Key("gravity", float, "g", 1.0), hmfmpi.Key("unused", int, "a default", 7))
    scale = float((HERE / "scale.txt").read_text())
    def kick(self, theta, u, dt):
        u -= dt * self.scale * self.gravity * np.sin(theta)
    def energy(self, theta, u):
        return np.mean(u * u / 2 - self.scale * self.gravity * np.cos(theta))
"""


class Pendulums(hmfmpi.Model):
    name = "pendulums"
    keys = (hmfmpi.Key("gravity", float, "g", 1.0, 0, 1e6),)

    def kick(self, theta, u, dt):
        u -= dt * self.gravity * np.sin(theta)

    def energy(self, theta, u):
        return np.mean(u * u / 2 - self.gravity * np.cos(theta))


class Compiled(Pendulums):
    @numba.njit
    def kick(self, theta, u, dt):
        for i in range(u.size):
            u[i] -= dt * self.gravity * math.sin(theta[i])


class Relativistic(Pendulums):
    def drift(self, theta, u, dt):
        theta += dt * u / np.sqrt(1 + u * u)

    def energy(self, theta, u):
        return np.mean(np.sqrt(1 + u * u) - self.gravity * np.cos(theta))


def alpha_hmf():
    names = {}
    exec(PAGE[0], names)
    return names["AlphaHMF"]


def campaign_of(keys):
    return make_campaign(read_settings(keys), objects_in(keys).code)


def apart(theta, other):
    return abs(np.exp(1j * theta) - np.exp(1j * other)).max()


def assert_same(one, other):
    assert one.t == other.t and np.array_equal(one.theta, other.theta) and np.array_equal(one.u, other.u)


@pytest.mark.parametrize("scheme", ["yoshida", "blanes-moan"])
def test_it_meets_a_direct_integration_at_fourth_order(scheme):
    errors = []
    for dt in (0.2, 0.1):
        sim = Simulation(STATE, 8, model=Relativistic(gravity=0.7), dt=dt, scheme=scheme)
        start = np.append(sim.theta, sim.u)
        sim.integrate(4)
        rates = lambda t, y: np.append(y[8:] / np.sqrt(1 + y[8:] ** 2), -0.7 * np.sin(y[:8]))  # noqa: E731
        exact = solve_ivp(rates, (0, 4), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
        errors.append(max(apart(sim.theta, exact[:8]), abs(sim.u - exact[8:]).max()))
    assert errors[1] < 1e-4 and errors[0] / errors[1] == pytest.approx(16, rel=0.15)
    assert sim.energy == pytest.approx(Relativistic(gravity=0.7).energy(sim.theta, sim.u), abs=1e-14)
    assert sim.temperature == pytest.approx(np.mean(sim.u**2)) and abs(sim.theta).max() <= math.pi
    assert sim.m == pytest.approx(np.exp(1j * sim.theta).mean())


def test_compiled_flows_give_the_same_motion():
    plain, compiled = (Simulation(STATE, 50, model=kind(gravity=2)) for kind in (Pendulums, Compiled))
    assert compiled._motion.integrator.compiled and plain.dt == compiled.dt
    plain.integrate(5)
    compiled.integrate(5)
    assert abs(plain.u - compiled.u).max() < 1e-12


@pytest.mark.parametrize("gravity", [0.01, 1, 100, 10_000])
def test_the_default_step_keeps_the_energy_and_is_not_needlessly_short(gravity):
    sim = Simulation(
        STATE,
        20,
        model=Pendulums(gravity=gravity),
    )
    sim.integrate(500 * sim.dt)
    assert sim.energy_error < 1e-4 and sim.dt >= min(0.5, 0.1 / math.sqrt(gravity))


def test_a_simulation_may_be_cut_saved_and_pickled_anywhere(tmp_path):
    whole, cut = (Simulation(STATE, 20, model=Pendulums(gravity=2), dt=0.05) for _ in range(2))
    whole.integrate(10)
    for step in sorted(np.random.default_rng(0).choice(np.arange(1, 200), 4, replace=False)):
        cut.integrate(step * 0.05)
        cut.save(tmp_path / "s.h5")
        cut = copy.copy(pickle.loads(pickle.dumps(Simulation.load(tmp_path / "s.h5", model=Pendulums))))
    unloaded = Simulation.load(tmp_path / "s.h5")
    assert_same(unloaded, cut)
    cut.integrate(10)
    assert_same(cut, whole)
    with pytest.raises(InputError, match="model="):
        unloaded.integrate(10)
    with pytest.raises(InputError, match="stored with the model pendulums"):
        Simulation.load(tmp_path / "s.h5", model=Pendulums(gravity=3))


def test_a_realisation_may_be_cut_anywhere_and_its_records_are_those_of_its_particles():
    (setup,) = campaign_of(KEYS | {"model": Pendulums, "dt": 0.1, "bins": 8}).setups
    integrator = setup.model._integrator(setup.dynamics, setup.observers)
    whole, cut = (integrator.draw(setup.sampler, 1) for _ in range(2))
    (records,) = integrator.run(whole, 100)
    pieces = [integrator.run(cut, steps)[0] for steps in (1, 18, 1, 37, 43)]
    assert np.concatenate(pieces).tobytes() == records.tobytes() and cut.tobytes() == whole.tobytes()
    theta, u = integrator.phase_space(whole)
    assert records["left_counts"][-1].tolist() == [(u < edge).sum() for edge in setup.edges]
    found = [records[name][-1] for name in ("magnetisation", "temperature", "fourth_moment")]
    assert found == pytest.approx([abs(np.exp(1j * theta).mean()), np.mean(u**2), np.mean(u**4)])
    assert 0 < abs(records["energy_error"]).max() < 1e-4


def faulty(**methods):
    return type("Faulty", (Pendulums,), methods)


def late_nan(self, theta, u, dt):
    u -= dt * np.sin(theta) * np.sqrt(1.5 - abs(u))


FAULTS = [
    (faulty(kick=lambda self, theta, u, dt: 1 / 0), "kick raised ZeroDivisionError at line"),
    (faulty(drift=lambda self, theta, u, dt: theta.fill(np.nan)), "drift gave NaN"),
    (faulty(kick=lambda self, theta, u, dt: u - dt * np.sin(theta)), "in place"),
    (faulty(kick=hmfmpi.Model.kick), "needs a method kick"),
    (faulty(energy=lambda self, theta, u: np.nan), "energy returned NaN"),
    (faulty(energy=lambda self, theta, u: u * u), "20 numbers"),
    (faulty(energy=lambda self, theta, u: np.mean(u * u / 2 - 1.01 * np.cos(theta)) + 1e6), "do not conserve"),
    (faulty(kick=late_nan), "do not conserve|NaN"),
    (faulty(keys=(hmfmpi.Key("energy", float, "clashes"),)), "key called energy"),
]


@pytest.mark.parametrize("dt", [None, 0.01])
@pytest.mark.parametrize(("model", "message"), FAULTS)
def test_a_faulty_model_is_refused_with_nothing_written(model, message, dt, out):
    with pytest.raises(InputError, match=message):
        Simulation(STATE, 20, model=model, dt=dt)
    with pytest.raises(InputError, match=message):
        hmfmpi.run(KEYS | {"model": model, "dt": dt}, out, **QUIETLY)
    assert not out.exists()


def test_a_fault_on_the_way_leaves_a_simulation_at_a_whole_step():
    broken = []

    class Fragile(Pendulums):
        def drift(self, theta, u, dt):
            theta += u * dt * (np.nan if broken else 1)

    sim = Simulation(STATE, 20, model=Fragile())
    before = sim.u
    broken.append(True)
    with pytest.raises(InputError, match="NaN or infinity, by t = 3"):
        sim.integrate(3)
    assert sim.t == 0 and np.array_equal(sim.u, before)


REFUSED = {
    "q": 3,
    "energy": 0.7,
    "harmonics": [1, 0.5],
    "field": 0.1,
    "masses": [1, 2],
    "friction": 0.1,
    "stationary": True,
    "exact_energy": True,
    "distribution": "boltzmann",
    "preset": "fast",
    "tau_end": 1,
    "scheme": "chin",
    "split": True,
    "precision": "fixed32",
    "method": "lyapunov",
}


@pytest.mark.parametrize("key", REFUSED)
def test_what_belongs_to_the_ring_is_refused_by_name(key):
    keys = {name: value for name, value in KEYS.items() if name != "window"}
    with pytest.raises(InputError, match=rf"^{key}\b.* does not hold for the model Pendulums"):
        campaign_of(keys | {"model": Pendulums, key: REFUSED[key]})


def test_a_simulation_refuses_the_same():
    for key in ("field", "masses", "scheme", "precision", "exact_energy", "friction"):
        with pytest.raises(InputError, match=f"^{key}.* does not hold"):
            Simulation(STATE, 20, model=Pendulums(), **{key: REFUSED[key]})
    sim = Simulation(STATE, 20, model=Pendulums())
    for change in (lambda: setattr(sim, "field", 1), lambda: sim.add_tracers([0], [0]), lambda: sim.lyapunov(50)):
        with pytest.raises(InputError, match="the model pendulums"):
            change()


def test_the_allowed_keys_exist():
    assert {*ANY_MODEL_TAKES, *hmfmpi.Model._also_takes} <= {key.name for key in COMMON}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gravty": 1}, "gravity"),
        ({"gravity": -1}, "gravity must be"),
        ({"gravity": [1, 1]}, "without repeats"),
        ({"temperature": None}, "temperature is missing"),
        ({"model": "pendulums"}, "model must be"),
        ({"model": dict}, "not a subclass"),
        ({"model": faulty(keys=(hmfmpi.Key("alpha", float, "clashes", 1.0),))}, "key called alpha"),
    ],
)
def test_a_wrong_key_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        campaign_of(KEYS | {"model": Pendulums} | keys)


def test_an_instance_brings_its_values_and_a_list_key_is_nested():
    kind = faulty(keys=(*Pendulums.keys, hmfmpi.Key("terms", float, "a list", most=3)))
    setups = campaign_of(KEYS | {"model": kind(gravity=2), "terms": [[1, 2], [3]]}).setups
    assert [(setup.model.gravity, setup.model.terms) for setup in setups] == [(2, [1, 2]), (2, [3])]
    with pytest.raises(InputError, match="Nest it"):
        campaign_of(KEYS | {"model": kind, "terms": [1, 2]})


def test_a_folder_is_read_without_its_code_and_goes_on_only_with_the_same(tmp_path, out):
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "scale.txt").write_text("1")
    keys = KEYS | {"model": f"{tmp_path}/mine.py:Pendulums", "distribution": "waterbag", "snapshots": [10]}
    hmfmpi.run(keys | {"gravity": 1, "t_end": 4}, out, analysis=False, quiet=True)
    hmfmpi.run(keys | {"gravity": [1, 4]}, out, analysis=False, quiet=True)
    (tmp_path / "ran").unlink()
    analysis = hmfmpi.analyse(out, **QUIETLY)
    assert hmfmpi.status(out).state == "finished" and Simulation.replay(out).u.size == 20
    assert not (tmp_path / "ran").exists()

    said = json.dumps([analysis.to_dict(), analysis.summary, list(analysis.setups[0].arrays)], ensure_ascii=False)
    assert not re.search(r"Boltzmann|Lynden|plateau|Q =|τ|history/tau|Warning", said)
    for place, gravity in enumerate((1, 4)):
        result = analysis.setups[place]
        assert result.input_columns["unused"] == 7 and result.input_columns["gravity"] == gravity
        assert result.energy == pytest.approx(0.25, abs=4 * gravity * math.sqrt(0.55 / 20 / 256))
        sim = Simulation(STATE, 20, model=Pendulums(gravity=gravity), realisation=0)
        sim.integrate(10)
        assert np.array_equal(result.snapshots.u[0, 0], sim.u)

    (tmp_path / "scale.txt").write_text("1.001")
    with pytest.raises(InputError, match="has changed"):
        hmfmpi.run(out, **QUIETLY)
    with pytest.raises(InputError, match="gravity is"):
        hmfmpi.run(keys | {"gravity": 4}, out, **QUIETLY)


def test_a_snapshot_starts_another_campaign(tmp_path):
    keys = KEYS | {"model": Pendulums, "snapshots": [0, 10], "snapshot_realisations": 2}
    first = hmfmpi.run(keys, tmp_path / "first", **QUIETLY).analysis
    (file,) = (path for path in first.files if path.name.endswith("_t10.npz"))
    keys |= {"distribution": "particles", "file": file, "temperature": 0.75}
    second = hmfmpi.run(keys, tmp_path / "second", **QUIETLY).analysis
    with np.load(file) as kept, np.load(next(path for path in second.files if path.name.endswith("_t0.npz"))) as begun:
        assert begun["u"] == pytest.approx(kept["u"], rel=1e-14)


def test_the_manuals_example_is_short_and_follows_the_ring_at_alpha_zero():
    assert len(PAGE[0].splitlines()) < 40 and "._" not in PAGE[0].replace("self.", "")
    state = hmfmpi.ArcState(hmfmpi.Waterbag(), magnetisation=0.5, energy=0.6)
    ring, chain = (Simulation(state, 100, model=model, dt=0.05) for model in (None, alpha_hmf()(decay=0)))
    ring.integrate(5)
    chain.integrate(5)
    assert apart(ring.theta, chain.theta) < 1e-11 and abs(ring.u - chain.u).max() < 1e-11
    assert chain.energy == pytest.approx(ring.energy, abs=1e-12)


@pytest.mark.slow
def test_the_manuals_page_runs_and_its_results_can_be_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(PAGE[0] + PAGE[1], names)
    rows = hmfmpi.table("chain")
    assert rows["decay"].tolist() == [0, 0.5] and not {"q", "tau_end", "harmonics", "field"} & set(rows)
    assert names["outcome"].analysis.realisations(0)["magnetisation"].shape[0] == 4
    hmfmpi.report("chain", output="chain.html")
    assert "AlphaHMF" in Path("chain.html").read_text("utf-8")
    assert hmfmpi.movie(names["sim"], "chain.gif", t=[10, 11]).stat().st_size > 1000
    replayed = Simulation.replay("chain", 1, model=names["AlphaHMF"])
    replayed.integrate(1)
    assert replayed.model.decay == 0.5
    assert hmfmpi.plan(KEYS | {"model": names["AlphaHMF"]}).core_hours > 0


@pytest.mark.slow
def test_a_notebooks_class_gives_the_same_bits_on_two_ranks_with_a_users_measurement(tmp_path):
    class Heat(hmfmpi.Measurement):
        def probes(self, setup):
            return [hmfmpi.Probe("heat", 1, lambda step, theta, u, memory: {"sum": np.mean(u * u)}, {"sum": ()})]

        def estimate(self, samples, result):
            sums = samples.gather("heat/", lambda rows: rows["sum"])
            result.add("heat", float(sums.mean()) / samples.setup.window_steps)

    def swing(theta, u):
        return np.mean(u * u)

    keys = KEYS | {"model": alpha_hmf(), "method": Heat, "diagnostics": [swing], "window": None, "t_end": 16}
    one, two = (hmfmpi.run(keys, tmp_path / f"{n}", ranks=n, **QUIETLY).analysis.setups[0] for n in (1, 2))
    assert one.state_digest == two.state_digest and one.heat == two.heat
    assert one.heat == pytest.approx(one.history["temperature"].mean(), rel=0.05)


def caloric_misses(decay, temperature, realisations):
    """Each realisation's late <u²> and |m|, less those of the HMF model's equilibrium at its own energy."""
    state = hmfmpi.ArcState(hmfmpi.GeneralisedGaussian(2), magnetisation=0.85, temperature=temperature)
    misses = []
    for number in range(realisations):
        sim = Simulation(state, 256, model=alpha_hmf()(decay=decay), realisation=number, dt=0.4, scheme="blanes-moan")
        seen = []
        for t in range(600, 1400, 2):
            sim.integrate(t)
            seen.append((sim.temperature, abs(sim.m)))
        phase = hmfmpi.equilibrium(energy=sim.energy).boltzmann
        misses.append(np.mean(seen, axis=0) - (phase.temperature, phase.magnetisation))
    return np.array(misses)


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [0.1, 0.4, 0.6])
def test_at_alpha_one_half_the_caloric_curve_is_the_hmf_models(temperature):
    """The theory is for N → ∞, so 1/N is allowed beside three standard errors."""
    misses = caloric_misses(0.5, temperature, 4)
    assert (abs(misses.mean(axis=0)) < 3 * misses.std(axis=0, ddof=1) / 2 + 1 / 256).all()


@pytest.mark.slow
def test_with_short_range_it_is_not():
    assert caloric_misses(3, 0.4, 1)[0, 1] < -0.3
