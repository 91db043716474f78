"""Choosing among a file's columns: by the key `columns`, or else by the names that the file gives them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.wording import plural

# Each pattern must match a whole name, in lower case and without its unit, spaces or underscores.
_ANGLE = r"theta|θ|th|phi|φ|angles?|phases?|positions?|pos|coord(inate)?s?|q|x"
_VELOCITY = (
    r"[uvp]|[vp]x|(angular)?(velocit(y|ies)|momentum|momenta)|vel|speeds?|omega|ω|vitesses?"
    rf"|({_ANGLE})(dot|'|\u0307)|(dot|[vp])({_ANGLE})|d({_ANGLE})(/?dt)?"
)
_DENSITY = r"[fny]|pdf|density|counts?|frequency|weights?|prob(ability)?(density)?|hist(ogram)?|distribution|f[uvp]"
#: Names that are known to be neither of the two that are wanted.
_OTHER = r"|index|i|id|no|row|unnamed:.*|particle|t|time|m|mass|e|energy|error|cdf"


class FileKind(NamedTuple):
    """A kind of file: what its two columns hold, the names that they go by, and its limits.

    A column's *role* is 0 if it holds the first of the two quantities, and 1 if it holds the second.
    """

    roles: tuple[str, str]
    patterns: tuple[str, str]
    most_rows: int
    most_text_bytes: int
    most_bytes: int
    longest_axis: int

    def role_of(self, name: str) -> int | None:
        """Return the role that a column's name gives it, if any. A subscript i or 0 does not count."""
        if self.roles[1] == "F" and re.fullmatch(r"P|[pP] ?\([uvp]\)", name):  # a probability, and no momentum
            return 1
        for role, pattern in enumerate(self.patterns):
            if re.fullmatch(f"({pattern})[i0]?", _stem(name)):
                return role
        return None

    def has_both_roles(self, names: Sequence[str]) -> bool:
        """Return whether these names include one for each role."""
        return {0, 1} <= set(map(self.role_of, names))

    @property
    def advice(self) -> str:
        """The sentence that tells a user how to choose the columns."""
        return f"Under [initial], give the names or numbers of {' and '.join(self.roles)}, as in columns = [1, 2]."


PARTICLES = FileKind(
    roles=("the angle", "the velocity"),
    patterns=(_ANGLE, _VELOCITY),
    most_rows=4 * 10**6,
    most_text_bytes=2 * 10**8,
    most_bytes=10**9,
    longest_axis=10**7,
)
TABLE = FileKind(
    roles=("u", "F"),
    patterns=(rf"{_VELOCITY}|x|(bin)?(centre|center)s?", _DENSITY),
    most_rows=200_000,
    most_text_bytes=2 * 10**7,
    most_bytes=2 * 10**7,
    longest_axis=10**6,
)


class Column(NamedTuple):
    """A column or an array that was read from a file."""

    values: Reals
    name: str  # empty if the file gives none
    place: str  # where it was found, as in "column 2" or "run/theta[0]"
    unit: str = ""  # if the file gives it apart from the name


def require_within(size: int, limit: int) -> None:
    """Refuse a file that takes, or unpacks to, more bytes than one of its kind's limits."""
    if size > limit:
        raise InputError(f"it is over the limit of {limit / 1e6:g} MB for such a file, or unpacks to more. Keep less.")


def _stem(name: str) -> str:
    """Return a name in lower case, without its unit, anything in brackets, spaces, underscores or TeX's marks."""
    return re.sub(r"\(.*\)|\[.*\]|[_ /](in )?(deg|rad)\w*$|[\s_$\\{}°]", "", name.lower())


def counts_rows(values: Reals) -> bool:
    """Return whether the values are 0, 1, 2, … or 1, 2, 3, …"""
    return values.size > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def find_masses(kind: FileKind, names: Sequence[str], are_chosen: bool) -> list[int]:
    """Return the places of any masses of particles. A vaguer name counts only if the user has not chosen columns."""
    if kind != PARTICLES:
        return []
    pattern = r"(particle)?mass(es)?[i0]?"
    if not are_chosen:
        pattern += r"|(m|w|weights?|weighting)[i0]?"
    return [place for place, name in enumerate(names) if re.fullmatch(pattern, _stem(name))]


def choose_columns(kind: FileKind, names: Sequence[str], columns: Sequence[str] | None) -> list[int]:
    """Return the places among `names` of the two wanted columns, in the order of their roles."""
    if columns:
        places = [_find_column(names, wanted) for wanted in columns]
        if None in places or len(set(places)) < len(places):
            raise InputError(
                f"columns = {list(columns)} does not pick two of its {len(names)}: {_listed(names)}. {kind.advice}"
            )
        return [place for place in places if place is not None]

    roles = [kind.role_of(name) for name in names]
    if roles.count(0) == roles.count(1) == 1:
        return [roles.index(0), roles.index(1)]

    # Of only two columns, one known name settles both, and with none they are in the usual order.
    unknown = [name for name, role in zip(names, roles, strict=True) if role is None]
    could_be_wanted = bool(unknown) and not any(re.fullmatch(_OTHER, name.lower()) for name in unknown)
    if len(names) == 2 and (could_be_wanted or not any(names)):
        is_reversed = roles[0] == 1 or roles[1] == 0
        return [1, 0] if is_reversed else [0, 1]
    raise InputError(
        f"its {plural(len(names), 'column')} do not say which are {' and '.join(kind.roles)}: {_listed(names)}. "
        f"{kind.advice}"
    )


def _find_column(names: Sequence[str], wanted: str) -> int | None:
    """Return the place of the one column that has this name, or else this number, counting from 1."""
    places = [place for place, name in enumerate(names) if name == wanted]
    if not places and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    return places[0] if len(places) == 1 else None


def _listed(names: Sequence[str]) -> str:
    """Return the first few names, for a message."""
    return ", ".join(name or "(no name)" for name in names[:12])[:300]
