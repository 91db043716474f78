"""`preset = "fast"`: the cheapest settings that are known to leave a campaign's results unbiased.

Each change is tried in turn, and kept if it is estimated to save time and brings no new warning.
"""

import json
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from hmfmpi.campaign.making import Campaign, make_campaign
from hmfmpi.campaign.schema import usual_step
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.warnings import before_running
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference
from hmfmpi.inputs.keys import Settings
from hmfmpi.model.potential import HMF
from hmfmpi.nbody.scheme import Dynamics

#: Measured, in float64 passes over the particles: a pass in fixed32, and each further harmonic in it.
FIXED32, HARMONIC = 0.4, 0.28
#: Rowlands's bias was measured down to this Q.
HOT_Q = 8


class Choice(NamedTuple):
    """The keys to set, and by an estimate, how many times cheaper they are."""

    keys: Settings
    gain: float


def _pass_cost(dynamics: Dynamics) -> float:
    harmonics = dynamics.potential.highest * (2 if dynamics.scheme.gradient else 1)
    return (FIXED32 if dynamics.stored.rounds_velocities else 1) * (1 + HARMONIC * (harmonics - 1))


def _cost(campaign: Campaign) -> float:
    total = 0.0
    for setup in campaign.setups:
        per_step = len(setup.dynamics.scheme.kicks) * _pass_cost(setup.dynamics) + setup.observers[0].cost
        total += per_step * setup.steps * setup.particles
    return total


def _stays_homogeneous(setup: Setup) -> bool:
    """Only then are the forces so weak that fixed32's rounding does not build up."""
    state = setup.state
    return not state.inhomogeneity and bool(state.stable) and 2 * state.temperature > 1.5 * max(state.harmonics)


def _changes(campaign: Campaign, given: Collection[str]) -> Iterator[Settings]:
    setups = campaign.setups
    is_calm = all(map(_stays_homogeneous, setups)) and not campaign.method.needs_accurate_orbits
    if is_calm:
        yield {"precision": "fixed32"}
    if not {"scheme", "dt"} & set(given):
        is_hot = is_calm and setups[0].state.potential == HMF and min(setup.q for setup in setups) >= HOT_Q
        scheme = "rowlands" if is_hot else "chin"
        yield {"scheme": scheme, "dt": usual_step(campaign.description.settings | {"scheme": scheme})}


def fastest(campaign: Campaign, given: Collection[str]) -> Choice:
    """It leaves the `given` keys alone. Nothing is known of a user's own measurement, so that gets no change."""
    if is_reference(campaign.settings["method"]):
        return Choice({}, 1.0)
    best, chosen, warnings = campaign, Settings(), len(before_running(campaign))

    def attempt(change: Settings, saving: float) -> None:
        nonlocal best, chosen
        change = {key: value for key, value in change.items() if key not in given}
        with suppress(InputError):
            tried = make_campaign(campaign.description.changed(**chosen | change), campaign.code)
            if _cost(tried) <= (1 - saving) * _cost(best) and len(before_running(tried)) <= warnings:
                best, chosen = tried, chosen | change

    for change in _changes(campaign, given):
        attempt(change, saving=0.05)
    for key, value in campaign.method.economies(best.setups).items():
        attempt({key: value}, saving=0)
    changed = {key: value for key, value in chosen.items() if value != campaign.settings[key]}
    return Choice(changed, _cost(campaign) / _cost(best))


def announced(keys: Settings) -> str:
    """One line."""
    if not keys:
        return 'preset = "fast" keeps the defaults: nothing cheaper is known to be safe for this campaign.'
    return f'preset = "fast" chose {", ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())}.'
