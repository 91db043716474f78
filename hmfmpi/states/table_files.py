"""A user's table of F(u)."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.containers import describe_sources, read_columns
from hmfmpi.inputs.names import TABLE
from hmfmpi.inputs.text import errors_naming
from hmfmpi.theory.tabulated import Tabulated

ROUNDING = 1e-12  # of the peak: an F that is negative by less is 0


def read_table(path: Path, columns: Sequence[str] | None = None) -> tuple[Reals, list[str]]:
    """Return a file's rising velocities and F on them, as two rows; and a line that tells the user what was read."""
    with errors_naming(path):
        if columns and len(columns) > 2:
            raise InputError("a table has no masses. Give columns just two names or numbers: those of u and F.")
        found = read_columns(path, TABLE, columns)
        sources = describe_sources(TABLE, found)
        u, f = found.first.values, found.second.values
        rows = u.size
        _check_values(u, f, sources)
        if not columns and _look_swapped(u, f):
            raise InputError(
                f"with {sources}, F is evenly spaced and u is in no order. Are they swapped? {TABLE.advice}"
            )
        u, f = _sort_rows(u, f)
    table = Tabulated(u, f)
    figures = f"{rows} rows, mean velocity {table.mean:z.4g}, T = {table.dispersion**2:.4g}"
    line = f"Read {path.name}: {sources}; {figures}, before scaling; it sets no |m|."
    if found.unread:
        line += f" Not read: {', '.join(found.unread)[:300]}."
    return np.array([u, f]), [line]


def _check_values(u: Reals, f: Reals, sources: str) -> None:
    """Refuse a table that has too few or too many rows, a number that is not finite, or a negative F."""
    has_rows = u.ndim == 1 and u.shape == f.shape and 2 <= u.size <= TABLE.most_rows
    if not (has_rows and (abs(np.array([u, f])) <= 1e100).all()):
        raise InputError(f"a table needs from 2 to {TABLE.most_rows} rows, of finite numbers up to 1e100.")
    if f.min() < -ROUNDING * f.max() or not f.any():
        raise InputError(
            f"F is {f.min():g} at u = {u[f.argmin()]:g}, with {sources}. It must be 0 or more, and somewhere above 0. "
            f"{TABLE.advice}"
        )


def _is_sorted(values: Reals) -> bool:
    """Return whether the values never fall, or never rise."""
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def _look_swapped(u: Reals, f: Reals) -> bool:
    """Return whether F is evenly spaced, as a grid of velocities would be, while u is in no order."""
    return bool(u.size > 4 and not _is_sorted(u) and np.ptp(np.diff(f)) < 0.01 * abs(f[1] - f[0]))


def _sort_rows(u: Reals, f: Reals) -> tuple[Reals, Reals]:
    """Return the table with u rising.

    Two rows with the same u make a step. Only their order says which way it goes, so the table must already be sorted.
    """
    was_sorted = _is_sorted(u)
    if not was_sorted:
        order = np.argsort(u)
        u, f = u[order], f[order]
    elif u[0] > u[-1]:
        u, f = u[::-1], f[::-1]

    repeats = np.diff(u) == 0
    doubtful = repeats[1:] & repeats[:-1] if was_sorted else repeats
    if doubtful.any() or repeats.all():
        value = u[doubtful.argmax()] if doubtful.any() else u[0]
        raise InputError(f"u = {value:g} is given twice or more. That makes a step only as two rows of a sorted table.")

    # A step at either end needs no row, since F is 0 beyond the ends in any case.
    if repeats[0]:
        u, f = u[1:], f[1:]
    if repeats[-1]:
        u, f = u[:-1], f[:-1]
    if not (f > 0).any():
        raise InputError("F must be above 0 over some range of u.")
    return u, np.maximum(f, 0) + 0.0  # adding 0 turns −0 into 0
