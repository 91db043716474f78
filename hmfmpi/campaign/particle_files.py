"""Reads and writes whole states: angles in radians, and velocities."""

import hashlib
import io
import math
import re
import zipfile
import zlib
from functools import lru_cache
from pathlib import Path

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.columns import read_bytes, read_columns
from hmfmpi.campaign.keys import Settings
from hmfmpi.errors import InputError, StorageError
from hmfmpi.initial.condition import squared_mode

MOST_BYTES, MOST_TEXT_BYTES, MOST_ROWS = 10**9, 2 * 10**8, 4 * 10**6


def as_npz(theta: Reals, u: Reals) -> bytes:
    """The form in which states are handed out, and taken in."""
    buffer = io.BytesIO()
    np.savez(buffer, theta=theta, u=u)
    return buffer.getvalue()


def _from_npz(path: Path) -> Reals:
    raw = read_bytes(path, MOST_BYTES)
    try:
        with np.load(io.BytesIO(raw)) as arrays:
            if sum(entry.file_size for entry in arrays.zip.infolist()) > MOST_BYTES:
                raise InputError(f"{path} unpacks to more than the limit of 1 GB. Keep fewer states.")
            theta, u = (np.atleast_2d(arrays[name]).astype(float, casting="safe") for name in ("theta", "u"))
        if theta.ndim == 2 and theta.size:
            return np.stack([theta, u], axis=1)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, OSError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
        pass
    raise InputError(
        f"{path} must hold the real arrays theta and u, of one shape: (particles) or (realisations, particles). "
        "Write it with numpy.savez(path, theta=..., u=...)."
    )


def _states(path: Path) -> Reals:
    if path.suffix.lower() == ".npz":
        return _from_npz(path)
    numbers, names = read_columns(path, read_bytes(path, MOST_TEXT_BYTES), MOST_ROWS)
    angle_last = names and re.match("theta|θ|angle", names[1].lower())
    return np.ascontiguousarray(numbers[None, ::-1] if angle_last else numbers[None])


def _digest(states: Reals) -> str:
    return hashlib.sha256(repr(states.shape).encode() + states.tobytes()).hexdigest()[:32]


def described(path: Path, settings: Settings) -> Settings:
    """Reads the file, and checks it against the keys. Returns what a campaign must know of it without reading it."""
    states = _states(path)
    count, _, particles = states.shape
    if not (abs(states) < 1e50).all():
        raise InputError(f"{path} holds NaN, infinity or a number above 1e50. Remove those particles.")
    if settings["particles"] != [particles]:
        raise InputError(f"{path} holds states of {particles} particles. Set particles = {particles}.")
    if settings["realisations"] > count:
        raise InputError(
            f"{path} holds {count} state(s), and each makes one realisation. Set realisations = {count}, or give more."
        )
    harmonics = range(1, len(settings["harmonics"]) + 1)
    return dict(
        digest=_digest(states),
        states=count,
        particles=particles,
        mean_square=math.fsum(math.fsum(u * u) for _, u in states) / (count * particles),
        squared_modes=[math.fsum(squared_mode(theta, k) for theta, _ in states) / count for k in harmonics],
    )


def checked_states(path: Path, digest: str) -> Reals:
    """By realisation, (θ, velocity) and particle."""
    try:
        if _digest(states := _states(path)) == digest:
            return states
    except InputError:
        pass
    raise StorageError(f"{path} is missing, unreadable or changed. Run the campaign's own file again to restore it.")


#: For drawing one realisation after another.
kept_states = lru_cache(maxsize=1)(checked_states)
