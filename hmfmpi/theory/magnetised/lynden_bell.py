"""Lynden-Bell's prediction for the state in which a waterbag of density f₀ settles:

    F = f₀/(1 + exp(y)),     y = β(e − μ),     with β, μ and the well fixed by the mass, the energy and the m_k.

With one harmonic, its *shape* is two numbers: the degeneracy β(μ + hM), and the well's depth over F's width. The shape
alone gives M, and then f₀ and U. Integrals are taken by parts, against −dF/dy, which stays smooth however sharp F's
edge is. With several harmonics, `fermi_search` finds the magnetised states.
"""

import math
from functools import cache, lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory.boltzmann import Ensemble, Phase, boltzmann
from hmfmpi.theory.magnetised.fermi_search import magnetised_states
from hmfmpi.theory.magnetised.orbits import Orbits
from hmfmpi.theory.potential import HMF, Potential
from hmfmpi.theory.quadrature import gauss_rule, graded_ends, panel_ends

#: The shapes that are searched: the logarithm of the depth, and the inverse hyperbolic sine of the degeneracy.
_DEPTHS = np.arange(-7, 12, 0.5)
_DEGENERACIES = np.arange(-4, 9, 0.5)


class _Solution(NamedTuple):
    """One of the states that have the right mass and energy."""

    entropy: float
    magnetisation: float
    shape: tuple[float, float]


def _parameters(log_depth: float, asinh_degeneracy: float) -> tuple[float, float]:
    """Return β and the degeneracy of this shape, for M = 1."""
    degeneracy = math.sinh(min(max(asinh_degeneracy, -5), 12))
    return math.exp(min(max(log_depth, -30), 20)) * (1 + np.logaddexp(0, degeneracy)), degeneracy


def _moments(log_depth: float, asinh_degeneracy: float) -> tuple[float, float, float, float]:
    """Return the mass, <cos θ>, <p²>, and the Fermi entropy of a particle, for M = 1 and f₀ = 1."""
    beta, degeneracy = _parameters(log_depth, asinh_degeneracy)
    low = max(-degeneracy, -36)
    corners = (-degeneracy, 2 * beta - degeneracy)  # the bottom, and the separatrix
    y, weights = gauss_rule(
        panel_ends(low, max(low, 0) + 36, 3.0, [graded_ends(corner, 1e-3, 1.0) for corner in corners])
    )
    level = (y + degeneracy) / beta - 1
    orbits = Orbits.at(level)
    area = orbits.area
    cosine = orbits.enclosed_cosine
    weights = weights * special.expit(y) * special.expit(-y)
    mass = weights @ area
    return mass, *(weights @ term / mass for term in (cosine, 2 / 3 * (level * area + cosine), y * area))


def _invariants(log_depth: float, asinh_degeneracy: float) -> Reals:
    """Return ln f₀ and ln U of the magnetised state with this shape."""
    mass, m, square, _ = _moments(log_depth, asinh_degeneracy)
    return np.log([1 / (mass * math.sqrt(m)), max(m * square + 1 - m * m, 1e-300) / 2])


@cache
def _chart() -> Reals:
    """Return ln f₀ and ln U on the grid of shapes that are searched."""
    return np.array([[_invariants(depth, degeneracy) for degeneracy in _DEGENERACIES] for depth in _DEPTHS])


def _homogeneous(density: float, temperature: float) -> _Solution | None:
    """Return the homogeneous state with this f₀ and T, or None if none is so cold."""

    def excess(asinh_degeneracy: float) -> float:  # f₀² T does not depend on the width
        mass, _, square, _ = _moments(-30, asinh_degeneracy)
        return square / mass**2 / density**2 - temperature

    if excess(12) >= 0:
        return _Solution(0.0, 0.0, (-30, 12)) if excess(12) < 1e-8 * temperature else None
    shape = -30, optimize.brentq(excess, -5, 12)
    return _Solution(_moments(*shape)[-1], 0.0, shape)


def waterbag_density(energy: ArrayLike, magnetisation: ArrayLike, half_arc: ArrayLike) -> Reals:
    """Return f₀ = 1/(4 half_arc √(3T)), with T = 2U − 1 + M₀², for a waterbag of the HMF model."""
    return 1 / (4 * np.multiply(half_arc, np.sqrt(3 * (2 * np.asarray(energy) - 1 + np.square(magnetisation)))))


def arc_energy(potential: Potential, magnetisation: float, half_arc: float) -> float:
    """Return the potential energy of angles that are uniform on |θ| ≤ `half_arc`, whose M₀ is given too."""
    higher = np.sinc(np.arange(2, potential.highest + 1) * half_arc / math.pi)
    return potential.standard_energy([magnetisation**2, *higher**2])


def _phase(solution: _Solution, temperature: float, ceiling: float, potential: Potential) -> Phase:
    """Return a solution that is homogeneous, or whose potential has one harmonic, as a state with this T and f₀."""
    m = solution.magnetisation
    scaled, degeneracy = _parameters(*solution.shape)
    beta = float(scaled * _moments(*solution.shape)[2] / temperature)
    modes = (0.0,) * potential.highest if potential.highest > 1 else ()
    return Phase(m, temperature, beta, degeneracy / beta - potential.at(1) * m, ceiling, modes, potential=potential)


@lru_cache(maxsize=1024)
def lynden_bell(energy: float, magnetisation: float, half_arc: float, potential: Potential = HMF) -> Phase:
    """Return the state in which a waterbag with this U and M₀, on |θ| ≤ `half_arc`, should settle.

    Of several solutions, it is the one with the most entropy.
    """
    ensemble = Ensemble("energy", potential)
    if half_arc < 1e-6:  # so thin that F never nears f₀
        return boltzmann(energy, ensemble)
    ceiling = 1 / (4 * half_arc * math.sqrt(6 * (energy - arc_energy(potential, magnetisation, half_arc))))
    found = []
    if_homogeneous = ensemble.homogeneous_temperature(energy)
    if solution := _homogeneous(ceiling, if_homogeneous):
        found.append((solution.entropy, _phase(solution, if_homogeneous, ceiling, potential)))
    if ensemble.attraction and potential.highest > 1:
        found += magnetised_states(energy, ceiling, potential)
    elif h := ensemble.attraction:
        for solution in _magnetised(energy / h, ceiling * math.sqrt(h)):
            temperature = if_homogeneous + h * solution.magnetisation**2
            found.append((solution.entropy, _phase(solution, temperature, ceiling, potential)))
    if not found:
        raise ConvergenceError(f"Lynden-Bell's state at U = {energy:g} was not found. Use a higher energy.")
    return max(found, key=lambda pair: pair[0])[1]


def _magnetised(energy: float, density: float) -> list[_Solution]:
    """Return the magnetised states of the HMF model that have this U and f₀."""
    wanted = np.log([density, energy])
    found = []
    above = np.lib.stride_tricks.sliding_window_view(_chart() > wanted, (2, 2), axis=(0, 1))
    crossed = (above.sum(axis=(3, 4)) % 4).prod(axis=2)  # the cells through which both contours pass
    for shape, is_crossed in zip(product(_DEPTHS[1:] - 0.25, _DEGENERACIES[1:] - 0.25), crossed.flat, strict=True):
        if not is_crossed:
            continue
        root = optimize.root(lambda x: _invariants(*x) - wanted, shape)
        if abs(root.fun).max() < 1e-8:
            _, m, _, entropy = _moments(*root.x)
            if m > 1e-4:
                found.append(_Solution(entropy, float(m), tuple(root.x)))
    return found


@cache
def transition_line() -> tuple[Reals, Reals]:
    """Return rows of (f₀, U) where the transition is of first order, and where it is of second order.

    At second order, a shallow well just holds itself. At first order, a deeper one has the homogeneous state's entropy.
    The two meet at the *tricritical* point, where that depth vanishes.
    """

    def entropy_gain(log_depth: float, asinh_degeneracy: float) -> float:
        density, energy = np.exp(_invariants(log_depth, asinh_degeneracy))
        flat = _homogeneous(density, 2 * energy - 1)
        return _moments(log_depth, asinh_degeneracy)[-1] - (flat.entropy if flat else 0.0)

    meeting = optimize.brentq(partial(entropy_gain, -3), 1, 3, xtol=1e-4)
    first = [_invariants(-3, meeting)]
    for degeneracy in meeting + np.array([0.1, 0.2, 0.4, 0.7, 1.1, 1.6, 2.4, 3.6]):
        first.append(_invariants(optimize.brentq(entropy_gain, -3, -0.6, (degeneracy,), xtol=1e-3), degeneracy))
    second = (_invariants(_DEPTHS[0], degeneracy) for degeneracy in np.linspace(meeting, -5, 150))
    return np.exp(first), np.exp([first[0], *(point for point in second if point[1] > first[0][1])])
