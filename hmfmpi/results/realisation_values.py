"""What each realisation of a setup gave, described in plain data, so that it can pass between ranks."""

from typing import NamedTuple

from hmfmpi.arrays import Integers, Reals
from hmfmpi.store.stored_columns import StoredColumn


class Dimension(NamedTuple):
    """An axis of some values; and its coordinate in the campaign's units, if it has one."""

    name: str
    coordinate: Reals | Integers | None = None
    unit: str = ""


class Series(NamedTuple):
    """One quantity in every realisation, in the campaign's units.

    Its `dimensions` are those after the realisation. If its name or one of theirs is taken, `group` goes before it.
    """

    group: str
    name: str
    values: StoredColumn | Reals
    unit: str
    dimensions: tuple[Dimension, ...]


class RealisationValues(NamedTuple):
    """The numbers of the realisations that an analysis used, and what they recorded."""

    numbers: Integers
    series: list[Series]
