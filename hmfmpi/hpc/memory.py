"""How much memory this process may use, and the refusal of work that needs more."""

import math
import resource
from contextlib import suppress
from pathlib import Path

from hmfmpi.errors import InputError

#: In bytes. A smaller need is not checked, since reading the limits takes time.
_ALWAYS_FITS = 1e8


def format_bytes(size: float) -> str:
    """Format a number of bytes to three figures, in the unit that suits it."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:.3g} {unit}"
    return f"{size / 1e3:.3g} kB"


def memory_limit() -> float:
    """Return the node's memory in bytes, or the control group's limit if that is lower, as in a SLURM job."""
    import psutil

    limits = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path("/sys/fs/cgroup", controllers, name.lstrip("/"))
            for level in (group, *group.parents):
                for file in ("memory.max", "memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int((level / file).read_text()))
    return min(limits)


def address_space_left() -> float:
    """Return the bytes that `ulimit -v` still allows. That limit is on each process, and not on the node."""
    import psutil

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return max(limit - psutil.Process().memory_info().vms, 0)


def require_memory(size: float, what: str, cure: str) -> None:
    """Raise an InputError if `size` bytes cannot fit. It names `what` needs them, in the plural, and ends with `cure`.

    Waiting for a MemoryError will not do: Linux may promise memory that it lacks, and then kill the process.
    """
    if size <= _ALWAYS_FITS:
        return
    limit = memory_limit()
    if size > limit:
        raise InputError(
            f"{what} need {format_bytes(size)} of memory, and this machine has {format_bytes(limit)}. {cure}"
        )
    left = address_space_left()
    if size > left:
        raise InputError(
            f"{what} need {format_bytes(size)} of memory, and `ulimit -v` leaves {format_bytes(left)}. {cure}"
        )


def require_particle_memory(particles: int, bytes_each: int) -> None:
    """Raise an InputError if so many particles cannot fit in memory."""
    cure = "Use fewer, or a campaign with split = true on several nodes."
    require_memory(particles * bytes_each, f"{particles:.3g} particles", cure)
