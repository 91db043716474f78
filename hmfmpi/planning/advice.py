"""Settings that would give a campaign's results for less, by an estimate of what each costs."""

import json
from collections.abc import Iterator
from contextlib import suppress

from hmfmpi.campaign.making import Campaign, make_campaign, unsplittable
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.warnings import before_running
from hmfmpi.errors import InputError
from hmfmpi.inputs.keys import Settings
from hmfmpi.model.potential import HMF
from hmfmpi.nbody.scheme import SCHEMES, Dynamics

WORTHWHILE = 1.5
#: Measured, in float64 passes over the particles: a pass in fixed32, and each further harmonic in it.
FIXED32, HARMONIC = 0.4, 0.28
#: Rowlands's bias was measured down to this Q; a magnetised system's energy wanders in fixed32 over more steps.
HOT_Q, MOST_MAGNETISED_STEPS = 8, 20_000
#: Chin's step that has the energy error of Yoshida's, over that step.
CHIN_STEP = 2.75


def _pass_cost(dynamics: Dynamics) -> float:
    harmonics = dynamics.potential.highest * (2 if dynamics.scheme.gradient else 1)
    return (FIXED32 if dynamics.stored.rounds_velocities else 1) * (1 + HARMONIC * (harmonics - 1))


def _cost(campaign: Campaign) -> float:
    per_step = (len(s.dynamics.scheme.kicks) * _pass_cost(s.dynamics) + s.observers[0].cost for s in campaign.setups)
    return sum(cost * setup.steps * setup.particles for cost, setup in zip(per_step, campaign.setups, strict=True))


def _stays_homogeneous(setup: Setup) -> bool:
    state = setup.state
    return not state.inhomogeneity and bool(state.stable) and 2 * state.temperature > 1.5 * max(state.harmonics)


def _changes(campaign: Campaign) -> Iterator[Settings]:
    setups = campaign.setups
    potential = setups[0].state.potential
    hot = all(map(_stays_homogeneous, setups))
    if hot or all(setup.steps <= MOST_MAGNETISED_STEPS and setup.q > 0.1 for setup in setups):
        yield {"precision": "fixed32"}
    if campaign.settings["scheme"] == "yoshida":
        usual = all(setup.dt >= 0.99 * setup.state.usual_step(setup.dynamics.scheme) for setup in setups)
        if hot and usual and potential == HMF and min(setup.q for setup in setups) >= HOT_Q:
            yield {
                "scheme": "rowlands",
                "dt": min(s.state.usual_step(SCHEMES["rowlands"]) * s.units.time for s in setups),
            }
        else:
            longest = min(min(CHIN_STEP * s.dt, s.state.usual_step(SCHEMES["chin"])) * s.units.time for s in setups)
            yield {"scheme": "chin", "dt": longest}
    yield campaign.method.economies(setups)


def cheaper(campaign: Campaign, ranks: int) -> Iterator[str]:
    """Notes that end in the lines to paste. A change that would bring a new warning is left out."""
    chosen, cost, warnings = Settings(), _cost(campaign), len(before_running(campaign))
    for change in _changes(campaign):
        change = {key: float(f"{value:.3g}") if isinstance(value, float) else value for key, value in change.items()}
        with suppress(InputError):
            tried = make_campaign(campaign.description.changed(**chosen | change), campaign.code)
            if _cost(tried) < 0.95 * cost and len(before_running(tried)) <= warnings:
                chosen, cost = chosen | change, _cost(tried)
    if (gain := _cost(campaign) / cost) >= WORTHWHILE:
        sections = {key: campaign.keys[key].section for key in chosen if chosen[key] != campaign.settings[key]}
        lines = ""
        for section in dict.fromkeys(sections.values()):
            lines += f"\n[{section}]" + "".join(
                f"\n{k} = {json.dumps(chosen[k])}" for k in sections if sections[k] == section
            )
        yield f"An estimated {gain:.1f} times cheaper, in a new folder: put these lines in their sections.{lines}"
    can_split = not (campaign.settings["split"] or unsplittable(campaign.settings, campaign.method))
    if can_split and campaign.realisations * len(campaign.setups) < ranks:
        yield (
            "There are fewer realisations than ranks, so some would idle. The ranks can share each realisation, which "
            "pays from about 20,000 particles a rank. In a new folder:\n[run]\nsplit = true"
        )
