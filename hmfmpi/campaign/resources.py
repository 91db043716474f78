"""The memory and disk that a campaign needs, and the refusal of one that cannot fit."""

import shutil
from contextlib import suppress
from pathlib import Path

import psutil

from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.folder import Folder
from hmfmpi.errors import InputError
from hmfmpi.nbody.records import sample_type, state_type

INTERPRETER_BYTES = 200e6


def in_bytes(size: float) -> str:
    unit, scale = next((u, s) for u, s in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 0)) if size >= s)
    return f"{size / (scale or 1e3):.3g} {unit}"


def _state_sizes(campaign: Campaign) -> list[int]:
    return [state_type(s.particles, campaign.edges.size, campaign.precision).itemsize for s in campaign.setups]


def _sample_bytes(campaign: Campaign) -> int:
    windows = sum(setup.windows for setup in campaign.setups)
    return campaign.realisations * windows * sample_type(campaign.edges.size).itemsize


def memory_per_rank(campaign: Campaign, ranks: int) -> float:
    """The more of a checkpoint's, which holds states and unsaved samples three times over, and the analysis's."""
    sizes = _state_sizes(campaign)
    share = campaign.realisations * sum(sizes) / ranks + min(_sample_bytes(campaign) / ranks, 2**28)
    accounts = 200 * campaign.realisations * len(sizes)
    rows = sum(campaign.realisations + 3 * setup.windows for setup in campaign.setups) + campaign.bootstrap
    return INTERPRETER_BYTES + accounts + max(3 * share + 6 * max(sizes), 40 * rows * campaign.edges.size)


def disk(campaign: Campaign) -> int:
    """All samples, and three states of each realisation: two kept and one being written."""
    return _sample_bytes(campaign) + 3 * campaign.realisations * sum(_state_sizes(campaign))


def memory_at_hand() -> float:
    """The node's memory, or the control group's limit if that is lower, as in a SLURM job."""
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


def require_memory(campaign: Campaign, ranks: int, ranks_on_node: int) -> None:
    needed, at_hand = memory_per_rank(campaign, ranks) * ranks_on_node, memory_at_hand()
    if needed > at_hand:
        raise InputError(
            f"The campaign needs {in_bytes(needed)} of memory on this node, which has {in_bytes(at_hand)}. "
            "Use more nodes, or fewer particles or realisations."
        )


def require_disk(campaign: Campaign, folder: Folder) -> None:
    stored = 0
    for file in folder.checkpoints.glob("*.h5"):
        with suppress(FileNotFoundError):
            stored += file.stat().st_size
    nearest = next(path for path in (folder.path, *folder.path.absolute().parents) if path.exists())
    needed, free = disk(campaign) - stored, shutil.disk_usage(nearest).free
    if needed > free:
        raise InputError(
            f"The campaign needs {in_bytes(needed)} more disk space in {folder.path}, which has {in_bytes(free)}. "
            "Free some, or use fewer realisations, particles or bins, or a longer window."
        )
