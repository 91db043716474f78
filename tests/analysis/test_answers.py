"""A run answers the question that was asked, and says what it leaves out."""

import json
import re

import numpy as np
import pytest
from campaigns import write
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import i0, i1

import hmfmpi
from hmfmpi.cli import main
from hmfmpi.results.statistics import student_factor
from hmfmpi.wording import nearest_name

ARC = {"particles": 2000, "energy": 0.69, "magnetisation": 0.4, "distribution": "waterbag", "realisations": 1}
ARC |= {"t_end": 60, "bootstrap": 20}


def analysis(keys, out, figures=False):
    return hmfmpi.run(keys, out, figures=figures, quiet=True).analysis


def test_an_unsteady_state_has_no_flux(out):
    found = analysis(ARC | {"snapshots": [0, 60]}, out, figures=True)
    text = "\n".join(found.summary)
    assert not any(word in text for word in ("efficiency", "τ", "flux", "1 realisations"))
    assert found.summary[0].startswith("The plateau's |m| is") and found.summary[-1].endswith("snapshots.png")
    assert "snapshot_N2000_U0.69_t60.npz" in text and not (out / "results/flux.png").exists()
    assert found.setups[0].efficiency is None and not (out / "results/flux.csv").exists()


def test_a_plateau_names_its_window_and_can_be_moved(out):
    keys = ARC | {"particles": 500, "magnetisation": 1, "energy": 1, "t_end": 5000, "realisations": 4}
    early = analysis(keys, out)
    assert early.setups[0].plateau.t_to <= 200 and any("--fit-t" in line for line in early.summary)
    (late,) = hmfmpi.analyse(out, fit_t=(4000, 5000), figures=False, quiet=True).setups
    assert late.plateau.t_from >= 4000
    assert late.plateau.magnetisation == pytest.approx(late.history["magnetisation"][late.history["t"] >= 4000].mean())
    assert late.plateau.magnetisation < early.setups[0].plateau.magnetisation / 2


@pytest.mark.slow
def test_a_plateau_that_is_still_moving_is_given_only_for_a_chosen_window(out):
    """In a bath, T − T_bath falls as exp(−2γt). So T is 1.370 and 1.248 in the two halves, with a noise of 1%."""
    keys = {"particles": 2000, "temperature": 2, "bath_temperature": 1, "realisations": 4, "t_end": 200}
    slowest, slow, fast = analysis(keys | {"friction": [1e-5, 0.004, 0.2], "bootstrap": 20}, out).setups
    (note,) = (note for note in slow.notes if "No plateau" in note)
    assert int(re.search(r"T changes by (\S+)%", note)[1]) == pytest.approx(-8.9, abs=3) and slow.plateau is None
    assert slowest.plateau is None and "the bath needs a run until t = 6" in str(slowest.notes)
    assert fast.plateau.temperature == pytest.approx(1, abs=0.02)
    chosen = hmfmpi.analyse(out, fit_t=(100, 200), figures=False, quiet=True).setups[1]
    assert chosen.plateau.temperature == pytest.approx(1.309, abs=0.04) and "not flat" in str(chosen.notes)


def test_a_plateau_is_given_even_if_boltzmanns_state_is_not_found(out, monkeypatch):
    def fail(setup):
        raise hmfmpi.ConvergenceError("The search did not converge.")

    monkeypatch.setattr("hmfmpi.measurements.plateau.thermal_equilibrium", fail)
    keys = {"particles": 200, "temperature": 1, "bath_temperature": 1, "friction": 1, "realisations": 2, "t_end": 50}
    (found,) = analysis(keys, out).setups
    assert "boltzmann" not in found.plateau and "No Boltzmann's state: The search" in str(found.notes)


@pytest.mark.slow
def test_m_has_not_settled_while_its_cluster_still_turns(out):
    """A cluster creeps towards a weak field in the time γ/(h|m|)."""
    keys = {"particles": 1000, "temperature": 0.3, "bath_temperature": 0.3, "friction": 3, "field": 0.01}
    keys |= {"method": "response", "realisations": 8, "t_end": 200}
    early = analysis(keys, out).setups[0]
    assert early.response.settled is None and "No settled m" in str(early.notes)
    assert early.response.settled_needs == pytest.approx(6 * 3 / (0.01 * 0.77), rel=0.1)
    late = analysis(keys | {"t_end": 2600}, out).setups[0].response
    assert late.settled == pytest.approx(0.763, abs=3 * late.settled_error) and late.settled_error < 0.03


@pytest.mark.parametrize(("temperature", "has_theory"), [(0.4, False), (0.5, True)])
def test_an_unstable_state_has_no_rearranged_theory(out, temperature, has_theory):
    keys = {"particles": 100, "temperature": temperature, "distribution": "gaussian", "field": 0.01}
    (found,) = analysis(keys | {"method": "response", "realisations": 1, "t_end": 1}, out).setups
    assert (found.response.settled_theory is not None) == has_theory != ("No rearranged theory" in str(found.notes))


@pytest.mark.slow
def test_m_has_not_settled_until_a_bath_has_acted(out):
    keys = {"particles": 2000, "temperature": 0.7, "bath_temperature": 0.3, "field": 0.1, "method": "response"}
    keys |= {"friction": [0.002, 0.2], "realisations": 4, "t_end": 100}
    slow, fast = (one.response for one in analysis(keys, out).setups)
    assert slow.settled is None and slow.settled_needs == pytest.approx(6 / 0.002)
    exact = brentq(lambda m: i1((m + 0.1) / 0.3) / i0((m + 0.1) / 0.3) - m, 0, 1)
    assert fast.settled == pytest.approx(exact, abs=3 * fast.settled_error) and fast.settled_error < 0.01


def test_one_file_crosses_the_transition(out):
    keys = {"particles": 4000, "energy": [0.3, 0.6, 1.2], "distribution": "boltzmann", "exact_energy": True}
    found = analysis(keys | {"realisations": 4, "t_end": 60, "bootstrap": 20}, out, ["caloric_curve"])
    assert [one.plateau.magnetisation for one in found.setups] == pytest.approx([0.816, 0.485, 0], abs=0.03)
    assert [one.plateau.temperature for one in found.setups] == pytest.approx([0.265, 0.436, 1.4], abs=0.02)
    assert found.summary[-1].endswith("caloric_curve.png")


@pytest.mark.parametrize("energy", [0.4, 1.0])
def test_a_thermal_plateau_has_boltzmanns_distributions(out, energy):
    keys = {"particles": 20_000, "energy": energy, "distribution": "boltzmann", "sampling": "quiet"}
    (found,) = analysis(keys | {"realisations": 1, "t_end": 40, "method": "relaxation"}, out, ["distribution"]).setups
    for measured in (found.plateau.f_p, found.plateau.f_e):
        core = (measured.boltzmann > 0.1 * np.nanmax(measured.value)) & (measured.value > 0)
        assert (measured.value / measured.boltzmann)[core][1:] == pytest.approx(1, abs=0.06) and core.sum() > 10


@pytest.mark.parametrize("energy, m_0", [(0.6, 0.4), (0.69, 0.4), (0.5, 0.8)])
def test_beta_and_mu_give_back_the_mass_the_energy_and_m(energy, m_0):
    found = hmfmpi.equilibrium(energy, m_0)
    theta, p = np.linspace(-np.pi, np.pi, 200, endpoint=False)[:, None], np.linspace(-6, 6, 2401)
    for phase in (found.boltzmann, found.lynden_bell):
        y = phase.beta * (p * p / 2 - phase.magnetisation * np.cos(theta) - phase.mu)
        f = (phase.ceiling / (1 + np.exp(y)) if phase.ceiling else np.exp(-y)) * (2 * np.pi / 200 * 0.005)
        moments = [f.sum(), (f * np.cos(theta)).sum(), (f * p * p).sum()]
        assert moments == pytest.approx([1, phase.magnetisation, phase.temperature], abs=1e-6)
        assert quad(phase.velocity_density, -6, 6)[0] == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_a_plane_of_waterbags_gives_the_phase_diagram(out):
    keys = ARC | {"energy": [0.55, 0.72], "magnetisation": [0.2, 0.6], "method": "relaxation", "t_end": 100}
    found = analysis(keys, out, ["phase_diagram"])
    assert [one.plateau.magnetisation > 0.3 for one in found.setups] == [True, True, False, False]
    assert (out / "results/phase_diagram.png").exists()


def test_equilibrium_takes_lists(tmp_path, capsys):
    files = f"--csv {tmp_path}/e.csv --plot {tmp_path}/e.png"
    assert main(f"equilibrium --energy 0.4 0.69 --magnetisation 0.2 0.9 {files} --json".split()) == 0
    printed = capsys.readouterr()
    assert len(json.loads(printed.out)["cases"]) == 3 and "No waterbag has M₀ = 0.2 and energy = 0.4" in printed.err
    assert "lynden_bell_mu" in (tmp_path / "e.csv").read_text() and (tmp_path / "e.png").exists()


def test_answers_come_in_the_files_units(tmp_path, capsys):
    file = write(tmp_path / "c.toml", particles=100, energy=0.625, alpha=2, realisations=1, t_end=1)
    main(["stability", str(file)])
    assert "rate 0.30600159 in standard units" in capsys.readouterr().out
    main(["stability", str(file), "--json"])
    record = json.loads(capsys.readouterr().out)
    rates = [record["growth_rate"], record["roots"][0]["growth_rate"]]
    assert rates == pytest.approx([0.306002] * 2, abs=1e-6) and "standard" not in record

    write(file, particles=100, temperature=4, realisations=1, t_end=1)
    main(["predict", str(file), "--u", "2", "--json"])
    standard = json.loads(capsys.readouterr().out)
    own = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(4), temperature=4).predict(u=[2])
    assert standard["u"] == [2] and standard["fourth_moment_rate"] == pytest.approx(own.fourth_moment_rate)


REPULSIVE = {"particles": 1000, "harmonics": [-1], "distribution": "waterbag", "realisations": 4, "t_end": 2000}


def test_the_repulsive_models_zero_of_energy_is_explained():
    assert any("energy = -0.4999" in note for note in hmfmpi.plan(REPULSIVE | {"energy": 1e-4}).notes)
    assert not any("at rest" in note for note in hmfmpi.plan(REPULSIVE | {"energy": -0.49}).notes)


def test_the_bicluster(out):
    (found,) = analysis(REPULSIVE | {"temperature": 0, "method": "relaxation"}, out).setups
    assert found.plateau.magnetisation_2 == pytest.approx(0.5, abs=0.06) and found.plateau.magnetisation < 0.05
    assert 0 < found.plateau.temperature < 1e-2


@pytest.mark.parametrize("split", [False, True])
def test_an_energy_that_cannot_be_met_is_refused_before_anything_is_written(tmp_path, out, split):
    file = write(tmp_path / "c.toml", **REPULSIVE, energy=-0.4999, exact_energy=True, split=split)
    assert main(["plan", str(file)]) == main(["run", str(file), "-o", str(out)]) == 2 and not out.exists()


@pytest.mark.parametrize(
    "typed, choice, is_likely",
    [
        ("field", "file", False),
        ("temperature", "measure", False),
        ("gaussian", "gaussian-mixture", False),
        ("realizatons", "realisations", True),
        ("sede", "seed", True),
        ("particle", "particles", True),
    ],
)
def test_a_hint_is_given_only_if_it_is_likely(typed, choice, is_likely):
    assert bool(nearest_name(typed, [choice])) == is_likely


def test_diffusion_gives_its_long_lag_value(out):
    """A separate leapfrog gives 0.55 of the short-lag value at lag 128, and 0.59 at lag 64."""
    keys = {"particles": 4000, "q": 4, "alpha": 2, "realisations": 40, "method": "diffusion", "bootstrap": 100}
    found = analysis(keys, out)
    late = found.setups[0].diffusion.long_lag
    assert late.ratio == pytest.approx(0.57, abs=0.02 + 3 * late.ratio_error) and late.ratio_error < 0.03
    assert any("past the blurring time" in line for line in found.summary)


def free_streaming(look):
    """The mean of the step is known exactly, and so is each particle's velocity."""

    class Streaming(hmfmpi.Measurement):
        logarithmic = True

        def probes(self, setup):
            return [hmfmpi.Probe("seen", 7, look, {"step": (), "product": (2,)}, {"first": (setup.particles,)})]

        def estimate(self, samples, result):
            result.add("seen/t", samples.times("seen"), hmfmpi.Unit("{time}", -1), "t")
            result.add("seen/step", samples.means("seen", "step")[0], hmfmpi.Unit(), "t")
            result.add("seen/product", samples.means("seen", "product")[0], hmfmpi.Unit(), "t", "kind")

    return {"particles": 50, "q": 8, "realisations": 1, "t_end": 900, "method": Streaming}


class Ratio(hmfmpi.Measurement):
    """Its rows are made up: realisation r has the numbers r and 2r + 1."""

    def estimate(self, samples, result):
        each = np.arange(samples.realisations)[:, None] * [1.0, 2.0] + [0, 1]
        rows = samples.mean_and_replicates(each, result.notes)
        result.add_unknown("made", "made/theory")
        result.add_with_error("made/value", rows, hmfmpi.Unit("{velocity}", 1), "kind")
        result.add_with_error("made/gap", rows[:, 1] - 2 * rows[:, 0])
        result.add_unknown("made/gap")


def test_the_helpers_give_a_mean_its_standard_error(out):
    keys = {"particles": 4, "temperature": 4, "realisations": 40, "t_end": 1, "method": Ratio, "bootstrap": 2000}
    made = analysis(keys, out).setups[0].made
    error = np.arange(40).std(ddof=1) / np.sqrt(40) * student_factor(40)
    assert made.value == pytest.approx([2 * 19.5, 2 * 40]), "a velocity is in standard units, where the dispersion is 2"
    assert made.error == pytest.approx([2 * error, 4 * error], rel=3 / np.sqrt(2 * 2000))
    assert (made.gap, made.gap_error, made.theory) == (pytest.approx(1), pytest.approx(0, abs=1e-12), None)


def plain_look(step, theta, u, memory):
    if step == 0:
        memory["first"] = u.copy()
    return {"step": step, "product": [u @ memory["first"], u @ theta]}


def test_logarithmic_windows_have_their_true_mean_times_and_no_empty_rows(out):
    seen = analysis(free_streaming(plain_look), out).setups[0].seen
    assert seen.t == pytest.approx(seen.step * 0.5) and seen.t[0] == 3.5 and np.diff(seen.t)[-1] > 40
    assert seen.product[0, 0] > 25, "what replaces an array of the memory is kept"


@pytest.mark.slow
def test_a_compiled_look_sees_what_a_plain_one_does(tmp_path):
    import numba

    @numba.njit
    def look(step, theta, u, memory, sums):
        if step == 0:
            memory["first"][:] = u
        sums["step"] += step
        sums["product"][0] += (u * memory["first"]).sum()
        sums["product"][1] += (u * theta).sum()

    fast, slow = (analysis(free_streaming(one), tmp_path / one.__name__).setups[0] for one in (look, plain_look))
    assert fast.seen.product == pytest.approx(slow.seen.product, abs=1e-11) and (fast.seen.step == slow.seen.step).all()
    assert fast.state_digest == slow.state_digest
    assert (fast.history["left_fraction"] == slow.history["left_fraction"]).all()
