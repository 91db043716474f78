"""The Vlasov equation of a disturbed cluster, solved for the change of f alone, in standard units:

    m_k(t) = M_k + Σ V [f(θ₀, p₀, 0) − F(θ, p)] cos kθ

F is the undisturbed cluster, and M_k are its modes. The sum is over *markers*, which move from (θ₀, p₀) to (θ, p) as
particles would. Each keeps its value of f and its volume V. So the error is a share of the change, and not of m.

A Fourier grid soon loses the filaments beside the separatrix, and the edge of what it has lost makes m wiggle. The
markers start along the cluster's orbits, where the filaments lie, so a few thousand follow them for many periods.
A ripple and a field both keep the symmetry (θ, p) → (−θ, −p), so each marker also stands for its mirror image.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ellipj, ellipk, roots_legendre

from hmfmpi.arrays import Reals
from hmfmpi.theory.vlasov import Size, Solver, VlasovProblem

# The markers on an orbit, and the orbits of each kind, for a grid's `Size`. They then cost about as much as that grid.
ANGLES_PER_MARKER = 3
MOMENTA_PER_ORBIT = 2


def _midpoints(count: int) -> Reals:
    """Return the middles of so many even cells, from −1 to 1."""
    return (2 * np.arange(count) + 1) / count - 1


def _along_orbits(well: Callable[[Reals], Reals], slope: Callable[[Reals], Reals], size: Size) -> Reals:
    """Return the markers' angles, momenta and volumes, as three rows. They cover p > 0, up to the size's reach.

    A trapped orbit is named by the angle at which it turns, and one that circulates by its momentum at θ = π. Then
    dθ dp = dθ de/p. Along an orbit, the markers lie as a pendulum would at even times, which Jacobi's functions give.
    """
    count = size.angles // ANGLES_PER_MARKER
    x = _midpoints(count)
    nodes, weights = roots_legendre(size.momenta // MOMENTA_PER_ORBIT)
    share = (nodes[:, None] + 1) / 2
    width = weights[:, None] / 2

    turn = math.pi * share
    k = np.sin(turn / 2)
    quarter = ellipk(k * k)
    sn, cn, dn, _ = ellipj(quarter * x, k * k)
    theta = 2 * np.arctan2(k * sn, dn)
    p = np.sqrt(2 * abs(well(turn) - well(theta)))
    d_theta = 4 * k * cn * quarter / count
    trapped = theta, p, d_theta * slope(turn) * math.pi * width / np.maximum(p, 1e-12)

    bottom, top = well(np.array([0, math.pi]))
    fastest = math.sqrt(size.reach**2 - 2 * (top - bottom))
    at_top = fastest * share
    m = 1 / (1 + at_top**2 / (2 * (top - bottom)))
    quarter = ellipk(m)
    _, _, dn, amplitude = ellipj(quarter * x, m)
    theta = 2 * amplitude
    p = np.sqrt(at_top**2 + 2 * abs(top - well(theta)))
    d_theta = 4 * dn * quarter / count
    circulating = theta, p, d_theta * at_top * fastest * width / p
    return np.concatenate([trapped, circulating], axis=1).reshape(3, -1)


class Markers(Solver):
    """The markers of a cluster, and their steps. Those act on two rows: the angles and the momenta."""

    def __init__(self, problem: VlasovProblem, size: Size, dt: float) -> None:
        super().__init__(problem, size, dt)
        start = problem.start
        self._k = np.arange(1, problem.potential.highest + 1)
        self._h = np.array([problem.potential.at(k) for k in self._k.tolist()])

        theta = math.pi * _midpoints(4 * size.angles)
        cell = math.tau / theta.size * 2 * size.reach / size.momenta
        masses = cell * start.unperturbed(theta[:, None], size.reach * _midpoints(size.momenta)).sum(axis=1)
        self.missed = abs(masses.sum() - 1)
        masses /= masses.sum()
        sines = np.sin(np.outer(self._k, theta))
        self._steady_modes = np.cos(np.outer(self._k, theta)) @ masses
        self._steady_sines = (sines * masses) @ sines.T  # <sin jθ sin kθ>
        rippled_mass = masses @ start.ripple(theta)

        depths = self._h * self._steady_modes
        theta, p, volumes = _along_orbits(
            lambda theta: -np.cos(theta[..., None] * self._k) @ depths,
            lambda theta: np.sin(theta[..., None] * self._k) @ (self._k * depths),
            size,
        )
        self.start = np.array([theta, p])
        self._volumes = 2 * volumes  # with their mirror images
        self._f = start.unperturbed(theta, p) * start.ripple(theta) / rippled_mass

    def _changes(self, markers: Reals) -> Reals:
        """Return V (f − F) of each marker."""
        return self._volumes * (self._f - self.problem.start.unperturbed(*markers))

    def m(self, markers: Reals) -> complex:
        """Return m. The changes should add up to no mass, so what they do add up to counts as `missed`."""
        changes = self._changes(markers)
        self.missed = max(self.missed, abs(changes.sum()))
        return complex(self._steady_modes[0] + changes @ np.cos(markers[0]))

    def _split_step(self, markers: Reals, dt: float, fields: list[float]) -> Reals:
        scheme = self.problem.scheme
        *inner, outer = scheme.drifts
        later = markers.copy()
        theta, p = later
        theta += outer / 2 * dt * p
        for place, (kick, h, drift) in enumerate(zip(scheme.kicks, fields, (*inner, outer / 2), strict=True)):
            gradient = scheme.gradient * dt * dt if place == len(scheme.kicks) // 2 else 0.0
            p += kick * dt * self._acceleration(theta, self._changes(later), h, gradient)
            theta += drift * dt * p
        return later

    def _acceleration(self, theta: Reals, changes: Reals, h: float, gradient: float) -> Reals:
        """Return a + gradient × ∇Σa², as the Fourier grid does."""
        k = self._k
        phases = np.outer(k, theta)
        cosines = np.cos(phases)
        sines = np.sin(phases)
        pulls = -k * self._h * (self._steady_modes + cosines @ changes) - h * (k == 1)
        a = pulls @ sines
        if not gradient:
            return a
        slope = (k * pulls) @ cosines
        moments = self._steady_sines @ pulls + sines @ (changes * a)  # <a sin kθ>
        return a + 2 * gradient * (a * slope + (k * k * self._h * moments) @ sines)
