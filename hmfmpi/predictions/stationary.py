"""`predict`, `evolve` and `stability` for a magnetised state. All is in standard units, and rates are per unit t/N."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.errors import InputError
from hmfmpi.model.potential import Potential
from hmfmpi.predictions.arguments import numbers
from hmfmpi.reports import PYTHON_ONLY, Report
from hmfmpi.theory.magnetised.evolution import evolved
from hmfmpi.theory.magnetised.kinetics import FEWEST_FREQUENCIES, Kinetics, kinetics
from hmfmpi.theory.magnetised.state import Law, StationaryState, require_hmf

FINENESS = 0.5  # of the grid, beside that for a drift's curves. It moves the change in M by under 1%


@dataclass
class StationaryPrediction(Report):
    """At each energy `e`: d<(Δe)²>/dτ, the friction, and the rate at which the share inside that orbit grows."""

    magnetisation: float
    energy: float
    temperature: float
    entropy_rate: float
    magnetisation_rate: float
    e: Reals
    diffusion: Reals
    friction: Reals
    flux: Reals
    dressed: bool
    notes: list[str]


@dataclass
class StationaryEvolution(Report):
    """At each τ = t/N; `left_fraction` is the share of the particles below each energy `e`."""

    tau: Reals
    magnetisation: Reals
    energy: Reals
    entropy: Reals
    e: Reals
    left_fraction: Reals
    dressed: bool
    notes: list[str]


@dataclass
class StationaryStability(Report):
    """`static_dielectric` is ε_cc(0). `dielectric` has ε_cc and ε_ss, at each `omega`."""

    magnetisation: float
    stable: bool
    growth_rate: float
    static_dielectric: float
    notes: list[str]
    omega: Complexes = field(metadata=PYTHON_ONLY, repr=False)
    dielectric: Complexes = field(metadata=PYTHON_ONLY, repr=False)


def state_of(law: Law, given: float | StationaryState, harmonics: Iterable[float], **others: object) -> StationaryState:
    """`others` are the arguments that only a homogeneous state takes."""
    require_hmf(Potential.of(harmonics))
    for name in (name for name, value in others.items() if value is not None):
        raise InputError(f"{name} belongs to a homogeneous state, and not to a stationary, magnetised one. Drop it.")
    return given if isinstance(given, StationaryState) else StationaryState(law, magnetisation=given)


def predict(state: StationaryState, e: ArrayLike | None, dressed: bool) -> StationaryPrediction:
    """By the Balescu–Lenard equation if `dressed`, and otherwise by Landau's."""
    e = np.linspace(*state.span, 51).round(12) if e is None else numbers(e, "e", -state.magnetisation, 1e6)
    if dressed:
        Kinetics(state, FEWEST_FREQUENCIES).require_stable("The dressed theory")
    found = kinetics(state)
    notes = [] if found.response.stable else ["The state is unstable, so a real system would not follow this."]
    levels = state.magnetisation, state.energy, state.temperature
    return StationaryPrediction(*levels, *found.rates(dressed), e, *found.coefficients(e, dressed), dressed, notes)


def evolve(state: StationaryState, tau: ArrayLike, dressed: bool) -> StationaryEvolution:
    """Times after the state has ended get no rows."""
    tau, e = numbers(tau, "tau", 0, 1e6), np.linspace(*state.span, 51).round(12)
    rising, order = np.unique(tau, return_inverse=True)
    with threadpool_limits(1):  # the matrices are small, and threads only wait for each other
        moments, ending = evolved(state, rising, dressed, FINENESS)
    kept = order < len(moments)
    rows = np.reshape([[*moments[place][:3], *moments[place].left_of(e)] for place in order[kept]], (-1, 3 + e.size))
    notes = [f"{ending} There are no rows from there on."] if ending else []
    return StationaryEvolution(tau[kept], rows[:, 0], rows[:, 1], rows[:, 2], e, rows[:, 3:], dressed, notes)


def stability(state: StationaryState, omega: ArrayLike | None) -> StationaryStability:
    """Left to itself, ω runs along the real axis."""
    response = Kinetics(state, 2 * FEWEST_FREQUENCIES).response
    at = np.atleast_1d(response.omega if omega is None else omega).astype(complex)
    if not (np.isfinite(at).all() and (at.imag >= 0).all()):
        raise InputError("omega must be finite, and on or above the real axis.")
    dielectric = response.dielectric if omega is None else response.at(at)
    verdict = response.stable, response.growth_rate, response.static
    return StationaryStability(state.magnetisation, *verdict, [], at, dielectric)
