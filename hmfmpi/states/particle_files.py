"""A user's file of particles, and the copy of it that a campaign keeps: angles in radians, and velocities."""

import io
import json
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

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError, StorageError
from hmfmpi.inputs.angles import is_degrees, require_angular_velocity, require_velocity_in, to_radians
from hmfmpi.inputs.arguments import finite
from hmfmpi.inputs.containers import describe_sources, read_columns
from hmfmpi.inputs.keys import KeyValues
from hmfmpi.inputs.names import PARTICLES, Column, Selection, counts_rows, is_momentum
from hmfmpi.inputs.text import errors_naming
from hmfmpi.nbody.species import Species, group_by_mass, masses_of, weighted_sum
from hmfmpi.states.sampling import particles_digest
from hmfmpi.states.unsteady import mode_sums, squared_mode
from hmfmpi.units import Units
from hmfmpi.wording import plural

#: The arrays of a campaign's own copy. Their unit is named, so they may wind round the ring.
_COPY_COLUMNS = ("theta (rad)", "u")


def copy_name(digest: str) -> str:
    """Return the name of a campaign's copy of the particles that have this digest."""
    return f"particles-{digest[:8]}.npz"


def as_npz(theta: Reals, u: Reals) -> bytes:
    """Return the bytes of a campaign's copy of its particles."""
    buffer = io.BytesIO()
    np.savez(buffer, theta=theta, u=u)
    return buffer.getvalue()


def read_particles(
    path: Path, columns: Sequence[str], units: Units | None = None
) -> tuple[Reals, tuple[Species, ...], str]:
    """Return a file's states, their species, and a phrase that says where they were read.

    The states are shaped (realisations, 2, particles): the angles in radians, and then the velocities. The particles
    are sorted by mass. If `units` are given, velocities that are labelled with the other system are refused.
    """
    found = read_columns(path, PARTICLES, columns)
    angle, velocity = found.first, found.second
    theta, u = np.atleast_2d(angle.values), np.atleast_2d(velocity.values)
    if theta.ndim != 2 or theta.shape != u.shape or not theta.size:
        raise InputError("it must hold angles and velocities of one shape: (particles) or (realisations, particles).")
    finite(theta, "the angle")
    finite(u, "the velocity")
    if not (columns or angle.name) and theta.size > 4 and counts_rows(theta[0]):
        raise InputError(f"its {angle.place} counts the rows, and is no angle. {PARTICLES.advice}")
    _require_all_read(found)
    require_angular_velocity(velocity.units, f"the velocity in {velocity.place}")
    if units:
        require_velocity_in(units, velocity.units, f"the velocity in {velocity.place}")
    states = np.stack([np.atleast_2d(_angles_in_radians(found, columns)), u], axis=1)
    sources = describe_sources(PARTICLES, found)
    if found.masses is None:
        return states, (), sources

    masses = _one_mass_each(found.masses, theta.shape[1])
    if is_momentum(velocity.name) and (masses != 1).any():
        raise InputError(
            f"it has masses, and its {velocity.name!r} names momenta, but hmfmpi needs velocities. Divide it by the "
            'masses, and name it "velocity". If it holds velocities already, only rename it.'
        )
    species, order = group_by_mass(masses)
    return states[..., order], species, f"{sources}, with the masses from {found.masses.place}"


def _entry_for(column: Column) -> str:
    """Return the entry of `columns` that chooses this column: an array's name, or else its number."""
    return re.sub(r"^(column|row) (?=\d+$)", "", column.place)


def _require_all_read(found: Selection) -> None:
    """Refuse a file that has a further column, which could hold masses or weights."""
    if not found.unread:
        return
    entries = [_entry_for(column) for column in (found.first, found.second)]
    raise InputError(
        f"it also holds {', '.join(found.unread)[:300]}, which would not be read. Under [initial], say what to read: "
        f"columns = {json.dumps(entries, ensure_ascii=False)} for the angle and the velocity, with a third name or "
        "number if a column holds the masses."
    )


def _angles_in_radians(found: Selection, columns: Sequence[str]) -> Reals:
    """Return the angles in radians. Those that are called degrees and look like radians need `columns`."""
    angle = found.first
    fills_circle = angle.values.size > 10 and 3 < abs(angle.values).max() <= math.tau
    if not columns and fills_circle and any(map(is_degrees, angle.units)):
        raise InputError(
            f"{angle.name or angle.place!r} says degrees, but the angles span a circle in radians. Mend the name; "
            "or, if it is right, give [initial] columns."
        )
    first, *others = columns or (_entry_for(angle), _entry_for(found.second))
    example = json.dumps([f"{first} (deg)", *others], ensure_ascii=False)
    how_to_name = f"under [initial], give columns = {example}, or the same with (rad)."
    return to_radians(angle.values, angle.units, angle.remarks, f"the angle in {angle.place}", how_to_name)


def _one_mass_each(masses: Column, particles: int) -> Reals:
    """Return each particle's mass. A file may give one for all of them, or repeat them for each state."""
    if masses.values.size == 1:
        return np.full(particles, masses.values.item())
    if masses.values.shape[-1] != particles or not masses.values.size:
        raise InputError(
            f"its {masses.place} has the shape {masses.values.shape}. Give one mass for each of {particles} particles."
        )
    rows = finite(masses.values, "the mass").reshape(-1, particles)
    if (rows != rows[0]).any():
        raise InputError("its masses differ from state to state. Give each particle the same one in all.")
    return rows[0]


def _digest(states: Reals) -> str:
    """Return the hash by which a campaign knows its particles, whatever file they came from."""
    return particles_digest(states.shape, [states])


def describe_particles(
    path: Path,
    columns: Sequence[str],
    sizes: Sequence[int],
    realisations: int,
    harmonics: int,
    is_in_field: bool,
    units: Units | None,
) -> tuple[KeyValues, list[str]]:
    """Check a file of particles against a campaign's keys.

    Return the facts that the campaign keeps of the file, and lines that tell the user what was read. `sizes` are the
    values of the key `particles`, and `harmonics` is the number of the potential's harmonics. `units` are
    those in which the velocities will be taken, or None if their scale does not matter.
    """
    with errors_naming(path):
        states, species, sources = read_particles(path, columns, units)
    count, _, particles = states.shape
    if list(sizes) != [particles]:
        raise InputError(f"{path} holds states of {particles} particles. Set particles = {particles}.")
    if realisations > count:
        raise InputError(
            f"{path} holds {plural(count, 'state')}, and each makes one realisation. "
            f"Set realisations = {count}, or give more."
        )
    facts: KeyValues = dict(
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
    mean_velocity = np.average(states[:, 1].mean(axis=0), weights=masses_of(species, particles))
    lines = [
        f"Read {path.name}: {sources}; {plural(count, 'state')} of {particles} particles, "
        f"mean velocity {mean_velocity:z.4g}, T = {facts['mean_square']:.4g}, "
        f"|m| = {facts['squared_modes'][0] ** 0.5:.4g}."
    ]
    if species:
        facts["species"] = list(map(list, species))
        lines.append(f"Its masses make {len(species)} species, and the particles are sorted by them, lightest first.")
    return facts, lines


def checked_states(path: Path, digest: str, columns: tuple[str, ...] = ()) -> Reals:
    """Return a file's states, shaped (realisations, 2, particles), or raise StorageError unless they have this digest.

    `columns` are those of the user's file, and are not applied to the campaign's copy.
    """
    try:
        states, _, _ = read_particles(path, _COPY_COLUMNS if path.name == copy_name(digest) else columns)
        if _digest(states) == digest:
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
        return particles_digest((self.count, 2, self.particles), map(self.state, range(self.count)))


#: The copies that are known to be whole, by their path, size and time of change.
_checked_copies: set[tuple[Path, int, int]] = set()


def _stamp(path: Path) -> tuple[Path, int, int]:
    """Return a file's path, size and time of change."""
    facts = path.stat()
    return path, facts.st_size, facts.st_mtime_ns


def mark_as_checked(path: Path) -> None:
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
