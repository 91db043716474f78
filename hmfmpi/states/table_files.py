"""A user's table of F(u)."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.containers import read_pair, sources
from hmfmpi.inputs.names import TABLE
from hmfmpi.inputs.text import about
from hmfmpi.theory.tabulated import Tabulated

ROUNDING = 1e-12  # of the peak: an F that is negative by less is 0


def read_table(path: Path, columns: Sequence[str] | None = None) -> tuple[Reals, list[str]]:
    """The velocities, rising, and F on them; and a line that says what was read."""
    with about(path):
        found = read_pair(path, TABLE, columns)
        u, f = _in_order(found[0].values, found[1].values, sources(TABLE, found), bool(columns))
    table = Tabulated(u, f)
    figures = f"{found[0].values.size} rows, mean velocity {table.mean:z.4g}, T = {table.dispersion**2:.4g}"
    return np.array([u, f]), [f"Read {path.name}: {sources(TABLE, found)}; {figures}, before scaling; it sets no |m|."]


def _is_sorted(values: Reals) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def _in_order(u: Reals, f: Reals, taken: str, sure: bool) -> tuple[Reals, Reals]:
    if (
        u.ndim != 1
        or u.shape != f.shape
        or not 2 <= u.size <= TABLE.most_rows
        or not (abs(np.array([u, f])) <= 1e100).all()
    ):
        raise InputError(f"a table needs from 2 to {TABLE.most_rows} rows, of finite numbers up to 1e100.")
    if f.min() < -ROUNDING * f.max() or not f.any():
        raise InputError(
            f"F is {f.min():g} at u = {u[f.argmin()]:g}, with {taken}. It must be 0 or more, and somewhere above 0. "
            f"{TABLE.advice}"
        )
    if not (sure or _is_sorted(u)) and u.size > 4 and np.ptp(np.diff(f)) < 0.01 * abs(f[1] - f[0]):
        raise InputError(f"with {taken}, F is evenly spaced and u is in no order. Are they swapped? {TABLE.advice}")
    order = np.arange(u.size)[:: 1 if u[0] <= u[-1] else -1] if _is_sorted(u) else np.argsort(u)
    repeats = np.diff(u[order]) == 0
    if (doubtful := repeats[1:] & repeats[:-1] if _is_sorted(u) else repeats).any() or repeats.all():
        value = u[order][doubtful.argmax() if doubtful.size else 0]
        raise InputError(f"u = {value:g} is given twice or more. That makes a step only as two rows of a sorted table.")
    order = order[int(repeats[0]) : u.size - int(repeats[-1])]  # F is 0 beyond the ends in any case
    if not (f[order] > 0).any():
        raise InputError("F must be above 0 over some range of u.")
    return u[order], np.maximum(f[order], 0) + 0.0
