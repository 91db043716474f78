"""The campaign's folder in the hands of the one job that may write to it.

A checkpoint is two new files, never touched again: the samples since the last one, and the states that moved.
The order of a commit is samples, state, ledger, pruning, and a kill between any two loses nothing older. Each
realisation keeps its two newest states, so that damage to one costs one interval.
"""

import hashlib
import secrets
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hmfmpi.campaign.description import Campaign, Setup
from hmfmpi.campaign.ensemble import Realisation
from hmfmpi.campaign.files import publish
from hmfmpi.campaign.folder import FORMAT_VERSION, Folder, Ledger, manifest_text
from hmfmpi.campaign.lock import Lock
from hmfmpi.campaign.survey import Survey
from hmfmpi.campaign.tables import open_tables, write_tables
from hmfmpi.cluster.team import Team
from hmfmpi.nbody.records import sample_type, state_type

SAMPLE_INDEX = np.dtype([("realisation", "<i4"), ("first_window", "<i4"), ("windows", "<i4")])
STATE_INDEX = np.dtype(
    [("realisation", "<i8"), ("step", "<i8"), ("worst_energy_error", "<f8"), ("digest", "u1", (32,))]
)


def _digest(state: NDArray) -> NDArray:
    return np.frombuffer(hashlib.sha256(state["angle"].tobytes() + state["velocity"].tobytes()).digest(), np.uint8)


def _joined(parts: list[NDArray], kind: np.dtype) -> NDArray:
    """As bytes, which is many times faster than field by field."""
    return np.frombuffer(b"".join(part.tobytes() for part in parts), kind)


def _sample_tables(campaign: Campaign, setup: Setup, group: list[Realisation]) -> tuple[NDArray, NDArray]:
    spans = [(r.number, r.samples[0]["window"][0], sum(map(len, r.samples))) for r in group if r.samples]
    rows = _joined([part for r in group for part in r.samples], sample_type(campaign.edges.size))
    return np.array(spans, SAMPLE_INDEX), rows


def _state_tables(campaign: Campaign, setup: Setup, group: list[Realisation]) -> tuple[NDArray, NDArray]:
    states = [r.state for r in group if r.state is not None]
    entries = [(s["realisation"], s["step"], s["worst_energy_error"], _digest(s)) for s in states]
    rows = _joined(states, state_type(setup.particles, campaign.edges.size, campaign.precision))
    return np.array(entries, STATE_INDEX), rows


#: A checkpoint's files, in the order in which they are published. Each function gives a setup's index and rows.
_KINDS = {"samples": _sample_tables, "state": _state_tables}


class Store:
    def __init__(self, team: Team, folder: Folder, campaign: Campaign, lock: Lock) -> None:
        self.team, self.folder, self.campaign, self.lock = team, folder, campaign, lock
        self.ledger, self.manifest = Ledger(), manifest_text(campaign)
        self.token = team.lead(lambda: secrets.token_hex(4))

    def open(self, found: Survey, mine: Sequence[Realisation]) -> None:
        """Sets damaged files aside, writes the manifest and a true ledger, and loads this rank's states."""
        self.ledger = self._ledger(found.latest, found.lost, mine)

        def repair() -> None:
            folder = self.folder
            for draft in folder.drafts.iterdir():
                draft.unlink(missing_ok=True)
            # States that lost their samples are good again if a copy of those turns up, so they are not pruned.
            stranded = set(folder.numbers("state")) - set(self.ledger.states) if found.damage else set()
            for path in [*(harm.path for harm in found.damage), *(folder.file("state", n) for n in stranded)]:
                if path.exists():
                    (folder.damaged / self.token).mkdir(parents=True, exist_ok=True)
                    shutil.move(path, folder.damaged / self.token)
            folder.write_manifest(self.campaign)
            folder.write_ledger(self.ledger)
            folder.checkpoints.mkdir(exist_ok=True)
            self._prune(folder.numbers("state"))

        self.team.lead(repair)
        with self.team.together():
            wanted = [realisation for realisation in mine if realisation.steps_left and realisation.step]
            for number in {realisation.checkpoints[0] for realisation in wanted}:
                with open_tables(self.folder.file("state", number)) as file:
                    for realisation in (r for r in wanted if r.checkpoints[0] == number):
                        name = realisation.setup.name
                        row = found.standings[name]["row"][realisation.number]
                        realisation.state = file[name]["rows"][row : row + 1].reshape(())

    def commit(self, mine: Sequence[Realisation]) -> None:
        """Stores all that is new on any rank."""
        moved = [realisation for realisation in mine if realisation.unsaved]
        if not self.team.largest([len(moved)])[0]:
            return
        number = self.ledger.checkpoint + 1
        drafts = {kind: self.folder.drafts / f"{kind}-{number}-{self.token}.h5" for kind in _KINDS}
        try:
            self.team.lead(self.lock.confirm)
            for kind, draft in drafts.items():
                attributes = {"format_version": FORMAT_VERSION, "kind": kind, "checkpoint": number}
                attributes |= {"fingerprint": self.campaign.fingerprint, "manifest": self.manifest}
                write_tables(self.team, draft, self._tables(kind, moved), attributes)
            for realisation in moved:
                realisation.mark_saved(number)
            older, self.ledger = self.ledger.states, self._ledger(number, self.ledger.lost, mine)
            self.team.lead(lambda: self._publish(drafts, older))
        finally:
            for draft in drafts.values() if self.team.leads else ():
                with suppress(OSError):
                    draft.unlink()

    def _tables(self, kind: str, moved: list[Realisation]) -> dict[str, NDArray]:
        groups: dict[Setup, list[Realisation]] = {setup: [] for setup in self.campaign.setups}
        for realisation in moved:
            groups[realisation.setup].append(realisation)
        tables: dict[str, NDArray] = {}
        for setup, group in groups.items():
            tables[f"{setup.name}/index"], tables[f"{setup.name}/rows"] = _KINDS[kind](self.campaign, setup, group)
        return tables

    def _ledger(self, number: int, lost: list[int], mine: Sequence[Realisation]) -> Ledger:
        places = {setup.name: place for place, setup in enumerate(self.campaign.setups)}
        steps, worst = np.zeros(len(places)), np.zeros(len(places))
        for realisation in mine:
            place = places[realisation.setup.name]
            steps[place] += realisation.step
            worst[place] = max(worst[place], realisation.worst_energy_error)
        needed = self.team.gather({number for realisation in mine for number in realisation.checkpoints})
        return Ledger(
            checkpoint=number,
            lost=lost,
            states=sorted(set().union(*needed) - {0}),
            steps=dict(zip(places, map(int, self.team.total(steps)), strict=True)),
            worst_energy_error=dict(zip(places, self.team.largest(worst).tolist(), strict=True)),
        )

    def _publish(self, drafts: dict[str, Path], older_states: list[int]) -> None:
        self.lock.confirm()
        for kind, draft in drafts.items():
            publish(draft, self.folder.file(kind, self.ledger.checkpoint))
        self.folder.write_ledger(self.ledger)
        self._prune(older_states)

    def _prune(self, states: list[int]) -> None:
        for number in set(states) - set(self.ledger.states):
            self.folder.file("state", number).unlink(missing_ok=True)
