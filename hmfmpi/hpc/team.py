"""The ranks of a job, and their collective operations. A failure on one rank never leaves the others waiting.

Every method is collective unless it says otherwise. Ranks sleep while they wait, so that a job with more ranks
than cores still advances. Without an MPI library, a team is one process.
"""

import ctypes
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, NoReturn, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hmfmpi.errors import HmfError, explained
from hmfmpi.hpc import launcher

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request

#: In bytes. MPI may count no further than 2³¹, and the indexes of a large campaign's checkpoints can pass that.
LARGEST_MESSAGE = 2**30
Item = TypeVar("Item")
Returned = TypeVar("Returned")


def _sleep_until(ready: Callable[[], bool], timeout: float = np.inf) -> bool:
    start = time.monotonic()
    while not ready():
        waited = time.monotonic() - start
        if waited > timeout:
            return False
        time.sleep(min(waited / 20, 0.002))
    return True


class Pending:
    """Non-blocking operations, and the arrays that they fill."""

    def __init__(self, requests: list["Request"], *arrays: NDArray) -> None:
        self.requests, self.arrays = requests, arrays

    def ready(self) -> bool:
        return all([request.Test() for request in self.requests])

    def wait(self, timeout: float = np.inf) -> bool:
        return _sleep_until(self.ready, timeout)


class Team:
    """The ranks of `comm`; without one, this process alone."""

    def __init__(self, comm: "Intracomm | None" = None, quiet: bool = False) -> None:
        self.comm, self.quiet = comm, quiet
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.is_root, self.alone = self.rank == 0, self.size == 1

    @property
    def _ranks(self) -> "Intracomm":
        assert self.comm is not None
        return self.comm

    def say(self, message: str) -> None:
        """Not collective. One line on standard error, from the root rank."""
        if self.is_root and not self.quiet:
            with suppress(OSError):  # a log on a full disk must not stop the work
                print(message, file=sys.stderr, flush=True)

    def barrier(self) -> None:
        if not self.alone:
            Pending([self._ranks.Ibarrier()]).wait()

    def gather(self, item: Item) -> list[Item]:
        if self.alone:
            return [item]
        pickled = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        if self.allreduce([len(pickled)])[0] < LARGEST_MESSAGE:
            return list(map(pickle.loads, self._ranks.allgather(pickled)))
        from mpi4py.util import pkl5

        comm = pkl5.Intracomm(self._ranks)
        return [pickle.loads(comm.bcast(pickled if rank == self.rank else None, rank)) for rank in range(self.size)]

    def _reduce(self, values: ArrayLike, operation: str) -> Pending:
        result = np.array(values, order="C")
        if self.alone or not result.size:
            return Pending([], result)
        from mpi4py import MPI

        return Pending([self._ranks.Iallreduce(MPI.IN_PLACE, result, getattr(MPI, operation))], result)

    def allreduce(self, values: ArrayLike) -> NDArray:
        pending = self._reduce(values, "SUM")
        pending.wait()
        return pending.arrays[0]

    def maximum(self, values: ArrayLike) -> NDArray:
        pending = self._reduce(values, "MAX")
        pending.wait()
        return pending.arrays[0]

    def exscan(self, values: NDArray) -> NDArray:
        """The sum over the ranks before this one."""
        running = values.copy()
        if not self.alone and values.size:
            Pending([self._ranks.Iscan(values, running)]).wait()
        return running - values

    def poll(self, largest: ArrayLike, total: ArrayLike) -> Pending:
        """Starts a maximum and a sum, and lets the caller work on."""
        first, second = self._reduce(largest, "MAX"), self._reduce(total, "SUM")
        return Pending(first.requests + second.requests, *first.arrays, *second.arrays)

    def deliver(self, parcels: dict[int, Item], senders: Sequence[int], when_received: bool = False) -> list[Item]:
        """Sends each parcel to its rank, and receives one from each sender. Only those ranks take part.

        `when_received` waits until the parcels are taken in, so that they cannot pile up at their rank.
        """
        if not parcels and not senders:
            return []
        from mpi4py.util import pkl5

        comm, received = pkl5.Intracomm(self._ranks), []
        requests = [(comm.issend if when_received else comm.isend)(parcel, rank) for rank, parcel in parcels.items()]
        for rank in senders:
            _sleep_until(partial(comm.iprobe, rank))
            received.append(comm.recv(source=rank))
        _sleep_until(lambda: pkl5.Request.testall(requests)[0])
        return received

    @contextmanager
    def together(self) -> Iterator[None]:
        """A foreseen failure in the block, on any rank, is raised on all. The block must not be collective."""
        failure: HmfError | None = None
        try:
            yield
        except (HmfError, OSError, MemoryError) as error:
            failure = explained(error)
        first = self.size - int(self.maximum([self.size - self.rank if failure else 0])[0])
        if first < self.size:
            raise failure if self.alone and failure else self._ranks.bcast(failure, first)

    def on_root(self, work: Callable[[], Returned]) -> Returned:
        """Runs `work` on the root rank, and gives its result or its failure to all."""
        result = None
        with self.together():
            if self.is_root:
                result = work()
        return cast(Returned, result if self.alone else self._ranks.bcast(result))

    def share_out(self, work: Callable[[Item], Returned], items: Sequence[Item]) -> list[Returned]:
        """`work` on each item, dealt round the ranks. All get all the results, in order."""
        with self.together():
            mine = [work(item) for item in items[self.rank :: self.size]]
        shares = self.gather(mine)
        return [shares[index % self.size][index // self.size] for index in range(len(items))]

    def handles(self) -> tuple[int, ...]:
        """Not collective. What compiled code needs for a reduction of 64-bit integers; alone, only `sched_yield`."""
        give_way = ctypes.cast(ctypes.CDLL(None).sched_yield, ctypes.c_void_p).value or 0
        if self.alone:
            return (0, 0, give_way, 0, 0, 0, 0, 0)
        from mpi4py import MPI

        library = ctypes.CDLL(MPI.__file__)  # a search through it finds the MPI library that it was linked to
        functions = library.MPI_Iallreduce, library.MPI_Test
        addresses = (ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions)
        handles = self._ranks.handle, int(MPI.IN_PLACE), MPI.INT64_T.handle, MPI.SUM.handle, MPI.MAX.handle
        return tuple(ctypes.c_int64(value).value for value in (*addresses, give_way, *handles))

    def ranks_on_node(self) -> int:
        if self.alone:
            return 1
        from mpi4py import MPI

        node = self._ranks.Split_type(MPI.COMM_TYPE_SHARED)
        size = node.size
        node.Free()
        return size

    def abort(self, status: int) -> NoReturn:
        """Not collective. Ends every rank."""
        with suppress(OSError):
            sys.stderr.flush()
        if not self.alone:
            time.sleep(0.2)  # launchers drop the output that they have not yet passed on
            self._ranks.Abort(status)
        os._exit(status)


@contextmanager
def assemble(comm: "Intracomm | None" = None, quiet: bool = False) -> Iterator[Team]:
    """The team for one piece of work, by default all ranks. An exception that not all ranks share ends the job."""
    comm = launcher.world() if comm is None else comm
    team = Team(None if comm is None else comm.Dup(), quiet)
    exit_door = None if comm is None or team.alone else comm.Dup()
    try:
        yield team
    except BaseException as error:
        if exit_door is None:
            raise
        if isinstance(error, KeyboardInterrupt):
            team.abort(1)
        if not isinstance(error, HmfError):
            sys.excepthook(type(error), error, error.__traceback__)
            team.abort(1)
        if not Pending([exit_door.Ibarrier()]).wait(timeout=10):
            print(f"hmfmpi: rank {team.rank}: {error}", file=sys.stderr)
            team.abort(error.exit_status)
        raise
    finally:
        for communicator in (team.comm, exit_door):
            if communicator is not None:
                communicator.Free()
