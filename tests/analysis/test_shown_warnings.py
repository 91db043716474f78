"""A warning reaches the user by every route."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from campaigns import TINY, simulate, write

import hmfmpi
from hmfmpi.cli import main

STORED = Path(__file__).parents[1] / "stored"
OWN = """
import hmfmpi
class Mine(hmfmpi.Measurement):
    def warnings(self, setup):
        return ["this is too small."] if setup.particles == 16 else []
    def estimate(self, samples, result):
        result.notes.append("Only a remark.")
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "m.py").write_text(OWN)
    keys = {"particles": [16, 64], "q": 8, "dt": 0.05, "window": None, "range": [-9, 9], "method": "m.py:Mine"}
    return write(tmp_path / "c.toml", **TINY | keys)


def test_quiet_hides_all_but_the_warnings(file, out, capsys):
    for call in (
        lambda: main(["run", str(file), "-o", str(out), "--quiet", "--no-analysis"]),
        lambda: hmfmpi.run(file, out, figures=False, quiet=True),
        lambda: hmfmpi.analyse(out, code=file.with_name("m.py"), figures=False, quiet=True),
    ):
        call()
        lines = capsys.readouterr().err.splitlines()
        assert lines == ["Warning: this is too small. (particles = 16)"]


def test_a_table_and_a_report_show_each_setups_warnings(file, out, capsys):
    outcome = hmfmpi.run(file, out, figures=False, quiet=True)
    for source in (outcome, out):
        assert hmfmpi.table(source).warnings.fillna("").tolist() == ["this is too small.", ""]
        page = hmfmpi.report(source, output=file.with_name("r.html")).read_text("utf-8")
        assert page.partition("<h2>Appendix")[0].count("Warning: this is too small.") == 1
    rows = csv.DictReader((out / "results/summary.csv").read_text("utf-8").splitlines())
    assert [row["warnings"] for row in rows] == ["this is too small.", ""]

    capsys.readouterr()
    assert main(["table", str(out), "-o", str(file.with_name("t.csv"))]) == 0
    assert capsys.readouterr().err == f"{out}, N16_Q8: Warning: this is too small.\n"


def test_the_results_keep_a_warning_about_snapshots(out):
    analysis = hmfmpi.analyse(simulate(out, **TINY, snapshots=[50, 500]), theory=False, figures=False, quiet=True)
    assert "1 of the snapshots lie past the end" in hmfmpi.table(analysis).warnings[0]


def is_marked(folder):
    (result,) = hmfmpi.analyse(folder, theory=False, figures=False, quiet=True).setups
    in_summary = "wrong way round" in (folder / "results/summary.csv").read_text("utf-8")
    assert any(note.startswith("Warning: a release before 1.5 read") for note in result.notes) == in_summary
    return in_summary


def test_results_say_that_an_old_release_may_have_misread_their_file(tmp_path, out):
    """Its copy of p.csv has the two columns the other way round. A job of this release rewrites its manifest."""
    shutil.copytree(STORED / "misread", tmp_path, dirs_exist_ok=True)
    assert is_marked(out)
    assert hmfmpi.run(out, analysis=False, quiet=True).finished
    assert json.loads((out / "campaign.json").read_text())["hmfmpi"] == hmfmpi.__version__
    assert is_marked(out)


def test_no_other_campaign_is_said_to_be_misread(tmp_path):
    keys = TINY | {
        "particles": 3,
        "realisations": 1,
        "distribution": "particles",
        "file": str(STORED / "misread/p.csv"),
    }
    assert not is_marked(simulate(tmp_path / "new", **keys))
    for name in ("format-1/float64", "from-python/stuck"):  # one read no file, and release 1.8 read the other's
        assert not is_marked(shutil.copytree(STORED / name, tmp_path / name))
