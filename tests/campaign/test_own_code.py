"""A user's own diagnostics and measurements."""

import csv
import functools
import inspect
import json
import os
import signal
import sys

import direct
import numpy as np
import pytest
import xarray
from campaigns import (
    DIFFUSION,
    JITTER,
    TINY,
    checkpoint_number,
    contents,
    fingerprint,
    measured,
    quick_only,
    simulate,
    stop_early,
    write,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import command, ranks_of, started, wait_for

import hmfmpi
from hmfmpi.cli import main
from hmfmpi.measurements import diffusion
from hmfmpi.results.statistics import student_factor

MINE = """
import numpy as np

def fastest(theta, u):
    return abs(u).max()

def moments(theta, u):
    return [[np.mean(u**4), abs(np.exp(1j * theta).mean())]]
"""
BOTH = {"diagnostics": ["mine.py:fastest", "mine.py:moments"]}


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    return tmp_path / "mine.py"


def fastest(theta, u):
    return abs(u).max()


@pytest.mark.parametrize("keys", [{"t_end": 3000, "window": 701}, {"method": "lifetime", "window": None}], ids=str)
def test_a_diagnostic_is_sampled_as_the_history_is_and_in_the_files_units(tmp_path, out, mine, keys):
    keys = TINY | {"q": None, "energy": 2} | keys
    (found,), (plain,) = measured(simulate(out, **keys, **BOTH)), measured(simulate(tmp_path / "plain", **keys))
    moments, history = found.diagnostics["moments"], found.history
    assert found.state_digest == plain.state_digest and np.array_equal(moments.t, history["t"])
    for place, name in enumerate(("fourth_moment", "magnetisation")):
        assert moments.mean[:, 0, place] == pytest.approx(history[name], rel=1e-10)
        assert moments.error[-1, 0, place] == pytest.approx(history[f"{name}_error"][-1], rel=1e-8)


def test_it_is_exported_and_plotted(tmp_path, out, mine):
    keys = TINY | BOTH | {"snapshots": [100], "snapshot_realisations": 3}
    (found,) = command(
        "run", write(tmp_path / "c.toml", **keys), "-o", out, "--json", "--figures", "diagnostics_fastest"
    ).json["setups"]
    last = abs(np.load(out / "results/snapshot_N16_Q3_t100.npz")["u"]).max(axis=1)
    printed = found["diagnostics"]["fastest"]
    assert [printed[name][-1] for name in ("t", "mean", "error")] == pytest.approx(
        [100, last.mean(), last.std() / 2**0.5 * student_factor(3)]
    )
    stored = xarray.open_datatree(out / "results/results.h5", engine="h5netcdf")["N16_Q3/diagnostics"]
    assert stored["fastest/mean"].values.tolist() == printed["mean"] and stored["moments/error"].shape == (10, 1, 2)
    rows = list(csv.DictReader((out / "results/diagnostics_moments.csv").read_text().splitlines()))
    assert [float(row["mean_0_1"]) for row in rows] == [mean[0][1] for mean in found["diagnostics"]["moments"]["mean"]]
    assert (out / "results/diagnostics_fastest.png").exists()


@pytest.mark.parametrize(
    "keys", [*quick_only([TINY | {"t_end": 2e4, "window": 777}, JITTER | {"realisations": 9}]), DIFFUSION], ids=len
)
@pytest.mark.slow
def test_any_ranks_and_stops_give_the_same_bits(tmp_path, out, mine, writer, keys):
    file = write(tmp_path / "c.toml", **keys | BOTH)
    stop_early(file, out, ranks=3, env=writer)
    together = command("run", out, "--json", "--no-figures", ranks=2, env=writer).json["setups"][0]["diagnostics"]
    unbroken = fingerprint(simulate(tmp_path / "unbroken", **keys | BOTH))
    assert fingerprint(out) == unbroken and together == unbroken[0]["diagnostics"] and len(together["fastest"]["t"]) > 5


@settings(max_examples=8)
@given(st.sampled_from([1e-200, 1e-9, 1, 1e150]), st.sampled_from([0, 1e9]), st.integers(0, 99))
def test_the_mean_and_its_error_keep_their_digits_at_any_scale(tmp_path_factory, scale, offset, seed):
    keys = TINY | {"seed": seed, "snapshots": [100], "snapshot_realisations": 3}
    folder = tmp_path_factory.mktemp("scale") / "out"
    hmfmpi.run(keys | {"diagnostics": [lambda theta, u: scale * (offset + u[0])]}, folder, analysis=False, quiet=True)
    (found,) = measured(folder)
    each, recorded = found.snapshots.u[0, :, 0], found.diagnostics["lambda"]
    assert recorded.mean[-1] / scale == pytest.approx(offset + each.mean(), rel=1e-13, abs=1e-13)
    assert recorded.error[-1] / scale == pytest.approx(
        each.std() / 2**0.5 * student_factor(3), rel=1e-5 if offset else 1e-12
    )


def test_a_plain_function_from_python(tmp_path, out, mine):
    def above(theta, u, speed):
        return np.mean(u > speed)

    def keys(speed, **more):
        return TINY | {"diagnostics": [fastest, functools.partial(above, speed=speed)]} | more

    hmfmpi.run(keys(1, t_end=50), out, analysis=False)
    before = contents(out)
    with pytest.raises(hmfmpi.InputError, match="code of <Python>:above has changed"):
        hmfmpi.run(keys(2), out)
    with pytest.raises(hmfmpi.InputError, match="<Python>:fastest was given from Python"):
        hmfmpi.run(out)
    with pytest.raises(hmfmpi.InputError, match="Put it in a file"):
        hmfmpi.submit(keys(1), out)
    assert contents(out) == before and hmfmpi.run(keys(1), out, analysis=False).finished
    from_file = fingerprint(simulate(tmp_path / "file", **TINY, **BOTH))[0]["diagnostics"]["fastest"]
    assert fingerprint(out)[0]["diagnostics"]["fastest"] == from_file


def test_a_lambda_on_several_ranks(tmp_path, out):
    script = f"import hmfmpi; hmfmpi.run({TINY} | dict(diagnostics=[lambda theta, u: u.max()]), 'out', analysis=False)"
    command(program=(sys.executable, "-c", script), cwd=tmp_path, ranks=2)
    assert measured(out)[0].diagnostics["lambda"].mean.shape == (10,)


FAULTS = {
    "return 1 / 0": "raised ZeroDivisionError at line 7 of .*mine.py",
    "raise SystemExit": "raised SystemExit",
    "return np.nan": "returned NaN",
    "return u": r"changed the shape of its result from \(\) to \(16,\)",
    "return None": "returned None",
    "return 1j": "returned 1j",
    "u *= 2": "writes to its arguments",
    "theta.sort()": "writes to its arguments",
}


def faulty(tmp_path, fault, calls):
    rank = "os.environ.get('PMI_RANK', os.environ.get('OMPI_COMM_WORLD_RANK'))"
    lines = ["import os", "import numpy as np", "calls = []", "def bad(theta, u):", "    calls.append(1)"]
    lines += [f"    if len(calls) > {calls} and {rank} != '0':", f"        {fault}", "    return 1"]
    (tmp_path / "mine.py").write_text("\n".join(lines))
    return write(tmp_path / "c.toml", **TINY | {"t_end": 1e4, "diagnostics": ["mine.py:bad"]})


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_the_checkpoint_is_whole(tmp_path, out, fault):
    with pytest.raises(hmfmpi.InputError, match=f"realisation .*mine.py:bad {FAULTS[fault]}"):
        hmfmpi.run(faulty(tmp_path, fault, 1500), out)
    assert hmfmpi.verify(out).whole and hmfmpi.verify(out).fraction > 0


def test_a_fault_at_the_first_call_writes_nothing(tmp_path, out):
    with pytest.raises(hmfmpi.InputError, match=r"mine\.py:bad returned NaN"):
        hmfmpi.run(faulty(tmp_path, "return np.nan", 0), out)
    assert not out.exists()


@pytest.mark.launcher
def test_a_fault_on_one_rank_ends_all(tmp_path, out):
    done = command("run", faulty(tmp_path, "return 1 / 0", 300), "-o", out, ranks=2, status=2, timeout=90)
    assert done.err.count("mine.py:bad raised ZeroDivisionError") == 1 and hmfmpi.verify(out).whole


@pytest.mark.parametrize(
    ("names", "text", "named"),
    [
        (["mine.py:fastst"], MINE, "Did you mean fastest"),
        (["other.py:fastest"], MINE, "no file"),
        (["mine.py"], MINE, "diagnostics must be"),
        (["mine.py:fastest", "./mine.py:fastest"], MINE, "name twice"),
        (["mine.py:fastest"], "def fastest(:", "not readable Python.*line 1"),
        (["mine.py:fastest"], "import absent", "mine.py raised ModuleNotFoundError at line 1"),
        (["mine.py:fastest"], "def fastest(u): ...", "mine.py:fastest raised TypeError"),
    ],
)
def test_bad_code_is_named(tmp_path, out, names, text, named):
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(hmfmpi.InputError, match=named):
        simulate(out, **TINY, diagnostics=names)
    assert not out.exists()


def test_changed_or_missing_code_is_refused_and_a_new_layout_is_not(tmp_path, out, mine):
    before, file = contents(simulate(out, **TINY | BOTH | {"t_end": 50})), write(tmp_path / "c.toml", **TINY | BOTH)
    mine.write_text(MINE.replace("max", "min"))
    for source, named in ((file, "mine.py:fastest has changed"), (out, "mine.py:fastest: .* has changed")):
        with pytest.raises(hmfmpi.InputError, match=named):
            hmfmpi.run(source, out)
    mine.unlink()
    for source, named in ((file, "mine.py:fastest: there is no file"), (out, "missing")):
        with pytest.raises(hmfmpi.InputError, match=named):
            hmfmpi.run(source, out)
    assert contents(out) == before
    (copy,) = out.glob("code-*.py")
    mine.write_bytes(f"# Société\n{copy.read_text()}\n\n".replace("\n", "\r\n").encode("utf-8-sig"))
    assert hmfmpi.run(file, out, analysis=False).finished
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "unbroken", **TINY | BOTH))


SPEEDS = """
import pathlib, numpy as np, hmfmpi
pathlib.Path(__file__).with_name("ran").touch()

class Speeds(hmfmpi.Measurement):
    keys = (hmfmpi.Key("power", int, "of the speed", 2, 1, 8), hmfmpi.Key("shift", float, "added", 0.0, shapes=False))

    def probes(self, setup):
        def look(step, theta, u, memory):
            return {"sum": np.mean(abs(u) ** setup.settings["power"]), "looks": 1}
        return [hmfmpi.Probe("speeds", 3, look, {"sum": (), "looks": ()})]

    def estimate(self, samples, result):
        sums, looks = (samples.records("speeds", name).sum(axis=1) for name in ("sum", "looks"))
        result.add("speeds/mean", (sums / looks).mean() + samples.setup.settings["shift"])
        result.add("speeds/looks", looks, hmfmpi.Unit(), "realisation")

def fastest(theta, u):
    return abs(u).max()
"""
OWN = "[system]\nN = 16\nq = 3\n[run]\nrealisations = 2\nt_end = 48\n[measure]\nmethod = 'mine.py:Speeds'\n"


@pytest.fixture
def own(tmp_path):
    (tmp_path / "mine.py").write_text(SPEEDS)
    (tmp_path / "c.toml").write_text(
        OWN + "Power = 4\nsnapshots = [0]\nsnapshot_realisations = 2\ndiagnostics = 'mine.py:fastest'\n"
    )
    return tmp_path / "c.toml"


def test_a_measurement_with_keys_of_its_own(own, out):
    (found,) = hmfmpi.run(own, out, figures=False).analysis.setups
    starts = zip(found.snapshots.theta[0], found.snapshots.u[0], strict=True)
    plain = [direct.integrate(*start, 3, 0.5, steps)[1] ** 4 for start in starts for steps in range(3, 97, 3)]
    assert (
        found.speeds.mean == pytest.approx(np.mean(plain), rel=1e-6) and found.to_dict()["speeds"]["looks"] == [32] * 2
    )
    text = own.read_text()
    own.write_text(text + "shift = 1")
    assert hmfmpi.run(own, out, figures=False).analysis.setups[0].speeds.mean == found.speeds.mean + 1
    for change, named in (
        (("r = 4", "r = 3"), "a key that shapes its records differs"),
        (("= 48", "= 24"), "earlier end"),
        (("r = 4", "r = 9"), "power must be a whole number from 1 to 8"),
        (("Power", "powr"), "Did you mean power"),
    ):
        own.write_text(text.replace(*change))
        with pytest.raises(hmfmpi.InputError, match=named):
            hmfmpi.run(own, out)
    own.write_text(text.replace("= 48", "= 96"))
    assert hmfmpi.run(own, out, figures=False).analysis.setups[0].speeds.looks.tolist() == [64, 64]


def test_reading_a_folder_runs_none_of_its_code(tmp_path, own, out, capfd):
    ran, mine = tmp_path / "ran", tmp_path / "mine.py"
    hmfmpi.run(own, out, analysis=False)
    simulate(tmp_path / "plain", **TINY, diagnostics=["mine.py:fastest"])
    ran.unlink()
    assert hmfmpi.status(out).state == "finished" and hmfmpi.verify(out).fraction == 1
    assert measured(tmp_path / "plain")[0].diagnostics["fastest"].t.size == 10
    for line in (f"submit {out} --dry-run", f"submit {own} --dry-run", f"stability {own}", f"predict {own} --u 1"):
        assert main(line.split()) == 0
    assert main(["analyse", str(out)]) == 2 and "--code" in capfd.readouterr().err and not ran.exists()
    mine.write_text(SPEEDS.replace(".mean() +", ".mean() * 0 +"))
    assert measured(out, code=mine)[0].speeds.mean == 0 and ran.exists()
    mine.write_text(SPEEDS.replace('"speeds", 3', '"others", 3'))
    with pytest.raises(hmfmpi.InputError, match="the table others was not recorded"):
        measured(out, code=mine)


def test_a_class_from_python(out):
    class Looks(hmfmpi.Measurement):
        keys = (hmfmpi.Key("every", int, "steps between looks", required=True),)

        def probes(self, setup):
            return [hmfmpi.Probe("looks", setup.settings["every"], lambda *given: {"count": 1}, {"count": ()})]

        def estimate(self, samples, result):
            result.add("looks", samples.records("looks", "count").sum())

    keys = {"particles": 9, "q": 3, "realisations": 2, "t_end": 16, "method": Looks, "every": 4}
    assert hmfmpi.plan(keys).core_hours > 0 and hmfmpi.run(keys, out, analysis=False).finished
    assert measured(out, code=Looks)[0].looks == 16


@pytest.mark.slow
def test_a_copy_of_the_diffusion_works_outside_the_package_through_a_kill(tmp_path, out):
    source = inspect.getsource(diffusion)
    assert "from hmfmpi." not in source.partition("if TYPE_CHECKING")[0]
    (tmp_path / "mine.py").write_text(
        source.replace("class Diffusion", "class Wander").replace('name = "diffusion"', 'name = "wander"')
    )
    keys = DIFFUSION | {"particles": 2000, "realisations": 400, "checkpoint_every": "0.2s", "sample_every": 4}
    file = write(tmp_path / "c.toml", **keys | {"method": "mine.py:Wander"})
    with started("run", file, "-o", out, ranks=2) as job:
        wait_for(lambda: checkpoint_number(out) >= 2)
        os.kill(ranks_of(job)[1].pid, signal.SIGKILL)
        assert job.wait(60) != 0
    assert 0 < hmfmpi.verify(out).fraction < 1
    (copied,) = command("run", out, "--json", ranks=2).json["setups"]
    (built_in,) = command("run", write(file, **keys), "-o", tmp_path / "built-in", "--json").json["setups"]
    assert copied == built_in | {"method": "mine.py:Wander"} and copied["diffusion"]["ratio"]
    assert (out / "results/wander.png").read_bytes() == (tmp_path / "built-in/results/diffusion.png").read_bytes()


@pytest.mark.slurm
@pytest.mark.xdist_group("slurm")
def test_a_submitted_job_loads_the_code_that_submit_did_not(tmp_path, own, out, slurm):
    slurm.hmfmpi("submit", own, "-o", out, "--tasks", 2, "--option", "hold", cwd=tmp_path)
    assert hmfmpi.status(out).state == "new" and not (tmp_path / "ran").exists()
    slurm.call("scontrol", "release", list(slurm.jobs("%T"))[-1])
    slurm.drain()
    assert (out / "results/diagnostics_fastest.png").exists()
    assert measured(out, code=tmp_path / "mine.py")[0].speeds.looks.tolist() == [32, 32]


def test_a_measurement_declares_an_option_of_its_own(own, out, capfd):
    mine = own.with_name("mine.py")
    option = '    options = (hmfmpi.Key("scale", float, "a factor", 1.0, low=0),)\n    keys = '
    mine.write_text(SPEEDS.replace("    keys = ", option).replace(".mean() +", ".mean() * samples.request.scale +"))
    usual = hmfmpi.run(own, out, figures=False).analysis.setups[0].speeds.mean
    assert measured(out, code=mine, scale=3)[0].speeds.mean == 3 * usual
    line = ["analyse", str(out), "--code", str(mine), "--no-figures", "--json", "--option"]
    assert main([*line, "scale=2"]) == 0
    assert json.loads(capfd.readouterr().out)["setups"][0]["speeds"]["mean"] == 2 * usual
    for typed, named in (("scale=-1", "must be a finite number from 0 up"), ("scal=2", "Did you mean scale")):
        assert main([*line, typed]) == 2 and named in capfd.readouterr().err
