"""The theory's commands answer for the state that they were given, and say which, and in what units."""

import json

import pytest
from campaigns import TINY, write

import hmfmpi
from hmfmpi.cli import main

PAPERS = hmfmpi.GeneralisedGaussian(4)
LINES = ["predict --u 1", "evolve --tau 0", "stability"]


@pytest.fixture
def ask(capfd, tmp_path):
    def ask(line, keys=None, status=0):
        name, *options = line.split()
        files = [] if keys is None else [str(write(tmp_path / "c.toml", **keys))]
        assert main([name, *files, *options]) == status
        return capfd.readouterr()

    return ask


def test_the_flux_is_dressed_wherever_q_is_known(ask):
    def rate(options, keys=None):
        return json.loads(ask(f"predict --u 1 --json {options}", keys).out)["fourth_moment_rate"]

    assert [rate("--q 2"), rate("--q 2 --dressed"), rate("", TINY | {"q": 2})] == pytest.approx([4.959] * 3, abs=1e-3)
    assert [rate("--q 2 --bare"), rate("")] == pytest.approx([2.096] * 2, abs=1e-3)
    assert hmfmpi.HomogeneousState(PAPERS, q=2).predict(u=1).fourth_moment_rate == pytest.approx(4.959, abs=1e-3)


def test_an_evolution_is_dressed_too():
    kurtosis = hmfmpi.evolve(q=2, tau=[0, 1e-5]).kurtosis
    assert (kurtosis[1] - kurtosis[0]) / 1e-5 == pytest.approx(4.959, rel=0.01)


def test_a_cluster_is_dressed_too():
    default, dressed, bare = (hmfmpi.predict(stationary=0.5, e=0, dressed=choice) for choice in (None, True, False))
    assert default.diffusion == dressed.diffusion != bare.diffusion


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"magnetisation": 0.5}, "magnetised"),
        ({"field": 0.1}, "an external field"),
        ({"field": [0, 0.1]}, "an external field"),
        ({"friction": 0.1, "bath_temperature": 1}, "a heat bath"),
    ],
    ids=str,
)
def test_a_file_outside_the_theory_gets_no_answer(ask, line, keys, named):
    printed = ask(f"{line} --json", TINY | keys, status=2)
    assert named in printed.err and not printed.out


@pytest.mark.parametrize("keys", [{"masses": [1, 3]}, {"perturbation": 0.01}, {"sampling": "quiet"}], ids=str)
def test_some_features_change_the_relaxation_but_not_the_stability(ask, keys):
    assert "not been tested" in ask("predict", TINY | keys, status=2).err
    assert "not been tested" in ask("evolve --tau 0", TINY | keys, status=2).err
    assert ask("stability", TINY | keys).out == ask("stability", TINY).out


def test_a_cold_thermal_file_is_answered_as_the_cluster_that_it_is(ask):
    keys = {"particles": 100, "distribution": "boltzmann", "energy": 0.5, "realisations": 1, "t_end": 1}
    found = json.loads(ask("stability --json", keys).out)
    assert found["stable"] and found["magnetisation"] == pytest.approx(hmfmpi.equilibrium(0.5).boltzmann.magnetisation)
    assert "--stationary M" in ask("stability", keys | {"energy": [0.5, 0.9]}, status=2).err


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize(
    ("level", "units", "words"),
    [({"q": 8}, "dispersion", "of the dispersion"), ({"energy": 2.5}, "standard", "standard")],
)
def test_an_answer_names_its_distribution_and_its_units(ask, line, level, units, words):
    keys = {"particles": 100, "alpha": 6, "realisations": 1, "t_end": 1} | level
    found = json.loads(ask(f"{line} --json", keys).out)
    assert (found["distribution"], found["q"], found["units"]) == ("generalised Gaussian, α = 6", 8, units)
    first, second, *_ = ask(line, keys).out.splitlines()
    assert "α = 6" in first and words in second
