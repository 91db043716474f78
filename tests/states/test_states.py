"""States: their one protocol, their samplers, and campaigns that are given one."""

import copy
import json
import math
import pickle

import numpy as np
import pytest
from campaigns import TINY, contents, fingerprint, measured, write
from matplotlib.figure import Figure
from scipy import stats

import hmfmpi
from hmfmpi import ArcState, GeneralisedGaussian, HomogeneousState, StationaryState, Waterbag
from hmfmpi.campaign import campaigns
from hmfmpi.cli import main

PAPERS, GAUSSIAN = GeneralisedGaussian(4), GeneralisedGaussian(2)
HOT = HomogeneousState(PAPERS, q=8)
COLD = StationaryState(PAPERS, magnetisation=0.4)
ARC = ArcState(Waterbag(), magnetisation=0.8, energy=0.55)
REST = {key: value for key, value in TINY.items() if key != "q"}


def axes():
    return Figure().subplots()


@pytest.mark.parametrize("state", [HOT, COLD], ids=["hot", "cold"])
def test_one_protocol_and_every_answer_draws_itself(state):
    answers = state.stability(), state.predict(dressed=True), state.evolve(tau=[0, 1e-3])
    assert answers[0].stable and isinstance(state, hmfmpi.State)
    for answer in (*answers, state, hmfmpi.equilibrium(0.55, 0.8), hmfmpi.stability()):
        given = axes()
        assert answer.plot(given) is given and given.lines and given.get_xlabel()
        assert len(repr(answer)) < 700 and " at 0x" not in repr(answer)


def test_without_axes_a_plot_makes_its_own():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    made = HOT.plot()
    assert made.figure.number in pyplot.get_fignums()
    pyplot.close(made.figure)


def test_the_short_forms_ask_the_states():
    assert hmfmpi.predict(PAPERS, q=8, u=1, dressed=True).to_dict() == HOT.predict(u=1, dressed=True).to_dict()
    assert hmfmpi.stability(stationary=0.4).to_dict() == COLD.stability().to_dict()


def test_a_state_answers_in_its_own_units():
    """T = 4 is Q = 8, with velocities twice as large. The growth rate is the Gaussian's at T = 0.4."""
    standard = HomogeneousState(PAPERS, temperature=4)
    assert (standard.q, standard.energy, HOT.temperature, HomogeneousState(PAPERS, energy=2.5).q) == (8, 2.5, 4, 8)
    own, other = HOT.predict(u=1), standard.predict(u=2)
    assert (other.flux, other.efficiency) == (own.flux, 2 * own.efficiency) and other.units == "standard"
    assert other.fourth_moment_rate == 16 * own.fourth_moment_rate
    evolved = standard.evolve([0.01])
    assert np.trapezoid(evolved.pdf[0] * evolved.u**2, evolved.u) == pytest.approx(4, rel=1e-6)
    assert evolved.entropy[0] == pytest.approx(-np.trapezoid(evolved.pdf[0] * np.log(evolved.pdf[0]), evolved.u))
    assert HomogeneousState(GAUSSIAN, temperature=0.4).stability().growth_rate == pytest.approx(0.116166, abs=1e-6)


@pytest.mark.parametrize("state", [HOT, COLD, ARC, HomogeneousState(GAUSSIAN, temperature=0.3)], ids=repr)
def test_draws_follow_the_state_and_its_figure(state):
    theta, u = state.sample(0, 100_000)
    grid = np.linspace(-8, 8, 4001)
    cumulative = np.cumsum(state.velocity_density(grid)) * 0.004
    assert stats.kstest(u, lambda x: np.interp(x, grid + 0.002, cumulative)).pvalue > 1e-3
    assert abs(np.exp(1j * theta).mean()) == pytest.approx(state.magnetisation, abs=0.01)


def test_a_state_is_its_repr_and_never_changes():
    for state in (HOT, COLD, ARC, HomogeneousState(hmfmpi.GaussianMixture([1], [0], [2]), q=3, harmonics=[1, -1])):
        for again in (eval(repr(state), {name: getattr(hmfmpi, name) for name in hmfmpi.__all__}), copy.copy(state)):
            assert np.array_equal(again.sample(1, 9), state.sample(1, 9))
        assert pickle.loads(pickle.dumps(state)).energy == state.energy
        with pytest.raises(AttributeError, match="Make a new one"):
            state.energy = 1


@pytest.mark.parametrize("source", [PAPERS, hmfmpi.Density(lambda v: np.exp(-v * v)), HOT, COLD], ids=repr)
def test_a_sampler_takes_a_seed_a_generator_or_a_random_state(source):
    generator = np.random.default_rng(5)
    first, second = source.sample(generator, 20), source.sample(generator, 20)
    assert np.array_equal(first, source.sample(5, 20)) and not np.array_equal(first, second)
    assert np.shape(source.sample(np.random.RandomState(5), 20)) == np.shape(first)
    with pytest.raises(hmfmpi.InputError, match="need a seed"):
        source.sample("5", 20)


def test_a_function_of_one_number_is_a_distribution():
    thermal = StationaryState(lambda x: math.exp(-x), magnetisation=0.6)
    assert thermal.temperature == pytest.approx(StationaryState(GAUSSIAN, magnetisation=0.6).temperature, rel=1e-8)
    assert StationaryState(lambda x: 1 / (1 + math.exp(x - 2)), magnetisation=0.5).sample(1, 9)[0].size == 9
    gaussian = HomogeneousState(lambda u: math.exp(-u * u), q=2)
    assert gaussian.stability().q_critical == pytest.approx(1)
    assert stats.kstest(gaussian.sample(0, 100_000)[1], "norm").pvalue > 1e-3
    step = HomogeneousState(lambda u: 1.0 if abs(u) < 1 else 0.0, q=2)
    assert stats.kstest(step.sample(0, 100_000)[1], stats.uniform(-(3**0.5), 12**0.5).cdf).pvalue > 1e-3
    assert "not smooth" in step.kinetics.outside_theory()


@pytest.mark.timeout(30)
@pytest.mark.parametrize(
    "singular",
    [
        lambda x: np.exp(-x) / np.sqrt(x),
        lambda x: math.exp(-x) / math.sqrt(x),
        lambda x: np.exp(-x) / np.sqrt(x + 1e-14),
        lambda x: np.exp(-x) / np.sqrt(abs(x - 1.01)),
    ],
)
def test_a_singular_function_is_refused_and_the_advice_works(singular, out):
    for use in (lambda state: state.sample(0, 10), lambda state: hmfmpi.run(REST | {"state": state}, out)):
        with pytest.raises(hmfmpi.InputError, match="singular"):
            use(StationaryState(singular, magnetisation=0.6))
    rounded = StationaryState(lambda x: np.exp(-x) / np.sqrt(x + 0.001), magnetisation=0.6)
    assert np.cos(rounded.sample(0, 20_000)[0]).mean() == pytest.approx(0.6, abs=0.015) and not out.exists()


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: HomogeneousState(PAPERS), "exactly one of q"),
        (lambda: HomogeneousState(PAPERS, q=2, temperature=1), "got q and temperature"),
        (lambda: HomogeneousState(PAPERS, temperature=-1), "temperature must"),
        (lambda: HomogeneousState(PAPERS, energy=0.4), "potential energy alone is 0.5"),
        (lambda: HomogeneousState(Waterbag, q=2), r"such as hmfmpi.Waterbag\(\)"),
        (lambda: HomogeneousState(math.exp, q=2), "overflows"),
        (lambda: HomogeneousState(lambda u: math.exp(-u * u) / abs(u - 0.3001) ** 0.5, q=2), "singular"),
        (lambda: HomogeneousState(math.sqrt, q=2), "raised ValueError"),
        (lambda: StationaryState(math.exp, magnetisation=0.5), "overflows"),
        (lambda: ARC.predict(), "No theory: the initial state is magnetised"),
        (lambda: HomogeneousState(PAPERS, temperature=0).evolve(1), "at rest"),
    ],
)
def test_refusals(make, named):
    with pytest.raises(hmfmpi.InputError, match=named):
        make()


@pytest.mark.parametrize(
    ("objects", "keys"),
    [
        ({"state": HOT}, {"q": 8}),
        ({"state": COLD}, {"stationary": True, "magnetisation": 0.4}),
        ({"initial": {"state": ARC}}, {"energy": 0.55, "magnetisation": 0.8, "distribution": "waterbag"}),
        ({"state": [HOT, HomogeneousState(PAPERS, q=3)]}, {"q": [8, 3]}),
        ({"distribution": Waterbag(), "temperature": 1}, {"distribution": "waterbag", "temperature": 1}),
        (
            {"state": HomogeneousState(hmfmpi.GaussianMixture([2, 1], [0, 1], [1, 3]), q=3, harmonics=[-1])},
            {"distribution": "gaussian-mixture", "weights": [2, 1], "means": [0, 1], "widths": [1, 3]}
            | {"q": 3, "harmonics": [-1]},
        ),
    ],
    ids=lambda value: "",
)
def test_a_campaign_takes_a_state_in_place_of_its_keys(tmp_path, out, objects, keys):
    for folder, given in ((out, objects), (tmp_path / "keys", keys)):
        hmfmpi.run(REST | given, folder, analysis=False, quiet=True)
    assert fingerprint(out) == fingerprint(tmp_path / "keys")


OWN = {
    "smooth": lambda a: HomogeneousState(lambda u: math.exp(-(u**4) + a * u * u), q=8),
    "rough": lambda a: HomogeneousState(lambda u: max(0.0, 1 - abs(u) ** (1 + a)), temperature=2),
    "stationary": lambda a: StationaryState(lambda x: 1 / (1 + np.exp(x - 2 - a)), magnetisation=0.5),
    "table": lambda a: HomogeneousState(
        hmfmpi.SmoothedTable(u := np.linspace(-4, 4, 81), np.exp(-(abs(u) ** (2 + a))), 0.4), q=8
    ),
}


@pytest.mark.parametrize("kind", OWN)
def test_a_campaign_stores_a_users_function_as_numbers(out, kind):
    state = OWN[kind](0.1)
    keys = REST | {"particles": 3000, "t_end": 10, "snapshots": [0], "snapshot_realisations": 3}
    hmfmpi.run(keys | {"state": state}, out, walltime=0, quiet=True)
    assert hmfmpi.run(out, analysis=False, quiet=True).finished
    (found,) = measured(out)
    assert found.energy == pytest.approx(state.energy, rel=1e-8)
    assert stats.ks_2samp(found.snapshots.u.ravel(), state.sample(0, 50_000)[1]).pvalue > 1e-3
    assert hmfmpi.run(keys | {"state": OWN[kind](0.1), "t_end": 20}, out, analysis=False, quiet=True).finished
    before = contents(out)
    with pytest.raises(hmfmpi.InputError, match="holds other numbers"):
        hmfmpi.run(keys | {"state": OWN[kind](0.2), "t_end": 20}, out)
    assert contents(out) == before


def test_a_stored_function_keeps_its_theory(out):
    for kind, rate in (("smooth", "fourth_moment_rate"), ("stationary", "magnetisation_rate")):
        hmfmpi.run(REST | {"state": (state := OWN[kind](0.1))}, out / kind, walltime=0, quiet=True)
        stored = hmfmpi.Simulation.replay(out / kind).state
        assert getattr(stored.predict(), rate) == pytest.approx(getattr(state.predict(), rate), rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"state": HOT, "q": 3}, "state already sets q"),
        ({"state": HOT, "system": {"energy": 3}}, "state already sets energy"),
        ({"state": [HOT, COLD]}, "just one of"),
        ({"state": "hot"}, "A state is an object"),
        ({"distribution": "function", "q": 3}, "given from Python"),
        ({"temperature": 1, "q": 3}, "exactly one of q"),
        ({"temperature": 0, "exact_energy": True}, "there are none"),
    ],
    ids=lambda value: "",
)
def test_a_campaign_refuses_a_state_that_clashes(out, keys, named):
    with pytest.raises(hmfmpi.InputError, match=named):
        hmfmpi.run(REST | keys, out)
    assert not out.exists()


def test_a_campaign_is_made_once_and_cannot_change(out, monkeypatch):
    made, real = [], campaigns.Campaign
    monkeypatch.setattr(campaigns, "Campaign", lambda *parts: made.append(real(*parts)) or made[-1])
    for source in (TINY, TINY, out):
        hmfmpi.run(source, out, analysis=False, quiet=True)
    measured(out)
    assert len(made) == 4
    for part, name in ((made[0], "setups"), (made[0].setups[0], "steps")):
        with pytest.raises(AttributeError):
            setattr(part, name, 1)
        with pytest.raises(TypeError):
            part.settings["seed"] = 2


def test_the_commands_answer_in_standard_units_when_asked_so(capfd):
    for level in ("--temperature 0.4", "--energy 0.7"):
        assert main(f"stability --alpha 2 {level} --json".split()) == 0
        found = json.loads(capfd.readouterr().out)
        assert (found["units"], found["growth_rate"]) == ("standard", pytest.approx(0.116166, abs=1e-6))


def test_a_file_with_several_temperatures_has_one_bare_flux_and_several_verdicts(tmp_path, capfd):
    file = str(write(tmp_path / "c.toml", particles=10, temperature=[0.4, 4], realisations=1, t_end=1))
    assert main(["predict", file, "--bare", "--u", "1", "--json"]) == 0
    found = json.loads(capfd.readouterr().out)
    assert (found["units"], found["flux"]) == ("dispersion", HOT.predict(u=1, dressed=False).flux.tolist())
    assert any("several temperatures" in note for note in found["notes"])

    assert main(["stability", file, "--alpha", "2", "--json"]) == 0
    ((key, cases),) = json.loads(capfd.readouterr().out).items()
    assert key == "cases" and [case["growth_rate"] for case in cases] == pytest.approx([0.116166, 0], abs=1e-6)


def test_every_public_object_has_a_useful_repr(out):
    outcome = hmfmpi.run(TINY | {"distribution": "waterbag"}, out, figures=False, quiet=True)
    objects = [
        *(outcome, outcome.analysis, *outcome.analysis.setups, hmfmpi.status(out), hmfmpi.verify(out)),
        *(hmfmpi.Measurement(), hmfmpi.Probe("x", 1, print, {"y": ()}), hmfmpi.Key("k", int, ""), hmfmpi.Unit()),
        *(OWN["smooth"](0).law, OWN["table"](0), hmfmpi.Simulation(HOT, 9)),
    ]
    assert [text for text in map(repr, objects) if " at 0x" in text or len(text) > 2000] == []
    assert np.array_equal(outcome.plot(axes()).lines[-1].get_ydata(), outcome.analysis.setups[0].flux)
    assert pickle.loads(pickle.dumps(outcome.analysis)).plot(axes()).lines
