"""Run as a program by `doctor`, alone or under a launcher: reports what MPI and HDF5 really do here."""

import json
import os
import sys
from typing import TypedDict

from hmfmpi.errors import InputError
from hmfmpi.hpc import launcher


class RankFacts(TypedDict):
    """What one rank finds."""

    library: str | None
    rank: int
    size: int
    parallel: bool


def probe(folder: str | None) -> RankFacts:
    """With a `folder`, also tries a parallel write there."""
    comm = launcher.world()
    import h5py

    parallel = bool(h5py.get_config().mpi and comm is not None)
    if parallel and folder and comm is not None:
        with h5py.File(os.path.join(folder, "probe.h5"), "w", driver="mpio", comm=comm) as file:
            file.create_dataset("ranks", (comm.size,), int)[comm.rank] = comm.rank
    rank, size = (0, 1) if comm is None else (comm.rank, comm.size)
    return {"library": launcher.library(), "rank": rank, "size": size, "parallel": parallel}


if __name__ == "__main__":
    try:
        facts = probe(sys.argv[1])
    except InputError:
        sys.exit(2)
    if facts["rank"] == 0:
        print(json.dumps(facts))
