"""Writing next to a user's own files: nothing of theirs is lost or exposed, and any legal name will do."""

import csv
import io
import os
import shutil
import stat

import pytest
from campaigns import TINY, contents, simulate, write
from launching import command

import hmfmpi
from hmfmpi.cli import main

QUICK = TINY | {"distribution": "waterbag", "dt": 0.25, "scheme": "yoshida", "precision": "float64"}
LAW = "u,F\n" + "".join(f"{u / 10},{2.7 ** -((u / 10) ** 2)}\n" for u in range(-50, 51))
USERS_FILES = ("flux_2024.pdf", "lifetime.pdf", "diagnostics_notes.csv", "lags.csv", "snapshot_N1_t2.npz")


def analyse(folder, **options):
    return hmfmpi.analyse(folder, **{"theory": False, "figures": False, "quiet": True} | options)


def pair():
    return hmfmpi.Simulation(([0, 1], [1, -1]))


def visible(folder):
    return {path.name for path in folder.glob("[!.]*")}


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("quick") / "out", **QUICK)


@pytest.fixture(scope="module")
def writers(campaign):
    """By suffix, each call that writes a file with the user's own name."""
    analysis = analyse(campaign, output=campaign.with_name("analysis"))
    analysis.plotter = lambda _: []
    return {
        ".csv": lambda path: hmfmpi.table(analysis, output=path),
        ".html": lambda path: hmfmpi.report(analysis, output=path),
        ".gif": lambda path: hmfmpi.movie(pair(), path, t=[0]),
        ".h5": lambda path: pair().save(path),
    }


each_kind = pytest.mark.parametrize("suffix", [".csv", ".html", ".gif", ".h5"])


def test_an_analysis_removes_only_what_an_earlier_one_wrote(campaign, out):
    out.mkdir()
    for name in USERS_FILES:
        (out / name).write_text("mine")
    analyse(campaign, output=out, figures=["energy_error"])
    assert (out / "energy_error.pdf").exists()
    files = analyse(campaign, output=out).files
    assert visible(out) == {*USERS_FILES, *(path.name for path in files)}
    assert {(out / name).read_text() for name in USERS_FILES} == {"mine"}

    (out / "energy_error.pdf").write_text("mine, now that the name is free")
    analyse(campaign, output=out)
    assert (out / "energy_error.pdf").exists()


@pytest.mark.parametrize("names", [["summary.csv"], ["results.h5", "history.csv"]])
def test_an_analysis_that_would_replace_a_users_file_writes_nothing(campaign, out, names):
    out.mkdir()
    for name in names:
        (out / name).write_text("mine")
    with pytest.raises(hmfmpi.InputError, match=f"{', '.join(names)}, which hmfmpi has no record of writing"):
        analyse(campaign, output=out)
    assert contents(out) == {out / name: b"mine" for name in names}


def test_a_recorded_name_that_now_holds_a_link_is_the_users(campaign, out):
    analyse(campaign, output=out)
    (out / "summary.csv").unlink()
    (out / "summary.csv").symlink_to("elsewhere.csv")
    with pytest.raises(hmfmpi.InputError, match=r"summary\.csv"):
        analyse(campaign, output=out)


def test_a_campaigns_own_results_without_a_record_are_refreshed_and_nothing_is_lost(campaign, out):
    results = shutil.copytree(campaign, out) / "results"
    results.mkdir()
    for name in ("results.h5", "summary.csv", "lags.csv", "flux_2024.pdf"):
        (results / name).write_text("old")
    files = analyse(out).files
    assert visible(results) == {"lags.csv", "flux_2024.pdf", "kept-1", *(path.name for path in files)}
    assert all(path.read_bytes() != b"old" for path in files)
    assert contents(results / "kept-1") == {results / "kept-1" / name: b"old" for name in ("results.h5", "summary.csv")}


def test_an_edited_result_is_neither_replaced_nor_removed(campaign, out):
    analyse(campaign, output=out, figures=["energy_error"])
    (out / "energy_error.pdf").write_text("mine")
    analyse(campaign, output=out)
    assert (out / "energy_error.pdf").read_text() == "mine" and not (out / "energy_error.png").exists()

    (out / "summary.csv").write_text("mine")
    before = contents(out)
    with pytest.raises(hmfmpi.InputError, match=r"summary\.csv, .* has changed since"):
        analyse(campaign, output=out)
    assert contents(out) == before


def test_a_run_keeps_an_edited_result_aside(out, capsys):
    hmfmpi.run(QUICK | {"snapshots": [0]}, out, figures=False)
    (snapshot,) = out.glob("results/*.npz")
    for number, path in enumerate((out / "results/summary.csv", snapshot), 1):
        path.write_text("mine")
        assert hmfmpi.run(out, figures=False, quiet=True).finished and path.read_bytes() != b"mine"
        kept = out / f"results/kept-{number}"
        assert contents(kept) == {kept / path.name: b"mine"}
        assert f"moved {path.name} to {kept}" in capsys.readouterr().err


@pytest.mark.parametrize("place", ["results", "checkpoints", "checkpoints/new", ".hmfmpi/drafts", "../link"])
def test_no_analysis_goes_among_a_campaigns_files(campaign, out, place):
    analyse(shutil.copytree(campaign, out))
    out.with_name("link").symlink_to(out / "results")
    before = contents(out)
    with pytest.raises(hmfmpi.InputError, match="of the campaign in"):
        analyse(campaign, output=out / place)
    assert contents(out) == before
    assert analyse(out, output=out / "results").files and analyse(campaign, output=out / "results/other").files


def test_a_table_and_a_figure_cannot_share_a_file(tmp_path, capsys):
    path = str(tmp_path / "same.png")
    assert main(["stability", "--q", "2", "--csv", path, "--plot", path]) == 2
    assert "both name" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "words"), [("new/", "names a folder"), ("a\0.h5", "NUL")])
def test_a_path_that_can_name_no_file_is_refused(writers, tmp_path, name, words):
    for write_to in writers.values():
        with pytest.raises(hmfmpi.InputError, match=words):
            write_to(f"{tmp_path}/{name}")
    assert not list(tmp_path.iterdir())


def test_an_analysis_that_failed_while_writing_can_be_repeated(campaign, out, monkeypatch):
    replace = os.replace

    def fail_at_history(draft, path):
        if path.name == "history.csv":
            raise PermissionError(13, "denied")
        replace(draft, path)

    with monkeypatch.context() as patch, pytest.raises(hmfmpi.StorageError):
        patch.setattr(os, "replace", fail_at_history)
        analyse(campaign, output=out)
    assert (out / "summary.csv").exists()
    assert out / "history.csv" in analyse(campaign, output=out).files


@pytest.mark.slow
def test_ranks_write_all_of_an_analysis_or_none(campaign, out):
    words = "analyse", campaign, "-o", out, "--no-theory"
    command(*words, "--figures", "energy_error", ranks=2)
    assert visible(out) >= {"results.h5", "summary.csv", "energy_error.png"}
    (out / "magnetisation.pdf").write_text("mine")
    before = contents(out)
    assert "magnetisation.pdf" in command(*words, "--figures", "magnetisation", ranks=2, status=2).err
    assert contents(out) == before


@each_kind
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_permissions(writers, tmp_path, suffix, mode):
    path = tmp_path / f"a{suffix}"
    writers[suffix](path)
    path.chmod(mode)
    group = 1 if os.geteuid() == 0 else max([os.getegid(), *os.getgroups()])
    os.chown(path, -1, group)
    os.utime(path, (0, 0))
    writers[suffix](path)
    assert (stat.S_IMODE(path.stat().st_mode), path.stat().st_gid) == (mode, group)
    assert path.stat().st_mtime > 0


def test_an_analysiss_files_keep_their_permissions(campaign, out):
    for path in analyse(campaign, output=out).files:
        path.chmod(0o600)
    assert {stat.S_IMODE(path.stat().st_mode) for path in analyse(campaign, output=out).files} == {0o600}


@each_kind
def test_no_other_kind_of_file_is_replaced(writers, tmp_path, suffix):
    pipe, link, protected = (tmp_path / f"{name}{suffix}" for name in ("pipe", "link", "protected"))
    os.mkfifo(pipe)
    link.symlink_to(write(tmp_path / "c.toml", **TINY))
    writers[suffix](protected)
    protected.chmod(0o444)
    before = contents(tmp_path)
    for path, words in ((pipe, "not a plain file"), (link, "is not a"), (protected, "write-protected")):
        with pytest.raises(hmfmpi.InputError, match=words):
            writers[suffix](path)
    assert pipe.is_fifo() and contents(tmp_path) == before


def test_a_save_replaces_only_a_saved_simulation(campaign, tmp_path):
    (tmp_path / "notes.txt").write_text("hmfmpi run c.toml\n" * 99)
    checkpoint = shutil.copy(campaign / "checkpoints/samples-000001.h5", tmp_path)
    for path in (write(tmp_path / "c.toml", **TINY), tmp_path / "notes.txt", checkpoint):
        before = contents(tmp_path)
        with pytest.raises(hmfmpi.InputError, match="not a saved simulation"):
            pair().save(path)
        assert contents(tmp_path) == before

    saved = tmp_path / "s.h5"
    saved.touch()
    pair().save(saved)
    saved.write_bytes(saved.read_bytes()[:-9])
    pair().save(saved)
    assert hmfmpi.Simulation.load(saved).particles == 2


def test_no_table_replaces_a_campaigns_input(tmp_path, out, capsys):
    law = tmp_path / "law.csv"
    law.write_text(LAW)
    simulate(out, **QUICK | {"distribution": "table", "file": "law.csv"})
    before = contents(tmp_path)
    for words in (
        ["table", out, "-o", law],
        ["stability", out.with_suffix(".toml"), "--csv", law],
        ["stability", "--q", "2", "--csv", out.with_suffix(".toml")],
        ["stability", "--q", "2", "--csv", out / "campaign.json"],
    ):
        assert main(list(map(str, words))) == 2
        assert "is not replaced" in capsys.readouterr().err
    assert contents(tmp_path) == before
    for _ in range(2):
        assert main(["stability", "--q", "2", "--csv", str(tmp_path / "nyquist.txt")]) == 0


@each_kind
def test_a_files_name_may_be_as_long_as_the_system_allows(writers, tmp_path, suffix):
    path = tmp_path / suffix.rjust(255, "n")
    writers[suffix](path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "shown"),
    [("a\r=1+1", "a\r=1+1"), ("a\n=1+1", "a\n=1+1"), (os.fsdecode(b"caf\xe9"), r"caf\xe9"), ("n" * 255, "n" * 255)],
    ids=["return", "newline", "latin-1", "long"],
)
def test_a_folder_may_have_any_name(tmp_path, monkeypatch, capfd, name, shown):
    monkeypatch.chdir(tmp_path)
    analysis = hmfmpi.run(QUICK, name, figures=False).analysis
    for words in (
        ["table", name, "-o", "t.csv"],
        ["status", name],
        ["verify", name],
        ["analyse", name, "--no-figures"],
    ):
        assert main(words) == 0
    for file in (tmp_path / "t.csv", tmp_path / name / "results/summary.csv"):
        (row,) = csv.DictReader(io.StringIO(file.read_bytes().decode(), newline=""))
        assert row["campaign"] == shown
    assert hmfmpi.table(analysis).campaign.tolist() == [shown]
    assert analysis.to_xarray().particles == 16
    analysis.plotter = lambda _: []
    assert hmfmpi.report(analysis).read_text("utf-8")


def test_an_input_files_name_need_not_be_utf8(tmp_path, out):
    folder = tmp_path / os.fsdecode(b"caf\xe9")
    folder.mkdir()
    (folder / "law.csv").write_text(LAW)
    keys = QUICK | {"distribution": "table", "file": "law.csv"}
    hmfmpi.run(write(folder / "c.toml", **keys), tmp_path / "by-file", analysis=False, quiet=True)
    hmfmpi.run(keys | {"file": folder / "law.csv"}, out, analysis=False, quiet=True)
    analysis = analyse(out)
    assert analysis.setups[0].state_digest == analyse(tmp_path / "by-file").setups[0].state_digest
    assert hmfmpi.table(analysis).file[0].endswith(r"caf\xe9/law.csv")


@pytest.mark.parametrize("has_manifest", [True, False])
def test_a_saved_simulation_under_a_checkpoints_name_is_set_aside(campaign, out, has_manifest):
    shutil.copytree(campaign, out)
    pair().save(out / "checkpoints/state-000009.h5")
    if not has_manifest:
        (out / "campaign.json").unlink()
    assert any(line.endswith("state-000009.h5 is not a checkpoint") for line in hmfmpi.verify(out).damage)
    assert analyse(out).setups[0].finished
    assert hmfmpi.run(out, analysis=False, quiet=True).finished and hmfmpi.verify(out).whole
    assert hmfmpi.Simulation.load(next(out.glob("damaged/*/state-000009.h5"))).particles == 2
