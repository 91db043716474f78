"""Thermal equilibrium, for a potential with the first harmonic alone."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from hmfmpi.arrays import Reals
from hmfmpi.results.result import PYTHON_ONLY
from hmfmpi.theory.potential import HMF, Potential


@dataclass(frozen=True)
class SpeciesPhase:
    """One species of a thermal state: its mass, its share of the particles, and its own |m|."""

    mass: float
    share: float
    magnetisation: float


@dataclass(frozen=True)
class Phase:
    """A state, in standard units. Its `temperature` is the kinetic one, <p²>. A thermal one has each |m_k| in `modes`.

    With e = p²/2 − M cos θ, its F(e) is exp(−β(e − μ)); or under a `ceiling` f₀, it is f₀/(1 + exp(β(e − μ))).
    """

    magnetisation: float
    temperature: float
    beta: float = field(default=math.nan, compare=False)
    mu: float = field(default=math.nan, compare=False)
    ceiling: float | None = field(default=None, compare=False)
    modes: tuple[float, ...] = field(default=(), compare=False)
    species: tuple[SpeciesPhase, ...] = field(default=(), compare=False)
    #: Each <cos kθ> with its sign, where the potential has several harmonics.
    cosines: tuple[float, ...] = field(default=(), compare=False, repr=False, metadata=PYTHON_ONLY)

    def density(self, e: ArrayLike) -> Reals:
        """F(e), in phase space."""
        exponent = -self.beta * np.subtract(e, self.mu)
        return self.ceiling * special.expit(exponent) if self.ceiling else np.exp(np.minimum(exponent, 700))

    def velocity_density(self, p: ArrayLike) -> Reals:
        """F(p), which is F(e) integrated over the angle."""
        if self.modes:
            each = self.species or [SpeciesPhase(1, 1, self.magnetisation)]
            widths = ((one.share, math.sqrt(self.temperature / one.mass)) for one in each)
            terms = [share / s * np.exp(-np.square(p) / (2 * s * s)) for share, s in widths]
            return np.sum(terms, axis=0) / math.sqrt(math.tau)
        well = self.magnetisation * np.cos((np.arange(512) + 0.5) * math.pi / 512)
        return math.tau * self.density(np.square(p)[..., None] / 2 - well).mean(axis=-1)


def equilibrium_magnetisation(potential: Potential, energy: float) -> float | None:
    """M = I₁(hM/T)/I₀(hM/T), with U = T/2 + h (1 − M²)/2. None for an attractive potential with higher harmonics."""
    if max(potential.harmonics) <= 0:
        return 0.0
    if potential.highest > 1:
        return None

    def excess(x: float) -> float:  # x = hM/T
        m = special.i1e(x) / special.i0e(x)
        return float((m / x + 1 - m * m) / 2 - energy / potential.harmonics[0])

    if excess(1e-6) <= 0 or excess(1e12) >= 0:
        return float(excess(1e12) >= 0)
    root = optimize.brentq(excess, 1e-6, 1e12, xtol=1e-14, maxiter=500)
    return float(special.i1e(root) / special.i0e(root))


def thermal_magnetisation(potential: Potential, name: str, value: float) -> float | None:
    """At this "energy" or "temperature". With higher harmonics it is known only where it is surely 0."""
    attraction = sum(h for h in potential.harmonics if h > 0)
    homogeneous = 2 * value - sum(potential.harmonics) if name == "energy" else value  # the T of that state
    if homogeneous >= attraction / 2 or not attraction:
        return 0.0
    if potential.highest > 1:
        return None
    if name == "energy":
        return equilibrium_magnetisation(potential, value)
    if value < 1e-3 * attraction:
        return 1.0
    ratio = attraction / value
    return float(optimize.brentq(lambda m: special.i1e(ratio * m) / special.i0e(ratio * m) / m - 1, 1e-12, 1))


def boltzmann(energy: float) -> Phase:
    m = equilibrium_magnetisation(HMF, energy) or 0.0
    temperature = 2 * energy - 1 + m * m
    if temperature <= 0:  # so cold that it is lost in rounding
        return Phase(m, temperature)
    mu = -m - temperature * math.log(math.tau * special.i0e(m / temperature) * math.sqrt(math.tau * temperature))
    return Phase(m, temperature, 1 / temperature, mu, modes=(m,))
