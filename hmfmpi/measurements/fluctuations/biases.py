"""The known biases of the fluctuation method. Each is removed or avoided, or else there is no number.

A bias that follows from the user's own choice of a lag, an end or a degree only brings a warning.
"""

import math
from collections.abc import Sequence

import numpy as np

from hmfmpi.arrays import Flags, Integers, Reals
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import ConvergenceError
from hmfmpi.measurements.fluctuations.timing import LONGEST_TAU
from hmfmpi.results.analysis import SetupResult
from hmfmpi.results.statistics import standard_error
from hmfmpi.theory.projection import DEGREES, ProjectedFlux, sufficient_degree

#: The steady drift raises each rate by some share. It is left in if it is below the first of these, or below the second
#: times the relative error. Above the third, F changes so much within a lag that the share cannot be divided out.
LEAST_DRIFT_SHARE = 0.003
LOST_IN_NOISE = 0.2
WORST_DRIFT_SHARE = 0.1
#: Every edge keeps its flux if the polynomial misses less than this share of the peak, however small the errors.
NEGLIGIBLE_TRUNCATION = 0.01
#: The preset's steps and lags change a flux by about this share, and by 0.8% at the most. See docs/validation.md.
ECONOMY_BIAS = 0.004


def drift_share(setup: Setup, entropy_rates: Reals, lags: Integers) -> Reals:
    """Return b = (3/2) N Δs, the share by which the steady drift raises a rate, from the true dS/dτ by lag."""
    return 1.5 * setup.particles * entropy_rates * lags * setup.tau_per_step


def measured_drift_share(setup: Setup, entropy_rates: Reals, lags: Integers) -> Reals:
    """Return b from the measured dS/dτ. That has been raised too, so its `drift_share` is b (1 + b)."""
    return np.sqrt(0.25 + np.maximum(drift_share(setup, entropy_rates, lags), 0)) - 0.5


def drift_divisors(shares: Reals, entropy_rates: Reals) -> Reals:
    """Return what each lag's rates are divided by. `entropy_rates` are by realisation and lag."""
    noise = standard_error(entropy_rates)
    is_lost = shares * abs(entropy_rates.mean(axis=0)) < LOST_IN_NOISE * noise
    return np.where(is_lost | (shares < LEAST_DRIFT_SHARE), 1, 1 + shares)


def overlong(setup: Setup) -> str | None:
    """Return how the realisations outlast the initial F, or None if they do not."""
    tau = setup.steps * setup.tau_per_step
    longest = LONGEST_TAU / setup.kinetics.analogue.relaxation_rate
    if tau <= longest * (1 + 1e-9):
        return None
    return f"they reach τ = {tau:.2g}, and past {longest:.2g} the flux is no longer that of the initial state"


def has_given_length(setup: Setup) -> bool:
    """Say whether the user chose how long a realisation lasts."""
    return bool(setup.settings.given & {"t_end", "tau_end", "length_in_lags", "sample_every"})


def usual_degree(setups: Sequence[Setup]) -> int:
    """Return the degree for a new campaign that gives none: enough for its coldest setup, whose flux is the sharpest.

    If no degree is enough, it is the lowest, which has the least noise in the rate and in the comparison.
    """
    coldest = min(setups, key=lambda setup: setup.q)
    if coldest.kinetics.outside_theory() or coldest.kinetics.is_thermal:
        return DEGREES[0]
    medium = coldest.kinetics.medium()
    try:
        return sufficient_degree(medium.df, medium.q, medium.potential) or DEGREES[0]
    except ConvergenceError:
        return DEGREES[0]


def truncated_edges(projected: ProjectedFlux | None, edges: Reals, errors: Reals) -> Flags:
    """Mark the edges where the polynomial is known to miss the flux by more than the measurement's error."""
    if not projected or projected.truncation <= NEGLIGIBLE_TRUNCATION:
        return np.zeros(edges.size, bool)
    order = np.argsort(projected.u)
    return abs(np.interp(edges, projected.u[order], projected.missed[order])) > errors


def allow_for_economies(setup: Setup, result: SetupResult) -> None:
    """Widen the errors of the rate, the efficiency and each amplitude by the bias of the preset's short lag.

    The flux on one edge is far noisier than these sums over all edges, so its error is left as it is.
    """
    if not setup.settings["short_lag"]:
        return
    amplitudes = [f"comparison/{curve}/amplitude" for curve in result.comparison]
    for path in ("fourth_moment_rate", "efficiency", *amplitudes):
        if error := result.get(f"{path}_error"):
            array = result.arrays[f"{path}_error"]
            result.arrays[f"{path}_error"] = array._replace(values=math.hypot(error, ECONOMY_BIAS * result[path]))
