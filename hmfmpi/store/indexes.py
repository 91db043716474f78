"""The small tables that say what a checkpoint file holds, and the checks that a file passes before they are trusted."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import h5py
import numpy as np

from hmfmpi.arrays import Records
from hmfmpi.hpc.team import Team
from hmfmpi.store.checksum import faults
from hmfmpi.store.folder import Folder
from hmfmpi.store.formats import NEWEST_FORMAT, Record, decode, encode, require_known_format
from hmfmpi.store.layout import CampaignLayout
from hmfmpi.store.migration import identities_of_format_1, migrated
from hmfmpi.store.table_reader import open_tables

AnyCampaign = TypeVar("AnyCampaign", bound=CampaignLayout)
#: A row of a samples file's index: the windows of one realisation that the file holds.
SPAN = np.dtype([("realisation", "<i4"), ("first_window", "<i4"), ("windows", "<i4")])

#: A file's `index` and `ended` tables, by their paths in it.
Indexes = dict[str, Records]


class Damage(NamedTuple):
    """A file that cannot be used, and why."""

    path: Path
    fault: str

    def __str__(self) -> str:
        return f"{self.path} {self.fault}"


def attributes_of(campaign: CampaignLayout) -> dict[str, object]:
    """Return the HDF5 attributes that tie each checkpoint file to its campaign."""
    return {
        "format_version": NEWEST_FORMAT,
        "identities": json.dumps(campaign.identities),
        "manifest": encode(campaign.manifest),
    }


def manifest_in(file: h5py.File, folder: Folder) -> Record | None:
    """Return a checkpoint file's copy of the manifest, in the newest format; or None if it has none."""
    record = decode(file.attrs.get("manifest", ""), folder.checkpoints)
    return migrated(record) if record else None


class Reader(Generic[AnyCampaign]):
    """Checks and reads checkpoint files. A good file never changes, so each is checked once."""

    def __init__(self, team: Team, folder: Folder, campaign: AnyCampaign) -> None:
        self.team = team
        self.folder = folder
        self.campaign = campaign
        self.good: dict[Path, Indexes] = {}

    def read(self, kind: str, numbers: Sequence[int]) -> tuple[dict[int, Indexes], list[Damage]]:
        """Return the good files' indexes, by number, and what is wrong with the others."""
        paths = {number: self.folder.file(kind, number) for number in numbers}
        new = [number for number, path in paths.items() if path not in self.good]
        checked = dict(zip(new, faults(self.team, [paths[number] for number in new]), strict=True))
        intact = [number for number in new if checked[number] is None]
        contents = self.team.share_out(lambda number: self._indexes(kind, number), intact)
        found = checked | dict(zip(intact, contents, strict=True))
        self.good |= {paths[number]: indexes for number, indexes in found.items() if isinstance(indexes, dict)}
        damage = [Damage(paths[number], fault) for number, fault in found.items() if isinstance(fault, str)]
        return {number: self.good[path] for number, path in paths.items() if path in self.good}, damage

    def _indexes(self, kind: str, number: int) -> Indexes | str:
        """Return the indexes of a file whose checksum holds, or else why it cannot be used."""
        path = self.folder.file(kind, number)
        names: list[str] = []
        try:
            with open_tables(path) as file:
                if "manifest" not in file.attrs:  # a saved simulation has the same kind of checksum
                    return "is not a checkpoint"
                require_known_format(int(file.attrs["format_version"]), path)
                theirs = self._identities(file)
                ours = self.campaign.identities
                shared = theirs.keys() & ours.keys()
                if not shared or any(theirs[name] != ours[name] for name in shared):
                    return "belongs to another campaign"
                if (file.attrs["kind"], file.attrs["checkpoint"]) != (kind, number):
                    return "is another checkpoint's file"
                file.visit(names.append)
                return {name: file[name][:] for name in names if name.endswith(("/index", "/ended"))}
        except FileNotFoundError:
            return "is missing"

    def _identities(self, file: h5py.File) -> Mapping[str, str]:
        if "identities" in file.attrs:
            return dict(json.loads(file.attrs["identities"]))
        manifest = manifest_in(file, self.folder)
        return identities_of_format_1(manifest) if manifest else {}
