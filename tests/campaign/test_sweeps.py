"""Any number of the system or of its initial state can be swept, and each setup is what it would be alone."""

import json
import math
import shutil
import tomllib
from pathlib import Path

import h5py
import pandas
import pytest
from campaigns import TINY, fingerprint, quick_only, write
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import erfcx

import hmfmpi
from hmfmpi.campaign import common_keys
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.cli import main
from hmfmpi.inputs.keys import Key
from hmfmpi.results.fitting import sweeps

QUIET = {"quiet": True, "figures": False}
FEW = {"particles": 64, "realisations": 3, "bins": 6, "bootstrap": 20}


def run(keys, folder):
    assert hmfmpi.run(keys, folder, quiet=True, analysis=False).finished
    return folder


def answers(result, key):
    """All that a setup's result holds, but for what says where it lies in a sweep."""
    found = result.to_dict(also=("slopes", "history"))
    return {name: value for name, value in found.items() if name not in ("name", key)}


CASES = {
    "ripple": ("perturbation", [0, 0.1], FEW | {"q": 3, "method": "response", "t_end": 4}),
    "drift": ("alpha", [4, 6], FEW | {"q": 8, "t_end": 100, "window": 10}),
    "fluctuations by law": ("alpha", [4, 2], FEW | {"q": 8, "method": "fluctuations", "degree": 6}),
    "fluctuations by potential": ("harmonics", [[1], [-1]], FEW | {"q": 8, "method": "fluctuations", "degree": 6}),
    "diffusion": ("harmonics", [[1], [-1]], FEW | {"q": 8, "method": "diffusion"}),
    "lyapunov": ("alpha", [2, 6], FEW | {"energy": 0.55, "method": "lyapunov", "t_end": 100}),
    "cluster": ("perturbation", [0, 0.2], FEW | {"distribution": "boltzmann", "temperature": 0.3, "t_end": 4}),
}


@pytest.mark.parametrize("case", quick_only(CASES, "diffusion"))
def test_a_setup_of_a_sweep_has_the_bits_and_the_theory_that_it_has_alone(tmp_path, case):
    key, values, keys = CASES[case]
    together = hmfmpi.run(keys | {key: values}, tmp_path / "all", **QUIET).analysis.setups
    assert len({result.state_digest for result in together}) == len(values)
    # The first setup's is the law and the potential that a fault would give to the others.
    (alone,) = hmfmpi.run(keys | {key: values[-1]}, tmp_path / "last", **QUIET).analysis.setups
    assert answers(together[-1], key) == answers(alone, key)


alphas = st.lists(st.floats(2, 12), min_size=1, max_size=3, unique=True)
ripples = st.lists(st.floats(-1, 1), min_size=1, max_size=2, unique=True)
potentials = st.lists(st.lists(st.floats(0.01, 1), min_size=1, max_size=12), min_size=1, max_size=2, unique_by=tuple)


@settings(max_examples=8, derandomize=True)
@given(alphas, ripples, potentials)
def test_each_setup_has_a_name_of_its_own_and_the_identity_that_it_has_alone(alpha, perturbation, harmonics):
    keys = TINY | {"dt": 0.1, "range": [-3, 3]}
    campaign = read_campaign(keys | {"alpha": alpha, "perturbation": perturbation, "harmonics": harmonics})
    assert len(set(campaign.identities.values())) == len(alpha) * len(perturbation) * len(harmonics)
    assert max(map(len, campaign.identities)) < 130
    last = read_campaign(keys | {"alpha": alpha[-1], "perturbation": perturbation[-1], "harmonics": harmonics[-1]})
    assert campaign.identities[campaign.setups[-1].name] == last.identities["N16_Q3"]
    assert campaign.setups[-1].settings.by_name == last.settings.by_name


def test_a_key_is_swept_by_its_declaration_alone(monkeypatch):
    key = Key("anisotropy", float, "", 1.0, section="system")
    monkeypatch.setattr(common_keys, "COMMON", (*common_keys.COMMON, key))
    campaign = read_campaign(TINY | {"anisotropy": [0, 6.5]})
    assert [setup.settings["anisotropy"] for setup in campaign.setups] == [0, 6.5]
    assert list(campaign.identities) == ["N16_Q3_anisotropy0", "N16_Q3_anisotropy6.5"]
    assert len(set(campaign.identities.values())) == 2
    assert campaign.setups[1].title == "N = 16, Q = 3, anisotropy = 6.5"


def test_a_campaign_gains_values_and_keeps_its_records(out):
    (before,) = fingerprint(run(TINY, out))
    added = fingerprint(run(TINY | {"alpha": [6, 4]}, out))
    assert [one["name"] for one in added] == ["N16_Q3_alpha6", "N16_Q3"] and added[1] == before | {"alpha": 4}
    run(TINY | {"alpha": [6, 4], "perturbation": [0, 0.5]}, out)
    names = [setup.name for setup in hmfmpi.status(out).setups]
    assert names == ["N16_Q3_alpha6", "N16_Q3_alpha6_perturbation0.5", "N16_Q3", "N16_Q3_perturbation0.5"]
    assert hmfmpi.verify(out).whole and not (out / "damaged").exists()
    with pytest.raises(hmfmpi.InputError, match=r"alpha is 4.0, but was \[6.0, 4.0\]"):
        run(TINY | {"perturbation": [0, 0.5]}, out)
    replayed = hmfmpi.Simulation.replay(out, "N16_Q3_alpha6_perturbation0.5").state
    assert replayed.unperturbed.df.alpha == 6 and replayed.magnetisation == pytest.approx(0.25)


@pytest.mark.slow
def test_so_does_one_of_the_first_release(out, tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "stored/format-1/float64", out)
    before = {one["name"]: one for one in fingerprint(run(out, out))}
    keys = tomllib.loads(json.loads((out / "campaign.json").read_text())["text"])
    alpha = keys.setdefault("initial", {}).get("alpha", 4)
    keys["initial"]["alpha"] = [7, alpha]
    after = {one["name"]: one for one in fingerprint(run(keys, out))}
    assert len(after) == 2 * len(before) and not (out / "damaged").exists()
    assert all(after[name] == one | {"alpha": alpha} for name, one in before.items())


@pytest.mark.slow
def test_the_preset_chooses_for_a_variant_that_is_added_and_keeps_its_choices(out):
    """A Gaussian would be refused with the keys that suit α = 4."""
    keys = FEW | {"q": 8, "method": "fluctuations", "degree": 6}
    (before,) = fingerprint(run(keys, out))
    keys["alpha"] = [4, 2]
    assert fingerprint(run(keys, out))[0] == before | {"alpha": 4}
    assert list(hmfmpi.table(hmfmpi.analyse(out, theory=False, **QUIET)).subtract_energy) == [True, False]
    with pytest.raises(hmfmpi.InputError, match="subtract_energy is True, but was False"):
        run(keys | {"subtract_energy": True}, out)


def test_a_list_of_states_may_differ_in_any_one_key():
    def state(alpha=4, **keys):
        return hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(alpha), q=3, **keys)

    keys = TINY | {"q": None}
    for key, values in {"alpha": [4, 2], "harmonics": [[1], [1, 0.25]]}.items():
        states = [state(**{key: value}) for value in values]
        campaign = read_campaign(keys | {"state": states})
        assert [setup.state for setup in campaign.setups] == states
        assert campaign.identities == read_campaign(TINY | {key: values}).identities
    with pytest.raises(hmfmpi.InputError, match="differ in alpha and harmonics"):
        read_campaign(keys | {"state": [state(), state(2, harmonics=[-1])]})


def test_a_simulation_takes_one_value():
    with pytest.raises(hmfmpi.InputError, match="perturbation must be"):
        hmfmpi.Simulation(hmfmpi.HomogeneousState(hmfmpi.Waterbag(), q=3), 10, perturbation=[0.1, 0.2])


def test_a_command_of_the_theory_does_not_let_one_law_stand_for_all(tmp_path, capfd):
    file = write(tmp_path / "c.toml", **TINY, alpha=[4, 6])
    assert main(["stability", str(file)]) == 2 and "sweeps alpha" in capfd.readouterr().err


@pytest.mark.slow
def test_the_table_xarray_and_the_files_follow_the_sweep(out):
    keys = TINY | {"particles": [16, 24], "alpha": [6, 4], "harmonics": [[1], [1, 0.25]]}
    analysis = hmfmpi.analyse(run(keys, out), theory=False, **QUIET)
    rows = hmfmpi.table(analysis).set_index(["particles", "alpha", "harmonics"])
    data = analysis.to_xarray()
    assert data.fourth_moment_rate.dims == ("particles", "alpha", "harmonics")
    for result in analysis.setups:
        place = {
            "particles": result.particles,
            "alpha": result.alpha,
            "harmonics": " ".join(map(str, result.harmonics)),
        }
        assert (
            data.fourth_moment_rate.sel(place) == rows.fourth_moment_rate[*place.values()] == result.fourth_moment_rate
        )
    assert len(pandas.read_csv(out / "results/flux.csv").groupby(["particles", "alpha", "harmonics"])) == 8
    with h5py.File(out / "results/results.h5") as file:
        attributes = file["N24_Q3_alpha6_harmonics1_0.25"].attrs
        assert attributes["alpha"] == 6 and list(attributes["harmonics"]) == [1, 0.25]
    in_size = sweeps(analysis.setups, "particles")
    assert [len({(one.alpha, one.harmonics) for one in sweep}) for sweep in in_size] == [1] * 4
    assert {"headline_by_alpha", "headline_by_harmonics"} <= set(analysis.figures)
    assert len({setup.name for setup in hmfmpi.plan(keys).setups}) == 8


@pytest.mark.slow
def test_the_figure_shows_each_setups_own_number_and_theory(out):
    """The growth rate of a Gaussian is the root of its dispersion relation, which is solved here apart."""
    from matplotlib.figure import Figure

    def dielectric(rate, h):
        x = rate / math.sqrt(2 * 0.1)
        return 1 - h / (2 * 0.1) * (1 - math.sqrt(math.pi) * x * erfcx(x))

    strengths = [1, 0.5, 0.7]
    keys = {"particles": 200_000, "temperature": 0.1, "distribution": "gaussian", "sampling": "quiet", "t_end": 12}
    keys |= {"perturbation": 1e-4, "method": "response", "harmonics": [[h] for h in strengths], "realisations": 2}
    analysis = hmfmpi.run(keys, out, **QUIET).analysis
    axes = analysis.plot(Figure().subplots(), figure="headline_by_harmonics")
    expected = [brentq(dielectric, 0, 2, args=(h,)) for h in strengths]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["[1]", "[0.5]", "[0.7]"]
    assert list(axes.containers[0].lines[0].get_ydata()) == pytest.approx(expected, rel=0.02)
    assert list(axes.lines[-2].get_ydata()) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_each_law_has_its_own_power_of_n_and_its_own_contour(out):
    keys = {"particles": [200, 400], "energy": 0.69, "alpha": [8, 12], "realisations": 24, "t_end": 8000}
    analysis = hmfmpi.analyse(run(keys | {"method": "lifetime"}, out), theory=False, **QUIET)
    assert [(fit.variant, fit.particles) for fit in analysis.exponents] == [({"alpha": a}, [200, 400]) for a in (8, 12)]
    assert list(pandas.read_csv(out / "results/exponents.csv").alpha) == [8, 12]
    assert [media[analysis.setups[0].q].df.alpha for _, media in analysis.plots()["nyquist"].panels] == [8, 12]
