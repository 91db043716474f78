"""Printing, from the first rank alone."""

import json
import sys
from argparse import ArgumentParser
from collections.abc import Iterable, Sequence
from typing import Any

from hmfmpi.cluster.launcher import launch


def first_rank() -> bool:
    if started := launch():
        return started.rank == 0
    mpi = sys.modules.get("mpi4py.MPI")  # under a launcher whose variables are unknown here
    return not (mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.rank)


def declare_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def show(as_json: bool, record: dict[str, Any], lines: Iterable[str], notes: Iterable[str] = ()) -> None:
    if first_rank():
        for note in notes:
            print(note, file=sys.stderr)
        print(json.dumps(record, allow_nan=False) if as_json else "\n".join(lines))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    cells = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in cells]
