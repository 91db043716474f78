"""`ranks=` and `--ranks`, which start real ranks on this machine."""

import io
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from campaigns import ENDLESS, TINY, checkpoint_number, fingerprint, is_working, write
from launching import command, descendants, ranks_of, started, wait_for

import hmfmpi
from hmfmpi.campaign.running import progress
from hmfmpi.hpc import local_ranks

pytestmark = pytest.mark.timeout(200)
CELL = """
import math, numba, hmfmpi

def fastest(theta, u):
    return abs(u).max()

@numba.njit
def look(step, theta, u, memory, sums):
    sums["first"] += u[0]

class Mine(hmfmpi.Measurement):
    def probes(self, setup):
        return [hmfmpi.Probe("mine", 2, look, {"first": ()})]
    def estimate(self, samples, result):
        result.add("mine", float(samples.records("mine", "first").sum()))
    def draw(self, result, axes):
        axes.plot([result.mine], label="mine")

state = hmfmpi.HomogeneousState(lambda u: math.exp(-u**4 + u * u), q=4)
keys = dict(state=state, particles=20, realisations=3, t_end=50, method=Mine, diagnostics=[fastest])
two = hmfmpi.run(keys, "two", ranks=2, figures=False)
assert len(two.plot().lines) == 1 and "mine" in two.analysis.figures
# One rank extends what two began, so the digests of the cell's code agree too.
keys["realisations"] = 4
more, fresh = (hmfmpi.run(keys, place, figures=False).analysis.setups[0] for place in ("two", "one"))
assert (more.state_digest, more.mine) == (fresh.state_digest, fresh.mine)
assert hmfmpi.analyse("two", ranks=2, code=Mine, figures=False).setups[0].mine == fresh.mine
"""


@pytest.mark.launcher
def test_the_bits_are_those_of_one_rank(tmp_path, out, capsys):
    outcome = hmfmpi.run(TINY, out, ranks=2, analysis=False)
    assert outcome.finished and "on 2 ranks" in capsys.readouterr().err
    hmfmpi.run(TINY, tmp_path / "one", analysis=False, quiet=True)
    assert fingerprint(out) == fingerprint(tmp_path / "one")


@pytest.mark.slow
def test_from_a_jupyter_kernel(tmp_path):
    import nbformat

    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)]), tmp_path / "n.ipynb")
    program = sys.executable, Path(__file__).parents[1] / "notebooks.py"
    shown = command("n.ipynb", program=program, cwd=tmp_path, timeout=180).out
    assert "on 2 ranks" in shown and "Warning: if" not in shown


@pytest.mark.slow
def test_a_failure_comes_back_as_itself(out):
    def late(theta, u):
        return 1 / int(abs(theta[0] - 1) > 0.3)

    class Faulty(hmfmpi.Measurement):
        def estimate(self, samples, result):
            raise KeyError("mine")

    with pytest.raises(hmfmpi.InputError, match="ZeroDivisionError"):
        hmfmpi.run(TINY | {"diagnostics": [late], "t_end": 2000}, out, ranks=2)
    with pytest.raises(KeyError, match="mine"):
        hmfmpi.run(
            {"particles": 8, "q": 2, "realisations": 2, "t_end": 9, "method": Faulty}, out.with_name("b"), ranks=2
        )


def are_gone(processes):
    return not any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in processes)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_to_the_caller_leaves_no_process(tmp_path, out, number):
    with started("run", write(tmp_path / "c.toml", **ENDLESS), "-o", out, "--ranks", "2") as process:
        wait_for(lambda: is_working(out))
        others = descendants(process)
        assert len(others) >= 3
        os.kill(process.pid, number)
        assert process.wait(60) == (75 if number == signal.SIGINT else -9)
        wait_for(lambda: are_gone(others))
    assert number == signal.SIGKILL or checkpoint_number(out) == 1
    assert hmfmpi.verify(out).whole


#: As sitecustomize.py, it holds rank 1 back as Python starts, and notes when rank 0 is about to start MPI.
DELAYS_A_RANK = """
import os, time
rank = os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ.get("PMI_RANK")
while rank == "1" and not os.path.exists("go on"):
    time.sleep(0.02)
if rank == "0":
    import sys
    def note(frame, event, argument):
        if event == "call" and frame.f_code.co_name == "_would_fail_to_start":
            open("starting MPI", "w").close()
    sys.setprofile(note)
"""


@pytest.mark.launcher
@pytest.mark.parametrize("case", ["a late rank", "a stuck rank", "Ctrl-C twice"])
def test_a_caller_that_dies_while_the_ranks_start_leaves_nothing(tmp_path, out, case):
    (tmp_path / "sitecustomize.py").write_text(DELAYS_A_RANK)
    arguments = "run", write(tmp_path / "c.toml", **ENDLESS), "-o", out, "--ranks", "2"
    path = os.pathsep.join([str(tmp_path), *sys.path])
    with started(*arguments, env={"PYTHONPATH": path}, cwd=tmp_path) as caller:
        wait_for(lambda: (tmp_path / "starting MPI").exists() and len(ranks_of(caller)) == 2, timeout=60)
        others = descendants(caller)
        (private_folder,) = (Path(word) for word in ranks_of(caller)[0].cmdline() if "/hmfmpi-" in word)
        if case == "Ctrl-C twice":
            caller.send_signal(signal.SIGINT)
            wait_for((private_folder / "stop").exists)
            caller.send_signal(signal.SIGINT)
        else:
            caller.kill()
        caller.wait(60)
        if case == "a late rank":
            (tmp_path / "go on").touch()
        try:
            wait_for(lambda: are_gone(others) and not private_folder.exists(), timeout=20)
        finally:
            for process in others:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


CACHED_HELPERS = """
import functools, hmfmpi

@functools.lru_cache(maxsize=8)
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

class Mine(hmfmpi.Measurement):
    def estimate(self, samples, result):
        result.add("mine", float(fibonacci(50)))
    def draw(self, result, axes):
        axes.plot([fibonacci(10)], label="mine")

outcome = hmfmpi.run(dict(particles=8, q=2, realisations=2, t_end=9, method=Mine), "out", ranks=2, figures=False)
print(outcome.analysis.setups[0].mine, outcome.plot().lines[0].get_ydata()[0])
"""


@pytest.mark.launcher
@pytest.mark.slow
def test_a_notebooks_cached_helper_goes_to_the_ranks_and_back(tmp_path):
    printed = command(program=(sys.executable, "-c", CACHED_HELPERS), cwd=tmp_path).out
    assert printed.split() == ["12586269025.0", "55"]


def refuse_on_rank_1():
    if "1" in (os.environ.get("OMPI_COMM_WORLD_RANK"), os.environ.get("PMI_RANK")):
        raise LookupError("not here")


class Unsendable:
    def __reduce__(self):
        raise RuntimeError("not here")


class Unreadable:
    def __reduce__(self):
        return refuse_on_rank_1, ()


@pytest.mark.launcher
@pytest.mark.parametrize("held", [Unsendable(), Unreadable()], ids=["in the caller", "on one rank"])
def test_code_that_cannot_reach_the_ranks_is_refused(capfd, held):
    with pytest.raises(hmfmpi.InputError, match=r"cannot be sent to other ranks: .*not here.* drop ranks"):
        local_ranks.LocalRanks(2).answer(lambda: held)
    assert "Traceback" not in capfd.readouterr().err


class IdleStream(io.StringIO):
    """Like IDLE's standard error, it says that it is a terminal, but has no file descriptor."""

    def isatty(self):
        return True


@pytest.mark.launcher
def test_a_standard_error_with_no_descriptor(out, monkeypatch):
    monkeypatch.setattr(sys, "stderr", IdleStream())
    assert hmfmpi.run(TINY, out, ranks=2, analysis=False).finished and "on 2 ranks" in sys.stderr.getvalue()


@pytest.mark.launcher
@pytest.mark.parametrize("ranks", [None, 2])
def test_no_standard_error_at_all(out, monkeypatch, ranks):
    monkeypatch.setattr(sys, "stderr", None)
    assert hmfmpi.run(TINY, out, ranks=ranks, analysis=False).finished


def test_refusals(tmp_path, out):
    for ranks, words in ((0, "from 1"), ("many", '"all"'), (2.5, "whole"), (True, "whole")):
        with pytest.raises(hmfmpi.InputError, match=words):
            hmfmpi.run(TINY, out, ranks=ranks)
    said = command("run", write(tmp_path / "c.toml", **TINY), "-o", out, "--ranks", "all", ranks=2, status=2).err
    assert "mpirun has started this one" in said and not out.exists()
    assert 1 <= local_ranks.rank_count("all", None) <= len(os.sched_getaffinity(0))


def test_a_long_run_says_how_to_use_the_idle_cores(out, capsys, monkeypatch):
    monkeypatch.setattr(progress, "usable_cores", lambda: 8)
    hmfmpi.run(TINY, out, analysis=False)
    assert "cores" not in capsys.readouterr().err
    hmfmpi.run(ENDLESS, out.with_name("long"), walltime=2)
    assert capsys.readouterr().err.count("uses 1 of 8 cores") == 1
