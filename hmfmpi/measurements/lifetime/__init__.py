"""Quasi-stationary states: when the ensemble's mean |m| leaves its low plateau, and how that time grows with N."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from hmfmpi.analysis.history import record_history
from hmfmpi.analysis.measurement import Measurement, Plot
from hmfmpi.analysis.results import Analysis, SetupResult
from hmfmpi.analysis.samples import Samples
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import ConvergenceError
from hmfmpi.figures import history, style
from hmfmpi.measurements.drift import Drift, asked_window
from hmfmpi.measurements.lifetime.figures import against_size, against_slow_time
from hmfmpi.measurements.lifetime.passage import crossing, exponents, interval
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.reports import rounded
from hmfmpi.theory.response import Medium
from hmfmpi.units import SLOW_TIME, TIME

USUAL_THRESHOLD = 0.15  # where the equilibrium's magnetisation is not known
log = logging.getLogger(__name__)


class Lifetime(Measurement):
    """|m| and T against ln t, with 32 windows to a decade. It takes any initial condition."""

    name, options, splits = "lifetime", ("threshold",), True
    keys = (replace(Drift.keys[0], help="the shortest window; one step"), Drift.keys[1])

    @property
    def stored_as(self) -> Mapping[str, str]:
        return {"method": "drift", "times": "log"}

    def window(self, setup: Setup) -> int:
        return asked_window(setup) or 1

    def windows(self, setup: Setup) -> Windows:
        return Windows(setup.window_steps, logarithmic=True)

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        from hmfmpi.theory.equilibrium import equilibrium_magnetisation

        setup, windows, notes = samples.setup, samples.windows, result.notes
        log.info("Analysing %s", setup)
        notes.append("No flux: for a lifetime, no straight line is fitted.")
        stretches = [slice(window, window + 1) for window in sorted({0, max(0, windows - 33), windows - 1})]
        each = record_history(samples, result, windows, stretches).probes["magnetisation"]

        settled = equilibrium_magnetisation(setup.dynamics.potential, setup.energy)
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
        cold = [
            (result, initial.theory())
            for result, initial in zip(analysis.setups, (one.setup.initial for one in samples), strict=True)
            if samples[0].request.theory
            and initial.df
            and Medium(initial.df, initial.potential, initial.q).ends_magnetised
        ]
        media = list(dict.fromkeys(medium for _, medium in cold))
        times = dict(zip(media, samples[0].team.share_out(_unstable_time, media), strict=True))
        for result, medium in cold:
            if isinstance(found := times[medium], str):
                result.notes.append(f"No theory: {found}.")
            else:
                result.add("tau_unstable", found, SLOW_TIME)
        analysis.exponents = exponents(analysis.setups)
        for fit in analysis.exponents:
            start = f"Q = {fit.q:.4g}, U = {fit.energy:.4g}, M₀ = {fit.initial_magnetisation:g}"
            span = (
                f"N = {fit.particles[0]} to {fit.particles[-1]}, χ² / dof = {fit.chi2:.1f} / {fit.degrees_of_freedom}"
            )
            analysis.summary += [
                f"{start}: the lifetime grows as N to the power {rounded(fit.exponent, fit.error)} ({span})"
            ]

    def summary(self, result: SetupResult) -> Iterator[str]:
        if life := result.lifetime:
            span = f"{rounded(life.low)} to {rounded(life.high)}"
            yield f"lifetime {rounded(life.t)} (interval: {span}), at |m| = {life.threshold:.3g}"
        if result.tau_unstable and result.tau_end:
            t = result.tau_unstable * result.t_end / result.tau_end
            yield f"the dressed theory reaches marginal stability at τ = {result.tau_unstable:.3g}, t = {t:.3g}"

    def plots(self, analysis: Analysis) -> list[Plot]:
        started = history.started(analysis.setups)
        return [
            Plot("magnetisation", history.magnetisation, started),
            Plot("relaxation", history.relaxation, started),
            Plot("temperature", history.temperature, started),
            Plot(
                "magnetisation_by_tau", against_slow_time, style.sweeps([r for r in started if r.tau_unstable], "q", 1)
            ),
            Plot("lifetime", partial(against_size, analysis.setups), analysis.exponents),
        ]


def _unstable_time(medium: Medium | str) -> float | str:
    from hmfmpi.theory.evolution import Problem, unstable_time

    try:
        return (
            medium if isinstance(medium, str) else unstable_time(Problem(medium.df, medium.potential, medium.q, True))
        )
    except ConvergenceError as error:
        return str(error).removesuffix(".")
