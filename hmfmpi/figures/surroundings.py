"""Imports Matplotlib, whatever its environment variables and the user's settings hold."""

import logging
import os
import sys
from contextlib import suppress

from hmfmpi.errors import InputError


def load_matplotlib() -> None:
    """No backend is used, so one that Matplotlib refuses, such as a notebook's from another environment, is ignored."""
    for logger in ("matplotlib", "fontTools"):  # with an unwritable home, each rank would say so
        logging.getLogger(logger).setLevel(logging.ERROR)
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
        import matplotlib.style
    except (ValueError, OSError) as error:
        raise InputError(
            f"Matplotlib cannot start: {error}. Check MATPLOTLIBRC and MPLCONFIGDIR, or analyse with --no-figures."
        ) from None
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend  # for the caller's own pyplot, as the import would have done
