"""The thermal equilibrium of spins, which keep their energy and their <z>. With a² = 1 − z²:

    f(θ, z) ∝ exp(μ z + κ z² + λ a cos θ),     <z²> = s + h m²/2d,     m = <a cos θ>

Here s is the <z²> of a state that has the same energy and no magnetisation. For each m, those three means fix f. The
equilibrium is the m with the most entropy. Its temperature may have either sign.
"""

import math

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory.quadrature import gauss_rule

#: So many values of m are compared, before the best is refined.
SURVEYED = 24
#: An m below this share of the largest that the energy allows is taken for 0.
WEAKEST = 1e-3


def _entropy(mean: float, square: float, m: float) -> float:
    """Return the most entropy of any f with this <z>, <z²> and m. It is the least of ln Z − μ<z> − κ<z²> − λm."""
    from scipy.optimize import minimize
    from scipy.special import i0e, i1e

    spread = math.sqrt(square - mean * mean)
    near = np.clip(mean + spread * np.linspace(-12, 12, 25), -1, 1)
    angle, weights = gauss_rule(np.union1d(np.linspace(0, math.pi, 25), np.arccos(near)))
    a, scaled = np.sin(angle), (np.cos(angle) - mean) / spread
    powers = np.array([scaled, scaled * scaled - 1])

    def dual(factors: Reals) -> tuple[float, Reals]:
        pull = factors[2] * a
        exponent = factors[:2] @ powers + abs(pull)
        shares = weights * a * i0e(pull) * np.exp(exponent - exponent.max())
        means = np.vstack([powers, a * i1e(pull) / i0e(pull) - m]) @ shares / shares.sum()
        return math.log(shares.sum()) + exponent.max() - factors[2] * m, means

    found = minimize(dual, [0, -0.5, 2 * m], jac=True, method="BFGS", options={"gtol": 1e-8})
    if abs(found.jac).max() > 1e-5:
        raise ConvergenceError("The spins' equilibrium could not be found.")
    return float(found.fun)


def transverse_magnetisation(anisotropy: float, coupling: float, energy: float, mean: float) -> float:
    """Return the equilibrium's |m|, at this H/N and this <z>. The anisotropy is not 0."""
    from scipy.optimize import minimize_scalar

    ratio = coupling / (2 * anisotropy)
    square = energy / anisotropy + ratio * mean * mean
    # Any f has <z>² ≤ <z²> ≤ 1 − m². Each row is such a bound, as: first + second m² ≥ 0.
    bounds = [(square - mean * mean, ratio), (1 - square, -1 - ratio)]
    least = math.sqrt(max([0.0, *(-first / second for first, second in bounds if second > 0)]))
    most = math.sqrt(min(-first / second for first, second in bounds if second < 0))

    def disorder_lost(m: float) -> float:
        return -_entropy(mean, square + ratio * m * m, m)

    ends = np.linspace(least, most, SURVEYED + 2)
    best = np.argmin([disorder_lost(m) for m in ends[1:-1]])
    found = minimize_scalar(disorder_lost, bounds=(ends[best], ends[best + 2]), options={"xatol": 1e-5 * most}).x
    return float(found) if found > WEAKEST * most else 0.0
