"""The small tables that say what a checkpoint file holds, and the checks that a file passes before they are trusted."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from hmfmpi.arrays import Records
from hmfmpi.campaign.description import Description
from hmfmpi.campaign.making import Campaign, make_campaign
from hmfmpi.hpc.team import Team
from hmfmpi.released.formats import format_1_fingerprint
from hmfmpi.store.checksum import faults
from hmfmpi.store.folder import Folder
from hmfmpi.store.formats import decode, description_in, format_of, manifest_text, require_known_format
from hmfmpi.store.table_reader import open_tables

SPAN = np.dtype([("realisation", "<i4"), ("first_window", "<i4"), ("windows", "<i4")])

#: A file's `index` and `ended` tables, by their paths in it.
Indexes = dict[str, Records]


class Damage(NamedTuple):
    """A file that cannot be used, and why."""

    path: Path
    fault: str

    def __str__(self) -> str:
        return f"{self.path} {self.fault}"


def attributes_of(campaign: Campaign) -> dict[str, object]:
    version = format_of(campaign)
    shared = {
        "format_version": version,
        "identities": json.dumps(campaign.identities),
        "manifest": manifest_text(campaign),
    }
    return shared | ({"fingerprint": format_1_fingerprint(campaign.settings)} if version == 1 else {})


def manifest_in(file: h5py.File, folder: Folder) -> Description | None:
    """The campaign as it was when the file was written."""
    record = decode(file.attrs["manifest"], folder.checkpoints)
    return description_in(record, folder.path) if record else None


class Reader:
    """Checks and reads checkpoint files. A good file never changes, so each is checked once."""

    def __init__(self, team: Team, folder: Folder, campaign: Campaign) -> None:
        self.team, self.folder, self.campaign = team, folder, campaign
        self.good: dict[Path, Indexes] = {}
        self.older: dict[str, Mapping[str, str]] = {}  # identities, by the manifest in a file that lacks them

    def read(self, kind: str, numbers: Sequence[int]) -> tuple[dict[int, Indexes], list[Damage]]:
        """The good files' indexes, by number, and what is wrong with the others."""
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
        path, names = self.folder.file(kind, number), list[str]()
        try:
            with open_tables(path) as file:
                require_known_format(int(file.attrs["format_version"]), path)
                theirs, ours = self._identities(file), self.campaign.identities
                if {theirs[name] == ours[name] for name in theirs.keys() & ours.keys()} != {True}:
                    return "belongs to another campaign"
                if (file.attrs["kind"], file.attrs["checkpoint"]) != (kind, number):
                    return "is another checkpoint's file"
                file.visit(names.append)
                return {name: file[name][:] for name in names if name.endswith(("/index", "/ended"))}
        except FileNotFoundError:
            return "is missing"

    def _identities(self, file: h5py.File) -> Mapping[str, str]:
        """Release 1.1.0 wrote none, but they follow from the file's copy of the manifest."""
        if "identities" in file.attrs:
            return dict(json.loads(file.attrs["identities"]))
        if (manifest := file.attrs["manifest"]) not in self.older:
            stored = manifest_in(file, self.folder)
            self.older[manifest] = make_campaign(stored).identities if stored else {}
        return self.older[manifest]
