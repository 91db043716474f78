"""Densities on a grid of cells, through which points of the unit square become particles."""

import base64
import math
import zlib
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError, blame_user_code

# The numbers of cells. They shape stored records.
ANGLE_CELLS = 8192  # of the angles alone
CELLS = 1024  # in each direction of a table in angle and velocity
_STORED = 256  # intervals in each direction, of a user's function
_FINER = 32  # the check that those miss nothing has so many times more


def _exact_sum(values: Reals) -> float:
    return math.fsum(values.tolist())  # a list is summed faster than an array


class PhaseDensity(NamedTuple):
    """f(θ, p) in standard units: an `unperturbed` one, of unit mass, times 1 + ε cos θ for each of its `ripples`.

    It is negligible outside the momenta `low` to `high`. `jump` says where it has one, if it has. It `is_cluster` if
    the unperturbed one is steady, in one well about θ = 0.
    """

    unperturbed: Callable[[Reals, Reals], Reals]
    low: float
    high: float
    jump: str | None = None
    ripples: tuple[float, ...] = ()
    is_cluster: bool = False

    def with_ripple(self, size: float) -> "PhaseDensity":
        """Return this density times 1 + size cos θ."""
        return self._replace(ripples=(*self.ripples, size))

    def ripple(self, theta: Reals) -> Reals:
        """Return the product of 1 + ε cos θ over all the ripples."""
        return math.prod((1 + size * np.cos(theta) for size in self.ripples), start=np.ones(theta.shape))


class Angles(NamedTuple):
    """The distribution of the angles: the `shares` of the particles between even `edges`."""

    edges: Reals
    shares: Reals

    @classmethod
    def uniform(cls, half_arc: float) -> "Angles":
        """Return angles that are uniform on |θ| ≤ `half_arc`."""
        return cls(np.linspace(-half_arc, half_arc, ANGLE_CELLS + 1), np.full(ANGLE_CELLS, 1 / ANGLE_CELLS))

    def _waves(self, k: int) -> np.ndarray:
        """Return the mean of exp(ikθ) in each cell. The complex exponential is the C library's, on every CPU."""
        half = k * (self.edges[-1] - self.edges[0]) / self.shares.size / 2
        return np.exp(0.5j * k * (self.edges[1:] + self.edges[:-1])) * (math.sin(half) / half)

    def mode(self, k: int) -> complex:
        """Return m_k = <exp(ikθ)>."""
        waves = self._waves(k)
        return complex(_exact_sum(self.shares * waves.real), _exact_sum(self.shares * waves.imag))

    def with_ripple(self, size: float) -> "Angles":
        """Return this distribution times 1 + size cos θ, normalised again."""
        shares = self.shares * (1 + size * self._waves(1).real)
        if _exact_sum(shares) < 1e-9:
            raise InputError(
                f"perturbation = {size:g} leaves no particle where this state has them. Use a smaller one."
            )
        return Angles(self.edges, shares / _exact_sum(shares))

    def quantiles(self) -> Callable[[Reals], Reals]:
        """Return the function that gives the angles below which lie the shares x of the particles."""
        running = np.append(0, np.cumsum(self.shares))
        running /= running[-1]

        def search(x: Reals) -> Reals:
            return np.interp(x, running, self.edges)

        if self.shares.min() < self.shares.max() / 8:
            return search
        # No cell is nearly empty, so a table at even steps in x is as good, and needs no search.
        table = search(np.linspace(0, 1, ANGLE_CELLS + 1))
        slopes = np.append(np.diff(table), 0)

        def look_up(x: Reals) -> Reals:
            place = x * ANGLE_CELLS
            index = place.astype(np.intp)
            place -= index
            place *= slopes.take(index)
            place += table.take(index)
            return place

        return look_up


class Cells:
    """A density that is constant in each of CELLS × CELLS cells, over the ring and the momenta `low` to `high`.

    The cells are even, unless the `edges` of their momenta are given.
    """

    def __init__(self, density: Reals, low: float, high: float, edges: Reals | None = None) -> None:
        self._is_even = edges is None
        if edges is not None:
            density = density * np.diff(edges)
        # Rounding to single precision takes out the last bits, which depend on the CPU.
        masses = (density / density.max()).astype(np.float32).astype(float)
        running = np.cumsum(masses, axis=1)
        total = math.fsum(running[:, -1])
        self.momenta = np.linspace(low, high, CELLS + 1) if edges is None else edges
        self.angles = Angles(np.linspace(-math.pi, math.pi, CELLS + 1), running[:, -1] / total)
        self.shares = np.cumsum(masses, axis=0)[-1] / total  # by cell of the momenta
        slow, fast = self.momenta[:-1], self.momenta[1:]
        squares = np.cumsum(masses * (slow * slow + slow * fast + fast * fast) / 3, axis=1)[:, -1]
        self._squares = squares / np.maximum(running[:, -1], 1e-300)  # <p²>, by column
        # Column j's cumulative distribution runs from j to j + 1, so that one search serves all the columns.
        left = np.column_stack([np.zeros(CELLS), running / np.maximum(running[:, -1:], 1e-300)])
        self._ladder = (left + np.arange(CELLS)[:, None]).ravel()

    @staticmethod
    def centres(low: float, high: float) -> tuple[Reals, Reals]:
        """Return the cells' middle angles, as a column, and their middle momenta, as a row."""
        middles = (np.arange(CELLS) + 0.5) / CELLS
        return (math.tau * middles - math.pi)[:, None], low + (high - low) * middles

    def mean_square(self, angles: Angles) -> float:
        """Return <p²>, if the columns had the shares of these `angles`."""
        return math.fsum(angles.shares * self._squares)

    def mean(self, angles: Angles) -> float:
        """Return <p>, if the columns had the shares of these `angles`."""
        shares = np.diff(self._ladder.reshape(CELLS, -1))
        by_column = np.cumsum(shares * (self.momenta[:-1] + self.momenta[1:]) / 2, axis=1)[:, -1]
        return math.fsum(angles.shares * by_column)

    def momenta_at(self, theta: Reals, y: Reals) -> Reals:
        """Return, at each angle, the momentum below which lies the share y of that angle's particles."""
        column = np.clip(np.searchsorted(self.angles.edges, theta, side="right") - 1, 0, CELLS - 1)
        rungs = column + np.clip(y, 1e-12, 1 - 1e-12)
        place = np.interp(rungs, self._ladder, np.arange(self._ladder.size, dtype=float)) - column * (CELLS + 1)
        if not self._is_even:
            return np.interp(place, np.arange(CELLS + 1), self.momenta)
        return self.momenta[0] + np.clip(place, 0, CELLS) * ((self.momenta[-1] - self.momenta[0]) / CELLS)


class PhaseSpaceTable:
    """A user's f(θ, p), as the numbers that a campaign stores: its values on a grid, from p = `low` to `high`."""

    def __init__(self, low: float, high: float, packed: str, smooth: bool) -> None:
        self.low = low
        self.high = high
        self.packed = packed
        self.smooth = smooth

    def __repr__(self) -> str:
        return f"<a table of f(θ, p), from p = {self.low:.3g} to {self.high:.3g}>"

    @classmethod
    def of(cls, function: Callable[[Any, Any], Any], interval: tuple[float, float]) -> "PhaseSpaceTable":
        """Tabulate a user's f(θ, p). The table is `smooth` if its splines also meet the function between its points."""
        if not callable(function):
            raise InputError(f"A PhaseSpaceState needs a function f(theta, p); got {function!r:.80}.")
        if not -math.inf < interval[0] < interval[1] < math.inf:
            raise InputError(f"interval must be two finite momenta, the lower first; got {interval!r}.")
        p = np.linspace(*interval, 2001)
        highest = _values(function, np.linspace(-math.pi, math.pi, 65)[:, None], p).max(axis=0)
        if max(highest[0], highest[-1]) > 1e-10 * highest.max():
            raise InputError(f"f(theta, p) is not negligible at the ends of p = {interval}. Widen `interval`.")
        first, last = np.flatnonzero(highest > 1e-10 * highest.max())[[0, -1]]
        low, high = float(p[first - 1]), float(p[last + 1])

        theta, p = np.linspace(-math.pi, math.pi, _STORED + 1)[:, None], np.linspace(low, high, _STORED + 1)
        values = _values(function, theta, p)
        packed = base64.b64encode(zlib.compress((values / values.max()).astype("<f4").tobytes())).decode()
        smooth = cls(low, high, packed, smooth=True)
        theta, p = Cells.centres(low, high)
        missed = smooth._on_cells()[::7, ::7] - _values(function, theta[::7], p[::7]) / values.max()
        table = smooth if abs(missed).max() < 1e-3 else cls(low, high, packed, smooth=False)
        _require_resolved(function, interval, low, high)
        return table

    @property
    def values(self) -> NDArray[np.float32]:
        """The table of f by angle and momentum, as shares of its largest value."""
        return np.frombuffer(zlib.decompress(base64.b64decode(self.packed)), "<f4").reshape(_STORED + 1, -1)

    def _spline(self) -> Any:  # noqa: ANN401
        """Return the spline through the table, over the unit square."""
        from scipy.interpolate import RectBivariateSpline

        points = np.linspace(0, 1, _STORED + 1)
        order = 5 if self.smooth else 1
        return RectBivariateSpline(points, points, self.values, kx=order, ky=order)

    def _on_cells(self) -> Reals:
        """Return the spline's values at the middles of CELLS × CELLS cells."""
        middles = (np.arange(CELLS) + 0.5) / CELLS
        return np.maximum(self._spline()(middles, middles), 0)

    def phase_density(self) -> PhaseDensity:
        """Return f(θ, p) with unit mass, for the Vlasov equation."""
        spline = self._spline()
        width = self.high - self.low
        mass = spline.integral(0, 1, 0, 1) * math.tau * width

        def density(theta: Reals, p: Reals) -> Reals:
            y = (p - self.low) / width
            return spline(theta / math.tau + 0.5, y, grid=False) * ((y > 0) & (y < 1)) / mass

        is_smooth = self.smooth and abs(self.values[0] - self.values[-1]).max() < 1e-3
        jump = None if is_smooth else "f(θ, p) has a jump or a sharp corner"
        return PhaseDensity(density, self.low, self.high, jump)

    @cached_property
    def cells(self) -> Cells:
        """The density in cells, from which particles are drawn."""
        return Cells(self._on_cells(), self.low, self.high)


def _require_resolved(
    function: Callable[[Any, Any], Any], interval: tuple[float, float], low: float, high: float
) -> None:
    """Refuse a function with a peak that its table misses.

    It looks between the table's points, along some of its rows and columns, and beyond its momenta.
    """
    ring, momenta = (np.linspace(*ends, _FINER * _STORED + 1) for ends in ((-math.pi, math.pi), (low, high)))
    across = slice(_FINER * 5, None, _FINER * 19)
    everywhere = np.linspace(*interval, 2**16 + 1)
    along_p = _values(function, ring[across, None], momenta, 0)
    along_theta = _values(function, ring, momenta[across, None], 0)
    whole = _values(function, ring[across, None][::4], everywhere, 0)
    beyond = whole[:, (everywhere < low) | (everywhere > high)].sum()
    lost = max(map(_lost_share, (along_p * (momenta * momenta), along_p, along_theta)))
    if lost > 5e-3 or beyond > 1e-6 * whole.sum():
        raise InputError(
            f"f(theta, p) has a peak too narrow for its table, whose cells are {math.tau / _STORED:.2g} wide in θ and "
            f"{(high - low) / _STORED:.2g} in p. Widen it; or draw the particles yourself, and give those."
        )


def _lost_share(lines: Reals) -> float:
    """Return the share of the mass that the table's points miss, or add.

    A jump is only blurred, and may cost half a cell.
    """
    changes = np.pad(abs(np.diff(lines, axis=1)), ((0, 0), (1, 1)))
    jumps = changes[:, 1:-1][changes[:, 1:-1] > 10 * np.maximum(changes[:, 2:], changes[:, :-2])].sum()
    missed = abs(lines[:, 1:].sum(axis=1) - _FINER * lines[:, _FINER::_FINER].sum(axis=1)).sum()
    return float(missed - jumps * _FINER / 2) / (lines.sum() or 1)


def _values(function: Callable[[Any, Any], Any], theta: Reals, p: Reals, least: float = 1e-300) -> Reals:
    """Return a user's f on a grid, whether it takes arrays or only numbers. Refuse values that are no density."""
    theta, p = np.broadcast_arrays(theta, p)
    with np.errstate(all="ignore"):
        try:
            values = np.broadcast_to(np.asarray(function(theta, p), float), p.shape)
        except Exception:  # it takes numbers; or it is at fault, which the next call will say
            with blame_user_code("f(theta, p)"):
                values = np.vectorize(function, otypes=[float])(theta, p)
    if not (np.isfinite(values).all() and values.min() >= 0 and values.max() >= least):
        raise InputError("f(theta, p) must be finite, nowhere negative, and somewhere above 0.")
    return values
