"""A user's code is never changed in silence, and can be changed on purpose."""

import csv
import functools
import json
import os
import sys
import types

import numpy as np
import pytest
from campaigns import contents, measured, simulate, write
from launching import command

import hmfmpi
from hmfmpi.cli import main
from hmfmpi.inputs.objects import object_digest
from hmfmpi.results.export import as_csv

KEYS = {"particles": 16, "q": 3, "realisations": 2, "t_end": 100, "window": 10, "bins": 4, "bootstrap": 20}
SETTINGS = {"at": 1.0, "list": [1.0], "array": np.ones(3), "space": types.SimpleNamespace(at=1.0)}


class Cut:
    def __init__(self):
        self.at = 1.0

    def __call__(self, theta, u):
        return np.mean(u < self.at)

    def share(self, theta, u):
        return np.mean(u < self.at)


def reads_settings(theta, u):
    return np.mean(u < SETTINGS["at"])


def run(out, **keys):
    options = {name: keys.pop(name) for name in ("accept_code",) if name in keys}
    return hmfmpi.run(KEYS | keys, out, analysis=False, quiet=True, **options)


@pytest.mark.parametrize(
    "kind", ["dictionary", "list", "array", "attribute", "callable", "method", "partial", "module"]
)
def test_a_changed_value_is_noticed(out, monkeypatch, kind):
    cut, module = Cut(), types.ModuleType("my_own")
    module.at = 1.0
    function = {
        "callable": cut,
        "method": cut.share,
        "partial": functools.partial(Cut.share, cut),
        "module": lambda theta, u: np.mean(u < module.at),
    }.get(kind, reads_settings)
    run(out, diagnostics=[function])
    run(out, diagnostics=[function], t_end=150)
    changes = {"dictionary": ("at", 0.0), "list": ("list", [0.0]), "array": ("array", np.zeros(3))}
    monkeypatch.setitem(SETTINGS, *changes.get(kind, ("at", 1.0)))
    monkeypatch.setattr(SETTINGS["space"], "at", float(kind != "attribute"))
    cut.at = module.at = 0.0
    with pytest.raises(hmfmpi.InputError, match=r"has changed.*--accept-code"):
        run(out, diagnostics=[function], t_end=200)


def refused_and_then_accepted(out, **keys):
    before = contents(out)
    with pytest.raises(hmfmpi.InputError, match=r"has changed.*--accept-code"):
        run(out, t_end=200, **keys)
    assert contents(out) == before
    run(out, t_end=200, accept_code=True, **keys)
    run(out, t_end=300, **keys)
    (change,) = json.loads((out / "campaign.json").read_text())["settings"]["code_changes"]
    assert change["steps"] == {"N16_Q3": [200, 200, 2]}


def imports_in_its_body(theta, u):
    import values_of_mine

    return np.mean(u < values_of_mine.AT)


@pytest.mark.parametrize("new", [0.0, 101.0], ids=["it shows at once", "it would show only later"])
def test_a_value_that_is_read_through_an_import_in_the_body_is_noticed(tmp_path, out, monkeypatch, new):
    (tmp_path / "values_of_mine.py").write_text("AT = 100.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "values_of_mine", raising=False)
    run(out, diagnostics=[imports_in_its_body])
    run(out, diagnostics=[imports_in_its_body])
    sys.modules["values_of_mine"].AT = new
    refused_and_then_accepted(out, diagnostics=[imports_in_its_body])


READS_A_FILE = """
import pathlib, numpy as np, hmfmpi
AT = float(pathlib.Path(__file__).with_name("at.txt").read_text())

def seen(theta, u):
    return np.mean(u * AT) ** 2

def shape(t):
    return np.tanh(t - 20 * AT)

class Remembers(hmfmpi.Measurement):
    def window(self, setup):
        return 20

    def probes(self, setup):
        def look(step, theta, u, memory):
            if step == 0:
                memory["first"][:] = theta
            return {"moved": np.mean(np.cos(AT * (theta - memory["first"])))}
        return [hmfmpi.Probe("moved", 5, look, {"moved": ()}, {"first": (setup.particles,)})]
"""


@pytest.mark.parametrize("key", ["diagnostics", "field_shape", "method"])
def test_a_changed_data_file_is_noticed(tmp_path, out, key):
    (tmp_path / "mine.py").write_text(READS_A_FILE)
    keys = {
        "diagnostics": {"diagnostics": [f"{tmp_path}/mine.py:seen"]},
        "field_shape": {"field_shape": f"{tmp_path}/mine.py:shape", "field": 0.01},
        "method": {"method": f"{tmp_path}/mine.py:Remembers", "window": None},
    }[key]
    (tmp_path / "at.txt").write_text("1")
    run(out, t_end=50, **keys)
    run(out, **keys)
    (tmp_path / "at.txt").write_text("2")
    if key == "field_shape":  # its setup has another name
        with pytest.raises(hmfmpi.InputError, match="gives other values"):
            run(out, t_end=200, **keys)
    else:
        refused_and_then_accepted(out, **keys)


def test_a_change_within_a_librarys_object_is_noticed(out):
    polynomial = np.polynomial.Polynomial([0.0, 1.0])
    keys = {"diagnostics": [lambda theta, u: polynomial(u).max()]}
    run(out, **keys)
    polynomial.coef[0] = 1e-3
    refused_and_then_accepted(out, **keys)


def test_a_small_component_beside_a_large_one_is_watched(out, monkeypatch):
    keys = {"diagnostics": [lambda theta, u: [1e9, float(os.environ["AT"]) * u.std()]]}
    monkeypatch.setenv("AT", "8")
    run(out, **keys)
    monkeypatch.setenv("AT", "9")
    refused_and_then_accepted(out, **keys)


def test_a_coin_that_often_falls_alike_is_no_change(out):
    random = np.random.default_rng(0)
    keys = {"diagnostics": [lambda theta, u: float(random.random() < 0.1)], "realisations": 1}
    assert all(run(out, t_end=t_end, **keys).finished for t_end in range(10, 130, 10))


def test_random_numbers_and_other_last_bits_are_no_change(out, monkeypatch):
    random = np.random.default_rng(0)

    def noisy(theta, u):
        return random.normal()

    def rounded(theta, u):
        return np.sin(theta) * float(os.environ["LAST_BITS"])

    for t_end, factor in ((100, 1.0), (200, 1 + 1e-15)):
        monkeypatch.setenv("LAST_BITS", repr(factor))
        assert run(out, diagnostics=[noisy, rounded], t_end=t_end).finished
    assert not any("changed" in note for note in measured(out)[0].notes)


def test_a_digest_holds_no_bytecode():
    """So no version of Python changes it. Two lambdas on one line are told apart."""
    first, second = (lambda theta, u: u.max() + 1), (lambda theta, u: u.max() - 1)
    assert object_digest(first) == "a0cd07870cb4328563a4ab6861f6dc85" != object_digest(second)


def with_helper(folder, value, text="import params\ndef seen(theta, u):\n    return params.AT\n"):
    folder.mkdir(exist_ok=True)
    (folder / "params.py").write_text(f"AT = {value}\n")
    (folder / "mine.py").write_text(text)
    return write(folder / "c.toml", **KEYS, diagnostics=["mine.py:seen"])


LAZY = "def seen(theta, u):\n    import params\n    return params.AT\n"


@pytest.mark.parametrize("text", [{}, {"text": LAZY}], ids=["at the top", "inside a function"])
def test_each_folder_has_its_own_modules(tmp_path, text):
    for value in (1, 2):
        hmfmpi.run(
            with_helper(tmp_path / f"{value}", value, **text), tmp_path / f"out{value}", analysis=False, quiet=True
        )
        assert set(measured(tmp_path / f"out{value}")[0].diagnostics["seen"].mean) == {value}
    assert not {"params", "mine"} & set(sys.modules)


def test_a_changed_module_is_refused_and_then_accepted(tmp_path, out):
    hmfmpi.run(with_helper(tmp_path / "a", 1), out, analysis=False, quiet=True)
    file = with_helper(tmp_path / "a", 2)
    file.write_text(file.read_text().replace("t_end = 100", "t_end = 200"))
    for source in ([str(file), "-o", str(out)], [str(out)]):
        assert main(["run", *source]) == 2
    assert main(["run", str(file), "-o", str(out), "--accept-code", "--no-analysis"]) == 0
    assert main(["run", str(file), "-o", str(out), "--no-analysis"]) == 0
    (found,) = measured(out)
    assert found.diagnostics["seen"].mean.tolist() == [1] * 10 + [2] * 10
    assert any("changed its code" in note and "steps 200 to 200" in note for note in found.notes)


FAILING = "calls = [0]\ndef seen(theta, u):\n    calls[0] += 1\n    return 1 / (calls[0] < 9)\n"


@pytest.mark.parametrize("cure", ["mended", "dropped"])
def test_a_run_goes_on_after_a_diagnostic_failed(tmp_path, out, cure):
    long = KEYS | {"t_end": 4000, "window": 100}
    file = with_helper(tmp_path / "a", 1, FAILING.replace("< 9", "< 50"))
    write(file, **long, diagnostics=["mine.py:seen"])
    with pytest.raises(hmfmpi.InputError, match="ZeroDivisionError"):
        hmfmpi.run(file, out, quiet=True)
    assert 0 < hmfmpi.status(out).fraction < 1
    if cure == "mended":
        (file.parent / "mine.py").write_text("def seen(theta, u):\n    return 2\n")
        assert hmfmpi.run(out, accept_code=True, analysis=False, quiet=True).finished
    else:
        (file.parent / "mine.py").unlink()
        assert hmfmpi.run(write(file, **long), out, analysis=False, quiet=True).finished
        assert hmfmpi.run(out, analysis=False, quiet=True).finished
    (found,), (plain,) = measured(out), measured(simulate(tmp_path / "plain", **long))
    assert found.state_digest == plain.state_digest and (found.slopes == plain.slopes).all()
    assert any("mine.py:seen" in note for note in found.notes) and hmfmpi.verify(out).whole


def test_a_dropped_diagnostic_keeps_what_it_recorded(out):
    run(out, diagnostics=[reads_settings])
    before = measured(out)[0].diagnostics["reads_settings"].mean
    run(out, t_end=200)
    assert (measured(out)[0].diagnostics["reads_settings"].mean == before).all()
    with pytest.raises(hmfmpi.InputError, match="was dropped"):
        run(out, t_end=300, diagnostics=[reads_settings])


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_numbas_cache_serves_both_hmfmpi_and_the_users_own_import(tmp_path, out, order):
    text = "import numba\n@numba.njit(cache=True)\ndef seen(theta, u):\n    return (u * u).sum()\n"
    file = with_helper(tmp_path / "a", 1, text)
    own = "import numpy, mine; a = numpy.ones(3); a.flags.writeable = False; assert mine.seen(a, a) == 3"
    steps = [
        lambda: command("run", file, "-o", out, "--no-analysis"),
        lambda: command("-c", own, program=[sys.executable], cwd=file.parent),
    ]
    assert [step().status for step in steps[::order]] == [0, 0] and list(file.parent.rglob("*.nbi"))


@pytest.mark.slow
def test_a_job_survives_a_users_signal_py(tmp_path, out):
    file = with_helper(tmp_path / "a", 1)
    for name in ("signal", "random"):
        (file.parent / f"{name}.py").write_text("raise SystemExit('shadowed')\n")
    (line,) = (x for x in hmfmpi.submit(file, out, dry_run=True).script.splitlines() if x.startswith("hmfmpi="))
    done = command("run", file, "-o", out, "--no-figures", program=line[8:-1].split(), cwd=file.parent)
    assert "Results" in done.out


def test_a_print_stays_out_of_the_json(tmp_path, out, capsys):
    file = with_helper(tmp_path / "a", 1, "print('hello')\ndef seen(theta, u):\n    print('again')\n    return 1\n")
    assert main(["run", str(file), "-o", str(out), "--no-analysis", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["finished"] and "hello" in printed.err and "again" in printed.err


@pytest.mark.parametrize("path", ["q", "energy", "particles/x", "u"])
def test_a_result_cannot_replace_the_setups_own(out, path):
    class Careless(hmfmpi.Measurement):
        def estimate(self, samples, result):
            result.add(path, 77.0)

    with pytest.raises(hmfmpi.InputError, match="the setup's own"):
        hmfmpi.run({"particles": 16, "q": 3, "realisations": 1, "t_end": 10, "method": Careless}, out, quiet=True)


@pytest.mark.parametrize("name, value", [("other", np.zeros(16)), ("first", np.zeros(3)), ("first", "text")])
def test_memory_that_would_be_lost_is_refused(out, name, value):
    class Forgetful(hmfmpi.Measurement):
        def probes(self, setup):
            return [
                hmfmpi.Probe(
                    "p", 1, lambda step, theta, u, kept: kept.update({name: value}) or {}, {"x": ()}, {"first": (16,)}
                )
            ]

    with pytest.raises(hmfmpi.InputError, match=f"memory\\['{name}'\\]"):
        hmfmpi.run({"particles": 16, "q": 3, "realisations": 1, "t_end": 10, "method": Forgetful}, out, quiet=True)


def test_text_stays_text_in_a_spreadsheet():
    texts = ["=1+1.py:Memory", "+x", "-2+3", "@sum", " =1", "-1.0 -0.5", "-1e-06", "plain"]
    (heading,), *rows = csv.reader(as_csv([{"=name": texts}]).decode().splitlines())
    assert heading == "'=name" and [cell for (cell,) in rows] == [f"'{text}" for text in texts[:6]] + texts[6:]
