"""Wall-clock durations and progress, as people and SLURM write them."""

import math
import re

from hmfmpi.errors import InputError

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_TERM = r"(\d++\.?\d*+|\.\d++)\s*+(d(?:ays?)?|h(?:ours?|rs?)?|m(?:inutes?|ins?)?|s(?:econds?|ecs?)?)\s*"


def seconds_in(text: str, name: str = "The time") -> float:
    """Reads 90m or 1h30m, and SLURM's M, M:S, H:M:S, D-H, D-H:M, D-H:M:S and UNLIMITED."""
    plain = text.strip().lower() if len(text) < 200 else ""
    if plain in ("unlimited", "infinite"):
        return math.inf
    if re.fullmatch(f"(?:{_TERM})+", plain):
        return sum(float(number) * _UNITS[unit[0]] for number, unit in re.findall(_TERM, plain))
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", plain):
        days, fields = match[1], match[2].split(":")
        units = (3600, 60, 1) if days is not None or len(fields) == 3 else (60, 1)
        return float(days or 0) * 86400 + sum(float(f) * unit for f, unit in zip(fields, units, strict=False))
    raise InputError(f"{name} must be a duration such as 45s, 90m, 1h30m, 12:00:00 or 2-00:00:00; got {text!r:.80}.")


def spoken(seconds: float) -> str:
    """Two or three figures, in the unit that suits."""
    for unit, size in (("years", 31557600), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def percent(fraction: float) -> str:
    """Rounded down, so that 100% means done."""
    return f"{math.floor(1000 * fraction + 1e-9) / 10:.1f}%"
