"""The flux of N particles, and the theory of a table."""

import math

import numpy as np
import pytest
from campaigns import fingerprint, simulate, write

import hmfmpi
from hmfmpi.theory.basis import Basis
from hmfmpi.theory.finite_n import FiniteN
from hmfmpi.theory.grid import Grid
from hmfmpi.theory.kinetic_flux import Flux
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.potential import HMF
from hmfmpi.theory.projection import project_flux

PAPERS = hmfmpi.GeneralisedGaussian(4)


def rate(df=PAPERS, **options):
    return hmfmpi.predict(df, u=0.5, dressed=True, **options).fourth_moment_rate


@pytest.mark.parametrize(
    ("alpha", "n", "q", "lag", "measured"),
    [(4, 128, 8, 64, 0.902), (4, 1000, 8, 128, 0.978), (6, 200, 8, 64, 0.903), (8, 300, 6, 64, 0.895)],
)
def test_it_gives_the_shortfall_in_the_validation_page(alpha, n, q, lag, measured):
    df = hmfmpi.GeneralisedGaussian(alpha)
    assert rate(df, q=q, particles=n, lag=lag) / rate(df, q=q) == pytest.approx(measured, rel=0.015)


def test_it_tends_to_the_dressed_theory_and_leaves_a_gaussian_alone():
    assert rate(q=4, particles=1e15) == pytest.approx(rate(q=4), rel=1e-4)
    assert abs(rate(hmfmpi.GeneralisedGaussian(2), q=4, particles=200)) < 1e-9


def test_the_grid_and_the_integral_agree_and_conserve_energy():
    finite = FiniteN(Medium(PAPERS, HMF, 3.0), 500)
    grid = Grid(-5, 5, 0.06, 3.0, HMF, finite)
    moments = grid.spacing * grid.rate(PAPERS.density(grid.u)) @ grid.u[:, None] ** np.array([0, 1, 2, 4])
    assert moments == pytest.approx([0, 0, 0, Flux(PAPERS, finite=finite).totals().fourth_moment_rate], abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"particles": 99, "q": 20}, "N ≥ 100"),
        ({"particles": 200, "q": 2}, "use 250 particles or more"),
        ({"particles": 5000, "q": 1.2}, r"\|ε\| ≥ 0.6"),
        ({"particles": 200, "q": 8, "lag": math.inf}, "N ≥ 500"),
        ({"particles": 500, "q": 8, "harmonics": [1, 1]}, "only for the HMF model"),
        ({"particles": 100, "q": 6, "df": hmfmpi.GeneralisedGaussian(20)}, "twice as wide as the blurring"),
        ({"particles": 500.5, "q": 8}, "whole number"),
        ({"q": 8, "lag": 30}, "give particles"),
    ],
)
def test_outside_the_tested_range_it_is_refused(options, message):
    with pytest.raises(hmfmpi.InputError, match=message):
        rate(**options)


def test_a_small_system_follows_its_own_curve_and_not_the_dressed_one(tmp_path):
    keys = {"particles": [64, 128], "q": 8, "realisations": 1500, "method": "fluctuations", "precision": "fixed32"}
    small, found = hmfmpi.analyse(simulate(tmp_path / "c", **keys, degree=12), figures=False, quiet=True).setups
    assert small.theory["finite_n"] is None and "N ≥ 100" in " ".join(small.notes)
    gaps = {name: abs(found.fourth_moment_rate - c.fourth_moment_rate) for name, c in found.comparison.items()}
    assert gaps["finite_n"] < 3 * found.fourth_moment_rate_error < gaps["dressed_initial"]


def test_a_drift_has_the_curve_too(tmp_path):
    folder = simulate(tmp_path / "c", particles=512, q=2, realisations=2, tau_end=0.003, bins=8)
    (found,) = hmfmpi.analyse(folder, figures=False, quiet=True).setups
    ratio = found.comparison["finite_n"].fourth_moment_rate / found.comparison["dressed_windowed"].fourth_moment_rate
    assert ratio == pytest.approx(0.83, rel=0.035)  # measured: docs/validation.md


@pytest.mark.slow
def test_a_distribution_with_a_cusp_has_a_projected_theory():
    basis = Basis(df := hmfmpi.GeneralisedGaussian(5), 24)
    rates = project_flux(basis, None, None, HMF, map).rates
    assert rates @ basis.power(4)[1:] == pytest.approx(Flux(df).totals().fourth_moment_rate, rel=1e-5)


@pytest.mark.parametrize(
    "u", [np.linspace(-3, 3, 200), np.linspace(-40, 40, 100_000), np.sinh(np.linspace(-2, 2, 200))]
)
@pytest.mark.slow
def test_a_table_of_the_papers_distribution_has_its_flux(u):
    found, exact = (
        hmfmpi.predict(df, q=4, dressed=True) for df in (hmfmpi.SmoothedTable(7 * u + 2, 9 * PAPERS.density(u)), PAPERS)
    )
    assert found.fourth_moment_rate == pytest.approx(exact.fourth_moment_rate, rel=1e-3)
    assert found.flux == pytest.approx(exact.flux, abs=0.01 * exact.flux.max())
    assert "The fit of the table moves" in found.notes[-1] and "0.12 changes the bare" in found.notes[-1]


@pytest.mark.parametrize(
    ("u", "f", "message"),
    [
        ([-1, 1], [1, 1], "too coarse"),
        (np.linspace(-1, 1, 200), np.ones(200), "too rough.*limit is 3%"),
        (np.linspace(-3, 3, 200), np.arange(200) % 2, "too rough"),
        (np.linspace(-99, 99, 9999), 1 / (1 + np.linspace(-99, 99, 9999) ** 4), "limit is 150"),
        ([1, 0], [1, 1], "rising"),
    ],
)
def test_a_table_that_cannot_be_fitted_is_refused(u, f, message):
    with pytest.raises(hmfmpi.InputError, match=message):
        hmfmpi.SmoothedTable(u, f)


@pytest.mark.slow
def test_a_smoothed_table_is_sampled_and_predicted(tmp_path):
    u = np.linspace(-3, 3, 200)
    np.savetxt(tmp_path / "f.txt", np.column_stack([u, PAPERS.density(u)]))
    keys = {"particles": 256, "q": 8, "realisations": 2000, "method": "fluctuations", "degree": 12, "t_end": 160}
    keys |= {"distribution": "table", "file": "f.txt"}
    with pytest.raises(hmfmpi.InputError, match=r"smoothing = 0\.15"):
        hmfmpi.plan(write(tmp_path / "rough.toml", **keys))
    folder = simulate(tmp_path / "c", **keys, smoothing=0.15)
    (found,) = hmfmpi.analyse(folder, figures=False, quiet=True, lag=8).setups
    assert found.comparison["dressed_initial"].fourth_moment_rate == pytest.approx(rate(q=8), rel=1e-3)
    assert abs(found.fourth_moment_rate - rate(q=8, particles=256, lag=8)) < 3 * found.fourth_moment_rate_error < 0.2
    before = fingerprint(folder)
    (tmp_path / "f.txt").unlink()
    assert fingerprint(folder) == before and "The fit of the table" in " ".join(found.notes)
