"""Lines that say each note or remark of a sweep once, and name the setups that have it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from hmfmpi.inputs.keys import format_swept
from hmfmpi.wording import merged_notes, plural

if TYPE_CHECKING:
    from hmfmpi.campaign.points import Point

MOST_NAMED = 4  # of the setups that share a line
#: A setup's title, and where it lies in the sweep.
Named = tuple[str, "Point"]


def note_lines(setups: Sequence[Named], notes: Sequence[Iterable[str]]) -> list[str]:
    """Return each note once, and after it in brackets the setups that have it, unless all do. Those come first."""
    shared, others = [], []
    for note, places, between in merged_notes(notes):
        if len(places) == len(setups):
            shared.append(note)
        else:
            likewise = f"; and with numbers in between, {_name(between, setups)}" if between else ""
            others.append(f"{note} ({_name(places, setups)}{likewise})")
    return shared + others


def remark_lines(setups: Sequence[Named], remarks: Sequence[Iterable[str]]) -> list[str]:
    """Return each distinct remark once, after the setups that have it. Its numbers may be results, so none merge."""
    owners: dict[str, list[int]] = {}
    for place, own in enumerate(remarks):
        for remark in dict.fromkeys(own):
            owners.setdefault(remark, []).append(place)
    shared = [f"Every setup: {remark}" for remark, places in owners.items() if len(places) == len(setups)]
    return shared + [f"{_name(places, setups)}: {one}" for one, places in owners.items() if len(places) < len(setups)]


def _name(places: Sequence[int], setups: Sequence[Named]) -> str:
    """Name some of the setups: by the values of a swept key that only they have, or else by their titles."""
    for key in setups[0][1].swept:
        values = [format_swept(point.values[key]) for _, point in setups]
        theirs = list(dict.fromkeys(values[place] for place in places))
        if sum(value in theirs for value in values) == len(places):
            return f"{key} = {', '.join(theirs)}"
    titles = "; ".join(setups[place][0] for place in places[:MOST_NAMED])
    return titles if len(places) <= MOST_NAMED else f"{titles}; and {plural(len(places) - MOST_NAMED, 'more setup')}"
