"""Imports numba, and refuses by name those of its environment variables under which the kernel cannot work."""

import os
from types import ModuleType

from hmfmpi.errors import InputError


def checked_numba() -> ModuleType:
    """The numba module."""
    try:
        import numba
    except ValueError as error:
        given = ", ".join(name for name in sorted(os.environ) if name.startswith("NUMBA_"))
        raise InputError(f"numba refuses one of {given}: {error}. Unset it.") from None
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, but hmfmpi's kernel exists only as compiled code. Unset it.")
    return numba
