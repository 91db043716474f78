"""Compiles a loop once, through a cache that is safe to share, to damage and to lose.

numba's own cache does not notice edits to imported modules, two processes can mix up its index, and it runs whatever
bytes it finds. So each combination of source, CPU, settings and argument types has a folder of its own, which is
written elsewhere, given a checksum and renamed into place. It is loaded only if the checksum holds.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import ParamSpec

from hmfmpi.hpc.stopping import defer_signals
from hmfmpi.nbody.numba_settings import announce_compilation, import_numba, is_tested, unusable_numba_error

numba = import_numba()
Arguments = ParamSpec("Arguments")
Loop = Callable[..., int]
_CHECKSUM = "checksum"
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_WITHOUT_EFFECT = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")


def _cache_folder(loop: Loop, signature: object) -> Path:
    """Return the folder for this loop, its argument types, this source, this CPU and these settings."""
    from numba.core.registry import cpu_target

    settings = sorted(
        (name, value) for name, value in os.environ.items() if name.startswith("NUMBA_") and name not in _WITHOUT_EFFECT
    )
    cpu = cpu_target.target_context.codegen().magic_tuple()
    versions = (numba.__version__, sys.version)
    key = hashlib.sha256(repr((loop.__name__, str(signature), cpu, versions, settings)).encode())
    for source in sorted({*Path(__file__).parent.rglob("*.py"), *Path(loop.__code__.co_filename).parent.glob("*.py")}):
        key.update(f"{source} {source.stat().st_mtime}".encode(errors="replace") + source.read_bytes())
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base, "hmfmpi", key.hexdigest()[:24]).absolute()


def _checksum(folder: Path) -> bytes:
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path.name != _CHECKSUM)
    return hashlib.sha256(b"".join(os.fsencode(path.name) + path.read_bytes() for path in files)).digest()


def _is_intact(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUM).read_bytes() == _checksum(folder)
    except OSError:
        return False


def _compile_in(folder: Path, loop: Loop, signature: object) -> Loop:
    """Compile the loop with `folder` as numba's cache, or load it from there."""
    usual = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
    # With only this locator, numba cannot fall back on a folder that nobody checks.
    numba.config.CACHE_DIR = str(folder)
    numba.config.CACHE_LOCATOR_CLASSES = "UserProvidedCacheLocator"
    try:
        return numba.njit(signature, cache=True, **_OPTIONS)(loop)
    finally:
        numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = usual


def _load_or_compile(loop: Loop, signature: object) -> Loop:
    """Load the loop from its folder if that is intact. Otherwise compile it, and put it there."""
    folder = _cache_folder(loop, signature)
    if _is_intact(folder):
        return _compile_in(folder, loop, signature)
    announce_compilation()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as place:
        draft = Path(place, "draft")
        compiled = _compile_in(draft, loop, signature)
        with suppress(OSError):  # another rank was first
            (draft / _CHECKSUM).write_bytes(_checksum(draft))
            if not _is_intact(folder):
                shutil.rmtree(folder, ignore_errors=True)
                draft.rename(folder)
    return compiled


@cache
def _compile_once(loop: Loop, signature: object) -> Loop:
    try:
        return _load_or_compile(loop, signature)
    except Exception:  # an unwritable or full cache fails in many ways, and only costs time
        return numba.njit(signature, **_OPTIONS)(loop)


def compile_loop(loop: Callable[Arguments, int], *arguments: object) -> Callable[Arguments, int]:
    """Return `loop`, compiled for the types of these arguments."""
    try:
        with defer_signals():  # within one of LLVM's callbacks or finalisers, Python would drop an exception
            return _compile_once(loop, tuple(map(numba.typeof, arguments)))
    except Exception as error:
        if is_tested(numba.__version__):
            raise
        raise unusable_numba_error(error) from None
