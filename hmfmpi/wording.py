"""How numbers, tables and near misses are put into words, for messages and summaries."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)(?![\w]|\.\w)")
#: A theory's value is taken for a round-off of 0 if it is below this share of the measurement's error.
ROUND_OFF = 1e-6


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
        return _to_figures(value, 4)
    error = float(f"{error:.2g}")
    decimals = 1 - math.floor(math.log10(error))
    value = round(float(value), decimals)
    size = max(abs(value), error)
    if 1e-3 <= size < 1e6:
        return f"{value:z.{max(decimals, 0)}f} ± {error:.{max(decimals, 0)}f}"
    power = math.floor(math.log10(size))
    return f"({value / 10**power:z.{decimals + power}f} ± {error / 10**power:.{decimals + power}f})e{power}"


def rounded_theory(theory: float | None, error: float | None) -> str:
    """Format a theory's value to four figures, or to as many as a measurement with this error is given."""
    if theory is None or not (error and math.isfinite(theory * error)):
        return rounded(theory)
    if abs(theory) < ROUND_OFF * error:
        return "0"
    figures = 2 + math.floor(math.log10(abs(theory))) - math.floor(math.log10(error))
    return _to_figures(theory, max(4, figures))


def _to_figures(value: float, figures: int) -> str:
    """Format a value to so many figures. Like a value with an error, a large one has a power of ten from 1e6 on."""
    text = f"{value:z#.{figures}g}".rstrip(".")
    return f"{float(text):.0f}" if "e+" in text and abs(float(text)) < 1e6 else text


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


class MergedNote(NamedTuple):
    """A note, word for word, and the places of the setups that have it."""

    text: str
    places: list[int]
    #: The places of the setups whose like note is left out, since its numbers lie between those that are given.
    between: list[int]


def merged_notes(notes: Sequence[Iterable[str]]) -> list[MergedNote]:
    """Return each of several setups' notes once.

    Of the notes that differ only in their numbers, those with the least or the greatest of any number are kept. Their
    numbers are never mixed, since one setup's advice may be wrong for another.
    """
    alike: dict[tuple[object, ...], dict[int, str]] = {}
    for place, own in enumerate(notes):
        for note in dict.fromkeys(own):
            kind: tuple[object, ...] = tuple(_NUMBER.split(note)[::2])  # its words
            while place in alike.get(kind, ()):  # two notes of one setup speak of different things
                kind += ("again",)
            alike.setdefault(kind, {})[place] = note
    merged = []
    for group in alike.values():
        kept = _extreme_notes(list(dict.fromkeys(group.values())))
        merged += [MergedNote(text, [place for place in group if group[place] == text], []) for text in kept]
        merged[-1].between.extend(place for place in group if group[place] not in kept)
    return merged


def _extreme_notes(notes: Sequence[str]) -> list[str]:
    """Return the first of these like notes to have the least of each number that varies, and the greatest."""
    columns = zip(*(map(float, _NUMBER.findall(note)) for note in notes), strict=True)
    places = {column.index(end(column)) for column in columns if len(set(column)) > 1 for end in (min, max)}
    return [notes[place] for place in sorted(places or {0})]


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
