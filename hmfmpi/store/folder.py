"""A campaign's folder: where things lie, and its small JSON records. Imports neither HDF5 nor MPI.

The manifest says what to run; the ledger, which checkpoint files must exist; the activity, what the latest job
is doing. The checkpoints alone suffice to rebuild the first two.
"""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TypedDict, cast

from hmfmpi.campaign.description import Description
from hmfmpi.campaign.extension import Extension, extended
from hmfmpi.campaign.making import Campaign, Given
from hmfmpi.campaign.preset import with_preset
from hmfmpi.campaign.reading import PathLike, Source, describe, path_of
from hmfmpi.errors import InputError, StorageError
from hmfmpi.inputs.arguments import as_path
from hmfmpi.inputs.code import copy_name, present_digests, read_source
from hmfmpi.released.upgrade import as_first_read, as_it_began, began_before_1_5
from hmfmpi.store.files import if_present, names_in, read_whole, size_of, write_whole
from hmfmpi.store.formats import Record, decode, description_in, encode, manifest_text, particles_path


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
    """None if it is missing, or damaged on a second reading too."""
    return decode(read_whole(path) or b"", path) or decode(read_whole(path, afresh=True) or b"", path)


class Folder:
    """The paths in a campaign's folder, which need not exist yet."""

    def __init__(self, path: PathLike) -> None:
        self.path = as_path(path, "A campaign's folder")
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
        return self.checkpoints / f"{kind}-{number:06d}.h5"

    def numbers(self, kind: str) -> list[int]:
        names = names_in(self.checkpoints)
        if not names and size_of(self.checkpoints) is None and self.checkpoints.is_symlink():
            raise StorageError(
                f"{self.checkpoints} is a link to a folder that is not there. Mount or restore that, and repeat the "
                "command. Nothing was changed."
            )
        return sorted(int(match[1]) for name in names if (match := re.fullmatch(rf"{kind}-(\d{{6,}})\.h5", name)))

    def own_checkpoints(self) -> None:
        """A copy of a folder whose checkpoints are a link shares them, and each job would overwrite the other's."""
        target, mine = self.checkpoints.resolve(), self.path.resolve()
        if target.parent == mine or size_of(target) is None:
            return
        beside = size_of(target.with_name(self.manifest.name)) is not None
        owner = target.parent if beside else Path(os.fsdecode(read_whole(target / ".owner") or bytes(mine)))
        if owner != mine and Folder(owner).checkpoints.resolve() == target and not owner.samefile(mine):
            raise InputError(
                f"{self.checkpoints} is a link to the checkpoints of {owner}. Run that folder, or make a copy with "
                "checkpoints of its own: cp -rL. Nothing was changed."
            )
        write_whole(target / ".owner", bytes(mine))

    def has_checkpoints(self) -> bool:
        return bool(self.numbers("samples") or self.numbers("state"))

    def read_manifest(self) -> Description | None:
        record = read_record(self.manifest)
        return description_in(record, self.path) if record else None

    def description(self) -> Description:
        if stored := self.read_manifest():
            return stored
        if self.has_checkpoints():
            raise StorageError(f"{self.manifest} is missing or damaged. `hmfmpi run {self.path}` restores it.")
        raise self.no_campaign()

    def no_campaign(self) -> InputError:
        return InputError(f"There is no campaign in {self.path}. Start one with `hmfmpi run FILE -o DIR`.")

    def reconcile(
        self, asked: Description | None, stored: Description | None, given: Given, accept_code: bool = False
    ) -> Extension:
        """The campaign to run here. A path that holds anything but a campaign, or its beginnings, is refused."""
        if asked and stored:
            asked = as_it_began(asked, stored, given.objects)
        if asked and not (stored and stored.parts.run.preset):
            asked = with_preset(asked, given)
        if stored is not None:
            stored = with_preset(stored, given)  # one that was submitted may have had to wait
            if asked is None and accept_code and stored.parts.code.digests:
                asked = stored.changed(code=present_digests(stored.parts.code))
            return Extension(stored) if asked is None else extended(stored, asked, accept_code)
        if asked is None:
            raise self.no_campaign()
        nearest = next(path for path in (self.path, *self.path.absolute().parents) if if_present(path.lstat))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder. Give -o a new or empty folder.")
        names = {*names_in(self.path), *names_in(self.checkpoints)}
        if self.private.name not in names and names - ({self.checkpoints.name} if self.checkpoints.is_dir() else set()):
            raise InputError(f"{self.path} is not empty, and is not a campaign. Give -o a new or empty folder.")
        if stored_particles := asked.parts.start.stored_particles:
            copy = particles_path(self.path, stored_particles.digest)
            return Extension(replace(asked, particles_files=(*asked.particles_files, copy)))
        return Extension(asked)

    def write_manifest(self, campaign: Campaign) -> None:
        """Writes it after a copy of the user's code and particles, if the campaign names any."""
        for reference, path in campaign.parts.code.paths.items():
            with suppress(InputError):  # it was removed or spoilt a moment ago
                code, digest = read_source(Path(path)), campaign.parts.code.digests[reference]
                if code.matches(digest):
                    write_whole(self.path / copy_name(digest), code.text.encode(), self.drafts)
        if stored := campaign.parts.start.stored_particles:
            from hmfmpi.states.particle_files import as_npz, checked_states

            source, copy = campaign.description.particles_files[0], particles_path(self.path, stored.digest)
            states = checked_states(source, stored.digest, campaign.parts.start.columns)
            if source != copy:
                write_whole(copy, as_npz(states[:, 0], states[:, 1]), self.drafts)
        write_whole(self.manifest, manifest_text(campaign).encode(), self.drafts)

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


def locate(source: Source, output: PathLike | None) -> tuple[Description | None, Folder]:
    """The campaign that is asked for, or None for the stored one, and its folder."""
    if not isinstance(source, Mapping) and (path := path_of(source)).is_dir():
        if output is not None and Folder(output).path.resolve() != path.resolve():
            raise InputError(f"{source} is a folder, which is resumed where it is. Drop -o, or give a file.")
        return None, Folder(source)
    if output is None:
        describe(source)  # a fault in the file is named first
        advice = "give a folder as `output`." if isinstance(source, Mapping) else f"hmfmpi run {source} -o DIR"
        raise InputError(f"Say where the campaign goes: {advice}")
    folder = Folder(output)
    stored = folder.read_manifest()
    if stored and stored.parts.start.file and began_before_1_5(read_record(folder.arithmetic), folder.has_checkpoints):
        return as_first_read(source, stored, describe), folder
    return describe(source), folder
