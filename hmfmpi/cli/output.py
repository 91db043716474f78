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

from hmfmpi.hpc.launcher import current_launch

SILENT_SECONDS = 3.0  # before a long computation says where it is
_result_streams: list[TextIO] = []  # where `show` prints


def is_root_rank() -> bool:
    """Return whether this process is the first of its ranks, or the only one."""
    if launch := current_launch():
        return launch.rank == 0
    mpi = sys.modules.get("mpi4py.MPI")  # under a launcher whose variables are unknown here
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized():
        return mpi.COMM_WORLD.rank == 0
    return True


def prepare_streams() -> None:
    """Make the standard streams safe to print to, whatever their encoding, and even if they were closed.

    A closed stream gets the null device. Otherwise the next file opened would take its number, and its output.
    """
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            null = os.open(os.devnull, os.O_RDWR)
            os.set_inheritable(null, null == number)
            setattr(sys, name, os.fdopen(null, "r" if name == "stdin" else "w"))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


class _ProgressHandler(logging.Handler):
    """A logging handler that prints a step of the work only if it has printed nothing for a while."""

    def __init__(self) -> None:
        super().__init__()
        self.first = 0.0  # the time of the first step
        self.last = 0.0  # the time of the last step that was printed

    def emit(self, record: logging.LogRecord) -> None:
        now = time.monotonic()
        if not self.first:
            self.first = now
            self.last = now
        if now - self.last >= SILENT_SECONDS and is_root_rank():
            self.last = now
            with suppress(OSError):
                print(f"  after {now - self.first:.0f} s: {record.getMessage()}", file=sys.stderr, flush=True)


@contextmanager
def show_progress(wanted: bool) -> Iterator[None]:
    """If `wanted`, print some of the steps that long computations log during the block."""
    logger = logging.getLogger("hmfmpi")
    handler = _ProgressHandler()
    logger.setLevel(logging.INFO if wanted else logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def divert_prints(wanted: bool) -> Iterator[None]:
    """If `wanted`, send what a user's code prints to standard error, so that standard output holds only the JSON."""
    _result_streams.append(sys.stdout)
    try:
        with redirect_stdout(sys.stderr if wanted else sys.stdout):
            yield
    finally:
        _result_streams.pop()


def declare_json(parser: ArgumentParser) -> None:
    """Add the option --json."""
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def declare_ranks(parser: ArgumentParser) -> None:
    """Add the option --ranks, which takes a number or "all"."""

    def count(typed: str) -> int | str:
        return typed if typed == "all" else int(typed)

    parser.add_argument("--ranks", type=count, metavar="R", help="start R MPI ranks on this machine; or all")


def declare_figures(parser: ArgumentParser) -> None:
    """Add the options --figures and --no-figures."""
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--no-figures", dest="figures", action="store_false", default=True, help="draw no figures")
    either.add_argument("--figures", nargs="+", metavar="NAME", default=True, help="draw these figures; or all")


def show(as_json: bool, record: Mapping[str, object], lines: Iterable[str], notes: Iterable[str] = ()) -> None:
    """Print the record as JSON, or else the lines. Then print the notes, on standard error."""
    if not is_root_rank():
        return
    text = json.dumps(record, allow_nan=False) if as_json else "\n".join(lines)
    try:
        print(text, file=_result_streams[-1] if _result_streams else sys.stdout, flush=True)
    finally:  # a closed pipe must not hide a warning
        for note in notes:
            print(note, file=sys.stderr)
