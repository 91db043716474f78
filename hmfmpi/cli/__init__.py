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
from collections.abc import Sequence

from hmfmpi.cli.output import first_rank, only_json, prepare_streams, showing_progress
from hmfmpi.cli.parsing import parse
from hmfmpi.errors import HmfError, InputError, explained
from hmfmpi.hpc.launcher import THREAD_VARIABLES

_ON_ALL_RANKS = ("run", "analyse", "verify", "predict", "doctor")


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command, and returns its exit status."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # the ranks already fill the cores
    if argv is None:  # numba and Matplotlib make many objects that last, and to search them for cycles is slow
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    prepare_streams()
    try:
        if not re.fullmatch(r"\d{1,11}", os.environ.get("SOURCE_DATE_EPOCH", "0")):
            raise InputError("SOURCE_DATE_EPOCH, which NumPy and Matplotlib read, must be a whole number. Unset it.")
        arguments = parse(sys.argv[1:] if argv is None else argv)
        with showing_progress(not getattr(arguments, "quiet", False)), only_json(getattr(arguments, "json", False)):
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
    elif not _in_step():
        time.sleep(2)  # a launcher ends the job at the first exit, perhaps before the root rank has spoken
    return error.exit_status


def _in_step() -> bool:
    """Whether finalising MPI will hold this rank until the first is done."""
    mpi = sys.modules.get("mpi4py.MPI")
    return bool(mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1)
