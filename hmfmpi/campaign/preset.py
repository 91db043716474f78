"""`preset = "fast"`: the cheapest settings that are known to leave a campaign's results unbiased.

Each change is tried in turn. It is kept if it is estimated to make an error bar cheaper, and brings no new warning.
"""

import json
import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from hmfmpi.campaign.making import Campaign, make_campaign
from hmfmpi.campaign.schema import usual_step
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.warnings import before_running
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference
from hmfmpi.inputs.keys import Settings
from hmfmpi.nbody.accuracy import LONG_STEP, is_hot

#: Of the false resonance's rate to a typical flux's. Its mean effect is then about 0.01%. The limit is so low because
#: one such pair was measured to raise the mean d<u⁴>/dτ of 15,000 bundles by 1.5%, for a nearly Gaussian F.
MOST_FALSE_PAIRS = 1e-8
#: For the first harmonic, in dynamical times: those that lie between the longest step and Rowlands's usual one.
LONGER_STEPS = (LONG_STEP, 0.6, 0.575, 0.55, 0.525)
#: With so many, another step moves no count by more than 0.5% of the run.
FEWEST_FINE_WINDOWS = 200


class Choice(NamedTuple):
    """The keys to set. By an estimate, they make an error bar `gain` times cheaper."""

    keys: Settings
    gain: float = 1.0
    worth: float = 1.0  # how many of the default's realisations one is then worth, at least


def _cost(campaign: Campaign) -> float:
    """Of a given error bar."""
    total = 0.0
    for setup in campaign.setups:
        per_step = (setup.dynamics.passes + setup.observers[0].cost) * setup.systems * setup.particles
        total += per_step * setup.steps / campaign.method.worth(setup)
    return total


def _stays_homogeneous(setup: Setup) -> bool:
    """Only then are the forces so weak that fixed32's rounding does not build up."""
    state = setup.state
    return not state.inhomogeneity and bool(state.stable) and 2 * state.temperature > 1.5 * max(state.harmonics)


def _clears_false_resonance(setup: Setup, step: float) -> bool:
    """Pairs whose velocities differ by 2π over the step would act N Q² times faster than the flux."""
    if (df := setup.state.df) is None:
        return False
    u, spacing = np.linspace(*df.support(), 2001, retstep=True)
    pairs = float(df.density(u) @ df.density(u + math.tau / step) * spacing)
    return pairs * setup.particles * setup.q**2 < MOST_FALSE_PAIRS


def _has_coarse_windows(setup: Setup) -> bool:
    """Another step would move the times of their counts, and could lose the last. That would change a curve's slope."""
    return bool(setup.settings["window"]) and setup.steps < FEWEST_FINE_WINDOWS * setup.window_steps


def _with_usual_step(campaign: Campaign, scheme: str) -> Settings:
    return {"scheme": scheme, "dt": usual_step(campaign.description.settings | {"scheme": scheme})}


def _with_rowlands(campaign: Campaign) -> Settings:
    """And with the longest step that all the setups bear."""
    setups = campaign.setups
    if all(map(campaign.method.bears_long_steps, setups)):
        for step in LONGER_STEPS:
            if all(_clears_false_resonance(setup, step) for setup in setups):
                dt = min(step / setup.dynamics.potential.highest * setup.units.time for setup in setups)
                return {"scheme": "rowlands", "dt": float(f"{dt:.4g}")}
    return _with_usual_step(campaign, "rowlands")


def _changes(campaign: Campaign, given: Collection[str]) -> Iterator[Settings]:
    setups = campaign.setups
    is_calm = all(map(_stays_homogeneous, setups)) and not any(map(campaign.method.needs_accurate_orbits, setups))
    if is_calm:
        yield {"precision": "fixed32"}
    if "scheme" in given or "dt" in given:
        return

    if is_calm and all(is_hot(setup.dynamics) for setup in setups):
        yield _with_rowlands(campaign)
    elif not any(map(_has_coarse_windows, setups)):
        yield _with_usual_step(campaign, "chin")


class _Search:
    """The cheapest variant of a campaign that has been found so far."""

    def __init__(self, campaign: Campaign, given: Collection[str]) -> None:
        self.given = given
        self.warnings = set(before_running(campaign))
        self.campaign = campaign
        self.cost = _cost(campaign)

    def attempt(self, change: Settings, least_saving: float) -> None:
        change = {key: value for key, value in change.items() if key not in self.given}
        if change.items() <= self.campaign.settings.items():
            return
        try:
            tried = make_campaign(self.campaign.description.changed(**change), self.campaign.code)
        except InputError:
            return
        cost = _cost(tried)
        if cost <= (1 - least_saving) * self.cost and set(before_running(tried)) <= self.warnings:
            self.campaign = tried
            self.cost = cost

    def economise(self) -> None:
        for key, value in self.campaign.method.economies(self.campaign.setups).items():
            self.attempt({key: value}, least_saving=0)


def fastest(campaign: Campaign, given: Collection[str]) -> Choice:
    """It leaves the `given` keys alone. Nothing is known of a user's own measurement, so that gets no change."""
    if is_reference(campaign.settings["method"]):
        return Choice({})
    search = _Search(campaign, given)
    search.economise()  # so that a cheaper step is not hidden by a dear observer
    for change in _changes(search.campaign, given):
        search.attempt(change, least_saving=0.05)
    search.economise()  # for the new step

    chosen = search.campaign.settings
    changed = {key: chosen[key] for key in campaign.keys if chosen[key] != campaign.settings[key]}
    pairs = zip(search.campaign.setups, campaign.setups, strict=True)
    worth = min(campaign.method.worth(new) / campaign.method.worth(old) for new, old in pairs)
    return Choice(changed, _cost(campaign) / search.cost, worth)


def announced(keys: Settings) -> str:
    """One line."""
    if not keys:
        return 'preset = "fast" keeps the defaults: nothing cheaper is known to be safe for this campaign.'
    return f'preset = "fast" chose {", ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())}.'
