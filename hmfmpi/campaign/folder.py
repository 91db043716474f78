"""A campaign's folder: where things lie, and its three small JSON records. Imports neither HDF5 nor MPI.

The manifest says what to run; the ledger, which checkpoint files must exist; the activity, what the latest job
is doing. The checkpoints alone suffice to rebuild the first two.
"""

import hashlib
import json
import os
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.files import PathLike, write_whole
from hmfmpi.errors import InputError, StorageError
from hmfmpi.version import __version__

FORMAT_VERSION = 1
_FORMAT = "hmfmpi campaign"


@dataclass
class Ledger:
    checkpoint: int = 0  # the latest; samples files 1 to this exist, except those `lost`
    lost: list[int] = field(default_factory=list)
    states: list[int] = field(default_factory=list)
    steps: dict[str, int] = field(default_factory=dict)  # by setup, summed over realisations
    worst_energy_error: dict[str, float] = field(default_factory=dict)


def require_known_format(version: Any, path: Path) -> None:
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, but hmfmpi {__version__} reads versions up to "
            f"{FORMAT_VERSION}. Upgrade hmfmpi."
        )


def _checksum(record: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()


def _encode(content: dict[str, Any]) -> str:
    record = {"format": _FORMAT, "format_version": FORMAT_VERSION} | content
    return json.dumps(record | {"checksum": _checksum(record)}, indent=1) + "\n"


def _decode(text: str | bytes, path: Path) -> dict[str, Any] | None:
    """None unless the record is whole."""
    try:
        record = json.loads(text)
    except ValueError:
        return None
    if not isinstance(record, dict) or record.get("format") != _FORMAT:
        return None
    require_known_format(record.get("format_version"), path)
    if record.pop("checksum", None) != _checksum(record):
        return None
    return {key: value for key, value in record.items() if not key.startswith("format")}


def _read(path: Path) -> dict[str, Any] | None:
    try:
        return _decode(path.read_bytes(), path)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


def manifest_text(campaign: Campaign) -> str:
    windows = {setup.name: setup.window_steps for setup in campaign.setups}
    return _encode({"hmfmpi": __version__, "text": campaign.text, "settings": campaign.settings, "windows": windows})


def campaign_in(manifest: str | bytes, path: Path) -> Campaign | None:
    record = _decode(manifest, path)
    return None if record is None else Campaign(record["text"], record["settings"], record["windows"])


class Folder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.manifest, self.ledger = self.path / "campaign.json", self.path / "ledger.json"
        self.checkpoints, self.results = self.path / "checkpoints", self.path / "results"
        self.damaged, self.private = self.path / "damaged", self.path / ".hmfmpi"
        self.claims, self.drafts = self.private / "claims", self.private / "drafts"
        self.activity, self.script = self.private / "activity.json", self.path / "job.sbatch"

    def file(self, kind: str, number: int) -> Path:
        """`kind` is "samples" or "state"."""
        return self.checkpoints / f"{kind}-{number:06d}.h5"

    def numbers(self, kind: str) -> list[int]:
        names = os.listdir(self.checkpoints) if self.checkpoints.is_dir() else []
        return sorted(int(match[1]) for name in names if (match := re.fullmatch(rf"{kind}-(\d{{6,}})\.h5", name)))

    def has_checkpoints(self) -> bool:
        return bool(self.numbers("samples") or self.numbers("state"))

    def read_manifest(self) -> Campaign | None:
        """None if it is missing or damaged."""
        return campaign_in(self.manifest.read_bytes(), self.manifest) if self.manifest.is_file() else None

    def campaign(self) -> Campaign:
        if campaign := self.read_manifest():
            return campaign
        if self.has_checkpoints():
            raise StorageError(f"{self.manifest} is missing or damaged. `hmfmpi run {self.path}` restores it.")
        raise self.no_campaign()

    def no_campaign(self) -> InputError:
        return InputError(f"There is no campaign in {self.path}. Start one with `hmfmpi run FILE -o DIR`.")

    def reconcile(self, asked: Campaign | None, stored: Campaign | None) -> Campaign:
        """The campaign to run here. A path that holds anything but a campaign, or its beginnings, is refused."""
        if stored is not None:
            return stored if asked is None else asked.extending(stored)
        if asked is None:
            raise self.no_campaign()
        nearest = next(path for path in (self.path, *self.path.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder. Give -o a new or empty folder.")
        if self.path.is_dir() and not self.private.is_dir() and any(self.path.iterdir()):
            raise InputError(f"{self.path} is not empty, and is not a campaign. Give -o a new or empty folder.")
        return asked

    def write_manifest(self, campaign: Campaign) -> None:
        write_whole(self.manifest, manifest_text(campaign).encode(), self.drafts)

    def read_ledger(self) -> Ledger | None:
        record = _read(self.ledger)
        return None if record is None else Ledger(**record)

    def write_ledger(self, ledger: Ledger) -> None:
        write_whole(self.ledger, _encode(asdict(ledger)).encode(), self.drafts)

    def read_activity(self) -> dict[str, Any]:
        return _read(self.activity) or {}

    def write_activity(self, activity: dict[str, Any]) -> None:
        with suppress(OSError):  # only a courtesy; the next checkpoint reports a failing disk
            write_whole(self.activity, _encode(activity).encode(), self.drafts, durable=False)


def locate(source: Path, output: Path | None) -> tuple[Campaign | None, Folder]:
    """The campaign that is asked for, or None for the stored one, and its folder."""
    if source.is_dir():
        if output is not None and output.resolve() != source.resolve():
            raise InputError(f"{source} is a folder, which is resumed where it is. Drop -o, or give a file.")
        return None, Folder(source)
    campaign = Campaign.read(source)
    if output is None:
        raise InputError(f"Say where the campaign goes: hmfmpi run {source} -o DIR")
    return campaign, Folder(output)
