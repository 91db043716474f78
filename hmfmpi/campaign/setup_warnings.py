"""Warnings that a campaign's settings may spoil its physics. They are given before it runs, and with its results."""

import math
from functools import partial

from hmfmpi.campaign.campaigns import Campaign
from hmfmpi.campaign.settings import LEVELS
from hmfmpi.campaign.setup_steps import safe_step
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import WARNING
from hmfmpi.results.notes import note_lines
from hmfmpi.states.stepping import Advice, advice_on_dynamics


def before_running(campaign: Campaign) -> list[str]:
    """Return the warnings of all the setups. One that several share is given once."""
    return note_lines([(setup.title, setup.point) for setup in campaign.setups], _of_each_setup(campaign))


def announced_notes(campaign: Campaign) -> set[str]:
    """Return the warnings that a run gives at its start, as its results' notes have them."""
    return {f"{WARNING}{warning}" for warnings in _of_each_setup(campaign) for warning in warnings}


def _of_each_setup(campaign: Campaign) -> list[list[str]]:
    every = []
    for setup in campaign.setups:
        found = [*of_setup(setup), _zero_of_energy_warning(setup)]
        found += [warning for measurement in campaign.measurements for warning in measurement.warnings(setup)]
        every.append([warning for warning in found if warning])
    return every


def of_setup(setup: Setup) -> list[str]:
    """Return the warnings that bear on the results of any measurement."""
    energy = _stored_energy_warning(setup) or _drawn_energy_warning(setup) or _first_field_warning(setup)
    return advice_for(setup).warnings + ([energy] if energy else [])


def advice_for(setup: Setup) -> Advice:
    """Return the warnings of a setup's step and precision, and the step that they advise."""
    resolving_dt = setup.model_facts.get("resolving_dt", math.inf)
    safe = partial(safe_step, setup)
    return advice_on_dynamics(setup.sampler.state, setup.dynamics, setup.units.time, safe, resolving_dt)


def _zero_of_energy_warning(setup: Setup) -> str | None:
    if setup.settings.stored_particles or not setup.settings["energy"]:
        return None
    unperturbed = setup.state.unperturbed
    return unperturbed.potential.energy_zero_warning(unperturbed.energy, unperturbed.temperature)


def _drawn_energy_warning(setup: Setup) -> str | None:
    """Return a warning if the user asked for an energy that the noise of random angles puts out of reach."""
    added = setup.sampler.noise_energy
    if not (added and setup.settings["energy"]):
        return None
    return (
        f"the realisations lie about {added:.2g} above the energy asked for, at U = {setup.energy:.6g}, by the noise "
        'of their angles. Use more particles, or sampling = "quiet".'
    )


def _stored_energy_warning(setup: Setup) -> str | None:
    """Return a warning if stored particles do not have the energy or the temperature that the user asked for."""
    level = setup.point.level
    if not (setup.settings.stored_particles and level) or level.name == "q" or setup.settings.exact_energy:
        return None
    own = getattr(setup.state, level.name)
    if f"{own:.6g}" == f"{level.value:.6g}":
        return None
    symbol = LEVELS[level.name]
    return (
        f"the stored particles have {symbol} = {own:.6g}, and keep it. Set exact_energy = true to rescale them. "
        f"The campaign asks for {symbol} = {level.value:.6g}."
    )


def _first_field_warning(setup: Setup) -> str | None:
    """Return a warning if U depends on a field at t = 0 which the folder does not hold."""
    settings = setup.settings
    is_unknown = settings.field_shape and settings["released_draws"] and settings["first_field_factor"] is None
    if not (is_unknown and setup.point.field and setup.state.magnetisation):
        return None
    return "U takes field_shape to be 1 at t = 0, since the folder does not hold that value. Run it again to store it."
