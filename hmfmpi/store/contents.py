"""A realisation in progress, and the tables that one rank adds to a checkpoint: the records that observers declare."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hmfmpi.arrays import Records
from hmfmpi.store.indexes import SPAN
from hmfmpi.store.layout import SetupLayout
from hmfmpi.store.table_reader import PLACE


@dataclass(slots=True)
class Realisation:
    """One realisation, as the rank that advances it holds it.

    Its `state` is None before the first step, and after the last if the setup keeps no finished states.
    """

    setup: int  # its place in the campaign
    number: int
    steps: int  # in all
    step: int = 0
    stored_step: int = 0
    worst_energy_error: float = 0.0
    checkpoints: tuple[int, int] = (0, 0)  # those that hold its newest state and the one before
    state: Records | None = None
    digest: bytes = b""  # of the last state, once that is dropped; or of particles that lie apart from it
    records: list[list[Records]] = field(default_factory=list)  # not yet stored: by slice of work, and observer

    @property
    def steps_left(self) -> int:
        return self.steps - self.step

    @property
    def unsaved(self) -> bool:
        return self.step > self.stored_step

    def state_digest(self) -> bytes:
        """Return the SHA-256 of its angles and velocities."""
        if self.state is None or "angle" not in (self.state.dtype.names or ()):
            return self.digest
        hashed = hashlib.sha256(self.state["angle"].data)
        hashed.update(self.state["velocity"].data)
        return hashed.digest()

    def drop_state(self) -> None:
        """Free the particles, and keep only their digest."""
        self.digest = self.state_digest()
        self.state = None

    def abandon(self) -> None:
        """Give up the work since the last checkpoint, after a failure that left the state half changed."""
        self.step = self.stored_step
        self.state = None
        self.records = []


def _joined(parts: Sequence[Records], kind: np.dtype[np.void]) -> Records:
    """Concatenate tables as bytes, which is many times faster than field by field."""
    return np.frombuffer(b"".join(part.reshape(-1).view(np.uint8).data for part in parts), kind)


def _places(group: Sequence[Realisation]) -> Records:
    places = np.zeros(len(group), PLACE)
    places["realisation"] = [r.number for r in group]
    places["step"] = [r.step for r in group]
    places["worst_energy_error"] = [r.worst_energy_error for r in group]
    places["digest"] = np.frombuffer(b"".join(r.state_digest() for r in group), np.uint8).reshape(-1, 32)
    return places


def _sample_tables(setup: SetupLayout, group: Sequence[Realisation]) -> dict[str, Records]:
    tables = {"ended": _places([realisation for realisation in group if realisation.state is None])}
    for place, observer in enumerate(setup.observers):
        parts = {r.number: [records[place] for records in r.records if records[place].size] for r in group}
        spans = [(number, rows[0]["window"][0], sum(map(len, rows))) for number, rows in parts.items() if rows]
        tables[f"{observer.table}index"] = np.array(spans, SPAN)
        tables[f"{observer.table}rows"] = _joined([p for rows in parts.values() for p in rows], observer.record_type)
    return tables


def _state_tables(setup: SetupLayout, group: Sequence[Realisation]) -> dict[str, Records]:
    going = [realisation for realisation in group if realisation.state is not None]
    return {"index": _places(going), "rows": _joined([r.state for r in going if r.state is not None], setup.state_type)}


#: A checkpoint's files, in the order in which they are published.
KINDS = {"samples": _sample_tables, "state": _state_tables}


def tables_of(kind: str, setups: Sequence[SetupLayout], moved: Sequence[Realisation]) -> dict[str, Records]:
    """Return this rank's tables for one file, by their paths in it. Every rank names them all, with rows or without."""
    groups: list[list[Realisation]] = [[] for _ in setups]
    for realisation in moved:
        groups[realisation.setup].append(realisation)
    pairs = zip(setups, groups, strict=True)
    return {f"{setup.group}/{name}": rows for setup, group in pairs for name, rows in KINDS[kind](setup, group).items()}
