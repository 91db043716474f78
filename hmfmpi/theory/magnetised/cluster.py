"""A self-consistent F(e): the user's distribution at the speed that a particle has at the bottom of the well.

    F ∝ shape((e − Ψ(0))/T_s),     e = p²/2 + Ψ(θ),     Ψ = −Σ h_k M_k cos kθ,     M_k = <cos kθ>

`self_consistency` finds the M_k and T_s. The state's magnetisation is M = M₁.
"""

import math
import numbers
import pickle
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.theory.density import Profile
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.magnetised.cluster_shape import Law as Law
from hmfmpi.theory.magnetised.cluster_shape import shape_of
from hmfmpi.theory.magnetised.orbits import Orbits
from hmfmpi.theory.magnetised.self_consistency import MAGNETISATION_RANGE, family_of
from hmfmpi.theory.magnetised.well import Well
from hmfmpi.theory.potential import HMF, Potential

MOST_HARMONICS = 8
# The sampler's cells in each direction, and its largest batch of trials. They shape stored records.
_CELLS = 64
_BATCH = 2**16
_FEWEST_ACCEPTED = 1e-3  # of the sampler's trials


def _round_off(value: float) -> float:
    """Round to nine figures a number that shapes stored records, and whose last digits depend on the CPU."""
    return float(f"{value:.9g}")


def _require_cluster(potential: Potential) -> None:
    """Refuse a potential that has too many harmonics, or that can make no well with one minimum."""
    if potential.highest > MOST_HARMONICS:
        raise InputError(f"A stationary state takes up to {MOST_HARMONICS} harmonics; got {potential.highest}.")
    if potential.at(1) <= 0:
        raise InputError(
            f"A stationary state needs h₁ > 0: with {potential}, a well has several minima or none. "
            'For thermal equilibrium, use distribution = "boltzmann".'
        )


class Cluster:
    """A self-consistent F(e) in a well with one minimum, in standard units, with ∫F dθ dp = 1. Give its M or its U."""

    magnetisation: float
    modes: tuple[float, ...]  # M_1 … M_K
    well: Well
    energy: float
    temperature: float
    scale: float  # T_s
    top: float  # F is negligible above this e
    bulk_top: float  # the same, without the far end of a heavy tail
    given: dict[str, float | None]
    _mass: float

    def __init__(
        self, law: Law, potential: Potential = HMF, *, magnetisation: float | None = None, energy: float | None = None
    ) -> None:
        _require_cluster(potential)
        self.law = law
        self.potential = potential
        self._shape = shape_of(law)
        given = energy if magnetisation is None else magnetisation
        if (magnetisation is None) == (energy is None) or not isinstance(given, numbers.Real):
            raise InputError("A stationary state needs one number: its magnetisation or its energy, and not both.")
        self.given = {"magnetisation": magnetisation} if energy is None else {"energy": energy}
        low, high = MAGNETISATION_RANGE
        if magnetisation is None:
            found = family_of(self._shape, potential).at_energy(given)
        elif low <= magnetisation <= high:
            found = family_of(self._shape, potential).at_magnetisation(magnetisation)
        else:
            raise InputError(f"A stationary state needs a magnetisation from {low:g} to {high:g}; got {given:g}.")

        self.magnetisation = magnetisation or _round_off(found.modes[0])
        self.modes = (self.magnetisation, *(round(m, 8) + 0.0 for m in found.modes[1:]))
        self.well = Well(tuple(h * m for h, m in zip(potential.harmonics, self.modes, strict=True)))
        if not self.well.has_one_minimum:
            raise InputError(
                f"With {potential}, the well of this cluster (M = {self.magnetisation:.4g}) has several minima, so "
                "one energy would have several orbits. Use a lower magnetisation, or weaker higher harmonics. For "
                'thermal equilibrium, distribution = "boltzmann" takes any well.'
            )
        self.temperature = _round_off(found.temperature)
        self.scale = _round_off(found.scale)
        released = math.fsum(h * m**2 for h, m in zip(potential.harmonics, self.modes, strict=True))
        self.energy = energy or (self.temperature + math.fsum(potential.harmonics) - released) / 2
        self.top = _round_off(self.scale * self._shape.reach) + self.well.bottom
        # The bulk shapes bins and lattices, which a stored campaign with a short table must keep.
        is_short = isinstance(law, Profile) and len(law.values) == Profile.POINTS
        self.bulk_top = self.top if is_short else _round_off(self.scale * self._shape.bulk) + self.well.bottom
        self.roughness: str | None = self._shape.roughness
        self._mass = found.mass

    def __reduce__(self) -> tuple[Callable[..., "Cluster"], tuple[bytes]]:
        """Pickle the cluster by its arguments. The law may be a lambda, which only cloudpickle can store."""
        import cloudpickle

        return _unpickle, (cloudpickle.dumps((self.law, self.potential, self.given)),)

    def __str__(self) -> str:
        return f"{self.law if isinstance(self.law, Distribution) else 'a given F(e)'}, at M = {self.magnetisation:.4g}"

    def density(self, e: ArrayLike) -> Reals:
        """Return F(e)."""
        return self._shape.function(np.maximum(np.subtract(e, self.well.bottom), 0) / self.scale) / self._mass

    def derivative(self, e: ArrayLike) -> Reals:
        """Return F'(e), by a central difference."""
        step = 1e-5 * np.clip(np.subtract(e, self.well.bottom), 1e-6 * self.potential.at(1), self.scale)
        return (self.density(e + step) - self.density(e - step)) / (2 * step)

    def orbits(self, e: ArrayLike) -> Orbits:
        """Return the orbits with these energies, scaled to a well of half-depth 1."""
        return Orbits.at(self.well.level(e), self.well.shape)

    def _energies(self, count: int, top: float) -> Reals:
        """Return energies from the bottom to the `top`, at even steps of the speed at the bottom."""
        return (top - self.well.bottom) * np.linspace(0, 1, count) ** 2 + self.well.bottom

    @property
    def top_speed(self) -> float:
        """The momentum beyond which F is negligible."""
        return math.sqrt(2 * (self.top - self.well.bottom))

    @property
    def tail_power(self) -> float:
        """The power of 1/|p| by which the momenta's density falls."""
        return (self.law if isinstance(self.law, Distribution) else self._shape).tail_power

    def phase_density(self, theta: Reals, p: Reals) -> Reals:
        """Return F at these angles and momenta."""
        return self.density(p * p / 2 + self.well.at(np.cos(theta)))

    def left_fraction(self, e: ArrayLike) -> Reals:
        """Return the share of the particles whose energy is below e."""
        grid = np.union1d(self._energies(8001, self.top), self._energies(8001, self.bulk_top))
        masses = np.cumsum(np.diff(self.orbits(grid).area) * self.density((grid[1:] + grid[:-1]) / 2))
        return np.interp(np.asarray(e, float), grid, np.append(0, masses / masses[-1]))

    @cached_property
    def span(self) -> tuple[float, float]:
        """The energies from the bottom of the well up to 99.9% of the particles, to three figures of the width."""
        bottom = self.well.bottom
        grid = np.linspace(bottom, self.bulk_top, 2001)
        width = np.interp(0.999, self.left_fraction(grid), grid) - bottom
        return bottom, float(f"{width:.3g}") + bottom

    @cached_property
    def _envelope(self) -> tuple[Reals, Reals, Reals]:
        """A grid over the quadrant θ, p > 0: the size of a cell, a bound on F in each, and the bounds' running sum."""
        fine = self._energies(8 * 4096 + 1, self.top)
        values = self.density(fine)
        e = fine[::8]
        highest = 1.02 * np.maximum.accumulate(values[::8][::-1])[::-1]
        cell = np.array([self.well.turning_angle(self.top), self.top_speed]) / _CELLS
        theta, p = cell[:, None] * np.divmod(np.arange(_CELLS * _CELLS), _CELLS)
        bounds = highest[np.maximum(np.searchsorted(e, p * p / 2 + self.well.at(np.cos(theta))) - 1, 0)]

        is_bounded = (values[:-1] <= np.repeat(highest[:-1], 8) + 1e-9 * highest[0]).all()
        has_spike = (values[2:-2] > 1.2 * np.maximum(values[:-4], values[4:]) + 1e-9 * highest[0]).any()
        if has_spike or not (is_bounded and 4 * cell.prod() * bounds.sum() * _FEWEST_ACCEPTED < 1):
            raise InputError(
                "This F(e) cannot be drawn from: it is singular, or has a very narrow spike. Round it off: "
                "in place of 1/sqrt(x), for example, use 1/sqrt(x + 0.001)."
            )
        return cell, bounds, np.cumsum(bounds)

    def sample(self, random: RandomState, count: int) -> tuple[Reals, Reals]:
        """Draw the angles and the momenta of `count` particles."""
        cell, bounds, running = self._envelope
        found = np.empty((2, count))
        filled = 0
        while filled < count:  # by rejection, so that a function's last bit only decides a comparison
            draws = random.random_sample((4, min(_BATCH, 2 * (count - filled) + 16)))
            which = np.searchsorted(running, draws[0] * running[-1])
            within = 2 * draws[1:3] - 1
            theta, p = np.copysign((np.divmod(which, _CELLS) + abs(within)) * cell[:, None], within)
            accepted = draws[3] * bounds[which] < self.phase_density(theta, p)
            kept = np.flatnonzero(accepted)[: count - filled]
            found[:, filled : filled + kept.size] = theta[kept], p[kept]
            filled += kept.size
        return found[0], found[1]

    def with_table(self) -> "Cluster":
        """Return the same cluster, with a table in place of a user's function. Refuse one that cannot be drawn from."""
        if isinstance(self.law, Distribution | Profile):
            return self
        self.require_drawable()
        shape = self._shape
        table = Profile.of(shape.function, float(shape.reach), has_long_tail=shape.bulk < shape.reach)
        return Cluster(table, self.potential, **self.given)

    def require_drawable(self) -> None:
        """Refuse an F(e) that the sampler cannot draw from."""
        self.sample(RandomState(0), 0)


def _unpickle(arguments: bytes) -> Cluster:
    law, potential, given = pickle.loads(arguments)
    return Cluster(law, potential, **given)
