"""The memory and disk that a campaign needs, and the refusal of one that cannot fit."""

import shutil
from bisect import bisect_left

import numpy as np

from hmfmpi.campaign.campaigns import Campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.hpc.memory import address_space_left, format_bytes, memory_limit
from hmfmpi.nbody.observers.observer import Observer
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.observers.snapshot_observer import Snapshots
from hmfmpi.store.files import names_in, size_of, with_retries
from hmfmpi.store.folder import Folder
from hmfmpi.store.formats import encode

INTERPRETER_BYTES = 200e6
#: A particle's angle and velocity, as two float64.
PARTICLE_BYTES = 16


def _window_count(observer: Observer, setup: Setup, realisation: int = 0) -> int:
    """Return how many records an observer makes of one realisation."""
    return int(observer.windows(np.array(realisation), np.array(setup.steps)))


def _record_count(campaign: Campaign, setup: Setup, observer: Observer) -> int:
    """Return how many records an observer makes of all realisations. It may follow only the first few."""

    def is_skipped(realisation: int) -> bool:
        return _window_count(observer, setup, realisation) == 0

    followed = bisect_left(range(campaign.realisations), True, key=is_skipped)
    return followed * _window_count(observer, setup)


def _record_bytes(campaign: Campaign, on_disk: bool = False) -> int:
    """Return the size of all records. On disk, that includes the snapshots that are too large for a record."""
    total = 0
    for setup in campaign.setups:
        for observer in setup.observers:
            size = observer.record_type.itemsize
            if on_disk and isinstance(observer, Snapshots) and observer.particles < setup.particles:
                size += PARTICLE_BYTES * setup.particles
            total += size * _record_count(campaign, setup, observer)
    return total


def _state_bytes(campaign: Campaign, ranks: int) -> int:
    """Return the size of all the states that exist at one time."""
    total = 0
    for setup in campaign.setups:
        states = campaign.realisations if setup.keeps_states else min(ranks, campaign.realisations)
        total += states * setup.state_bytes
    return total


def _result_bytes(campaign: Campaign, setup: Setup) -> int:
    """Return the size of one setup's analysed results."""
    windows = _window_count(setup.driver, setup)
    total = 8 * (campaign.realisations * setup.edges.size + 3 * windows * (setup.edges.size + 16))
    for observer in setup.observers:
        total += _record_count(campaign, setup, observer) * observer.held
        if isinstance(observer, Probe):
            total += 2 * windows * observer.record_type.itemsize
    return total


def memory_per_rank(campaign: Campaign, ranks: int) -> float:
    """Return the most bytes that one of so many ranks needs, whether in a checkpoint or in the analysis."""
    setups = campaign.setups
    results = [_result_bytes(campaign, setup) for setup in setups]
    analysis = 3 * sum(results) + 10 * max(results) + 40 * campaign.settings.bootstrap * setups[0].edges.size
    bookkeeping = campaign.realisations * len(setups) * (200 + 1000 / ranks)
    return INTERPRETER_BYTES + bookkeeping + max(_checkpoint_memory(campaign, ranks), analysis)


def _checkpoint_memory(campaign: Campaign, ranks: int) -> float:
    """Return the bytes that a rank needs in a checkpoint, which holds states and unsaved records three times over."""
    records = _record_bytes(campaign)
    if campaign.settings.split:
        largest = max(map(_split_realisation_bytes, campaign.setups))
        return largest / ranks + 3 * min(records, 2**28)
    share = _state_bytes(campaign, ranks) / ranks + min(records / ranks, 2**28)
    return 3 * share + 3 * max(setup.state_type.itemsize for setup in campaign.setups)


def _split_realisation_bytes(setup: Setup) -> int:
    """Return the size of a split realisation, with its cosines and sines and two snapshots at most."""
    size = 2 * setup.state_bytes
    if setup.settings.snapshots:
        size += PARTICLE_BYTES * setup.particles
    return size


def _stored_particle_bytes(campaign: Campaign) -> int:
    """Return the size of the particles that a user gave in a file, or 0."""
    stored = campaign.settings.stored_particles
    return PARTICLE_BYTES * stored.states * stored.particles if stored else 0


def reading_bytes(campaign: Campaign) -> int:
    """Return the further memory that the first rank needs to read and to copy a user's stored particles."""
    return 4 * _stored_particle_bytes(campaign)


def _least_disk_bytes(campaign: Campaign) -> int:
    """Return the size of all records, and of three states of each realisation: two kept and one being written."""
    return _record_bytes(campaign, on_disk=True) + 3 * _state_bytes(campaign, ranks=1)


def peak_disk_bytes(campaign: Campaign, ranks: int, seconds: float) -> int:
    """Return a bound on the folder's peak size, for a run that takes `seconds`, or up to three times that."""
    setups = campaign.setups
    realisations = campaign.realisations * len(setups)
    records = _record_bytes(campaign, on_disk=True)
    checkpoints = 8 + 3 * seconds / max(campaign.checkpoint_every, 0.1) + records / 2**28
    if campaign.settings.split:
        checkpoints += realisations * (1 + len(campaign.settings.snapshots))
        records *= 2  # the results copy its whole snapshots

    # Each checkpoint adds HDF5's own records, a copy of the manifest, and its indexes.
    overhead = 16_000 + 2 * len(encode(campaign.manifest))
    for setup in setups:
        overhead += 8000 * len(setup.observers)
        if setup.keeps_states:
            overhead += 24 * campaign.realisations

    # A state file is kept while any realisation needs it, which leaves up to five states of each.
    states = 5 * _state_bytes(campaign, ranks) + 300 * realisations
    results = sum(4 * _result_bytes(campaign, setup) + 1_200_000 for setup in setups) + 2_000_000
    return int(records + checkpoints * overhead + states + results + 2 * _stored_particle_bytes(campaign))


def require_memory(campaign: Campaign, ranks: int, ranks_on_node: int) -> None:
    """Raise an InputError if the ranks on this node need more memory than it has, or one more than `ulimit -v`."""
    readers = ranks_on_node if campaign.settings.code.diagnostics else 1
    each = memory_per_rank(campaign, ranks)
    needed = each * ranks_on_node + reading_bytes(campaign) * readers
    limit = memory_limit()
    if needed > limit:
        raise InputError(
            f"The campaign needs {format_bytes(needed)} of memory on this node, which has {format_bytes(limit)}. "
            "Use more nodes, or fewer particles or realisations."
        )
    further = each - INTERPRETER_BYTES + reading_bytes(campaign)
    left = address_space_left()
    if further > left:
        raise InputError(
            f"The campaign needs {format_bytes(further)} more memory on a rank, and `ulimit -v` leaves "
            f"{format_bytes(left)}. Raise that limit, or use fewer particles or realisations."
        )


def require_disk(campaign: Campaign, folder: Folder) -> None:
    """Raise an InputError if a campaign surely cannot fit on the file system of its checkpoints."""
    stored = sum(size_of(folder.checkpoints / name) or 0 for name in names_in(folder.checkpoints))
    needed = _least_disk_bytes(campaign) - stored
    outwards = (folder.checkpoints, *folder.checkpoints.absolute().parents)
    nearest_existing = next(path for path in outwards if size_of(path) is not None)
    free = with_retries(lambda: shutil.disk_usage(nearest_existing).free)
    if needed > free:
        raise InputError(
            f"The campaign needs {format_bytes(needed)} more disk space in {folder.path}, which has "
            f"{format_bytes(free)}. Free some, or use fewer realisations, particles or bins, or a longer window."
        )
