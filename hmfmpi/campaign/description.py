"""A campaign as plain data. This is what is read from a file, stored in a folder and passed between ranks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

from hmfmpi.campaign.parts import Parts, parsed
from hmfmpi.inputs.keys import Settings

MOST_REALISATIONS = 10**6
HISTORY = "history/"  # in an outline, stands for the columns that the main table has gained since format 2


class Outline(TypedDict):
    """What a folder keeps of one setup's observers."""

    steps: int
    extendable: bool
    windows: list[int]
    identity: str
    tables: dict[str, dict[str, list[int]]]  # those that format 2 lacks: the shape of each column
    founded_with: NotRequired[Settings]
    has_history: NotRequired[bool]  # false if a probe takes the steps


class Founding(NamedTuple):
    """What was fixed when a campaign's setups were created, and outlasts its extensions."""

    windows: Mapping[str, int]  # by setup: the `window` in its identity, in steps
    magnetisation: float | None  # the one that setups' names leave out
    outlines: Mapping[str, Outline]  # by setup, where format 2 cannot express its observers


@dataclass(frozen=True)
class Description:
    """A campaign file's text, and its checked settings. They hold all that was read from the files that it names.

    The `settings` are for storing, hashing and a user's measurement. All else reads the `parts`.
    """

    text: str
    settings: Settings
    #: How many it holds now. With a `target_error`, that grows in stages.
    realisations: int
    #: None for a campaign that no folder holds yet.
    founding: Founding | None = None
    #: Where its stored particles are, if it has any: in the user's file, or in the folder's copy, or in both.
    particles_files: tuple[Path, ...] = ()
    #: What was read from the user's table or particles, if they have just been read.
    notes: tuple[str, ...] = ()
    #: The keys that the text sets, if it has just been read.
    given: frozenset[str] = field(default=frozenset(), compare=False)

    @cached_property
    def parts(self) -> Parts:
        return parsed(self.settings)

    @property
    def most_realisations(self) -> int:
        """How many a `target_error` may ask for. Each of a user's stored states makes only one."""
        most, stored = self.parts.run.most_realisations or MOST_REALISATIONS, self.parts.start.stored_particles
        return min(most, stored.states) if stored else most

    def changed(self, **settings: object) -> "Description":
        return replace(self, settings=self.settings | settings)

    def noting(self, *lines: str) -> "Description":
        return replace(self, notes=(*self.notes, *lines))
