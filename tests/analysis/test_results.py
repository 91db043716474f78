import json

import numpy as np
import pytest
from campaigns import SMALL, TINY, measured, simulate, stored_rows, write
from scipy import stats

import hmfmpi
from hmfmpi.campaign import setup_warnings
from hmfmpi.campaign.reading import read_campaign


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
    stretch, profile, error = found.profiles[-1]
    densities = np.diff(fractions[:, stretch].mean(axis=1)) / 0.5
    widening = stats.t(4).ppf(0.995) / stats.norm.ppf(0.995)
    assert np.array([profile, error]) == pytest.approx(
        np.array([densities.mean(axis=0), stats.sem(densities) * widening])
    )
    assert found.max_energy_error == abs(table["energy_error"]).max()
    assert found.magnetisation == pytest.approx(table["magnetisation"][:, -1].mean())


@pytest.mark.parametrize(
    "fit", [{"fit_tau": (5, 6)}, {"fit_t": (9, 1)}, {"fit_t": 3}, {"fit_t": (0, 9), "fit_tau": (0, 1)}]
)
def test_a_bad_fit_range(out, fit):
    with pytest.raises(hmfmpi.InputError, match="fit range"):
        measured(simulate(out, **TINY), **fit)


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
    assert setup.theory is None and np.isfinite(setup.history["left_fraction"]).all()
    assert (setup.flux is not None) == setup.initial_kinetics.is_steady
    assert [why in line for line in capfd.readouterr().err.splitlines() if "No theory" in line] == [True]
    json.dumps(setup.to_dict(), allow_nan=False)


def test_the_three_regimes(out):
    """Unstable, near the threshold of 1/3, and hot: |m| is of order 1, enhanced, and that of free particles."""
    keys = {"particles": 2000, "q": [0.15, 0.4, 20], "realisations": 6, "t_end": 200, "dt": 0.1, "window": 100}
    cold, near, hot = (s.magnetisation for s in measured(simulate(out, **keys, distribution="waterbag")))
    assert cold > 0.4 > near > 1.5 * hot and hot == pytest.approx(np.sqrt(np.pi / 8000), rel=0.3)


@pytest.mark.parametrize(
    "keys, advice",
    [
        ({"q": [9, 1], "harmonics": [-1], "dt": 0.5}, 0.141),
        ({"q": 2, "harmonics": [1, 0, -2], "dt": 0.5 / 3}, 0.025),
        ({"energy": -0.25, "harmonics": [-1], "dt": 0.7}, 0.2),  # in standard units the frequency is √(|h|/2)
    ],
)
def test_a_step_too_long_for_a_plasma_wave_is_warned_of_and_the_advice_works(keys, advice):
    keys |= {"particles": 100, "realisations": 1, "t_end": 100}
    (warning,) = setup_warnings.before_running(read_campaign(keys))
    assert "plasma waves" in warning and f"Use dt = {advice} or less" in warning
    assert setup_warnings.before_running(read_campaign(keys | {"dt": advice})) == []


def test_warnings(tmp_path, out):
    def warned(**keys):
        return " ".join(setup_warnings.before_running(read_campaign(write(tmp_path / "w.toml", **TINY | keys))))

    assert warned(particles=1700, q=24.5, precision="fixed32") == warned(particles=1000, alpha=2) == ""
    assert "false resonance" in warned(alpha=1, particles=1000, dt=0.5) and "false resonance" in warned(dt=2)
    assert "rounding" in warned(particles=10**5, q=24.5, precision="fixed32")
    (coarse,) = measured(simulate(out, **TINY | {"q": 0.2, "dt": 0.5}))
    (fine,) = measured(simulate(tmp_path / "fine", **TINY | {"q": 0.2, "dt": 0.02}))
    assert "too coarse" in " ".join(coarse.notes) and "too coarse" not in " ".join(fine.notes)


@pytest.mark.slow
def test_an_energy_error_from_rounding_is_not_blamed_on_the_step_alone(tmp_path, out):
    cold = TINY | {"q": 0.05, "dt": 0.003, "t_end": 1500, "window": 100, "realisations": 10, "range": [-30, 30]}
    (rounded,) = measured(simulate(out, **cold, precision="fixed32"))
    (wide,) = measured(simulate(tmp_path / "wide", **cold))
    assert rounded.max_energy_error > 1e-4 > 100 * wide.max_energy_error
    assert 'try precision = "float64"' in " ".join(rounded.notes) and "Warning" not in " ".join(wide.notes)


@pytest.mark.slow
def test_each_figure_is_drawn_when_the_campaign_has_what_it_needs(tmp_path, out):
    def drawn(folder):
        files = hmfmpi.analyse(folder, theory=False, figures="all").files
        assert all(
            path.read_bytes().startswith((b"\x89PNG", b"%PDF")) for path in files if path.suffix in (".png", ".pdf")
        )
        return {path.stem for path in files if path.suffix == ".png" and path.with_suffix(".pdf") in files}

    always = {"flux", "relaxation", "fourth_moment", "energy_error", "magnetisation"}
    of_a_flux = {"flux", "fourth_moment"}
    assert drawn(simulate(out, **TINY | {"realisations": 1, "bins": 1}, magnetisation=0.5)) == always - of_a_flux
    sweep = simulate(tmp_path / "sweep", **TINY | {"particles": [16, 32], "q": [0.3, 4, 8]})
    assert drawn(sweep) == always | {"flux_by_q", "nyquist"}


def test_a_profile_over_several_windows_is_their_mean(out):
    (found,) = measured(simulate(out, **TINY | {"window": 0.5}))
    stretch, profile, _ = found.profiles[1]
    assert stretch.stop - stretch.start == 4 and profile == pytest.approx(
        np.diff(found.history["left_fraction"][stretch].mean(axis=0))
    )


@pytest.mark.slow
def test_main_and_named_figures_embed_truetype_fonts(out):
    def is_truetype(name):
        return b"/FontFile2" in (out / f"results/{name}.pdf").read_bytes()

    hmfmpi.run(TINY, out, quiet=True)
    assert is_truetype("flux")
    hmfmpi.analyse(out, figures=["energy_error"], quiet=True)
    assert is_truetype("energy_error")
