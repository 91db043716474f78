"""The inhomogeneous Balescu–Lenard equation, or without screening Landau's. Rates are per unit of t/N.

For an F that is even in p, the cosine's and the sine's parts add, and each is a product of single sums. With A(ω) the
same sum as the response's B(ω), but over F itself, an orbit has

    D = 8π² Σ_k ω² |c_k|² A/|ε_cc|²,     η = 4π² Σ_k ω² |c_k|² B/|ε_cc|²,     at ω = kΩ, and likewise with s_k.

D is the diffusion of its energy, and η the friction. The share of the particles inside it grows at the rate
𝓕 = (D F'/2 − η F) × the period of its orbits.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.theory.magnetised.cluster import Cluster
from hmfmpi.theory.magnetised.cluster_response import ClusterResponse, Resonances, resonances
from hmfmpi.theory.magnetised.orbits import Orbits

FEWEST_FREQUENCIES, MOST_FREQUENCIES = 4096, 65536
FADE = (8, 32)  # in −ln of the distance from the separatrix


class Coefficients(NamedTuple):
    """By orbit."""

    diffusion: Reals
    friction: Reals
    flux: Reals


def resonances_of(state: Cluster, count: int, top: float) -> Resonances:
    """Up to the frequency of the orbit with the energy `top`, and past those that the separatrix reaches."""
    return resonances(count, max(10, math.ceil(1.1 * math.sqrt(2 * top / state.magnetisation + 2))))


class Collisions:
    """A smooth state's response and collisions, on `count` frequencies."""

    def __init__(self, state: Cluster, count: int) -> None:
        if state.roughness:
            raise InputError(
                f"The theory of a magnetised state needs a smooth F, but {state.roughness}. Try alpha = 8."
            )
        table, m = resonances_of(state, count, state.top), state.magnetisation
        self.state, self.response = state, ClusterResponse(table, m, state.derivative(m * table.level))
        self._densities = table.total(state.density(m * table.level))

    def coefficients(self, e: Reals, dressed: bool) -> Coefficients:
        """On the separatrix itself D and η are 0, but only as 1/ln. Orbits within 1e-9 of it stand for it."""
        level = e / self.state.magnetisation
        return self._along(Orbits.at(np.where(abs(level - 1) < 1e-9, 1 - 1e-9, level)), dressed)

    def _along(self, orbits: Orbits, dressed: bool) -> Coefficients:
        m, response, k = self.state.magnetisation, self.response, np.arange(1, 65)[:, None]
        e = m * orbits.level
        omega, diffusion, friction = k * orbits.frequency * math.sqrt(m), 0 * e, 0 * e
        for row, size in enumerate(orbits.coefficients(k)):
            # B/A is far smoother than either, and in a cold state the flux is a small difference that depends on it.
            densities, met = self._densities[row], self._densities[row] > 1e-200
            a = np.interp(omega, response.omega, densities, right=0)
            b = a * np.interp(omega, response.omega[met], response.slopes[row, met] / densities[met])
            screening = np.interp(omega, response.omega, response.dielectric[row], right=1) if dressed else 1
            strength = (math.tau * omega * size / abs(screening)) ** 2
            diffusion, friction = diffusion + 2 * (strength * a).sum(axis=0), friction + (strength * b).sum(axis=0)
        flow = diffusion * self.state.derivative(e) / 2 - friction * self.state.density(e)
        return Coefficients(diffusion, friction, flow * orbits.period / math.sqrt(m))

    def rates(self, dressed: bool) -> tuple[float, float]:
        """Of the entropy and of M. M follows F at fixed actions, which divides <cos θ>'s rate by ε_cc(0)."""
        m, step = self.state.magnetisation, 0.5 / math.sqrt(self.response.omega.size)
        # Beside the separatrix the flux swings for ever, as each order passes a resonance, while <cos θ> nears −1 only
        # as 1/ln. The two families' terms cancel there on average, so both are faded out.
        logit = np.concatenate([np.arange(-16, 4, step), np.arange(4, FADE[1], 20 * step)])
        middles, entropy, cosine = (logit[1:] + logit[:-1]) / 2, 0.0, 0.0
        fade = np.sin(np.interp(middles, FADE, [math.pi / 2, 0])) ** 2
        for trapped, outwards in ((True, 1), (False, -1)):
            ends, flux = (
                Orbits.along(trapped, logit),
                outwards * self._along(Orbits.along(trapped, middles), dressed).flux,
            )
            entropy += float(flux @ np.diff(np.log(np.maximum(self.state.density(m * ends.level), 1e-300))))
            cosine -= float((flux * fade) @ np.diff(ends.mean_cosine))
        return max(entropy, 0.0), cosine / self.response.static

    def require_stable(self, what: str) -> None:
        """The error names the magnetisations that are stable."""
        if self.response.stable:
            return
        tried = np.linspace(0.95, 0.05, 19).round(2)
        states = (Cluster(self.state.law, magnetisation=m) for m in tried.tolist())
        stable = tried[[Collisions(state, FEWEST_FREQUENCIES).response.stable for state in states]]
        gaps = np.flatnonzero(np.diff(stable) < -0.051)
        advice = "Use another distribution."
        if stable.size:
            advice = f"Use a magnetisation from {stable[gaps[0] if gaps.size else -1]:g} to {stable[0]:g}."
        raise InputError(f"{what} needs a stable state, but this one ({self.state}) is unstable. {advice}")


@lru_cache(maxsize=8)
def collisions(state: Cluster) -> Collisions:
    """On finer and finer frequencies, until two grids agree to 0.1% on the rates and on the mean diffusion.

    In a cold state the rates all but vanish, and they need only agree to 1e-5 of the pace of that diffusion.
    """
    e = np.interp(np.linspace(0.02, 0.98, 49), state.left_fraction(grid := np.linspace(-1, state.top, 4001)), grid)
    coarse, count = None, FEWEST_FREQUENCIES
    while count <= MOST_FREQUENCIES:
        found = Collisions(state, count)
        theories = (False, found.response.stable)
        fine = np.array([[found.coefficients(e, on).diffusion.mean(), *found.rates(on)] for on in theories])
        if coarse is not None and np.allclose(fine, coarse, rtol=1e-3, atol=1e-5 * fine[:, :1] / state.temperature**2):
            return found
        coarse, count = fine, 2 * count
    raise ConvergenceError(
        f"The theory of this state ({state}) does not settle: it is too cold, too sharp or too near instability. "
        "Use a magnetisation up to 0.9, and alpha from 2 to 8."
    )


@lru_cache(maxsize=64)
def verdict(state: Cluster) -> tuple[bool | None, str | None]:
    """Whether it is stable, if that is known; and why it has no kinetic theory, if it has none."""
    try:
        stable = None if state.roughness else collisions(state).response.stable
    except ConvergenceError:
        return None, "the state is too cold, too sharp or too near instability to resolve"
    return stable, None if stable else "F is not smooth" if stable is None else "the initial state is linearly unstable"
