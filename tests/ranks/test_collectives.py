"""Run by pytest-mpi on three ranks; tests/test_on_ranks.py starts them."""

import itertools
import time
from pathlib import Path

import numpy as np
import pytest
from campaigns import SMALL, write
from launching import wait_for
from mpi4py import MPI

import hmfmpi
from hmfmpi.campaign.running import workload
from hmfmpi.hpc.team import Team
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.store import checksum, table_reader, table_writer, writers

pytestmark = [pytest.mark.mpi(min_size=3), pytest.mark.timeout(120, method="thread")]


@pytest.fixture
def team():
    return Team(MPI.COMM_WORLD)


@pytest.fixture
def shared(team, tmp_path):
    return Path(team.on_root(lambda: tmp_path))


def test_sums_and_shares(team):
    assert team.allreduce([team.rank, 1]).tolist() == [3, 3] and team.maximum([team.rank]).tolist() == [2]
    assert team.exscan(np.array([team.rank + 1])).tolist() == [[0], [1], [3]][team.rank]
    assert team.share_out(lambda item: (item, team.rank), range(4)) == [(0, 0), (1, 1), (2, 2), (3, 0)]
    assert team.share_out(str, [7]) == ["7"]


def test_one_ranks_failure_is_raised_on_all(team):
    with pytest.raises(hmfmpi.StorageError, match="disk is full"), team.together():
        if team.rank == 2:
            raise OSError(28, "", "file")


def test_tables_in_many_pieces_with_an_empty_rank(team, shared, monkeypatch):
    monkeypatch.setattr(table_writer, "_PIECE_BYTES", 64)
    monkeypatch.setattr(checksum, "_PIECE_BYTES", 1000)
    rows = np.arange(100, dtype="<i8")
    mine = (rows[:70], rows[:0], rows[70:])[team.rank]
    many = {f"setup{number}/rows": mine + number for number in range(40)}
    table_writer.write_tables(team, shared / "t.h5", many | {"none": rows[:0]}, {}, writers.wanted_writer(team))
    assert checksum.faults(team, [shared / "t.h5"]) == [None]
    with table_reader.open_tables(shared / "t.h5") as file:
        assert len(file) == 40 and all(np.array_equal(file[f"setup{n}/rows"], rows + n) for n in range(40))


def test_results_are_those_of_one_process(team, shared):
    file = team.on_root(lambda: write(shared / "c.toml", **SMALL | {"particles": 64, "realisations": 13, "t_end": 2e4}))
    hmfmpi.run(file, shared / "out", analysis=False)
    together = hmfmpi.analyse(shared / "out", figures=False).to_dict()
    alone = team.on_root(lambda: hmfmpi.analyse(shared / "out", figures=False, comm=MPI.COMM_SELF).to_dict())
    assert together == alone and together["setups"][0]["theory"]["dressed_windowed"]


def test_the_kinetic_integral_is_that_of_one_process(team):
    assert hmfmpi.predict(comm=team.comm).to_dict() == hmfmpi.predict().to_dict()


def test_work_leaves_a_slow_rank(team, shared, monkeypatch):
    """Rank 1 waits a hundred times as long as it works."""
    steps_taken, run = [], Integrator.run

    def slowed(self, state, steps):
        start = time.thread_time()
        samples = run(self, state, steps)
        steps_taken.append(steps)
        time.sleep(100 * (time.thread_time() - start) * (team.rank == 1))
        return samples

    monkeypatch.setattr(Integrator, "run", slowed)
    monkeypatch.setattr(workload, "SLICE_SECONDS", 0.002)
    file = team.on_root(lambda: write(shared / "c.toml", **SMALL | {"realisations": 9, "checkpoint_every": "1h"}))
    assert hmfmpi.run(file, shared / "out", analysis=False).finished
    done = team.gather(sum(steps_taken))
    assert done[1] < sum(done) / 10 and sum(done) == 2 * 9 * 300_002


def test_work_returns_to_a_rank_that_was_slow_only_once(team, shared, monkeypatch):
    """Rank 1's first slice seems to take an hour, as if it had been suspended."""
    costs, record = [], workload.Workload._update_speed

    def once_slow(self, cost, seconds):
        record(self, cost, 3600 if team.rank == 1 and not costs else seconds)
        costs.append(cost)

    monkeypatch.setattr(workload.Workload, "_update_speed", once_slow)
    monkeypatch.setattr(workload, "SPEED_LIFETIME_SECONDS", 0.05)
    keys = SMALL | {"particles": 500, "realisations": 3, "t_end": 2.5e5}
    assert hmfmpi.run(team.on_root(lambda: write(shared / "c.toml", **keys)), shared / "out", analysis=False).finished
    done = team.gather(sum(costs))
    assert done[1] > sum(done) / 10


def test_the_other_ranks_work_on_while_the_first_does_not_poll(team, shared, monkeypatch):
    """The root rank answers no poll until each of the others has done twenty slices."""
    slices, advance = itertools.count(), workload.Workload.advance

    def counted(self):
        if team.is_root:
            wait_for(lambda: len(list(shared.glob("twenty-*"))) == 2, timeout=60)
        elif next(slices) == 20:
            (shared / f"twenty-{team.rank}").touch()
        advance(self)

    monkeypatch.setattr(workload.Workload, "advance", counted)
    keys = SMALL | {"particles": 500, "realisations": 3, "t_end": 3e5}
    assert hmfmpi.run(keys, shared / "out", analysis=False).finished and len(list(shared.glob("twenty-*"))) == 2


def test_a_gather_too_large_for_one_message_goes_rank_by_rank(team, monkeypatch):
    monkeypatch.setattr("hmfmpi.hpc.team.LARGEST_MESSAGE", 100)
    assert team.gather("x" * 99 * team.rank) == ["x" * 99 * rank for rank in range(team.size)]
