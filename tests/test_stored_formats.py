"""Campaigns as released versions stored them. Every later release must open and resume them: never regenerate one.

Each was stopped part-way: with a realisation not yet begun, or with all of them in the middle of a window. So
finishing it also holds the samplers, the kernel and the observers to their bits. Beside it, a JSON file has
its results as stored, and once finished.
"""

import contextlib
import hashlib
import importlib
import json
import re
import shutil
from pathlib import Path

import pytest
from campaigns import contents, exported, fingerprint, measured, quick_only, stored_rows
from launching import command
from matplotlib.figure import Figure

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.cli import main

STORED = sorted(path.parent for path in Path(__file__).parent.glob("stored/format-*/*/campaign.json"))
REWORDED = {"With 1 realisation, the error comes from 10 stretches of it, and may be too small.": "10 stretches"}


def assert_within(found, released, error, path=""):
    """A later release may add keys, and nothing else."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in found, f"{path}/{key}"
            if key.endswith("conjecture") and found[key] != value:  # the dressed theory has been derived since 1.2
                assert found[key] in (False, [[], 0.0]), f"{path}/{key}"
                continue
            assert_within(found[key], value, error, f"{path}/{key}")
    elif isinstance(released, list):
        for one, other in zip(found, released, strict=True):
            assert_within(one, other, error, path)
    else:
        assert found == (pytest.approx(released, error, error / 1000) if type(released) is float else released), path


def assert_as_recorded(folder, recorded):
    found = measured(folder)
    if found[0].campaign_keys["scheme"] == "rowlands":  # release 1.5 warned of its harmless swing of the energy
        for setup in recorded:
            setup["notes"] = [note for note in setup["notes"] if "the energy error reached" not in note]
    for setup, released in zip(found, recorded, strict=True):
        if setup.initial_kinetics.is_thermal and not released.get("plateau"):  # only the name "boltzmann" had one
            released.pop("plateau", None)
    now = [setup.to_dict() for setup in found]
    for setup, released in zip(now, recorded, strict=True):
        notes = " ".join(setup["notes"])  # a later release may add notes
        assert all(REWORDED.get(note, note) in notes for note in released.pop("notes", ()))
        for name in [name for name, error in released.get("response", {}).items() if "_error" in name and error]:
            assert setup["response"][name] >= released["response"].pop(name)  # release 1.8 left out the bias
    assert_within(now, recorded, 1e-9)


def test_none_is_missing():
    names = {f"{path.parent.name}/{path.name}" for path in STORED}
    assert names >= {f"format-1/{kind}{precision}" for kind in ("", "halfway-") for precision in ("float64", "fixed32")}
    assert names >= {f"format-2/{name}" for name in ("drift", "fluctuations", "lifetime", "particles", "symmetrised")}
    assert names >= {f"format-3/{name}" for name in ("diffusion", "smoothed", "stationary", "split", "modes")}
    assert names >= {f"format-3/stationary-{name}" for name in ("diffusion", "lifetime")}
    assert names >= {"format-3/split-stationary", "format-3/late-snapshots"}
    assert names >= {f"format-3/{name}" for name in ("response", "lyapunov", "relaxation", "target-error")}
    assert names >= {"format-3/many-lags", "format-3/lyapunov-harmonics"}
    assert names >= {"format-3/bundle", "format-3/bundle-float64", "format-3/subtracted-energy"}
    assert names >= {"format-3/cluster-in-a-field", "format-3/open", "format-3/spectrum", "format-3/transport"}


def digest_of_rows(folder, setup):
    rows = stored_rows(folder, setup)
    return hashlib.sha256(b"".join(rows[key].tobytes() for key in sorted(rows))).hexdigest()


each = pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")


@each
def test_it_opens_whole(stored, out):
    shutil.copytree(stored, out)
    assert hmfmpi.verify(out).whole and hmfmpi.status(out).state == "stopped"
    assert_as_recorded(out, json.loads(stored.with_suffix(".json").read_text())["stored"])


@pytest.mark.fma
@pytest.mark.parametrize(
    "case",
    quick_only(
        [(f"{path.parent.name}/{path.name}", ranks) for path in STORED for ranks in (0, 3)],
        *(("format-1/float64", 3), ("format-1/fixed32", 0), ("format-2/particles", 0), ("format-3/diffusion", 0)),
    ),
    ids=str,
)
def test_it_resumes_to_the_bits_of_its_release(case, out):
    stored, ranks = Path(__file__).parent / "stored" / case[0], case[1]
    shutil.copytree(stored, out)
    recorded, before = json.loads(stored.with_suffix(".json").read_text()), contents(out / "checkpoints")
    if ranks:
        command("run", out, "--no-analysis", ranks=ranks)
    assert hmfmpi.run(out, analysis=False).finished and hmfmpi.verify(out).whole
    assert_as_recorded(out, recorded["finished"])
    assert {setup: digest_of_rows(out, setup) for setup in recorded.get("rows", ())} == recorded.get("rows", {})
    assert all(path.read_bytes() == data for path, data in before.items() if "samples" in path.name)
    assert json.loads((out / "campaign.json").read_text())["format_version"] == int(stored.parent.name[-1])


def test_a_format_1_folder_can_gain_a_new_key(out, tmp_path):
    """It becomes format 2 by one rename, of its manifest, and keeps its names and its checkpoints."""
    shutil.copytree(STORED[0].with_name("fixed32"), out)
    (file := tmp_path / "c.toml").write_text(json.loads((out / "campaign.json").read_text())["text"])
    hmfmpi.run(out, analysis=False)
    (before,) = fingerprint(out)
    file.write_text(file.read_text().replace("magnetisation = 0.1", "magnetisation = [0.5, 0.1]"))
    assert hmfmpi.run(file, out, analysis=False).finished and hmfmpi.verify(out).whole
    added, after = fingerprint(out)
    assert after == before and (added["name"], after["name"]) == ("N35_Q3_M0.5", "N35_Q3")
    assert json.loads((out / "campaign.json").read_text())["format_version"] == 2


@pytest.mark.slow
@pytest.mark.fma
def test_an_earlier_presets_choice_holds_when_its_file_is_run_again(out, tmp_path, capsys):
    stored = Path(__file__).parent / "stored/format-3/many-lags"
    shutil.copytree(stored, out)
    (file := tmp_path / "c.toml").write_text(json.loads((out / "campaign.json").read_text())["text"])
    assert read_campaign(file).settings["bundle"] and hmfmpi.run(file, out, analysis=False).finished
    assert "first choice" not in capsys.readouterr().err
    assert_as_recorded(out, json.loads(stored.with_suffix(".json").read_text())["finished"])


def record(name):
    return json.loads((Path(__file__).parent / "stored" / name).read_text())


RESULTS = {
    f"{release} {kind}": results
    for release in ("1.2", "1.4")
    for kind, results in record(f"results-{release}.json").items()
}
THEORY = record("theory-1.4.json")


@pytest.mark.slow
@pytest.mark.fma
@pytest.mark.parametrize("kind", RESULTS)
def test_the_results_hold_all_that_a_release_gave(out, kind):
    """The JSON, the files, each CSV column in its place, and each HDF5 name, dimension and unit."""
    analysis = hmfmpi.run(RESULTS[kind]["keys"], out, quiet=True).analysis.to_dict()
    found = {"json": analysis["setups"][-1], "exponents": analysis["exponents"], "files": exported(out / "results")}
    released = {part: RESULTS[kind][part] for part in found}
    found["json"]["notes"] = [note for note in found["json"]["notes"] if "for long lags" not in note]  # added since
    if not all(setup.state.is_steady for setup in read_campaign(RESULTS[kind]["keys"]).setups):
        meaningless = r"(flux|flux_by_q|efficiency|fourth_moment)\.(png|pdf)"  # without a steady state
        released["files"] = {name: x for name, x in released["files"].items() if not re.fullmatch(meaningless, name)}
    assert_within(found, released, 1e-5)  # as the evolution is solved


@pytest.mark.parametrize("line", THEORY)
def test_the_theory_commands_give_all_that_release_1_4_gave(tmp_path, capfd, line):
    columns, table = THEORY[line]["columns"], tmp_path / "f.csv"
    assert main([*line.split(), "--json", *(["--csv", str(table)] if columns else [])]) == 0
    assert_within(json.loads(capfd.readouterr().out), THEORY[line]["json"], 1e-5)
    if columns:
        assert table.read_text().splitlines()[0].split(",")[: len(columns)] == columns


@pytest.mark.fma
@pytest.mark.parametrize("kind", ["1.4 diffusion", "1.4 stationary diffusion"])
def test_a_measurement_that_was_written_for_release_1_4_gives_its_numbers(out, kind):
    """It is that release's own diffusion, under another name, and so uses most of what a measurement is offered."""
    code = Path(__file__).parent / "stored/own-measurement/wander.py"
    hmfmpi.run(RESULTS[kind]["keys"] | {"method": f"{code}:Wander"}, out, analysis=False, quiet=True)
    (found,) = hmfmpi.analyse(out, code=code, figures=False, quiet=True).setups
    assert_within(found.to_dict()["diffusion"], RESULTS[kind]["json"]["diffusion"], 1e-5)
    assert measured(out, code=code, lag=8)[0].diffusion.lag >= 7.6


COPIED = record("own-measurement/results-1.8.json")


@pytest.mark.fma
@pytest.mark.parametrize("kind", quick_only(COPIED, "diffusion"))
def test_a_copy_of_a_measurement_of_release_1_8_gives_its_numbers_and_draws(out, kind):
    """That release said that these three use only the public interface."""
    module, keys, released = COPIED[kind].values()
    code = Path(__file__).parent / f"stored/own-measurement/{module}_1_8.py"
    outcome = hmfmpi.run(keys | {"method": f"{code}:{module.title()}"}, out, figures=False, quiet=True)
    assert_within(outcome.analysis.setups[0].to_dict()[module], released, 1e-5)
    assert outcome.plot(Figure().subplots()).lines


@pytest.mark.slow
@pytest.mark.fma
@pytest.mark.parametrize("module", record("own-measurement/results-1.10.json"))
def test_a_copy_of_a_measurement_of_release_1_10_gives_its_numbers_and_draws(out, module):
    (keys, released), name = record("own-measurement/results-1.10.json")[module].values(), module.partition("_")[0]
    code = Path(__file__).parent / f"stored/own-measurement/{module}.py"
    outcome = hmfmpi.run(keys | {"method": f"{code}:{name.title()}"}, out, figures=False, quiet=True)
    assert_within(outcome.analysis.setups[0].to_dict()[name], released, 1e-5)
    assert outcome.plot(Figure().subplots()).lines


def test_a_copy_of_release_1_8s_diffusion_still_refuses_a_field(out):
    method = f"{Path(__file__).parent}/stored/own-measurement/diffusion_1_8.py:Diffusion"
    with pytest.raises(hmfmpi.InputError, match="external field"):
        hmfmpi.run(COPIED["diffusion"]["keys"] | {"method": method, "field": 0.1}, out)


@pytest.mark.fma
def test_a_campaign_with_a_users_code_opens_without_it_and_resumes_with_it(tmp_path, out):
    stored = Path(__file__).parent / "stored/own-code"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    assert hmfmpi.verify(out).whole and hmfmpi.status(out).state == "stopped"
    assert hmfmpi.run(tmp_path / "c.toml", out, analysis=False).finished
    found = [setup.to_dict() for setup in measured(out, code=tmp_path / "mine.py")]
    assert_within(found, json.loads((stored / "finished.json").read_text()), 1e-9)


FROM_PYTHON = Path(__file__).parent / "stored/from-python"


@pytest.fixture
def begun(monkeypatch):
    monkeypatch.syspath_prepend(FROM_PYTHON)
    return importlib.import_module("begun")


@pytest.mark.fma
@pytest.mark.parametrize("name", record("from-python/extended.json"))
def test_a_script_of_release_1_8_extends_its_campaign_to_that_releases_bits(begun, out, name):
    shutil.copytree(FROM_PYTHON / name, out)
    hmfmpi.run(begun.KEYS[name]() | {"realisations": 3, "t_end": 20}, out, analysis=False, quiet=True)
    assert measured(out)[0].state_digest == record("from-python/extended.json")[name]


@pytest.mark.parametrize("by_keys", [False, True])
def test_a_target_that_release_1_8_left_stuck_is_finished(begun, out, by_keys):
    shutil.copytree(FROM_PYTHON / "stuck", out)
    source = (begun.STUCK | {"file": "p.npz"}, out) if by_keys else (out,)
    with contextlib.chdir(FROM_PYTHON):
        assert hmfmpi.run(*source, analysis=False, quiet=True).finished
    assert measured(out)[0].realisations == 20 and hmfmpi.verify(out).whole
