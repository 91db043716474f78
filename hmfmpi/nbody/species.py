"""Particles of several masses. Those of one *species* lie together, and the mean mass of all the particles is 1."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Integers, Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import finite, numbers

MOST_SPECIES = 16
LIGHTEST, HEAVIEST = 1e-6, 1e6


class Species(NamedTuple):
    """A mass, and the number of particles that have it."""

    mass: float
    size: int


def validate_shares(masses: ArrayLike, shares: ArrayLike | None) -> tuple[list[float], list[float]]:
    """Check the masses and the share of the particles that has each, and return both. Shares are equal by default."""
    each = numbers(masses, "masses", LIGHTEST, HEAVIEST).tolist()
    if len(each) > MOST_SPECIES:
        raise InputError(f"masses must list one for each of up to {MOST_SPECIES} species; got {len(each)}.")
    equal_parts = [1 / len(each)] * len(each)
    parts = equal_parts if shares is None else numbers(shares, "shares", 0, 1).tolist()
    if len(parts) != len(each) or abs(math.fsum(parts) - 1) > 0.02:
        raise InputError(
            f"shares must hold one number for each of the {len(each)} masses, and add up to 1; got {parts}."
        )
    return each, [part / math.fsum(parts) for part in parts]


def species_of(masses: ArrayLike | None, shares: ArrayLike | None, particles: int) -> tuple[Species, ...]:
    """Divide the particles into species, as nearly as whole numbers allow. With one mass or none, return ()."""
    if masses is None:
        if shares is not None:
            raise InputError("shares says how many particles have each mass. Give the masses too.")
        return ()
    each, parts = validate_shares(masses, shares)
    ends = (round(total * particles) for total in accumulate(parts, initial=0.0))
    sizes = [end - start for start, end in pairwise(ends)]
    if 0 in sizes:
        raise InputError(
            f"Of {particles} particles, the mass {each[sizes.index(0)]:g} would get none. Use more, or a larger share."
        )
    return _with_mean_mass_one(each, sizes)


def _with_mean_mass_one(masses: Sequence[float], sizes: Sequence[int]) -> tuple[Species, ...]:
    """Return the species, with the masses scaled to a mean of 1; or (), if there is only one."""
    mean = math.fsum(mass * size for mass, size in zip(masses, sizes, strict=True)) / sum(sizes)
    found = tuple(Species(mass / mean, size) for mass, size in zip(masses, sizes, strict=True))
    return found if len(found) > 1 else ()


def group_by_mass(masses: ArrayLike) -> tuple[tuple[Species, ...], Integers]:
    """Return the species of particles with these masses, lightest first, and the order that sorts them so."""
    each = finite(masses, "masses")  # they are scaled, so any unit will do
    if each.ndim != 1 or not each.min() > LIGHTEST * each.max() > 0:
        raise InputError("masses must be one positive number for each particle, within a factor of 1e6 of each other.")
    kinds, sizes = np.unique(each, return_counts=True)
    if np.ptp(kinds) <= 1e-6 * kinds[-1]:  # they are equal, but for rounding
        return (), np.arange(each.size)
    if kinds.size > MOST_SPECIES:
        raise InputError(f"the masses have {kinds.size} values, and the limit is {MOST_SPECIES}. Round them to fewer.")
    return _with_mean_mass_one(kinds.tolist(), sizes.tolist()), np.argsort(each, kind="stable")


def blocks_of(species: Sequence[Species], particles: int) -> list[tuple[float, slice]]:
    """Return each species' mass, and where its particles lie. Particles of one mass make one block."""
    species = species or [Species(1.0, particles)]
    ends = pairwise(accumulate((one.size for one in species), initial=0))
    return [(one.mass, slice(*pair)) for one, pair in zip(species, ends, strict=True)]


def masses_of(species: Sequence[Species], particles: int) -> Reals:
    """Return each particle's mass."""
    blocks = blocks_of(species, particles)
    return np.concatenate([np.full(block.stop - block.start, mass) for mass, block in blocks])


def weighted_sum(values: Reals, species: Sequence[Species]) -> float:
    """Return Σ mass × value, from a value for each particle."""
    return math.fsum(mass * math.fsum(values[block]) for mass, block in blocks_of(species, values.size))
