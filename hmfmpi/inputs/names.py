"""Choosing among a file's columns: by the key `columns`, or else by the names that the file gives them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.angles import is_angle_unit
from hmfmpi.wording import plural

# Each pattern must match a whole name, in lower case and without its unit, spaces or underscores.
_ANGLE = r"theta|θ|th|phi|φ|angles?|phases?|positions?|pos|coord(inate)?s?|q|x"
_VELOCITY = (
    r"[uvp]|[vp]x|(angular)?(velocit(y|ies)|momentum|momenta)|vel|speeds?|omega|ω|vitesses?"
    rf"|({_ANGLE})(dot|'|\u0307)|(dot|[vp])({_ANGLE})|d({_ANGLE})(/?dt)?"
)
_DENSITY = r"[fny]|pdf|density|counts?|frequency|weights?|prob(ability)?(density)?|hist(ogram)?|distribution|f[uvp]"
_INDEX = r"index|i|id|no|row|unnamed:.*|particle"
#: Names that are known to be neither of the two that are wanted.
_OTHER = rf"|{_INDEX}|t|time|m|mass|e|energy|error|cdf|(cos|sin|tan)([\W_].*|{_ANGLE})?"
_MASS = r"(particle)?mass(es)?[i0]?"
_MOMENTUM = rf"(p|p({_ANGLE})|(angular)?mom.*)[i0]?"
#: What may stand in brackets after a name, and is no unit, as in "theta(t)" or "p[i]".
_ARGUMENT = r"[tijkn]|-?\d+|t ?= ?\S+"
#: Units that are known where they stand in a name without brackets, as in "theta_deg" or "theta/pi".
_UNIT_WORD = (
    r"°|π|(?<![a-z])(?:(?:m|u|µ|μ|milli|micro)?(?:rad|deg)[a-zé]*(?:/\w+)?|(?<=.)pi|turns?|rev[a-z]*|cycles?|grads?|gon"
    r"|arc[a-z]+|mas|hourangle|kms?|kg|[kmg]?hz|rpm)(?![a-z])|deg(?:rees?)?$"
)
#: So few numbers could be the masses of species, even if they count the rows.
_MOST_SPECIES = 16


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
    units: tuple[str, ...] = ()  # each that it is said to be in
    remarks: str = ""  # the text beside it: titles, comments, attributes and other names


class Selection(NamedTuple):
    """What was read from a file, and what was not."""

    first: Column
    second: Column
    masses: Column | None
    #: Unless `columns` chose, the names of the other columns, apart from any index.
    unread: list[str]


def select(found: Sequence[Column], unread: list[str]) -> Selection:
    """Return the selection that two columns make, or two and the masses."""
    return Selection(found[0], found[1], found[2] if len(found) > 2 else None, unread)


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


def is_index(name: str, values: Reals | None) -> bool:
    """Return whether a column only numbers the rows, by its name or its values. `values` is None if they are text."""
    if re.fullmatch(_INDEX, name.lower()):
        return True
    if values is None or values.ndim != 1 or not counts_rows(values):
        return False
    could_be_masses = bool(name) and values[0] == 1 and values.size <= _MOST_SPECIES
    return not could_be_masses


def is_mass(kind: FileKind, name: str) -> bool:
    """Return whether a column's name says that it holds the masses of particles."""
    return kind == PARTICLES and re.fullmatch(_MASS, _stem(name)) is not None


def is_momentum(name: str) -> bool:
    """Return whether a column's name says that it holds momenta."""
    return re.fullmatch(_MOMENTUM, _stem(name)) is not None


def require_unswapped(theta: object, u: object) -> None:
    """Refuse a pair of arrays from Python whose own names say that the velocities come first."""
    first, second = (str(getattr(values, "name", "")) for values in (theta, u))
    if (PARTICLES.role_of(first), PARTICLES.role_of(second)) == (1, 0):
        raise InputError(f"The pair must be (theta, u), but its arrays are named {first!r} and {second!r}. Swap them.")


def checked_columns(entries: list[str]) -> list[str]:
    """Return the value of the key `columns`, or raise ValueError unless it has two or three different entries."""
    if not 2 <= len(set(entries)) == len(entries) <= 3:
        raise ValueError
    return entries


def split_unit(entry: str) -> tuple[str, str]:
    """Return an entry of `columns`, such as "2 (deg)", as its name or number and its unit of angle, if it has one."""
    found = re.fullmatch(r"(.*?) *\(([^()]*)\)", entry, re.DOTALL)
    if found and is_angle_unit(found[2]):
        return found[1], found[2]
    return entry, ""


def units_in_name(name: str) -> tuple[str, ...]:
    """Return the units that a column's name gives, in brackets or as words."""
    brackets = r"[(\[]([^()\[\]]*)[)\]]"
    units = [text.strip() for text in re.findall(brackets, name) if not re.fullmatch(_ARGUMENT, text.strip())]
    return (*units, *re.findall(_UNIT_WORD, re.sub(brackets, "", name), re.IGNORECASE))


def choose_columns(kind: FileKind, names: Sequence[str], columns: Sequence[str] | None) -> list[int]:
    """Return the places among `names` of the two wanted columns, in the order of their roles, and of any masses."""
    places = _choose_pair(kind, names, columns)
    if len(places) == 2:
        masses = [place for place, name in enumerate(names) if is_mass(kind, name) and place not in places]
        if len(masses) > 1:
            raise InputError(f"it has several columns of masses: {_listed(names)}. Name one, as the third of columns.")
        places += masses
    return places


def _choose_pair(kind: FileKind, names: Sequence[str], columns: Sequence[str] | None) -> list[int]:
    """Return the places of the columns that `columns` lists, or else of the two whose names give them the roles."""
    if columns:
        places = [_find_column(names, wanted) for wanted in columns]
        if None in places or len(set(places)) < len(places):
            count = "two" if len(columns) == 2 else "three"
            raise InputError(
                f"columns = {list(columns)} does not pick {count} of its {len(names)}: {_listed(names)}. {kind.advice}"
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
    wanted = split_unit(wanted)[0]
    if not places:
        places = [place for place, name in enumerate(names) if re.sub(r" *\([^()]*\)$", "", name) == wanted]
    if not places and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    return places[0] if len(places) == 1 else None


def _listed(names: Sequence[str]) -> str:
    """Return the first few names, for a message."""
    return ", ".join(name or "(no name)" for name in names[:12])[:300]
