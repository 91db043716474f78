"""The campaign's folder in the hands of the one job that may write to it.

A checkpoint is two new files, never touched again: the samples since the last one, and the states that moved.
The order of a commit is samples, state, ledger, pruning, and a kill between any two loses nothing older. Each
realisation keeps its two newest states, so that damage to one costs one interval. Finished realisations are summed
up once, so a checkpoint's cost does not grow with them.
"""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Generic

import numpy as np
from numpy.typing import NDArray

from hmfmpi.errors import TransientError
from hmfmpi.hpc.team import Team
from hmfmpi.store import files
from hmfmpi.store.contents import KINDS, Realisation, tables_of
from hmfmpi.store.folder import Folder, Ledger
from hmfmpi.store.indexes import AnyCampaign, attributes_of
from hmfmpi.store.lock import Lock
from hmfmpi.store.scan import Scan
from hmfmpi.store.table_reader import open_tables
from hmfmpi.store.table_writer import write_tables
from hmfmpi.store.writers import has_locks

#: By kind of file: further tables, with this rank's share of a split realisation.
Shares = Mapping[str, dict[str, NDArray]]


class _Account:
    """What some realisations have stored: by setup, their steps and worst energy error; and the states they need."""

    def __init__(self, setups: int) -> None:
        self.steps = [0] * setups
        self.worst = [0.0] * setups
        self.states: set[int] = set()

    def add(self, realisation: Realisation, checkpoints: tuple[int, int]) -> None:
        self.steps[realisation.setup] += realisation.step
        self.worst[realisation.setup] = max(self.worst[realisation.setup], realisation.worst_energy_error)
        self.states.update(checkpoints)


def _needed_checkpoints(realisation: Realisation, number: int) -> tuple[int, int]:
    """Return the checkpoints that a realisation needs, once checkpoint `number` is stored."""
    if not realisation.unsaved:
        return realisation.checkpoints
    return (0, 0) if realisation.state is None else (number, realisation.checkpoints[0])


class Store(Generic[AnyCampaign]):
    """The writer of a campaign's checkpoints.

    All ranks call its methods together, each with its own unfinished or unsaved realisations.
    """

    def __init__(self, team: Team, folder: Folder, campaign: AnyCampaign, lock: Lock, writer: str) -> None:
        self.team = team
        self.folder = folder
        self.campaign = campaign
        self.lock = lock
        self.writer = writer
        self.ledger = Ledger()
        self.attributes = attributes_of(campaign)
        self.finished = _Account(len(campaign.setups))
        self.drafts = folder.drafts
        self.token = team.on_root(lambda: secrets.token_hex(4))

    def open(self, found: Scan, mine: Sequence[Realisation]) -> None:
        """Set damaged files aside, write the manifest and a true ledger, and load this rank's states."""
        if self.team.is_root:
            self._count_finished(found)
        self.ledger = self._ledger(found.latest, found.lost, mine)
        self.drafts = self.team.on_root(lambda: files.with_retries(lambda: self._repair(found)))
        if self.writer == "mpio" and not all(self.team.gather(has_locks(self.drafts / f"lock-{self.team.rank}"))):
            self._fall_back("This file system refuses the fcntl locks that MPI-IO needs")
        with self.team.together():
            for number in {realisation.checkpoints[0] for realisation in mine} - {0}:
                with open_tables(self.folder.file("state", number)) as file:
                    for realisation in (r for r in mine if r.checkpoints[0] == number):
                        setup = self.campaign.setups[realisation.setup]
                        row = found.standings[setup.name]["row"][realisation.number]
                        realisation.state = file[setup.group]["rows"][row : row + 1].reshape(())

    def _count_finished(self, found: Scan) -> None:
        for place, setup in enumerate(self.campaign.setups):
            done = found.standings[setup.name][found.standings[setup.name]["step"] == setup.steps]
            self.finished.steps[place] = done.size * setup.steps
            self.finished.worst[place] = float(done["worst_energy_error"].max(initial=0))
            self.finished.states.update(np.unique([done["checkpoint"], done["previous"]]).tolist())

    def commit(self, mine: Sequence[Realisation], shares: Shares | None = None) -> None:
        """Store all that is new on any rank. The caller then lets go of those that are finished."""
        moved = [realisation for realisation in mine if realisation.unsaved]
        if not self.team.maximum([len(moved)])[0]:
            return
        ledger = self._ledger(self.ledger.checkpoint + 1, self.ledger.lost, mine)
        for attempt, pause in enumerate((*files.PAUSES, None)):
            try:
                self._write(ledger, moved, shares or {}, attempt)
                break
            except TransientError:
                if pause is None:
                    raise
                if attempt and self.writer == "mpio":
                    self._fall_back("Writing through MPI-IO failed twice")
                time.sleep(pause)
        self.ledger = ledger
        for realisation in moved:
            realisation.checkpoints = _needed_checkpoints(realisation, ledger.checkpoint)
            realisation.stored_step = realisation.step
            realisation.records = []
            if not realisation.steps_left:
                self.finished.add(realisation, realisation.checkpoints)

    def _fall_back(self, reason: str) -> None:
        self.writer = "serial"
        self.team.say(f"Warning: {reason}, so the serial HDF5 writer takes over. The files are the same.")

    def _repair(self, found: Scan) -> Path:
        """Bring the folder into line with the ledger, and return the place for the checkpoints' drafts."""
        folder = self.folder
        # States that lost their samples are good again if a copy of those turns up, so they are not pruned.
        stranded = set(folder.numbers("state")) - set(self.ledger.states) if found.damage else set()
        for path in [*(harm.path for harm in found.damage), *(folder.file("state", n) for n in stranded)]:
            if files.size_of(path) is not None:
                (folder.damaged / self.token).mkdir(parents=True, exist_ok=True)
                shutil.move(path, folder.damaged / self.token / path.name)
        beside = folder.checkpoints / ".drafts"
        for draft in (place / name for place in (folder.drafts, beside) for name in files.names_in(place)):
            files.remove(draft)
        folder.write_manifest(self.campaign)
        folder.write_ledger(self.ledger)
        folder.checkpoints.mkdir(exist_ok=True)
        self._prune(folder.numbers("state"), self.ledger)
        try:  # The checkpoints may be linked to another file system. A rename says so before it looks for the file.
            os.replace(folder.drafts / "absent", folder.checkpoints / "absent")
        except OSError as error:
            if error.errno == errno.ENOENT and os.stat(folder.checkpoints).st_dev == os.stat(folder.private).st_dev:
                return folder.drafts
        beside.mkdir(exist_ok=True)
        return beside

    def _prepare(self) -> None:
        self.lock.confirm()
        self.drafts.mkdir(exist_ok=True)  # it may have been purged

    def _write(self, ledger: Ledger, moved: Sequence[Realisation], shares: Shares, attempt: int) -> None:
        drafts = {kind: self.drafts / f"{kind}-{ledger.checkpoint}-{self.token}-{attempt}.h5" for kind in KINDS}
        try:
            self.team.on_root(self._prepare)
            for kind, draft in drafts.items():
                attributes = self.attributes | {"kind": kind, "checkpoint": ledger.checkpoint}
                tables = tables_of(kind, self.campaign.setups, moved) | shares.get(kind, {})
                write_tables(self.team, draft, tables, attributes, self.writer)
            self.team.on_root(partial(self._publish, drafts, ledger))
        finally:
            if self.team.is_root:
                for draft in drafts.values():
                    with suppress(OSError):
                        os.unlink(draft)

    def _ledger(self, number: int, lost: list[int], mine: Sequence[Realisation]) -> Ledger:
        """Return the ledger as it will be, once checkpoint `number` is stored."""
        names = [setup.group for setup in self.campaign.setups]
        going = _Account(len(names))
        for realisation in mine:
            if realisation.step:
                going.add(realisation, _needed_checkpoints(realisation, number))
        steps = self.team.allreduce(np.array([going.steps, self.finished.steps], float).sum(axis=0))
        worst = self.team.maximum(np.maximum(going.worst, self.finished.worst))
        return Ledger(
            checkpoint=number,
            lost=lost,
            states=sorted(set().union(*self.team.gather(going.states | self.finished.states)) - {0}),
            steps=dict(zip(names, map(int, steps), strict=True)),
            worst_energy_error=dict(zip(names, worst.tolist(), strict=True)),
        )

    def _publish(self, drafts: dict[str, Path], ledger: Ledger) -> None:
        self.lock.confirm()
        for kind, draft in drafts.items():
            if kind == "samples" or ledger.checkpoint in ledger.states:
                files.publish(draft, self.folder.file(kind, ledger.checkpoint))
        self.folder.write_ledger(ledger)
        self._prune(self.ledger.states, ledger)

    def _prune(self, states: list[int], ledger: Ledger) -> None:
        for number in set(states) - set(ledger.states):
            files.remove(self.folder.file("state", number))
