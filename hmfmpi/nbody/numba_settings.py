"""Imports numba, and refuses by name those of its environment variables under which the kernel cannot work."""

import os
import pkgutil
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType

from hmfmpi.errors import HmfError, InputError

_ON_TRIAL = "HMFMPI_ON_TRIAL"
#: The releases of numba that the kernel has been tested with, as pyproject.toml has them.
TESTED = "numba>=0.62,<0.69"
#: The internals of numba that the kernel uses.
_INTERNALS = (
    "llvmlite.ir:IRBuilder",
    "numba.core.base:BaseContext",
    "numba.core.cgutils:for_range",
    "numba.core.registry:cpu_target",
    "numba.core.typing:Signature",
    "numba.cpython.unsafe.tuple:tuple_setitem",
)
_listeners: list[Callable[[str], None]] = []


def unusable_numba_error(error: Exception) -> HmfError:
    """Return the error that tells a user that their numba cannot build the kernel."""
    version = getattr(sys.modules.get("numba"), "__version__", "here")
    cause = str(error).strip().partition("\n")[0]
    return HmfError(
        f"numba {version} cannot build the kernel ({type(error).__name__}: {cause[:150]}). "
        f"Install one that hmfmpi was tested with: pip install '{TESTED}'"
    )


def is_tested(version: str) -> bool:
    """Return whether this version of numba lies in the range `TESTED`."""
    low, high, found = (tuple(map(int, pair)) for pair in re.findall(r"(\d+)\.(\d+)", f"{TESTED} {version} 0.0")[:3])
    return low <= found < high


def import_numba() -> ModuleType:
    """Import numba, check that it can build the kernel, and return it."""
    try:
        import numba

        for name in _INTERNALS:
            pkgutil.resolve_name(name)
    except (ImportError, AttributeError) as error:
        raise unusable_numba_error(error) from None
    except ValueError as error:
        given = ", ".join(name for name in sorted(os.environ) if name.startswith("NUMBA_"))
        raise InputError(f"numba refuses one of {given}: {error}. Unset it.") from None
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, but hmfmpi's kernel exists only as compiled code. Unset it.")
    _require_runnable(numba.config.CPU_NAME, numba.config.CPU_FEATURES)
    return numba


@cache
def _require_runnable(name: str | None, features: str | None) -> None:
    """Refuse a NUMBA_CPU_NAME or NUMBA_CPU_FEATURES whose code cannot run here.

    LLVM ends the process at a CPU that it does not know, and so does code for a better CPU than this one.
    """
    from llvmlite import binding

    lacking = {f"+{feature}" for feature, present in binding.get_host_cpu_features().items() if not present}
    if wanted := sorted(lacking.intersection((features or "").split(","))):
        raise InputError(f"NUMBA_CPU_FEATURES asks for {', '.join(wanted)}, which this CPU lacks. Unset it.")
    if not name or name == "generic" or _ON_TRIAL in os.environ:
        return
    trial = "import hmfmpi; hmfmpi.advance([1] * 99, [0] * 99, q=9, steps=1)"
    outcome = subprocess.run([sys.executable, "-c", trial], env={**os.environ, _ON_TRIAL: "1"}, capture_output=True)
    if outcome.returncode:
        raise InputError(f"NUMBA_CPU_NAME is {name!r}, but code for that CPU cannot be made or run here. Unset it.")


@contextmanager
def announcing_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """Within the block, tell the user through `say` when the first loop has to be compiled."""
    _listeners[:] = [say]
    try:
        yield
    finally:
        _listeners.clear()


def announce_compilation() -> None:
    """Say that a loop is being compiled, if someone listens and has not yet been told."""
    if _listeners:
        _listeners.pop()("Compiling the kernel for this CPU. That takes a few seconds, and is kept for later runs.")
