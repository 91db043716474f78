"""How numbers, tables and near misses are put into words, for messages and summaries."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)(?![\w]|\.\w)")


class ModelWords(NamedTuple):
    """The words and letters in which results speak of a model. By default they are the ring's."""

    velocity: str = "velocity"
    velocities: str = "velocities"
    field: str = "h"
    temperature: str = "T"
    #: The letter of what the model has in place of a velocity, if it is not one.
    symbol: str | None = None

    def applied_to(self, text: str) -> str:
        """Return a built-in question, label or caption in these words."""
        return text.replace("velocities", self.velocities).replace("velocity", self.velocity)


def plural(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 setup" or "3 setups"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def rounded(value: float | None, error: float | None = None) -> str:
    """Format a value to the second figure of its error, or to four figures if it has none.

    A small value gets a power of ten, so that it never prints as 0.000.
    """
    if value is None or not math.isfinite(value):
        return "-"
    if not (error and math.isfinite(error)):
        return f"{value:#.4g}".rstrip(".")
    decimals = 1 - math.floor(math.log10(error))
    size = max(abs(value), error)
    if 1e-3 <= size < 1e6:
        return f"{value:.{max(decimals, 0)}f} ± {error:.{max(decimals, 0)}f}"
    power = math.floor(math.log10(size))
    return f"({value / 10**power:.{decimals + power}f} ± {error / 10**power:.{decimals + power}f})e{power}"


def rounded_theory(theory: float | None, error: float | None) -> str:
    """Format a theory's value to four figures, or to as many as a measurement with this error is given."""
    if not (theory and error and math.isfinite(theory * error)):
        return rounded(theory)
    figures = 2 + math.floor(math.log10(abs(theory))) - math.floor(math.log10(error))
    return f"{theory:#.{max(4, figures)}g}".rstrip(".")


def rounded_interval(value: float, low: float, high: float | None) -> str:
    """Format a positive value and its interval, to the first figure of its distance from the nearer end.

    Each number keeps two figures at least. An interval that is open above has no `high`.
    """
    gap = min(value - low, (high or math.inf) - value)
    figures = max(2, 1 + math.floor(math.log10(value)) - math.floor(math.log10(gap))) if gap > 0 else 3

    def text(number: float) -> str:
        return f"{float(f'{number:.{figures}g}'):g}"

    return f"{text(value)} ({text(low)} {'or more' if high is None else f'to {text(high)}'})"


def rounded_up(least: float, figures: int) -> float:
    """Round a lower limit up to so many significant figures, so that the number which is advised meets it."""
    return float(Context(figures, ROUND_CEILING).create_decimal(str(least)))


def rounded_down(most: float, figures: int) -> float:
    """Round an upper limit down to so many significant figures, so that the number which is advised meets it."""
    return float(Context(figures, ROUND_FLOOR).create_decimal(str(most)))


def merged_notes(notes: Sequence[Iterable[str]]) -> list[tuple[str, list[int]]]:
    """Return each of several setups' notes once, with the places of the setups that have it.

    Notes that differ only in their numbers become one, which gives the range of each number.
    """
    alike: dict[tuple[object, ...], dict[int, list[str]]] = {}
    for place, own in enumerate(notes):
        for note in dict.fromkeys(own):
            parts = _NUMBER.split(note)  # words and numbers in turn
            kind: tuple[object, ...] = tuple(parts[::2])
            while place in alike.get(kind, ()):  # two notes of one setup speak of different things
                kind += ("again",)
            alike.setdefault(kind, {})[place] = parts
    return [("".join(map(_range_of, zip(*group.values(), strict=True))), list(group)) for group in alike.values()]


def _range_of(texts: Sequence[str]) -> str:
    """Return the one text that these all are, or else the range of the numbers that they are."""
    if len(set(texts)) == 1:
        return texts[0]
    low, high = min(texts, key=float), max(texts, key=float)
    return f"{low} to {high}" if float(low) < 0 else f"{low}–{high}"


def aligned_lines(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """Lay out a table for the terminal, with each column aligned to the right."""
    cells = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]


def nearest_name(typed: str, names: Iterable[str]) -> str | None:
    """Return the name that differs from `typed` only by a slip of the fingers, if there is one."""
    from difflib import get_close_matches

    by_lower_case = {name.lower(): name for name in names}
    matches = get_close_matches(typed[:100].lower(), by_lower_case, n=1, cutoff=0.75)
    return by_lower_case[matches[0]] if matches else None


def did_you_mean(typed: str, names: Iterable[str], otherwise: str = "") -> str:
    """Return the sentence that ends an error about an unknown name: a suggestion, or else `otherwise`."""
    nearest = nearest_name(typed, names)
    return f"Did you mean {nearest}?" if nearest else otherwise
