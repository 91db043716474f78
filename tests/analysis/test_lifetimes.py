"""Standard units, quasi-stationary states and snapshots."""

import direct
import numpy as np
import pytest
import xarray
from campaigns import JITTER, TINY, fingerprint, measured, simulate, stored_rows, write
from launching import command

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.measurements.lifetime import crossing, interval
from hmfmpi.results.fitting import power_law
from hmfmpi.results.statistics import student_factor

YAMAGUCHI = {"particles": [200, 400], "energy": 0.69, "distribution": "waterbag", "exact_energy": True}
YAMAGUCHI |= {
    "realisations": 24,
    "t_end": 1e4,
    "method": "lifetime",
    "bootstrap": 100,
    "snapshots": [0, 3],
    "snapshot_realisations": 2,
}
DRAWN = ["lifetime", "magnetisation", "temperature", "snapshots"]
pytestmark = pytest.mark.xdist_group("lifetimes")


@pytest.fixture(scope="module")
def waterbag(tmp_path_factory):
    folder = tmp_path_factory.mktemp("waterbag") / "out"
    return folder, hmfmpi.run(YAMAGUCHI | {"dt": 0.2}, folder, figures=DRAWN, quiet=True).analysis


def standard_energy(theta, p, harmonics=(1,)):
    return (p**2).mean() / 2 + sum(
        h * (1 - direct.magnetisation(k * theta) ** 2) for k, h in enumerate(harmonics, 1)
    ) / 2


def test_standard_units_are_the_literatures_equations(waterbag):
    """dp/dt = −<sin(θ_i − θ_j)> is the code's own with Q = 2."""
    found = waterbag[1].setups[0]
    assert (found.units, found.q, found.energy, found.temperature) == (
        "standard",
        *map(pytest.approx, (0.76, 0.69, 0.38)),
    )
    (t, theta, p), size = found.snapshots.values(), (2, 2, 200)
    assert t == pytest.approx([0, 3]) and theta.shape == size and found.t_end == pytest.approx(1e4)
    assert direct.distance(direct.integrate(theta[0, 1], p[0, 1], 2, 0.2, 15), (theta[1, 1], p[1, 1])) < 1e-11
    assert standard_energy(theta[0, 0], p[0, 0]) == pytest.approx(0.69, abs=1e-14) and abs(p[0, 0].mean()) < 1e-15


def test_the_waterbag_lingers_and_then_reaches_equilibrium(waterbag):
    small, large = waterbag[1].setups
    history = small.history
    assert history["magnetisation"][0] == pytest.approx(np.sqrt(np.pi / 800), rel=0.3)
    assert history["magnetisation"][-1] == pytest.approx(0.308796, abs=0.04)
    assert history["temperature"][0] == pytest.approx(0.38, abs=0.01) and history["temperature"][-1] == pytest.approx(
        0.475, abs=0.02
    )
    assert history["t"][-33:] / history["t"][-65:-32] == pytest.approx(10, rel=0.04)
    assert small.lifetime.threshold == pytest.approx(0.308796 / 2, abs=1e-6)
    assert small.lifetime.low < small.lifetime.t < small.lifetime.high < large.lifetime.low
    (fit,) = waterbag[1].exponents
    assert fit.exponent == pytest.approx(np.log2(large.lifetime.t / small.lifetime.t))
    assert not any("dof" in line for line in waterbag[1].summary), "a fit through two points has no χ²"
    drawn = {path.stem for path in waterbag[1].files if path.suffix == ".png"}
    assert drawn >= {"lifetime", "magnetisation", "temperature", "snapshots"}


def test_the_lifetime_is_where_the_plain_mean_crosses(waterbag, tmp_path):
    rows = stored_rows(waterbag[0], "N200_U0.69")
    found = measured(waterbag[0], threshold=0.2, output=tmp_path)[0]
    each = np.array([[rows[r, w]["magnetisation"] for w in range(found.history["t"].size)] for r in range(24)])
    late = (each.mean(axis=0) >= 0.2).argmax()
    assert found.history["t"][late - 1] < found.lifetime.t <= found.history["t"][late]
    assert found.history["magnetisation_error"] == pytest.approx(
        each.std(axis=0, ddof=1) / np.sqrt(24) * student_factor(24)
    )
    assert crossing(np.array([1, 100, 1e4]), np.array([0, 0.2, 0.1]), 0.1) == pytest.approx(10)


def test_a_passing_swing_is_not_the_lifetime():
    """A small waterbag's |m| overshoots near t = 10."""
    t, magnetisation = 10.0 ** np.arange(6), np.array([0.05, 0.16, 0.1, 0.1, 0.2, 0.3])
    assert crossing(t, magnetisation, 0.15) == pytest.approx(10**3.5)
    assert crossing(t[:4], magnetisation[:4], 0.15) == np.inf


@pytest.mark.parametrize(("shared", "apart", "most"), [(0.02, 0, 0.78), (0.02, 0.1, 1)], ids=["smooth", "ragged"])
def test_the_interval_holds_the_true_lifetime(shared, apart, most):
    """The true mean crosses at t = 100. Noise is shared by a realisation's windows, or drawn for each apart."""
    random, t, held = np.random.default_rng(0), np.logspace(0, 4, 129), []
    for _ in range(200):
        each = 0.05 + 0.05 * np.log10(t) + random.normal(0, shared, (24, 1)) + random.normal(0, apart, (24, t.size))
        replicates = random.multinomial(24, [1 / 24] * 24, 100) @ each / 24
        low, high = interval(t, replicates, 0.15, crossing(t, each.mean(axis=0), 0.15))
        held.append(low < 100 < high)
    assert 0.58 < np.mean(held) <= most  # 0.68, within three errors


@pytest.mark.parametrize(("threshold", "why"), [(0.9, "has not reached"), (0.01, "starts at")])
def test_no_lifetime_has_a_note(waterbag, tmp_path, threshold, why):
    found = measured(waterbag[0], threshold=threshold, output=tmp_path)[0]
    assert found.lifetime is None and why in " ".join(found.notes)


QUICK = {"method": "lifetime", "distribution": "gaussian", "realisations": 8, "t_end": 60, "bootstrap": 50}


@pytest.mark.slow
def test_an_unstable_states_lifetimes_grow_as_ln_n_and_get_no_power(out):
    """|m| grows from 1/√N at the rate γ, which is 0.306 at T = 0.25."""
    keys = QUICK | {"particles": [30, 500, 8000], "temperature": 0.25, "realisations": 24, "t_end": 30}
    analysis = hmfmpi.run(keys, out, figures=["lifetime"], quiet=True).analysis
    tiny, small, large = analysis.setups
    assert tiny.lifetime is None and not analysis.exponents and "grows only as ln N" in str(large.notes)
    assert large.lifetime.t - small.lifetime.t == pytest.approx(np.log(16) / 2 / 0.306, rel=0.25)


def test_a_threshold_within_the_noise_gives_no_lifetime(out):
    keys = QUICK | {"particles": 100, "energy": 0.69, "distribution": "waterbag", "realisations": 32, "t_end": 3000}
    (found,) = measured(simulate(out, **keys))
    assert found.history["magnetisation"][-1] > 0.2 and found.lifetime is None and "132 particles" in str(found.notes)


@pytest.mark.slow
def test_in_a_bath_the_threshold_follows_that_baths_equilibrium(out):
    keys = QUICK | {"particles": 400, "temperature": 0.55, "bath_temperature": [0.3, 0.55], "friction": 0.5}
    cold, warm = measured(simulate(out, **keys | {"t_end": 200}))
    assert cold.lifetime.threshold == pytest.approx(0.773130 / 2, abs=1e-6)
    assert warm.lifetime is None and "the equilibrium is not magnetised" in str(warm.notes)


@pytest.mark.slow
def test_with_higher_harmonics_the_threshold_follows_their_equilibrium(out):
    keys = QUICK | {"particles": 400, "temperature": [0.1, 2], "harmonics": [1, 0.25]}
    cold, hot = measured(simulate(out, **keys))
    assert 2 * cold.lifetime.threshold == pytest.approx(cold.history["magnetisation"][-5:].mean(), rel=0.2)
    assert hot.lifetime is None and "the equilibrium is not magnetised" in str(hot.notes)


@pytest.mark.slow
def test_in_a_field_a_lifetime_needs_a_threshold(out):
    (found,) = measured(simulate(out, **QUICK, particles=400, temperature=1, field=0.5))
    assert found.lifetime is None and "--threshold" in str(found.notes) and measured(out, threshold=0.2)[0].lifetime


def test_the_exponents_error_is_calibrated():
    random, fits = np.random.default_rng(0), []
    for _ in range(400):
        times = {n: 3 * n**1.7 * np.exp(random.normal(0, 0.1)) for n in (100, 1000)}
        fits.append(power_law(list(times), list(times.values()), [0.1, 0.1]))
    assert np.mean([fit.exponent for fit in fits]) == pytest.approx(1.7, abs=0.01)
    assert np.std([fit.exponent for fit in fits]) == pytest.approx(fits[0].error, rel=0.12)


def test_extending_in_time_on_other_ranks_gives_the_same_bits(tmp_path, out, writer):
    keys = YAMAGUCHI | {"realisations": 5, "t_end": 900, "snapshots": [0, 10, 500], "magnetisation": [0, 0.3]}
    early = command(
        "run", write(tmp_path / "c.toml", **keys | {"t_end": 77}), "-o", out, "--no-analysis", ranks=3, env=writer
    )
    assert "past the end" in early.err and measured(out)[0].snapshots.t.size == 2
    assert fingerprint(simulate(out, **keys)) == fingerprint(simulate(tmp_path / "fresh", **keys))
    assert np.array_equal(measured(out)[3].snapshots.u, measured(tmp_path / "fresh")[3].snapshots.u)


@pytest.mark.parametrize("keys", [TINY, JITTER | {"particles": 50, "realisations": 20}], ids=["drift", "fluctuations"])
def test_the_same_system_in_both_units(tmp_path, keys):
    """U = 2.5 is T = 4 and Q = 8, so velocities double and times halve."""
    own = keys | {"q": 8, "t_end": 200, "dt": 0.5}
    standard = own | {"q": None, "energy": 2.5, "t_end": 100, "dt": 0.25, "window": keys.get("window", 0) / 2 or None}
    a, b = (
        hmfmpi.analyse(simulate(tmp_path / name, **keys), figures=False).setups[0]
        for name, keys in (("a", own), ("b", standard))
    )
    assert (a.q, a.energy, a.temperature, a.tau_end, a.state_digest) == (
        b.q,
        b.energy,
        b.temperature,
        b.tau_end,
        b.state_digest,
    )
    assert (
        np.array_equal(a.flux, b.flux)
        and np.array_equal(2 * a.u, b.u)
        and (a.get("lag") or 0) == 2 * (b.get("lag") or 0)
    )
    assert (b.comparison["initial"].efficiency, b.fourth_moment_rate_error) == (
        2 * a.comparison["initial"].efficiency,
        16 * a.fourth_moment_rate_error,
    )
    assert b.comparison["initial"].fourth_moment_rate == pytest.approx(16 * 2.095667)
    assert all(
        np.array_equal(b.history[name], scale * a.history[name])
        for name, scale in (("t", 0.5), ("fourth_moment", 16))
        if a.history
    )


@pytest.mark.parametrize("exact", [False, True])
def test_the_energy_follows_the_magnetisation_and_the_potential(exact):
    keys = {
        "particles": 10**5,
        "energy": 0.6,
        "harmonics": [1, -0.4],
        "magnetisation": [0, 0.5, 1],
        "exact_energy": exact,
    }
    for setup in read_campaign(keys | {"realisations": 1, "t_end": 1}).setups:
        theta, u = setup.sampler.realisation(0)
        assert standard_energy(theta, u * np.sqrt(setup.temperature), (1, -0.4)) == pytest.approx(
            0.6, abs=1e-12 if exact else 6e-3
        )
    with pytest.raises(hmfmpi.InputError, match=r"potential energy alone is 0\.5"):
        read_campaign(TINY | {"q": None, "energy": 0.5})


@pytest.mark.slow
def test_a_smooth_law_has_its_lifetime_predicted(out):
    keys = {
        "particles": 1000,
        "q": 0.76,
        "realisations": 8,
        "tau_end": 0.5,
        "method": "lifetime",
        "dt": 0.25,
        "precision": "fixed32",
    }
    analysis = hmfmpi.run(keys, out).analysis
    (found,) = analysis.setups
    assert (
        found.tau_unstable == pytest.approx(0.02, rel=0.2)
        and out / "results/magnetisation_by_tau.png" in analysis.files
    )
    assert found.lifetime.low / found.t_end * found.tau_end > found.tau_unstable  # it leaves only once it is unstable


def test_results_open_in_xarray(waterbag, out):
    tree = xarray.open_datatree(waterbag[0] / "results/results.h5", engine="h5netcdf")
    history, states = tree["N200_U0.69/history"], tree["N200_U0.69/snapshots"]
    assert history["left_fraction"].dims == ("t", "u") and "tau" in history["magnetisation"].coords
    assert history["t"].attrs["units"] == "standard time" and states["theta"].dims == ("t", "state", "particle")
    assert history["temperature"].sel(t=1e4, method="nearest") == waterbag[1].setups[0].history["temperature"][-1]
    hmfmpi.analyse(simulate(out, **JITTER), figures=False)
    flux = xarray.open_datatree(out / "results/results.h5", engine="h5netcdf")["N50_Q8"]
    assert flux["slopes"].dims == ("realisation", "u") and flux["theory/dressed_initial"].coords["u"][0] == -3
    assert all("units" in array.attrs for node in (*tree.subtree, *flux.subtree) for array in node.variables.values())
