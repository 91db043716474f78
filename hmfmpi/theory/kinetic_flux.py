"""The 1/N² flux, in the slow time τ = 2πt/(Q⁴N²), where ∂F/∂τ = ∂𝓕/∂u. `resonance` defines I, a, b and c.

    𝓕(u) = Σ weight ∫dλ [c I(u, λ) − a I(u − bλ, λ) − b I(u + aλ, λ)] / λ⁴

For the HMF model, without screening, this is the flux of Fouvry, Bar-Or & Chavanis (2019). With ±λ paired the
integrand is even and finite at λ = 0, but its terms cancel there. So the nodes keep their distance from it: the
first panel is half of one centred on 0, and a lattice uses the midpoint rule.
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
from hmfmpi.theory.potential import HMF, Potential, Resonance
from hmfmpi.theory.quadrature import NODES, WEIGHTS, absolute_on_grid, absolute_on_panel, graded, panel_ends, rule

_NEAREST_TO_CUSP = 1e-8
#: The most values of I in one pass over a profile, and in the flux at one point: some 10 s and 1 s of one core.
MOST_TERMS, MOST_POINT_TERMS = 4e8, 2e7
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
        terms = [
            (a, b, weight * factor * (1 + (a == b)), *(sign * (middle + step) for step in (b, 0, -a)))
            for a, b, weight in resonances
            for sign in ((1,) if a == b else (1, -1))
            for middle, factor in ((0, a + b), (-b, -a), (a, -b))
        ]
        a, b, self.factors, *places = np.array(terms).T
        self.a, self.b, self.least, self.most = a[:, None], b[:, None], int((a + b).min()), int((a + b).max())
        #: The values of j. Each distinct pair of a j and a screening is worked out once.
        self.offsets, rows = np.unique(np.array(places, int), return_inverse=True)
        couplings = [[potential.at(int(k)) / q if q else 0.0 for k in ks] for ks in (a, a + b, b)]
        pairs, which = np.unique([rows.ravel(), np.ravel(couplings)], axis=1, return_inverse=True)
        self.rows, self.couplings, self.pair = pairs[0].astype(int), pairs[1, :, None], which.reshape(3, -1)

    def integrand(self, lam: Reals, density: Reals, slope: Reals, susceptibility: Complexes | None) -> Reals:
        """Times λ⁴. The arguments have a column for each λ, and all but the first a row for each of `offsets`."""
        kept: Reals | float = 1.0
        if self.finite and susceptibility is not None:
            middle = self.rows[self.pair[1]]
            kept = self.finite.kept(self.finite.gap(density[middle], susceptibility[middle]), lam)
        density, slope = density[self.rows], slope[self.rows]
        if susceptibility is not None:
            screened = resonance.screening(susceptibility[self.rows], self.couplings)
            density, slope = density * screened, slope * screened
        terms = resonance.imbalance(self.a, self.b, [density[p] for p in self.pair], [slope[p] for p in self.pair])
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
        self.df, self.q, self.log_slope, self.support = df, q, log_slope, df.support()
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
        density = self.df.density(u)
        slope = self.df.derivative(u) if self.log_slope is None else density * self.log_slope(u)
        return density, slope, None if self.q is None else linear_response.tabulated(self.df)(u)

    def at(self, u: float) -> float:
        """To 1e-9 of the flux's typical size; NaN on a cusp at which it diverges."""
        if any(abs(u - cusp) < 1e-13 for cusp in self.df.cusps):
            return math.nan if self.df.roughness else 0.0  # odd about the cusp, and integrable
        if not 2 * self.support[0] < u < 2 * self.support[1]:
            return 0.0
        log.info("Integrating the flux at u = %.3g", u)
        coarse = math.nan
        for fineness in self.finenesses[:8]:
            fine = math.fsum(self._on_panels(octave, u, fineness) for octave in self.octaves)
            if abs(fine - coarse) <= 1e-9 * max(self.size, abs(fine)):
                return fine
            coarse = fine
        raise ConvergenceError(
            f"The flux integral does not settle at u = {u:g}: F is too rough, or a wave is too weakly damped. "
            "Use a smoother distribution, or a larger q."
        )

    def _on_panels(self, octave: _Octave, u: float, fineness: int) -> float:
        df, scale = self.df, 2 / octave.most
        width, gaps = scale * df.feature / fineness, [abs(u - cusp) for cusp in df.cusps]
        # F'/F is small beside a cusp, but its stand-in is not: rounding would swamp the integrand at a small λ.
        nearest = 0.02 if self.log_slope else 0.0
        first = scale * min([df.feature / 2, *(max(gap, nearest) / 4 for gap in gaps)]) / math.sqrt(min(fineness, 16))
        finest = 1e-13 if df.roughness else 1e-4 / fineness
        on_cusps = (gap / j for gap in gaps for j in octave.offsets[octave.offsets > 0])
        more = [graded(0, first, width), *(graded(point, finest * point, width) for point in on_cusps)]
        nodes, weights = rule(panel_ends(first, self.reach / octave.least, width, more))
        if nodes.size * (octave.factors.size + df.effort * octave.offsets.size / 4) > MOST_POINT_TERMS:
            raise ConvergenceError(_TOO_EXPENSIVE)
        nodes = np.concatenate([first * NODES[NODES > 0], nodes])
        weights = np.concatenate([first * WEIGHTS[NODES > 0], weights])
        pieces = np.array_split(nodes, 1 + nodes.size * octave.factors.size * df.effort // 50_000)
        values = [octave.integrand(piece, *self._df_at(u + octave.offsets[:, None] * piece)) for piece in pieces]
        return float(np.sum(weights / nodes**4 * np.concatenate(values)))

    def totals(self, mapper: Mapper = map) -> Integrals:
        """To 1e-6 of their size. The distribution must be smooth."""
        return self.profile(mapper).totals

    def profile(self, mapper: Mapper = map) -> FluxOnNodes:
        """On finer and finer nodes, until the totals agree."""
        coarse = None
        for fineness in self.finenesses[: 4 if self.df.cusps else None]:
            u, weights, flux, efficiency = (self._beside_cusps if self.df.cusps else self._on_lattice)(fineness, mapper)
            log_slope = self.df.derivative(u) / np.maximum(self.df.density(u), 1e-300)
            totals = Integrals(efficiency, math.fsum(weights * flux * log_slope), math.fsum(-4 * weights * flux * u**3))
            if coarse and np.allclose(totals, coarse, rtol=1e-6, atol=1e-8 * self.size):
                return FluxOnNodes(u, weights, flux, totals)
            coarse = totals
        raise ConvergenceError(
            "The efficiency does not settle: the distribution is too rough, or a wave is too weakly damped. "
            "Use a smoother distribution, or a larger q."
        )

    def _everywhere(self, work: Callable[[int], float], count: int, mapper: Mapper) -> Reals:
        """On points that lie symmetrically if the distribution does. The flux is then odd."""
        if not self.df.symmetric:
            return np.array([*mapper(work, range(count))])
        right = np.array([*mapper(work, range(count // 2, count))])
        return np.concatenate([-right[count % 2 :][::-1], right])

    def _beside_cusps(self, fineness: int, mapper: Mapper) -> tuple[Reals, Reals, Reals, float]:
        df, width = self.df, self.df.feature / fineness
        ends = panel_ends(*df.support(45), width, [graded(cusp, _NEAREST_TO_CUSP, width) for cusp in df.cusps])
        if df.symmetric:
            ends = np.concatenate([-ends[ends > 1e-12][::-1], [0.0], ends[ends > 1e-12]])
        u, weights = rule(ends)
        if u.size * sum(o.factors.size * o.offsets.size for o in self.octaves) * 500 > 10 * MOST_TERMS:
            raise ConvergenceError(_TOO_EXPENSIVE.replace("a lower alpha", "an even alpha"))
        flux = self._everywhere(lambda place: self.at(u[place]), u.size, mapper)
        panels = zip(pairwise(ends), flux.reshape(-1, NODES.size), strict=True)
        sizes = ((b - a) / 2 * absolute_on_panel(f, a in df.cusps, b in df.cusps) for (a, b), f in panels)
        return u, weights, flux, math.fsum(sizes)

    def _require_lattice(self, fineness: int) -> None:
        across = fineness * self.reach / self.df.feature
        if not self.df.cusps and 8 * across**2 * sum(octave.factors.size for octave in self.octaves) > MOST_TERMS:
            raise ConvergenceError(_TOO_EXPENSIVE)

    def _on_lattice(self, fineness: int, mapper: Mapper) -> tuple[Reals, Reals, Reals, float]:
        """For a smooth distribution, the midpoint rule is spectral, and all its velocities lie on one lattice."""
        self._require_lattice(fineness)
        stride = 2 ** (self.octaves[-1].most - 1).bit_length() // 2
        spacing, (low, high) = self.df.feature / (8 * fineness * stride), self.df.support(60)
        half, centre = math.ceil((high - low) / 2 / spacing / stride) * stride, (low + high) / 2
        lattice = centre + spacing * np.arange(-half, half + 1)
        pieces = [self._df_at(piece) for piece in np.array_split(lattice, 1 + lattice.size * self.df.effort // 10**6)]
        # Each column ends in a zero, which stands for everything outside the lattice.
        density, slope, chi = (None if c[0] is None else np.concatenate([*c, [0]]) for c in zip(*pieces, strict=True))
        assert density is not None and slope is not None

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
        flux = self._everywhere(flux_at, u.size, mapper)
        return u, np.full(u.size, stride * spacing), flux, absolute_on_grid(u, flux)
