"""All that the store knows of a campaign: the names, shapes and counts of its tables, and its manifest."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from hmfmpi.arrays import Integers
from hmfmpi.store.files import Content
from hmfmpi.store.formats import Record


class TableLayout(Protocol):
    """One table of records, to which each realisation adds a row for each window of time."""

    @property
    def table(self) -> str:
        """Its name within a setup's group, with a slash; or nothing, for the group itself."""

    @property
    def record_type(self) -> np.dtype[np.void]:
        """The type of a row."""

    def windows(self, realisations: Integers, steps: Integers) -> Integers:
        """Return how many rows these realisations have yielded, once they have taken these steps."""


class SetupLayout(Protocol):
    """One setup's tables, and the states from which its realisations go on."""

    @property
    def name(self) -> str:
        """Its name in the manifest."""

    @property
    def group(self) -> str:
        """Its name in the checkpoints."""

    @property
    def steps(self) -> int:
        """The length of a realisation."""

    @property
    def observers(self) -> Sequence[TableLayout]:
        """Its tables."""

    @property
    def state_type(self) -> np.dtype[np.void]:
        """The type of one realisation's state."""


class CampaignLayout(Protocol):
    """A campaign's setups, and what its folder says of it."""

    @property
    def setups(self) -> Sequence[SetupLayout]:
        """Its setups, in order."""

    @property
    def realisations(self) -> int:
        """How many each setup has."""

    @property
    def identities(self) -> Mapping[str, str]:
        """Each setup's identity, by its name."""

    @property
    def manifest(self) -> Record:
        """The content of campaign.json."""

    def input_copies(self) -> Iterator[tuple[str, Content]]:
        """Yield the name and the content of each user's file that the folder should hold a copy of."""
