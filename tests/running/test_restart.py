"""The promise: any rank count, any writer and any interruption give the same bits."""

import sys

import h5py
import numpy as np
import pytest
import random_kills
from campaigns import (
    SMALL,
    TINY,
    checkpoint_number,
    contents,
    fingerprint,
    lasting,
    measured,
    simulate,
    stored_rows,
    write,
)
from launching import command, scratch_in_memory

import hmfmpi
from hmfmpi.campaign.reading import read_campaign


@pytest.mark.parametrize("ranks", [2, 3])
def test_any_rank_count_and_writer(small, out, unbroken, writer, ranks):
    done = command("run", small, "-o", out, "--no-analysis", ranks=ranks, env=writer)
    assert done.err.count("(mpio)") == (writer["HMFMPI_WRITER"] == "mpio")
    assert fingerprint(out) == unbroken


@pytest.mark.slow
def test_sixteen_ranks_for_ten_realisations(small, out, unbroken):
    command("run", small, "-o", out, "--no-analysis", ranks=16, timeout=280)
    assert fingerprint(out) == unbroken


@pytest.mark.slow
def test_resuming_on_other_ranks_with_the_other_writer(tmp_path, writer):
    longer = lasting(2.5, **SMALL)
    file, out = write(tmp_path / "c.toml", **longer), tmp_path / "odd: name"
    stopped = command("run", file, "-o", out, "--walltime", "0.01s", ranks=3, env=writer, status=75)
    assert "The same command resumes" in stopped.err and 0 < hmfmpi.status(out).fraction < 1
    command("run", out, "--walltime", "0.01s", env={"HMFMPI_WRITER": "serial"}, status=75)
    command("run", file, "-o", out, "--no-analysis", ranks=2, env=writer)
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "unbroken", **longer))


@pytest.mark.parallel_hdf5
def test_both_writers_write_the_same_bytes(tmp_path):
    file = write(tmp_path / "c.toml", **TINY)
    for name in ("serial", "mpio"):
        command("run", file, "-o", tmp_path / name, "--no-analysis", ranks=3, env={"HMFMPI_WRITER": name})
    serial, parallel = (
        {p.name: data for p, data in contents(tmp_path / n / "checkpoints").items()} for n in ("serial", "mpio")
    )
    assert serial == parallel and len(serial) == 2


@pytest.mark.parametrize("precision", ["float64", "fixed32"])
def test_the_stored_state_is_what_advance_gives(out, precision):
    simulate(out, **TINY, precision=precision)
    campaign = read_campaign(out.with_suffix(".toml"))
    with h5py.File(next(out.glob("checkpoints/state-*"))) as file:
        rows = file["N16_Q3/rows"][:]
    assert sorted(rows["realisation"]) == [0, 1, 2]
    for row in rows:
        start = campaign.setups[0].sampler.realisation(int(row["realisation"]))
        u = hmfmpi.advance(*start, q=3, steps=200, precision=precision)[1]
        assert np.array_equal(row["velocity"] * (1 if precision == "float64" else 2.0**-26), u)


@pytest.mark.parametrize(
    "more",
    [{"realisations": 5}, {"particles": [9, 16], "q": [3, 4]}, {"t_end": 177}, {"t_end": None, "tau_end": 0.1}],
    ids=str,
)
def test_extending_redoes_nothing(tmp_path, out, more):
    before = contents(simulate(out, **TINY | {"t_end": 103}) / "checkpoints")
    simulate(out, **TINY | {"t_end": 103} | more)
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "fresh", **TINY | {"t_end": 103} | more))
    assert all(path.read_bytes() == data for path, data in before.items() if "samples" in path.name)
    rows = 0
    for path in out.glob("checkpoints/samples-*"):
        with h5py.File(path) as file:
            rows += len(file["N16_Q3/rows"]) if "N16_Q3" in file else 0
    assert rows == len(stored_rows(out, "N16_Q3"))


def test_the_default_window_is_fixed_at_creation(tmp_path, out):
    simulate(out, **TINY | {"window": None, "t_end": 1000})
    (extended,) = measured(simulate(out, **TINY | {"window": None, "t_end": 3000}))
    (fresh,) = measured(simulate(tmp_path / "fresh", **TINY | {"window": None, "t_end": 3000}))
    assert (extended.history["t"].size, fresh.history["t"].size) == (1500, 500)
    assert extended.state_digest == fresh.state_digest


def test_seeds_setups_and_realisations_all_differ(tmp_path):
    folders = [simulate(tmp_path / f"s{seed}", **TINY | {"q": [3, 3.0000001]}, seed=seed) for seed in (1, 2)]
    first = [
        stored_rows(f, s)[r, 0]["fourth_moment"]
        for f in folders
        for s in ("N16_Q3", "N16_Q3.0000001")
        for r in range(3)
    ]
    assert np.diff(np.sort(first)).min() > 1e-5


def test_a_finished_campaign_is_left_as_it_is(out):
    before = contents(simulate(out, **TINY) / "checkpoints")
    assert hmfmpi.run(out, analysis=False).finished and contents(out / "checkpoints") == before


def test_old_states_are_pruned(out):
    for t_end in range(100, 200, 10):
        simulate(out, **TINY | {"t_end": t_end})
    assert checkpoint_number(out) == 10
    assert sorted(path.name for path in out.glob("checkpoints/state-*")) == ["state-000009.h5", "state-000010.h5"]
    sizes = [path.stat().st_size for path in sorted(out.glob("checkpoints/samples-*"))]
    assert len(sizes) == 10 and len(set(sizes[1:])) == 1


KILL_AT_EACH_STEP = """
import itertools, os, signal, sys, traceback
from hmfmpi.hpc.launcher import load_mpi
load_mpi()
import hmfmpi, hmfmpi.campaign.analysis.pipeline, hmfmpi.campaign.validation, hmfmpi.campaign.running.job
hmfmpi.advance([0, 1], [0, 1], q=1, steps=1)
place, *files = sys.argv[1:]

def work(folder):
    for file in files:
        hmfmpi.run(file, folder, analysis=False, quiet=True)
        open(folder + ".done", "w").write(file)
    hmfmpi.analyse(folder, theory=False, figures=False, quiet=True)

for fatal in itertools.count():
    if not os.fork():
        changes = itertools.count()
        def audit(event, arguments):
            if event in ("os.rename", "os.remove") or (event == "open" and arguments[2] & os.O_CREAT):
                if f"{place}/{fatal}/" in str(arguments[0]) and next(changes) == fatal:
                    os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(audit)
        work(f"{place}/{fatal}")
        sys.exit(0)
    if os.wait()[1] != signal.SIGKILL:
        break
"""


@pytest.fixture
def in_memory():
    with scratch_in_memory() as place:
        yield place


@pytest.mark.slow
def test_a_kill_before_each_change_to_the_folder(tmp_path, in_memory, writer):
    """Through creation, three checkpoints with their pruning, and the analysis."""
    files = [write(tmp_path / f"{t_end}.toml", **TINY | {"t_end": t_end}) for t_end in (35, 70, 100)]
    place, expected = in_memory / "killed", fingerprint(simulate(tmp_path / "unbroken", **TINY))
    place.mkdir()
    env = writer | {"OMPI_MCA_ess_singleton_isolated": "1"}
    command(place, *files, program=(sys.executable, "-c", KILL_AT_EACH_STEP), env=env)
    folders = [path for path in place.iterdir() if path.is_dir()]
    assert len(folders) > 50
    for folder in folders:
        if (done := folder.with_suffix(".done")).exists():
            assert hmfmpi.verify(folder).whole
            assert measured(folder)[0].t_end >= read_campaign(tmp_path / done.read_text()).settings["t_end"]
        assert hmfmpi.run(files[-1], folder, analysis=False, quiet=True).finished
        assert hmfmpi.verify(folder).whole and fingerprint(folder) == expected
        assert not list(folder.glob(".hmfmpi/*/*.h5"))


@pytest.mark.slow
def test_a_few_random_kills():
    assert random_kills.main(kills=6, kills_per_campaign=2, kinds=["drift", "fluctuations", "own code"]).total() == 6


def test_a_resumed_realisation_that_has_not_moved_keeps_both_its_states(out):
    for t_end in (50, 75):
        simulate(out, **TINY | {"t_end": t_end})
    hmfmpi.run(TINY, out, walltime=0)
    assert len(list(out.glob("checkpoints/state-*"))) == 2


@pytest.mark.parametrize("first", [None, [20, 300]])
def test_an_extended_campaign_gains_snapshots_that_it_has_not_reached(tmp_path, out, first):
    simulate(out, **TINY, snapshots=first)
    with pytest.raises(hmfmpi.InputError, match=r"snapshots gains t = 50, but .* has reached t = 100"):
        simulate(out, **TINY | {"t_end": 400}, snapshots=[*(first or ()), 50])
    for end, added in ((200, [150]), (400, [150, 250])):
        keys = TINY | {"t_end": end, "snapshots": [*(first or ()), *added]}
        (found,) = measured(simulate(out, **keys))
    (expected,) = measured(simulate(tmp_path / "once", **keys))
    assert found.to_dict(also=("snapshots",)) == expected.to_dict(also=("snapshots",)) and hmfmpi.verify(out).whole
    assert found.to_dict() == expected.to_dict() and found.snapshots.t.tolist() == sorted(keys["snapshots"])
