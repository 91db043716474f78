"""Reads a user's table of F(u)."""

import re
from pathlib import Path

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.columns import read_bytes, read_columns
from hmfmpi.errors import InputError

MOST_ROWS, MOST_BYTES = 20_000, 5_000_000


def read_table(path: Path) -> Reals:
    """The velocities, rising, and F on them. The velocities come first, unless the header names F first."""
    (u, f), names = read_columns(path, read_bytes(path, MOST_BYTES), MOST_ROWS)
    if names and re.match(r"(f|pdf|density)(?![a-z])", names[0].lower()):
        u, f = f, u
    order = np.argsort(u, kind="stable")
    if (f < 0).any():
        raise InputError(f"{path}: F is {f.min():g} at u = {u[f.argmin()]:g}. Put u first, then an F of 0 or more.")
    if (repeats := u[order][1:][np.diff(u[order]) == 0]).size:
        raise InputError(f"{path}: u = {repeats[0]:g} is given twice. Put u first, and give each value once.")
    if u.size < 2 or not f.any() or max(abs(u).max(), f.max()) > 1e100:
        raise InputError(f"{path} needs two rows or more, with an F above 0 and no number above 1e100.")
    return np.array([u[order], f[order]])
