"""The methods "response" and "lyapunov", through whole campaigns."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from campaigns import checkpoint_number, fingerprint, lasting, quick_only, simulate, write
from direct import lyapunov_exponents
from launching import command, started, wait_for

import hmfmpi

RIPPLE = {
    "particles": 400_000,
    "temperature": 0.7,
    "distribution": "gaussian",
    "sampling": "quiet",
    "perturbation": 0.002,
    "realisations": 2,
    "t_end": 16,
    "method": "response",
}
SHORT_RIPPLE = RIPPLE | {"particles": 20_001}
CHAOS = {
    "particles": 200,
    "energy": 0.5,
    "distribution": "boltzmann",
    "exact_energy": True,
    "realisations": 12,
    "t_end": 2500,
    "method": "lyapunov",
}
WAVES = {
    "damping": ({}, -0.214830j),
    "growth": ({"temperature": 0.4, "perturbation": 0.0005}, 0.116166j),
    "repulsive": ({"temperature": 0.25, "harmonics": [-1], "particles": 10**6}, 1.189985 - 0.284314j),
    "quartic": ({"temperature": 0.5, "distribution": None, "particles": 10**6}, 0.562846 - 0.248098j),
}


def results(keys, out, figures=False):
    keys = {name: value for name, value in keys.items() if value is not None}
    return hmfmpi.run(keys, out, figures=figures, quiet=True).analysis


@pytest.mark.parametrize("name", quick_only(WAVES, "damping"))
def test_the_fit_meets_the_root(out, name):
    keys, root = WAVES[name]
    (found,) = results(RIPPLE | keys, out, ["response"]).setups
    assert found.response.growth_rate == pytest.approx(root.imag, rel=0.02)
    assert found.response.frequency == pytest.approx(root.real, rel=0.02)
    assert found.response.mx[:12] == pytest.approx(found.response.linear[:12], abs=1e-5)
    assert found.response.t[0] == 0 and (out / "results/response.png").exists()

    (moved,) = hmfmpi.analyse(out, fit_t=(4, 9), figures=False, quiet=True).setups
    assert (moved.response.t_from, moved.response.t_to) == pytest.approx((4, 9), abs=0.5)


@pytest.mark.slow
def test_the_susceptibility(out):
    (found,) = results(RIPPLE | {"temperature": 1, "perturbation": 0, "field": 0.001}, out).setups
    assert found.response.susceptibility == pytest.approx(1, rel=0.01)
    assert found.response.susceptibility_theory == pytest.approx(1, rel=1e-6)


@pytest.mark.slow
def test_a_drive_whose_transient_has_not_passed_is_fitted_only_over_a_chosen_range(out):
    """Near the critical temperature, the transient is slow. One realisation has no error that could hold it."""
    keys = SHORT_RIPPLE | {"temperature": 0.55, "perturbation": 0, "field": 1e-3, "field_frequency": 1, "t_end": 10}
    (found,) = results(keys | {"realisations": 1}, out).setups
    assert found.response.susceptibility is None and "No fit: it misses χ" in str(found.notes)
    (chosen,) = hmfmpi.analyse(out, fit_t=(5, 10), figures=False, quiet=True).setups
    assert chosen.response.susceptibility and "Warning: this fit misses χ" in str(chosen.notes)


@pytest.mark.parametrize("keys, cause", [({"perturbation": 1}, "trapped"), ({"sampling": "random"}, "noise")])
def test_without_a_linear_stage_there_is_no_fit(out, keys, cause):
    (found,) = results(SHORT_RIPPLE | keys, out).setups
    assert found.response.growth_rate is None and any("no linear stage" in n and cause in n for n in found.notes)


def test_a_run_shows_when_its_lattice_stops_being_quiet(out):
    keys = SHORT_RIPPLE | {"temperature": 0.4, "perturbation": 0.1, "t_end": 100, "realisations": 6}
    found = results(keys, out).setups[0].response
    assert 10 < found.quiet_until < 60 and found.error[-40:].mean() > 10 * found.error[:10].mean()


@pytest.mark.slow
@pytest.mark.parametrize("particles, energy", [(200, 0.5), (200, 2)])
def test_the_exponent_is_that_of_a_plain_tangent_map(out, particles, energy):
    found = results(CHAOS | {"particles": particles, "energy": energy}, out).setups[0].lyapunov
    starts = [hmfmpi.Simulation.replay(out, realisation=number) for number in range(12)]
    plain = lyapunov_exponents(np.array([one.theta for one in starts]), np.array([one.p for one in starts]), 2500)
    assert abs(found.value - plain.mean()) < 3 * np.hypot(found.error, plain.std(ddof=1) / 12**0.5) < 0.015


@pytest.mark.parametrize(
    ("change", "why"),
    [({"t_end": 20}, "steady shear"), ({"particles": 2}, "steady shear"), ({"sampling": "quiet"}, "quiet start")],
    ids=str,
)
def test_no_exponent_is_given_that_could_mislead(out, change, why):
    analysis = results(CHAOS | {"energy": 2, "t_end": 400, "realisations": 4} | change, out)
    (found,) = analysis.setups
    assert found.lyapunov.value is found.lyapunov.error is None and "largest Lyapunov" not in str(analysis.summary)
    assert any(note.startswith("No exponent") and why in note for note in found.notes)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_one_simulation_gives_an_exponent_without_an_error():
    """Many realisations have a mean of 0.095, and scatter by 0.01."""
    state = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(2), energy=2)
    found = hmfmpi.Simulation(state, 500).lyapunov(400)
    assert found.value == pytest.approx(0.095, abs=0.035) and found.error is None and found.plot().lines
    with pytest.warns(RuntimeWarning, match="steady shear"):
        assert hmfmpi.Simulation(state, 2).lyapunov(400).value is None


CLUSTER = {"temperature": None, "stationary": True, "magnetisation": 0.6, "perturbation": 0, "field": 0.1}
NONLINEAR = {
    "saturation": {"temperature": 0.4, "perturbation": 0.1},
    "a cluster": CLUSTER,
    "a drive, by q": {"temperature": None, "q": 3, "field": 0.2, "field_frequency": 0.8, "masses": [1, 2]},
}


@pytest.mark.parametrize("name", quick_only(NONLINEAR, "a cluster"))
def test_the_vlasov_solution_lies_under_the_data(out, name):
    analysis = results(RIPPLE | {"particles": 100_000, "t_end": 10} | NONLINEAR[name], out)
    found = analysis.setups[0].response
    assert found.vlasov == pytest.approx(found.mx, abs=1e-3) and np.ptp(found.mx) > 0.03
    assert "of the Vlasov solution\n" in "\n".join(analysis.summary)
    assert "Vlasov equation" in analysis.plot().get_legend_handles_labels()[1]


def test_a_waterbag_has_no_vlasov_solution_and_a_short_run_no_settled_m(out):
    analysis = results(SHORT_RIPPLE | {"distribution": "waterbag", "field": 0.01}, out)
    found = analysis.setups[0]
    assert found.response.vlasov is None and "No Vlasov solution: a waterbag's edges are not smooth." in found.notes
    assert found.response.settled is None and "m has not settled" in str(analysis.summary)


@pytest.mark.slow
def test_the_settled_response_and_its_exponent(out):
    keys = {"particles": 50_000, "temperature": 1, "perturbation": 0, "field": [0.05, 0.2], "t_end": 300}
    analysis = results(RIPPLE | keys | {"realisations": 4}, out, ["settled", "response"])
    found, strong = (setup.response for setup in analysis.setups)
    assert found.settled == pytest.approx(0.03433, abs=3 * found.settled_error) and found.settled_error < 5e-4
    assert found.settled_theory == pytest.approx(0.034042, abs=1e-6) and "(approximate)" in str(analysis.summary)
    assert 4**found.exponent == pytest.approx(strong.settled / found.settled)
    assert 4**found.exponent_theory == pytest.approx(strong.settled_theory / found.settled_theory)
    assert (out / "results/settled.png").exists() and np.isnan(found.vlasov[-1])


def test_a_sweep_draws_the_exponent_against_both(out):
    keys = CHAOS | {"particles": [30, 240], "energy": [0.5, 2], "t_end": 600, "realisations": 4}
    found = results(keys, out, ["lyapunov_by_energy", "lyapunov_by_size"])
    assert -0.45 < found.setups[1].lyapunov.power < -0.1
    assert sum(path.suffix == ".png" for path in found.files) == 2


@pytest.mark.slow
@pytest.mark.parametrize("keys", [CHAOS | {"realisations": 3}, SHORT_RIPPLE | {"field": 0.01}], ids=["chaos", "ripple"])
def test_kills_and_ranks_change_no_bit(tmp_path, out, keys):
    keys = lasting(4, **keys | {"t_end": 2000}) | {"checkpoint_every": "0.1s"}
    file = write(tmp_path / "c.toml", **keys)
    with started("run", file, "-o", out, ranks=2):
        wait_for(lambda: checkpoint_number(out) >= 2)
    assert 0 < hmfmpi.status(out).fraction < 1
    wait_for(lambda: command("run", out, "--no-analysis", ranks=3, status=None).status == 0, pause=1)
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "unbroken", **keys))


@pytest.mark.slow
def test_a_split_lattice_is_the_same_on_any_ranks(tmp_path, out):
    keys = RIPPLE | {"particles": 150_001, "field": 0.01, "t_end": 4}
    command("run", write(tmp_path / "c.toml", **keys, split=True), "-o", out, "--no-analysis", ranks=3)
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "alone", **keys, split=True))
    whole = results(keys, tmp_path / "whole").setups[0].response.mx
    assert fingerprint(out)[0]["response"]["mx"] == pytest.approx(whole, abs=2e-5)


@pytest.mark.parametrize("keys", [SHORT_RIPPLE, CHAOS | {"t_end": 100}], ids=["response", "lyapunov"])
def test_each_method_works_as_a_users_own_file(tmp_path, keys):
    name = keys["method"]
    copy = shutil.copy(Path(hmfmpi.__file__).parent / f"measurements/{name}.py", tmp_path / "mine.py")
    mine = results(keys | {"method": f"{copy}:{name.title()}"}, tmp_path / "mine").setups[0]
    assert mine.to_dict()[name] == results(keys, tmp_path / "built-in").setups[0].to_dict()[name]


def test_a_campaign_takes_any_density(out):
    state = hmfmpi.PhaseSpaceState(lambda theta, p: 2.0 ** (-p * p - (theta - 1) ** 2 * 9))
    keys = {"state": state, "particles": 20_000, "realisations": 1, "t_end": 1, "method": "response"}
    (found,) = results(keys | {"sampling": "quiet"}, out).setups
    assert found.response.my[0] / found.response.mx[0] == pytest.approx(1.5574, abs=1e-3)


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"perturbation": 1.5}, "perturbation"),
        ({"q": 2}, "exactly one of q"),
        ({"method": "fluctuations", "perturbation": 0, "t_end": None}, "quiet"),
        ({"method": "diffusion", "perturbation": 0, "t_end": None}, "quiet"),
        ({"method": "lyapunov", "precision": "fixed32"}, "float64"),
        (
            {"distribution": "particles", "file": "own.txt", "particles": 3, "sampling": None, "realisations": 1},
            "Stored particles",
        ),
    ],
)
def test_bad_input_writes_nothing(tmp_path, out, keys, words):
    (tmp_path / "own.txt").write_text("0.1 1\n1 -1\n2 0.5\n")
    with pytest.raises(hmfmpi.InputError, match=words):
        hmfmpi.run(write(tmp_path / "c.toml", **SHORT_RIPPLE | keys), out)
    assert not out.exists()
