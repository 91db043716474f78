"""Checks every stored file, and works out from the good ones where each realisation stands. Changes nothing.

A state is usable only if good samples hold all the records that came before it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hmfmpi.arrays import Integers, Records
from hmfmpi.hpc.team import Team
from hmfmpi.store.checksum import faults
from hmfmpi.store.files import size_of
from hmfmpi.store.folder import Folder, Ledger
from hmfmpi.store.formats import Record
from hmfmpi.store.indexes import Damage, Indexes, Reader, manifest_in
from hmfmpi.store.layout import SetupLayout
from hmfmpi.store.table_reader import Table, open_tables

#: Per realisation: its newest usable state (checkpoint 0 if none), and the checkpoint of the one before.
STANDING = np.dtype(
    [
        *((name, "<i8") for name in ("step", "checkpoint", "row", "previous")),
        ("worst_energy_error", "<f8"),
        ("digest", "u1", (32,)),
    ]
)


@dataclass
class Scan:
    """What a folder holds. Each dictionary is by setup's name, and any within it by table's name."""

    standings: dict[str, Records] = field(default_factory=dict)
    tables: dict[str, dict[str, list[Table]]] = field(default_factory=dict)
    damage: list[Damage] = field(default_factory=list)
    most_windows: dict[str, dict[str, int]] = field(default_factory=dict)  # of any one realisation, in each table
    latest: int = 0  # the number of the last checkpoint
    lost: list[int] = field(default_factory=list)  # the checkpoints that have no good samples file
    files: int = 0  # how many are good


def stored_manifest(folder: Folder) -> Record | None:
    """Return the folder's manifest, or else its copy in the newest good checkpoint."""
    if manifest := folder.read_manifest():
        return manifest
    files = [(number, kind) for kind in ("samples", "state") for number in folder.numbers(kind)]
    for number, kind in sorted(files, reverse=True):
        path = folder.file(kind, number)
        if faults(Team(), [path]) == [None]:
            with open_tables(path) as file:
                if manifest := manifest_in(file, folder):
                    return manifest
    return None


def first_release(reader: Reader) -> tuple[int, ...] | None:
    """Return the major and minor number of the release that wrote the earliest good samples, once they are scanned.

    The folder's own manifest does not tell, since each job writes that anew.
    """
    samples = [path for path in reader.good if path.name.startswith("samples")]
    if not samples:
        return None
    with open_tables(min(samples)) as file:
        manifest = manifest_in(file, reader.folder)
    return tuple(int(part) for part in manifest["hmfmpi"].split(".")[:2]) if manifest else None


def _read_states(reader: Reader) -> tuple[Ledger | None, dict[int, Indexes], list[Damage]]:
    """Return the ledger, the good state files' indexes, and the damage to the others.

    A running job prunes states. So a fault counts only if the ledger stood still while it was found.
    """
    team, folder = reader.team, reader.folder
    for _ in range(50):
        ledger, present = team.on_root(lambda: (folder.read_ledger(), folder.numbers("state")))
        listed = ledger.states if ledger else []
        indexes, damage = reader.read("state", sorted({*listed, *present}))
        needed = [folder.file("state", number) for number in listed]
        sizes = team.share_out(size_of, [harm.path for harm in damage])
        damage = [harm for harm, size in zip(damage, sizes, strict=True) if harm.path in needed or size is not None]
        if not damage or team.on_root(folder.read_ledger) == ledger:
            break
    return ledger, indexes, damage


def _cover(
    folder: Folder, name: str, realisations: int, samples: Mapping[int, Indexes]
) -> tuple[Integers, list[Table]]:
    """Return the number of windows that each realisation has without a gap, and the tables that hold them."""
    covered, tables = np.zeros(realisations, np.int64), []
    for number, indexes in samples.items():
        if (index := indexes.get(f"{name}index")) is None:
            continue
        spans = index[index["realisation"] < realisations]
        which, first = spans["realisation"], spans["first_window"]
        end = first + spans["windows"]
        useful = (first <= covered[which]) & (covered[which] < end)
        first_window = None
        if (first != covered[which]).any():
            first_window = np.full(realisations, np.iinfo(np.int32).max)
            first_window[which[useful]] = covered[which[useful]]
        if useful.any():
            tables.append(Table(folder.file("samples", number), name, int(index["windows"].sum()), first_window))
        covered[which[useful]] = end[useful]
    return covered, tables


def _standing(
    setup: SetupLayout, covered: list[Integers], states: Mapping[int, Indexes], samples: Mapping[int, Indexes]
) -> Records:
    """Return each realisation's newest state whose earlier windows are all `covered`, in every table."""
    standing = np.zeros(covered[0].size, STANDING)
    places = [(number, indexes.get(f"{setup.group}/index")) for number, indexes in states.items()]
    places += [(0, indexes.get(f"{setup.group}/ended")) for indexes in samples.values()]
    for number, entries in places:
        if entries is None:
            continue
        rows = np.flatnonzero((entries["realisation"] < standing.size) & (entries["step"] <= setup.steps))
        which, step = entries["realisation"][rows], entries["step"][rows]
        usable = step >= standing["step"][which]
        for observer, windows in zip(setup.observers, covered, strict=True):
            usable &= observer.windows(which, step) <= windows[which]
        rows, which = rows[usable], which[usable]
        standing["previous"][which] = standing["checkpoint"][which] if number else 0
        standing["checkpoint"][which], standing["row"][which] = number, rows
        for column in ("step", "worst_energy_error", "digest"):
            standing[column][which] = entries[column][rows]
    return standing


def scan(reader: Reader) -> Scan:
    """Find what a folder holds. Files that `reader` has found good before are not read again."""
    team, folder, campaign = reader.team, reader.folder, reader.campaign
    ledger, states, damage = _read_states(reader)
    present, has_manifest = team.on_root(lambda: (folder.numbers("samples"), folder.read_manifest() is not None))
    latest = max([*present, *states, ledger.checkpoint if ledger else 0])
    # A listing can miss a file that a running job adds meanwhile, so files are sought by number.
    numbers = sorted(set(range(1, latest + 1)) - set(ledger.lost if ledger else []) | set(present))
    samples, more_damage = reader.read("samples", numbers)

    found = Scan(damage=damage + more_damage, latest=latest, files=len(states) + len(samples))
    found.lost = [number for number in range(1, latest + 1) if number not in samples]
    if latest and not has_manifest:
        found.damage.append(Damage(folder.manifest, "is missing or damaged"))
    if latest and ledger is None:
        found.damage.append(Damage(folder.ledger, "is missing or damaged"))
    for setup in campaign.setups:
        found.tables[setup.name] = {}
        found.most_windows[setup.name] = {}
        covered = []
        for observer in setup.observers:
            windows, tables = _cover(folder, f"{setup.group}/{observer.table}", campaign.realisations, samples)
            found.tables[setup.name][observer.table] = tables
            found.most_windows[setup.name][observer.table] = int(windows.max())
            covered.append(windows)
        found.standings[setup.name] = _standing(setup, covered, states, samples)
    return found
