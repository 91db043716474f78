"""The paper's measurement of the flux: a straight line in τ through each realisation's left fractions."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.arrays import Reals, Records
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.inputs.keys import POSITIVE, Key
from hmfmpi.measurements.drift import drift_figures
from hmfmpi.measurements.flux import (
    CURVES,
    FLUX,
    FluxMeasurement,
    add_comparison,
    add_efficiency,
    add_flux,
    add_theory,
    add_unknown_flux,
    caveat,
    diffusion_hint,
)
from hmfmpi.measurements.history import record_history, with_history
from hmfmpi.measurements.options import FIT
from hmfmpi.measurements.plateau import Plateau, plateau_bias, plateau_remarks
from hmfmpi.results import labels
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import Plot
from hmfmpi.results.fitting import sweeps
from hmfmpi.results.headlines import Headline
from hmfmpi.results.statistics import bootstrap_notes, tested_edges
from hmfmpi.theory.distributions import GeneralisedGaussian
from hmfmpi.theory.potential import HMF
from hmfmpi.units import FRACTION

if TYPE_CHECKING:
    from hmfmpi.measurements.drift.curves import Curves

#: One realisation's error on the flux near u = 1, times τ_end √N. It was measured for α = 4 in the HMF model, and
#: τ_end from 0.009 to 0.1; it is used a little beyond.
NOISE = 0.18
NOISE_TAUS = (0.004, 0.2)
#: F is drawn unasked for up to so many setups, which fill one page.
MOST_PROFILES = 12
log = logging.getLogger(__name__)
#: The answer of a state that has neither a slow drift nor a plateau.
LAST_MAGNETISATION = Headline(
    "magnetisation",
    "last window's mean |m|",
    error=lambda result: result.history["magnetisation_error"][-1] if result.history else None,
    time=lambda result: result.history["t"][-1],
)


def asked_window(setup: Setup) -> int | None:
    """Return the key `window` in steps, or None if it was not given."""
    if (window := setup.settings["window"]) is None:
        return None
    if not 0.5 < window / setup.time_per_step < setup.steps + 0.5:
        length = setup.steps * setup.time_per_step
        raise InputError(f"window must lie between dt and the run's length, {length:g} at {setup}.")
    return round(window / setup.time_per_step)


def quiet_start_warnings(setup: Setup) -> list[str]:
    """Return the warning that a quiet start does not relax in the usual way, if the setup has one."""
    if not setup.sampler.is_quiet:
        return []
    return ["a quiet start has no Poisson noise, so it does not relax as N random particles do, until chaos spoils it."]


class Fit:
    """The least-squares slope in τ over some windows: Σ weight × value / divisor, with whole weights."""

    def __init__(self, samples: Samples) -> None:
        setup = samples.setup
        self.windows = range(samples.windows)[samples.fit_windows() or slice(None)]
        count = len(self.windows)
        self.weights = np.zeros(samples.windows, np.int64)
        self.weights[self.windows] = 2 * np.arange(count) - (count - 1)
        self.divisor = count * (count**2 - 1) / 6 * setup.window_steps * setup.tau_per_step

    def slope(self, values: Reals) -> Reals:
        """Return the slope of `values`, whose first axis is by window."""
        return np.einsum("w,w...->...", self.weights, values - values[0]) / self.divisor


class Drift(FluxMeasurement):
    """F against time, and its mean flux. It takes any initial condition."""

    name = "drift"
    question = "How does the distribution of the particles change over a long time?"
    options = FIT
    splits = True
    keys = (
        Key(
            "window",
            float,
            "the time that one record covers; by default 1/500 of the run, or 1/100 for a steady cluster",
            None,
            POSITIVE,
        ),
    )

    def headline_bias(self, result: SetupResult) -> float:
        is_plateaus = self.headline_error(result) == result.get("plateau/magnetisation_error")
        return plateau_bias(result) if is_plateaus else 0.0

    def window(self, setup: Setup) -> int:
        return asked_window(setup) or max(1, setup.steps // setup.kinetics.axis.usual_windows)

    def warnings(self, setup: Setup) -> list[str]:
        return quiet_start_warnings(setup)

    def outside_theory(self, setup: Setup) -> str | None:
        reason = setup.kinetics.outside_theory()
        return reason and reason + diffusion_hint(setup)

    def theory_seconds(self, setup: Setup) -> float:
        if setup.kinetics.is_thermal or setup.kinetics.outside_theory():
            return 0.0
        return setup.kinetics.equation_seconds()

    def forecast(self, setup: Setup, pilot: Callable[[], Records | None]) -> float | str:
        state = setup.state
        tau = setup.steps * setup.tau_per_step
        first, last = NOISE_TAUS
        known = state.df == GeneralisedGaussian(4.0) and state.potential == HMF and not setup.sampler.dependence
        if known and first <= tau <= last:
            return NOISE / (tau * math.sqrt(setup.particles))
        return f"a drift's noise is known only for α = 4 in the HMF model, with τ_end from {first:g} to {last:g}"

    def analyse(self, samples: Sequence[Samples], analysis: Analysis) -> None:
        from hmfmpi.measurements.drift.curves import Curves, Fitted, theory_curves

        fits = list(map(Fit, samples))
        results = analysis.setups
        request = samples[0].request
        if request.fit and all(len(fit.windows) < 2 for fit in fits):
            last = max(results, key=lambda result: result.t_end)
            slow = "" if math.isnan(last.tau_end) else f", τ = {last.tau_end:.4g}"
            raise InputError(
                f"The fit range {request.fit.start:g} to {request.fit.end:g} holds fewer than two windows. Widen it: "
                f"the data reach t = {last.t_end:g}{slow}."
            )
        for result in results:
            add_unknown_flux(result)
            result.add_unknown("fit_tau")
        setups = list(zip(samples, results, fits, strict=True))
        rates = [_add_slopes(*setup) for setup in setups]
        fitted = [Fitted(one, fit.windows, result.history.get("magnetisation")) for one, result, fit in setups]
        curves = theory_curves(fitted) if request.theory else [Curves() for _ in setups]
        for setup, rate, found in zip(setups, rates, curves, strict=True):
            _compare_with_theory(*setup, rate, found)

    def answers(self, results: Sequence[SetupResult]) -> list[Headline]:
        """Return the flux's numbers. A thermal state, or one with no slow drift, gives its plateau or its last |m|."""
        numbers = super().answers([result for result in results if result.realisations > 1])
        others = [result for result in results if not labels.relaxes_slowly(result)]
        if all(result.initial_kinetics.is_thermal and result.get("plateau") for result in results):
            return Plateau().answers(results) + numbers
        if others:
            numbers += Plateau().answers(results)
        if not all(result.get("plateau") for result in others):
            numbers.append(LAST_MAGNETISATION)
        return numbers

    def sweep_summary(self, result: SetupResult) -> Iterator[str]:
        return super().sweep_summary(result) if labels.relaxes_slowly(result) else plateau_remarks(result)

    def is_aside(self, note: str, result: SetupResult) -> bool:
        """Say whether a note concerns the flux of a setup whose answer is its plateau."""
        is_of_flux = re.match(r"No (flux|efficiency|theory of the flux|[\w ]+ curve)", note)
        return bool(is_of_flux and result.get("plateau") and not labels.relaxes_slowly(result))

    def plots(self, analysis: Analysis) -> list[Plot]:
        shown = with_history(analysis.setups)
        by_moment = defaultdict(list)
        for result in filter(labels.relaxes_slowly, shown):
            by_moment[result.initial_kinetics.moment.name].append(result)
        return [
            *super().plots(analysis),
            Plot("relaxation", drift_figures.relaxation_figure, shown, is_main=len(shown) <= MOST_PROFILES),
            Plot("fourth_moment", drift_figures.fourth_moment_figure, by_moment["fourth_moment"]),
            Plot(
                "magnetisation_by_tau",
                drift_figures.collapse_figure,
                sweeps(by_moment["magnetisation"], "particles", fewest=1),
                is_main=True,
            ),
        ]


def _why_no_flux(setup: Setup, fit: Fit) -> str | None:
    """Return why a straight line through the windows would give no flux, or None if it gives one."""
    if len(fit.windows) < 2:
        return f"a fit needs two windows, and has {len(fit.windows)}"
    if not setup.kinetics.is_steady:
        is_thermal = setup.kinetics.is_thermal
        return "the state is thermal, so its F has no slow drift" if is_thermal else setup.kinetics.why_no_drift
    return None


def _add_slopes(samples: Samples, result: SetupResult, fit: Fit) -> Reals | None:
    """Add the history and each realisation's flux. Return each one's d<u⁴>/dτ, or in a cluster dM/dτ."""
    log.info("Reading %s", samples.setup)
    if reason := _why_no_flux(samples.setup, fit):
        result.notes.append(f"No flux: {reason}.")
    if not samples.windows:
        return None
    length = max(1, samples.windows // 50)
    starts = sorted({int(share * (samples.windows - length)) for share in (0, 0.2, 1)})
    stretches = [slice(start, start + length) for start in starts]
    sums = record_history(samples, result, stretches=stretches, weights=[fit.weights]).weighted[0]
    result.notes += bootstrap_notes(samples.realisations, samples.setup.settings.bootstrap)
    if reason:
        return None
    if samples.realisations == 1 and labels.relaxes_slowly(result):
        result.notes.append("No mean rate: one realisation's slope may be nothing but noise. Use 8 or more.")
    window = samples.setup.window_steps * samples.setup.tau_per_step
    result.add("fit_tau", (fit.windows.start * window, fit.windows.stop * window))
    result.add("slopes", sums["left_fraction"] / fit.divisor, FLUX, "realisation", samples.setup.axis)
    return sums[result.initial_kinetics.moment.name] / fit.divisor


def _compare_with_theory(
    samples: Samples, result: SetupResult, fit: Fit, rates: Reals | None, curves: "Curves"
) -> None:
    """Pass the evolved F through the data's own fit, and add the flux with its errors beside it."""
    result.notes += curves.notes
    moment = result.initial_kinetics.moment
    predicted = {}
    if curves.initial:
        flux, predicted["initial"] = curves.initial
        add_theory(result, "initial", flux)
        for name in ("windowed", "dressed_windowed", "finite_n"):
            if CURVES[name].theory in result.initial_kinetics.theories:
                add_theory(result, name, None)
    for name, (start, gain) in curves.evolved.items():
        later = (0, samples.windows - len(gain)), (0, 0)
        values = np.pad(start + gain, later, constant_values=np.nan)
        said = caveat(result, name)
        result.add(f"history/{name}_left_fraction", values[:, :-1], FRACTION, "t", samples.setup.axis, caveat=said)
        result.add(f"history/{name}_{moment.name}", values[:, -1], moment.unit, "t", caveat=said)
        if rates is not None:
            slopes = fit.slope(np.pad(gain, later))
            add_theory(result, name, slopes[:-1])
            predicted[name] = float(slopes[-1])
    if rates is None or result.slopes is None:
        return
    if not result.slopes.any():
        result.notes.append("No flux: no particle crossed an edge. Use a later end.")
        return
    log.info("Bootstrapping %s", samples.setup)
    edges = samples.setup.edges
    replicates = samples.replicates(np.column_stack([result.slopes, rates]), result.notes)
    add_flux(result, replicates[:, :-1], replicates[:, -1])
    add_efficiency(result, edges, replicates[:, :-1])
    add_comparison(result, edges, predicted, tested_edges(result.history["left_fraction"][0], samples.realisations))
