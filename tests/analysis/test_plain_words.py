"""What a newcomer reads: a fair verdict, notes once and after the answer, and a report that defines its terms."""

import html
import math
import random
import re
import sys

import pytest
from campaigns import TINY, write

import hmfmpi
from hmfmpi.campaign.registry import methods
from hmfmpi.cli import main
from hmfmpi.results.conclusion import conclusion_of
from hmfmpi.results.page_description import SUBJECTS
from hmfmpi.wording import merged_notes, rounded, rounded_interval, rounded_theory

THERMAL = {"particles": 400, "energy": [0.4, 1.0], "distribution": "boltzmann", "exact_energy": True}
THERMAL |= {"realisations": 8, "t_end": 60, "bootstrap": 20}
UNSTABLE = {"particles": 500, "distribution": "waterbag", "method": "lifetime", "realisations": 4, "t_end": 40}
pytestmark = pytest.mark.xdist_group("plain words")


def analysed(keys, out):
    hmfmpi.run(keys, out, analysis=False, quiet=True)
    return hmfmpi.analyse(out, figures=False, quiet=True, theory=True)


@pytest.fixture(scope="module")
def thermal(tmp_path_factory):
    return analysed(THERMAL, tmp_path_factory.mktemp("thermal") / "out")


@pytest.fixture(scope="module")
def lifetimes(tmp_path_factory):
    return analysed(UNSTABLE | {"temperature": [0.03, 0.08]}, tmp_path_factory.mktemp("lifetimes") / "out")


def worst_gap(sentence):
    return float(re.search(r"([\d.]+) error bars from Boltzmann", sentence)[1])


@pytest.mark.slow
def test_the_noise_of_m_is_no_disagreement_with_a_theory_of_zero(thermal):
    """Above the transition, <|m|> = √(π / 4N(1 − 1/2T)), which is many error bars from Boltzmann's 0."""
    cold, hot = (setup.plateau for setup in thermal.setups)
    assert hot.magnetisation == pytest.approx(math.sqrt(math.pi / 800), abs=3 * hot.magnetisation_error)
    assert hot.boltzmann.magnetisation == 0 and hot.magnetisation > 5 * hot.magnetisation_error
    gap = abs(cold.magnetisation - cold.boltzmann.magnetisation) / cold.magnetisation_error
    assert worst_gap(thermal.summary[0]) == pytest.approx(gap, abs=0.05) and "In 1 setup it and" in thermal.summary[0]


@pytest.mark.slow
def test_a_true_cluster_does_disagree_with_a_theory_of_zero(thermal, monkeypatch):
    arrays = thermal.setups[1].arrays
    monkeypatch.setitem(arrays, "plateau/magnetisation", arrays["plateau/magnetisation"]._replace(values=0.4))
    sentence = conclusion_of(thermal.setups, methods()["drift"].answers(thermal.setups), []).sentence
    assert worst_gap(sentence) > 20 and "not compared" not in sentence


@pytest.mark.slow
def test_notes_on_the_flux_stay_out_of_an_answer_that_is_a_plateau(thermal):
    assert "No finite_n curve" in str(thermal.setups[1].notes) and "No finite_n curve" in str(thermal.detail_lines())
    assert thermal.note_lines() == []


@pytest.mark.slow
def test_a_susceptibility_is_the_answer_in_a_weak_field_and_needs_no_settled_m(out):
    keys = {"particles": 50000, "temperature": [0.7, 1], "field": 0.001, "distribution": "gaussian"}
    found = analysed(keys | {"sampling": "quiet", "method": "response", "realisations": 4, "t_end": 20}, out)
    assert found.summary[0].startswith("The susceptibility χ") and "No settled m" in str(found.setups[0].notes)
    assert "settled" not in f"{found} {found.note_lines()}"


@pytest.mark.slow
def test_a_run_warns_once_and_gives_its_notes_after_the_answer(tmp_path, out, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stderr", sys.stdout)
    file = write(tmp_path / "c.toml", **TINY | {"distribution": "waterbag", "snapshots": [50, 500]})
    for words in (["run", str(file), "-o", str(out)], ["analyse", str(out)]):
        assert main([*words, "--no-figures"]) == 0
        said = capsys.readouterr().out
        assert said.count("lie past the end") == said.count("No theory of the flux") == 1 and "HDF5" not in said
        assert said.index("The rate of") < said.index("No theory of the flux")


def test_notes_that_differ_only_in_numbers_are_merged():
    notes = [["Run until t = 600.", "m2.py is 1."], ["Run until t = 1.2e+03.", "m3.py is 1."], ["Run until t = 720."]]
    assert merged_notes(notes) == [
        ("Run until t = 600.", [0], []),
        ("Run until t = 1.2e+03.", [1], [2]),
        ("m2.py is 1.", [0], []),
        ("m3.py is 1.", [1], []),
    ]
    assert merged_notes([["Mass 1: -2%", "Mass 3: 5%"], ["Mass 1: 4%", "Mass 3: 5%"]]) == [
        ("Mass 1: -2%", [0], []),
        ("Mass 1: 4%", [1], []),
        ("Mass 3: 5%", [0, 1], []),
    ]


def test_an_interval_has_few_figures_and_keeps_its_ends_apart():
    assert rounded_interval(203.8, 31.11, 3216) == "200 (31 to 3200)"
    assert rounded_interval(1523.4, 1481.2, None) == "1520 (1480 or more)"
    draw = random.Random(0)
    for _ in range(300):
        value = 10 ** draw.uniform(-1, 5)
        ends = value / (1 + 10 ** draw.uniform(-3, 1)), value * (1 + 10 ** draw.uniform(-3, 1))
        middle, low, high = map(float, re.findall(r"[\d.e+]+", rounded_interval(value, *ends)))
        assert low < middle <= high and abs(middle - value) <= min(value - ends[0], ends[1] - value) / 2


@pytest.mark.slow
def test_a_lifetime_has_its_unit_its_threshold_and_the_meaning_of_its_brackets(lifetimes):
    sentence, header, rows, _ = lifetimes.conclusion
    assert sentence.startswith("The lifetime, in standard units of time, ranges") and "two times in three" in sentence
    thresholds = [hmfmpi.equilibrium(setup.energy).boltzmann.magnetisation / 2 for setup in lifetimes.setups]
    assert header[-1] == "threshold" and [float(row[-1]) for row in rows] == pytest.approx(thresholds, abs=1e-4)
    given = hmfmpi.analyse(lifetimes.folder, threshold=0.2, figures=False, quiet=True).conclusion
    assert "the threshold of 0.2," in given.sentence and "threshold" not in given.header


@pytest.mark.slow
def test_a_missing_error_bar_is_not_taken_for_the_reason_why_there_is_no_answer(thermal, monkeypatch):
    others = ["No error for the rate: F.", "No Boltzmann's state: A.", "No kinetic theory: b.", "No finite_n curve. C."]
    for reason in ("No plateau: it moves.", "No linear theory, and no fit: it is cold."):
        monkeypatch.setattr(thermal.setups[0], "notes", [*others, reason])
        assert conclusion_of(thermal.setups[:1], [], []).sentence == reason


@pytest.mark.slow
def test_a_report_says_what_was_studied_and_defines_only_the_terms_that_it_uses(thermal, lifetimes, out, monkeypatch):
    def read(analysis):
        page = hmfmpi.report(analysis, output=out.with_name("r.html")).read_text("utf-8")
        terms = page.partition("<h2>Terms</h2>")[2].partition("<h2>")[0]
        return re.search("<title>(.*)</title>", page)[1], set(re.findall("<b>(.*?)</b>", html.unescape(terms)))

    monkeypatch.setattr("hmfmpi.results.style.render", lambda *_: {"page.png": b"image"})
    title, terms = read(thermal)
    assert title == "Magnetisation in the HMF model, starting from thermal equilibrium"
    assert terms == {"The plateau", "Boltzmann's theory", "M₀"} and "<b>T₀</b>" in out.with_name("r.html").read_text(
        "utf-8"
    )
    title, terms = read(lifetimes)
    assert title == "Lifetimes in the HMF model, starting from a waterbag" and "The lifetime" in terms
    assert SUBJECTS.keys() == methods().keys()


@pytest.mark.parametrize("model", [{}, {"model": "ring"}], ids=str)
@pytest.mark.parametrize("key", ["anisotropy", "coupling"])
def test_a_key_of_the_spins_asks_for_their_model(key, model, tmp_path):
    file = tmp_path / "c.toml"
    named = 'model = "ring"' if model else ""
    file.write_text(f"[system]\nparticles = 16\n{key} = 2\n{named}\n[run]\nrealisations = 1\nt_end = 1")
    for source in (file, TINY | model | {key: 2}):
        with pytest.raises(hmfmpi.InputError, match=f'{key} belongs to model = "spins". Set that'):
            hmfmpi.plan(source)


@pytest.mark.parametrize("realisations", [1, 2])
def test_a_rate_is_the_answer_only_with_an_error_bar(out, realisations):
    """One short realisation's slope is noise, thousands of times the true rate."""
    analysis = analysed({"particles": 5000, "q": 8, "realisations": realisations, "t_end": 20, "bootstrap": 20}, out)
    assert analysis.conclusion.sentence.startswith("The rate" if realisations > 1 else "No mean rate")


def test_one_realisation_is_said_to_have_no_error_bar(out):
    analysis = analysed(THERMAL | {"energy": 0.4, "realisations": 1}, out)
    assert analysis.conclusion.sentence.startswith("The plateau's |m| is 0.7")
    assert analysis.conclusion.sentence.endswith("With 1 realisation there is no error bar.")


def test_a_theory_has_enough_figures_to_be_compared_with_its_measurement():
    assert (rounded(0.116075, 8.8e-5), rounded_theory(0.1161662, 8.8e-5)) == ("0.116075 ± 0.000088", "0.116166")
    assert [rounded_theory(2.5, error) for error in (None, 0.3, math.inf)] == ["2.500"] * 3


def test_a_rate_that_is_only_noise_says_so(out):
    sentence = analysed({"particles": 1000, "q": 8, "realisations": 8, "t_end": 50}, out).conclusion.sentence
    assert "It is lost in the noise here." in sentence


@pytest.mark.slow
def test_a_bin_that_clearly_misses_the_theory_is_named(out):
    """At the separatrix, a cluster's diffusion is far below the theory. The mean over a stretch hides that."""
    cluster = hmfmpi.StationaryState(hmfmpi.GeneralisedGaussian(4), magnetisation=0.4)
    keys = {"state": cluster, "particles": 8000, "realisations": 32, "method": "diffusion", "bins": 16}
    analysis = analysed(keys, out)
    ratio, e = map(float, re.search(r"worst single bin gives (\S+) .* at e = (\S+)", str(analysis)).groups())
    assert ratio < min(analysis.setups[0].diffusion.by_part.ratio) < 0.9 and e == pytest.approx(0.4, abs=0.05)
