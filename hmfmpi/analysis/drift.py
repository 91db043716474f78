"""The paper's estimator: a straight line through each realisation's left fractions."""

import logging

import numpy as np

from hmfmpi.analysis import bootstrap
from hmfmpi.analysis.agreement import tested_edges
from hmfmpi.analysis.curves import Curves, has_magnetised, theory_curves
from hmfmpi.analysis.estimates import estimate
from hmfmpi.analysis.history import record_history
from hmfmpi.analysis.request import Evidence, FitRange
from hmfmpi.analysis.results import EVOLVED, SetupResult
from hmfmpi.analysis.selection import Selection, select
from hmfmpi.arrays import Reals
from hmfmpi.campaign.cautions import outside_theory
from hmfmpi.errors import InputError

PROBES = 25  # windows in which the history has errors
log = logging.getLogger(__name__)


def measure(evidence: Evidence) -> list[SetupResult]:
    """One result for each setup."""
    team, campaign, found, request = evidence
    selections = [select(s, found.standings[s.name]["step"], request.fit or FitRange()) for s in campaign.setups]
    if request.fit and all(len(selection.fit) < 2 for selection in selections):
        step, last = max(((selection.step, selection.setup) for selection in selections), key=lambda pair: pair[0])
        raise InputError(
            f"The fit range {request.fit.start:g} to {request.fit.end:g} holds fewer than two windows. Widen it: the "
            f"data reach t = {step * last.dt * last.units.time:g}, τ = {step * last.tau_per_step:.4g}."
        )
    results, rates = zip(*(_fitted(evidence, selection) for selection in selections), strict=True)
    curves = [Curves() for _ in selections]
    if request.theory:
        reasons = [
            reason or (has_magnetised(selection, result.history["magnetisation"]) if result.history else None)
            for reason, selection, result in zip(
                team.share_out(outside_theory, campaign.setups), selections, results, strict=True
            )
        ]
        curves = theory_curves(team, campaign, selections, reasons)
    for parts in zip(results, rates, selections, curves, strict=True):
        _complete(evidence, *parts)
    return list(results)


def _fitted(evidence: Evidence, selection: Selection) -> tuple[SetupResult, Reals | None]:
    """The result with its history and slopes, and each realisation's d<u⁴>/dτ."""
    setup, windows = selection.setup, selection.windows
    log.info("Reading %s", setup)
    result = evidence.outline(setup, selection.realisations, selection.step)
    if not windows:
        return result, None
    length, probed = max(1, windows // 50), np.unique(np.linspace(0, windows - 1, PROBES).round().astype(int))
    stretches = [slice(start, start + length) for start in sorted({int(x * (windows - length)) for x in (0, 0.2, 1)})]
    fitted = record_history(result, evidence, selection, probed, stretches, [selection.fit_weights]).weighted[0]
    if len(selection.fit) < 2:
        return result, None
    window = setup.window_steps * setup.tau_per_step
    result.fit_tau = (selection.fit.start * window, selection.fit.stop * window)
    result.slopes = fitted["left_fraction"] / selection.fit_divisor
    return result, fitted["fourth_moment"] / selection.fit_divisor


def _complete(
    evidence: Evidence, result: SetupResult, rates: Reals | None, selection: Selection, curves: Curves
) -> None:
    """Passes the evolved F through the data's own fit, and estimates the errors."""
    result.notes += curves.notes
    predicted, campaign = {"initial": curves.initial_fourth_moment_rate}, evidence.campaign
    theory: dict[str, Reals | None] = {"initial": curves.initial, **dict.fromkeys(EVOLVED)}
    for name, (start, gain) in curves.evolved.items():
        later = ((0, selection.windows - len(gain)), (0, 0))
        values = np.pad(start + gain, later, constant_values=np.nan)
        result.history |= {f"{name}_left_fraction": values[:, :-1], f"{name}_fourth_moment": values[:, -1]}
        if rates is not None:
            slopes = selection.slope(np.pad(gain, later))
            theory[name], predicted[name] = slopes[:-1], float(slopes[-1])
    result.theory = None if curves.initial is None else theory
    if rates is None or result.slopes is None:
        result.notes.append(f"No flux: a fit needs two windows, and has {len(selection.fit)}.")
        return
    log.info("Bootstrapping %s", selection.setup)
    count, both = campaign.settings["bootstrap"], np.column_stack([result.slopes, rates])
    replicates = bootstrap.replicates(evidence.team, both, count, campaign.seed, selection.setup)
    tested = tested_edges(result.history["left_fraction"][0], selection.realisations)
    estimate(result, replicates[:, :-1], replicates[:, -1], predicted, tested)
    result.notes += bootstrap.cautions(selection.realisations, count)
