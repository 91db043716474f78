"""What the measurements of the 1/N² flux share: from bootstrap replicates to the flux, its errors and the theory."""

from collections.abc import Iterator, Mapping

import numpy as np

from hmfmpi.analysis.agreement import agreement, efficiency, noise_bias
from hmfmpi.analysis.bootstrap import band, centre_and_error
from hmfmpi.analysis.measurement import Measurement, Plot
from hmfmpi.analysis.results import Analysis, Comparison, SetupResult
from hmfmpi.arrays import Integers, Reals
from hmfmpi.figures import flux, style
from hmfmpi.reports import rounded, table
from hmfmpi.theory.finite_n import CAVEAT
from hmfmpi.theory.resonance import STANDING
from hmfmpi.units import PURE, Unit

FLUX, RATE = Unit("fraction of particles per unit of slow time"), Unit("{velocity}^4 per unit of slow time", 4)
EFFICIENCY = Unit("{velocity} per unit of slow time", 1)
#: The theory curves: what the summary calls each, and what must be said of it.
CURVES = {
    "initial": ("bare, at τ = 0", ""),
    "windowed": ("bare, evolved", ""),
    "dressed_windowed": ("dressed, evolved", STANDING),
    "dressed_initial": ("dressed, at τ = 0", STANDING),
    "finite_n": ("dressed, for this N", CAVEAT),
}


def add_theory(result: SetupResult, name: str, curve: Reals | None) -> None:
    """None says that there is no such curve."""
    result.add(f"theory/{name}", curve, FLUX, "u", caveat=CURVES[name][1])


def add_band(result: SetupResult, fluxes: Reals, axis: str) -> Reals:
    """Adds the median of the flux's replicates, which it returns, and the levels on either side."""
    median, low, high = band(fluxes)
    for name, values in (("flux", median), ("flux_low", low), ("flux_high", high)):
        result.add(name, values if result.realisations > 1 or values is median else values * np.nan, FLUX, axis)
    return median


def agreement_cells(c: Comparison) -> tuple[str, str, str]:
    """For the summary's table: the amplitude, χ² with its degrees of freedom, and p."""
    test = ("-", "-") if c.chi2 is None else (f"{c.chi2:.1f} / {c.degrees_of_freedom}", f"{c.p_value:.2g}")
    return rounded(c.amplitude, c.amplitude_error), *test


def add_flux(
    result: SetupResult, u: Reals, fluxes: Reals, rates: Reals, predicted: Mapping[str, float], tested: Integers
) -> None:
    """`fluxes` and `rates` are the replicates of the flux and of d<u⁴>/dτ; `predicted` is that rate, by theory curve.

    The result must already hold each realisation's flux, and the theory.
    """
    assert result.slopes is not None
    median, count = add_band(result, fluxes, "u"), result.realisations
    rate, rate_error = centre_and_error(rates, count)
    result.add("efficiency", float(efficiency(median, u)), EFFICIENCY)
    result.add("fourth_moment_rate", float(rate), RATE)
    curves = {name: curve for name, curve in (result.theory or {}).items() if curve is not None}
    for name, curve in curves.items():
        result.add(f"comparison/{name}/efficiency", float(efficiency(curve, u)), EFFICIENCY)
        result.add(f"comparison/{name}/fourth_moment_rate", predicted[name], RATE)
        statistics = agreement(result.slopes[:, tested], median[tested], curve[tested])._asdict()
        for statistic, value in (statistics | {"conjecture": name == "finite_n"}).items():
            result.add(f"comparison/{name}/{statistic}", value, PURE)
    if count > 1:
        result.add("fourth_moment_rate_error", float(rate_error), RATE)
        result.add("efficiency_error", float(centre_and_error(efficiency(fluxes, u), count)[1]), EFFICIENCY)
        result.add("efficiency_bias", noise_bias([median, *curves.values()][-1], fluxes, u), EFFICIENCY)


class FluxMeasurement(Measurement):
    """The summary and the figures of a flux."""

    def summary(self, result: SetupResult) -> Iterator[str]:
        if result.flux is None:
            return
        rate = rounded(result.fourth_moment_rate, result.fourth_moment_rate_error)
        rows = [("measured", rounded(result.efficiency, result.efficiency_error), rate, "", "", "")]
        for name, c in result.comparison.items():
            rows.append((CURVES[name][0], rounded(c.efficiency), rounded(c.fourth_moment_rate), *agreement_cells(c)))
        yield from table(("", "efficiency", f"d<{style.speed(result)}⁴>/dτ", "data/theory", "χ² / dof", "p"), rows)
        if result.efficiency_bias is not None:
            yield f"noise adds about {result.efficiency_bias:.2g} to the measured efficiency"

    def plots(self, analysis: Analysis) -> list[Plot]:
        fitted = [result for result in analysis.setups if result.flux is not None]
        return [
            Plot("flux", flux.against_theory, fitted),
            Plot("flux_by_q", flux.by_q, style.sweeps(fitted, "particles"), 4),
            Plot("efficiency", flux.efficiency, style.sweeps(fitted, "energy")),
        ]
