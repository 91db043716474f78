"""Compiles the kernel once per precision, through a cache that is safe to share and safe to lose.

numba's own cache does not notice edits to imported modules, and two processes that store different code for one
function can mix up its index. So each combination of source, CPU and precision has a folder of its own: whoever
writes there writes the same thing.
"""

import hashlib
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.registry import cpu_target

from hmfmpi.nbody.kernel import Model, integrate
from hmfmpi.nbody.scheme import PRECISIONS, Sampling


def _cache_folder(precision: str) -> Path:
    cpu = cpu_target.target_context.codegen().magic_tuple()
    key = hashlib.sha256(repr((precision, cpu, numba.__version__, sys.version)).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        key.update(source.read_bytes())
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base, "hmfmpi", key.hexdigest()[:24])


@cache
def compiled_kernel(precision: str) -> Any:
    stored = PRECISIONS[precision]
    real, velocity = (numba.from_dtype(kind)[:, :, ::1] for kind in map(np.dtype, stored[:2]))
    model = types.NamedTuple([types.int64] + [types.float64] * (len(Model._fields) - 1), Model)
    sampling = types.NamedUniTuple(types.int64, 3, Sampling)
    observables = (types.int64[::1], types.float64[::1], types.uint32[:, ::1], types.float64[:, ::1])
    signature = types.int64(real, velocity, real, model, sampling, types.int64, types.int64, *observables)
    jit = {"nogil": True, "error_model": "numpy"}

    usual = numba.config.CACHE_DIR
    try:
        folder = _cache_folder(precision)
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):  # numba would fall back on a folder that is not ours alone
            raise PermissionError(folder)
        numba.config.CACHE_DIR = str(folder)
        return numba.njit(signature, cache=True, **jit)(integrate)
    except Exception:  # an unwritable, full or damaged cache fails in many ways, and only costs time
        return numba.njit(signature, **jit)(integrate)
    finally:
        numba.config.CACHE_DIR = usual
