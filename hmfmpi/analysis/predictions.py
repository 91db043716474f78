"""The theory's three answers, for a law alone: `predict`, `evolve` and `stability`."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hmfmpi.cluster.team import Team
from hmfmpi.distributions import GeneralisedGaussian, Law, Waterbag
from hmfmpi.errors import InputError
from hmfmpi.reports import PYTHON_ONLY, Report
from hmfmpi.theory import response
from hmfmpi.theory.flux import Flux
from hmfmpi.theory.resonance import CONJECTURE

PAPERS_LAW = GeneralisedGaussian(4.0)


@dataclass
class Prediction(Report):
    u: NDArray
    flux: NDArray
    efficiency: float | None
    entropy_rate: float | None
    fourth_moment_rate: float | None
    dressed: bool
    notes: list[str]


@dataclass
class Evolution(Report):
    tau: NDArray
    u: NDArray
    pdf: NDArray  # a row for each τ
    kurtosis: NDArray
    entropy: NDArray
    dressed: bool
    notes: list[str]


@dataclass
class Stability(Report):
    q_critical: float
    q: float | None
    stable: bool | None
    growth_rate: float | None
    notes: list[str]
    #: With q: ε at each ω. Left to itself, ω runs along the real axis, and ε is the Nyquist contour.
    omega: NDArray | None = field(default=None, metadata=PYTHON_ONLY, repr=False)
    dielectric: NDArray | None = field(default=None, metadata=PYTHON_ONLY, repr=False)


def _numbers(values: ArrayLike, name: str, low: float, high: float) -> NDArray:
    try:
        array = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size or not ((low <= array) & (array <= high)).all():
        raise InputError(f"{name} must lie from {low:g} to {high:g}; got {values!r:.80}.")
    return array


def _checked_q(law: Law, q: float | None) -> float | None:
    if not isinstance(law, Law):
        raise InputError(f"law must be one of hmfmpi's laws; got {law!r:.80}. Wrap a function in hmfmpi.Density.")
    if q is not None and np.ndim(q):
        raise InputError(f"q must be one number; got {q!r:.80}.")
    return None if q is None else float(_numbers(q, "q", 1e-6, 1e6)[0])


def _dressing(law: Law, q: float | None, dressed: bool) -> tuple[float | None, list[str]]:
    """The Q to screen with, if any, and what the user should know."""
    q = _checked_q(law, q)
    if dressed and q is None:
        raise InputError("The dressed flux depends on Q: give q as well (--q).")
    if dressed:
        return q, [CONJECTURE]
    if q is not None and response.unstable_modes(law, q):
        return None, [f"The law is unstable at Q = {q:g}, so a real system would not follow this."]
    return None, []


def predict(
    law: Law = PAPERS_LAW,
    *,
    u: ArrayLike | None = None,
    q: float | None = None,
    dressed: bool = False,
    comm: Any = None,
) -> Prediction:
    """The kinetic flux 𝓕(u) per unit of slow time, by default on 51 points from −3 to 3.

    `dressed` screens it with the dielectric function at `q`, which is a conjecture. If `comm` is given, all its
    ranks must call this, and they share the integral.
    """
    u = np.linspace(-3, 3, 51).round(12) + 0.0 if u is None else _numbers(u, "u", -1e6, 1e6)
    q, notes = _dressing(law, q, dressed)
    if isinstance(law, Waterbag) or (dressed and law.roughness):
        raise InputError(f"This flux needs a smooth law, but {law.roughness}. Try alpha above 3.")
    flux, team = Flux(law, q), Team(comm)
    values = np.array(team.share_out(flux.at, u.tolist()))
    if law.roughness:
        notes.append(f"The efficiency is infinite, and no total is given: {law.roughness}.")
        return Prediction(u, values, None, None, None, dressed, notes)
    return Prediction(u, values, *flux.totals(team.share_out), dressed, notes)


def densely(prediction: Prediction, law: Law, q: float | None) -> Prediction:
    """The same prediction, on enough points to draw a smooth line."""
    flux, u = Flux(law, q if prediction.dressed else None), np.arange(-120, 121) / 40
    return replace(prediction, u=u, flux=np.array([flux.at(x) for x in u.tolist()]))


def evolve(
    law: Law = PAPERS_LAW, *, tau: ArrayLike, u: ArrayLike | None = None, q: float | None = None, dressed: bool = False
) -> Evolution:
    """F(u) at each slow time `tau`, by default on the solver's own uniform grid.

    Raises ConvergenceError rather than return a solution that it could not confirm.
    """
    from hmfmpi.theory.evolution import FLOOR, solve

    tau = _numbers(tau, "tau", 0, 1e30)
    u = None if u is None else _numbers(u, "u", -1e6, 1e6)
    q, notes = _dressing(law, q, dressed)
    rising, order = np.unique(tau, return_inverse=True)
    solution = solve(law, rising, q)
    pdf = solution.density if u is None else law.density(u) + FLOOR + solution.change_at(u)
    kurtosis, entropy = solution.moment(4)[order], solution.entropy()[order]
    return Evolution(tau, solution.u if u is None else u, pdf[order], kurtosis, entropy, dressed, notes)


def stability(law: Law = PAPERS_LAW, *, q: float | None = None, omega: ArrayLike | None = None) -> Stability:
    """The threshold Q_c; and at `q`, Penrose's verdict, the growth rate, and ε on or above the real axis."""
    q, critical = _checked_q(law, q), response.q_critical(law)
    notes = [] if math.isfinite(critical) else ["Q_c is infinite: the cusp makes this law unstable at every Q."]
    if q is None:
        if omega is not None:
            raise InputError("The dielectric function depends on Q: give q as well (--q).")
        return Stability(critical, None, None, None, notes)
    omega = nyquist_frequencies(law) if omega is None else np.atleast_1d(omega)
    with np.errstate(invalid="ignore"):
        dielectric = 1 - response.susceptibility(law, omega) / q
    stable = not response.unstable_modes(law, q)
    return Stability(critical, q, stable, response.growth_rate(law, q), notes, omega.astype(complex), dielectric)


def nyquist_frequencies(law: Law) -> NDArray:
    """Along the real axis; or just above it, where an edge or a cusp makes ε infinite on it."""
    if isinstance(law, Waterbag) or not math.isfinite(response.q_critical(law)):
        return np.sinh(np.linspace(-4, 4, 8001 if isinstance(law, Waterbag) else 801)) + 0.05j
    inner, far = response.real_axis(law, 24, depth=12), np.geomspace(1.02, 30, 40)
    return np.concatenate([inner[0] * far[::-1], inner, inner[-1] * far])
