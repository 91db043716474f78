"""The 1/N² flux, in the slow time τ = 2πt/(Q⁴N²), where ∂F/∂τ = ∂𝓕/∂u. `resonance` defines I, a, b and c.

    𝓕(u) = Σ weight ∫dλ [c I(u, λ) − a I(u − bλ, λ) − b I(u + aλ, λ)] / λ⁴

For the HMF model, without screening, this is the flux of Fouvry, Bar-Or & Chavanis (2019). With ±λ paired the
integrand is even and finite at λ = 0, but its terms cancel there. So the nodes keep their distance from it: the
first panel is half of one centred on 0, and a lattice uses the midpoint rule.

If the distribution has a `coupling_weight` w, as spins have, I gains the factor w₁ w₂² w₃.

Within its limits on work, it reaches α = 200, or a mixture of 100 peaks, or 32 harmonics.
"""

import logging
import math
from collections.abc import Callable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Complexes, Mapper, Reals
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory import linear_response, resonance
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.finite_n import FiniteN
from hmfmpi.theory.piecewise import Piecewise, PiecewiseDensity
from hmfmpi.theory.potential import HMF, Potential, Resonance
from hmfmpi.theory.quadrature import (
    NODES,
    WEIGHTS,
    absolute_on_grid,
    absolute_on_panel,
    gauss_rule,
    graded_ends,
    panel_ends,
)
from hmfmpi.theory.spin_distribution import Heights

_NEAREST_TO_CUSP = 1e-8
# The most values of I that are worked out.
MOST_TERMS = 4e8  # in one pass over a profile: some 10 s of one core
MOST_POINT_TERMS = 2e7  # in the flux at one point: some 1 s
_TOO_EXPENSIVE = (
    "The flux integral would take too long: F's finest feature is too narrow beside its extent, or a wave is "
    "too weakly damped. Use wider peaks, a lower alpha, fewer harmonics or a larger q."
)
log = logging.getLogger(__name__)


class Integrals(NamedTuple):
    """Integrals of the flux."""

    efficiency: float  # ∫|𝓕| du
    entropy_rate: float  # dS/dτ = ∫𝓕 F'/F du
    fourth_moment_rate: float  # d<u⁴>/dτ = −4 ∫𝓕 u³ du


class FluxOnNodes(NamedTuple):
    """The flux on the nodes of a quadrature rule that integrates it."""

    u: Reals
    weights: Reals
    flux: Reals
    totals: Integrals


class _Octave:
    """Resonances whose c are alike, so that they can share their values of λ, and of the distribution at u + jλ."""

    def __init__(
        self, resonances: Sequence[Resonance], potential: Potential, q: float | None, finite: FiniteN | None
    ) -> None:
        self.finite = finite
        terms = []
        for a, b, weight in resonances:
            signs = (1,) if a == b else (1, -1)  # of λ. If a = b, both give the same term
            repeats = 2 if a == b else 1
            for sign in signs:
                for middle, factor in ((0, a + b), (-b, -a), (a, -b)):
                    offsets = (sign * (middle + step) for step in (b, 0, -a))
                    terms.append((a, b, weight * factor * repeats, *offsets))
        a, b, self.factors, *places = np.array(terms).T
        self.a = a[:, None]
        self.b = b[:, None]
        self.least = int((a + b).min())
        self.most = int((a + b).max())
        #: The values of j. Each distinct pair of a j and a screening is worked out once.
        self.offsets, rows = np.unique(np.array(places, int), return_inverse=True)
        couplings = [[potential.at(int(k)) / q if q else 0.0 for k in ks] for ks in (a, a + b, b)]
        pairs, which = np.unique([rows.ravel(), np.ravel(couplings)], axis=1, return_inverse=True)
        self.rows = pairs[0].astype(int)
        self.couplings = pairs[1, :, None]
        self.pair = which.reshape(3, -1)

    def integrand(
        self, lam: Reals, density: Reals, slope: Reals, susceptibility: Complexes | None, weight: Reals | None = None
    ) -> Reals:
        """Return λ⁴ times the flux's integrand, at each λ.

        F, F', χ and any weight have a column for each λ, and a row for each of `offsets`.
        """
        kept: Reals | float = 1.0
        if self.finite and susceptibility is not None:
            middle = self.rows[self.pair[1]]
            kept = self.finite.resonance_factor(self.finite.gap(density[middle], susceptibility[middle]), lam)
        density = density[self.rows]
        slope = slope[self.rows]
        if susceptibility is not None:
            screened = resonance.screening(susceptibility[self.rows], self.couplings)
            density = density * screened
            slope = slope * screened
        terms = resonance.imbalance(self.a, self.b, [density[p] for p in self.pair], [slope[p] for p in self.pair])
        if weight is not None:
            terms *= resonance.triple_weight(weight[self.rows[self.pair]])
        return np.einsum("t,tn->n", self.factors, terms * kept if self.finite else terms)


class Flux:
    """The bare flux, or with `q` the dressed one, or with `finite` that of N particles.

    `log_slope` stands in for F'/F in the imbalance, if it is given.
    """

    def __init__(
        self,
        df: Distribution,
        q: float | None = None,
        potential: Potential = HMF,
        log_slope: Callable[[Reals], Reals] | None = None,
        finite: FiniteN | None = None,
    ) -> None:
        q = finite.q if finite else q
        self.df = df
        self.q = q
        self.log_slope = log_slope
        self.support = df.support()
        #: The share of its typical size to which the flux is found. A fit's rounding shows at small λ.
        self.tolerance = 1e-6 if isinstance(df, PiecewiseDensity | Heights) else 1e-9
        self._has_lattice = not (df.cusps or isinstance(df, Piecewise))
        self.reach = 1.5 * (self.support[1] - self.support[0])  # of cλ
        by_width = sorted(potential.resonances, key=lambda found: found.a + found.b)
        groups = groupby(by_width, lambda found: (found.a + found.b - 1).bit_length())
        self.octaves = [_Octave(list(group), potential, q, finite) for _, group in groups]
        self._require_lattice(1)
        self.finenesses = [2**power for power in range(10)]
        if q is not None:
            medium = linear_response.Medium(df, potential, q)
            medium.require_stable()
            wave = medium.sharpest_wave(df.feature / 200)
            self.finenesses = [fineness for fineness in self.finenesses if df.feature / fineness < 16 * wave]
        peak = float(df.density(np.linspace(*df.support(2), 1001)).max())
        self.size = potential.pace * peak**3 / df.feature**4

    def _df_at(self, u: Reals) -> tuple[Reals, Reals, Complexes | None]:
        """Return F, F' and, if the flux is dressed, χ."""
        density = self.df.density(u)
        slope = self.df.derivative(u) if self.log_slope is None else density * self.log_slope(u)
        return density, slope, None if self.q is None else linear_response.susceptibility_spline(self.df)(u)

    def at(self, u: float) -> float:
        """Return 𝓕(u), to `tolerance` of the flux's typical size; NaN on a cusp at which it diverges."""
        if any(abs(u - cusp) < 1e-13 for cusp in self.df.cusps):
            return math.nan if self.df.kink else 0.0  # odd about the cusp, and integrable
        low, high = self.support
        if not min(low, 2 * low) < u < max(high, 2 * high):
            return 0.0
        log.info("Integrating the flux at u = %.3g", u)
        coarse = math.nan
        for fineness in self.finenesses[:8]:
            fine = math.fsum(self._on_panels(octave, u, fineness) for octave in self.octaves)
            if abs(fine - coarse) <= self.tolerance * max(self.size, abs(fine)):
                return fine
            coarse = fine
        raise ConvergenceError(
            f"The flux integral does not settle at u = {u:g}: F is too rough, or a wave is too weakly damped. "
            "Use a smoother distribution, or a larger q."
        )

    def _on_panels(self, octave: _Octave, u: float, fineness: int) -> float:
        """Return one octave's part of 𝓕(u), on Gauss–Legendre panels that close in on any cusp."""
        df = self.df
        scale = 2 / octave.most
        width = scale * df.feature / fineness
        gaps = [abs(u - cusp) for cusp in df.cusps]
        # F'/F is small beside a cusp, but its stand-in is not: rounding would swamp the integrand at a small λ.
        nearest = 0.02 if self.log_slope else 0.0
        first = scale * min([df.feature / 2, *(max(gap, nearest) / 4 for gap in gaps)]) / math.sqrt(min(fineness, 16))
        finest = 1e-13 if df.kink else 1e-4 / fineness
        on_cusps = (gap / j for gap in gaps for j in octave.offsets[octave.offsets > 0])
        more = [graded_ends(0, first, width), *(graded_ends(point, finest * point, width) for point in on_cusps)]
        last = self.reach / octave.least
        if isinstance(df, Piecewise):  # a panel ends wherever a partner passes from one of F's own to the next
            gaps_to_ends = abs(df.panels.subdivided(fineness) - u)
            more += [gaps_to_ends / j for j in octave.offsets[octave.offsets > 0]]
            more.append(graded_ends(0, width, max(last, width)))
            width = last
        nodes, weights = gauss_rule(panel_ends(first, last, width, more))
        if nodes.size * (octave.factors.size + df.effort * octave.offsets.size / 4) > MOST_POINT_TERMS:
            raise ConvergenceError(_TOO_EXPENSIVE)
        nodes = np.concatenate([first * NODES[NODES > 0], nodes])
        weights = np.concatenate([first * WEIGHTS[NODES > 0], weights])
        pieces = np.array_split(nodes, 1 + nodes.size * octave.factors.size * df.effort // 50_000)
        values = []
        for piece in pieces:
            partners = u + octave.offsets[:, None] * piece
            weight = None if df.coupling_weight is None else df.coupling_weight(partners)
            values.append(octave.integrand(piece, *self._df_at(partners), weight))
        return float(np.sum(weights / nodes**4 * np.concatenate(values)))

    def totals(self, mapper: Mapper = map) -> Integrals:
        """Return the flux's integrals, to 1e-6 of their size. The distribution must be smooth."""
        return self.profile(mapper).totals

    def profile(self, mapper: Mapper = map) -> FluxOnNodes:
        """Return the flux on the nodes of a rule, which is refined until the totals agree."""
        coarse = None
        on_nodes = self._on_lattice if self._has_lattice else self._without_lattice
        finenesses = self.finenesses if self._has_lattice else self.finenesses[:4]
        for fineness in finenesses:
            u, weights, flux, efficiency = on_nodes(fineness, mapper)
            log_slope = self.df.derivative(u) / np.maximum(self.df.density(u), 1e-300)
            totals = Integrals(efficiency, math.fsum(weights * flux * log_slope), math.fsum(-4 * weights * flux * u**3))
            if coarse and np.allclose(totals, coarse, rtol=1e-6, atol=10 * self.tolerance * self.size):
                return FluxOnNodes(u, weights, flux, totals)
            coarse = totals
        raise ConvergenceError(
            "The efficiency does not settle: the distribution is too rough, or a wave is too weakly damped. "
            "Use a smoother distribution, or a larger q."
        )

    def _at_every_point(self, work: Callable[[int], float], count: int, mapper: Mapper) -> Reals:
        """Return work(place) for `count` points. For an even F they are symmetric, and only half need the work."""
        if not self.df.symmetric:
            return np.array([*mapper(work, range(count))])
        right = np.array([*mapper(work, range(count // 2, count))])
        return np.concatenate([-right[count % 2 :][::-1], right])

    def _without_lattice(self, fineness: int, mapper: Mapper) -> tuple[Reals, Reals, Reals, float]:
        """Return the nodes, their weights, 𝓕 and ∫|𝓕| du, for a distribution with cusps or heavy tails."""
        df = self.df
        width = self.df.feature / fineness
        if isinstance(df, Piecewise):  # two of three partners lie in a tail, so the flux falls as F² there
            ends = linear_response.real_axis(df, fineness, depth=25)
        else:
            graded = [graded_ends(cusp, _NEAREST_TO_CUSP, width) for cusp in df.cusps]
            ends = panel_ends(*df.support(45), width, graded)
        if df.symmetric:
            ends = np.concatenate([-ends[ends > 1e-12][::-1], [0.0], ends[ends > 1e-12]])
        u, weights = gauss_rule(ends)
        if u.size * sum(o.factors.size * o.offsets.size for o in self.octaves) * 500 > 10 * MOST_TERMS:
            raise ConvergenceError(_TOO_EXPENSIVE.replace("a lower alpha", "an even alpha"))
        flux = self._at_every_point(lambda place: self.at(u[place]), u.size, mapper)
        panels = zip(pairwise(ends), flux.reshape(-1, NODES.size), strict=True)
        sizes = ((b - a) / 2 * absolute_on_panel(f, a in df.cusps, b in df.cusps) for (a, b), f in panels)
        return u, weights, flux, math.fsum(sizes)

    def _require_lattice(self, fineness: int) -> None:
        """Refuse a lattice that would take too long."""
        across = fineness * self.reach / self.df.feature
        if self._has_lattice and 8 * across**2 * sum(octave.factors.size for octave in self.octaves) > MOST_TERMS:
            raise ConvergenceError(_TOO_EXPENSIVE)

    def _on_lattice(self, fineness: int, mapper: Mapper) -> tuple[Reals, Reals, Reals, float]:
        """Return the nodes, their weights, 𝓕 and ∫|𝓕| du, for a distribution without cusps.

        For a smooth distribution, the midpoint rule is spectral, and all its velocities lie on one lattice.
        """
        self._require_lattice(fineness)
        stride = 2 ** (self.octaves[-1].most - 1).bit_length() // 2
        spacing = self.df.feature / (8 * fineness * stride)
        low, high = self.df.support(60)
        half = math.ceil((high - low) / 2 / spacing / stride) * stride
        centre = (low + high) / 2
        lattice = centre + spacing * np.arange(-half, half + 1)
        pieces = [self._df_at(piece) for piece in np.array_split(lattice, 1 + lattice.size * self.df.effort // 10**6)]
        # Each column ends in a zero, which stands for everything outside the lattice.
        densities, slopes, chis = zip(*pieces, strict=True)
        density = np.concatenate([*densities, [0]])
        slope = np.concatenate([*slopes, [0]])
        chi = None if self.q is None else np.concatenate([*chis, [0]])

        def flux_at(point: int) -> float:
            log.info("Integrating the flux on %d points", lattice.size // stride + 1)
            total = 0.0
            for octave in self.octaves:
                step = stride // (2 ** (octave.most - 1).bit_length() // 2)
                nodes = np.arange(step, 2 * half // octave.least + 1, 2 * step)
                places = np.clip(point * stride + octave.offsets[:, None] * nodes, -1, lattice.size)
                values = octave.integrand(
                    nodes * spacing, density[places], slope[places], None if chi is None else chi[places]
                )
                total += 2 * step * spacing * float(np.sum(values / (nodes * spacing) ** 4))
            return total

        u = lattice[::stride]
        flux = self._at_every_point(flux_at, u.size, mapper)
        return u, np.full(u.size, stride * spacing), flux, absolute_on_grid(u, flux)
