"""An analysis, as lines for a terminal."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from hmfmpi.cli.output import figure, table

if TYPE_CHECKING:
    from hmfmpi.analysis.results import Analysis, SetupResult

_LABELS = {
    "initial": "bare, at τ = 0",
    "windowed": "bare, evolved",
    "dressed_windowed": "dressed, evolved",
    "dressed_initial": "dressed, at τ = 0",
}


def summary(analysis: "Analysis") -> Iterator[str]:
    """It ends with the path of the main figure."""
    for result in analysis.setups:
        state = "" if result.finished else " (unfinished)"
        end = f"t = {result.t_end:.6g}, τ = {result.tau_end:.4g}"
        yield f"{result.title}: {result.realisations} realisations to {end}{state}"
        yield from (f"  {line}" for line in _details(result))
    for fit in analysis.exponents:
        start = f"Q = {fit.q:.4g}, U = {fit.energy:.4g}, M₀ = {fit.initial_magnetisation:g}"
        span = f"N = {fit.particles[0]} to {fit.particles[-1]}, χ² / dof = {fit.chi2:.1f} / {fit.degrees_of_freedom}"
        yield f"{start}: the lifetime grows as N to the power {figure(fit.exponent, fit.error)} ({span})"
    yield f"Results: {analysis.files[0].parent}"
    main = "magnetisation.png" if analysis.setups[0].times == "log" else "flux.png"
    yield from (f"Figure: {path}" for path in analysis.files if path.name == main)


def _details(result: "SetupResult") -> Iterator[str]:
    yield f"Q = {result.q:.6g}, U = {result.energy:.6g}, T = {result.temperature:.6g}; in {result.units} units"
    if result.magnetisation is not None:
        which = "mean" if result.lags else "final"
        yield f"worst energy error {result.max_energy_error:.1e}, {which} magnetisation {result.magnetisation:.3g}"
    if result.lags:
        truncation = "" if result.truncation is None else f"; truncation {result.truncation:.1%} of the peak"
        yield f"from fluctuations, at lag {result.lag:.4g} (t_b = {result.blurring_time:.3g}){truncation}"
    if result.flux is not None:
        yield from _comparison(result)
    if result.efficiency_bias is not None:
        yield f"noise adds about {result.efficiency_bias:.2g} to the measured efficiency"
    if life := result.lifetime:
        interval = f"{figure(life.low)} to {figure(life.high)}"
        yield f"lifetime {figure(life.t)} (interval: {interval}), at |m| = {life.threshold:.3g}"
    if result.tau_unstable and result.tau_end:
        t = result.tau_unstable * result.t_end / result.tau_end
        yield f"the dressed theory reaches marginal stability at τ = {result.tau_unstable:.3g}, t = {t:.3g}"


def _comparison(result: "SetupResult") -> list[str]:
    rate = figure(result.fourth_moment_rate, result.fourth_moment_rate_error)
    rows = [("measured", figure(result.efficiency, result.efficiency_error), rate, "", "", "")]
    for name, c in result.comparison.items():
        test = ("-", "-") if c.chi2 is None else (f"{c.chi2:.1f} / {c.degrees_of_freedom}", f"{c.p_value:.2g}")
        sizes = figure(c.efficiency), figure(c.fourth_moment_rate), figure(c.amplitude, c.amplitude_error)
        rows.append((_LABELS[name], *sizes, *test))
    moment = "d<p⁴>/dτ" if result.units == "standard" else "d<u⁴>/dτ"
    return table(("", "efficiency", moment, "data/theory", "χ² / dof", "p"), rows)
