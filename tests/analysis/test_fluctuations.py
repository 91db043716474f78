"""Campaigns that measure the flux from fluctuations."""

import json
import sys

import h5py
import numpy as np
import pytest
from campaigns import JITTER, TINY, fingerprint, measured, quick_only, simulate, stop_early, stored_rows, write
from launching import command
from scipy import stats

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.measurements.fluctuations import biases
from hmfmpi.results.statistics import student_factor

pytestmark = pytest.mark.xdist_group("fluctuations")
WARM = {"particles": 500, "q": 4, "method": "fluctuations", "realisations": 1500, "t_end": 300, "bootstrap": 200}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return fingerprint(simulate(tmp_path_factory.mktemp("jitter") / "out", **JITTER))


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("warm") / "out"
    return folder, hmfmpi.run(WARM, folder, figures=["flux", "lags"], quiet=True).analysis.setups[0]


def test_short_lags_give_the_dressed_theory_and_reject_the_bare(warm):
    (found,) = hmfmpi.analyse(warm[0], lag=8, figures=False, output=warm[0] / "short").setups
    bare, dressed = (found.comparison[name] for name in ("initial", "dressed_initial"))
    assert dressed.amplitude == pytest.approx(1, abs=0.05) and bare.amplitude > 1 + 10 * bare.amplitude_error
    assert found.fourth_moment_rate == pytest.approx(dressed.fourth_moment_rate, rel=0.05)
    truth = hmfmpi.predict(q=4, dressed=True)
    assert dressed.fourth_moment_rate == pytest.approx(truth.fourth_moment_rate, rel=1e-6)
    assert abs(found.theory["dressed_initial"] - truth.flux).max() / truth.flux.max() == pytest.approx(
        found.truncation, rel=0.2
    )


def test_the_result_reports_its_lags(warm):
    folder, found = warm
    assert (found.lag, found.blurring_time, found.lags.t.tolist()) == (64, pytest.approx(20), [4, 8, 16, 32, 64])
    assert (found.lags.fourth_moment_rate[-1], found.lags.error[-1]) == (
        found.fourth_moment_rate,
        found.fourth_moment_rate_error,
    )
    assert {"flux.png", "lags.png", "lags.csv"} < {path.name for path in (folder / "results").iterdir()}
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["lags"]["t"][0] == 4


def test_momentum_and_energy_have_no_rate(warm):
    """And the reduction is a plain mean of the stored rows."""
    folder, found = warm
    rates = np.array([row["products"][-1] for row in stored_rows(folder, "N500_Q4_S600").values()])
    rates *= 500 / 2 * 4**4 * 500**2 / (2 * np.pi) / 64
    assert abs(rates[:, 0]).max() < 1e-10 and abs(rates[:, 1].mean()) < 1e-3 * rates[:, 3].mean()
    assert abs(np.trapezoid(found.slopes.mean(axis=0) * [found.u**0, found.u], found.u)).max() < 1e-3
    plain = -4 * np.trapezoid(found.slopes * found.u**3, found.u)
    assert found.fourth_moment_rate == pytest.approx(plain.mean(), abs=found.fourth_moment_rate_error / 3)


def test_a_gaussian_gives_zero(tmp_path):
    """Its s is the energy, so all that is left is the integrator's error, which falls as dt⁴."""
    keys = WARM | {"realisations": 100, "alpha": 2}
    coarse, fine = (
        hmfmpi.analyse(simulate(tmp_path / name, **keys, dt=dt), figures=False).setups[0]
        for name, dt in (("a", 0.5), ("b", 0.125))
    )
    assert abs(coarse.flux).max() < 0.01 * 0.19 and abs(fine.flux).max() < abs(coarse.flux).max() / 100
    assert abs(fine.theory["dressed_initial"]).max() < 1e-8 and fine.truncation == 0


@pytest.mark.slow
def test_over_forty_seeds_the_scatter_is_the_stated_error(tmp_path):
    keys = JITTER | {"particles": 64, "realisations": 80, "bootstrap": 200}
    runs = [measured(simulate(tmp_path / f"s{seed}", **keys, seed=seed))[0] for seed in range(40)]
    values = np.array(
        [[run.fourth_moment_rate, run.flux[4], run.flux[8], run.lags.fourth_moment_rate[0]] for run in runs]
    )
    errors = [
        [run.fourth_moment_rate_error, *(run.flux_high - run.flux_low)[[4, 8]] / 2, run.lags.error[0]] for run in runs
    ]
    chi2 = 39 * values.var(axis=0, ddof=1) / np.mean(np.square(errors), axis=0) * student_factor(80) ** 2
    assert (abs(stats.chi2(39).cdf(chi2) - 0.5) < 0.499).all(), chi2


@pytest.mark.slow
def test_another_potential(out):
    keys = WARM | {"harmonics": [1, -1], "realisations": 700, "t_end": 100, "precision": "fixed32"}
    (found,) = hmfmpi.analyse(simulate(out, **keys), lag=8, figures=False).setups
    assert found.harmonics == (1, -1) and found.max_energy_error < 1e-4
    assert found.comparison["initial"].fourth_moment_rate == pytest.approx(18.811977)
    assert found.comparison["dressed_initial"].amplitude == pytest.approx(1, abs=0.08)


def test_symmetrising_keeps_the_odd_part(warm, tmp_path):
    folder, whole = warm
    hmfmpi.run(WARM | {"symmetrise": True}, folder, analysis=False)
    (odd,) = measured(folder, output=tmp_path)
    hmfmpi.run(WARM, folder, analysis=False)
    assert odd.slopes == pytest.approx((whole.slopes - whole.slopes[:, ::-1]) / 2, abs=1e-9)


@pytest.mark.parametrize("ranks", quick_only([2, 3], 2))
@pytest.mark.slow
def test_any_rank_count_writer_and_stop(tmp_path, out, unbroken, writer, ranks):
    file = write(tmp_path / "c.toml", **JITTER)
    command(
        "run",
        write(tmp_path / "few.toml", **JITTER | {"realisations": 40, "particles": 131}),
        "-o",
        out,
        "--no-analysis",
        ranks=ranks,
        env=writer,
    )
    stop_early(file, out, ranks=ranks, env=writer)
    assert hmfmpi.verify(out).fraction == pytest.approx(hmfmpi.status(out).fraction)
    done = command("analyse", simulate(out, **JITTER), "--no-theory", "--no-figures", "--json", ranks=ranks)
    assert fingerprint(out) == unbroken and [s["flux"] for s in done.json["setups"]] == [s["flux"] for s in unbroken]


def test_a_realisation_resumes_from_its_middle_and_keeps_no_state_once_finished(tmp_path, out):
    keys = JITTER | {"particles": 2000, "realisations": 1, "t_end": 3e4}
    assert not hmfmpi.run(keys, out, walltime=0.01).finished and list(out.glob("checkpoints/state-*"))
    assert measured(out)[0].flux is None
    assert fingerprint(simulate(out, **keys)) == fingerprint(simulate(tmp_path / "unbroken", **keys))
    assert not list(out.glob("checkpoints/state-*")) and hmfmpi.verify(out).whole


def test_a_checkpoint_holds_only_what_is_new(out):
    for count in (200, 400, 600):
        simulate(out, **JITTER | {"particles": 50, "realisations": count, "checkpoint_every": "1h"})
    assert len({path.stat().st_size for path in out.glob("checkpoints/*")}) == 1
    with h5py.File(out / "checkpoints/samples-000003.h5") as file:
        assert sorted(next(iter(file.values()))["rows"]["realisation"]) == list(range(400, 600))


def test_a_later_end_and_other_bins(tmp_path, out):
    simulate(out, **JITTER | {"t_end": 100})
    assert "t_end = 128 or more" in measured(out)[0].notes[0]
    later = JITTER | {"t_end": 128, "particles": [50, 131], "bins": 9}
    assert fingerprint(simulate(out, **later)) == fingerprint(simulate(tmp_path / "fresh", **later))
    assert hmfmpi.verify(out).whole and not any("too short" in note for note in measured(out)[0].notes)


def test_damage_costs_only_the_realisations_in_that_file(out, unbroken):
    simulate(out, **JITTER | {"realisations": 30, "checkpoint_every": "1h"})
    simulate(out, **JITTER)
    (out / "checkpoints/samples-000001.h5").write_bytes(b"")
    assert hmfmpi.verify(out).fraction == pytest.approx(0.8) and measured(out)[0].realisations == 120
    assert fingerprint(simulate(out, **JITTER)) == unbroken


@pytest.mark.x86
@pytest.mark.fma
@pytest.mark.slow
def test_another_cpu_gives_the_same_bits(tmp_path, out):
    keys = JITTER | {
        "distribution": "gaussian-mixture",
        "weights": [3, 1],
        "means": [0, 1],
        "widths": [1, 0.7],
        "realisations": 9,
    }
    optional = " ".join(np.show_config(mode="dicts")["SIMD Extensions"].get("found", []))
    env = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma", "NPY_DISABLE_CPU_FEATURES": optional}
    results = "hmfmpi.analyse('out', theory=False, figures=False).to_dict()"
    script = f"import hmfmpi, json; hmfmpi.run({keys}, 'out', analysis=False); print(json.dumps({results}))"
    there = command(program=(sys.executable, "-c", script), cwd=tmp_path, env=env | {"OPENBLAS_CORETYPE": "Nehalem"})
    assert there.json["setups"] == [setup.to_dict() for setup in measured(simulate(tmp_path / "here", **keys))]


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"distribution": "waterbag"}, "not smooth"),
        ({"alpha": 3}, "cusp"),
        ({"magnetisation": [0, 0.1]}, "magnetised"),
        ({"exact_energy": True}, "not independent"),
        ({"q": [8, 0.4]}, "Q = 0.4, the initial state is linearly unstable"),
        ({"harmonics": [1, 20]}, "unstable"),
    ],
    ids=str,
)
def test_a_start_for_which_the_identity_fails_is_refused(out, change, why):
    for call in (lambda keys: hmfmpi.run(keys, out), hmfmpi.plan):
        with pytest.raises(hmfmpi.InputError, match=f'{why}.*method = "drift"'):
            call(JITTER | change)
    assert not out.exists()


@pytest.mark.parametrize(
    ("particles", "q", "t_end"), [(1000, 24.5, 32 + 16 * 256), (256, 2, 32 + 9 * 32), (32, 2, 32 + 4 * 16)]
)
def test_the_end_follows_from_t_b_and_tau(particles, q, t_end):
    (setup,) = read_campaign(JITTER | {"particles": particles, "q": q}).setups
    assert setup.steps * setup.dt == t_end


def analysed(folder, **keys):
    return hmfmpi.analyse(simulate(folder, method="fluctuations", **keys), figures=False, quiet=True).setups[0]


@pytest.mark.slow
def test_a_mixture_is_compared_fairly_and_has_no_flux_where_the_polynomial_misses_it(out):
    """Its covariance is nearly singular, and no degree follows its flux."""
    shape = {"weights": [0.5, 0.5], "means": [0, 0], "widths": [1, 2]}
    found = analysed(out, distribution="gaussian-mixture", particles=300, q=8, realisations=300, **shape)
    compared = found.comparison["finite_n"]
    assert abs(compared.amplitude - 1) < 3 * compared.amplitude_error < 0.2 and compared.p_value > 1e-3
    truth = hmfmpi.predict(hmfmpi.GaussianMixture(**shape), u=found.u, q=8, dressed=True)
    assert not (abs(found.flux - truth.flux) > 2.5 * (found.flux_high - found.flux_low)).any()
    assert abs(found.fourth_moment_rate - truth.fourth_moment_rate) < 3 * found.fourth_moment_rate_error
    assert found.efficiency is None and "No flux at" in " ".join(found.notes)


@pytest.mark.slow
def test_a_gaussian_agrees_with_no_flux(out):
    found = analysed(out, alpha=2, particles=300, q=8, realisations=300)
    assert found.comparison["initial"].p_value > 1e-3 and "Warning" not in " ".join(found.notes)


@pytest.mark.parametrize(("q", "degree"), [(24.5, 24), (8, 24), (2, 40), ([8, 2], 40)])
def test_the_degree_follows_the_sharpest_flux(q, degree):
    keys = {"method": "fluctuations", "particles": 1000, "q": q, "realisations": 1, "preset": "fast"}
    assert read_campaign(keys).settings["degree"] == degree
    assert read_campaign(keys | {"degree": 12}).settings["degree"] == 12


@pytest.mark.parametrize(("particles", "q", "why"), [(1000, 1, "too fast"), (64, 2, "too long")])
def test_no_flux_where_the_method_is_biased(out, particles, q, why):
    found = analysed(out, particles=particles, q=q, realisations=100, dt=0.125)
    assert found.flux is found.fourth_moment_rate is None and "Warning" not in " ".join(found.notes)
    assert found.notes[-1].startswith("No flux") and why in found.notes[-1]


@pytest.mark.slow
def test_the_steady_drift_is_divided_out(out):
    """Left in, it raises the rate at this lag to 4.25. The drift method gives 0.782(11) of the dressed 4.959."""
    keys = {"particles": 256, "q": 2, "t_end": 416, "degree": 4, "realisations": 1000, "bootstrap": 200}
    steps = {"scheme": "yoshida", "dt": 0.5, "precision": "fixed32", "bundle": True}
    (found,) = measured(simulate(out, method="fluctuations", **keys, **steps), lag=128)
    error = np.hypot(found.fourth_moment_rate_error, 0.011 * 4.959)
    assert abs(found.fourth_moment_rate - 0.782 * 4.959) < 3 * error < 0.3


def test_warnings_and_options(out, tmp_path):
    cold = simulate(out, **JITTER | {"particles": 64, "q": 1.2, "degree": 4, "t_end": 132, "dt": 0.5})
    notes = " ".join(hmfmpi.analyse(cold, lag=32, figures=False).setups[0].notes)
    assert all(words in notes for words in ("too long", "Use a higher degree", "N Δs is not small"))
    assert "no lag of 5, so 8 is used" in " ".join(measured(cold, lag=5)[0].notes)
    for folder, options in (
        (cold, {"lag": 99}),
        (cold, {"lag": -1}),
        (cold, {"fit_t": (0, 9)}),
        (cold, {"threshold": 0.1}),
        (simulate(tmp_path / "drift", **TINY), {"lag": 4}),
    ):
        with pytest.raises(hmfmpi.InputError, match=next(iter(options))[:3]):
            measured(folder, **options)


def test_plan_forecasts_the_error_from_a_pilot(warm):
    assert hmfmpi.plan(WARM).setups[0].flux_error == pytest.approx(
        (warm[1].flux_high - warm[1].flux_low).max() / 2, rel=0.4
    )


def test_realisations_are_finished_one_by_one(out):
    """So that a checkpoint holds one state for each rank, however many realisations there are."""
    assert not hmfmpi.run(JITTER | {"particles": 2000, "t_end": 3e4, "realisations": 9}, out, walltime=0.5).finished
    for path in out.glob("checkpoints/state-*"):
        with h5py.File(path) as file:
            assert [len(group["rows"]) for group in file.values()] == [1]


def test_status_counts_finished_realisations(out):
    status = hmfmpi.status(simulate(out, **JITTER | {"realisations": 3}))
    assert status.state == "finished" and [setup.fraction for setup in status.setups] == [1, 1]


@pytest.mark.slow
def test_the_theory_is_projected_as_the_estimator_is(out):
    """A skewed distribution's −ln F is far from a quartic, and the estimator sees only that quartic."""
    skewed = {"distribution": "gaussian-mixture", "weights": [3, 1], "means": [0, 1.5], "widths": [1, 0.5], "degree": 3}
    (found,) = hmfmpi.analyse(
        simulate(out, **WARM | {"q": 20, "realisations": 600}, **skewed), lag=8, figures=False
    ).setups
    whole = hmfmpi.predict(
        hmfmpi.GaussianMixture([3, 1], [0, 1.5], [1, 0.5]), u=0, q=20, dressed=True
    ).fourth_moment_rate
    projected, error = found.comparison["dressed_initial"].fourth_moment_rate, found.fourth_moment_rate_error
    assert abs(found.fourth_moment_rate - projected) < 3 * error < abs(found.fourth_moment_rate - whole) / 2


def test_the_errors_allow_for_the_presets_bias(out, monkeypatch):
    keys = {"method": "fluctuations", "particles": 200, "q": 8, "realisations": 16}
    found = hmfmpi.run(keys, out, figures=False, quiet=True).analysis.setups[0]
    monkeypatch.setattr(biases, "ECONOMY_BIAS", 0.0)
    plain = hmfmpi.analyse(out, figures=False, quiet=True).setups[0]
    for path in ("fourth_moment_rate", "comparison/dressed_initial/amplitude"):
        assert found[f"{path}_error"] == pytest.approx(np.hypot(plain[f"{path}_error"], 0.004 * plain[path]), rel=1e-9)
    assert (
        found.fourth_moment_rate_error == found.to_dict()["fourth_moment_rate_error"] > plain.fourth_moment_rate_error
    )
