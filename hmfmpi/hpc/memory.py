"""How much memory this machine has for us."""

from contextlib import suppress
from pathlib import Path

from hmfmpi.errors import InputError


def in_bytes(size: float) -> str:
    unit, scale = next((u, s) for u, s in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 0)) if size >= s)
    return f"{size / (scale or 1e3):.3g} {unit}"


def memory_at_hand() -> float:
    """The node's memory, or the control group's limit if that is lower, as in a SLURM job."""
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


def require_memory(size: float, what: str, cure: str) -> None:
    """Linux may promise memory that it lacks, and then kill the process. Under 100 MB, nothing is asked."""
    if size > 1e8 and size > (at_hand := memory_at_hand()):
        raise InputError(f"{what} need {in_bytes(size)} of memory, and this machine has {in_bytes(at_hand)}. {cure}")


def require_room(particles: int, bytes_each: int) -> None:
    cure = "Use fewer, or a campaign with split = true on several nodes."
    require_memory(particles * bytes_each, f"{particles:.3g} particles", cure)
