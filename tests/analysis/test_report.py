"""The report as a reader sees it: what was asked, the findings, the captions, and the names of its campaigns."""

import ast
import html
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest
from campaigns import TINY, write

import hmfmpi
from hmfmpi.cli import main
from hmfmpi.results.captions import BY_PREFIX, OF_COMPANIONS, OF_METHODS, caption_for

OWN = """
import hmfmpi

class Mine(hmfmpi.Measurement):
    name = "diffusion"
    question = "Is <b>it</b> mine?"

    def estimate(self, samples, result):
        result.add("mine/value", 1.2512)
        result.add("mine/error", 0.031)

    def draw(self, result, axes):
        axes.plot([0, 1])
"""


@pytest.fixture
def undrawn(tmp_path, monkeypatch):
    """Work in an empty folder, and draw no figure."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hmfmpi.results.style.render", lambda name, *_, **__: {f"{name}.png": b"image"})


def analysis_of(folder, **keys):
    hmfmpi.run(TINY | keys, folder, analysis=False, quiet=True)
    return hmfmpi.analyse(folder, theory=False, figures=False, quiet=True)


def page_of(*campaigns):
    return hmfmpi.report(*campaigns).read_text("utf-8")


def texts(tag, page):
    return [html.unescape(text) for text in re.findall(rf"<{tag}>(.*?)</{tag}>", page, re.DOTALL)]


def section(heading, page):
    return page.partition(f"<h2>{heading}</h2>")[2].partition("<h2>")[0]


def figures_in_the_source():
    """Yield the name in each `Plot(name, ...)`, and the name of each measurement's own drawing."""
    package = Path(hmfmpi.__file__).parent
    for path in [*package.glob("measurements/**/*.py"), *package.glob("results/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Plot":
                name = node.args[0].values[0] if isinstance(node.args[0], ast.JoinedStr) else node.args[0]
                if isinstance(name, ast.Constant):
                    yield name.value
    for module in pkgutil.iter_modules([str(package / "measurements")]):
        importlib.import_module(f"hmfmpi.measurements.{module.name}")
    unseen = [hmfmpi.Measurement]
    while unseen:
        kind = unseen.pop()
        unseen += kind.__subclasses__()
        if kind.__module__.startswith("hmfmpi.measurements") and kind.draw is not hmfmpi.Measurement.draw:
            yield kind.figure or kind.name


def test_every_built_in_figure_has_a_caption_and_every_caption_a_figure():
    assert set(figures_in_the_source()) == {*OF_METHODS, *OF_COMPANIONS, *BY_PREFIX}
    assert caption_for("flux_2") == OF_METHODS["flux"] and "“alpha”" in caption_for("headline_by_alpha")


def test_the_findings_are_a_sentence_and_a_table_and_each_figure_has_its_caption(undrawn):
    analysis = analysis_of("out", particles=[16, 20])
    page = page_of(analysis)
    found = section("What was found", page)
    assert texts("strong", found) == [analysis.conclusion.sentence] and "<pre>" not in found
    assert [texts("td", row) for row in re.findall("<tr>.*", found)[1:]] == analysis.conclusion.rows
    assert [row[0] for row in analysis.conclusion.rows] == ["16", "20"]

    names = re.findall(r'<img alt="(\w+)"', page)
    assert names[0] == "flux" and sorted(names) == sorted(analysis.figures)
    assert texts("figcaption", page) == [f"<b>Figure {n}.</b> {caption_for(name)}" for n, name in enumerate(names, 1)]
    assert "nyquist" in section("Appendix", page) and "nyquist" not in section("Figures", page)


@pytest.mark.parametrize(
    ("keys", "said", "unsaid"),
    [
        ({}, ["(HMF) model, N = 16 ", "Q = 2T = 3.", "α = 4", "3 independent runs"], ["bath", "mass", "driv", "field"]),
        ({"particles": [16, 17, 18, 19, 20]}, ["N = 16 to 20 ", "5 setups"], []),
        pytest.param(
            {"masses": [1, 3], "shares": [0.75, 0.25], "bath_temperature": [0.3, 0.4], "friction": 0.05}
            | {"field": 0.1, "field_frequency": 1.2},
            ["masses (1, 3)", "are (0.75, 0.25)", "temperature 0.3 or 0.4", "γ = 0.05", "h = 0.1 and ω = 1.2"],
            ["steady"],
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"harmonics": [-0.5], "field": 0.1},
            ["weights (-0.5)", "steady external field of strength 0.1"],
            ["driv", "attracts all"],
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"model": "spins", "q": None, "coupling": 0.5},
            ["classical spins", "d = 1 and h = 0.5", "heights"],
            ["ring", "temperature", "standard units"],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_what_was_asked_names_the_system(undrawn, keys, said, unsaid):
    asked = html.unescape(section("What was asked", page_of(analysis_of("out", **keys))))
    assert [words for words in said if words not in asked] == []
    assert [words for words in unsaid if words in asked] == []


def test_campaigns_with_one_name_get_different_headings_and_commands_that_work(undrawn, tmp_path, monkeypatch):
    cold, hot = analysis_of(tmp_path / "cold/out", seed=2), analysis_of(tmp_path / "hot/out", seed=3)
    assert texts("small", page_of(cold)) == ["cold/out"]

    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    page = page_of(cold, hot)
    assert texts("small", page) == ["cold/out", "hot/out"] and str(tmp_path) not in page
    for article, original in zip(page.split("<article>")[1:], (cold, hot), strict=True):
        repeat = section("To repeat it", article)
        file, (text, command) = Path(texts("code", repeat)[0]), texts("pre", repeat)
        file.parent.mkdir()
        file.write_text(text, "utf-8")
        assert main([*shlex.split(command.removesuffix("--ranks all"))[1:], "--no-analysis"]) == 0
        again = hmfmpi.analyse(file.with_suffix(""), theory=False, figures=False, quiet=True)
        assert again.setups[0].state_digest == original.setups[0].state_digest


def test_a_users_figure_has_their_question_as_text_and_never_a_built_in_caption(undrawn):
    Path("m.py").write_text(OWN)
    outcome = hmfmpi.run(write(Path("c.toml"), **TINY | {"window": None, "method": "m.py:Mine"}), "out", quiet=True)
    fresh, stored = page_of(outcome), page_of("out")
    assert texts("figcaption", fresh)[0] == "<b>Figure 1.</b> Is <b>it</b> mine?" and "<b>it" not in fresh
    assert texts("figcaption", stored)[0] == "<b>Figure 1.</b> The measurement m.py:Mine drew this."
    for page in (fresh, stored):
        assert hmfmpi.rounded(1.2512, 0.031) in texts("td", section("What was found", page))
