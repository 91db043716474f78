"""What a user reads after a run: the answer first, a sweep as one table, and only the figures of the answer."""

import csv
import pickle
import re

import pytest
from campaigns import TINY, simulate

import hmfmpi
from hmfmpi.campaign.examples import example_files
from hmfmpi.cli import main
from hmfmpi.wording import rounded

BAGS = {"particles": [100, 200], "energy": [0.55, 0.57], "distribution": "waterbag", "realisations": 4, "t_end": 120}
pytestmark = pytest.mark.xdist_group("summary")


def analysis(keys, out):
    return hmfmpi.run(keys, out, figures=False, quiet=True).analysis


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    return analysis(BAGS, tmp_path_factory.mktemp("bags") / "out")


def test_a_sweep_is_one_table_with_each_setups_answer_and_theories(bags):
    sentence, header, rows, _ = bags.conclusion
    assert header[:5] == ["particles", "energy", "plateau's |m|", "Lynden-Bell (a hypothesis)", "Boltzmann"]
    gaps = []
    for row, setup in zip(rows, bags.setups, strict=True):
        plateau = setup.plateau
        answer = rounded(plateau.magnetisation, plateau.magnetisation_error)
        assert row[:3] == [str(setup.particles), f"{setup.energy:g}", answer]
        assert row[3:5] == {"0.55": ["0.5346", "0.5584"], "0.57": ["0.4887", "0.5306"]}[row[1]]
        assert sum(line.split() == " ".join(row).split() for line in bags.summary) == 1
        gaps.append(abs(plateau.magnetisation - plateau.boltzmann.magnetisation) / plateau.magnetisation_error)
    assert bags.summary[0] == sentence and f"{max(gaps):.1f} error bars from Boltzmann" in sentence
    assert str(bags).count("waterbag") == str(bags).count("4 realisations to t = 120") == 1


def test_print_and_a_notebook_show_the_summary(bags, capsys):
    assert main(["analyse", str(bags.folder), "--no-figures"]) == 0
    assert capsys.readouterr().out == f"{pickle.loads(pickle.dumps(bags))}\n"
    assert bags._repr_html_().partition("</table>")[0].count("<tr>") == 1 + len(bags.setups)
    assert main(["analyse", str(bags.folder), "--no-figures", "--details"]) == 0
    assert capsys.readouterr().out.count("drawn from") == 1 + len(bags.setups)


def test_a_note_is_said_once_with_the_setups_that_have_it(bags):
    copy = pickle.loads(pickle.dumps(bags))
    for place, setup in enumerate(copy.setups):
        setup.notes[:] = ["Small."] * (setup.particles == 100) + ["Odd."] * (place in (0, 3)) + ["All."]
    assert copy.note_lines() == [
        "All.",
        "Small. (particles = 100)",
        "Odd. (N = 100, U = 0.55; N = 200, U = 0.57)",
    ]


def test_without_an_answer_the_summary_opens_with_the_reason(out):
    found = analysis(TINY | {"method": "lifetime", "window": None}, out)
    assert found.summary[0].startswith("No lifetime: at U = 1.25 the equilibrium is not magnetised")


def test_a_state_without_a_plateau_gives_its_last_magnetisation(out):
    found = analysis(TINY | {"q": 0.3}, out)
    (setup,) = found.setups
    value = rounded(setup.magnetisation, setup.history.magnetisation_error[-1])
    t = setup.history.t[-1]
    assert found.summary[0] == f"The last window's mean |m| at t = {t:.4g} is {value}."
    assert f"in the last window, at t = {t:.4g};" in str(found)


def test_one_symbol_has_one_unit(out):
    found = analysis({"particles": 200, "q": 4, "alpha": 2, "realisations": 2, "t_end": 100}, out)
    assert "T₀ = 2;" in str(found) and not re.search(r"\bT =", str(found))
    assert float(re.search(r"T/T₀ = ([\d.]+)", str(found))[1]) == pytest.approx(1, abs=0.3)


def test_a_waterbag_is_told_that_its_diffusion_has_a_theory(out):
    keys = TINY | {"distribution": "waterbag"}
    for notes in (analysis(keys, out).setups[0].notes, hmfmpi.plan(keys).notes):
        assert any(re.match("No (kinetic )?theory", note) and 'method = "diffusion"' in note for note in notes)


def test_one_realisation_leaves_no_empty_column(out):
    analysis(TINY | {"realisations": 1, "distribution": "waterbag"}, out)
    for name in ("summary", "history", "flux"):
        header, *rows = csv.reader((out / f"results/{name}.csv").read_text("utf-8").splitlines())
        assert all(map(any, zip(*rows, strict=True))) and len(header) == len(rows[0]), name


def test_only_the_figures_of_the_answer_are_drawn_unasked(out, monkeypatch):
    def drawn(**options):
        found = hmfmpi.analyse(out, theory=False, quiet=True, **options)
        return {path.stem for path in found.files if path.suffix == ".png"}, found

    monkeypatch.setattr("hmfmpi.results.style.render", lambda name, *_, **__: {f"{name}.png": b"image"})
    simulate(out, **TINY | {"q": 0.2, "distribution": "waterbag"})
    names, found = drawn()
    assert names == {"magnetisation", "relaxation"} and "--figures`: energy_error nyquist" in str(found)
    assert drawn(figures="all")[0] == {*names, "energy_error", "nyquist"}


def test_the_list_of_examples_has_all_but_the_validations():
    listed = [line.split()[0] for line in hmfmpi.example().splitlines() if line.startswith("  ")]
    assert sorted(listed) == sorted(name for name, path in example_files().items() if path.parent.name != "validation")
    assert hmfmpi.example().startswith("First runs:\n  demo ") and "[system]" in hmfmpi.example("validation-flux")
