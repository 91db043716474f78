"""The units of a user's angles and velocities, whether they come from a file or from Python.

Radians and degrees are obeyed. Any other unit is refused, and so are angles whose unit is not named, if they are large
or if anything beside them mentions degrees.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import NO_UNIT, WithUnit, finite, unwrap
from hmfmpi.units import VELOCITY, Units

#: Angles beyond this, a turn and a half, could as well be degrees.
_LARGEST_UNNAMED = 1.5 * math.tau
_RADIANS = r"(in )?rad(ian)?s?"
_DEGREES = r"(in )?(degs?|degrees?(_east)?|degrés?|°)"
_MENTION_OF_DEGREES = re.compile(r"°|deg(s|rees?|rés?)?(?![a-z]|[ _-]of[ _-]freedom)", re.IGNORECASE)
_TIME = r"(s|sec|seconds?|t|time|unit time|time unit)"
#: Radians per unit of time, as in "rad/s", "1 / s" or "rad s-1"; and the two labels of a campaign's own results.
_VELOCITY_UNIT = (
    rf"({_RADIANS}|1)? ?(/|per) ?{_TIME}|({_RADIANS}[ .*]*)?{_TIME}(\^|\*\*)?[-−]1|{_RADIANS}"
    r"|standard momentum|velocity dispersion|model velocity"
)


@dataclass(frozen=True, eq=False)
class Angles(WithUnit):
    """Angles whose unit is named. They may be given wherever hmfmpi takes the angles of your own particles.

    Plain numbers are radians, but are refused if any lies beyond ±3π, since they could then be degrees.

    Parameters
    ----------
    values : array_like
        The angles. They may wind round the ring any number of times.
    unit : str
        "radians" or "degrees".
    """

    values: ArrayLike
    unit: str

    def __post_init__(self) -> None:
        if not (isinstance(self.unit, str) and is_angle_unit(self.unit)):
            raise InputError(f'The unit of Angles must be "radians" or "degrees"; got {self.unit!r:.80}.')


def is_angle_unit(unit: str) -> bool:
    """Return whether this names radians or degrees."""
    return _matches(f"{_RADIANS}|{_DEGREES}", unit)


def is_degrees(unit: str) -> bool:
    """Return whether this names degrees."""
    return _matches(_DEGREES, unit)


def to_radians(values: Reals, units: Sequence[str], remarks: str, name: str, how_to_name: str) -> Reals:
    """Return angles in radians.

    `units` are all that they are said to be in, `remarks` is any other text beside them, and `how_to_name` ends a
    refusal.
    """
    units = [unit for unit in units if unit.lower() not in NO_UNIT]
    if not units:
        if mention := _MENTION_OF_DEGREES.search(remarks):
            raise InputError(
                f"{name} has no unit that hmfmpi reads, but a name, comment or attribute beside it says "
                f"{mention[0]!r}. Name the unit: {how_to_name}"
            )
        if (widest := abs(values).max()) > _LARGEST_UNNAMED:
            raise InputError(
                f"{name} reaches {widest:.4g}, which looks like degrees, but could be radians that wind round the "
                f"ring. Name the unit: {how_to_name}"
            )
        return values
    for unit in units:
        if not is_angle_unit(unit):
            raise InputError(f"{name} is in {unit!r}, which cannot be converted. Give it in radians or degrees.")
    if len(set(map(is_degrees, units))) > 1:
        raise InputError(f"{name} is said to be in both radians and degrees. Take out the one that is wrong.")
    return np.radians(values) if is_degrees(units[0]) else values


def require_angular_velocity(units: Sequence[str], name: str) -> None:
    """Refuse velocities in any unit but radians per unit of time."""
    for unit in units:
        if unit.lower() not in NO_UNIT and not _matches(_VELOCITY_UNIT, unit):
            raise InputError(
                f"{name} is in {unit!r}, which cannot be converted. Give it as plain numbers, in radians per unit of "
                "the simulation's time."
            )


def other_velocity_label(wanted: Units, units: Sequence[str]) -> str | None:
    """Return the label of velocities in hmfmpi's other system of units, if it is among `units`."""
    names = ("standard", "model") if wanted.name == "dispersion" else ("dispersion",)  # those two have one scale
    labels = (Units(name).label(VELOCITY) for name in names)
    return next((label for label in labels if any(_matches(label, unit) for unit in units)), None)


def require_velocity_in(wanted: Units, units: Sequence[str], name: str) -> None:
    """Refuse velocities that are labelled as those of hmfmpi's other system of units."""
    other = other_velocity_label(wanted, units)
    if not other:
        return
    if wanted.name == "model":
        cure = "Multiply"
    elif wanted.standard:
        cure = "Give q, with the value of the run that they come from, and no energy or temperature; or multiply"
    else:
        cure = "Leave out q, and in a campaign give energy or temperature; or divide"
    raise InputError(
        f"{name} is in units of {other!r}, and would be taken for {wanted.label(VELOCITY)!r}. {cure} the velocities "
        "by √(q/2), and give them with no label."
    )


def checked_particles(theta: ArrayLike, u: ArrayLike, fewest: int) -> tuple[Reals, Reals]:
    """Return the angles, in radians, and the velocities that a user gives from Python, as two 1-D arrays."""
    remarks = " ".join(str(getattr(theta, key, "")) for key in ("name", "attrs", "description", "meta"))
    theta, angle_units = unwrap(theta, "theta")
    u, velocity_units = unwrap(u, "u")
    angles = np.atleast_1d(finite(theta, "theta"))
    velocities = np.atleast_1d(finite(u, "u"))
    if angles.ndim != 1 or angles.shape != velocities.shape or angles.size < fewest:
        raise InputError(
            f"theta and u must be 1-D and of one length, {fewest} or more; got {np.shape(theta)} and {np.shape(u)}."
        )
    require_angular_velocity(velocity_units, "u")
    how_to_name = 'give hmfmpi.Angles(theta, "degrees") or hmfmpi.Angles(theta, "radians").'
    return to_radians(angles, angle_units, remarks, "theta", how_to_name), velocities


def _matches(pattern: str, unit: str) -> bool:
    """Return whether a whole unit matches a pattern, in any letter case."""
    return re.fullmatch(pattern, unit.strip(), re.IGNORECASE) is not None
