"""Dealing the points of an integral out to a caller's ranks, with no knowledge of MPI but one method."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from hmfmpi.errors import HmfError

Item = TypeVar("Item")
Result = TypeVar("Result")


class Mapper(Protocol):
    """Like `map`, but returns a list, and may share the items among ranks."""

    def __call__(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]: ...


class Communicator(Protocol):
    """What is used of an mpi4py communicator."""

    def Get_rank(self) -> int: ...

    def Get_size(self) -> int: ...

    def allgather(self, item: Item, /) -> list[Item]: ...


def one_by_one(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The mapper of one process."""
    return [work(item) for item in items]


def mapper_for(comm: Communicator | None) -> Mapper:
    """All ranks get all the results, or the first rank's failure."""
    if comm is None:
        return one_by_one

    def share(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        size, mine, failure = comm.Get_size(), [], None
        try:
            mine = one_by_one(work, items[comm.Get_rank() :: size])
        except HmfError as error:
            failure = error
        shares, failures = zip(*comm.allgather((mine, failure)), strict=True)
        if any(failures):
            raise next(filter(None, failures))
        return [shares[index % size][index // size] for index in range(len(items))]

    return share
