"""A number that would not mean what it seems gets a note, or is not given."""

import numpy as np
import pytest
from campaigns import TINY, measured, simulate

import hmfmpi
from hmfmpi.results.statistics import agreement
from hmfmpi.results.statistics import tested_edges as edges_to_test
from hmfmpi.wording import rounded


@pytest.mark.slow
def test_no_curve_is_drawn_for_a_run_that_magnetised_on_the_way(out):
    keys = {"particles": 1000, "q": 0.7, "realisations": 4, "tau_end": 0.3, "dt": 0.25, "precision": "fixed32"}
    (whole,) = hmfmpi.analyse(simulate(out, **keys), figures=False).setups
    assert whole.theory is None and whole.magnetisation > 0.25 and "magnetised on the way" in " ".join(whole.notes)
    (early,) = hmfmpi.analyse(out, fit_tau=(0, 0.003), figures=False).setups
    assert early.theory["dressed_windowed"] is not None and np.isnan(early.history["windowed_fourth_moment"][-1])


def test_particles_outside_the_range_are_reported(tmp_path):
    keys = TINY | {"particles": 2000, "q": 20, "distribution": "waterbag"}
    (narrow,), (wide,) = (measured(simulate(tmp_path / f"r{r}x", **keys, range=[-r, r])) for r in (1, 3))
    assert narrow.outside_range == pytest.approx(1 - 3**-0.5, abs=0.03) and "outside `range`" in narrow.notes[-1]
    assert wide.outside_range == 0 and "outside" not in " ".join(wide.notes)


def test_an_error_is_never_zero_for_want_of_data(tmp_path):
    (few,) = measured(simulate(tmp_path / "a", **TINY | {"bootstrap": 1}))
    assert few.fourth_moment_rate_error > 0 and "bootstrap = 1" in " ".join(few.notes)
    (one,) = measured(simulate(tmp_path / "b", **TINY | {"realisations": 1}))
    assert one.efficiency_error is one.fourth_moment_rate_error is one.to_dict()["flux_low"][3] is None


def test_the_comparison_is_centred_on_the_mean_flux(out):
    (found,) = hmfmpi.analyse(simulate(out, **TINY | {"realisations": 30, "particles": 200}), figures=False).setups
    tested = edges_to_test(found.history["left_fraction"][0], 30)
    covariance, residual = (
        np.cov(found.slopes[:, tested].T) / 30,
        (found.slopes.mean(axis=0) - found.theory["initial"])[tested],
    )
    assert found.comparison["initial"].chi2 == pytest.approx(residual @ np.linalg.inv(covariance) @ residual)
    assert agreement(found.slopes[:, tested], found.slopes.mean(axis=0)[tested]).amplitude == pytest.approx(1)


def test_an_efficiency_that_would_be_all_noise_is_not_given(out):
    (found,) = measured(simulate(out, particles=200, q=8, t_end=2000, realisations=16))
    assert found.efficiency is found.efficiency_error is None and "No efficiency" in " ".join(found.notes)
    assert np.isfinite(found.flux).all()


@pytest.mark.parametrize("keys", [{"q": 0.3}, {"magnetisation": 0.5}, {"field": 0.1}, {"masses": [1, 3]}], ids=str)
def test_a_state_that_is_not_steady_has_no_flux(out, keys):
    (found,) = measured(simulate(out, **TINY | keys))
    assert found.flux is found.efficiency is found.fourth_moment_rate is None and found.history
    assert "No flux: the state is not steady" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("numbers", "printed"),
    [
        ((0.4302, 0.0123), "0.430 ± 0.012"),
        ((3.2e-5, 4.1e-6), "(3.20 ± 0.41)e-5"),
        ((0, 2e-7), "(0.0 ± 2.0)e-7"),
        ((1234.5, 150), "1230 ± 150"),
        ((2.5e-9,), "2.500e-09"),
        ((None,), "-"),
    ],
)
def test_a_small_value_keeps_its_figures(numbers, printed):
    assert rounded(*numbers) == printed


def test_an_earlier_analysis_leaves_no_figure_behind(out):
    hmfmpi.analyse(simulate(out, **TINY), theory=False, figures=["flux"])
    assert {path.name for path in out.glob("results/*.p??")} == {"flux.png", "flux.pdf"}
    (out / "results/mine.png").touch()
    files = hmfmpi.analyse(out, fit_t=(0, 50), theory=False, figures=False).files
    assert {*out.glob("results/[!.]*")} == {*files, out / "results/mine.png"}


@pytest.mark.parametrize(
    "change", [{"alpha": 8}, {"harmonics": [1, 1]}, {"tau_end": 5}, {"distribution": "waterbag"}], ids=str
)
def test_plan_forecasts_no_error_where_it_knows_none(change):
    keys = TINY | {"particles": 100, "t_end": None, "tau_end": 0.05, "window": None}
    unknown = hmfmpi.plan(keys | change)
    assert hmfmpi.plan(keys).setups[0].flux_error > 0 and unknown.setups[0].flux_error is None and unknown.notes
