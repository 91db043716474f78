"""From bootstrap replicates to a setup's flux, its errors and its comparison with theory, whichever the method.

The centre of every estimate is the median of its replicates, as in the paper.
"""

from collections.abc import Mapping

import numpy as np

from hmfmpi.analysis import bootstrap
from hmfmpi.analysis.agreement import agreement, efficiency, noise_bias
from hmfmpi.analysis.results import Comparison, SetupResult
from hmfmpi.arrays import Integers, Reals


def centre_and_error(replicates: Reals, realisations: int) -> tuple[Reals, Reals]:
    """Over the first axis. The error is half the 16% to 84% band, or NaN for one realisation."""
    median, low, high = bootstrap.band(replicates)
    return median, (high - low) / 2 * (1 if realisations > 1 else np.nan)


def estimate(
    result: SetupResult, fluxes: Reals, rates: Reals, predicted: Mapping[str, float], tested: Integers
) -> None:
    """`fluxes` and `rates` are the replicates of the flux and of d<u⁴>/dτ; `predicted` is that rate, by theory curve.

    The result must already hold each realisation's flux, and the theory.
    """
    assert result.slopes is not None
    flux, low, high = bootstrap.band(fluxes)
    rate, rate_error = centre_and_error(rates, result.realisations)
    result.flux, result.efficiency, result.fourth_moment_rate = flux, float(efficiency(flux, result.u)), float(rate)
    curves = {name: curve for name, curve in (result.theory or {}).items() if curve is not None}
    for name, curve in curves.items():
        statistics = agreement(result.slopes[:, tested], flux[tested], curve[tested])
        size = float(efficiency(curve, result.u))
        result.comparison[name] = Comparison(size, predicted[name], *statistics, conjecture=name.startswith("dressed"))
    if result.realisations > 1:
        most_complete = [flux, *curves.values()][-1]
        result.flux_low, result.flux_high, result.fourth_moment_rate_error = low, high, float(rate_error)
        result.efficiency_error = float(centre_and_error(efficiency(fluxes, result.u), result.realisations)[1])
        result.efficiency_bias = noise_bias(most_complete, fluxes, result.u)
    else:
        result.flux_low, result.flux_high = np.full((2, flux.size), np.nan)
