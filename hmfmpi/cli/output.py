"""Printing, from the root rank alone."""

import io
import json
import logging
import os
import sys
import time
from argparse import ArgumentParser
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from typing import TextIO

from hmfmpi.hpc.launcher import launch

PATIENCE = 3.0  # seconds of silence before a long computation says where it is
_results: list[TextIO] = []  # where `show` prints


def first_rank() -> bool:
    if started := launch():
        return started.rank == 0
    mpi = sys.modules.get("mpi4py.MPI")  # under a launcher whose variables are unknown here
    return not (mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.rank)


def prepare_streams() -> None:
    """A closed standard stream gets the null device, or the next file opened would take its number, and its output."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            null = os.open(os.devnull, os.O_RDWR)
            os.set_inheritable(null, null == number)
            setattr(sys, name, os.fdopen(null, "w" if number else "r"))
        if number and isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            stream.reconfigure(errors="replace")


class _Occasional(logging.Handler):
    """Prints a step of the work only if nothing was printed for a while."""

    def __init__(self) -> None:
        super().__init__()
        self.first = self.last = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        now = time.monotonic()
        self.first, self.last = self.first or now, self.last or now
        if now - self.last >= PATIENCE and first_rank():
            self.last = now
            with suppress(OSError):
                print(f"  after {now - self.first:.0f} s: {record.getMessage()}", file=sys.stderr, flush=True)


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """The packages log the steps of long computations; this shows some of them."""
    logger, handler = logging.getLogger("hmfmpi"), _Occasional()
    logger.setLevel(logging.INFO if wanted else logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def only_json(wanted: bool) -> Iterator[None]:
    """Meanwhile, whatever a user's code prints goes to standard error."""
    _results.append(sys.stdout)
    try:
        with redirect_stdout(sys.stderr if wanted else sys.stdout):
            yield
    finally:
        _results.pop()


def declare_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def declare_ranks(parser: ArgumentParser) -> None:
    def count(typed: str) -> int | str:
        return typed if typed == "all" else int(typed)

    parser.add_argument("--ranks", type=count, metavar="R", help="start R MPI ranks on this machine; or all")


def declare_figures(parser: ArgumentParser) -> None:
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--no-figures", dest="figures", action="store_false", default=True, help="draw no figures")
    either.add_argument("--figures", nargs="+", metavar="NAME", default=True, help="draw only these")


def show(as_json: bool, record: Mapping[str, object], lines: Iterable[str], notes: Iterable[str] = ()) -> None:
    """The record or the lines; and the notes, on standard error."""
    if first_rank():
        for note in notes:
            print(note, file=sys.stderr)
        text = json.dumps(record, allow_nan=False) if as_json else "\n".join(lines)
        print(text, file=_results[-1] if _results else sys.stdout)
