"""Campaigns that start in a stationary state, or relax violently; and the history of every harmonic."""

import direct
import numpy as np
import pytest
from campaigns import TINY, fingerprint, measured, simulate, write
from launching import command

import hmfmpi

STEADY = {"stationary": True, "magnetisation": 0.4}


@pytest.mark.parametrize(
    "start",
    [{"alpha": 2}, {"alpha": 4, "exact_energy": True}, {"distribution": "waterbag", "magnetisation": 0.6}],
    ids=str,
)
def test_a_state_stays_and_is_counted_in_energy(out, start):
    keys = STEADY | start | {"particles": 4000, "realisations": 4, "t_end": 50, "window": 25, "bins": 9}
    (found,) = measured(simulate(out, **keys, snapshots=[0, 50], snapshot_realisations=4))
    theta, p = found.snapshots.theta[1], found.snapshots.u[1]
    m = np.exp(1j * theta).mean(axis=1, keepdims=True)
    e = p * p / 2 - abs(m) * np.cos(theta - np.angle(m))
    assert found.history["left_fraction"][1] == pytest.approx((e.reshape(-1, 1) < found.e).mean(axis=0))
    assert (
        found.history["magnetisation"] == pytest.approx(keys["magnetisation"], abs=2.5 / 4000**0.5)
        and found.max_energy_error < 1e-5
    )
    assert abs(p.mean(axis=1)).max() < 1e-12 and (found.units, found.get("u"), found.tau_end) == (
        "standard",
        None,
        pytest.approx(50 / 4000),
    )
    assert found.history["temperature"][1] == pytest.approx((p * p).mean())


@pytest.mark.slow
def test_a_drift_follows_the_evolved_theory_on_any_ranks(tmp_path, out):
    keys = STEADY | {"particles": [500, 1000], "realisations": 100, "tau_end": 0.25, "scheme": "chin", "bootstrap": 100}
    setups = command("run", write(tmp_path / "c.toml", **keys, precision="fixed32"), "-o", out, "--json", ranks=2).json[
        "setups"
    ]
    for setup in setups:
        dressed, bare = (setup["comparison"][name] for name in ("dressed_windowed", "windowed"))
        assert abs(setup["magnetisation_rate"] - dressed["magnetisation_rate"]) < 4 * setup["magnetisation_rate_error"]
        assert 0.7 < dressed["amplitude"] < 1.15 and bare["amplitude"] < 0.7
    assert (out / "results/magnetisation_by_tau.png").exists()
    assert [one.magnetisation_rate for one in measured(out)] == [setup["magnetisation_rate"] for setup in setups]


@pytest.mark.slow
def test_energies_diffuse_as_the_dressed_theory_says(out):
    keys = STEADY | {"particles": 6000, "realisations": 110, "method": "diffusion", "t_end": 230, "bins": 12}
    simulate(out, **keys, precision="fixed32", dt=0.3, sample_every=26)
    found = hmfmpi.analyse(out, figures=False, quiet=True).setups[0].diffusion
    assert found.ratio == pytest.approx(1, abs=3 * found.ratio_error) and found.ratio_error < 0.06
    assert found.dressed == pytest.approx(hmfmpi.predict(stationary=0.4, e=found.at, dressed=True).diffusion)


@pytest.mark.parametrize("method", ["drift", "lifetime"])
def test_a_waterbag_reports_its_plateau(out, method):
    keys = {"particles": 2000, "energy": 0.55, "distribution": "waterbag", "magnetisation": 0.8, "exact_energy": True}
    simulate(out, **keys, realisations=10, t_end=100, method=method)
    (found,) = hmfmpi.analyse(out, figures=False, quiet=True).setups
    plateau, late = found.plateau, found.history["t"] >= found.plateau.t_from
    assert 45 < plateau.t_from < 55 and plateau.magnetisation == pytest.approx(
        found.history["magnetisation"][late].mean()
    )
    assert (
        plateau.temperature == pytest.approx(0.1 + np.mean(found.history["magnetisation"][late] ** 2), abs=2e-3)
        and 0 < plateau.temperature_error < 0.01
    )
    assert plateau.lynden_bell == pytest.approx({"magnetisation": 0.5346, "temperature": 0.3858}, abs=1e-4)
    assert abs(plateau.magnetisation - 0.5346) < 0.06


@pytest.mark.slow
def test_sweeps_draw_the_phase_diagram(out):
    keys = {"particles": 200, "energy": [0.6, 0.7], "magnetisation": [0.5, 0.9], "distribution": "waterbag"}
    files = hmfmpi.run(keys | {"realisations": 2, "t_end": 50, "method": "lifetime"}, out, quiet=True).analysis.files
    assert "caloric_curve.png" in {path.name for path in files}
    assert out / "results/plateau.png" in hmfmpi.analyse(out, figures=["plateau"], quiet=True).files


def test_histories_hold_every_harmonic(out):
    keys = TINY | {"harmonics": [1, -0.5, 0.2], "snapshots": [100], "snapshot_realisations": 3}
    (found,) = measured(simulate(out, **keys))
    for k in (2, 3):
        expected = np.mean([direct.magnetisation(k * theta) for theta in found.snapshots.theta[0]])
        assert found.history[f"magnetisation_{k}"][-1] == pytest.approx(expected)
    assert fingerprint(simulate(out, **keys | {"t_end": 200})) == fingerprint(
        simulate(out.with_name("once"), **keys | {"t_end": 200})
    )


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"magnetisation": None, "energy": 0.9}, r"no magnetised state at energy = 0.9. Use one from 0.0\d+ to 0.6"),
        ({"energy": 0.5}, "exactly one of"),
        ({"q": 1}, "no q"),
        ({"magnetisation": 1}, "0.01 to 0.99"),
        ({"harmonics": [1, 1]}, "has several minima"),
        ({"method": "fluctuations", "window": None, "t_end": None}, "gain nothing on a drift"),
    ],
    ids=str,
)
def test_what_has_no_answer_is_refused(out, change, named):
    with pytest.raises(hmfmpi.InputError, match=named):
        hmfmpi.run(TINY | STEADY | {"q": None} | change, out)
    assert not out.exists()
