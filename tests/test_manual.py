"""Runs the manual's `sh` and `python` blocks. A block that needs a cluster or an install is marked `console`."""

import ast
import json
import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from launching import command

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.validation import sections
from hmfmpi.cli import main
from hmfmpi.cli.parsing import COMMANDS, parse

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.mark.slow
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("campaign.toml").write_text(blocks(page("campaign-file"), "toml")[0])
    Path("law.csv").write_text("-1,0\n0,1\n1,0\n")
    for text in blocks(page("how-to"), "toml"):
        Path("other.toml").write_text(text)
        assert read_campaign("other.toml").setups
    for line in "".join(blocks(page("commands") + page("how-to"), "sh")).splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    for name in ("stored-format", "python", "how-to"):
        exec("\n".join(blocks(page(name), "python")), {})
    assert all(Path(name).exists() for name in ("out/results/flux.png", "late/flux.csv", "nyquist.pdf", "mine.png"))


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_tutorial_runs_as_a_notebook(tmp_path):
    program = sys.executable, ROOT / "tests/notebooks.py"
    assert "<table>" in command(ROOT / "docs/tutorial.ipynb", program=program, cwd=tmp_path, timeout=800).out
    figures = "flux/results/flux.png", "waterbag/results/lifetime.png", "cluster/results/diffusion.png", "all.html"
    assert all((tmp_path / name).exists() for name in figures)


@pytest.mark.slow
def test_the_how_to_gives_a_time_average_within_its_error(tmp_path, monkeypatch):
    """In a stable Gaussian at the temperature T, <|m|> = √(π / 4N(1 − 1/2T)), up to a share of order 1/N."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    exec(blocks(page("how-to").partition("## Look at each realisation")[2], "python")[0], made := {})
    assert abs(made["averages"].mean() - (np.pi / 200) ** 0.5) < 3 * made["error"] < 0.005


def test_the_readme_opens_with_phase_space(tmp_path, monkeypatch):
    """Its Hamiltonian is the simulation's; and the flow keeps the rectangle's density, which is 1/4."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    exec(blocks(PAGES[0].read_text("utf-8"), "python")[0], made := {})
    theta, p, sim = made["theta"], made["p"], made["sim"]
    assert sim.energy == pytest.approx((np.mean(p**2) + 1 - abs(np.exp(1j * theta).mean()) ** 2) / 2, abs=1e-4)
    in_middle = (np.cos(sim.theta) > np.cos(0.5)) & (abs(sim.p) < 0.5)
    assert in_middle.mean() == pytest.approx(0.25, abs=0.01) and Path("first.png").exists()


def test_the_tutorials_file_is_its_first_campaign(tmp_path):
    (tmp_path / "waterbag.toml").write_text(blocks(page("tutorial"), "toml")[0])
    keys = ast.literal_eval(re.search(r"^campaign = (\{.*?^\})", page("tutorial"), re.MULTILINE | re.DOTALL)[1])
    assert read_campaign(tmp_path / "waterbag.toml").settings.given == read_campaign(keys).settings.given


def test_the_notebook_follows_the_tutorial():
    made = runpy.run_path(ROOT / "scripts/setup/notebook.py")["NOTEBOOK"]
    assert json.loads((ROOT / "docs/tutorial.ipynb").read_text("utf-8")) == made


def test_the_table_of_keys_follows_their_declarations():
    assert runpy.run_path(ROOT / "scripts/setup/key_table.py")["TABLE"] in page("campaign-file")


def test_the_page_on_measurements_works(tmp_path, out):
    """Against the same particles, followed step by step."""
    (tmp_path / "mine.py").write_text("\n".join(blocks(page("measurements"), "python")))
    text = blocks(page("measurements"), "toml")[0].replace("t_end = 1000", "t_end = 50")
    (tmp_path / "c.toml").write_text(text + 'method = "mine.py:Persistence"\nevery = 5')
    (found,) = hmfmpi.run(tmp_path / "c.toml", out, figures=["persistence"]).analysis.setups
    assert found.diagnostics["fastest"].mean.min() > 1 and found.persistence.t[:4].tolist() == [2.5, 5, 7.5, 10]
    assert (out / "results/persistence.png").exists() and ",," not in (out / "results/persistence.csv").read_text()

    truth = []
    for number in range(8):
        simulation, signs = hmfmpi.Simulation.replay(out, realisation=number), []
        for look in range(5):
            simulation.integrate(2.5 * look)
            signs.append(np.sign(simulation.u))
        truth.append(np.mean(np.ptp(signs, axis=0) == 0))
    assert found.persistence.share[3] == pytest.approx(np.mean(truth)) and np.mean(truth) < 0.99


@pytest.mark.slow
def test_the_manuals_spins_have_the_reference_flux():
    exec(blocks(page("models").partition("## Spins")[2], "python")[0], made := {"np": np, "hmfmpi": hmfmpi})
    assert made["spins"].predict(u=[0.2]).flux == pytest.approx([0.10742], abs=1e-4)


GALLERY = re.findall(r"The\s+file\s+is\s+`([\w-]+)`", page("gallery"))


@pytest.mark.slow
@pytest.mark.parametrize("name", GALLERY)
def test_each_study_of_the_gallery_runs_at_a_small_size(out, name):
    keys = tomllib.loads(hmfmpi.example(name))
    system, run = keys["system"], keys["run"]
    system["particles"] = sorted({min(n, 2000) for n in np.atleast_1d(system["particles"]).tolist()})[:2]
    system |= {key: system[key][-2:] for key in ("q", "energy", "temperature") if isinstance(system.get(key), list)}
    run |= {"realisations": 2} | ({"t_end": min(run["t_end"], 1000)} if "t_end" in run else {})
    keys.get("measure", {}).pop("window", None)
    analysis = hmfmpi.run(keys, out, quiet=True).analysis
    assert len(GALLERY) == 20 and all(setup.finished and setup.max_energy_error < 1e-2 for setup in analysis.setups)
    assert analysis.summary[-1].startswith("Figure: ") and Path(analysis.summary[-1][8:]).exists()


@pytest.mark.slow
def test_the_gallerys_programs_run_at_a_small_size(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    exec(re.sub(r"\d[\d_]*_000\b", "2000", "\n".join(blocks(page("gallery"), "python"))), made := {})
    assert sorted(path.stem for path in tmp_path.iterdir()) == [
        "algebraic-damping",
        "echo",
        "ensembles",
        "poincare",
        "q-gaussians",
        "whole-life",
    ]
    assert made["fit"][1] == pytest.approx(-3, abs=0.1)
    assert made["U"][0] < 0.42 and made["U"][-1] == pytest.approx(0.675, abs=0.01)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_no_mean_is_taken_for_an_html_tag(path):
    """A browser would show nothing for <f>."""
    assert set(re.findall(r"<[a-zA-Z][a-zA-Z0-9 ]*>", path.read_text("utf-8"))) <= {"<br>"}


def test_every_stored_figure_and_table_is_linked():
    linked = "".join(path.read_text("utf-8") for path in PAGES)
    assert [path.name for path in (ROOT / "docs/results").iterdir() if f"results/{path.name})" not in linked] == []


def test_the_other_commands_at_least_parse():
    texts = [path.read_text("utf-8") for path in (*PAGES, *(ROOT / "jobs").rglob("*.toml"))]
    lines = [
        line for text in texts for line in re.findall(r"^(?:\$ |#   )(?:mpirun -n 2 )?hmfmpi ([^>#\n]*)", text, re.M)
    ]
    assert len(lines) > 10 and all(parse(shlex.split(line)).command for line in lines)


def test_everything_public_is_in_the_manual():
    keys = ["seed", *(key for name, keys in sections().items() if name for key in keys)]
    assert [key for key in keys if f"`{key}`" not in page("campaign-file")] == []
    assert [name for name in COMMANDS if f"`{name}" not in page("commands")] == []
    assert [name for name in hmfmpi.__all__ if f"`{name}" not in page("python")] == ["__version__", "analyze"]
    assert all(getattr(hmfmpi, name) for name in hmfmpi.__all__)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
        file = path.parent / target if target else path
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
