"""The memory and disk that a campaign needs, and the refusal of one that cannot fit."""

import shutil
from bisect import bisect_left

import numpy as np

from hmfmpi.campaign.making import Campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.hpc.memory import in_bytes, memory_at_hand
from hmfmpi.nbody.observers.observer import Observer
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.observers.snapshot_observer import Snapshots
from hmfmpi.store.files import names_in, size_of, with_retries
from hmfmpi.store.folder import Folder
from hmfmpi.store.formats import manifest_text

INTERPRETER_BYTES = 200e6


def _record_bytes(campaign: Campaign, setup: Setup, on_disk: bool = False) -> list[int]:
    """By observer, of all realisations. An observer may follow only the first few."""

    def size(observer: Observer) -> int:
        def windows(number: int) -> int:
            return int(observer.windows(np.array(number), np.array(setup.steps)))

        followed = bisect_left(range(campaign.realisations), True, key=lambda number: not windows(number))
        whole = 16 * setup.particles * (isinstance(observer, Snapshots) and observer.particles < setup.particles)
        return followed * windows(0) * (observer.record_type.itemsize + whole * on_disk)

    return list(map(size, setup.observers))


def _state_bytes(campaign: Campaign, setup: Setup, ranks: int) -> int:
    return setup.state_bytes * (campaign.realisations if setup.keeps_states else min(ranks, campaign.realisations))


def _result_bytes(campaign: Campaign, setup: Setup) -> int:
    windows = int(setup.driver.windows(np.array(0), np.array(setup.steps)))
    sizes = zip(setup.observers, _record_bytes(campaign, setup), strict=True)
    held = sum(size // observer.record_type.itemsize * observer.held for observer, size in sizes)
    held += sum(2 * windows * o.record_type.itemsize for o in setup.observers if isinstance(o, Probe))
    return 8 * (campaign.realisations * setup.edges.size + 3 * windows * (setup.edges.size + 16)) + held


def memory_per_rank(campaign: Campaign, ranks: int) -> float:
    """The more of a checkpoint's, which holds states and unsaved samples three times over, and the analysis's."""
    setups = campaign.setups
    records = sum(sum(_record_bytes(campaign, setup)) for setup in setups)
    share = sum(_state_bytes(campaign, setup, ranks) for setup in setups) / ranks + min(records / ranks, 2**28)
    results = [_result_bytes(campaign, setup) for setup in setups]
    analysis = 3 * sum(results) + 10 * max(results) + 40 * campaign.parts.measure.bootstrap * setups[0].edges.size
    accounts = campaign.realisations * len(setups) * (200 + 1000 / ranks)
    if campaign.parts.run.split:  # one realisation at a time, with its cosines and sines; and two snapshots at most
        largest = max(2 * s.state_bytes + 16 * s.particles * bool(s.parts.measure.snapshots) for s in setups)
        return INTERPRETER_BYTES + accounts + max(largest / ranks + 3 * min(records, 2**28), analysis)
    return INTERPRETER_BYTES + accounts + max(3 * share + 3 * max(s.state_type.itemsize for s in setups), analysis)


def reading_bytes(campaign: Campaign) -> int:
    """What the first rank needs, besides, to read and to copy a user's stored particles."""
    stored = campaign.parts.start.stored_particles
    return 4 * 16 * stored.states * stored.particles if stored else 0


def _least_disk(campaign: Campaign) -> int:
    """All samples, and three states of each realisation: two kept and one being written."""
    return sum(
        sum(_record_bytes(campaign, setup, True)) + 3 * _state_bytes(campaign, setup, 1) for setup in campaign.setups
    )


def disk(campaign: Campaign, ranks: int, seconds: float) -> int:
    """A bound on the folder's peak size, for a run that takes `seconds`, or up to three times that.

    A state file is kept while any realisation needs it, which leaves up to five states of each. Each checkpoint adds
    its indexes, HDF5's own records and a copy of the manifest.
    """
    setups, count = campaign.setups, campaign.realisations
    records, split = sum(sum(_record_bytes(campaign, setup, True)) for setup in setups), campaign.parts.run.split
    checkpoints = 8 + 3 * seconds / max(campaign.checkpoint_every, 0.1) + records / 2**28
    checkpoints += split * count * len(setups) * (1 + len(campaign.parts.measure.snapshots))
    records *= 1 + split  # the results copy its whole snapshots
    abreast = sum(count for setup in setups if setup.keeps_states)
    each = 16_000 + 2 * len(manifest_text(campaign)) + sum(8000 * len(s.observers) for s in setups) + 24 * abreast
    states = sum(5 * _state_bytes(campaign, setup, ranks) + 300 * count for setup in setups)
    results = sum(4 * _result_bytes(campaign, setup) + 1_200_000 for setup in setups) + 2_000_000
    stored = campaign.parts.start.stored_particles
    return int(
        records + checkpoints * each + states + results + (32 * stored.states * stored.particles if stored else 0)
    )


def require_memory(campaign: Campaign, ranks: int, ranks_on_node: int) -> None:
    needed, at_hand = memory_per_rank(campaign, ranks) * ranks_on_node, memory_at_hand()
    needed += reading_bytes(campaign) * (ranks_on_node if campaign.parts.code.diagnostics else 1)
    if needed > at_hand:
        raise InputError(
            f"The campaign needs {in_bytes(needed)} of memory on this node, which has {in_bytes(at_hand)}. "
            "Use more nodes, or fewer particles or realisations."
        )


def require_disk(campaign: Campaign, folder: Folder) -> None:
    """Refuses only a campaign that cannot fit on the checkpoints' file system."""
    stored = sum(size_of(folder.checkpoints / name) or 0 for name in names_in(folder.checkpoints))
    nearest = next(p for p in (folder.checkpoints, *folder.checkpoints.absolute().parents) if size_of(p) is not None)
    needed, free = _least_disk(campaign) - stored, with_retries(lambda: shutil.disk_usage(nearest).free)
    if needed > free:
        raise InputError(
            f"The campaign needs {in_bytes(needed)} more disk space in {folder.path}, which has {in_bytes(free)}. "
            "Free some, or use fewer realisations, particles or bins, or a longer window."
        )
