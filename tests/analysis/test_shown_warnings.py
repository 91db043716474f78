"""A warning reaches the user by every route."""

import csv
from pathlib import Path

import pytest
from campaigns import TINY, write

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
        assert lines and all("Warning: " in line and line.endswith("this is too small.") for line in lines)


def test_a_table_and_a_report_show_each_setups_warnings(file, out, capsys):
    outcome = hmfmpi.run(file, out, figures=False, quiet=True)
    for source in (outcome, out):
        assert hmfmpi.table(source).warnings.fillna("").tolist() == ["this is too small.", ""]
        page = hmfmpi.report(source, output=file.with_name("r.html")).read_text("utf-8")
        assert page.count("Warning: this is too small.") == 1
    rows = csv.DictReader((out / "results/summary.csv").read_text("utf-8").splitlines())
    assert [row["warnings"] for row in rows] == ["this is too small.", ""]

    capsys.readouterr()
    assert main(["table", str(out), "-o", str(file.with_name("t.csv"))]) == 0
    assert capsys.readouterr().err == f"{out}, N16_Q8: Warning: this is too small.\n"
