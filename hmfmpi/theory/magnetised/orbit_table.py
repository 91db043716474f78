"""Averages over the orbits in a well of half-depth 1, by quadrature: <f> = ∮f dθ/p ÷ ∮dθ/p.

An orbit is named by m, which is (1 + level)/2 if it is trapped, and 2/(1 + level) if it circulates. Every average is
smooth in the *logit* ln(m/(1 − m)), even beside the bottom and the separatrix. So each is found on a few hundred
orbits, and is then a polynomial on each panel of logits.
"""

import math
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import interpolate, special

from hmfmpi.arrays import Flags, Reals
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory.magnetised.well import Well

LOGITS = (-40.0, 50.0)
MOST_ORDERS = 64  # of the Fourier coefficients
_TERMS = 16  # of each panel's polynomial
_MOST_PANELS = 64  # of one family
_MOST_NODES = 2048  # along one orbit
_TOLERANCE = 1e-8  # of a series' last terms. In a gentle well they are far smaller
_SHIFT = 90.0  # is added to the logits of circulating orbits, so that one piecewise polynomial holds both families
_UNRESOLVED = "The cluster's well all but has a second minimum, so its orbits cannot be resolved. Use a lower M."


class _Rule(NamedTuple):
    """Chebyshev's nodes on [−1, 1], and the matrices that act on a row of values there."""

    nodes: Reals
    series: Reals  # gives their Chebyshev series
    weights: Reals  # gives their integral
    remainder: Reals  # gives their integral from each node to 1


@cache
def _rule(count: int) -> _Rule:
    angles = (np.arange(count) + 0.5) * math.pi / count
    waves = np.cos(np.outer(angles, np.arange(count + 1)))
    series = waves[:, :count] * 2 / count
    series[:, 0] /= 2
    integrals = -chebyshev.chebint(series, lbnd=1, axis=1)
    return _Rule(np.cos(angles), series, integrals @ (-1.0) ** np.arange(count + 1), integrals @ waves.T)


def _is_resolved(values: Reals) -> Flags:
    """Return, for each row of values on Chebyshev's nodes, whether its series has converged."""
    series = abs(values @ _rule(values.shape[-1]).series[:, [0, -2, -1]])
    return series[..., 1:].max(axis=-1) < _TOLERANCE * series[..., 0]


class _Arcs(NamedTuple):
    """Points of some orbits, a row for each, from the largest angle down to θ = 0."""

    cos: Reals
    sin: Reals
    momentum: Reals
    slowness: Reals  # the time per unit of the rule's variable

    @property
    def duration(self) -> Reals:
        """A quarter of a trapped orbit's period, or half of a circulating one's."""
        return self.slowness @ _rule(self.slowness.shape[1]).weights

    @property
    def shares(self) -> Reals:
        """The share of that time which each point stands for."""
        return self.slowness * _rule(self.slowness.shape[1]).weights / self.duration[:, None]


def _turning_logit(well: Well, logit: Reals) -> Reals:
    """Return ln tan²(θ₀/2), where θ₀ is the angle at which each trapped orbit turns."""
    shift = np.zeros(logit.shape)
    for step in 16 * 0.5 ** np.arange(58):
        x = -np.tanh((logit + shift) / 2)
        shift -= step * np.sign(shift + np.log(well.mean_steepness(x, 1.0) / well.mean_steepness(x, -1.0)))
    return logit + shift


def _arcs(well: Well, trapped: bool, logit: Reals, count: int) -> _Arcs:
    """Return `count` points on each of these orbits, or more if the time along them needs more.

    Put sin(θ/2) = sin(θ₀/2) cos ψ, which takes out the singularity at the turning point; θ₀ = π if there is none.
    Beside the separatrix an orbit lingers within some small δ of ψ = 0, and ψ = δ sinh s spreads that out.
    """
    own = (_turning_logit(well, logit) if trapped else logit)[:, None]
    width = np.minimum(np.exp(-own / 2), 1)
    reach = np.arcsinh(math.pi / 2 / width)
    s = reach * (1 + _rule(count).nodes) / 2
    psi = width * np.sinh(s)
    sine = np.sin(psi)
    amplitude = special.expit(own) if trapped else 1.0  # sin²(θ₀/2)
    half_sin = np.sqrt(amplitude) * np.cos(psi)
    half_cos = np.sqrt(special.expit(-own) + amplitude * sine * sine) if trapped else sine
    x = 1 - 2 * half_sin * half_sin
    steepness = well.mean_steepness(x, 1 - 2 * amplitude)
    if trapped:
        momentum = 2 * sine * np.sqrt(amplitude * steepness)
        pace = half_cos * np.sqrt(steepness)  # dψ/dt
    else:
        momentum = 2 * np.sqrt(np.exp(-own) + sine * sine * steepness)
        pace = momentum / 2
    slowness = np.hypot(width, psi) * reach / 2 / pace
    if _is_resolved(slowness).all():
        return _Arcs(x, 2 * half_sin * half_cos, momentum, slowness)
    if 2 * count > _MOST_NODES:
        raise ConvergenceError(_UNRESOLVED)
    return _arcs(well, trapped, logit, 2 * count)


def _logits_on(ends: Reals) -> Reals:
    """Return the nodes of the panels between these ends, in one row."""
    return (ends[:-1, None] + np.diff(ends)[:, None] * (1 + _rule(_TERMS).nodes) / 2).ravel()


def _family(well: Well, trapped: bool) -> tuple[Reals, _Arcs]:
    """Return the ends of a family's panels, which are halved until they resolve the period, and the orbits on them."""
    ends = np.array([LOGITS[0], *3 * np.sinh(0.4 * np.arange(-7, 9)), LOGITS[1]])
    while ends.size <= _MOST_PANELS:
        logit = _logits_on(ends)
        arcs = _arcs(well, trapped, logit, 128 + 32 * len(well.amplitudes))
        periods = arcs.duration if trapped else arcs.duration / np.sqrt(special.expit(logit))
        is_coarse = ~_is_resolved(periods.reshape(-1, _TERMS))
        if not is_coarse.any():
            return ends, arcs
        ends = np.union1d(ends, (ends[1:] + ends[:-1])[is_coarse] / 2)
    raise ConvergenceError(_UNRESOLVED)


@cache
def _powers() -> Reals:
    """Return the matrix that turns a Chebyshev series on [0, 1] into its coefficients, lowest power first."""
    rows = np.zeros((_TERMS, _TERMS))
    rows[0, 0] = 1
    rows[1, :2] = -1, 2
    for n in range(2, _TERMS):  # T_n = (4x − 2) T_(n−1) − T_(n−2)
        rows[n] = 4 * np.roll(rows[n - 1], 1) - 2 * rows[n - 1] - rows[n - 2]
    return rows


class OrbitTable:
    """The averages and the Fourier coefficients of every orbit in a well of half-depth 1."""

    def __init__(self, well: Well) -> None:
        self.well = well
        self.ends: dict[bool, Reals] = {}  # of the panels, by whether the family is trapped
        self._arcs: dict[bool, _Arcs] = {}
        for trapped in (True, False):
            self.ends[trapped], self._arcs[trapped] = _family(well, trapped)
        self._breaks = np.append(self.ends[True], self.ends[False][1:] + _SHIFT)
        series = self._series(np.concatenate([self._averages(True), self._averages(False)]))
        powers = np.einsum("ptv,tn->npv", series, _powers())
        powers /= (np.diff(self._breaks) ** np.arange(_TERMS)[:, None])[..., None]
        self._polynomials = interpolate.PPoly(powers[::-1], self._breaks)
        periods = powers[..., 0]
        slopes = np.roll(periods * np.arange(_TERMS)[:, None], -1, axis=0)
        self._periods = interpolate.PPoly(np.stack([periods, slopes], axis=-1)[::-1], self._breaks)

    @staticmethod
    def _series(values: Reals) -> Reals:
        """Return Chebyshev series, by panel, term and column, from columns of values by orbit."""
        return _rule(_TERMS).series.T @ values.reshape(-1, _TERMS, values.shape[1])

    @staticmethod
    def _place(trapped: Flags | bool, logit: Reals) -> Reals:
        return np.clip(logit, LOGITS[0], LOGITS[1] - 1e-9) + np.where(trapped, 0, _SHIFT)

    def _waves(self, arcs: _Arcs) -> Reals:
        """Return cos kθ and sin kθ, each times its point's share of the time; by orbit, part, k and point."""
        cos, sin = arcs.shares * arcs.cos, arcs.shares * arcs.sin
        waves = np.empty((len(cos), 2, len(self.well.amplitudes), cos.shape[1]))
        for place in range(waves.shape[2]):
            waves[:, 0, place], waves[:, 1, place] = cos, sin
            cos, sin = cos * arcs.cos - sin * arcs.sin, sin * arcs.cos + cos * arcs.sin
        return waves

    def _averages(self, trapped: bool) -> Reals:
        """Return the columns of `averages`, on one family's own orbits."""
        arcs = self._arcs[trapped]
        m = special.expit(_logits_on(self.ends[trapped]))
        shares = arcs.shares
        square = (shares * arcs.momentum**2).sum(axis=1)
        torque = (shares * arcs.sin**2 * self.well.steepness(arcs.cos)).sum(axis=1)
        cosines = self._waves(arcs)[:, 0].sum(axis=-1)
        if trapped:
            return np.column_stack([4 * arcs.duration, square / m, torque / m, cosines])
        return np.column_stack([2 * arcs.duration / np.sqrt(m), square * m, torque, cosines])

    def averages(self, trapped: Flags, logit: Reals, derivative: int = 0) -> Reals:
        """Return the period, <p²>, <Ψ' sin θ> and each <cos kθ>, along a last axis; or a `derivative` by the logit.

        The first three are divided by 1, m and m on a trapped orbit, and by √m, 1/m and 1 on any other. So none
        vanishes or diverges as m → 0.
        """
        return self._polynomials(self._place(trapped, logit), derivative)

    def periods(self, trapped: Flags, logit: Reals) -> Reals:
        """Return the first of the `averages` alone, and its derivative by the logit, along a first axis."""
        return np.moveaxis(self._periods(self._place(trapped, logit)), -1, 0)

    def _spectra(self, trapped: bool) -> Reals:
        """Return <cos kθ cos nφ> and <sin kθ sin nφ> by orbit, n, part and k. The orbit's angle φ is 0 at θ = 0."""
        arcs = self._arcs[trapped]
        elapsed = arcs.slowness @ _rule(arcs.slowness.shape[1]).remainder / arcs.duration[:, None]
        turn = np.exp(1j * elapsed * (math.pi / 2 if trapped else math.pi))
        waves = self._waves(arcs)
        spectra = np.zeros((len(waves), MOST_ORDERS, *waves.shape[1:3]))
        power = np.ones_like(turn)
        for order in range(1, MOST_ORDERS + 1):
            power *= turn
            # By its symmetry, a trapped orbit's cosines have only even orders, and its sines only odd ones.
            for part in [order % 2] if trapped else [0, 1]:
                spectra[:, order - 1, part] = np.einsum("okp,op->ok", waves[:, part], (power.real, power.imag)[part])
        return spectra

    @cached_property
    def _spectral_series(self) -> Reals:
        """The series of the `_spectra`, by panel, term, n, part and k."""
        spectra = np.concatenate([self._spectra(True), self._spectra(False)])
        return self._series(spectra.reshape(len(spectra), -1)).reshape(-1, _TERMS, *spectra.shape[1:])

    def spectra(self, trapped: Flags, logit: Reals, orders: slice) -> Reals:
        """Return the Fourier coefficients of cos kθ and of sin kθ, by part, k, order and orbit. Order 1 comes first."""
        place = self._place(trapped, logit)
        panels = np.searchsorted(self._breaks[1:-1], place, side="right")
        within = 2 * (place - self._breaks[panels]) / np.diff(self._breaks)[panels] - 1
        terms = chebyshev.chebvander(within, _TERMS - 1)
        series = self._spectral_series[:, :, orders]
        found = np.empty((place.size, math.prod(series.shape[2:])))
        firsts = np.flatnonzero(np.diff(panels, prepend=-1))  # of each run of orbits that share a panel
        for first, last in pairwise([*firsts, place.size]):
            found[first:last] = terms[first:last] @ series[panels[first]].reshape(_TERMS, -1)
        return found.reshape(place.size, *series.shape[2:]).transpose(2, 3, 1, 0)


@lru_cache(maxsize=8)
def orbit_table(well: Well) -> OrbitTable:
    """Return the table of a well of half-depth 1. All clusters of the HMF model share one."""
    return OrbitTable(well)
