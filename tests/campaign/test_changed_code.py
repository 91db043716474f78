"""A user's code is never changed in silence, and can be changed on purpose."""

import csv
import functools
import json
import sys
import types

import numpy as np
import pytest
from campaigns import measured, simulate, write
from launching import command

import hmfmpi
from hmfmpi.cli import main
from hmfmpi.inputs.objects import Reading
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


def test_what_cannot_be_seen_into_is_named(out, capsys):
    random = np.random.default_rng(0)
    hmfmpi.run(KEYS | {"diagnostics": [lambda theta, u: float(random is None)]}, out, analysis=False)
    assert "what a Generator holds may go unnoticed" in capsys.readouterr().err


def test_a_digest_holds_no_bytecode():
    """Python 3.11, 3.13, 3.14 and 3.15 all give this one. Two lambdas on one line are told apart."""
    first, second = (lambda theta, u: u.max() + 1), (lambda theta, u: u.max() - 1)
    assert Reading(first).digest == "55b51b4d01b7ce4492a8848d718aec0c" != Reading(second).digest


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
