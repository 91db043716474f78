"""Checks every stored file, and works out from the good ones where each realisation stands. Changes nothing.

A state is usable only if good samples hold all the records that came before it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hmfmpi.arrays import Integers, Records
from hmfmpi.campaign.description import Description
from hmfmpi.campaign.making import Campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import StorageError
from hmfmpi.hpc.team import Team
from hmfmpi.nbody.observers.snapshot_observer import Snapshots
from hmfmpi.store.checksum import faults
from hmfmpi.store.files import size_of
from hmfmpi.store.folder import Folder, Ledger
from hmfmpi.store.indexes import Damage, Indexes, Reader, manifest_in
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
    """What a folder holds. `standings` and `tables` are by setup's name; the tables, then by their own."""

    standings: dict[str, Records] = field(default_factory=dict)
    tables: dict[str, dict[str, list[Table]]] = field(default_factory=dict)
    damage: list[Damage] = field(default_factory=list)
    reached: dict[str, int] = field(default_factory=dict)  # the latest step of any state or snapshot
    latest: int = 0
    lost: list[int] = field(default_factory=list)
    files: int = 0


def stored_description(folder: Folder) -> Description | None:
    """From the manifest, or else from its copy in the newest good checkpoint."""
    if stored := folder.read_manifest():
        return stored
    files = [(number, kind) for kind in ("samples", "state") for number in folder.numbers(kind)]
    for number, kind in sorted(files, reverse=True):
        path = folder.file(kind, number)
        if faults(Team(), [path]) == [None]:
            with open_tables(path) as file:
                return manifest_in(file, folder)
    return None


def require_stored(team: Team, folder: Folder) -> Description:
    if stored := team.on_root(lambda: stored_description(folder)):
        return stored
    raise folder.no_campaign()


def particles_damage(campaign: Campaign) -> list[Damage]:
    if stored := campaign.parts.start.stored_particles:
        from hmfmpi.states.particle_files import checked_states

        (path,) = campaign.description.particles_files
        try:
            checked_states(path, stored.digest)
        except StorageError:
            return [Damage(path, "is missing, unreadable or changed; running the campaign's own file restores it")]
    return []


def _read_states(reader: Reader) -> tuple[Ledger | None, dict[int, Indexes], list[Damage]]:
    """A running job prunes states. So a fault counts only if the ledger stood still while it was found."""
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
    """The number of windows that each realisation has without a gap, and the tables that hold them."""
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
    setup: Setup, covered: list[Integers], states: Mapping[int, Indexes], samples: Mapping[int, Indexes]
) -> Records:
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
    """Files that `reader` has found good before are not read again."""
    team, folder, campaign = reader.team, reader.folder, reader.campaign
    ledger, states, damage = _read_states(reader)
    present, has_manifest = team.on_root(lambda: (folder.numbers("samples"), folder.read_manifest() is not None))
    latest = max([*present, *states, ledger.checkpoint if ledger else 0])
    # A listing can miss a file that a running job adds meanwhile, so files are sought by number.
    numbers = sorted(set(range(1, latest + 1)) - set(ledger.lost if ledger else []) | set(present))
    samples, more_damage = reader.read("samples", numbers)

    found = Scan(damage=damage + more_damage, latest=latest, files=len(states) + len(samples))
    found.lost = [number for number in range(1, latest + 1) if number not in samples]
    for path, whole in ((folder.manifest, has_manifest), (folder.ledger, ledger is not None)):
        if latest and not whole:
            found.damage.append(Damage(path, "is missing or damaged"))
    for setup in campaign.setups:
        covers = [_cover(folder, f"{setup.group}/{o.table}", campaign.realisations, samples) for o in setup.observers]
        found.tables[setup.name] = {o.table: tables for o, (_, tables) in zip(setup.observers, covers, strict=True)}
        found.standings[setup.name] = _standing(setup, [covered for covered, _ in covers], states, samples)
        pairs = zip(setup.observers, covers, strict=True)
        kept = [step for o, (covered, _) in pairs if isinstance(o, Snapshots) for step in o.steps[: covered.max()]]
        found.reached[setup.name] = int(max([found.standings[setup.name]["step"].max(), *kept]))
    return found
