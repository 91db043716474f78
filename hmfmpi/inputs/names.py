"""Which two of a file's columns, or arrays, are wanted: by the key `columns`, or else by their whole names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.wording import plural

_ANGLE = r"theta|θ|th|phi|φ|angles?|phases?|positions?|pos|coord(inate)?s?|q|x"
_VELOCITY = (
    r"[uvp]|[vp]x|(angular)?(velocit(y|ies)|momentum|momenta)|vel|speeds?|omega|ω|vitesses?"
    rf"|({_ANGLE})(dot|'|\u0307)|(dot|[vp])({_ANGLE})|d({_ANGLE})(/?dt)?"
)
_DENSITY = r"[fny]|pdf|density|counts?|frequency|weights?|prob(ability)?(density)?|hist(ogram)?|distribution|f[uvp]"
_OTHER = r"|index|i|id|no|row|unnamed:.*|particle|t|time|m|mass|e|energy|error|cdf"


class Kind(NamedTuple):
    """A kind of file: what its two columns hold, the names that they go by, and its limits."""

    roles: tuple[str, str]
    patterns: tuple[str, str]
    most_rows: int
    most_text_bytes: int
    most_bytes: int
    longest: int  # an array's longest axis

    def role_of(self, name: str) -> int | None:
        """A unit or an argument in brackets does not count, nor a subscript i or 0."""
        if self.roles[1] == "F" and re.fullmatch(r"P|[pP] ?\([uvp]\)", name):
            return 1
        return next((role for role in (0, 1) if re.fullmatch(f"({self.patterns[role]})[i0]?", _bare(name))), None)

    def named_in(self, names: Sequence[str]) -> bool:
        return {0, 1} <= set(map(self.role_of, names))

    @property
    def advice(self) -> str:
        return f"Under [initial], give the names or numbers of {' and '.join(self.roles)}, as in columns = [1, 2]."


PARTICLES = Kind(("the angle", "the velocity"), (_ANGLE, _VELOCITY), 4 * 10**6, 2 * 10**8, 10**9, 10**7)
TABLE = Kind(("u", "F"), (rf"{_VELOCITY}|x|(bin)?(centre|center)s?", _DENSITY), 200_000, 2 * 10**7, 2 * 10**7, 10**6)


class Column(NamedTuple):
    """Its numbers; its name, which may be empty; where it was found; and its unit, if that is given apart."""

    values: Reals
    name: str
    place: str
    unit: str = ""


def masses_among(kind: Kind, names: Sequence[str], are_chosen: bool) -> list[int]:
    """Finds the places of any masses of particles. A vaguer name counts only if the user has not chosen the columns."""
    pattern = r"(particle)?mass(es)?[i0]?" + ("" if are_chosen else r"|(m|w|weights?|weighting)[i0]?")
    return [p for p, name in enumerate(names) if kind == PARTICLES and re.fullmatch(pattern, _bare(name))]


def _bare(name: str) -> str:
    return re.sub(r"\(.*\)|\[.*\]|[_ /](in )?(deg|rad)\w*$|[\s_$\\{}°]", "", name.lower())


def chosen(kind: Kind, names: Sequence[str], columns: Sequence[str] | None) -> list[int]:
    """The two places among `names`."""
    listed = ", ".join(name or "(no name)" for name in names[:12])[:300]
    if columns:
        found = [[p for p, name in enumerate(names) if name == wanted] for wanted in columns]
        found = [places or ([int(w) - 1] if w.isdecimal() else []) for places, w in zip(found, columns, strict=True)]
        if all(len(places) == 1 and 0 <= places[0] < len(names) for places in found) and found[0] != found[1]:
            return [places[0] for places in found]
        raise InputError(f"columns = {list(columns)} does not pick two of its {len(names)}: {listed}. {kind.advice}")
    roles = list(map(kind.role_of, names))
    if roles.count(0) == roles.count(1) == 1:
        return [roles.index(0), roles.index(1)]
    unknown = [name for name, role in zip(names, roles, strict=True) if role is None]
    if len(names) == 2 and (not any(names) or (unknown and not any(re.fullmatch(_OTHER, n.lower()) for n in unknown))):
        return [1, 0] if roles[0] == 1 or roles[1] == 0 else [0, 1]
    raise InputError(
        f"its {plural(len(names), 'column')} do not say which are {' and '.join(kind.roles)}: {listed}. {kind.advice}"
    )
