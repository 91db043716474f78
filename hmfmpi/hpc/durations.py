"""Wall-clock durations and progress, as people and SLURM write them."""

import math
import re

from hmfmpi.errors import InputError

_SECONDS_IN = {"d": 86400, "h": 3600, "m": 60, "s": 1}
#: A number and its unit, such as "1.5 h".
_TERM = r"(\d++\.?\d*+|\.\d++)\s*+(d(?:ays?)?|h(?:ours?|rs?)?|m(?:inutes?|ins?)?|s(?:econds?|ecs?)?)\s*"
_SLURM_TIME = r"(?:(\d+)-)?(\d+(?::\d+){0,2})"


def parse_duration(text: str, name: str = "The time") -> float:
    """Return the seconds in a duration. An error calls it `name`.

    It may be written as 90m or 1h30m, or as SLURM's M, M:S, H:M:S, D-H, D-H:M, D-H:M:S or UNLIMITED.
    """
    plain = text.strip().lower() if len(text) < 200 else ""
    if plain in ("unlimited", "infinite"):
        return math.inf
    if re.fullmatch(f"(?:{_TERM})+", plain):
        return sum(float(number) * _SECONDS_IN[unit[0]] for number, unit in re.findall(_TERM, plain))
    if match := re.fullmatch(_SLURM_TIME, plain):
        days = match[1]
        fields = match[2].split(":")
        units = "hms" if days is not None or len(fields) == 3 else "ms"
        seconds = sum(float(field) * _SECONDS_IN[unit] for field, unit in zip(fields, units, strict=False))
        return float(days or 0) * _SECONDS_IN["d"] + seconds
    raise InputError(f"{name} must be a duration such as 45s, 90m, 1h30m, 12:00:00 or 2-00:00:00; got {text!r:.80}.")


def format_duration(seconds: float) -> str:
    """Format a duration to two or three figures, in the unit that suits it."""
    for unit, size in (("years", 31557600), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def format_percent(fraction: float) -> str:
    """Format a fraction as a percentage. It is rounded down, so that 100% means done."""
    return f"{math.floor(1000 * fraction + 1e-9) / 10:.1f}%"
