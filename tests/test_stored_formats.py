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
import runpy
import shutil
from pathlib import Path
from unittest.mock import ANY

import pytest
from campaigns import contents, exported, fingerprint, measured, quick_only, stored_rows
from launching import command

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.cli import main
from hmfmpi.store.formats import NEWEST_FORMAT

STORED = sorted(path.parent for path in Path(__file__).parent.glob("stored/format-*/*/campaign.json"))
REWORDED = {"With 1 realisation, the error comes from 10 stretches of it, and may be too small.": "No error"}

REWORDED["No flux: for a lifetime, no straight line is fitted."] = ""  # it explained keys that a lifetime now lacks

# All that differs from the recorded results. Any other key, dataset or column must still be there, with its value.
#: These keys held no measured number.
DROPPED = {"times", "conjecture"}
#: Every result had these keys. One may now be absent, but only where it was recorded as empty.
ONLY_IF_MEASURED = {
    *("u", "e", "outside_range", "flux", "flux_low", "flux_high", "theory", "comparison", "fit_tau"),
    *("efficiency", "efficiency_error", "efficiency_bias", "fourth_moment_rate", "fourth_moment_rate_error"),
    *("magnetisation_rate", "magnetisation_rate_error", "lag", "lags", "blurring_time", "truncation"),
    *("lifetime", "tau_unstable", "plateau", "diagnostics"),
}
MOVED_COLUMNS = {"summary.csv: magnetisation": "summary.csv: final_magnetisation"}
DROPPED_IN_FILES = r".*(@|: )(times|\w*conjecture)|summary\.csv: title"
#: A table that had no other columns than these held no result, and is no longer written.
LABEL_COLUMNS = {"name", "particles", "q", "u", "e"}


def files_as_now(recorded, is_lifetime):
    """Return a record of `exported`, without the places of the columns, and with the changes above."""
    files = {re.sub(r", column \d+:", ":", name): value for name, value in recorded.items()}
    files = {MOVED_COLUMNS.get(name, name): value for name, value in files.items()}
    files = {name: value for name, value in files.items() if not re.fullmatch(DROPPED_IN_FILES, name)}
    files = {name: value for name, value in files.items() if ".csv: " not in name or value != [[0], 0]}  # empty
    for table in ("flux.csv", "history.csv"):
        if {name.partition(": ")[2] for name in files if name.startswith(f"{table}: ")} <= LABEL_COLUMNS:
            files = {name: value for name, value in files.items() if not name.startswith(table)}
    if is_lifetime:
        files |= {name: "lifetime" for name in files if name.endswith("@method")}
        files["summary.csv: method"] = ["lifetime"]
    return files


REWORDED |= {f"With {count} realisation(s), the bootstrap understates the errors.": "" for count in range(2, 10)}
REWORDED["Warning: within the lag, a particle's energy wanders far from its bin. Use more particles."] = ""
REWORDED |= {  # two realisations cannot tell these from their noise
    f"Warning: the plateau is not flat: T changes by {change} from its first half to its second, which its error "
    "leaves out. Use a later end, or choose a window with --fit-t.": ""
    for change in ("+11%", "+3%")
}
REWORDED |= {  # these biases are far within the errors
    f"Warning: N Δs is not small over this lag, which can raise the rates by about {share}. Use a shorter lag, a "
    "larger N or Q, or the drift method.": ""
    for share in ("2%",)
}
#: By the start of a note: the recorded values that it withholds, and the figures that go with them.
WITHHELD = {
    "No efficiency": r"efficiency(_error|_bias)?",
    "No flux: the state is not steady": r"flux(_low|_high)?|slopes|realisation|fit_tau|(efficiency|fourth_moment_r)\w*",
    "No D": r"value|error|core|core_error|ratio|ratio_error|by_part",
}
#: Errors, and the ends of error bars, have been widened by Student's factor. Each must still be there.
WIDENED = r"(?!.*(max|worst)_energy_error|.*[/ ]energy_error$).*(error|[_/@ ]low|[_/@ ]high)"
#: A flux's comparison was centred on the bootstrap's median, and now is on the mean. Each must still be there.
RECENTRED = r".*(comparison/\w+/|theory/\w+@|: \w*(initial|windowed|finite_n)_)(chi2|p_value|amplitude)"
#: A spread was the mean over a window's looks, and now is the value at their mean time. That moves it by 0.1%.
AT_MEAN_TIMES = r".*/transport/(last_)?(spread|exponent)"
#: A cluster's predicted rates and flux held the error of each orbit's resonance with itself. Here it was 0.06%.
WITH_SELF_RESONANCE = {"magnetisation_rate", "flux"}


def without_withheld(released, found):
    """Return a setup's recorded JSON, with None for each value that one of the notes now withholds."""
    released = dict(released)
    if released.get("e") and released.get("diffusion") and found["diffusion"]["lag"] < released["diffusion"]["lag"]:
        # This cluster's lag was too long, and a shorter one is now reported.
        kept = ("at", "by_lag", "bare", "dressed")
        released["diffusion"] = {name: value for name, value in released["diffusion"].items() if name in kept}
    for start, names in WITHHELD.items():
        if any(note.startswith(start) for note in found["notes"]):
            group = released["diffusion"] if start == "No D" else released
            group |= {name: None for name in group if re.fullmatch(names, name)}
            if start == "No D":
                group.pop("by_part", None)
    return released


def files_without_withheld(files, notes):
    """Return a record of `exported`, without the values and figures that one of the notes withholds."""
    for start, names in WITHHELD.items():
        if any(note.startswith(start) for note in notes):
            of_diffusion = r".*(/diffusion[/@]|diffusion\.csv: |[@ ]diffusion_)"
            prefix = of_diffusion if start == "No D" else r"([^/]*[/@]|.*: )?"
            files = {
                name: x
                for name, x in files.items()
                if not re.fullmatch(rf"{prefix}({names})(\W.*|_ratio|_error)?", name)
            }
    return files


def assert_widened(found, released, path):
    """Hold a changed value to its recorded shape, and an error to no less than its recorded size."""
    if isinstance(released, list):
        for one, other in zip(found, released, strict=True):
            assert_widened(one, other, path)
    elif type(released) is float:
        assert not path.endswith("error") or found >= released * (1 - 1e-9), path
    else:
        assert found == released, path


def assert_within(found, released, error, path=""):
    """A later release may add keys, and make only the changes above."""
    if re.fullmatch(WIDENED, path) or re.fullmatch(RECENTRED, path):
        assert_widened(found, released, path)
        return
    if re.fullmatch(AT_MEAN_TIMES, path):
        error = 3e-3
    if isinstance(released, dict):
        if (released.get("method"), released.get("times")) == ("drift", "log"):
            released = released | {"method": "lifetime"}
        for key, value in released.items():
            if key in DROPPED or (key in ONLY_IF_MEASURED and key not in found and value in (None, {})):
                continue
            assert key in found, f"{path}/{key}"
            assert_within(found[key], value, error, f"{path}/{key}")
    elif isinstance(released, list):
        for one, other in zip(found, released, strict=True):
            assert_within(one, other, error, path)
    else:
        assert found == (pytest.approx(released, error, error / 1000) if type(released) is float else released), path


def assert_as_recorded(folder, recorded):
    found = measured(folder)
    if found[0].q >= 3:  # some releases warned of a hot state's harmless swing of the energy
        for setup in recorded:
            setup["notes"] = [note for note in setup.get("notes", []) if "the energy error reached" not in note]
    for setup, released in zip(found, recorded, strict=True):
        if setup.initial_kinetics.is_thermal and not released.get("plateau"):  # only the name "boltzmann" had one
            released.pop("plateau", None)
    for released in recorded:
        if (released.get("name"), released.get("harmonics")) == ("N33_T0", [-1]):  # U left out the noise of the angles
            released["energy"] = -0.5 + 1 / (2 * 33)
    for released in recorded:
        if released.get("lyapunov") and released["realisations"] == 1:  # its stretches understated the error
            released["lyapunov"]["error"] = None
        if released.get("name") in ("N20_U0.69", "N37_U0.9_h0.1_w1.2_B0.4_g0.1"):  # T changes by less than its noise
            released["notes"] = [note for note in released["notes"] if "the plateau is not flat" not in note]
    now = [setup.to_dict() for setup in found]
    for setup, released in zip(now, recorded, strict=True):
        notes = " ".join(setup["notes"])  # a later release may add notes
        notes = re.sub("No (theory of the flux|kinetic theory):", "No theory:", notes)
        notes = notes.replace("below the 25 times its noise that a fit needs", "lost in the noise")
        # A start that was quiet already was advised to be so.
        notes = re.sub(r"(lost in the noise, by t = \S+ Use) more", r'\1 sampling = "quiet", or more', notes)
        assert all(REWORDED.get(note, note) in notes for note in released.pop("notes", ()))
        for name in [name for name, error in released.get("response", {}).items() if "_error" in name and error]:
            assert setup["response"][name] >= released["response"].pop(name)  # release 1.8 left out the bias
    assert_within(now, list(map(without_withheld, recorded, now)), 1e-9)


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
    assert names >= {f"format-3/{name}" for name in ("masses", "bath", "drive", "masses-bath-drive")}
    assert names >= {"format-2/lifetime-sweep", "format-4/spins"}
    assert names >= {
        f"format-3/{name}" for name in ("rippled-cluster", "quiet-cluster-of-masses", "particles-in-a-bath", "moving")
    }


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
    assert json.loads((out / "campaign.json").read_text())["format_version"] == NEWEST_FORMAT


def test_a_format_1_folder_can_gain_a_new_key(out, tmp_path):
    """It gets a manifest of the newest format, and keeps its names and its checkpoints."""
    shutil.copytree(STORED[0].with_name("fixed32"), out)
    (file := tmp_path / "c.toml").write_text(json.loads((out / "campaign.json").read_text())["text"])
    hmfmpi.run(out, analysis=False)
    (before,) = fingerprint(out)
    file.write_text(file.read_text().replace("magnetisation = 0.1", "magnetisation = [0.5, 0.1]"))
    assert hmfmpi.run(file, out, analysis=False).finished and hmfmpi.verify(out).whole
    added, after = fingerprint(out)
    assert after == before and (added["name"], after["name"]) == ("N35_Q3_M0.5", "N35_Q3")
    assert json.loads((out / "campaign.json").read_text())["format_version"] == NEWEST_FORMAT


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


@pytest.fixture
def arcs_as_drawn(monkeypatch):
    """The recorded campaigns left an arc with the momentum of its draws."""
    monkeypatch.setattr(hmfmpi.ArcState, "_is_cluster", False)


@pytest.mark.slow
@pytest.mark.fma
@pytest.mark.parametrize("kind", RESULTS)
@pytest.mark.usefixtures("arcs_as_drawn")
def test_the_results_hold_all_that_a_release_gave(out, kind):
    """The JSON, the files, each CSV column, and each HDF5 name, dimension and unit."""
    keys = dict(RESULTS[kind]["keys"])
    keys["dt"] = 0.125 if "stationary" in keys else 0.2 if "energy" in keys else 0.5 / len(keys.get("harmonics", [1]))
    is_lifetime = keys.pop("times", None) == "log"
    if is_lifetime:
        keys["method"] = "lifetime"
        keys["range"] = [-0.6, 0.6]  # ±3 initial dispersions, which was the default
    analysis = hmfmpi.run(keys, out, quiet=True, figures="all").analysis.to_dict()
    found = {"json": analysis["setups"][-1], "exponents": analysis["exponents"], "files": exported(out / "results")}
    released = {part: RESULTS[kind][part] for part in found}
    released["files"] = files_as_now(released["files"], is_lifetime)
    if is_lifetime:  # its state is unstable, so the lifetimes follow no power of N
        found["json"]["notes"].remove("No power of N: the state is unstable, so its lifetime grows only as ln N.")
        released["exponents"] = []
        released["files"] = {name: x for name, x in released["files"].items() if "exponent" not in name}
    released["json"] = without_withheld(released["json"], found["json"])
    if kind == "1.4 stationary diffusion":  # its lag was too long, and a shorter one is now reported
        kept = files_without_withheld(released["files"], ["No D"])
        released["files"] = {name: value for name, value in kept.items() if not name.endswith(("@lag", "_lag"))}
    if kind == "1.4 modes":  # a waterbag now has a plateau in any potential that attracts
        assert released["json"].pop("plateau") is None and "lynden_bell" in found["json"]["plateau"]
    if kind == "1.4 plateau":  # T is now measured. It was derived from the nominal U, and these draws have U = 0.628
        drawn = [hmfmpi.Simulation.replay(out, setup=1, realisation=number).energy for number in range(4)]
        derived = released["json"]["plateau"]["temperature"] + 2 * (sum(drawn) / 4 - 0.6)
        assert found["json"]["plateau"]["temperature"] == pytest.approx(derived, abs=1e-4)
        released["json"]["plateau"] = released["json"]["plateau"] | {"temperature": ANY}
        changed = r".*plateau[/_@]temperature(_error)?"  # the measured T also scatters less
        released["files"] |= {name: ANY for name in released["files"] if re.fullmatch(changed, name)}
    if "notes" in released["json"]:
        released["json"]["notes"] = [note for note in released["json"]["notes"] if note not in REWORDED]
    released["files"] = files_without_withheld(
        released["files"], [note for one in analysis["setups"] for note in one["notes"]]
    )
    found["json"]["notes"] = [note for note in found["json"]["notes"] if not note.startswith(tuple(WITHHELD))]
    found["json"]["notes"] = [note for note in found["json"]["notes"] if "for long lags" not in note]  # added since
    found["json"]["notes"] = [
        re.sub(r"(?<=^No theory) of the flux|(?<=^No) kinetic| Its diffusion.*", "", x) for x in found["json"]["notes"]
    ]
    if not all(setup.kinetics.is_steady for setup in read_campaign(keys).setups):
        meaningless = r"(flux|flux_by_q|efficiency|fourth_moment)\.(png|pdf)"  # without a steady state
        released["files"] = {name: x for name, x in released["files"].items() if not re.fullmatch(meaningless, name)}
    assert_within(found, released, 1e-5)  # as the evolution is solved


@pytest.fixture
def unresolved_layer(monkeypatch):
    """The recorded evolution of a cluster took its first moments in the usual shells, which made ΔM 6% too large."""
    monkeypatch.setattr("hmfmpi.theory.magnetised.cluster_evolution.EARLY_TIME", 0)


@pytest.mark.parametrize("line", THEORY)
@pytest.mark.usefixtures("unresolved_layer")
def test_the_theory_commands_give_all_that_release_1_4_gave(tmp_path, capfd, line):
    moved_keys = {"cases": lambda found: [found]}  # a single case is now at the top alone
    moved_columns = {"dressed_flux_conjecture": "dressed_flux"}

    released, columns, table = THEORY[line]["json"], THEORY[line]["columns"], tmp_path / "f.csv"
    was_bare = line.startswith(("predict", "evolve")) and "--dressed" not in line
    words = [*line.split(), "--bare"] if was_bare else line.split()
    assert main([*words, "--json", *(["--csv", str(table)] if columns else [])]) == 0
    found = json.loads(capfd.readouterr().out)
    assert not found.keys() & moved_keys.keys()
    if line.startswith("predict --stationary"):
        assert_within(found, {key: released[key] for key in WITH_SELF_RESONANCE}, 1e-3)
        released = {key: value for key, value in released.items() if key not in WITH_SELF_RESONANCE}
    assert_within(found | {key: now(found) for key, now in moved_keys.items()}, released, 1e-5)
    if columns:
        header = table.read_text().splitlines()[0].split(",")
        assert header[: len(columns)] == [moved_columns.get(name, name) for name in columns]


@pytest.mark.fma
def test_a_campaign_with_a_users_code_opens_without_it_and_resumes_with_it(tmp_path, out):
    stored = Path(__file__).parent / "stored/own-code"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    assert hmfmpi.verify(out).whole and hmfmpi.status(out).state == "stopped"
    assert hmfmpi.run(tmp_path / "c.toml", out, analysis=False).finished
    found = [setup.to_dict() for setup in measured(out, code=tmp_path / "mine.py")]
    assert_within(found, json.loads((stored / "finished.json").read_text()), 1e-9)


MODELS = Path(__file__).parent / "stored/models"


@pytest.mark.fma
def test_a_campaign_of_an_own_model_opens_without_its_code_and_resumes_with_it(tmp_path, out):
    shutil.copytree(MODELS, tmp_path, dirs_exist_ok=True)
    recorded = record("models/out.json")
    assert hmfmpi.verify(out).whole and hmfmpi.status(out).state == "stopped"
    assert_within([setup.to_dict() for setup in measured(out)], recorded["stored"], 1e-9)
    assert hmfmpi.run(tmp_path / "c.toml", out, analysis=False).finished
    assert_within([setup.to_dict() for setup in measured(out)], recorded["finished"], 1e-9)


@pytest.mark.fma
@pytest.mark.parametrize("name", quick_only(["wells", "spins"], "wells"))
def test_a_saved_simulation_of_another_model_goes_on_to_the_same_bits(name):
    model = runpy.run_path(MODELS / "wells.py")["Wells"] if name == "wells" else None
    simulation = hmfmpi.Simulation.load(MODELS / f"{name}.h5", model=model)
    simulation.integrate(40)
    recorded = record("models/simulations.json")[name]
    assert simulation.u.tolist() == recorded["u"]
    assert simulation.theta == pytest.approx(recorded["theta"], abs=1e-14)


FROM_PYTHON = Path(__file__).parent / "stored/from-python"


@pytest.fixture
def begun(monkeypatch):
    monkeypatch.syspath_prepend(FROM_PYTHON)
    return importlib.import_module("begun")


@pytest.mark.fma
@pytest.mark.parametrize("name", record("from-python/extended.json"))
def test_a_script_of_release_1_8_extends_its_campaign_to_that_releases_bits(begun, out, name):
    shutil.copytree(FROM_PYTHON / name, out)
    keys = begun.KEYS[name]() | {"realisations": 3, "t_end": 20}
    if "diagnostics" in keys:  # that release took the digest of an object in another way
        with pytest.raises(hmfmpi.InputError, match="--accept-code"):
            hmfmpi.run(keys, out, analysis=False, quiet=True)
        hmfmpi.run(begun.KEYS[name](), out, accept_code=True, analysis=False, quiet=True)
    hmfmpi.run(keys, out, analysis=False, quiet=True)
    assert measured(out)[0].state_digest == record("from-python/extended.json")[name]


@pytest.mark.parametrize("by_keys", [False, True])
def test_a_target_that_release_1_8_left_stuck_is_finished(begun, out, by_keys):
    shutil.copytree(FROM_PYTHON / "stuck", out)
    source = (begun.STUCK | {"file": "p.npz"}, out) if by_keys else (out,)
    with contextlib.chdir(FROM_PYTHON):
        assert hmfmpi.run(*source, analysis=False, quiet=True).finished
    assert measured(out)[0].realisations == 20 and hmfmpi.verify(out).whole
