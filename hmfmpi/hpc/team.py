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
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hmfmpi.errors import WARNING, HmfError, as_hmf_error
from hmfmpi.hpc import launcher

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request

#: In bytes. MPI may count no further than 2³¹, and the indexes of a large campaign's checkpoints can pass that.
LARGEST_MESSAGE = 2**30
Item = TypeVar("Item")
Returned = TypeVar("Returned")


def _sleep_until(ready: Callable[[], bool], timeout: float = np.inf) -> bool:
    """Sleep until `ready` is true, and return whether that came within `timeout` seconds."""
    start = time.monotonic()
    while not ready():
        waited = time.monotonic() - start
        if waited > timeout:
            return False
        time.sleep(min(waited / 20, 0.002))
    return True


def _address(function: Any) -> int:  # noqa: ANN401
    """Return the address of a C function that ctypes has found."""
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class Pending:
    """Non-blocking operations, and the arrays that they fill."""

    def __init__(self, requests: list["Request"], *arrays: NDArray) -> None:
        self.requests = requests
        self.arrays = arrays

    def ready(self) -> bool:
        # Every request is tested, since a test also moves it on.
        return all([request.Test() for request in self.requests])

    def wait(self, timeout: float = np.inf) -> bool:
        return _sleep_until(self.ready, timeout)


class Team:
    """The ranks of `comm`; without one, this process alone."""

    def __init__(self, comm: "Intracomm | None" = None, quiet: bool = False) -> None:
        self.comm = comm
        self.quiet = quiet
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.is_root = self.rank == 0
        self.alone = self.size == 1

    @property
    def _comm(self) -> "Intracomm":
        """The communicator of a team that is not alone."""
        assert self.comm is not None
        return self.comm

    def say(self, message: str) -> None:
        """Print one line on standard error, if this is the root rank. It is not collective.

        A quiet team prints only warnings.
        """
        if self.is_root and (WARNING in message or not self.quiet):
            with suppress(OSError):  # a log on a full disk must not stop the work
                print(message, file=sys.stderr, flush=True)

    def barrier(self) -> None:
        """Wait until all ranks have come here."""
        if not self.alone:
            Pending([self._comm.Ibarrier()]).wait()

    def gather(self, item: Item) -> list[Item]:
        """Return every rank's item, in the order of the ranks."""
        if self.alone:
            return [item]
        pickled = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        if self.allreduce([len(pickled)])[0] < LARGEST_MESSAGE:
            return list(map(pickle.loads, self._comm.allgather(pickled)))
        from mpi4py.util import pkl5

        comm = pkl5.Intracomm(self._comm)
        return [pickle.loads(comm.bcast(pickled if rank == self.rank else None, rank)) for rank in range(self.size)]

    def _reduce(self, values: ArrayLike, operation: str) -> Pending:
        """Start a reduction over the ranks. `operation` is MPI's name for it."""
        result = np.array(values, order="C")
        if self.alone or not result.size:
            return Pending([], result)
        from mpi4py import MPI

        return Pending([self._comm.Iallreduce(MPI.IN_PLACE, result, getattr(MPI, operation))], result)

    def allreduce(self, values: ArrayLike) -> NDArray:
        """Return the sum over the ranks, element by element."""
        pending = self._reduce(values, "SUM")
        pending.wait()
        return pending.arrays[0]

    def maximum(self, values: ArrayLike) -> NDArray:
        """Return the largest value over the ranks, element by element."""
        pending = self._reduce(values, "MAX")
        pending.wait()
        return pending.arrays[0]

    def exscan(self, values: NDArray) -> NDArray:
        """Return the sum over the ranks before this one."""
        running = values.copy()
        if not self.alone and values.size:
            Pending([self._comm.Iscan(values, running)]).wait()
        return running - values

    def poll(self, largest: ArrayLike, total: ArrayLike) -> Pending:
        """Start a maximum and a sum over the ranks, and return at once, so that the caller can work on."""
        maxima = self._reduce(largest, "MAX")
        sums = self._reduce(total, "SUM")
        return Pending(maxima.requests + sums.requests, *maxima.arrays, *sums.arrays)

    def deliver(self, parcels: dict[int, Item], senders: Sequence[int], when_received: bool = False) -> list[Item]:
        """Send each parcel to its rank, and return one from each sender. Only those ranks take part.

        `when_received` waits until the parcels are taken in, so that they cannot pile up at their rank.
        """
        if not parcels and not senders:
            return []
        from mpi4py.util import pkl5

        comm = pkl5.Intracomm(self._comm)
        send = comm.issend if when_received else comm.isend
        requests = [send(parcel, rank) for rank, parcel in parcels.items()]
        received = []
        for rank in senders:
            _sleep_until(partial(comm.iprobe, rank))
            received.append(comm.recv(source=rank))
        _sleep_until(lambda: pkl5.Request.testall(requests)[0])
        return received

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on all ranks any foreseen failure that one meets in the block. The block must not be collective."""
        failure: HmfError | None = None
        try:
            yield
        except (HmfError, OSError, MemoryError) as error:
            failure = as_hmf_error(error)
        if failure and self.alone:
            raise failure
        my_vote = self.rank if failure else self.size
        first_failed_rank = -int(self.maximum([-my_vote])[0])
        if first_failed_rank < self.size:
            raise self._comm.bcast(failure, first_failed_rank)

    def on_root(self, work: Callable[[], Returned]) -> Returned:
        """Run `work` on the root rank, and give its result or its failure to all."""
        result = None
        with self.together():
            if self.is_root:
                result = work()
        return cast(Returned, result if self.alone else self._comm.bcast(result))

    def share_out(self, work: Callable[[Item], Returned], items: Sequence[Item]) -> list[Returned]:
        """Return the result of `work` for each item, in order. The items are dealt round the ranks."""
        with self.together():
            mine = [work(item) for item in items[self.rank :: self.size]]
        shares = self.gather(mine)
        return [shares[index % self.size][index // self.size] for index in range(len(items))]

    def handles(self) -> tuple[int, ...]:
        """Return the addresses and handles with which compiled code reduces 64-bit integers. It is not collective.

        They are MPI_Iallreduce, MPI_Test, sched_yield, the communicator, MPI_IN_PLACE, MPI_INT64_T, MPI_SUM and
        MPI_MAX. For a team that is alone, all but sched_yield are 0.
        """
        sched_yield = _address(ctypes.CDLL(None).sched_yield)
        if self.alone:
            return (0, 0, sched_yield, 0, 0, 0, 0, 0)
        from mpi4py import MPI

        library = ctypes.CDLL(MPI.__file__)  # a search through it finds the MPI library that it was linked to
        addresses = _address(library.MPI_Iallreduce), _address(library.MPI_Test), sched_yield
        handles = self._comm.handle, int(MPI.IN_PLACE), MPI.INT64_T.handle, MPI.SUM.handle, MPI.MAX.handle
        return tuple(ctypes.c_int64(value).value for value in (*addresses, *handles))

    def ranks_on_node(self) -> int:
        """Return how many of the ranks share this rank's memory."""
        if self.alone:
            return 1
        from mpi4py import MPI

        node = self._comm.Split_type(MPI.COMM_TYPE_SHARED)
        size = node.size
        node.Free()
        return size

    def abort(self, status: int) -> NoReturn:
        """End every rank, with this exit status. It is not collective."""
        with suppress(OSError):
            sys.stderr.flush()
        if not self.alone:
            time.sleep(0.2)  # launchers drop the output that they have not yet passed on
            self._comm.Abort(status)
        os._exit(status)


@contextmanager
def open_team(comm: "Intracomm | None" = None, quiet: bool = False) -> Iterator[Team]:
    """Yield the team for one piece of work, by default all ranks.

    An exception that not all ranks share ends the job.
    """
    comm = launcher.world() if comm is None else comm
    team = Team(None if comm is None else comm.Dup(), quiet)
    # Ranks that fail meet on a communicator of their own, since the team's may have an operation under way.
    failure_comm = None if comm is None or team.alone else comm.Dup()
    try:
        yield team
    except BaseException as error:
        if failure_comm is None:
            raise
        if isinstance(error, KeyboardInterrupt):
            team.abort(1)
        if not isinstance(error, HmfError):
            sys.excepthook(type(error), error, error.__traceback__)
            team.abort(1)
        if not Pending([failure_comm.Ibarrier()]).wait(timeout=10):
            print(f"hmfmpi: rank {team.rank}: {error}", file=sys.stderr)
            team.abort(error.exit_status)
        raise
    finally:
        for communicator in (team.comm, failure_comm):
            if communicator is not None:
                communicator.Free()
