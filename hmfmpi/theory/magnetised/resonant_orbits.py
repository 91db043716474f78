"""The orbits with nΩ = ω, for each order n and each ω of an even grid, in a well of half-depth 1.

The frequency Ω need not fall steadily with the energy. So each family is cut into *branches* on which it is monotonic.
At the end of a branch |dJ/dΩ| may diverge, so each orbit stands for the whole band of actions in its cell of the grid.
A pendulum's |dJ/dΩ| is smooth, and is taken at the grid's own frequencies.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations_with_replacement, pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from hmfmpi.arrays import Flags, Integers, Reals
from hmfmpi.theory.magnetised.orbit_table import MOST_ORDERS, orbit_table
from hmfmpi.theory.magnetised.orbits import Orbits
from hmfmpi.theory.magnetised.well import PENDULUM, Well

_POINTS = 512  # on each panel of the orbits' table, from which a branch is inverted
_NEGLIGIBLE = 1e-14  # a weight


class Branch(NamedTuple):
    """Orbits of one family on which Ω is monotonic. `logit` gives each from its frequency."""

    well: Well
    trapped: bool
    logit: interpolate.PchipInterpolator

    def points(self, spacing: float, count: int) -> tuple[Integers, Orbits, Reals]:
        """Return which of `count` even frequencies the branch has, its orbit at each, and |dJ/dΩ| there."""
        low, high = self.logit.x[[0, -1]]
        places = np.arange(math.ceil(low / spacing), min(math.ceil(high / spacing), count))
        orbits = Orbits.along(self.trapped, self.logit(places * spacing), self.well)
        return places, orbits, orbits.action_per_frequency

    def bands(self, spacing: float, count: int) -> tuple[Integers, Orbits, Reals]:
        """Return which of `count` cells in Ω the branch crosses, its middle orbit in each, and the mean |dJ/dΩ|."""
        low, high = self.logit.x[[0, -1]]
        cells = np.arange(round(low / spacing), min(round(high / spacing) + 1, count))
        edges = np.clip((np.append(cells, cells[-1:] + 1) - 0.5) * spacing, low, high)
        ends = Orbits.along(self.trapped, self.logit(edges), self.well)
        gaps = ends.rest if self.trapped else ends.rest / ends.m  # half of the level's distance from the separatrix
        gap = (gaps[1:] + gaps[:-1]) / 2
        logit = np.log(1 / gap - self.trapped)
        slope = 2 * abs(np.diff(gaps)) / ((edges[1:] + edges[:-1]) / 2) / spacing  # since dJ = de/Ω
        return cells, Orbits.along(self.trapped, logit, self.well), slope


@lru_cache(maxsize=8)
def branches(well: Well) -> list[Branch]:
    """Return the branches of both families. They leave out the orbits within e⁻¹⁶ of the bottom."""
    return [*_branches_of(well, trapped=True), *_branches_of(well, trapped=False)]


def has_turning_frequency(well: Well) -> bool:
    """Return whether Ω has an extremum among the trapped orbits, so that one frequency has several of them."""
    return len(branches(well)) > 2


def series_of(order: Integers | int, orbits: Orbits) -> Integers:
    """Return a label for each order on each orbit's branch. One such *series* has one orbit at each frequency."""
    every = branches(orbits.well)
    which = np.where(orbits.trapped, 0, len(every) - 1)
    for number, branch in enumerate(every):
        which[(orbits.trapped == branch.trapped) & (orbits.logit >= branch.logit.c[-1].min())] = number
    return order * len(every) + which


def _branches_of(well: Well, trapped: bool) -> Iterator[Branch]:
    ends = orbit_table(well).ends[trapped]
    logit = np.linspace(ends[:-1], ends[1:], _POINTS, endpoint=False).T.ravel()
    logit = logit[logit > (-16 if trapped else -30)]
    frequency = Orbits.along(trapped, logit, well).frequency
    turns = np.flatnonzero(np.diff(np.diff(frequency) > 0)) + 1
    for first, last in pairwise([0, *turns, logit.size - 1]):
        rising, order = np.unique(frequency[first : last + 1], return_index=True)
        if rising.size > 1:
            yield Branch(well, trapped, interpolate.PchipInterpolator(rising, logit[first + order]))


class Resonances(NamedTuple):
    """Every orbit with nΩ on an even grid of frequencies, by rising level."""

    frequencies: Reals
    place: Integers  # of nΩ among them
    series: Integers  # as in `series_of`
    level: Reals
    logit: Reals  # ln(m/(1 − m)), which tells apart the orbits beside the separatrix
    #: By part, harmonic and orbit: the n-th coefficient of cos kθ or sin kθ, times √(|dJ/dΩ|/n) for all its families.
    couplings: Reals

    def total(self, values: Reals) -> Reals:
        """Return Σ coupling × coupling × value, by part, two harmonics and frequency.

        `values` are by orbit, or by part and orbit.
        """
        count = self.couplings.shape[1]
        values = np.broadcast_to(values, (2, self.place.size))
        sums = np.empty((2, count, count, self.frequencies.size))
        for part, (k, j) in product(range(2), combinations_with_replacement(range(count), 2)):
            terms = self.couplings[part, k] * self.couplings[part, j] * values[part]
            sums[part, k, j] = sums[part, j, k] = np.bincount(self.place, terms, self.frequencies.size)
        return sums

    def leading(self, values: Reals) -> Flags:
        """Return, by part and orbit, whether it gives the most to the trace of the `total` at its frequency."""
        terms = np.square(self.couplings).sum(axis=1) * values
        found = np.zeros(terms.shape, bool)
        for row, flags in zip(terms, found, strict=True):
            most = np.zeros(self.frequencies.size)
            np.maximum.at(most, self.place, row)
            flags[:] = (row == most[self.place]) & (row > 0)
        return found

    def on_orbits(self, matrices: Reals, places: Integers) -> Reals:
        """Return each orbit's Σ coupling × matrix × coupling, from symmetric matrices by part and place."""
        count = self.couplings.shape[1]
        sums = np.zeros(self.place.size)
        for part, (k, j) in product(range(2), combinations_with_replacement(range(count), 2)):
            terms = matrices[part, :, k, j] * (1 if k == j else 2)
            sums += self.couplings[part, k] * self.couplings[part, j] * terms[places[part]]
        return sums


def resonances(well: Well, wavenumbers: tuple[int, ...], count: int, top: float) -> Resonances:
    """Return the resonant orbits on `count` frequencies, with their couplings to the harmonics of these wavenumbers.

    The frequencies reach those of the orbit at the level `top`, and pass those that the separatrix reaches.
    """
    k = max(wavenumbers)
    return _resonances(well, wavenumbers, count, max(7 + 3 * k, math.ceil(1.1 * k * math.sqrt(2 * top + 2))))


@lru_cache(maxsize=4)
def _resonances(well: Well, wavenumbers: tuple[int, ...], count: int, highest: float) -> Resonances:
    frequencies = np.linspace(0, highest, count)
    rows = np.subtract(wavenumbers, 1)
    orders = range(1, min(18 + 6 * max(wavenumbers), MOST_ORDERS) + 1)
    parts = []
    for n, branch in product(orders, branches(well)):
        resonant = branch.points if well == PENDULUM else branch.bands
        cells, orbits, slope = resonant(frequencies[1] / n, count)
        couplings = orbits.spectra(slice(n - 1, n))[:, rows, 0] * np.sqrt(slope * orbits.families / n)
        matters = np.square(couplings).max(axis=(0, 1)) > _NEGLIGIBLE
        columns = cells, series_of(n, orbits), orbits.level, orbits.logit, couplings
        parts.append([column[..., matters] for column in columns])
    place, series, level, logit, couplings = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
    order = np.argsort(level)
    return Resonances(
        frequencies, place[order], series[order], level[order], logit[order], couplings.take(order, axis=-1)
    )
