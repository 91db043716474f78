"""A campaign's folder: where things lie, and its small JSON records. Imports neither HDF5 nor MPI.

The manifest says what to run; the ledger, which checkpoint files must exist; the activity, what the latest job
is doing. The checkpoints alone suffice to rebuild the first two.
"""

import os
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TypedDict, cast

from hmfmpi.errors import InputError, StorageError
from hmfmpi.store.files import if_present, names_in, read_whole, size_of, write_whole
from hmfmpi.store.formats import Record, decode, encode
from hmfmpi.store.layout import CampaignLayout
from hmfmpi.store.migration import migrated


@dataclass
class Ledger:
    """Which checkpoint files must exist, and the progress that they hold."""

    checkpoint: int = 0  # the latest; samples files 1 to this exist, except those `lost`
    lost: list[int] = field(default_factory=list)
    states: list[int] = field(default_factory=list)
    steps: dict[str, int] = field(default_factory=dict)  # by setup's group, summed over realisations
    worst_energy_error: dict[str, float] = field(default_factory=dict)


class Activity(TypedDict, total=False):
    """What the latest job is doing, or how it ended."""

    job: str | None
    ranks: int
    advanced: bool
    fraction: float
    worst_energy_error: float
    particle_steps_per_second: float
    cost_per_second: float
    checkpoint_seconds: float  # the longest that one took, or is expected to take
    stopping: str  # why it began its last checkpoint
    cut_short: int  # how many jobs in a row, before this one, were killed in their last checkpoint
    ending: str


def read_record(path: Path) -> Record | None:
    """Return a JSON record, or None if it is missing, or damaged on a second reading too."""
    return decode(read_whole(path) or b"", path) or decode(read_whole(path, afresh=True) or b"", path)


class Folder:
    """The paths in a campaign's folder, which need not exist yet."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.manifest = self.path / "campaign.json"
        self.ledger = self.path / "ledger.json"
        self.arithmetic = self.path / "arithmetic.json"
        self.script = self.path / "job.sbatch"
        self.checkpoints = self.path / "checkpoints"
        self.results = self.path / "results"
        self.damaged = self.path / "damaged"
        self.private = self.path / ".hmfmpi"
        self.locks = self.private / "claims"
        self.drafts = self.private / "drafts"
        self.activity = self.private / "activity.json"
        self.queued = self.private / "queued.json"
        self.done = self.private / "done"
        self.failed = self.private / "failed"
        self.chain = self.private / "chain"

    def file(self, kind: str, number: int) -> Path:
        """Return the path of one checkpoint's file of "samples" or of "state"."""
        return self.checkpoints / f"{kind}-{number:06d}.h5"

    def numbers(self, kind: str) -> list[int]:
        """Return the numbers of the checkpoints that have a file of this kind."""
        names = names_in(self.checkpoints)
        if not names and size_of(self.checkpoints) is None and self.checkpoints.is_symlink():
            raise StorageError(
                f"{self.checkpoints} is a link to a folder that is not there. Mount or restore that, and repeat the "
                "command. Nothing was changed."
            )
        return sorted(int(match[1]) for name in names if (match := re.fullmatch(rf"{kind}-(\d{{6,}})\.h5", name)))

    def claim_linked_checkpoints(self) -> None:
        """Mark checkpoints that are a link as this folder's own, or refuse them if they are another folder's.

        A copy of such a folder shares its checkpoints, and each job would overwrite the other's.
        """
        target = self.checkpoints.resolve()
        mine = self.path.resolve()
        if target.parent == mine or size_of(target) is None:
            return
        if size_of(target.with_name(self.manifest.name)) is not None:
            owner = target.parent
        else:
            owner = Path(os.fsdecode(read_whole(target / ".owner") or bytes(mine)))
        if owner != mine and Folder(owner).checkpoints.resolve() == target and not owner.samefile(mine):
            raise InputError(
                f"{self.checkpoints} is a link to the checkpoints of {owner}. Run that folder, or make a copy with "
                "checkpoints of its own: cp -rL. Nothing was changed."
            )
        write_whole(target / ".owner", bytes(mine))

    def has_checkpoints(self) -> bool:
        return bool(self.numbers("samples") or self.numbers("state"))

    def read_manifest(self) -> Record | None:
        """Return the manifest in the newest format, or None if it is missing or damaged."""
        record = read_record(self.manifest)
        return migrated(record) if record else None

    def require_manifest(self) -> Record:
        """Return the manifest, or say why there is none."""
        if manifest := self.read_manifest():
            return manifest
        if self.has_checkpoints():
            raise StorageError(f"{self.manifest} is missing or damaged. `hmfmpi run {self.path}` restores it.")
        raise self.no_campaign()

    def no_campaign(self) -> InputError:
        """Return the error for a folder that should hold a campaign, and does not."""
        return InputError(f"There is no campaign in {self.path}. Start one with `hmfmpi run FILE -o DIR`.")

    def require_unused(self) -> None:
        """Refuse a path that holds anything but the beginnings of a campaign."""
        nearest = next(path for path in (self.path, *self.path.absolute().parents) if if_present(path.lstat))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder. Give -o a new or empty folder.")
        names = {*names_in(self.path), *names_in(self.checkpoints)}
        if self.checkpoints.is_dir():
            names.discard(self.checkpoints.name)
        if names and self.private.name not in names:
            raise InputError(f"{self.path} is not empty, and is not a campaign. Give -o a new or empty folder.")

    def write_manifest(self, campaign: CampaignLayout) -> None:
        """Write the manifest, after the copies of the user's files that it refers to."""
        for name, content in campaign.input_copies():
            write_whole(self.path / name, content, self.drafts)
        write_whole(self.manifest, encode(campaign.manifest).encode(), self.drafts)

    def read_ledger(self) -> Ledger | None:
        record = read_record(self.ledger)
        return None if record is None else Ledger(**record)

    def write_ledger(self, ledger: Ledger) -> None:
        write_whole(self.ledger, encode(asdict(ledger)).encode(), self.drafts)

    def read_activity(self) -> Activity:
        return cast(Activity, read_record(self.activity) or {})

    def write_activity(self, activity: Activity) -> None:
        with suppress(OSError):  # only a courtesy; the next checkpoint reports a failing disk
            write_whole(self.activity, encode(activity).encode(), self.drafts, durable=False)
