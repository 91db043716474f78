import csv
import json

import h5py
import numpy as np
import pytest
from campaigns import SMALL, TINY, measured, simulate, stored_rows, write
from launching import command

import hmfmpi
from hmfmpi.campaign import cautions
from hmfmpi.campaign.description import Campaign


def test_reductions_equal_a_plain_fit_of_the_stored_rows(out):
    simulate(out, **SMALL | {"particles": 64})
    rows, tau_per_window = stored_rows(out, "N64_Q3"), 1501.5 * 2 * np.pi / (3**4 * 64**2)
    table = np.array([[rows[r, w] for w in range(99)] for r in range(5)])
    fractions = table["left_counts"] / (64 * 8)
    for options, windows in (({}, slice(0, 99)), ({"fit_t": (15015, 60060)}, slice(10, 40))):
        (found,) = measured(out, **options)
        tau = np.arange(99)[windows] * tau_per_window
        slopes = [np.polyfit(tau, one[windows], 1)[0] for one in fractions]
        assert found.slopes == pytest.approx(np.array(slopes), abs=1e-10)
        assert found.fit_tau == pytest.approx((tau[0], tau[-1] + tau_per_window))
    assert found.history["left_fraction"] == pytest.approx(fractions.mean(axis=0), abs=1e-14)
    for name in ("fourth_moment", "magnetisation", "energy_error"):
        assert found.history[name] == pytest.approx(table[name].mean(axis=0), abs=1e-14)
    assert found.max_energy_error == abs(table["energy_error"]).max()
    assert found.magnetisation == pytest.approx(table["magnetisation"][:, -1].mean())


@pytest.mark.parametrize(
    "fit", [{"fit_tau": (5, 6)}, {"fit_t": (9, 1)}, {"fit_t": 3}, {"fit_t": (0, 9), "fit_tau": (0, 1)}]
)
def test_a_bad_fit_range(out, fit):
    with pytest.raises(hmfmpi.InputError, match="fit range"):
        measured(simulate(out, **TINY), **fit)


@pytest.mark.xdist_group("real")
class TestARealCampaign:
    KEYS = {"particles": 192, "q": 2.5, "realisations": 500, "tau_end": 0.05, "precision": "fixed32", "window": 145}  # noqa: RUF012

    @pytest.fixture(scope="class")
    def done(self, tmp_path_factory):
        place = tmp_path_factory.mktemp("real")
        finished = command("run", write(place / "c.toml", **self.KEYS), "-o", place / "out", "--json", ranks=2)
        return place / "out", finished.json["setups"][0]

    def test_the_flux_has_the_predicted_sign_and_size(self, done):
        """Between the bare theory and the dressed one, give or take three errors."""
        setup = done[1]
        flux, error = np.array(setup["flux"]), (np.array(setup["flux_high"]) - setup["flux_low"]) / 2
        bare, dressed = (np.array(setup["theory"][name]) for name in ("windowed", "dressed_windowed"))
        strong = abs(bare) > 0.05
        assert strong.sum() > 15 and (np.sign(flux) == np.sign(bare))[strong].all()
        assert ((abs(flux) > abs(bare) - 3 * error) & (abs(flux) < abs(dressed) + 3 * error))[strong].all()
        assert error.max() < 0.025 and setup["comparison"]["initial"]["p_value"] < 1e-6
        rates = [setup["comparison"][name]["fourth_moment_rate"] for name in ("windowed", "dressed_windowed")]
        slack = 3 * setup["fourth_moment_rate_error"]
        assert rates[0] - slack < setup["fourth_moment_rate"] < rates[1] + slack

    def test_float64_gives_the_same_flux(self, done, tmp_path):
        (wide,) = measured(
            simulate(tmp_path / "wide", **self.KEYS | {"precision": "float64", "realisations": 200}, seed=2)
        )
        error = np.hypot(wide.efficiency_error, done[1]["efficiency_error"])
        assert abs(wide.efficiency - done[1]["efficiency"]) < 3 * error < 0.4 * wide.efficiency

    def test_the_files_say_what_the_json_says(self, done):
        folder, setup = done
        with h5py.File(folder / "results/results.h5") as file:
            assert file.attrs["format_version"] == 1 and file.attrs["hmfmpi_version"] == hmfmpi.__version__
            assert file.attrs["campaign_file"] == (folder.parent / "c.toml").read_text()
            group = file["N192_Q2.5"]
            assert group["flux"][:].tolist() == setup["flux"] and group.attrs["state_digest"] == setup["state_digest"]
            assert "slow time" in group["flux"].attrs["units"] and "dispersion" in group["u"].attrs["units"]
            assert "conjecture" in group["theory/dressed_windowed"].attrs["caveat"]
        rows = list(csv.DictReader((folder / "results/flux.csv").read_text().splitlines()))
        assert [float(row["flux_low"]) for row in rows] == setup["flux_low"]
        assert [float(row["windowed"]) for row in rows] == setup["theory"]["windowed"]
        (summary,) = csv.DictReader((folder / "results/summary.csv").read_text().splitlines())
        assert float(summary["windowed_chi2"]) == setup["comparison"]["windowed"]["chi2"]


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"distribution": "waterbag"}, "not smooth"),
        ({"alpha": 3}, "cusp"),
        ({"q": 0.3}, "unstable"),
        ({"magnetisation": 0.5}, "magnetised"),
        ({"distribution": "gaussian-mixture", "weights": [1, 1], "means": [-1, 1], "widths": [0.1, 0.1]}, "unstable"),
        ({"distribution": "gaussian-mixture", "weights": [1, 1], "means": [0, 1], "widths": [1e-6, 1]}, "too narrow"),
    ],
    ids=str,
)
def test_outside_the_theory_the_run_works_and_one_line_says_why(out, capfd, keys, why):
    (setup,) = hmfmpi.analyse(simulate(out, **TINY | keys), figures=False).setups
    assert setup.theory is None and np.isfinite(setup.flux).all()
    assert [why in line for line in capfd.readouterr().err.splitlines() if "No theory" in line] == [True]
    json.dumps(setup.to_dict(), allow_nan=False)


def test_the_three_regimes(out):
    """Unstable, near the threshold of 1/3, and hot: |m| is of order 1, enhanced, and that of free particles."""
    keys = {"particles": 2000, "q": [0.15, 0.4, 20], "realisations": 6, "t_end": 200, "dt": 0.1, "window": 100}
    cold, near, hot = (s.magnetisation for s in measured(simulate(out, **keys, distribution="waterbag")))
    assert cold > 0.4 > near > 1.5 * hot and hot == pytest.approx(np.sqrt(np.pi / 8000), rel=0.3)


def test_warnings(tmp_path, out):
    def warnings(**keys):
        return " ".join(cautions.before_running(Campaign.read(write(tmp_path / "w.toml", **TINY | keys))))

    assert warnings(particles=1700, q=24.5, precision="fixed32") == warnings(particles=1000, alpha=2) == ""
    assert "false resonance" in warnings(alpha=1, particles=1000) and "false resonance" in warnings(dt=2)
    assert "rounding" in warnings(particles=10**5, q=24.5, precision="fixed32")
    (coarse,) = measured(simulate(out, **TINY | {"q": 0.2}))
    (fine,) = measured(simulate(tmp_path / "fine", **TINY | {"q": 0.2, "dt": 0.02}))
    assert "too coarse" in " ".join(coarse.notes) and "too coarse" not in " ".join(fine.notes)


def test_each_figure_is_drawn_when_the_campaign_has_what_it_needs(tmp_path, out):
    def drawn(folder):
        files = hmfmpi.analyse(folder, theory=False).files
        assert all(
            path.read_bytes().startswith((b"\x89PNG", b"%PDF")) for path in files if path.suffix in (".png", ".pdf")
        )
        return {path.stem for path in files if path.suffix == ".png" and path.with_suffix(".pdf") in files}

    always = {"flux", "relaxation", "fourth_moment", "energy_error", "magnetisation"}
    assert drawn(simulate(out, **TINY | {"realisations": 1, "bins": 1}, magnetisation=0.5)) == always
    sweep = simulate(tmp_path / "sweep", **TINY | {"particles": [16, 32], "q": [0.3, 4]})
    assert drawn(sweep) == always | {"flux_by_q", "efficiency", "nyquist"}
