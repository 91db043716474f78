"""Thermal equilibrium for any harmonics and masses, at a given temperature or at a given energy. In standard units.

A species of mass μ has the density exp(μ Σ h_k M_k cos kθ / T), and M_k is the mean of cos kθ, weighted by mass. Those
equations can have several solutions. A bath chooses that of least free energy, and isolation that of most entropy.
The density is taken to be even in θ.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.theory.boltzmann import Phase, SpeciesPhase
from hmfmpi.theory.potential import Potential

_ITERATIONS = 100  # before Newton's method takes over


class _Equations:
    """Each method takes the M_k along a last axis."""

    def __init__(self, potential: Potential, masses: Reals, shares: Reals, is_isolated: bool, value: float) -> None:
        self.h, self.masses, self.shares = np.array(potential.harmonics), masses, shares
        self.is_isolated = is_isolated
        self.value = value
        k = np.arange(1, self.h.size + 1)
        coldest = max(value - self.h.clip(max=0).sum() / 2 if is_isolated else value, 1e-6)
        points = int(np.clip(4 * math.sqrt(masses.max() * (k * k) @ abs(self.h) / coldest), 32 * k[-1], 2**13))
        self.waves = np.cos(np.outer(k, (np.arange(points) + 0.5) * math.pi / points))

    def potential_energy(self, modes: Reals) -> Reals:
        return (1 - modes * modes) @ self.h / 2

    def temperature(self, modes: Reals) -> Reals:
        kinetic = (
            self.value - self.potential_energy(modes) if self.is_isolated else np.full(modes.shape[:-1], self.value / 2)
        )
        return np.maximum(2 * kinetic, 1e-12)

    def by_species(self, modes: Reals) -> tuple[Reals, Reals]:
        """Gives each one's means of cos kθ; and the logarithm of its mean Boltzmann factor."""
        well = (modes * self.h / self.temperature(modes)[..., None]) @ self.waves
        exponents = self.masses[:, None] * well[..., None, :]
        highest = exponents.max(axis=-1)
        factors = np.exp(exponents - highest[..., None])
        total = factors.sum(axis=-1)
        return factors @ self.waves.T / total[..., None], highest + np.log(total / self.waves.shape[1])

    def mismatch(self, modes: Reals) -> Reals:
        return (self.shares * self.masses) @ self.by_species(modes)[0] - modes

    def merit(self, modes: Reals) -> float:
        """The entropy, or −F/T, up to a constant."""
        temperature, logarithms = float(self.temperature(modes)), self.shares @ self.by_species(modes)[1]
        order = modes * modes @ self.h / temperature
        return float(logarithms - order + math.log(temperature) / 2 if self.is_isolated else logarithms - order / 2)

    def starts(self) -> Reals:
        """Cold states: two clusters at ±θ, and for each attractive harmonic, as many clusters as it has wells."""
        k = np.arange(1, self.h.size + 1)
        pairs = np.cos(np.outer(np.linspace(0, math.pi / 2, k.size + 1), k))
        combs = [(k % wells == 0) * sign ** (k // wells) for wells in k[self.h > 0] for sign in (1.0, -1.0)]
        return np.array([*pairs, *combs])

    def solutions(self) -> list[Reals]:
        modes = self.starts()
        for _ in range(_ITERATIONS):  # a repulsive harmonic overshoots, unless it is damped
            stiffness = (self.shares @ self.masses**2) * self.h.clip(max=0) / self.temperature(modes)[:, None]
            modes = modes + self.mismatch(modes) / (1 - stiffness)
        distinct = modes[np.unique(modes.round(4) + 0.0, axis=0, return_index=True)[1]]
        found = [np.zeros(self.h.size), *(optimize.root(self.mismatch, one, tol=1e-13).x for one in distinct)]
        return [one for one in found if abs(self.mismatch(one)).max() < 1e-10 and self.temperature(one) > 1e-12]


def thermal_phase(
    potential: Potential, name: str, value: float, masses: Sequence[float] = (1.0,), shares: Sequence[float] = (1.0,)
) -> Phase:
    """`name` is "energy" or "temperature"."""
    scaled = np.array(masses) / np.dot(masses, shares)
    equations = _Equations(potential, scaled, np.array(shares), name == "energy", value)
    if not (solutions := equations.solutions()):
        raise InputError(f"This potential has no thermal state with so low an energy as {value:g}. Use a higher one.")
    best = max(map(equations.merit, solutions))
    modes = next(one for one in solutions if equations.merit(one) >= best - 1e-14)  # the homogeneous one comes first
    temperature, (each, logarithms) = float(equations.temperature(modes)), equations.by_species(modes)
    mu = -temperature * (logarithms[0] + math.log(math.tau * math.sqrt(math.tau * temperature)))
    species = tuple(map(SpeciesPhase, scaled.tolist(), shares, abs(each[:, 0]).round(12).tolist()))
    sizes = tuple(abs(modes).round(12).tolist())
    if len(species) > 1:  # they share no one F(e)
        return Phase(sizes[0], temperature, 1 / temperature, modes=sizes, species=species)
    return Phase(sizes[0], temperature, 1 / temperature, float(mu), modes=sizes, cosines=tuple(modes.tolist()))
