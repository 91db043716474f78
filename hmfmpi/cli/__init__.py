"""The command line. Each command's module has `declare(parser)` and `execute(arguments)`, and a docstring as its help.

Results go to standard output and everything else to standard error, both from the root rank alone. A command
imports what it needs only when it runs.
"""

import atexit
import gc
import os
import re
import sys
import time
from argparse import Namespace
from collections.abc import Sequence

from hmfmpi.cli.output import divert_prints, is_root_rank, prepare_streams, show_progress
from hmfmpi.cli.parsing import parse
from hmfmpi.errors import HmfError, InputError, as_hmf_error
from hmfmpi.hpc.launcher import THREAD_VARIABLES

_ON_ALL_RANKS = ("run", "analyse", "verify", "predict", "doctor")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # the ranks already fill the cores
    if argv is None:  # numba and Matplotlib make many objects that last, and to search them for cycles is slow
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    prepare_streams()
    try:
        if not re.fullmatch(r"\d{1,11}", os.environ.get("SOURCE_DATE_EPOCH", "0")):
            raise InputError("SOURCE_DATE_EPOCH, which NumPy and Matplotlib read, must be a whole number. Unset it.")
        arguments = parse(sys.argv[1:] if argv is None else argv)
        status = _execute(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return _fail(HmfError("Interrupted."))
    except (HmfError, OSError, MemoryError) as error:
        return _fail(as_hmf_error(error))


def _execute(arguments: Namespace) -> int:
    """Run the command on the ranks that take part in it, and return its exit status."""
    if arguments.command not in _ON_ALL_RANKS and not is_root_rank():
        return 0
    is_quiet = getattr(arguments, "quiet", False)
    prints_json = getattr(arguments, "json", False)
    with show_progress(not is_quiet), divert_prints(prints_json):
        return arguments.execute(arguments) or 0


def _fail(error: HmfError) -> int:
    """Print an error from the root rank, and return its exit status."""
    if is_root_rank():
        print(f"hmfmpi: {error}", file=sys.stderr, flush=True)
    elif not _waits_for_root():
        time.sleep(2)  # a launcher ends the job at the first exit, perhaps before the root rank has printed
    return error.exit_status


def _waits_for_root() -> bool:
    """Return whether finalising MPI will hold this rank until the root rank is done."""
    mpi = sys.modules.get("mpi4py.MPI")
    return bool(mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1)
