"""A target is pursued for as long as more realisations can help, and the results say if it was missed."""

import html
import re

import pytest

import hmfmpi
from hmfmpi.campaign.analysis import target

WATERBAG = {"method": "lifetime", "distribution": "waterbag", "particles": 200, "energy": 0.69, "target_error": 0.2}
ARC = {"distribution": "waterbag", "energy": 0.55, "magnetisation": 0.8, "particles": 100, "t_end": 60}
#: Measured with 4000 realisations, to 3%.
LIFETIME = 334


def results(keys, folder):
    return hmfmpi.run(keys, folder, figures=False, quiet=True).analysis.setups


def on_target(result):
    return [note for note in result.notes if "target_error" in note]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 12])
def test_a_lifetime_whose_interval_is_open_from_noise_gets_more_realisations(seed, out):
    keys = WATERBAG | {"t_end": 1500, "seed": seed}
    (capped,) = results(keys | {"realisations": 16}, out)
    assert capped.lifetime.high is None and capped.lifetime.low < LIFETIME
    assert "past the end. Use more realisations." in str(capped.notes) and "later end" not in str(capped.notes)
    assert "that is the cap" in on_target(capped)[0]

    (found,) = results(keys, out)
    assert found.realisations > 16 and not on_target(found)
    assert found.lifetime.t == pytest.approx(LIFETIME, rel=0.4)


@pytest.mark.slow
def test_a_run_that_is_clearly_too_short_gets_no_more_realisations(out):
    (found,) = results(WATERBAG | {"particles": 2000, "t_end": 20}, out)
    assert found.realisations == 16 and "to stay. Run to a later end." in str(found.notes)
    assert "not pursued" in on_target(found)[0]


@pytest.mark.slow
def test_an_error_that_stays_infinite_is_given_up(out, monkeypatch):
    monkeypatch.setattr("hmfmpi.measurements.lifetime.Lifetime.headline_error", lambda *_: float("inf"))
    (found,) = results(WATERBAG | {"t_end": 1}, out)
    assert found.realisations == target.MOST_WHILE_INFINITE and on_target(found)


@pytest.mark.slow
def test_a_sweep_warns_of_the_setup_that_has_no_error(out):
    unstable, lasting = results(WATERBAG | {"particles": 2000, "energy": [0.55, 0.69], "t_end": 60}, out)
    assert not on_target(unstable) and "Only the others meet" in on_target(lasting)[0]


@pytest.mark.slow
def test_a_missed_target_is_said_once_and_kept_with_the_results(out, tmp_path, capsys):
    (found,) = results(ARC | {"method": "relaxation", "target_error": 1e-4, "realisations": 20}, out)
    (warning,) = on_target(found)
    assert capsys.readouterr().err.count(warning) == 1
    assert on_target(hmfmpi.analyse(out, figures=False, quiet=True).setups[0]) == [warning]
    assert "target_error = 0.0001" in hmfmpi.table(out).warnings[0]
    hmfmpi.report(out, output=tmp_path / "report.html")
    assert warning.removeprefix("Warning: ") in html.unescape((tmp_path / "report.html").read_text())


@pytest.mark.slow
def test_the_plan_of_a_target_gives_one_forecast_in_whole_numbers():
    cluster = {"distribution": "boltzmann", "energy": 0.4, "particles": 100, "t_end": 40, "target_error": 0.001}
    for keys in (cluster, {"particles": 100, "q": 8, "t_end": 200, "target_error": 0.5}):
        notes = " ".join(hmfmpi.plan(keys).notes)
        assert re.search(r"needs about \d+ realisations", notes) and "No error is forecast" not in notes
    assert "No error is forecast" in " ".join(hmfmpi.plan(keys | {"target_error": None, "realisations": 16}).notes)


def test_a_forecast_is_written_in_full():
    assert [target.rough_count(count) for count in (16, 113.2, 99.9, 254_000)] == ["16", "110", "100", "250000"]
