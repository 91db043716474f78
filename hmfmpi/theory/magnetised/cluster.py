"""A self-consistent F(e): the user's distribution at the speed that a particle has at the bottom of the well.

    F ∝ shape((e + M)/T_s),     e = p²/2 − M cos θ,     M = <cos θ>,     U = <p²>/2 + (1 − M²)/2

With T_s/M held fixed, <cos θ> does not depend on M. So each value of that *ratio* gives one state.
"""

import math
import numbers
import pickle
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike
from scipy import optimize

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.theory.density import Function, Profile, vectorise
from hmfmpi.theory.distributions import Distribution, GeneralisedGaussian
from hmfmpi.theory.magnetised.orbits import Orbits
from hmfmpi.theory.quadrature import gauss_rule, graded_ends, panel_ends

Law = Distribution | Function
MAGNETISATION_RANGE = (0.01, 0.99)
# The sampler's cells in each direction, and its largest batch of trials. They shape stored records.
_CELLS = 64
_BATCH = 2**16
_FEWEST_ACCEPTED = 1e-3  # of the sampler's trials


class _Shape(NamedTuple):
    """F against (e + M)/T_s, up to a factor. It is negligible beyond `reach`."""

    function: Callable[[Reals], Reals]
    reach: float
    roughness: str | None


@lru_cache(maxsize=8)
def _shape_of(law: Law) -> _Shape:
    """Return the shape of a distribution, a table or a user's function. Refuse one that makes no cluster."""
    if isinstance(law, Distribution):
        u = np.linspace(0, law.support(32)[1], 202)[:-1]
        if not np.allclose(law.density(u), law.density(-u), rtol=0, atol=1e-6):
            raise InputError(f"A stationary state needs F(−u) = F(u), and this one ({law}) is skewed. Use an even one.")
        if isinstance(law, GeneralisedGaussian) and law.alpha < 1:
            raise InputError(f"A stationary state needs alpha from 1 to 200; got {law.alpha:g}.")
        rough = None if law.feature else law.roughness
        return _Shape(lambda x: law.density(np.sqrt(2 * x)), law.support(32)[1] ** 2 / 2, rough)
    if isinstance(law, Profile):
        return _Shape(law, law.reach, None if law.smooth else "the given F(e) has a kink or a jump")
    if isinstance(law, type) or not callable(law):
        raise InputError(f"law must be an hmfmpi distribution, or a function of (e + M)/T_s; got {law!r:.80}.")
    x = np.float_power(10, np.linspace(-6, 4, 4001))
    function = vectorise(law, x)
    f = function(x)
    if not (np.isfinite(f).all() and f.min() >= 0 and f[-1] < 1e-14 * f.max()):
        raise InputError("F must map an array to as many finite values, none negative, and be negligible by 1e4.")
    reach = x[np.flatnonzero(f > 1e-14 * f.max())[-1] + 1]
    _require_resolved(function, math.sqrt(reach))
    return _Shape(lambda x: function(np.minimum(x, 1e4)), reach, None)


def _require_resolved(function: Callable[[Reals], Reals], top: float) -> None:
    """Refuse an F whose sum over √x, as `_moments` takes it, differs from that on a far finer and longer grid."""
    speed, weights = gauss_rule(np.linspace(0, top, 101))
    fine, step = np.linspace(0, 2 * top, 2**18 + 1, retstep=True)
    fine = fine[1:]
    if not math.isclose(weights @ (function(speed**2) * speed), step * function(fine**2) @ fine, rel_tol=5e-3):
        raise InputError("F(e) is singular, or has a peak too narrow for its sums. Round it off, or widen it.")


def _moments(shape: _Shape, ratio: float) -> tuple[float, float, float]:
    """Return ∫F dθ dp, <cos θ> and <p²>, for M = 1.

    The nodes are speeds at the bottom of the well, where the separatrix is at 2.
    """
    top = math.sqrt(2 * ratio * shape.reach)
    speed, weights = gauss_rule(panel_ends(0, top, top / 100, [graded_ends(point, 1e-10, 1.0) for point in (0, 2)]))
    orbits = Orbits.at(speed * speed / 2 - 1)
    weights = weights * speed * shape.function(speed * speed / 2 / ratio)
    mass = math.fsum(weights * orbits.period)
    return mass, math.fsum(weights * orbits.period * orbits.mean_cosine) / mass, math.fsum(weights * orbits.area) / mass


def _energy(shape: _Shape, log_ratio: float) -> float:
    """Return U of the state with this ln(T_s/M)."""
    _, m, square = _moments(shape, math.exp(log_ratio))
    return (m * square + 1 - m * m) / 2


def _log_ratio(shape: _Shape, magnetisation: float) -> float:
    """Return the least ln(T_s/M) that gives this M."""
    high = math.log(1e-3 / shape.reach)

    def excess(log_ratio: float) -> float:
        return _moments(shape, math.exp(log_ratio))[1] - magnetisation

    while excess(high) > 0:
        high += 1
    return float(optimize.brentq(excess, high - 1, high, xtol=1e-14))


@lru_cache(maxsize=8)
def _branch(shape: _Shape) -> tuple[Reals, Reals]:
    """Return values of ln(T_s/M), and their U, from the most magnetised state to the hottest."""
    ratios = np.linspace(_log_ratio(shape, MAGNETISATION_RANGE[1]), _log_ratio(shape, MAGNETISATION_RANGE[0]), 60)
    best = int(np.argmax([_energy(shape, ratio) for ratio in ratios]))
    near = ratios[max(best - 1, 0)], ratios[min(best + 1, ratios.size - 1)]
    hottest = optimize.minimize_scalar(lambda ratio: -_energy(shape, ratio), bounds=near, method="bounded").x
    ratios = np.append(ratios[ratios < hottest], hottest)
    return ratios, np.array([_energy(shape, ratio) for ratio in ratios])


def _log_ratio_at_energy(shape: _Shape, energy: float) -> float:
    """Return the least ln(T_s/M) that gives this U. Refuse a U that has no cluster."""
    ratios, energies = _branch(shape)
    if not energies[0] < energy <= energies[-1]:
        raise InputError(
            f"This distribution has no magnetised state at energy = {energy:g}. "
            f"Use one from {math.ceil(energies[0] * 1e4) / 1e4:g} to {math.floor(energies[-1] * 1e4) / 1e4:g}."
        )
    place = int(np.argmax(energies >= energy))
    return float(optimize.brentq(lambda x: _energy(shape, x) - energy, *ratios[place - 1 : place + 1], xtol=1e-14))


def _round_off(value: float) -> float:
    """Round to nine figures a number that shapes stored records, and whose last digits depend on the CPU."""
    return float(f"{value:.9g}")


class Cluster:
    """A self-consistent F(e) of the HMF model, in standard units, with ∫F dθ dp = 1. Give its M or its U."""

    magnetisation: float
    energy: float
    temperature: float
    scale: float  # T_s
    top: float  # F is negligible above this e
    given: dict[str, float | None]

    def __init__(self, law: Law, *, magnetisation: float | None = None, energy: float | None = None) -> None:
        self.law = law
        self._shape = _shape_of(law)
        given = energy if magnetisation is None else magnetisation
        if (magnetisation is None) == (energy is None) or not isinstance(given, numbers.Real):
            raise InputError("A stationary state needs one number: its magnetisation or its energy, and not both.")
        self.given = {"magnetisation": magnetisation} if energy is None else {"energy": energy}
        low, high = MAGNETISATION_RANGE
        if magnetisation is None:
            log_ratio = _log_ratio_at_energy(self._shape, given)
        elif low <= magnetisation <= high:
            log_ratio = _log_ratio(self._shape, magnetisation)
        else:
            raise InputError(f"A stationary state needs a magnetisation from {low:g} to {high:g}; got {given:g}.")

        mass, m, square = _moments(self._shape, math.exp(log_ratio))
        self.magnetisation = magnetisation or _round_off(m)
        self.temperature = _round_off(m * square)
        self.scale = _round_off(m * math.exp(log_ratio))
        self.energy = energy or (self.temperature + 1 - self.magnetisation**2) / 2
        self.top = _round_off(self.scale * self._shape.reach) - self.magnetisation
        self.roughness: str | None = self._shape.roughness
        self._mass: float = mass * math.sqrt(m)

    def __reduce__(self) -> tuple[Callable[..., "Cluster"], tuple[bytes]]:
        """Pickle the cluster by its arguments. The law may be a lambda, which only cloudpickle can store."""
        import cloudpickle

        return _unpickle, (cloudpickle.dumps((self.law, self.given)),)

    def __str__(self) -> str:
        return f"{self.law if isinstance(self.law, Distribution) else 'a given F(e)'}, at M = {self.magnetisation:.4g}"

    def density(self, e: ArrayLike) -> Reals:
        """Return F(e)."""
        return self._shape.function(np.maximum(np.add(e, self.magnetisation), 0) / self.scale) / self._mass

    def derivative(self, e: ArrayLike) -> Reals:
        """Return F'(e), by a central difference."""
        step = 1e-5 * np.clip(np.add(e, self.magnetisation), 1e-6, self.scale)
        return (self.density(e + step) - self.density(e - step)) / (2 * step)

    def orbits(self, e: ArrayLike) -> Orbits:
        """Return the orbits with these energies, scaled to M = 1."""
        return Orbits.at(np.divide(e, self.magnetisation))

    def left_fraction(self, e: ArrayLike) -> Reals:
        """Return the share of the particles whose energy is below e."""
        grid = (self.top + self.magnetisation) * np.linspace(0, 1, 8001) ** 2 - self.magnetisation
        masses = np.cumsum(np.diff(self.orbits(grid).area) * self.density((grid[1:] + grid[:-1]) / 2))
        return np.interp(np.asarray(e, float), grid, np.append(0, masses / masses[-1]))

    @cached_property
    def span(self) -> tuple[float, float]:
        """The energies from the bottom of the well up to 99.9% of the particles, to three figures of the width."""
        grid = np.linspace(-self.magnetisation, self.top, 2001)
        width = np.interp(0.999, self.left_fraction(grid), grid) + self.magnetisation
        return -self.magnetisation, float(f"{width:.3g}") - self.magnetisation

    @cached_property
    def _envelope(self) -> tuple[Reals, Reals, Reals]:
        """A grid over the quadrant θ, p > 0: the size of a cell, a bound on F in each, and the bounds' running sum."""
        m = self.magnetisation
        fine = (self.top + m) * np.linspace(0, 1, 8 * 4096 + 1) ** 2 - m
        values = self.density(fine)
        e = fine[::8]
        highest = 1.02 * np.maximum.accumulate(values[::8][::-1])[::-1]
        cell = np.array([math.acos(max(-1.0, -self.top / m)), math.sqrt(2 * (self.top + m))]) / _CELLS
        theta, p = cell[:, None] * np.divmod(np.arange(_CELLS * _CELLS), _CELLS)
        bounds = highest[np.maximum(np.searchsorted(e, p * p / 2 - m * np.cos(theta)) - 1, 0)]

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
            accepted = draws[3] * bounds[which] < self.density(p * p / 2 - self.magnetisation * np.cos(theta))
            kept = np.flatnonzero(accepted)[: count - filled]
            found[:, filled : filled + kept.size] = theta[kept], p[kept]
            filled += kept.size
        return found[0], found[1]

    def with_table(self) -> "Cluster":
        """Return the same cluster, with a table in place of a user's function. Refuse one that cannot be drawn from."""
        if isinstance(self.law, Distribution | Profile):
            return self
        self.require_drawable()
        return Cluster(Profile.of(self._shape.function, float(self._shape.reach)), **self.given)

    def require_drawable(self) -> None:
        """Refuse an F(e) that the sampler cannot draw from."""
        self.sample(RandomState(0), 0)


def _unpickle(arguments: bytes) -> Cluster:
    law, given = pickle.loads(arguments)
    return Cluster(law, **given)
