"""From results to a table, a dataset, a user's axes, a movie and a report."""

import inspect
import json
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas
import pytest
from campaigns import TINY, contents, write
from launching import command
from matplotlib.figure import Figure
from PIL import Image

import hmfmpi
from hmfmpi.cli import main

SWEEP = {"particles": [20, 40], "energy": [0.55, 0.6, 0.8], "distribution": "waterbag", "magnetisation": 0.8}
SWEEP |= {"realisations": 3, "t_end": 45, "seed": 5, "bootstrap": 20, "bins": 6, "dt": 0.1}
GAUSSIAN = hmfmpi.GeneralisedGaussian(2)
STORED = Path(__file__).parents[1] / "stored"
matplotlib.use("agg")


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    return hmfmpi.run(SWEEP, tmp_path_factory.mktemp("sweep") / "bags", figures=False, quiet=True).analysis


def test_a_table_has_every_input_and_answer_and_no_empty_column(sweep, out, tmp_path):
    chaos = hmfmpi.run(
        {"method": "lyapunov", "particles": 9, "q": 2, "realisations": 2, "t_end": 300}, out, figures=False
    )
    before = contents(sweep.folder)
    table = hmfmpi.table(sweep.folder, chaos, output=tmp_path / "t.csv")
    assert contents(sweep.folder) == before and len(table) == 7 and table.notna().any().all()
    first, last = table.iloc[0], table.iloc[-1]
    inputs = {"distribution": "waterbag", "seed": 5, "dt": 0.1, "scheme": "yoshida", "energy": 0.55}
    inputs |= {"temperature": 0.74, "q": 1.48, "t_end": 45, "initial_magnetisation": 0.8}  # as one would type them
    assert {name: first[name] for name in inputs} == inputs
    assert np.isnan(first.alpha) and (last.alpha, last["dt"], last.method) == (4, 0.25, "lyapunov")
    found = chaos.analysis.setups[0].lyapunov
    assert (last.lyapunov, last.lyapunov_error) == (found.value, found.error)
    assert table.plateau_magnetisation[:6].tolist() == [setup.plateau.magnetisation for setup in sweep.setups]
    assert first.plateau_lynden_bell_magnetisation == pytest.approx(0.5346, abs=1e-4)
    assert pandas.read_csv(tmp_path / "t.csv").plateau_temperature.tolist() == pytest.approx(
        table.plateau_temperature.tolist(), nan_ok=True
    )


def read_table(path):
    """Without the apostrophes that keep a spreadsheet from running a cell such as "-3.0 3.0"."""
    return pandas.read_csv(path, dtype={"harmonics": str}).replace("^'", "", regex=True)


def test_the_summary_file_is_the_table(sweep, tmp_path):
    summary = sweep.folder / "results/summary.csv"
    for source in (sweep, sweep.folder):
        pandas.testing.assert_frame_equal(hmfmpi.table(source), read_table(summary), rtol=1e-14, atol=0)
    assert main(["table", str(sweep.folder), "-o", str(tmp_path / "t.csv")]) == 0
    assert (tmp_path / "t.csv").read_bytes() == summary.read_bytes()


OWN = """
import hmfmpi
class Mine(hmfmpi.Measurement):
    name = "drift"
    question = "Is it mine?"
    def estimate(self, samples, result):
        result.add("mine/value", 0.1 + 0.2)
"""


def test_a_users_measurement_keeps_its_reference_its_question_and_one_table(tmp_path, out):
    (tmp_path / "m.py").write_text(OWN)
    file = write(tmp_path / "c.toml", **TINY | {"window": None, "method": "m.py:Mine"})
    outcome = hmfmpi.run(file, out, figures=False, quiet=True)
    summary = read_table(out / "results/summary.csv")
    assert hmfmpi.table(out)[["method", "mine"]].to_numpy().tolist() == [["m.py:Mine", 0.1 + 0.2]]
    for source in (outcome, out):
        pandas.testing.assert_frame_equal(hmfmpi.table(source), summary, rtol=1e-14, atol=0)
    assert "Is it mine?" in hmfmpi.report(outcome, output=tmp_path / "r.html").read_text()
    (out / "results/private_picture.png").write_bytes(b"mine")
    assert "private_picture" not in hmfmpi.report(out, output=tmp_path / "r.html").read_text()


def test_a_result_has_only_what_its_measurements_added(out):
    (found,) = hmfmpi.run(TINY | {"method": "lifetime", "window": None}, out, figures=False, quiet=True).analysis.setups
    record = found.to_dict()
    assert found.method == "lifetime" and record["lifetime"] is found.lifetime is None
    assert not record.keys() & {"flux", "efficiency", "comparison", "lags", "plateau", "times", "e"}
    assert found.get("flux") is None and not hasattr(found, "flux")
    tables = {path.name: pandas.read_csv(path) for path in out.glob("results/*.csv")}
    assert tables.keys() == {"summary.csv", "history.csv"} and all(one.notna().any().all() for one in tables.values())


def test_the_commands(sweep, tmp_path, capsys):
    assert main(["table", str(sweep.folder), "--json"]) == 0
    assert [row["particles"] for row in json.loads(capsys.readouterr().out)["rows"]].count(40) == 3
    for words in (["table", str(tmp_path)], ["report", str(sweep.folder), "-o", str(tmp_path / "no/r.html")]):
        assert main(words) == 2


@pytest.mark.slow
def test_old_campaigns_have_rows_and_no_code_of_theirs_is_run(tmp_path, out):
    folders = [
        shutil.copytree(path.parent, tmp_path / str(n))
        for n, path in enumerate(sorted(STORED.glob("format-1/*/campaign.json")))
    ]
    table = hmfmpi.table(*folders)
    assert len(set(table.campaign)) == len(folders) > 0 and table.notna().any().all() and table.dt.notna().all()

    code = "import hmfmpi\nopen(__file__ + '.ran', 'w')\nclass Mine(hmfmpi.Measurement):\n"
    (tmp_path / "m.py").write_text(code + "    def estimate(self, samples, result): result.add('mine', 1.25)\n")
    hmfmpi.run(write(tmp_path / "c.toml", **TINY | {"window": None, "method": "m.py:Mine"}), out, quiet=True)
    (tmp_path / "m.py.ran").unlink()
    assert hmfmpi.table(out)[["mine", "particles", "realisations"]].to_numpy().tolist() == [[1.25, 16, 3]]
    assert "m.py:Mine" in hmfmpi.report(out, output=tmp_path / "r.html").read_text()
    assert not (tmp_path / "m.py.ran").exists()


def test_the_rows_of_a_users_measurement_are_rounded_too(tmp_path, out):
    (tmp_path / "m.py").write_text("import hmfmpi\nclass Mine(hmfmpi.Measurement):\n    def estimate(self, *_): pass\n")
    keys = {"particles": 16, "energy": 0.69, "realisations": 1, "t_end": 15000, "dt": 0.6, "method": "m.py:Mine"}
    outcome = hmfmpi.run(write(tmp_path / "c.toml", **keys), out, figures=False, quiet=True)
    assert outcome.analysis.setups[0].t_end != 15000, "or there would be nothing to round"
    assert hmfmpi.table(out).t_end.tolist() == hmfmpi.table(outcome).t_end.tolist() == [15000]


def test_a_sweeps_keys_are_dimensions(sweep):
    data = sweep.to_xarray()
    assert data.plateau_magnetisation.dims == ("particles", "energy")
    assert data.energy.values.tolist() == [0.55, 0.6, 0.8]
    for setup in sweep.setups:
        one = data.sel(particles=setup.particles, energy=setup.energy)
        assert one.plateau_magnetisation == setup.plateau.magnetisation and one.scheme == "yoshida"
        assert np.array_equal(one.history_magnetisation, setup.history["magnetisation"])
        assert np.array_equal(one.u, setup.u) and one.history_t.values == pytest.approx(setup.history["t"])
    assert data.plateau_temperature.attrs["units"] == "standard momentum^2"


def test_any_figure_goes_on_the_users_axes(sweep):
    sweep = pickle.loads(pickle.dumps(sweep))
    for name in sweep.figures:
        figure = Figure((3, 2))
        ax = figure.subplots()
        assert sweep.plot(ax, figure=name) is ax and ax.has_data() and figure.get_size_inches().tolist() == [3, 2]
    left, right = Figure().subplots(1, 2)
    sweep.plot([left, right], figure="caloric_curve")
    assert left.containers[0][0].get_ydata().tolist() == [
        s.plateau.magnetisation for s in sweep.setups if s.particles == 20
    ]
    assert right.get_ylabel() == "$T$ (standard units)"
    assert len(sweep.plot(figure="caloric_curve").figure.axes) == 2
    with pytest.raises(hmfmpi.InputError, match=r"They have: .*caloric_curve"):
        sweep.plot(figure="calorific")


def test_slips_get_a_message(sweep):
    simulation = hmfmpi.Simulation(([0, 1], [0, 1]))
    for call, words in (
        (lambda: sweep.plot("caloric_curve"), "by its name"),
        (lambda: simulation.plot("phase_space"), "by its name"),
        (lambda: sweep.plot(setup=6), "setup must .* to 5"),
        (lambda: hmfmpi.report(sweep, output=None), "must be a .html file"),
        (lambda: sweep.plot(figure=["plateau"]), "no figure called"),
        (lambda: sweep.plot([], figure="caloric_curve"), "Matplotlib axes"),
        (lambda: simulation.plot(Figure().subplots(), bins=0), "bins must"),
        (lambda: hmfmpi.example(3), "no example 3"),
    ):
        with pytest.raises(hmfmpi.InputError, match=words):
            call()


def test_whatever_takes_a_path_says_so(sweep):
    calls = [hmfmpi.analyse, hmfmpi.verify, hmfmpi.status, hmfmpi.plan, hmfmpi.submit, hmfmpi.run]
    calls += [hmfmpi.Simulation.load, hmfmpi.Simulation.replay, hmfmpi.Simulation(([0, 1], [0, 1])).save]
    calls += [lambda path: hmfmpi.run(TINY, path), lambda path: hmfmpi.run(sweep.folder, path)]
    calls += [lambda path: hmfmpi.analyse(sweep.folder, output=path), lambda path: hmfmpi.derive(latex=path)]
    calls += [lambda path: hmfmpi.resubmit(path, "job.sh"), lambda path: hmfmpi.resubmit(sweep.folder, path)]
    for call in calls:
        for given, words in ((3, "must be a path, .* got 3"), (sweep, "got an Analysis. Give its `folder`")):
            with pytest.raises(hmfmpi.InputError, match=words):
                call(given)


def test_a_repr_leads_with_the_answer(sweep):
    assert repr(sweep.setups[0]).splitlines()[1].startswith("  plateau, from") and "digest" not in repr(sweep)
    assert "|m| ranges from" in sweep._repr_html_()[:200]


def test_signatures_can_be_read():
    for name in set(hmfmpi.__all__) - {"__version__", "SCHEMES"}:
        if not name.endswith("Error"):
            text = str(inspect.signature(getattr(hmfmpi, name)))
            assert "numpy._typing" not in text and len(text) < 650, name


@pytest.mark.parametrize(
    "change, message",
    [
        ({"realizatons": 3}, "unknown key realizatons. Did you mean realisations"),
        ({"q": None}, "^A campaign needs exactly one of q"),
        ({"t_end": None}, "^A campaign needs exactly one of t_end"),
        ({"dt": -1}, "^dt must be"),
        ({"particles": 1e8}, "set split = true"),
    ],
)
def test_a_flat_dictionarys_errors_name_flat_keys(out, change, message):
    for call in (hmfmpi.plan, lambda keys: hmfmpi.run(keys, out), lambda keys: hmfmpi.submit(keys, out, dry_run=True)):
        with pytest.raises(hmfmpi.InputError, match=message) as raised:
            call(TINY | change)
        assert not re.search(r"\[[a-z]+\]|section", str(raised.value))


def test_equilibria_are_arrays_and_lines():
    found = hmfmpi.equilibrium(np.linspace(0.1, 0.9, 9))
    assert found.boltzmann.magnetisation[4] == pytest.approx(0.6218, abs=1e-4) and found.lynden_bell is None
    assert found.boltzmann.temperature == pytest.approx(2 * found.energy - 1 + found.boltzmann.magnetisation**2)
    assert [line.get_marker() for line in found.plot(Figure().subplots()).lines] == ["None"]


def test_phase_space_and_movies(tmp_path):
    state = hmfmpi.HomogeneousState(GAUSSIAN, temperature=0.3)
    simulation, flow = hmfmpi.Simulation(state, 50), state.vlasov([0, 2], perturbation=0.5, tolerance=1e-3)
    dots = simulation.plot(Figure().subplots(), kind="phase_space").collections[0].get_offsets()
    assert np.array_equal(dots, np.column_stack([simulation.theta, simulation.u]))
    assert flow.plot(Figure().subplots(), kind="phase_space").get_title() == "$t = 2$"
    assert Image.open(hmfmpi.movie(simulation, tmp_path / "a.gif", t=[0, 1, 2])).n_frames == 3 and simulation.t == 0
    assert Image.open(hmfmpi.movie(flow, tmp_path / "b.gif")).n_frames == 2
    backwards = hmfmpi.Simulation(state, 50, dt=-0.1)
    assert Image.open(hmfmpi.movie(backwards, tmp_path / "d.gif", t=[-2, 0, -1])).n_frames == 3
    for call in (lambda: hmfmpi.movie(simulation, tmp_path / "c.gif"), lambda: hmfmpi.movie(flow, tmp_path / "c.avi")):
        with pytest.raises(hmfmpi.InputError):
            call()


def test_a_movies_frame_shows_its_own_time_alone(tmp_path):
    """Two free particles at θ = ±2, with u = ∓1, are at ±1 a unit of time later."""
    simulation = hmfmpi.Simulation(([-2, 2], [1, -1]), harmonics=[1e-6], dt=0.1)
    with Image.open(hmfmpi.movie(simulation, tmp_path / "a.gif", t=[0, 1])) as film:
        for frame, angle in enumerate((2, 1)):
            film.seek(frame)
            pixels = np.array(film.convert("RGB"), int)
            _, columns = np.nonzero(pixels[..., 2] - pixels[..., 0] > 100)  # the dots are blue
            theta = (((columns + 0.5) / film.width - 0.13) / 0.83 - 0.5) * 2 * np.pi
            assert abs(theta) == pytest.approx(angle, abs=0.06) and set(np.sign(theta)) == {-1, 1}


def test_many_particles_are_drawn_as_their_histogram():
    theta, u = np.random.default_rng(1).uniform(-np.pi, np.pi, (2, 20_000)) * [[1], [0.5]]
    (image,) = hmfmpi.Simulation((theta, u + 0.3 * theta)).plot(Figure().subplots(), kind="phase_space").images
    left, right, low, high = image.get_extent()
    density = np.histogram2d(u + 0.3 * theta, theta, image.get_shape(), [(low, high), (left, right)], density=True)[0]
    assert image.origin == "lower" and image.get_array().filled(0) == pytest.approx(density)


@pytest.mark.slow
def test_a_rank_imports_no_table_library(tmp_path):
    check = (
        "import hmfmpi, sys; hmfmpi.run('c.toml', 'out'); assert not {'pandas', 'xarray', 'jinja2'} & set(sys.modules)"
    )
    write(tmp_path / "c.toml", **TINY)
    assert command(check, program=(sys.executable, "-c"), cwd=tmp_path).err


INSPECTION = """<script>onload = () => { document.body.innerText = JSON.stringify({
  widths: [...document.images].map(image => image.naturalWidth), rows: document.querySelectorAll(".findings tr").length,
  fetched: performance.getEntriesByType("resource").length, title: document.title,
  file: [...document.querySelectorAll("pre")].some(pre => pre.textContent.includes("# </pre><script>")),
  asked: document.body.innerText.includes("N = 20 or 40"), wide: document.documentElement.scrollWidth > innerWidth,
}) }</script>"""


@pytest.mark.slow
@pytest.mark.browser
def test_a_report_in_a_browser(tmp_path):
    """The page's own policy forbids all scripts. That is taken out here, so that the escaping is what is tested."""
    attack = "</pre><script>document.title = 'taken'</script>"
    file, folder = write(tmp_path / "c.toml", **SWEEP), tmp_path / "<img src=x onerror=document.title='taken'>"
    file.write_text(f"# {attack}\n{file.read_text()}")
    hmfmpi.run(file, folder, analysis=False, quiet=True)
    page = hmfmpi.report(folder, output=tmp_path / "r.html")
    text, policies = re.subn(r'<meta http-equiv="Content-Security-Policy".*', "", page.read_text("utf-8"))
    page.write_text(text.replace("</body>", INSPECTION), "utf-8")
    options = (
        "--headless",
        "--no-sandbox",
        f"--user-data-dir={tmp_path}/profile",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    )
    shown = subprocess.check_output(["chromium", *options, "--dump-dom", page.as_uri()], text=True, timeout=100)
    seen = json.loads(re.search(r"<body>(\{.*\})", shown)[1].replace("&lt;", "<").replace("&gt;", ">"))
    assert policies == 1 and len(seen["widths"]) >= 3 and min(seen.pop("widths")) > 500
    assert seen == {
        "rows": 7,
        "fetched": 0,
        "title": "Magnetisation in the HMF model, starting from a waterbag",
        "file": True,
        "asked": True,
        "wide": False,
    }
