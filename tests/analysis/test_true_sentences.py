"""What is printed is true: of its time, of its setup, and to its last figure. It hides no warning."""

import random
import re
from decimal import Decimal

import pytest
from campaigns import TINY

import hmfmpi
from hmfmpi.results.page_description import _values
from hmfmpi.wording import merged_notes, rounded, rounded_theory

GAUSSIAN = {"distribution": "gaussian", "particles": 200, "realisations": 4, "bootstrap": 20}
RELAXATION = GAUSSIAN | {"method": "relaxation", "temperature": 0.3, "t_end": 60}


def analysed(keys, out, theory=True):
    hmfmpi.run(keys, out, analysis=False, quiet=True)
    return hmfmpi.analyse(out, figures=False, quiet=True, theory=theory)


@pytest.mark.slow
def test_the_last_spread_has_its_own_time(tmp_path):
    keys = GAUSSIAN | {"method": "transport", "temperature": 2, "t_end": 100}
    found = analysed(keys, tmp_path / "one", theory=False)
    last = found.setups[0].transport.t[-1]
    assert last < 99 and "final" not in str(found)
    assert re.findall(r"The (\w+) at t = ([\d.]+) is", found.conclusion.sentence) == [
        (name, f"{last:.4g}") for name in ("spread", "exponent", "correlation")
    ]

    sweep = analysed(keys | {"temperature": [1, 2]}, tmp_path / "two", theory=False)
    sentence, header, rows, _ = sweep.conclusion
    assert sentence.startswith("The spread at the last t ranges") and header.count("last t") == 1
    assert [row[header.index("last t")] for row in rows] == [f"{one.transport.t[-1]:.4g}" for one in sweep.setups]


def test_a_description_keeps_the_setups_order():
    rows = [{"m": m, "t": 1 - m} for m in (0.6, 0.9, 0.5, 0.7, 0.8)]
    assert [_values(rows[:2], name) for name in "mt"] == ["0.6 or 0.9", "0.4 or 0.1"]
    assert [_values(rows, name) for name in "mt"] == ["0.9 to 0.5", "0.1 to 0.5"]


def test_a_merged_note_is_one_that_its_setups_have_and_the_others_lie_between():
    draw = random.Random(0)
    for _ in range(100):
        numbers = [(draw.randint(-3, 3), draw.randint(1, 4)) for _ in range(draw.randint(1, 9))]
        notes = [f"Use {n} at Q = {q}." for n, q in numbers]
        merged = merged_notes([[note] for note in notes])
        assert all(notes[place] == one.text for one in merged for place in one.places) and len(merged) <= 4
        assert sorted(place for one in merged for place in one.places + one.between) == list(range(len(notes)))
        given = [numbers[one.places[0]] for one in merged]
        for every, shown in zip(zip(*numbers, strict=True), zip(*given, strict=True), strict=True):
            assert (min(every), max(every)) == (min(shown), max(shown))


@pytest.mark.slow
def test_advice_stays_with_its_setup(out):
    lines = analysed(TINY | {"particles": 64, "q": [2, 2.5, 3]}, out).note_lines()
    assert [line.partition(": use ")[2] for line in lines if "finite-N theory needs" in line] == [
        "250 particles or more at Q = 2. (q = 2)",
        "112 particles or more at Q = 3. (q = 3; and with numbers in between, q = 2.5)",
    ]


@pytest.mark.slow
def test_a_repulsive_potential_has_boltzmanns_state(out):
    """A Gaussian is already in equilibrium there."""
    plateau = analysed(RELAXATION | {"harmonics": [-1], "realisations": 16}, out).setups[0].plateau
    assert plateau.boltzmann.magnetisation == 0 and plateau.boltzmann.temperature == pytest.approx(0.3, abs=1 / 190)
    assert plateau.temperature == pytest.approx(plateau.boltzmann.temperature, abs=3 * plateau.temperature_error)


@pytest.mark.slow
def test_a_note_says_why_a_plateau_in_a_field_has_no_theory(out):
    found = analysed(RELAXATION | {"distribution": "waterbag", "temperature": 1, "field": 0.3}, out)
    assert not {"boltzmann", "lynden_bell"} & found.setups[0].plateau.keys()
    reasons = [line.partition(" state: ")[0] for line in found.note_lines() if "field" in line]
    assert reasons == ["No Boltzmann's", "No Lynden-Bell"]


@pytest.mark.parametrize(
    ("numbers", "printed"),
    [
        ((0.1362, 0.066), "0.136 ± 0.066"),
        ((-0.01, 1.1), "0.0 ± 1.1"),
        ((-1e-9, 2e-7), "(0.0 ± 2.0)e-7"),
        ((413640, 17395), "414000 ± 17000"),
        ((0.5, 0.0998), "0.50 ± 0.10"),
        ((9.9999e-5, 1e-6), "(1.000 ± 0.010)e-4"),
        ((-0.0,), "0.000"),
        ((410812.3,), "410800"),
    ],
)
def test_a_value_ends_at_the_second_figure_of_its_error(numbers, printed):
    assert rounded(*numbers) == printed


def test_any_rounded_value_is_true_to_its_last_figure():
    draw = random.Random(0)
    for _ in range(1000):
        error = 10 ** draw.uniform(-9, 9)
        value = error * draw.uniform(-1, 1) * 10 ** draw.uniform(-3, 4)
        *texts, power = re.fullmatch(r"\(?(\S+) ± ([\d.]+)\)?(e-?\d+)?", rounded(value, error)).groups("")
        shown, shown_error = (Decimal(text + power) for text in texts)
        step = Decimal(10) ** (shown_error.adjusted() - 1)
        assert shown % step == shown_error % step == 0 and not (shown.is_zero() and shown.is_signed())
        assert max(abs(shown - Decimal(value)), abs(shown_error - Decimal(error))) <= step / 2


def test_a_theorys_round_off_reads_zero_but_a_small_theory_does_not():
    assert [rounded_theory(theory, 2.9e-4) for theory in (-2.409e-16, 0.0, 3e-7)] == ["0", "0", "3.000e-07"]
    assert rounded_theory(2e-16, 1e-17) == "2.000e-16"


def test_a_printed_result_ends_with_its_warnings_and_no_other_note(out):
    keys = TINY | {"particles": [16, 20], "distribution": "waterbag", "snapshots": [50, 500]}
    outcome = hmfmpi.run(keys, out, figures=False, quiet=True)
    analysis, setup = outcome.analysis, outcome.analysis.setups[0]
    assert "No theory of the flux" in str(setup.notes)
    for text in (str(outcome), repr(outcome), str(analysis), repr(analysis), str(setup)):
        assert text.count("lie past the end") == 1 and "No theory of the flux" not in text
    for result in (outcome, analysis, setup):
        assert result._repr_html_().partition("<details>")[0].count("lie past the end") == 1
    analysis.summary *= 20
    assert "more lines" in repr(analysis) and "lie past the end" in repr(analysis)
