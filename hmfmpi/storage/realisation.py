"""A realisation in progress, as the run loop hands it to the store."""

import hashlib
from dataclasses import dataclass, field

from hmfmpi.arrays import Records


@dataclass(slots=True)
class Realisation:
    """`state` is None before the first step, and after the last if the setup keeps no finished states."""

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
        """The SHA-256 of its angles and velocities."""
        if self.state is None or "angle" not in (self.state.dtype.names or ()):
            return self.digest
        hashed = hashlib.sha256(self.state["angle"].data)
        hashed.update(self.state["velocity"].data)
        return hashed.digest()

    def drop_state(self) -> None:
        self.digest, self.state = self.state_digest(), None

    def abandon(self) -> None:
        """Gives up the work since the last checkpoint, after a failure that left the state half changed."""
        self.step, self.state, self.records = self.stored_step, None, []
