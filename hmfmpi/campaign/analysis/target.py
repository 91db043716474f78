"""`target_error`: how many realisations a campaign needs.

It runs in stages. Each stage's size follows from the whole of the one before, and from nothing else, so the last is
the same whatever the ranks and the kills. The rule looks at the error and never at the result.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from hmfmpi.campaign.campaigns import Campaign
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.errors import WARNING, InputError
from hmfmpi.results.analysis import Analysis
from hmfmpi.wording import plural

#: An error of up to so many times the target meets it.
CLOSE_ENOUGH = 1.04
#: The limits of the ratio of one stage's realisations to the last one's.
LEAST_GROWTH, MOST_GROWTH = 1.08, 8
#: While an error is infinite, the realisations are doubled until there are so many.
MOST_WHILE_INFINITE = 1024


class Verdict(NamedTuple):
    """The next stage's realisations, or None if this was the last; and what to tell the user."""

    realisations: int | None
    message: str


def needed(count: int, error: float, target: float) -> float:
    """Return the realisations that would meet the target, if `count` give this error. It falls as 1/√count."""
    return count * min(error / target, 1e6) ** 2


def rough_count(count: float) -> str:
    """Write a forecast of realisations to two figures, and in full below a million."""
    return f"{float(f'{count:.2g}'):g}"


def needed_by_all(measurement: Measurement, analysis: Analysis, count: int, target: float) -> float:
    """Return the realisations with which every setup would meet a target that is within reach.

    A bias does not fall with their number. The scatter has to fit in the room that it leaves.
    """
    most = 0.0
    for result in analysis.setups:
        error = measurement.headline_error(result)
        if error is not None and 0 < error < math.inf:
            bias = measurement.headline_bias(result)
            scatter = math.sqrt(max(error**2 - bias**2, 0.0))
            room = target * math.sqrt(1 - (bias / (CLOSE_ENOUGH * target)) ** 2)
            most = max(most, needed(count, scatter, room))
    return most


def worst_error(measurement: Measurement, analysis: Analysis) -> tuple[float | None, int]:
    """Return the largest headline error, if any setup has one; and how many setups have none.

    An error of 0 only means that there are no data, so it counts as none.
    """
    errors = [measurement.headline_error(result) for result in analysis.setups]
    known = [error for error in errors if error is not None and 0 < error < math.inf]
    return max(known, default=None), len(errors) - len(known)


def unreachable_reason(biases: Iterable[float], target: float) -> str | None:
    """Return why no number of realisations would meet the target, or None if some number would."""
    bias = max(biases)
    if bias < target:
        return None
    return f"target_error = {target:g} needs a later end, since {bias:.2g} of the error allows for a short run's bias"


def next_count(count: int, error: float, target: float, is_bundled: bool = False) -> int | None:
    """Return the next stage's realisations, or None if the target is met.

    A small stage knows its error poorly, and must not overshoot. A bundle is a mean, so it has no long tails to fear.
    """
    if error <= CLOSE_ENOUGH * target:
        return None
    growth = needed(1, error, target)
    caution = max(0.9 - 4 / math.sqrt(count), 0.3)
    if is_bundled:
        caution = min(1.1 - 2 / math.sqrt(count), 0.9)
    return math.ceil(count * min(max(caution * growth, LEAST_GROWTH), MOST_GROWTH))


def judge_stage(campaign: Campaign, measurement: Measurement, analysis: Analysis) -> Verdict:
    """Decide from one stage's errors whether another is needed, and how large."""
    count = campaign.realisations
    target = campaign.settings.target_error
    assert target
    standing = f"With {plural(count, 'realisation')}, {measurement.headline}"
    if count < MOST_WHILE_INFINITE and math.inf in map(measurement.headline_error, analysis.setups):
        return _growth(campaign, min(2 * count, MOST_WHILE_INFINITE), f"{standing} has no bound yet", "more")
    error, without = worst_error(measurement, analysis)
    if error is None:
        return Verdict(None, f"Warning: target_error is not pursued, since no setup has {measurement.headline}.")
    standing += f" is {error:.3g}"
    if without:
        standing += f", leaving out {plural(without, 'setup')} with none"
    wanted = next_count(count, error, target, any(setup.systems > 1 for setup in campaign.setups))
    if wanted is None:
        nearly = f", to within {CLOSE_ENOUGH - 1:.0%}" if error > target else ""
        if without:
            return Verdict(None, f"Warning: {standing}. Only the others meet target_error = {target:g}{nearly}.")
        return Verdict(None, f"{standing}: target_error = {target:g} is met{nearly}.")
    if reason := unreachable_reason(map(measurement.headline_bias, analysis.setups), target):
        return Verdict(None, f"Warning: {standing}, and more would not help: {reason}.")
    need = f"about {rough_count(needed_by_all(measurement, analysis, count, target))}"
    return _growth(campaign, wanted, standing, need)


def _growth(campaign: Campaign, wanted: int, standing: str, need: str) -> Verdict:
    """Go on to the `wanted` realisations, as far as the cap and the sampler allow. `need` is what the target takes."""
    target = campaign.settings.target_error
    cap = campaign.settings.realisations_cap
    if campaign.realisations >= cap:
        return Verdict(None, f"Warning: {standing}, and that is the cap. target_error = {target:g} needs {need}.")
    wanted = min(wanted, cap)
    try:
        for setup in campaign.setups:
            setup.sampler.require_drawable(wanted, campaign.settings.split)
    except InputError as error:
        return Verdict(None, f"Warning: {standing}, and target_error = {target:g} is not met. With {wanted}, {error}")
    return Verdict(wanted, f"{standing}. Going on to {wanted}, for target_error = {target:g}.")


def note_missed_target(campaign: Campaign, measurement: Measurement, analysis: Analysis) -> None:
    """If a campaign has had to stop short of its target, add that warning to the notes of each setup that misses it."""
    target = campaign.settings.target_error
    if not (target and all(result.finished for result in analysis.setups)):
        return
    message = judge_stage(campaign, measurement, analysis).message
    if not message.startswith(WARNING):
        return
    for result in analysis.setups:
        error = measurement.headline_error(result)
        if not (error and error <= CLOSE_ENOUGH * target):
            result.notes.append(message)
