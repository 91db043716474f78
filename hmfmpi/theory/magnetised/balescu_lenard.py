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
    """D, η and 𝓕, with a value for each orbit."""

    diffusion: Reals
    friction: Reals
    flux: Reals


def resonances_of(state: Cluster, count: int, top: float) -> Resonances:
    """Return the resonant orbits on `count` frequencies.

    Those reach the frequency of the orbit with the energy `top`, and pass those that the separatrix reaches.
    """
    return resonances(count, max(10, math.ceil(1.1 * math.sqrt(2 * top / state.magnetisation + 2))))


class Collisions:
    """A smooth state's response and collisions, on `count` frequencies."""

    def __init__(self, state: Cluster, count: int) -> None:
        if state.roughness:
            raise InputError(
                f"The theory of a magnetised state needs a smooth F, but {state.roughness}. Try alpha = 8."
            )
        table = resonances_of(state, count, state.top)
        m = state.magnetisation
        self.state = state
        self.response = ClusterResponse(table, m, state.derivative(m * table.level))
        self._densities = table.total(state.density(m * table.level))

    def coefficients(self, e: Reals, dressed: bool) -> Coefficients:
        """Return D, η and 𝓕 at the energies `e`.

        On the separatrix itself D and η are 0, but only as 1/ln. Orbits within 1e-9 of it stand for it.
        """
        level = e / self.state.magnetisation
        return self._on_orbits(Orbits.at(np.where(abs(level - 1) < 1e-9, 1 - 1e-9, level)), dressed)

    def _on_orbits(self, orbits: Orbits, dressed: bool) -> Coefficients:
        """Return D, η and 𝓕 on these orbits."""
        m = self.state.magnetisation
        response = self.response
        k = np.arange(1, 65)[:, None]
        e = m * orbits.level
        omega = k * orbits.frequency * math.sqrt(m)
        diffusion = 0 * e
        friction = 0 * e
        for row, size in enumerate(orbits.coefficients(k)):
            # B/A is far smoother than either, and in a cold state the flux is a small difference that depends on it.
            densities = self._densities[row]
            met = self._densities[row] > 1e-200
            a = np.interp(omega, response.omega, densities, right=0)
            b = a * np.interp(omega, response.omega[met], response.slopes[row, met] / densities[met])
            screening = np.interp(omega, response.omega, response.dielectric[row], right=1) if dressed else 1
            strength = (math.tau * omega * size / abs(screening)) ** 2
            diffusion = diffusion + 2 * (strength * a).sum(axis=0)
            friction = friction + (strength * b).sum(axis=0)
        flow = diffusion * self.state.derivative(e) / 2 - friction * self.state.density(e)
        return Coefficients(diffusion, friction, flow * orbits.period / math.sqrt(m))

    def rates(self, dressed: bool) -> tuple[float, float]:
        """Return the rates of the entropy and of M, per unit of t/N.

        M follows F at fixed actions, which divides <cos θ>'s rate by ε_cc(0).
        """
        m = self.state.magnetisation
        step = 0.5 / math.sqrt(self.response.omega.size)
        # Beside the separatrix the flux swings for ever, as each order passes a resonance, while <cos θ> nears −1 only
        # as 1/ln. The two families' terms cancel there on average, so both are faded out.
        logit = np.concatenate([np.arange(-16, 4, step), np.arange(4, FADE[1], 20 * step)])
        middles = (logit[1:] + logit[:-1]) / 2
        entropy = 0.0
        cosine = 0.0
        fade = np.sin(np.interp(middles, FADE, [math.pi / 2, 0])) ** 2
        for trapped, outwards in ((True, 1), (False, -1)):
            ends = Orbits.along(trapped, logit)
            flux = outwards * self._on_orbits(Orbits.along(trapped, middles), dressed).flux
            entropy += float(flux @ np.diff(np.log(np.maximum(self.state.density(m * ends.level), 1e-300))))
            cosine -= float((flux * fade) @ np.diff(ends.mean_cosine))
        return max(entropy, 0.0), cosine / self.response.static

    def require_stable(self, what: str) -> None:
        """Refuse an unstable state, and name the magnetisations that are stable. `what` is what needs it."""
        if self.response.stable:
            return
        tried = np.linspace(0.95, 0.05, 19).round(2)
        states = (Cluster(self.state.law, magnetisation=m) for m in tried.tolist())
        stable = tried[[Collisions(state, FEWEST_FREQUENCIES).response.stable for state in states]]
        gaps = np.flatnonzero(np.diff(stable) < -0.051)
        advice = "Use another distribution."
        if stable.size:
            lowest = stable[gaps[0]] if gaps.size else stable[-1]
            advice = f"Use a magnetisation from {lowest:g} to {stable[0]:g}."
        raise InputError(f"{what} needs a stable state, but this one ({self.state}) is unstable. {advice}")


@lru_cache(maxsize=8)
def collisions(state: Cluster) -> Collisions:
    """Return a state's `Collisions`, refined until two grids agree to 0.1% on the rates and the mean diffusion.

    In a cold state the rates all but vanish, and they need only agree to 1e-5 of the pace of that diffusion.
    """
    grid = np.linspace(-1, state.top, 4001)
    e = np.interp(np.linspace(0.02, 0.98, 49), state.left_fraction(grid), grid)
    coarse = None
    count = FEWEST_FREQUENCIES
    while count <= MOST_FREQUENCIES:
        found = Collisions(state, count)
        theories = (False, found.response.stable)
        fine = np.array([[found.coefficients(e, on).diffusion.mean(), *found.rates(on)] for on in theories])
        if coarse is not None and np.allclose(fine, coarse, rtol=1e-3, atol=1e-5 * fine[:, :1] / state.temperature**2):
            return found
        coarse = fine
        count = 2 * count
    raise ConvergenceError(
        f"The theory of this state ({state}) does not settle: it is too cold, too sharp or too near instability. "
        "Use a magnetisation up to 0.9, and alpha from 2 to 8."
    )


@lru_cache(maxsize=64)
def stability_verdict(state: Cluster) -> tuple[bool | None, str | None]:
    """Return whether a state is stable, or None if that is unknown; and why it has no kinetic theory, or None."""
    if state.roughness:
        return None, "F is not smooth"
    try:
        stable = collisions(state).response.stable
    except ConvergenceError:
        return None, "the state is too cold, too sharp or too near instability to resolve"
    if not stable:
        return False, "the initial state is linearly unstable"
    return True, None
