"""A campaign as plain data. This is what is read from a file, stored in a folder and passed between ranks."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from hmfmpi.campaign.outlines import Outline
from hmfmpi.inputs.keys import Settings


class Founding(NamedTuple):
    """What was fixed when a campaign's setups were created, and outlasts its extensions."""

    windows: Mapping[str, int]  # steps per window, by setup
    magnetisation: float | None  # the one that setups' names leave out
    outlines: Mapping[str, Outline]  # by setup, where format 2 cannot express its observers


class Description(NamedTuple):
    """A campaign file's text, and its checked settings. They hold all that was read from the files that it names."""

    text: str
    settings: Settings
    #: None for a campaign that no folder holds yet.
    founding: Founding | None = None
    #: Where its stored particles are, if it has any: in the user's file, or in the folder's copy, or in both.
    particles_files: tuple[Path, ...] = ()
    #: What was read from the user's table or particles, if they have just been read.
    notes: tuple[str, ...] = ()
    #: By reference, the digest that release 1.4 would have stored for its code, if that has just been read.
    released_digests: Mapping[str, str] = {}

    def changed(self, **settings: object) -> "Description":
        """A new campaign, with other values of these keys."""
        return self._replace(settings=self.settings | settings, founding=None)
