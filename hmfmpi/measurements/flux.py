"""What the measurements of a flux share: from bootstrap replicates to the flux, its errors, its theory and figures."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Flags, Integers, Reals
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.setups import Setup
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import Analysis, Group, SetupResult
from hmfmpi.results.figures import Plot
from hmfmpi.results.fitting import sweeps
from hmfmpi.results.headlines import Headline
from hmfmpi.results.statistics import agreement, band, bootstrap_factor, centre_and_error, efficiency, noise_bias
from hmfmpi.units import DIMENSIONLESS, Unit
from hmfmpi.wording import aligned_lines, plural, rounded, rounded_theory

FLUX = Unit("fraction of particles per unit of slow time")
#: An efficiency must be so many times what noise alone would give. The noise's bias is then within its error.
LEAST_SIGNAL = 3


class Curve(NamedTuple):
    """A theory curve: which of the state's `theories` it is, the end of its row in the summary, and its look."""

    theory: str
    when: str
    look: style.Look


CURVES = {
    "initial": Curve("bare", "at τ = 0", style.Look("0.3", ":", r"bare theory at $\tau = 0$")),
    "windowed": Curve("bare", "evolved", style.Look("black", "--", "bare theory, evolved")),
    "dressed_windowed": Curve("dressed", "evolved", style.Look(style.DRESSED, "-", "dressed theory, evolved")),
    "dressed_initial": Curve("dressed", "at τ = 0", style.Look(style.DRESSED, "-", r"dressed theory at $\tau = 0$")),
    "finite_n": Curve(
        "calibrated", "for this N", style.Look("#009E73", "-.", "dressed theory for this $N$ (a fitted correction)")
    ),
}


def caveat(result: SetupResult, name: str) -> str:
    """Return what a reader should know of a theory curve, for its attribute in results.h5."""
    return result.initial_kinetics.theories[CURVES[name].theory].caveat


def diffusion_hint(setup: Setup) -> str:
    """Return a sentence to follow the reason why a flux has no theory, if F is only too rough; or else nothing."""
    kinetics = setup.kinetics
    if kinetics.outside_theory() and not kinetics.outside_theory(smooth=False):
        return '. Its diffusion does have a theory: use method = "diffusion"'
    return ""


def add_unknown_flux(result: SetupResult) -> None:
    """Add each result of a flux as None, which stays if it cannot be had."""
    kinetics = result.initial_kinetics
    result.add_unknown("outside_range", "flux", "flux_low", "flux_high", "slopes", "theory")
    if kinetics.efficiency_unit is not None:
        result.add_unknown("efficiency", "efficiency_error", "efficiency_bias")
    result.add_unknown(f"{kinetics.moment.name}_rate", f"{kinetics.moment.name}_rate_error")
    result.add("comparison", {})


def add_theory(result: SetupResult, name: str, curve: Reals | None) -> None:
    """Add a predicted flux, on the edges. None says that there is no such curve."""
    result.add(f"theory/{name}", curve, FLUX, result.initial_kinetics.axis.name, caveat=caveat(result, name))


def add_flux(
    result: SetupResult, fluxes: Reals, rates: Reals, withheld: Flags | bool = False, rate_bias: float = 0.0
) -> None:
    """Add the flux and its moment's rate, with their errors, from the replicates of each.

    The flux is NaN on the edges that are `withheld`, and the rate's error covers its `rate_bias`.
    """
    kinetics = result.initial_kinetics
    count = result.realisations
    for name, level in zip(("flux", "flux_low", "flux_high"), band(fluxes, count), strict=True):
        result.add(name, np.where(withheld, np.nan, level), FLUX, kinetics.axis.name)
    rate, rate_error = centre_and_error(rates, count)
    result.add(f"{kinetics.moment.name}_rate", float(rate), kinetics.moment.rate_unit)
    if reason := kinetics.why_no_error(kinetics.moment.name):
        result.notes.append(reason.replace("No error for", "No error for the rate of"))
    elif count > 1:
        result.add(f"{kinetics.moment.name}_rate_error", math.hypot(rate_error, rate_bias), kinetics.moment.rate_unit)


def add_comparison(result: SetupResult, edges: Reals, predicted: Mapping[str, float], tested: Integers) -> None:
    """Compare each theory curve with the realisations' fluxes, on the edges `tested`. The result must hold both.

    `predicted` is the moment's rate, by curve.
    """
    kinetics = result.initial_kinetics
    rate_name = f"{kinetics.moment.name}_rate"
    units = {"efficiency": Unit(f"{kinetics.axis.unit.text} per unit of slow time", kinetics.axis.unit.power)}
    units[rate_name] = kinetics.moment.rate_unit
    for name, curve in known_curves(result).items():
        compared = agreement(result.slopes[:, tested], curve[tested])._asdict()
        compared |= {"efficiency": float(efficiency(curve, edges)), rate_name: predicted[name]}
        for statistic, value in compared.items():
            result.add(f"comparison/{name}/{statistic}", value, units.get(statistic, DIMENSIONLESS))


def add_efficiency(result: SetupResult, edges: Reals, fluxes: Reals) -> None:
    """Add ∫|𝓕| du from the replicates of the flux that the result holds, unless much of it would be noise."""
    if (unit := result.initial_kinetics.efficiency_unit) is None:
        return
    count = result.realisations
    measured = float(efficiency(result.flux, edges))
    noise = noise_bias(np.zeros(edges.size), fluxes, edges) * bootstrap_factor(count)
    if not measured > LEAST_SIGNAL * noise:
        result.notes.append("No efficiency: the flux does not stand clear of its noise, which adds to ∫|𝓕| du.")
        return
    _, scatter = centre_and_error(efficiency(fluxes, edges), count)
    curves = list(known_curves(result).values())
    truth = curves[-1] if curves else result.flux  # the last curve is the best theory
    result.add("efficiency", measured, unit)
    result.add("efficiency_error", math.hypot(scatter, noise_bias(result.flux, fluxes, edges)), unit)
    result.add("efficiency_bias", noise_bias(truth, fluxes, edges), unit)


def _agreement_cells(compared: Group) -> list[str]:
    """Return the summary's cells for one curve: data/theory, χ² with its degrees of freedom, and the p-value."""
    amplitude = rounded(compared.amplitude, compared.amplitude_error)
    if compared.chi2 is None:
        return [amplitude, "-", "-"]
    return [amplitude, f"{compared.chi2:.1f} / {compared.degrees_of_freedom}", f"{compared.p_value:.2g}"]


def known_curves(result: SetupResult) -> dict[str, Reals]:
    """Return the theory curves that a result has, by name."""
    return {name: curve for name, curve in (result.theory or {}).items() if curve is not None}


def _rate_headline(path: str, label: str) -> Headline:
    """Return the headline of a moment's rate, which stands for the whole flux."""

    def is_noise(result: SetupResult) -> bool:
        return abs(result.get(path) or 0) < LEAST_SIGNAL * (result.get(f"{path}_error") or 0)

    def meaning(results: Sequence[SetupResult]) -> str:
        text = "That rate is per unit of the slow time τ, and sums up the flux in one number."
        if all(map(is_noise, results)):
            text += " It is lost in the noise here. A later end, or more realisations, would bound it better."
        return text

    theories = {f"comparison/{name}/{path}": curve.look.label for name, curve in CURVES.items()}
    return Headline(path, label, theories, meaning=meaning)


class FluxMeasurement(Measurement):
    """The base of the measurements of a flux, which share its summary and its figures."""

    figure = "flux"
    is_kinetic = True
    headline_numbers = (
        _rate_headline("fourth_moment_rate", "rate of the velocities' fourth moment"),
        _rate_headline("magnetisation_rate", "rate of $M$"),
    )
    headline = "the largest half-interval of the flux (or of |m|, if the state is thermal, or not steady)"

    def headline_error(self, result: SetupResult) -> float | None:
        if result.history and (result.initial_kinetics.is_thermal or not result.initial_kinetics.is_steady):
            if result.get("plateau"):
                return result.plateau.magnetisation_error
            return result.history["magnetisation_error"][-1]
        if result.flux is None:
            return None
        return float(np.fmax.reduce(result.flux_high - result.flux_low)) / 2  # fmax skips the withheld edges

    def answers(self, results: Sequence[SetupResult]) -> list[Headline]:
        if not any(map(self.can_draw, results)):
            return []
        numbers = list(self.headline_numbers)
        for bare, dressed in (("windowed", "dressed_windowed"), ("initial", "dressed_initial")):
            numbers.append(Headline(f"comparison/{dressed}/amplitude", "flux over the dressed theory"))
            if len(results) > 1:  # one setup's details give it
                numbers.append(Headline(f"comparison/{dressed}/p_value", "that theory's p-value"))
            elif dressed in results[0].comparison:
                numbers.append(Headline(f"comparison/{bare}/amplitude", "flux over the bare theory"))
        return numbers

    def sweep_summary(self, result: SetupResult) -> Iterator[str]:
        if result.get("fit_tau"):
            yield "the flux is fitted from τ = {:.4g} to {:.4g}".format(*result.fit_tau)
        elif result.get("lags"):
            yield f"the flux is measured at lag {result.lag:.4g} from fluctuations"

    def summary(self, result: SetupResult) -> Iterator[str]:
        if not self.can_draw(result):
            return
        moment = result.initial_kinetics.moment
        theories = result.initial_kinetics.theories
        headings = {f"{moment.name}_rate": moment.heading.format(speed=style.speed(result.units))}
        if result.get("efficiency") is not None:
            headings = {"efficiency": "efficiency"} | headings
        rows = [["measured", *(rounded(result[name], result[f"{name}_error"]) for name in headings), "", "", ""]]
        for curve, compared in result.comparison.items():
            label = f"{theories[CURVES[curve].theory].name}, {CURVES[curve].when}"
            values = (rounded_theory(getattr(compared, name), result[f"{name}_error"]) for name in headings)
            rows.append([label, *values, *_agreement_cells(compared)])
        yield from aligned_lines(("", *headings.values(), "data/theory", "χ² / dof", "p"), rows)
        if result.get("efficiency_bias") is not None:
            yield f"noise adds about {result.efficiency_bias:.2g} to the measured efficiency"

    def can_draw(self, result: SetupResult) -> bool:
        return result.flux is not None and labels.relaxes_slowly(result)

    def draw(self, result: SetupResult, axes: style.Axes) -> None:
        style.zero_line(axes)
        _draw_band(axes, result, style.MEASURED, "measured, with its error")
        for name, curve in known_curves(result).items():
            style.curve(axes, CURVES[name].look, result.edges, curve)
        result.initial_kinetics.axis.mark(axes)
        how = _window_text([result])
        axes.set_title(f"{labels.title(result)}\n{plural(result.realisations, 'realisation')}, {how}", fontsize=9)
        axes.set(xlabel=result.initial_kinetics.axis.label(result.units), ylabel=style.FLUX)

    def plots(self, analysis: Analysis) -> list[Plot]:
        by_velocity = [one for one in analysis.setups if one.initial_kinetics.efficiency_unit and self.can_draw(one)]
        with_efficiency = [one for one in by_velocity if one.efficiency is not None]
        return [
            Plot("flux_by_q", _flux_by_q_figure, sweeps(by_velocity, "level"), 4, is_main=True),
            Plot("efficiency", _efficiency_figure, sweeps(with_efficiency, "particles"), is_main=True),
        ]


def _window_text(results: Sequence[SetupResult]) -> str:
    """Return the words of a title that say over which slow times, or at which lags, these fluxes were measured."""
    if not results[0].get("fit_tau"):
        shortest, *longer = sorted({float(f"{result.lag:.4g}") for result in results})
        return f"lags {shortest:g} to {longer[-1]:g}" if longer else f"lag {shortest:g}"
    starts, ends = np.transpose([result.fit_tau for result in results])
    span = rf"${style.number(starts.min(), 3)} \leq \tau \leq {style.number(ends.max(), 3)}$"
    return span if len(results) == 1 else f"fits within {span}"


def _draw_band(panel: style.Axes, result: SetupResult, colour: style.Colour, label: str) -> None:
    """Draw the measured flux within its 16% and 84% levels."""
    panel.fill_between(result.edges, result.flux_low, result.flux_high, color=colour, alpha=0.3, linewidth=0)
    panel.plot(result.edges, result.flux, "o", color=colour, markersize=2.2, label=label, zorder=3)
    panel.set_xlim(result.edges[0], result.edges[-1])


def _flux_by_q_figure(groups: Sequence[Sequence[SetupResult]], figure: style.Figure) -> None:
    """Draw the fluxes of several Q, in a row for each N.

    They lie close together, so beside them is each one's excess over the bare theory.
    """
    figure.set_size_inches(8.0, 3.2 * len(groups) + 0.5)
    for (whole, excess), sweep in zip(figure.subplots(len(groups), 2, squeeze=False), groups, strict=True):
        for result, colour in zip(sweep, style.shades(len(sweep)), strict=True):
            _draw_band(whole, result, colour, labels.heat(result))
            theory = known_curves(result)
            if "initial" not in theory:
                continue
            error = (result.flux_high - result.flux_low) / 2
            style.points(excess, result.edges, result.flux - theory["initial"], error, colour)
            for name in theory:
                if name.startswith("dressed"):
                    excess.plot(result.edges, theory[name] - theory["initial"], color=colour, linewidth=0.8)
        if (bare := sweep[-1].get("theory/initial")) is not None:
            style.curve(whole, CURVES["initial"].look, sweep[-1].edges, bare)
            excess.plot([], [], color="0.3", linewidth=0.8, label="dressed theory, in each colour")
        for panel, label in ((whole, style.FLUX), (excess, r"less the bare theory at $\tau = 0$")):
            style.zero_line(panel)
            panel.set(xlabel=sweep[0].initial_kinetics.axis.label(sweep[0].units), ylabel=label, xlim=whole.get_xlim())
        whole.set_title(f"$N = {sweep[0].particles}${sweep[0].sweep_point.variant_title}; {_window_text(sweep)}")
        whole.fill([], [], color="0.4", alpha=0.3, linewidth=0, label="bands and bars: errors")
        excess.set_visible(excess.has_data() and bool(excess.containers))
    style.shared_legend(figure)


def _efficiency_figure(groups: Sequence[Sequence[SetupResult]], figure: style.Figure) -> None:
    """Draw the efficiency against N: per unit of time, where it falls as 1/N², and per unit of slow time."""
    figure.set_size_inches(7.0, 2.8 * len(groups) + 0.7)
    for row, sweep in zip(figure.subplots(len(groups), 2, squeeze=False), groups, strict=True):
        n = np.array([r.particles for r in sweep])
        rates = np.array([r.tau_end / r.t_end for r in sweep])
        measured, error, bias = np.array(
            [(r.efficiency, r.efficiency_error, r.efficiency_bias) for r in sweep], float
        ).T
        for panel, scale, unit in zip(row, (rates, 1.0), (style.time(sweep[0].units), r"$\tau$"), strict=True):
            style.points(panel, n, measured * scale, error * scale, label="measured")
            if (bias > error / 2).any():
                style.points(panel, n, (measured - bias) * scale, error * scale, "black", "less the noise's bias")
            for name in CURVES:
                predicted = np.array([getattr(r.comparison.get(name), "efficiency", np.nan) for r in sweep])
                if np.isfinite(predicted).any():
                    # Only a theory at τ = 0 is a power of N, and so is known between the setups.
                    draw = style.curve if name in ("initial", "dressed_initial") else style.marks
                    draw(panel, CURVES[name].look, n, predicted * scale)
            panel.set(xlabel="$N$", ylabel=rf"$\int |\mathcal{{F}}|\,\mathrm{{d}}u$ per unit {unit}")
            style.logarithmic_ticks(panel, n)
        row[0].set_title(labels.level(sweep[0]))
        row[1].set_title(_window_text(sweep))
        row[0].set_yscale("log" if measured.min() > 0 else "linear")
        row[1].margins(y=0.3)
    style.shared_legend(figure)
