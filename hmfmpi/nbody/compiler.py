"""Compiles a loop once, through a cache that is safe to share, to damage and to lose.

numba's own cache does not notice edits to imported modules, two processes can mix up its index, and it runs whatever
bytes it finds. So each combination of source, CPU, settings and argument types has a folder of its own, which is
written elsewhere, given a checksum and renamed into place. It is loaded only if the checksum holds.
"""

import hashlib
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import ParamSpec

from hmfmpi.nbody.numba_settings import announce_compilation, broken, checked_numba, is_tested

numba = checked_numba()
Arguments = ParamSpec("Arguments")
Loop = Callable[..., int]
_CHECKSUM, _OPTIONS = "checksum", {"nogil": True, "error_model": "numpy"}
_WITHOUT_EFFECT = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")


def _cache_folder(loop: Loop, signature: object) -> Path:
    from numba.core.registry import cpu_target

    settings = sorted(item for item in os.environ.items() if item[0][:6] == "NUMBA_" and item[0] not in _WITHOUT_EFFECT)
    cpu, versions = cpu_target.target_context.codegen().magic_tuple(), (numba.__version__, sys.version)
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


def _through(folder: Path, loop: Loop, signature: object) -> Loop:
    usual = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
    # With only this locator, numba cannot fall back on a folder that nobody checks.
    numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = str(folder), "UserProvidedCacheLocator"
    try:
        return numba.njit(signature, cache=True, **_OPTIONS)(loop)
    finally:
        numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = usual


def _cached(loop: Loop, signature: object) -> Loop:
    folder = _cache_folder(loop, signature)
    if _is_intact(folder):
        return _through(folder, loop, signature)
    announce_compilation()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as place:
        draft = Path(place, "draft")
        compiled = _through(draft, loop, signature)
        with suppress(OSError):  # another rank was first
            (draft / _CHECKSUM).write_bytes(_checksum(draft))
            if not _is_intact(folder):
                shutil.rmtree(folder, ignore_errors=True)
                draft.rename(folder)
    return compiled


@cache
def _compiled(loop: Loop, signature: object) -> Loop:
    try:
        return _cached(loop, signature)
    except Exception:  # an unwritable or full cache fails in many ways, and only costs time
        return numba.njit(signature, **_OPTIONS)(loop)


@contextmanager
def holding_interrupts() -> Iterator[None]:
    """Ctrl-C is raised only at the end. Within one of LLVM's callbacks or finalisers, Python would drop it."""
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return
    heard = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: heard.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if heard.is_set():
            raise KeyboardInterrupt


def compiled_for(loop: Callable[Arguments, int], *arguments: object) -> Callable[Arguments, int]:
    try:
        with holding_interrupts():
            return _compiled(loop, tuple(map(numba.typeof, arguments)))
    except Exception as error:
        if is_tested(numba.__version__):
            raise
        raise broken(error) from None
