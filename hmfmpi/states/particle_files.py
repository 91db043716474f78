"""A user's file of particles, and the copy of it that a campaign keeps: angles in radians, and velocities."""

import hashlib
import io
import math
import os
import re
import struct
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from hmfmpi.arrays import Integers, Reals
from hmfmpi.errors import InputError, StorageError
from hmfmpi.inputs.arguments import NO_UNIT, finite
from hmfmpi.inputs.containers import describe_sources, read_pair
from hmfmpi.inputs.keys import Settings
from hmfmpi.inputs.names import PARTICLES, Column, counts_rows
from hmfmpi.inputs.text import about
from hmfmpi.nbody.species import Species, sorted_by_mass, weighted_sum
from hmfmpi.states.unsteady import mode_sums, squared_mode
from hmfmpi.wording import plural

_DEGREES = re.compile(r"deg|°", re.IGNORECASE)
#: In a column's name, where other words may stand too: units of angle, and in brackets lengths, that are not converted.
_OTHER_UNITS = re.compile(
    r"π|(?<![a-z])(pi|turns?|rev\w*|cycles?|grads?|gon|(m|u|µ|milli|micro)rad\w*|arc\w+|mas|hourangle)(?![a-z])"
    r"|[(\[] ?([kcmuµn]?m|met(re|er)s?|[km]?pc|au|å) ?[)\]]",
    re.IGNORECASE,
)
_RADIANS = re.compile(r"rad(ian)?s?", re.IGNORECASE)


def copy_name(digest: str) -> str:
    """Return the name of a campaign's copy of the particles that have this digest."""
    return f"particles-{digest[:8]}.npz"


def as_npz(theta: Reals, u: Reals) -> bytes:
    """Return the bytes of a campaign's copy of its particles."""
    buffer = io.BytesIO()
    np.savez(buffer, theta=theta, u=u)
    return buffer.getvalue()


def in_radians(angle: Column, velocity: Column, sure: bool) -> Reals:
    """The gate for particles from outside, by file or from Python. It gives the angles, and obeys or refuses units.

    Degrees that look like radians are refused, unless it is `sure` of the columns.
    """
    names = [f"{column.name} ({column.unit})" if column.unit else column.name for column in (angle, velocity)]
    is_known = angle.unit.lower() in NO_UNIT or _RADIANS.fullmatch(angle.unit) or _DEGREES.match(angle.unit)
    turning = _DEGREES.search(names[1]) or _OTHER_UNITS.search(velocity.unit.partition("/")[0])
    if not is_known or _OTHER_UNITS.search(angle.name) or turning:
        raise InputError(f"the units of {names[0]!r} and {names[1]!r} cannot be converted. Give both in radians.")
    if not _DEGREES.search(names[0]):
        return angle.values
    if not sure and angle.values.size > 10 and 3 < abs(angle.values).max() <= math.tau:
        raise InputError(
            f"{names[0]!r} says degrees, but the angles span a circle in radians. Mend the name; "
            "or, if it is right, give [initial] columns."
        )
    return np.radians(angle.values)


def on_degrees(theta: Reals) -> str | None:
    """Warns of angles that are taken for radians, and look like degrees."""
    if not 1.5 * math.tau < (widest := abs(theta).max()) <= 360:
        return None
    return f"the angles reach {widest:.4g}, which looks like degrees, but they are read as radians."


def _species_and_order(found: Sequence[Column]) -> tuple[tuple[Species, ...], Integers | slice]:
    """Return the species, and the order that brings each one's particles together."""
    unequal = [column for column in found[2:] if np.ptp(column.values)]
    if not unequal:
        return (), slice(None)
    rows = unequal[0].values.reshape(-1, unequal[0].values.shape[-1])
    if len(unequal) > 1 or unequal[0].name.lower().startswith("w"):  # a weight may be a statistical one
        names = " and ".join(repr(column.name) for column in unequal)
        raise InputError(f'its {names} may hold masses. Name one column "mass", and take any other out of the file.')
    if (rows != rows[0]).any():
        raise InputError("its masses differ from state to state. Give each particle the same one in all.")
    return sorted_by_mass(rows[0])


def _states(found: Sequence[Column], sure: bool) -> Reals:
    """Check the columns, and return them shaped (realisations, 2, particles), with the particles sorted by mass."""
    angle, velocity = found[:2]
    theta, u = np.atleast_2d(angle.values), np.atleast_2d(velocity.values)
    if theta.ndim != 2 or theta.shape != u.shape or not theta.size:
        raise InputError("it must hold angles and velocities of one shape: (particles) or (realisations, particles).")
    finite(theta, "the angle")
    finite(u, "the velocity")
    if not (sure or angle.name) and theta.size > 4 and counts_rows(theta[0]):
        raise InputError(f"its {angle.place} counts the rows, and is no angle. {PARTICLES.advice}")
    return np.stack([np.atleast_2d(in_radians(angle, velocity, sure)), u], axis=1)[..., _species_and_order(found)[1]]


def _digest(states: Reals) -> str:
    """Return the hash by which a campaign knows its particles, whatever file they came from."""
    hashed = hashlib.sha256(repr(states.shape).encode())
    hashed.update(np.ascontiguousarray(states).data)
    return hashed.hexdigest()[:32]


def described(
    path: Path, columns: Sequence[str], sizes: Sequence[int], realisations: int, harmonics: int, is_in_field: bool
) -> tuple[Settings, list[str]]:
    """Check a file of particles against a campaign's keys.

    Return the facts that the campaign keeps of the file, and lines that tell the user what was read. `sizes` are the
    values of the key `particles`, and `harmonics` is the number of the potential's harmonics.
    """
    with about(path):
        found = read_pair(path, PARTICLES, columns)
        states = _states(found, bool(columns))
        species, _ = _species_and_order(found)
    count, _, particles = states.shape
    if list(sizes) != [particles]:
        raise InputError(f"{path} holds states of {particles} particles. Set particles = {particles}.")
    if realisations > count:
        raise InputError(
            f"{path} holds {plural(count, 'state')}, and each makes one realisation. "
            f"Set realisations = {count}, or give more."
        )
    facts: Settings = dict(
        digest=_digest(states),
        states=count,
        particles=particles,
        mean_square=math.fsum(weighted_sum(u * u, species) for _, u in states) / (count * particles),
        squared_modes=[
            math.fsum(squared_mode(theta, k, species) for theta, _ in states) / count for k in range(1, harmonics + 1)
        ],
    )
    if is_in_field:
        facts["m_x"] = math.fsum(mode_sums(theta, 1, species)[0] for theta, _ in states) / (count * particles)
    lines = [
        f"Read {path.name}: {describe_sources(PARTICLES, found)}; {plural(count, 'state')} of {particles} particles, "
        f"mean velocity {states[:, 1].mean():z.4g}, T = {facts['mean_square']:.4g}, "
        f"|m| = {facts['squared_modes'][0] ** 0.5:.4g}."
    ]
    if species:
        facts["species"] = list(map(list, species))
        lines.append(f"Its masses make {len(species)} species, and the particles are sorted by them, lightest first.")
    if warning := on_degrees(states[:, 0]):
        lines.append(f'Warning: {warning} If they are degrees, name their column "theta (deg)".')
    return facts, lines


def checked_states(path: Path, digest: str, columns: tuple[str, ...] = ()) -> Reals:
    """Return a file's states, shaped (realisations, 2, particles), or raise StorageError unless they have this digest.

    `columns` are those of the user's file, and are not applied to the campaign's copy.
    """
    try:
        found = read_pair(path, PARTICLES, None if path.name == copy_name(digest) else columns)
        if _digest(states := _states(found, sure=True)) == digest:
            return states
    except InputError:
        pass
    raise StorageError(f"{path} is missing, unreadable or changed. Run the campaign's own file again to restore it.")


class _Copy:
    """A campaign's own copy, which is not compressed, so that one state can be read without the others."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.starts = []  # where the angles and the velocities begin in the file
        with zipfile.ZipFile(path) as archive, path.open("rb") as file:
            for member in ("theta.npy", "u.npy"):
                file.seek(archive.getinfo(member).header_offset + 26)  # the lengths of its name and its extra field
                file.seek(sum(struct.unpack("<HH", file.read(4))), io.SEEK_CUR)
                np.lib.format.read_magic(file)
                (self.count, self.particles), is_by_column, kind = np.lib.format.read_array_header_1_0(file)
                if is_by_column or kind.str != "<f8":
                    raise ValueError("it must be read whole")
                self.starts.append(file.tell())

    def state(self, number: int) -> Reals:
        """Return the angles and velocities of one realisation."""
        size = 8 * self.particles
        with self.path.open("rb") as file:
            parts = [os.pread(file.fileno(), size, start + number * size) for start in self.starts]
        return np.frombuffer(b"".join(parts)).reshape(2, self.particles)

    def digest(self) -> str:
        """Return the hash of all the states, with only one in memory at a time."""
        hashed = hashlib.sha256(repr((self.count, 2, self.particles)).encode())
        for number in range(self.count):
            hashed.update(self.state(number).data)
        return hashed.hexdigest()[:32]


#: The copies that are known to be whole, by their path, size and time of change.
_checked_copies: set[tuple[Path, int, int]] = set()


def _stamp(path: Path) -> tuple[Path, int, int]:
    """Return a file's path, size and time of change."""
    facts = path.stat()
    return path, facts.st_size, facts.st_mtime_ns


def trust(path: Path) -> None:
    """Note that another rank has just checked this copy, so that this one need read only its own states."""
    with suppress(OSError):
        _checked_copies.add(_stamp(path))


def stored_state(paths: tuple[Path, ...], digest: str, columns: tuple[str, ...], number: int) -> Reals:
    """Return the angles and velocities of one realisation, from the campaign's copy if that is good."""
    if paths[-1].name == copy_name(digest):
        with suppress(OSError, ValueError, KeyError, struct.error, zipfile.BadZipFile):
            copy = _Copy(paths[-1])
            stamp = _stamp(paths[-1])
            if stamp in _checked_copies or copy.digest() == digest:
                _checked_copies.add(stamp)
                _all_states.cache_clear()
                return copy.state(number)
    return _all_states(paths, digest, columns)[number]


@lru_cache(maxsize=1)
def _all_states(paths: tuple[Path, ...], digest: str, columns: tuple[str, ...]) -> Reals:
    """Return all the states, from the last of these files that has the right digest."""
    for path in reversed(paths[1:]):
        with suppress(StorageError):
            return checked_states(path, digest, columns)
    return checked_states(paths[0], digest, columns)
