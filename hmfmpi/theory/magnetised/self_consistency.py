"""The clusters of one shape of F in one potential: the M_k and the scale T_s that give back M_k = <cos kθ>.

    F ∝ shape((e − Ψ(0))/T_s),     Ψ = −Σ h_k M_k cos kθ,     U = <p²>/2 + ½ Σ h_k (1 − M_k²)

They form a *family* with one parameter. The <cos kθ> depend only on the fields h_k M_k/T_s. With one harmonic, each
value of that field is therefore a state. With several, the higher fields must be solved for too.
"""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import interpolate, optimize, special

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.theory.magnetised.cluster_shape import Shape
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.quadrature import gauss_rule, graded_ends, panel_ends

MAGNETISATION_RANGE = (0.01, 0.99)
_ANGLES = 2048  # from 0 to π


class Solution(NamedTuple):
    """One cluster. Its `mass` is ∫shape dθ dp."""

    modes: tuple[float, ...]
    temperature: float
    scale: float
    mass: float


class Family(ABC):
    """The clusters of one shape, along a parameter that rises as M falls."""

    def __init__(self, shape: Shape, potential: Potential) -> None:
        self.shape = shape
        self.potential = potential

    @abstractmethod
    def _at(self, parameter: float) -> Solution:
        """Return the cluster with this parameter."""

    @abstractmethod
    def _parameter(self, magnetisation: float) -> float:
        """Return the parameter of the cluster with this M."""

    def at_magnetisation(self, magnetisation: float) -> Solution:
        """Return the cluster with this M."""
        return self._at(self._parameter(magnetisation))

    def _energy(self, parameter: float) -> float:
        found = self._at(parameter)
        harmonics = self.potential.harmonics
        released = math.fsum(h * m * m for h, m in zip(harmonics, found.modes, strict=True))
        return (found.temperature + math.fsum(harmonics) - released) / 2

    @cached_property
    def _branch(self) -> tuple[Reals, Reals]:
        """Parameters, and their U, from the most magnetised state to the hottest."""
        energies = {}
        hottest, coldest = map(self._parameter, MAGNETISATION_RANGE)
        for parameter in np.linspace(coldest, hottest, 60).tolist():
            with suppress(InputError):  # a repulsive harmonic limits M
                energies[parameter] = self._energy(parameter)
        if not energies:
            raise InputError(f"This distribution has no magnetised state with {self.potential}. Use other harmonics.")
        tried = list(energies)
        best = int(np.argmax(list(energies.values())))
        near = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]
        hottest = optimize.minimize_scalar(lambda x: -self._energy(x), bounds=near, method="bounded").x
        rows = [*((x, energy) for x, energy in energies.items() if x < hottest), (hottest, self._energy(hottest))]
        parameters, values = np.transpose(rows)
        return parameters, values

    def at_energy(self, energy: float) -> Solution:
        """Return the most magnetised cluster with this U. Refuse a U that has none."""
        parameters, energies = self._branch
        (crossings,) = np.nonzero((energies[:-1] < energy) & (energy <= energies[1:]))
        if not crossings.size:
            unit = 10 ** math.floor(math.log10(self.potential.at(1)) - 4)
            low, high = math.ceil(energies.min() / unit) * unit, math.floor(energies[-1] / unit) * unit
            raise InputError(
                f"This distribution has no magnetised state at energy = {energy:g}. Use one from {low:g} to {high:g}."
            )
        bracket = parameters[crossings[0] : crossings[0] + 2]
        return self._at(optimize.brentq(lambda x: self._energy(x) - energy, *bracket, xtol=1e-14))


def _pendulum(level: Reals) -> tuple[Reals, Reals, Reals]:
    """Return the period, <cos θ> and the area at these levels, as `Orbits` defines them, by elliptic integrals."""
    level = np.maximum(level, -1 + 1e-15)
    trapped = level < 1
    m = np.where(trapped, (1 + level) / 2, 2 / (1 + level))
    rest = np.maximum(abs(1 - level) / np.maximum(1 + level, 2), 1e-17)
    k, e = special.ellipkm1(rest), special.ellipe(m)
    frequency = math.pi / (k * np.where(trapped, 2, np.sqrt(m)))
    return (
        math.tau * np.where(trapped, 1.0, 2.0) / frequency,
        np.where(trapped, 2 * (e / k) - 1, 1 + 2 * (e / k - 1) / m),
        16 * np.where(trapped, e - rest * k, e / np.sqrt(m)),
    )


class _OneHarmonic(Family):
    """The parameter is ln(T_s/hM), and sums are over a pendulum's orbits, in closed form.

    Do not change the arithmetic, the nodes, the brackets or the tolerances. For an F with a jump, the last bit of a sum
    can move the root in its sixth figure, and a stored campaign would then draw other particles.
    """

    def __init__(self, shape: Shape, potential: Potential) -> None:
        super().__init__(shape, potential)
        self._bulk_ends = shape.bulk_ends

    def _at(self, parameter: float) -> Solution:
        ratio = math.exp(parameter)
        top = math.sqrt(2 * ratio * self.shape.reach)
        # The nodes are speeds at the bottom of a well of half-depth 1, where the separatrix is at 2.
        graded = [graded_ends(point, 1e-10, 1.0) for point in (0, 2)]
        ends = panel_ends(0, top, top / 100, [*graded, math.sqrt(2 * ratio) * self._bulk_ends])
        speed, weights = gauss_rule(ends)
        period, mean_cosine, area = _pendulum(speed * speed / 2 - 1)
        weights = weights * speed * self.shape.function(speed * speed / 2 / ratio)
        terms = weights * period, weights * period * mean_cosine, weights * area
        mass, cosine, square = (math.fsum(term.tolist()) for term in terms)
        m = cosine / mass
        depth = self.potential.at(1) * m
        return Solution((m,), depth * (square / mass), depth * ratio, mass * math.sqrt(abs(depth)))

    def _parameter(self, magnetisation: float) -> float:
        """Return the least ln(T_s/hM) that gives this M."""
        high = math.log(1e-3 / self.shape.reach)

        def excess(parameter: float) -> float:
            return self._at(parameter).modes[0] - magnetisation

        while excess(high) > 0:
            high += 1
        return float(optimize.brentq(excess, high - 1, high, xtol=1e-14))


@lru_cache(maxsize=8)
def _over_momenta(shape: Shape) -> interpolate.CubicSpline:
    """Return ∫F dp and ∫p² F dp for T_s = 1, as a spline in the root of Ψ − Ψ(0).

    Both grids are even across F's core, and geometric in its tail.
    """
    core = math.sqrt(shape.extent(1e-2))
    root = core * np.sinh(np.linspace(0, math.asinh(math.sqrt(shape.reach) / core), 2049))[:, None]
    nodes, weights = gauss_rule(np.append(np.append(0, 2.0 ** np.arange(-10, -5)), np.linspace(0, 1, 33)[1:]))
    top = np.sqrt(2 * np.maximum(shape.reach - root * root, 0))
    length = np.arcsinh(top / core)
    p = core * np.sinh(length * nodes)
    density = 2 * np.hypot(core, p) * length * weights * shape.function(root * root + p * p / 2)
    return interpolate.CubicSpline(root[:, 0], np.column_stack([density.sum(axis=1), (density * p * p).sum(axis=1)]))


class _SeveralHarmonics(Family):
    """The parameter is −M, and sums are over the angles, since a trial's well may have several minima."""

    def __init__(self, shape: Shape, potential: Potential) -> None:
        super().__init__(shape, potential)
        theta = (np.arange(_ANGLES) + 0.5) * math.pi / _ANGLES
        self._waves = np.cos(np.arange(1, potential.highest + 1)[:, None] * theta)
        self._bulk = shape.bulk
        self._relative = np.array(potential.harmonics[1:]) / potential.at(1)

    def _parameter(self, magnetisation: float) -> float:
        return -magnetisation

    def _moments(self, unknowns: Reals) -> tuple[Reals, float, float]:
        """Return each <cos kθ>, <p²> and the mass, for T_s = 1. The `unknowns` are ln(h₁M₁/T_s) and each M_k/M₁."""
        fields = math.exp(min(unknowns[0], 30)) * np.append(1, self._relative * unknowns[1:])
        depths = fields @ self._waves
        # Where θ = 0 is not the lowest point, the state will be refused; until then, F starts at the true bottom.
        height = max(fields.sum(), depths.max()) - depths
        density, square = _over_momenta(self.shape)(np.sqrt(np.minimum(height, self.shape.reach))).T
        total = density.sum() or math.nan
        return self._waves @ density / total, square.sum() / total, math.tau * total / _ANGLES

    def _at(self, parameter: float) -> Solution:
        magnetisation = -parameter

        def residual(unknowns: Reals) -> Reals:
            """Return the step of an iteration that converges, since M/(1 − M) is nearly proportional to the field."""
            modes = self._moments(unknowns)[0]
            m = np.clip(modes[0], 1e-9, 1 - 1e-9)
            return np.append(np.log(magnetisation / (1 - magnetisation) * (1 - m) / m), modes[1:] / m - unknowns[1:])

        # The iteration starts cold, and leads to the M_k that a cluster would take. Newton's method then ends it.
        unknowns = np.append(math.log(self._bulk / (1 - magnetisation)), (self._relative > 0) * 1.0)
        damping = np.append(0.7, 1 / (1 + 2 * np.maximum(-self._relative, 0) / (1 - magnetisation)))
        for _ in range(30):
            unknowns += damping * residual(unknowns).clip(-1, 1)
        root = optimize.root(residual, unknowns, tol=1e-15)
        if not abs(root.fun).max() < 1e-11:
            raise InputError(
                f"This distribution has no cluster with M = {magnetisation:g} for {self.potential}. "
                "Use a lower magnetisation, or weaker higher harmonics."
            )
        modes, square, mass = self._moments(root.x)
        scale = self.potential.at(1) * magnetisation / math.exp(root.x[0])
        return Solution(tuple(modes.tolist()), float(scale * square), scale, float(mass) * math.sqrt(scale))


@lru_cache(maxsize=8)
def family_of(shape: Shape, potential: Potential) -> Family:
    """Return the clusters of this shape, in a potential whose first harmonic attracts."""
    return _OneHarmonic(shape, potential) if potential.highest == 1 else _SeveralHarmonics(shape, potential)
