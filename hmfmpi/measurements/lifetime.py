"""Quasi-stationary states: when the ensemble's mean |m| leaves its low plateau, and how that time grows with N."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import ConvergenceError, InputError, NoTheory
from hmfmpi.inputs.keys import Key
from hmfmpi.measurements.drift import Drift, asked_window, quiet_start_warnings
from hmfmpi.measurements.drift.drift_figures import relaxation_figure
from hmfmpi.measurements.history import record_history, with_history
from hmfmpi.measurements.plateau import thermal_equilibrium
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import Analysis, LifetimeExponent, SetupResult
from hmfmpi.results.figures import Plot, draw_history
from hmfmpi.results.fitting import power_law, sweeps
from hmfmpi.results.headlines import Headline
from hmfmpi.results.statistics import bootstrap_factor
from hmfmpi.states.kinetics import Kinetics
from hmfmpi.units import TIME
from hmfmpi.wording import plural, rounded, rounded_interval

#: In standard units. A state that is not steady, and magnetises before this time, does so in its first swings.
FIRST_SWINGS = 100
#: A bath whose γt stays below this has hardly acted, so the threshold is that of the isolated system.
IDLE_BATH = 0.01
#: With fewer realisations than this, Student's factor is 25, and an interval would span many decades.
FEWEST_FOR_INTERVAL = 3
#: The advice where only the noise of |m| may keep a lifetime from having an interval.
MORE_REALISATIONS = "Use more realisations"
log = logging.getLogger(__name__)


def _meaning(results: Sequence[SetupResult]) -> str:
    """Return the sentence that says what ends a lifetime."""
    first, *others = _thresholds(results)
    threshold = "each setup's threshold" if others else f"the threshold of {first}"
    return f"It ends when the mean |m| passes {threshold}, which by default is half of the equilibrium's |m|."


def _thresholds(results: Sequence[SetupResult]) -> set[str]:
    return {f"{result.lifetime.threshold:.3g}" for result in results if result.lifetime}


class Lifetime(Measurement):
    """|m| and T against ln t, with 32 windows to a decade. It takes any initial condition."""

    name = "lifetime"
    question = "How long does the state last before the particles gather in a cluster?"
    figure = "magnetisation"
    is_kinetic = True
    headline = "the relative error of the lifetime"
    headline_numbers = (
        Headline("lifetime/t", "lifetime", interval=("lifetime/low", "lifetime/high"), meaning=_meaning),
    )
    options = (Key("threshold", float, "the |m| that ends a lifetime", None, 1e-9, 1),)
    splits = True
    logarithmic = True
    keys = (replace(Drift.keys[0], help="the shortest window; by default one step"),)

    def window(self, setup: Setup) -> int:
        return asked_window(setup) or 1

    def warnings(self, setup: Setup) -> list[str]:
        return quiet_start_warnings(setup)

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        setup = samples.setup
        windows = samples.windows
        notes = result.notes
        log.info("Analysing %s", setup)
        stretches = [slice(window, window + 1) for window in sorted({0, max(0, windows - 33), windows - 1})]
        each = record_history(samples, result, windows, stretches).probes["magnetisation"]

        try:
            threshold = samples.request.threshold or _usual_threshold(setup)
        except NoTheory as error:
            notes.append(f"No lifetime: {error.reason}.")
            return
        t = samples.centres * setup.dt
        mean = result.history["magnetisation"]
        fewest = math.pi * setup.kinetics.unperturbed.free_noise / threshold**2
        if mean[0] >= threshold:
            notes.append(
                f"No lifetime: the mean |m| starts at {mean[0]:.3g}, above the threshold of {threshold:.3g}. "
                "Give a higher --threshold, or use more particles."
            )
        elif setup.particles < fewest:
            notes.append(
                f"No lifetime: the threshold of {threshold:.3g} is within twice the noise of |m|. Use "
                f"{math.ceil(fewest)} particles or more."
            )
        elif math.isinf(time := crossing(t, mean, threshold)):
            notes.append(
                f"No lifetime: the mean |m| has not reached {threshold:.3g} to stay. {_cure(result, threshold)}"
            )
        else:
            low, high = _known_ends(samples, t, each, threshold, time, result)
            for name, value in (("t", time), ("low", low), ("high", high)):
                result.add(f"lifetime/{name}", value, TIME)
            result.add("lifetime/threshold", threshold)

    def analyse(self, samples: Sequence[Samples], analysis: Analysis) -> None:
        for result in analysis.setups:
            result.add_unknown("lifetime", "tau_unstable")
        super().analyse(samples, analysis)
        if samples[0].request.theory:
            _add_unstable_times(samples, analysis.setups)
        for sweep in _sweeps_in_size(analysis.setups):
            if reason := _why_no_power(sweep):
                for result in sweep:
                    result.notes.append(f"No power of N: {reason}.")
                continue
            fit = _fit_exponent(sweep)
            analysis.exponents.append(fit)
            start = f"Q = {fit.q:.4g}, " if math.isfinite(fit.q) else ""
            start += f"U = {fit.energy:.4g}, M₀ = {fit.initial_magnetisation:g}"
            start += sweep[0].sweep_point.variant_title
            span = f"N = {fit.particles[0]} to {fit.particles[-1]}"
            if fit.degrees_of_freedom:
                span += f", χ² / dof = {fit.chi2:.1f} / {fit.degrees_of_freedom}"
            analysis.summary += [
                f"{start}: the lifetime grows as N to the power {rounded(fit.exponent, fit.error)} ({span})"
            ]

    def headline_error(self, result: SetupResult) -> float | None:
        if any(MORE_REALISATIONS in note for note in result.notes if "lifetime" in note):
            return math.inf
        life = result.lifetime
        return math.log(life.high / life.low) / 2 if life and life.low and life.high else None

    def theory_seconds(self, setup: Setup) -> float:
        return 2.0 if setup.kinetics.is_metastable and not setup.kinetics.outside_theory() else 0.0

    def answers(self, results: Sequence[SetupResult]) -> Sequence[Headline]:
        if len(_thresholds(results)) > 1:
            return [*self.headline_numbers, Headline("lifetime/threshold", "threshold")]
        return self.headline_numbers

    def summary(self, result: SetupResult) -> Iterator[str]:
        if life := result.lifetime:
            time = rounded_interval(life.t, life.low, life.high) if life.low else rounded(life.t)
            yield f"lifetime {time}, at |m| = {life.threshold:.3g}"
        yield from _instability_lines(result)

    def sweep_summary(self, result: SetupResult) -> Iterator[str]:
        return _instability_lines(result)

    def draw(self, result: SetupResult, axes: style.Axes) -> None:
        _draw_lifetimes([result], axes)

    def plots(self, analysis: Analysis) -> list[Plot]:
        shown = with_history(analysis.setups)
        predicted = sweeps([result for result in shown if result.tau_unstable], "particles", fewest=1)
        return [
            Plot("magnetisation", partial(_one_panel_figure, _draw_lifetimes), shown, is_main=True),
            Plot("relaxation", relaxation_figure, shown),
            Plot("temperature", partial(_one_panel_figure, _draw_temperature), shown),
            Plot("magnetisation_by_tau", _slow_time_figure, predicted, is_main=True),
            Plot(
                "lifetime", partial(_lifetime_figure, analysis.setups), _sweeps_in_size(analysis.setups), is_main=True
            ),
        ]


def _instability_lines(result: SetupResult) -> Iterator[str]:
    """Yield the summary's line on when the theory makes the state unstable, if it does."""
    if result.tau_unstable and result.tau_end:
        t = result.tau_unstable * result.t_end / result.tau_end
        yield f"the dressed theory reaches marginal stability at τ = {result.tau_unstable:.3g}, t = {t:.3g}"


def _usual_threshold(setup: Setup) -> float:
    """Return half of the equilibrium's |m|, or raise NoTheory if that is 0 or is not known."""
    from hmfmpi.theory.boltzmann import equilibrium_magnetisation

    unknown = "so there is no usual threshold. Give one, with --threshold"
    if setup.point.field:
        raise NoTheory(f"in an external field the equilibrium is not solved, {unknown}")
    bath = setup.dynamics.bath
    if bath and bath.friction * setup.steps * setup.dt < IDLE_BATH and not setup.dynamics.species:
        bath = None
    if not setup.model._follows_potential:
        try:
            settled = setup.kinetics.unperturbed.equilibrium_magnetisation(setup.energy)
        except ConvergenceError:
            raise NoTheory(f"the equilibrium could not be found, {unknown}") from None
    elif setup.dynamics.species:
        settled = None
    elif bath:
        settled = equilibrium_magnetisation(setup.dynamics.potential, bath.temperature, "temperature")
    else:
        settled = equilibrium_magnetisation(setup.dynamics.potential, setup.sampler.rest_energy)
    if settled is None:
        try:
            settled = thermal_equilibrium(setup).boltzmann.magnetisation
        except (InputError, ConvergenceError):
            raise NoTheory(f"the equilibrium could not be found, {unknown}") from None
    if settled < 1e-6:
        level = f"the bath's T = {bath.temperature:.4g}" if bath else f"U = {setup.energy:.4g}"
        raise NoTheory(f"at {level} the equilibrium is not magnetised")
    return settled / 2


def _add_unstable_times(samples: Sequence[Samples], results: Sequence[SetupResult]) -> None:
    """Add the slow time at which the dressed theory makes each state unstable. Setups that differ in N share it."""
    cold = [result for result in results if result.initial_kinetics.is_metastable]
    groups = sweeps(cold, "particles", fewest=1)
    times = samples[0].team.share_out(_unstable_time, [group[0].initial_kinetics for group in groups])
    for group, found in zip(groups, times, strict=True):
        for result in group:
            if isinstance(found, NoTheory):
                result.notes.append(f"No kinetic theory: {found.reason}.")
            else:
                result.add("tau_unstable", found, result.initial_kinetics.clock.unit)


def _unstable_time(kinetics: Kinetics) -> float | NoTheory:
    """Return that slow time, or why there is none as a value, so that the ranks can pass it on."""
    try:
        return float(kinetics.unstable_time())
    except NoTheory as error:
        return error
    except ConvergenceError as error:
        return NoTheory(str(error).removesuffix("."))


def crossing(t: Reals, magnetisation: Reals, threshold: float) -> float:
    """Return the time of the first rise through the threshold, interpolated in ln t; infinite if there is none.

    A rise is a passing swing, and does not count, if |m| is below the threshold again at ten times its time or later.
    """
    above = magnetisation >= threshold
    lasting = 10 * t > t[~above].max(initial=0)
    rises = np.flatnonzero(above & ~np.append(False, above[:-1]) & lasting)
    if not rises.size:
        return math.inf
    return _rise_time(t, magnetisation, threshold, rises[0])


def _known_ends(
    samples: Samples, t: Reals, each: Reals, threshold: float, lifetime: float, result: SetupResult
) -> tuple[float | None, float | None]:
    """Return the ends of a lifetime's interval. One that the realisations do not give is None, and gets a note."""
    notes = result.notes
    replicates = samples.replicates(each, notes)
    if len(each) < FEWEST_FOR_INTERVAL:
        if len(each) > 1:
            notes.append(
                f"No interval for the lifetime: {len(each)} realisations tell too little of its scatter. "
                f"Use {FEWEST_FOR_INTERVAL} or more."
            )
        return None, None
    low, high = interval(t, replicates, threshold, lifetime, bootstrap_factor(len(each)))
    if high > t[-1]:
        notes.append(f"The lifetime's interval reaches past the end. {_cure(result, threshold)}")
        return low, None
    return low, high


def _cure(result: SetupResult, threshold: float) -> str:
    """Return what would bound a lifetime. That depends on which side of the threshold the mean |m| clearly ends."""
    excess = result.history["magnetisation"][-1] - threshold
    noise = 2 * result.history["magnetisation_error"][-1]
    if excess > noise:
        return f"{MORE_REALISATIONS}."
    if excess > -noise:
        return f"{MORE_REALISATIONS}, or run to a later end."
    return "Run to a later end."


def interval(
    t: Reals, replicates: Reals, threshold: float, lifetime: float, widening: float = 1
) -> tuple[float, float]:
    """Return a lifetime's interval: from the 16% level of the replicates' first rises to the 84% of their last.

    A noisy curve touches a threshold before the true one does, and a replicate is noisier still than the data. So an
    interval of first rises alone would lie too early.

    The ends are then moved outwards in ln t, by the factor `widening`. To widen the curves instead would magnify their
    late noise, until a true rise looked like a passing swing.
    """
    first = [crossing(t, one, threshold) for one in replicates]
    last = [_rise_time(t, one, threshold, np.flatnonzero(one < threshold).max(initial=-1) + 1) for one in replicates]
    low, high = np.percentile(first, 16, method="nearest"), np.percentile(last, 84, method="nearest")
    earlier = min(float(low) / lifetime, 1)
    later = max(float(high) / lifetime, 1)
    return lifetime * math.pow(earlier, widening), lifetime * math.pow(later, widening)


def _rise_time(t: Reals, magnetisation: Reals, threshold: float, late: int) -> float:
    """Return the time at which the threshold is met, on the way to the window `late`."""
    if late == t.size:
        return math.inf
    early = max(late - 1, 0)
    share = (threshold - magnetisation[early]) / (magnetisation[late] - magnetisation[early]) if late else 0.0
    return float(t[early] * math.pow(t[late] / t[early], share))


def _sweeps_in_size(results: Sequence[SetupResult]) -> list[list[SetupResult]]:
    """Return the sweeps in N of the lifetimes that have a closed interval, and no field."""
    usable = []
    for result in results:
        life = result.lifetime
        if life and life.low and life.high and life.high > life.low and not result.external_field:
            usable.append(result)
    return sweeps(usable, "particles")


def _why_no_power(sweep: Sequence[SetupResult]) -> str | None:
    """Return why a sweep's lifetimes follow no power of N, or None. They do if collisions end a stable state."""
    first = sweep[0]
    kinetics = first.initial_kinetics
    if kinetics.unperturbed.stable is False:
        return "the state is unstable, so its lifetime grows only as ln N"
    if first.sweep_point.friction:
        return "the bath ends this state, and not the collisions"
    shortest = min(result.lifetime.t for result in sweep) * first.unit_system.speed * kinetics.unperturbed.swing_rate(1)
    if not kinetics.stable and shortest < FIRST_SWINGS:
        return "the state magnetises in its first swings, and not by collisions"
    return None


def _columns(sweep: Sequence[SetupResult]) -> Reals:
    """Return four arrays along a sweep: N, the lifetime, and the two ends of its interval."""
    return np.array(
        [[r[name] for name in ("particles", "lifetime/t", "lifetime/low", "lifetime/high")] for r in sweep]
    ).T


def _fit_exponent(sweep: Sequence[SetupResult]) -> LifetimeExponent:
    """Fit a power of N to a sweep's lifetimes."""
    n, t, low, high = _columns(sweep)
    first = sweep[0]
    fit = power_law(n, t, np.log(high / low) / 2)
    state = first.q, first.energy, first.initial_magnetisation
    return LifetimeExponent(*state, n.astype(int).tolist(), variant=first.sweep_point.variant, **fit._asdict())


def _one_panel_figure(draw: Callable[..., None], results: Sequence[SetupResult], figure: style.Figure) -> None:
    style.one_panel(partial(draw, results), figure)


def _draw_lifetimes(results: Sequence[SetupResult], panel: style.Axes) -> None:
    """Draw each setup's |m| against time, and mark its lifetime."""
    draw_history(panel, results, "magnetisation", style.MAGNETISATION)
    if missing := sum(not result.lifetime for result in results):
        panel.set_title(f"no lifetime is marked for {missing} of {plural(len(results), 'setup')}", fontsize=8)
    for life in filter(None, (result.lifetime for result in results)):
        interval = [[life.t - min(life.low or life.t, life.t)], [max(life.high or life.t, life.t) - life.t]]
        panel.errorbar(life.t, life.threshold, xerr=interval, fmt="k.", markersize=3, capsize=2, label="lifetime")
    panel.set_ylim(0, 1.05 * panel.get_ylim()[1])


def _draw_temperature(results: Sequence[SetupResult], panel: style.Axes) -> None:
    square = rf"\langle {results[0].initial_kinetics.axis.symbol(results[0].units)}^2 \rangle"
    label = {"standard": f"$T = {square}$", "dispersion": f"$T/T_0 = {square}$"}.get(results[0].units, f"${square}$")
    draw_history(panel, results, "temperature", label)


def _lifetime_figure(
    results: Sequence[SetupResult], groups: Sequence[Sequence[SetupResult]], figure: style.Figure
) -> None:
    """Draw the lifetimes against N, with the fitted power of each sweep that has one."""
    (panel,) = style.panels(figure, 1, "$N$", f"lifetime, {style.time(results[0].units)}")
    for sweep, colour in zip(groups, style.shades(len(groups)), strict=True):
        n, t, low, high = _columns(sweep)
        label = labels.level(sweep[0])
        if m_0 := sweep[0].initial_magnetisation:
            label += f", $M_0 = {m_0:g}$"
        style.points(panel, n, t, np.maximum([t - low, high - t], 0), colour, label)
        if _why_no_power(sweep):
            continue
        fit = _fit_exponent(sweep)
        power = rf"$\propto N^{{{rounded(fit.exponent, fit.error)}}}$"
        panel.plot(n, fit.prefactor * n**fit.exponent, color=colour, linewidth=0.8, label=power)
    panel.set_yscale("log")
    fitted = {result.name: result.particles for sweep in groups for result in sweep}
    style.logarithmic_ticks(panel, np.unique(list(fitted.values())))
    if absent := [result for result in results if result.name not in fitted]:
        panel.set_title(_left_out_text(absent), fontsize=8)
    style.shared_legend(figure)


def _left_out_text(results: Sequence[SetupResult]) -> str:
    """Return lines that say which N the fits leave out, and why."""
    sizes: dict[str, list[str]] = {}
    for result in results:
        if not result.lifetime:
            reason = "no lifetime"
        elif result.lifetime.low and result.lifetime.high:
            reason = "no other N to fit with"
        else:
            reason = "an open interval"
        sizes.setdefault(reason, []).append(str(result.particles))
    return "\n".join(f"left out, with {reason}: $N$ = {', '.join(dict.fromkeys(n))}" for reason, n in sizes.items())


def _slow_time_figure(groups: Sequence[Sequence[SetupResult]], figure: style.Figure) -> None:
    """Draw |m| for each N against the slow time, and mark where the dressed equation makes F marginally stable."""
    axes = style.panels(figure, len(groups), style.SLOW_TIME, style.MAGNETISATION)
    for panel, sweep in zip(axes, groups, strict=True):
        for result, colour in zip(sweep, style.shades(len(sweep)), strict=True):
            tau, m, error = (result.history[name] for name in ("tau", "magnetisation", "magnetisation_error"))
            style.banded(panel, tau, m, error, colour, f"$N = {result.particles}$")
        predicted = sweep[0].tau_unstable or 0.0
        label = rf"marginal stability, predicted: $\tau = {style.number(predicted, 3)}$"
        panel.axvline(predicted, color=style.DRESSED, linestyle="--", label=label)
        end = min(max(1.05 * predicted, *(result.tau_end for result in sweep)), 10 * predicted)
        panel.set(title=labels.level(sweep[0]), xlim=(0, end), ylim=(0, None))
    style.shared_legend(figure)
