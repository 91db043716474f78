"""The command line. Each command's module has `declare(parser)` and `execute(arguments)`, and a docstring as its help.

Results go to standard output and everything else to standard error, both from the first rank alone. A command
imports what it needs only when it runs.
"""

import argparse
import os
import re
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from importlib import import_module
from typing import Any, NoReturn

from hmfmpi.cli.output import first_rank
from hmfmpi.errors import HmfError, InputError, explained
from hmfmpi.version import __version__

COMMANDS = (
    *("example", "plan", "run", "submit", "status", "analyse", "verify"),
    *("predict", "evolve", "stability", "doctor", "resubmit"),
)
_ON_ALL_RANKS = ("run", "analyse", "verify", "predict", "doctor")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would be ambiguous once an option is added.
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)  # the usual one misses -1e-3

    def error(self, message: str) -> NoReturn:
        if (typed := re.search(r"invalid choice: '(.*?)'", message)) and (
            near := get_close_matches(typed[1], COMMANDS)
        ):
            message = f"there is no command {typed[1]}. Did you mean {near[0]}?"
        raise InputError(f"{message}{'' if message.endswith('?') else '.'} See `{self.prog} --help`.")

    def _print_message(self, message: str, file: Any = None) -> None:
        if first_rank():
            super()._print_message(message, file)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hmfmpi",
        description="Long-term relaxation of the Hamiltonian Mean Field model.",
        epilog="Exit status: 0 done, 2 bad input, 75 stopped with a good checkpoint, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"hmfmpi {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"hmfmpi.cli.{name}")
        aliases = ["analyze"] if name == "analyse" else []
        command = commands.add_parser(name, aliases=aliases, help=module.__doc__, description=module.__doc__)
        command.set_defaults(command=name, execute=module.execute)
        module.declare(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # the ranks already fill the cores
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        arguments = build_parser().parse_args(argv)
        status = arguments.execute(arguments) if first_rank() or arguments.command in _ON_ALL_RANKS else 0
        sys.stdout.flush()
        return status or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return _fail(HmfError("Interrupted."))
    except (HmfError, OSError, MemoryError) as error:
        return _fail(explained(error))


def _fail(error: HmfError) -> int:
    if first_rank():
        print(f"hmfmpi: {error}", file=sys.stderr, flush=True)
    elif not ("mpi4py.MPI" in sys.modules and _in_step(sys.modules["mpi4py.MPI"])):
        time.sleep(2)  # a launcher ends the job at the first exit, perhaps before the first rank has spoken
    return error.exit_status


def _in_step(mpi: Any) -> bool:
    """Whether finalising MPI will hold this rank until the first is done."""
    return mpi.Is_initialized() and mpi.COMM_WORLD.size > 1
