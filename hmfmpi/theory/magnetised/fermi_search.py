"""Lynden-Bell's magnetised state for several harmonics, as the trial state of most entropy.

    f = f₀/(1 + exp(βp²/2 − η(θ))),     η(θ) = η₀ + b·w(θ),     w = (cos kθ …, sin kθ …)

The mass fixes β. The search climbs in entropy at a fixed energy, and then solves b = βhM. As for Boltzmann's state,
there may be several maxima, and their wells may have any shape; so it starts from many.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import interpolate, optimize, special

from hmfmpi.arrays import Reals
from hmfmpi.theory.boltzmann import Phase, aligned
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.quadrature import gauss_rule

_RANDOM_STARTS = 4
_DEGENERACIES = (-5.0, 12.0)  # the range of asinh η
_MOST_ANGLES = 2**14


@cache
def _over_momenta() -> interpolate.CubicSpline:
    """Return the logarithms of ∫(1, p²) dp/(1 + exp(p²/2 − η)), as a spline in asinh η."""
    nodes = np.linspace(*_DEGENERACIES, 1701)
    eta = np.sinh(nodes)[:, None]
    low, high = np.sqrt(2 * np.maximum(eta - 40, 0)), np.sqrt(2 * (np.maximum(eta, 0) + 40))  # it is full below `low`
    places, weights = gauss_rule(np.linspace(0, 1, 21))
    p = low + (high - low) * places
    filled = (high - low) * weights * special.expit(eta - p * p / 2)
    sums = low + filled.sum(axis=1, keepdims=True), low**3 / 3 + (filled * p * p).sum(axis=1, keepdims=True)
    return interpolate.CubicSpline(nodes, np.log(2 * np.hstack(sums)))


class _Trial(NamedTuple):
    """A state of unit mass."""

    entropy: float
    excess: float  # of its energy, as a share of the waterbag's above the lowest possible
    residual: Reals  # βhM − b, over |b|
    beta: float
    mu: float
    temperature: float
    modes: Reals  # <w>


class _Search:
    """The trial states for one waterbag.

    Each is given by the asinh of its highest η, and of each b over F's width. Those stay near 1, however degenerate or
    cold it is.
    """

    def __init__(self, energy: float, ceiling: float, potential: Potential) -> None:
        self.energy = energy
        self.ceiling = ceiling
        self.h = np.tile(potential.harmonics, 2)
        self.acts = self.h != 0
        self.heat = energy - sum(min(h, 0) for h in potential.harmonics) / 2
        k = np.arange(1, potential.highest + 1)
        curvature = k**2 @ np.abs(potential.harmonics)
        count = min(max(2 ** math.ceil(math.log2(256 * math.sqrt(curvature / self.heat))), 512), _MOST_ANGLES)
        phases = np.outer(k, np.arange(count) * math.tau / count)
        self.waves = np.concatenate([np.cos(phases), np.sin(phases)])
        self._cached = lru_cache(maxsize=256)(self._trial)  # the entropy and the energy are asked for in turn

    def at(self, unknowns: Reals) -> _Trial:
        """Return the trial state that these numbers give."""
        return self._cached(*unknowns.tolist())

    def _trial(self, asinh_peak: float, *asinh_fields: float) -> _Trial:
        peak = math.sinh(np.clip(asinh_peak, *_DEGENERACIES))
        fields = np.zeros(self.h.size)
        fields[self.acts] = np.sinh(np.clip(asinh_fields, -20, 20)) * (1 + np.logaddexp(0, peak))
        well = fields @ self.waves
        eta = peak + well - well.max()
        density, square = np.exp(_over_momenta()(np.maximum(np.arcsinh(eta), _DEGENERACIES[0]))).T
        total = density.sum()
        beta = (math.tau * self.ceiling * total / eta.size) ** 2
        modes = self.waves @ density / total
        temperature = square.sum() / total / beta
        energy = (temperature + self.h.sum() / 2 - self.h @ modes**2) / 2
        return _Trial(
            entropy=(1.5 * square.sum() - eta @ density) / total,
            excess=math.asinh((energy - self.energy) / self.heat),
            residual=(beta * self.h * modes - fields)[self.acts] / (np.linalg.norm(fields) + 1e-300),
            beta=beta,
            mu=(peak - well.max()) / beta,
            temperature=temperature,
            modes=modes,
        )

    def starts(self) -> list[Reals]:
        """Return shallow and deep wells: of each attractive harmonic alone, of them all, and of random blends."""
        random = np.random.RandomState(0)  # so that the answer is always the same
        count = self.h.size // 2
        attraction = np.maximum(self.h[:count], 0)
        blends = np.exp(1j * math.tau * random.random_sample((_RANDOM_STARTS, count))) * attraction
        wells = np.concatenate([np.eye(count)[attraction > 0], [attraction], blends])
        wells /= abs(wells).sum(axis=1, keepdims=True)
        directions = np.concatenate([wells.real, wells.imag], axis=1)[:, self.acts]
        return [np.append(1, np.arcsinh(depth * one)) for one in directions for depth in (0.5, 5)]

    def solve(self, start: Reals) -> _Trial | None:
        """Return the magnetised state to which a climb from `start` leads, if there is one."""
        climbed = optimize.minimize(
            lambda x: -self.at(x).entropy,
            start,
            method="SLSQP",
            bounds=[_DEGENERACIES, *[(-20, 20)] * (start.size - 1)],
            constraints={"type": "eq", "fun": lambda x: self.at(x).excess},
            options={"ftol": 1e-9},
        )
        root = optimize.root(lambda x: np.append(self.at(x).residual, self.at(x).excess), climbed.x, tol=1e-12)
        found = self.at(root.x)
        return found if abs(root.fun).max() < 1e-6 and abs(found.modes).max() > 1e-4 else None


def magnetised_states(energy: float, ceiling: float, potential: Potential) -> list[tuple[float, Phase]]:
    """Return the magnetised maxima of the entropy at this U and f₀, each with its entropy."""
    search = _Search(energy, ceiling, potential)
    found = []
    for trial in filter(None, map(search.solve, search.starts())):
        cosines, sines = np.split(trial.modes, 2)
        modes = aligned(cosines + 1j * sines)
        sizes = tuple(np.abs(modes).round(9).tolist())
        temperature, beta, mu = map(float, (trial.temperature, trial.beta, trial.mu))
        phase = Phase(sizes[0], temperature, beta, mu, ceiling, sizes, complex_modes=modes, potential=potential)
        found.append((trial.entropy, phase))
    return found
