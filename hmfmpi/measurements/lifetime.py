"""Quasi-stationary states: when the ensemble's mean |m| leaves its low plateau, and how that time grows with N."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi import style
from hmfmpi.analysis import history, labels
from hmfmpi.analysis.history import record_history
from hmfmpi.analysis.measurement import Measurement, Plot
from hmfmpi.analysis.released import Exponent
from hmfmpi.analysis.results import Analysis, SetupResult
from hmfmpi.analysis.samples import Samples
from hmfmpi.arrays import Reals
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import ConvergenceError, NoTheory
from hmfmpi.inputs.keys import Key
from hmfmpi.measurements.drift import Drift, asked_window, on_quiet_start
from hmfmpi.measurements.drift.figures import relaxation
from hmfmpi.reports import plural, rounded
from hmfmpi.states.state import State
from hmfmpi.units import SLOW_TIME, TIME

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

USUAL_THRESHOLD = 0.15  # where the equilibrium's magnetisation is not known
log = logging.getLogger(__name__)


class Lifetime(Measurement):
    """|m| and T against ln t, with 32 windows to a decade. It takes any initial condition."""

    name = "lifetime"
    figure = "magnetisation"
    is_kinetic = True
    headline = "the relative error of the lifetime"
    options = (Key("threshold", float, "the |m| that ends a lifetime", None, 1e-9, 1),)
    splits = True
    logarithmic = True
    keys = (replace(Drift.keys[0], help="the shortest window; one step"), Drift.keys[1])

    @property
    def stored_as(self) -> Mapping[str, str]:
        return {"method": "drift", "times": "log"}

    def window(self, setup: Setup) -> int:
        return asked_window(setup) or 1

    def warnings(self, setup: Setup) -> list[str]:
        return on_quiet_start(setup)

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        from hmfmpi.theory.equilibrium import equilibrium_magnetisation

        setup, windows, notes = samples.setup, samples.windows, result.notes
        log.info("Analysing %s", setup)
        notes.append("No flux: for a lifetime, no straight line is fitted.")
        stretches = [slice(window, window + 1) for window in sorted({0, max(0, windows - 33), windows - 1})]
        each = record_history(samples, result, windows, stretches).probes["magnetisation"]

        settled = None if setup.state.field else equilibrium_magnetisation(setup.dynamics.potential, setup.energy)
        threshold = samples.request.threshold or (USUAL_THRESHOLD if settled is None else settled / 2)
        t, mean = samples.centres * setup.dt, result.history["magnetisation"]
        if not threshold:
            notes.append(f"No lifetime: at U = {setup.energy:.4g} the equilibrium is not magnetised.")
        elif mean[0] >= threshold:
            notes.append(
                f"No lifetime: the mean |m| starts at {mean[0]:.3g}, above the threshold of {threshold:.3g}. "
                "Give a higher --threshold, or use more particles."
            )
        elif math.isinf(time := crossing(t, mean, threshold)):
            notes.append(f"No lifetime: the mean |m| has not reached {threshold:.3g} to stay. Run to a later end.")
        else:
            levels = interval(t, samples.bootstrap(each, notes), threshold, time)
            low, high = (level if level < math.inf and len(each) > 1 else None for level in levels)
            for name, value in (("t", time), ("low", low), ("high", high)):
                result.add(f"lifetime/{name}", value, TIME)
            result.add("lifetime/threshold", threshold)
            if levels[1] == math.inf:
                notes.append("The lifetime's interval reaches past the end. Run to a later end.")
            if threshold * threshold * setup.particles < math.pi:
                notes.append("Warning: the threshold is within twice the noise of |m|. Use more particles.")

    def analyse(self, samples: Sequence[Samples], analysis: Analysis) -> None:
        super().analyse(samples, analysis)
        if samples[0].request.theory:
            _add_unstable_times(samples, analysis.setups)
        analysis.exponents = exponents(analysis.setups)
        for fit in analysis.exponents:
            start = f"Q = {fit.q:.4g}, U = {fit.energy:.4g}, M₀ = {fit.initial_magnetisation:g}"
            span = f"N = {fit.particles[0]} to {fit.particles[-1]}"
            if fit.degrees_of_freedom:
                span += f", χ² / dof = {fit.chi2:.1f} / {fit.degrees_of_freedom}"
            analysis.summary += [
                f"{start}: the lifetime grows as N to the power {rounded(fit.exponent, fit.error)} ({span})"
            ]

    def headline_error(self, result: SetupResult) -> float | None:
        life = result.lifetime
        return math.log(life.high / life.low) / 2 if life and life.low and life.high else None

    def theory_seconds(self, setup: Setup) -> float:
        return 2.0 if setup.state.is_metastable and not setup.state.outside_theory() else 0.0

    def summary(self, result: SetupResult) -> Iterator[str]:
        if life := result.lifetime:
            span = f"{rounded(life.low)} to {rounded(life.high)}"
            yield f"lifetime {rounded(life.t)} (interval: {span}), at |m| = {life.threshold:.3g}"
        if result.tau_unstable and result.tau_end:
            t = result.tau_unstable * result.t_end / result.tau_end
            yield f"the dressed theory reaches marginal stability at τ = {result.tau_unstable:.3g}, t = {t:.3g}"

    def draw(self, result: SetupResult, axes: "Axes") -> None:
        _draw_lifetimes([result], axes)

    def plots(self, analysis: Analysis) -> list[Plot]:
        started = history.started(analysis.setups)
        predicted = labels.sweeps([result for result in started if result.tau_unstable], "q", 1)
        return [
            Plot("magnetisation", partial(_together, _draw_lifetimes), started, is_main=True),
            Plot("relaxation", relaxation, started),
            Plot("temperature", partial(_together, _draw_temperature), started),
            Plot("magnetisation_by_tau", against_slow_time, predicted),
            Plot("lifetime", partial(against_size, analysis.setups), analysis.exponents, is_main=True),
        ]


def _add_unstable_times(samples: Sequence[Samples], results: Sequence[SetupResult]) -> None:
    """Setups that differ only in N share one."""
    cold = [(one.setup.state, result) for one, result in zip(samples, results, strict=True)]
    cold = [(state, result) for state, result in cold if state.is_metastable]
    states = {repr(state): state for state, _ in cold}
    times = dict(zip(states, samples[0].team.share_out(_unstable_time, list(states.values())), strict=True))
    for state, result in cold:
        if isinstance(found := times[repr(state)], float):
            result.add("tau_unstable", found, SLOW_TIME)
        else:
            result.notes.append(str(found))


def _unstable_time(state: State) -> float | NoTheory:
    try:
        return float(state.unstable_time())
    except NoTheory as error:
        return error
    except ConvergenceError as error:
        return NoTheory(str(error).removesuffix("."))


def crossing(t: Reals, magnetisation: Reals, threshold: float) -> float:
    """The first rise through the threshold, interpolated in ln t; infinite if there is none.

    A rise is a passing swing, and does not count, if |m| is below the threshold again at ten times its time or later.
    """
    above = magnetisation >= threshold
    lasting = 10 * t > t[~above].max(initial=0)
    if not (rises := np.flatnonzero(above & ~np.append(False, above[:-1]) & lasting)).size:
        return math.inf
    return _rise(t, magnetisation, threshold, rises[0])


def interval(t: Reals, replicates: Reals, threshold: float, lifetime: float) -> tuple[float, float]:
    """From the 16% level of the replicates' first rises to the 84% level of their last ones.

    A noisy curve touches a threshold before the true one does, and a replicate is noisier still than the data. So an
    interval of first rises alone would lie too early.
    """
    first = [crossing(t, one, threshold) for one in replicates]
    last = [_rise(t, one, threshold, np.flatnonzero(one < threshold).max(initial=-1) + 1) for one in replicates]
    low, high = np.percentile(first, 16, method="nearest"), np.percentile(last, 84, method="nearest")
    return min(float(low), lifetime), max(float(high), lifetime)


def _rise(t: Reals, magnetisation: Reals, threshold: float, late: int) -> float:
    """When the threshold is met, on the way to the window `late`."""
    if late == t.size:
        return math.inf
    early = max(late - 1, 0)
    share = (threshold - magnetisation[early]) / (magnetisation[late] - magnetisation[early]) if late else 0.0
    return float(t[early] * math.pow(t[late] / t[early], share))


def exponents(results: Sequence[SetupResult]) -> list[Exponent]:
    """Weighted least squares of ln t on ln N. If the points scatter by more than their errors, so does the exponent."""
    sweeps: dict[tuple[float, float, float], list[tuple[int, float, float]]] = {}
    for result in sorted(results, key=lambda result: result.particles):
        if (life := result.lifetime) and not result.external_field and life.low and life.high and life.high > life.low:
            point = result.particles, math.log(life.t), math.log(life.high / life.low) / 2
            sweeps.setdefault((result.q, result.energy, result.initial_magnetisation), []).append(point)
    found = []
    for shared, points in ((shared, points) for shared, points in sweeps.items() if len(points) > 1):
        (n, log_t, error), free = np.array(points).T, len(points) - 2
        line, covariance = np.polyfit(np.log(n), log_t, 1, w=1 / error, cov="unscaled")
        chi2 = float((((np.polyval(line, np.log(n)) - log_t) / error) ** 2).sum())
        spread = math.sqrt(covariance[0, 0] * max(1.0, chi2 / free if free else 0.0))
        found.append(Exponent(*shared, n.astype(int).tolist(), float(line[0]), spread, math.exp(line[1]), chi2, free))
    return found


def _together(draw: Callable[..., None], results: Sequence[SetupResult], figure: "Figure") -> None:
    style.one_panel(partial(draw, results), figure)


def _draw_lifetimes(results: Sequence[SetupResult], panel: "Axes") -> None:
    """|m|, with each lifetime marked on its threshold."""
    history.draw(panel, results, "magnetisation", style.MAGNETISATION)
    if missing := sum(not result.lifetime for result in results):
        panel.set_title(f"no lifetime is marked for {missing} of {plural(len(results), 'setup')}", fontsize=8)
    for life in filter(None, (result.lifetime for result in results)):
        interval = [[life.t - min(life.low or life.t, life.t)], [max(life.high or life.t, life.t) - life.t]]
        panel.errorbar(life.t, life.threshold, xerr=interval, fmt="k.", markersize=3, capsize=2, label="lifetime")
    panel.set_ylim(0, 1.05 * panel.get_ylim()[1])


def _draw_temperature(results: Sequence[SetupResult], panel: "Axes") -> None:
    label = r"$T = \langle p^2 \rangle$" if results[0].units == "standard" else r"$T/T_0 = \langle u^2 \rangle$"
    history.draw(panel, results, "temperature", label)


def against_size(results: Sequence[SetupResult], fits: Sequence[Exponent], figure: "Figure") -> None:
    """Each sweep in N, with its fitted power."""
    (panel,) = style.panels(figure, 1, "$N$", f"lifetime, {style.time(results[0].units)}")
    for fit, colour in zip(fits, style.shades(len(fits)), strict=True):
        shared = (fit.q, fit.energy, fit.initial_magnetisation)
        sweep = [
            r for r in results if (r.q, r.energy, r.initial_magnetisation) == shared and r.particles in fit.particles
        ]
        rows = [(r.particles, r.lifetime.t, r.lifetime.low, r.lifetime.high) for r in sweep if r.lifetime]
        n, t, low, high = np.array(sorted(rows), float).T
        label = labels.level(sweep[0]) + (
            f", $M_0 = {fit.initial_magnetisation:g}$" if fit.initial_magnetisation else ""
        )
        style.points(panel, n, t, np.maximum([t - low, high - t], 0), colour, label)
        power = rf"$\propto N^{{{fit.exponent:.2f} \pm {fit.error:.2f}}}$"
        panel.plot(n, fit.prefactor * n**fit.exponent, color=colour, linewidth=0.8, label=power)
    panel.set_yscale("log")
    style.logarithmic_ticks(panel, np.unique([n for fit in fits for n in fit.particles]))
    fitted = {(fit.q, fit.energy, fit.initial_magnetisation, n) for fit in fits for n in fit.particles}
    absent = [r for r in results if (r.q, r.energy, r.initial_magnetisation, r.particles) not in fitted]
    if absent:
        panel.set_title(_left_out(absent), fontsize=8)
    style.shared_legend(figure)


def _left_out(results: Sequence[SetupResult]) -> str:
    """Which setups the fit leaves out, and why."""
    sizes: dict[str, list[str]] = {}
    for result in results:
        if not result.lifetime:
            reason = "no lifetime"
        else:
            reason = "no other N to fit with" if result.lifetime.low and result.lifetime.high else "an open interval"
        sizes.setdefault(reason, []).append(str(result.particles))
    return "\n".join(f"left out, with {reason}: $N$ = {', '.join(dict.fromkeys(n))}" for reason, n in sizes.items())


def against_slow_time(sweeps: Sequence[Sequence[SetupResult]], figure: "Figure") -> None:
    """|m| for each N, and the slow time at which the dressed equation makes F marginally stable."""
    axes = style.panels(figure, len(sweeps), style.SLOW_TIME, style.MAGNETISATION)
    for panel, sweep in zip(axes, sweeps, strict=True):
        for result, colour in zip(sweep, style.shades(len(sweep)), strict=True):
            tau, m, error = (result.history[name] for name in ("tau", "magnetisation", "magnetisation_error"))
            style.banded(panel, tau, m, error, colour, f"$N = {result.particles}$")
        predicted = sweep[0].tau_unstable or 0.0
        label = rf"marginal stability, predicted: $\tau = {style.number(predicted, 3)}$"
        panel.axvline(predicted, color=style.DRESSED, linestyle="--", label=label)
        end = min(max(1.05 * predicted, *(result.tau_end for result in sweep)), 10 * predicted)
        panel.set(title=labels.level(sweep[0]), xlim=(0, end), ylim=(0, None))
    style.shared_legend(figure)
