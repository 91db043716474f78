"""Quasi-stationary states: when the ensemble's mean |m| leaves its low plateau, and how that time grows with N."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from hmfmpi.analysis import bootstrap
from hmfmpi.analysis.curves import ends_magnetised
from hmfmpi.analysis.history import record_history
from hmfmpi.analysis.request import Evidence, FitRange
from hmfmpi.analysis.results import Exponent, Lifetime, SetupResult
from hmfmpi.analysis.selection import select
from hmfmpi.arrays import Reals
from hmfmpi.campaign.cautions import outside_theory
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory.equilibrium import equilibrium_magnetisation
from hmfmpi.theory.evolution import Problem, unstable_time

USUAL_THRESHOLD = 0.15  # where the equilibrium's magnetisation is not known
log = logging.getLogger(__name__)


def measure(evidence: Evidence) -> list[SetupResult]:
    """One result for each setup."""
    team, campaign, _, request = evidence
    results = [_measure(evidence, setup) for setup in campaign.setups]
    if request.theory and campaign.law:
        cold = [setup for setup in campaign.setups if ends_magnetised(setup)]
        reasons = dict(zip(cold, team.share_out(outside_theory, cold), strict=True))
        qs = sorted({setup.q for setup, reason in reasons.items() if not reason})
        problems = [Problem(campaign.law, campaign.potential, q, dressed=True) for q in qs]
        times = dict(zip(qs, team.share_out(_predicted, problems), strict=True))
        for setup, result in zip(campaign.setups, results, strict=True):
            if setup in reasons and isinstance(found := reasons[setup] or times[setup.q], str):
                result.notes.append(f"No theory: {found}.")
            elif setup in reasons:
                result.tau_unstable = float(found)
    return results


def _predicted(problem: Problem) -> float | str:
    try:
        return unstable_time(problem)
    except ConvergenceError as error:
        return str(error).removesuffix(".")


def _measure(evidence: Evidence, setup: Setup) -> SetupResult:
    log.info("Analysing %s", setup)
    campaign, selection = evidence.campaign, select(setup, evidence.found.standings[setup.name]["step"], FitRange())
    result, windows = evidence.outline(setup, selection.realisations, selection.step), selection.windows
    result.notes.append('No flux: with times = "log", no straight line is fitted.')
    if not windows:
        result.notes.append("No lifetime: no window has closed yet.")
        return result
    stretches = [slice(window, window + 1) for window in sorted({0, max(0, windows - 33), windows - 1})]
    each = record_history(result, evidence, selection, np.arange(windows), stretches).probes["magnetisation"]

    settled = equilibrium_magnetisation(setup.dynamics.potential, setup.energy)
    threshold = evidence.request.threshold or (USUAL_THRESHOLD if settled is None else settled / 2)
    t, mean = result.history["t"], result.history["magnetisation"]
    if not threshold:
        result.notes.append(f"No lifetime: at U = {setup.energy:.4g} the equilibrium is not magnetised.")
    elif mean[0] >= threshold:
        result.notes.append(
            f"No lifetime: the mean |m| starts at {mean[0]:.3g}, above the threshold of {threshold:.3g}. "
            "Give a higher --threshold, or use more particles."
        )
    elif math.isinf(time := crossing(t, mean, threshold)):
        result.notes.append(f"No lifetime: the mean |m| has not reached {threshold:.3g} to stay. Run to a later end.")
    else:
        count = campaign.settings["bootstrap"]
        replicates = bootstrap.replicates(evidence.team, each, count, campaign.seed, setup)
        levels = interval(t, replicates, threshold, time)
        low, high = (level if level < math.inf and len(each) > 1 else None for level in levels)
        result.lifetime = Lifetime(time, low, high, threshold)
        result.notes += bootstrap.cautions(selection.realisations, count)
        if levels[1] == math.inf:
            result.notes.append("The lifetime's interval reaches past the end. Run to a later end.")
        if threshold * threshold * setup.particles < math.pi:
            result.notes.append("Warning: the threshold is within twice the noise of |m|. Use more particles.")
    return result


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

    Noise makes a first rise come early, and a replicate has twice the noise: first rises alone would miss the truth.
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
        if (life := result.lifetime) and life.low and life.high and life.high > life.low:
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
