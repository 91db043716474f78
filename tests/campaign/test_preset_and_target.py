"""`preset` and `target_error`: the two keys that choose for the user."""

import inspect

import numpy as np
import pytest
from campaigns import fingerprint, measured, quick_only, simulate, write
from launching import command, started, wait_for

import hmfmpi
from hmfmpi.campaign.analysis.target import next_count
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.setup_warnings import before_running
from hmfmpi.campaign.stored import campaign_in
from hmfmpi.hpc.team import Team
from hmfmpi.measurements.fluctuations.timing import Timing
from hmfmpi.store.folder import Folder
from hmfmpi.theory.finite_n import FiniteN
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.projection import project_flux

HOT = {"particles": 1000, "q": 24.5, "realisations": 4, "method": "fluctuations", "bootstrap": 20}
FAST = {"preset": "fast"}
NEARLY_GAUSSIAN = {"distribution": "gaussian-mixture", "weights": [2, 1], "means": [0, 1], "widths": [1, 1]}


def chosen(**keys):
    """The keys in which the preset departs from the paper's settings, at the first setup."""
    campaign = read_campaign({name: value for name, value in keys.items() if value is not None} | FAST)
    papers = {"dt": 0.5, "scheme": "yoshida", "precision": "float64"}
    stepping = campaign.setups[0].stepping_keys
    return {name: value for name, value in stepping.items() if value != papers[name]} | campaign.settings.preset_keys


def test_what_the_preset_chooses():
    assert chosen(**HOT) == {
        "dt": 0.625,
        "scheme": "rowlands",
        "precision": "fixed32",
        "length_in_lags": 32,
        "short_lag": True,
        "bundle": True,
        "subtract_energy": True,
        "symmetrise": True,
    }
    assert "scheme" not in chosen(**HOT | {"q": 4})
    assert chosen(**HOT, harmonics=[-1, 0.5])["dt"] == 0.625 / 2
    assert chosen(**HOT, harmonics=[1, 4]).get("scheme") != "rowlands", "the second harmonic is not hot"
    assert chosen(**HOT | {"particles": 200, "q": 12})["scheme"] == "rowlands", "the observer must not hide its gain"
    assert "length_in_lags" not in chosen(**HOT | {"particles": 300, "q": 2}), "F would change within a longer run"
    large = chosen(**HOT | {"particles": [1000, 4000]})
    assert "bundle" not in large and large["length_in_lags"] == 96
    assert "bundle" not in chosen(**HOT | {"q": 150}), "float32 would round its signal"
    assert "bundle" not in chosen(**HOT, harmonics=[0.1]), "and that of a weak potential"
    assert "length_in_lags" not in chosen(**HOT, t_end=3000)
    assert "symmetrise" not in chosen(**HOT | NEARLY_GAUSSIAN)
    assert chosen(**HOT | NEARLY_GAUSSIAN)["dt"] == 0.575, "its tails would reach a longer step's false resonance"
    assert chosen(**HOT | NEARLY_GAUSSIAN | {"means": [0, 2]})["dt"] == 0.625, "these are 1e4 times thinner there"
    assert "dt" not in chosen(**HOT | {"method": "drift", "t_end": 1000})
    cluster = {"particles": 500, "stationary": True, "magnetisation": 0.6, "realisations": 1, "t_end": 100}
    assert chosen(**cluster).keys() <= {"scheme", "dt"} and chosen(**cluster)["scheme"] == "chin"
    assert chosen(**cluster, dt=0.1) == {"dt": pytest.approx(0.1)}
    assert "precision" not in chosen(**HOT, precision="float64")


@pytest.mark.parametrize("width", [1, 1.1, 1.2, 1.3, 1.4, 1.6, 2])
def test_the_presets_step_is_the_longest_that_clears_the_false_resonance(width):
    weights, widths = np.array([0.8, 0.2]), np.array([1, width])
    keys = {"distribution": "gaussian-mixture", "weights": [4, 1], "means": [0, 0], "widths": [1, width], "q": 8}
    variances = np.add.outer(widths**2, widths**2) / (weights @ widths**2)  # of a pair's difference in velocity

    def false_rate(dt):
        pairs = np.exp(-((2 * np.pi / dt) ** 2) / (2 * variances)) / np.sqrt(2 * np.pi * variances)
        return weights @ pairs @ weights * 1000 * 8**2

    dt = chosen(**HOT | keys).get("dt", 0.5)
    assert dt <= 0.5 or false_rate(dt) < 1e-8
    assert dt == 0.625 or false_rate(max(dt, 0.5) + 0.025) > 1e-8
    warnings = before_running(read_campaign(HOT | keys | {"dt": 0.5}))
    assert (dt < 0.5) == any("false resonance" in warning for warning in warnings)
    assert chosen(**HOT | keys, subtract_energy=False).get("dt", 0.5) <= 0.5


@pytest.mark.parametrize(
    "state", [{"stationary": True, "magnetisation": 0.4}, {"q": 2}, {"q": 8}, {"temperature": 5}, {"energy": 0.9}]
)
def test_the_preset_keeps_the_times_of_a_few_windows(state):
    """A step that does not divide the window could fit only nine of them into the run."""
    keys = state | {"particles": 200, "realisations": 1, "t_end": 1000, "window": 100}
    (fast,) = read_campaign(keys | FAST).setups
    assert fast.window_steps * fast.time_per_step == pytest.approx(100) and fast.steps == 10 * fast.window_steps


def test_a_gaussian_keeps_accurate_steps(out):
    """Its s is its energy, so that all its noise is the error of the steps."""
    thermal = HOT | {"alpha": 2, "particles": 50, "q": 8}
    assert chosen(**thermal) == {"scheme": "chin"}
    with pytest.raises(hmfmpi.InputError, match="nothing to measure"):
        hmfmpi.run(thermal | {"subtract_energy": True}, out)


@pytest.mark.slow
def test_subtracting_the_energy_keeps_a_flux_and_removes_the_noise_of_the_steps(tmp_path):
    def slopes(name, **keys):
        faint = NEARLY_GAUSSIAN | {"means": [0, 0.6], "particles": 200, "q": 8, "degree": 8, "realisations": 200}
        (found,) = measured(simulate(tmp_path / name, **HOT | faint, bundle=True, short_lag=True, **keys))
        return found["slopes"]

    accurate = slopes("accurate", scheme="chin", dt=0.25)
    peak = abs(accurate.mean(axis=0)).max()
    assert abs(slopes("same", scheme="chin", dt=0.25, subtract_energy=True) - accurate).max() < 0.01 * peak

    coarse = {"scheme": "rowlands", "dt": 0.625}
    noisy, subtracted = slopes("noisy", **coarse), slopes("subtracted", **coarse, subtract_energy=True)
    assert noisy.std(axis=0).max() > 2 * accurate.std(axis=0).max()
    assert subtracted.std(axis=0).max() < 1.3 * accurate.std(axis=0).max()
    assert abs(subtracted.mean(axis=0) - accurate.mean(axis=0)).max() < 0.06 * peak


class Thrifty(hmfmpi.Measurement):
    keys = (hmfmpi.Key("every", int, "the steps between looks", 1),)

    def economies(self, setups):
        print("asked for economies")
        return {"every": 5, "precision": "fixed32", "bins": 3}

    def estimate(self, samples, result):
        result.add("every", samples.setup.settings["every"])


def test_the_preset_asks_a_users_measurement_for_its_economies_once(out, capsys):
    keys = {"particles": 16, "q": 8, "realisations": 2, "t_end": 10, "bins": 6, "method": Thrifty, **FAST}
    for more in ({}, {}, {"realisations": 3}, {"realisations": 3, "q": [8, 9]}):
        found = hmfmpi.run(keys | more, out, figures=False).analysis.setups[-1]
    assert (found.every, found.campaign_keys["precision"], found.u.size) == (5, "fixed32", 7)
    assert capsys.readouterr().out.count("asked for economies") == 1


def test_a_submitted_measurement_of_a_users_waits_for_its_economies(tmp_path, out):
    """`submit` runs none of a user's code, and stores the campaign like this."""
    (tmp_path / "mine.py").write_text("import hmfmpi\n" + inspect.getsource(Thrifty))
    keys = {"particles": 16, "q": 8, "realisations": 2, "t_end": 10, "method": f"{tmp_path}/mine.py:Thrifty", **FAST}
    Folder(out).drafts.mkdir(parents=True)
    Folder(out).write_manifest(read_campaign(keys))
    assert not campaign_in(Folder(out)).settings.preset_keys
    assert hmfmpi.run(out, figures=False).analysis.setups[0].every == 5


@pytest.mark.slow
def test_a_setup_that_is_added_gets_only_the_economies_that_suit_it(out):
    keys = {"particles": 16, "realisations": 1, "t_end": 10, **FAST}
    for q in ([8], [8, 20, 1]):
        hmfmpi.run(keys | {"q": q}, out, analysis=False)
    found = [(setup.stepping.scheme, setup.stepping.precision) for setup in campaign_in(Folder(out)).setups]
    assert found == [("rowlands", "fixed32")] * 2 + [("chin", "float64")]


@pytest.mark.slow
def test_a_preset_is_stored_as_the_keys_that_it_chose(tmp_path, out, capsys):
    keys = HOT | {"particles": 200}
    hmfmpi.run(keys | FAST, out, analysis=False)
    assert capsys.readouterr().err.count('preset = "fast" chose dt = 0.625') == 1
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "typed", **keys, **chosen(**keys)))

    hmfmpi.run(keys | FAST | {"particles": [200, 2000]}, out, analysis=False)
    assert campaign_in(Folder(out)).settings["bundle"] and "bundle" not in chosen(**HOT | {"particles": [200, 2000]})


@pytest.mark.parametrize(
    ("keys", "lag"),
    [
        ({"particles": 1000, "q": 24.5}, 161),  # 256 exp(−0.005 t_b/0.899), with t_b = 84.4
        ({"particles": 1000, "q": 24.5, "harmonics": [-1]}, 203),  # half of that exponent
        ({"particles": 1000, "q": 196, "harmonics": [8]}, 641),  # the first one's factor, on the default's 1024
        ({"particles": 128, "q": 8}, 59),  # the default's is 64, and t_b = 20.2
        ({"particles": 128, "q": 4}, 32),  # it is not hot, and keeps the default's
        ({"particles": 1000, "q": 500}, 630),  # t_b itself
        ({"particles": 1000, "q": 24.5, "alpha": 32}, 249),  # its edges are 8 times narrower, so 16 times less
        ({"particles": 1000, "q": 24.5, "sample_every": 6}, 192),
    ],
)
def test_a_short_lag(keys, lag):
    (setup,) = read_campaign(HOT | keys | {"short_lag": True, "dt": 0.5}).setups
    assert setup.steps * setup.dt == 32 + 16 * lag
    assert setup.driver.stride * setup.dt == keys.get("sample_every", lag / 2)


@pytest.mark.slow
@pytest.mark.parametrize(("particles", "q"), [(128, 8), (128, 100), (500, 11.4), (1000, 24.5)])
def test_a_short_lag_keeps_the_flux_of_the_theory_for_n_particles(particles, q):
    def flux(is_short):
        (setup,) = read_campaign(HOT | {"particles": particles, "q": q, "short_lag": is_short}).setups
        basis, potential = setup.driver.basis, setup.dynamics.potential
        finite = FiniteN(Medium(basis.df, potential, q), particles, Timing.of(setup).default_lag * setup.dt)
        return basis.flux(project_flux(basis, q, finite, potential, Team().share_out)[0], setup.edges)

    usual = flux(False)
    assert 0 < abs(flux(True) - usual).max() < 0.005 * usual.max()


@pytest.mark.slow
def test_plan_names_the_preset_and_prices_the_target_and_the_analysis():
    plain = hmfmpi.plan(HOT | {"sample_every": 4})
    assert any(note.endswith('preset = "fast"') and "ask for fewer" in note for note in plain.notes)
    assert plain.wall_hours == pytest.approx(plain.core_hours + plain.analysis_core_hours)
    keys = HOT | FAST | {"realisations": None, "length_in_lags": 32}  # or a loose target would get shorter ones
    loose, tight = (hmfmpi.plan(keys | {"target_error": error}) for error in (0.02, 0.01))
    assert tight.realisations == pytest.approx(4 * loose.realisations, rel=0.01)


ARC = {"distribution": "waterbag", "energy": 0.55, "magnetisation": 0.8, "particles": 200}
WARM = {"distribution": "gaussian", "temperature": 0.7, "particles": 200}
TARGETS = {
    "drift": ARC | {"t_end": 40, "target_error": 0.004, "snapshots": [10]},
    "split": ARC | {"t_end": 40, "target_error": 0.004, "split": True},
    "fluctuations": {"method": "fluctuations", "particles": 200, "q": 8, "bundle": False, "target_error": 0.08},
    "relaxation": ARC | {"method": "relaxation", "t_end": 60, "target_error": 0.004},
    "lifetime": ARC | {"method": "lifetime", "magnetisation": 0, "t_end": 40, "target_error": 0.02},
    "diffusion": {"method": "diffusion", "particles": 200, "q": 8, "target_error": 0.01},
    "response": WARM | {"method": "response", "perturbation": 0.1, "t_end": 10, "target_error": 0.008},
    # Few particles scatter widely, and so long a run leaves a bias of only a third of the target.
    "lyapunov": WARM | {"method": "lyapunov", "particles": 20, "t_end": 4000, "target_error": 0.001},
}


@pytest.mark.parametrize("name", quick_only(TARGETS, "drift"))
@pytest.mark.slow
def test_plan_forecasts_the_realisations_that_a_target_takes(name, out):
    """A pilot of 24 knows a variance to 30%, and plan promises a factor of 2."""
    keys = TARGETS[name]
    assert hmfmpi.run(keys, out, analysis=False, quiet=True).finished
    taken = measured(out)[0].realisations
    assert taken > 3 * 16, "or the first stage alone would pass"
    assert 0.5 < hmfmpi.plan(keys).realisations / taken < 2


def test_plan_says_when_it_cannot_forecast_a_target():
    found = hmfmpi.plan(ARC | {"t_end": 1e7, "target_error": 0.004, "realisations": 50})
    assert found.realisations == 50 and any("priced at its cap of 50" in note for note in found.notes)


def test_plan_gives_a_sweeps_shared_reason_once():
    notes = hmfmpi.plan(ARC | {"energy": [0.5, 0.55], "realisations": 2, "t_end": 10}).notes
    assert [note.split(":")[0] for note in notes if "No kinetic" in note] == ["No kinetic theory for any setup"]


def test_length_in_lags_sets_a_realisations_length():
    (setup,) = read_campaign(HOT | {"length_in_lags": 40}).setups
    assert setup.steps * setup.dt == 32 + 40 * 256
    (setup,) = read_campaign(HOT | {"length_in_lags": 40, "t_end": 3000}).setups
    assert setup.steps * setup.dt == 3000


AIMED = {"particles": 100, "q": 8, "method": "fluctuations", "degree": 8, "bins": 12, "bootstrap": 400, **FAST}


def half_interval(folder):
    (found,) = measured(folder)
    return found.realisations, (found.flux_high - found.flux_low).max() / 2


@pytest.mark.slow
def test_a_target_is_met_and_can_be_tightened(out):
    count, error = half_interval(simulate(out, **AIMED, target_error=0.03))
    assert error == pytest.approx(0.03, rel=0.1) and count > 32
    assert half_interval(simulate(out, **AIMED, target_error=0.03))[0] == count
    assert half_interval(simulate(out, **AIMED, target_error=0.015))[1] == pytest.approx(0.015, rel=0.1)


@pytest.mark.parametrize("target", quick_only([0.06, 0.025, 0.012, 0.006], 0.06))
@pytest.mark.slow
def test_the_preset_does_not_overshoot_a_loose_target(target, out):
    """Sixteen of its largest realisations would give an error of 0.01."""
    assert half_interval(simulate(out, **AIMED, target_error=target))[1] == pytest.approx(target, rel=0.1)


def test_the_presets_own_step_brings_no_warning(tmp_path):
    keys = AIMED | {"realisations": 50}
    (found,) = measured(simulate(tmp_path / "chosen", **keys))
    assert found.max_energy_error > 1e-4 and "coarse" not in " ".join(found.notes)
    (found,) = measured(simulate(tmp_path / "longer", **keys, scheme="rowlands", dt=0.7))
    assert "dt = 0.7 is too coarse" in " ".join(found.notes)


def test_a_cap_ends_it_with_a_message(out, capsys):
    assert hmfmpi.run(AIMED | {"target_error": 1e-4, "realisations": 40}, out, analysis=False).finished
    assert half_interval(out)[0] == 40 and "that is the cap" in capsys.readouterr().err


@pytest.mark.slow
def test_the_last_stage_depends_on_neither_ranks_nor_kills(tmp_path, out):
    keys = AIMED | {"target_error": 0.001, "checkpoint_every": "0.1s"}
    with started("run", write(tmp_path / "c.toml", **keys), "-o", out, ranks=2):
        wait_for(lambda: (stored := Folder(out).read_manifest()) and stored["settings"]["realisations"] > 200)
    at_the_kill = campaign_in(Folder(out)).settings.realisations
    wait_for(lambda: command("run", out, "--no-analysis", ranks=3, status=None).status == 0, pause=1)
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "unbroken", **keys))
    assert at_the_kill < half_interval(out)[0]


@pytest.mark.parametrize("law", ["normal", "skewed", "bundled"])
def test_stopping_biases_neither_the_result_nor_its_error(law):
    """A skewed law is the hard case, since a low mean then comes with a low scatter. Its true mean is 0."""
    random, target, rows = np.random.default_rng(1), 0.05, []
    for _ in range(3000):
        shape = 4 * 16 if law == "bundled" else 4  # the mean of 16 skewed values
        values = random.normal(size=2000) if law == "normal" else (random.gamma(shape, size=2000) - shape) / shape**0.5
        count = 16
        while larger := next_count(count, error := values[:count].std(ddof=1) / count**0.5, target, law == "bundled"):
            count = larger
        rows.append((values[:count].mean(), error))
    means, errors = np.transpose(rows)
    assert abs(means.mean()) < 0.1 * target and (means / errors).std() == pytest.approx(1, abs=0.05)
    assert np.mean(abs(errors / target - 1) < 0.1) > 0.95


@pytest.mark.slow
def test_the_first_run_says_that_it_compiles(tmp_path):
    file = write(tmp_path / "c.toml", particles=16, q=3, realisations=1, t_end=10)
    fresh = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    said = [command("run", file, "-o", tmp_path / name, "--no-analysis", env=fresh).err for name in "ab"]
    assert ["Compiling the kernel" in text for text in said] == [True, False]
