"""Checks every stored file, and works out from the good ones where each realisation stands. Changes nothing.

A state is usable only if good samples cover all its windows. Work that was done twice, after a kill or damage,
gave the same bits twice; the earlier rows count.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.folder import Folder, Ledger, campaign_in, require_known_format
from hmfmpi.campaign.seal import faults
from hmfmpi.campaign.tables import open_tables
from hmfmpi.cluster.team import Team

#: Per realisation: its newest usable state (checkpoint 0 if none), and the checkpoint of the one before.
STANDING = np.dtype(
    [
        *((name, "<i8") for name in ("step", "checkpoint", "row", "previous")),
        ("worst_energy_error", "<f8"),
        ("digest", "u1", (32,)),
    ]
)


class Damage(NamedTuple):
    path: Path
    fault: str

    def __str__(self) -> str:
        return f"{self.path} {self.fault}"


class SampleTable(NamedTuple):
    """`first_window` is, per realisation, the first window to take from this table; None takes all."""

    path: Path
    rows: int
    first_window: NDArray | None


@dataclass
class Survey:
    standings: dict[str, NDArray] = field(default_factory=dict)
    tables: dict[str, list[SampleTable]] = field(default_factory=dict)
    damage: list[Damage] = field(default_factory=list)
    latest: int = 0
    lost: list[int] = field(default_factory=list)
    files: int = 0


Indexes = dict[int, dict[str, NDArray]]


def stored_campaign(folder: Folder) -> Campaign | None:
    """From the manifest, or else from its copy in the newest good checkpoint."""
    if campaign := folder.read_manifest():
        return campaign
    files = [(number, kind) for kind in ("samples", "state") for number in folder.numbers(kind)]
    for number, kind in sorted(files, reverse=True):
        path = folder.file(kind, number)
        if faults(Team(), [path]) == [None]:
            with open_tables(path) as file:
                return campaign_in(file.attrs["manifest"], path)
    return None


def require_campaign(folder: Folder) -> Campaign:
    if campaign := stored_campaign(folder):
        return campaign
    raise folder.no_campaign()


def _read_indexes(
    team: Team, folder: Folder, campaign: Campaign, kind: str, numbers: list[int]
) -> tuple[Indexes, list[Damage]]:
    def read(number: int) -> dict[str, NDArray] | str:
        path = folder.file(kind, number)
        try:
            with open_tables(path) as file:
                require_known_format(int(file.attrs["format_version"]), path)
                if file.attrs["fingerprint"] != campaign.fingerprint:
                    return "belongs to another campaign"
                if (file.attrs["kind"], file.attrs["checkpoint"]) != (kind, number):
                    return "is another checkpoint's file"
                return {name: group["index"][:] for name, group in file.items()}
        except FileNotFoundError:
            return "is missing"

    checked = dict(zip(numbers, faults(team, [folder.file(kind, number) for number in numbers]), strict=True))
    sealed = [number for number in numbers if checked[number] is None]
    found = checked | dict(zip(sealed, team.share_out(read, sealed), strict=True))
    damage = [Damage(folder.file(kind, n), fault) for n, fault in found.items() if isinstance(fault, str)]
    return {number: index for number, index in found.items() if isinstance(index, dict)}, damage


def _read_states(team: Team, folder: Folder, campaign: Campaign) -> tuple[Ledger | None, Indexes, list[Damage]]:
    """A running job prunes states. So a fault counts only if the ledger stood still while it was found."""
    for _ in range(50):
        ledger, present = team.lead(lambda: (folder.read_ledger(), folder.numbers("state")))
        listed = ledger.states if ledger else []
        indexes, damage = _read_indexes(team, folder, campaign, "state", sorted({*listed, *present}))
        needed = [folder.file("state", number) for number in listed]
        damage = [harm for harm in damage if harm.path in needed or team.lead(harm.path.exists)]
        if not damage or team.lead(folder.read_ledger) == ledger:
            break
    return ledger, indexes, damage


def _cover(folder: Folder, name: str, realisations: int, indexes: Indexes) -> tuple[NDArray, list[SampleTable]]:
    """The number of windows that each realisation has without a gap, and the tables that hold them."""
    covered, tables = np.zeros(realisations, np.int64), []
    for number, index in indexes.items():
        if name not in index:
            continue
        spans = index[name][index[name]["realisation"] < realisations]
        which, first = spans["realisation"], spans["first_window"]
        end = first + spans["windows"]
        useful = (first <= covered[which]) & (covered[which] < end)
        first_window = None
        if (first != covered[which]).any():
            first_window = np.full(realisations, np.iinfo(np.int32).max, np.int32)
            first_window[which[useful]] = covered[which[useful]]
        if useful.any():
            tables.append(SampleTable(folder.file("samples", number), int(index[name]["windows"].sum()), first_window))
        covered[which[useful]] = end[useful]
    return covered, tables


def survey(team: Team, folder: Folder, campaign: Campaign) -> Survey:
    ledger, states, damage = _read_states(team, folder, campaign)
    present, manifest = team.lead(lambda: (folder.numbers("samples"), folder.read_manifest()))
    latest = max([*present, *states, ledger.checkpoint if ledger else 0])
    # A listing can miss a file that a running job adds meanwhile, so files are sought by number.
    numbers = sorted(set(range(1, latest + 1)) - set(ledger.lost if ledger else []) | set(present))
    samples, more_damage = _read_indexes(team, folder, campaign, "samples", numbers)

    found = Survey(damage=damage + more_damage, latest=latest, files=len(states) + len(samples))
    found.lost = [number for number in range(1, latest + 1) if number not in samples]
    for path, record in ((folder.manifest, manifest), (folder.ledger, ledger)):
        if record is None and latest:
            found.damage.append(Damage(path, "is missing or damaged"))

    for setup in campaign.setups:
        covered, found.tables[setup.name] = _cover(folder, setup.name, campaign.realisations, samples)
        standing = found.standings[setup.name] = np.zeros(campaign.realisations, STANDING)
        for number, index in states.items():
            if setup.name not in index:
                continue
            entries = index[setup.name]
            rows = np.flatnonzero((entries["realisation"] < campaign.realisations) & (entries["step"] <= setup.steps))
            which, step = entries["realisation"][rows], entries["step"][rows]
            usable = (step // setup.window_steps <= covered[which]) & (step >= standing["step"][which])
            rows, which = rows[usable], which[usable]
            standing["previous"][which] = standing["checkpoint"][which]
            standing["checkpoint"][which], standing["row"][which] = number, rows
            for column in ("step", "worst_energy_error", "digest"):
                standing[column][which] = entries[column][rows]
    return found
