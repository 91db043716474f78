"""A program that tries MPI and HDF5, and prints what it finds as JSON. `doctor` runs it, alone or under a launcher."""

import json
import os
import sys
from typing import TypedDict

from hmfmpi.errors import InputError
from hmfmpi.hpc import launcher


class RankFacts(TypedDict):
    """What one rank finds of MPI and HDF5."""

    library: str | None
    rank: int
    size: int
    parallel: bool  # whether h5py can write in parallel


def check_rank(folder: str | None) -> RankFacts:
    """Start MPI, and return what this rank finds. With a `folder`, also try a parallel write there."""
    comm = launcher.world()
    import h5py

    parallel = bool(h5py.get_config().mpi and comm is not None)
    if parallel and folder and comm is not None:
        with h5py.File(os.path.join(folder, "probe.h5"), "w", driver="mpio", comm=comm) as file:
            file.create_dataset("ranks", (comm.size,), int)[comm.rank] = comm.rank
    return RankFacts(
        library=launcher.library_name(),
        rank=0 if comm is None else comm.rank,
        size=1 if comm is None else comm.size,
        parallel=parallel,
    )


if __name__ == "__main__":
    try:
        facts = check_rank(sys.argv[1])
    except InputError:
        sys.exit(2)
    if facts["rank"] == 0:
        print(json.dumps(facts))
