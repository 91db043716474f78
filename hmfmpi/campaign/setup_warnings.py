"""Warnings that a campaign's settings may spoil its physics. They are given before it runs, and with its results."""

import math

from hmfmpi.campaign.campaigns import Campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.states.stepping import dynamics_warnings
from hmfmpi.wording import plural

#: The share of its energy above the ground state that a setup may gain from the noise of its draws.
WORST_EXCESS = 0.1


def before_running(campaign: Campaign) -> list[str]:
    """Return the warnings of all the setups. One that several share is given once."""
    setups: dict[str, list[Setup]] = {}
    for setup in campaign.setups:
        found = [*of_setup(setup), _zero_of_energy_warning(setup)]
        found += [warning for measurement in campaign.measurements for warning in measurement.warnings(setup)]
        for warning in filter(None, found):
            setups.setdefault(warning, []).append(setup)
    return [
        f"{first}, and {plural(len(others), 'more setup')}: {warning}" if others else f"{first}: {warning}"
        for warning, (first, *others) in setups.items()
    ]


def of_setup(setup: Setup) -> list[str]:
    """Return the warnings that bear on the results of any measurement."""
    energy = _stored_energy_warning(setup) if setup.settings.stored_particles else _drawn_energy_warning(setup)
    return dynamics_warnings(setup.sampler.state, setup.dynamics, setup.units.time) + ([energy] if energy else [])


def _zero_of_energy_warning(setup: Setup) -> str | None:
    if setup.settings.stored_particles or not setup.settings["energy"]:
        return None
    unperturbed = setup.state.unperturbed
    return unperturbed.potential.energy_zero_warning(unperturbed.energy, unperturbed.temperature)


def _drawn_energy_warning(setup: Setup) -> str | None:
    """Return a warning if the noise of the draws heats a cold state.

    Random angles add (1 − |m_k|²)/N to each |m_k|², which a repulsive harmonic turns into heat.
    """
    state, modes = setup.sampler.state, setup.dynamics.potential.modes
    if setup.sampler.dependence:
        return None
    excess = sum(-h * (1 - state.squared_mode(k)) for k, h in modes.items()) / (2 * setup.particles)
    ground = sum(min(h, 0) for h in modes.values()) / 2 - abs(setup.point.field)
    if excess <= WORST_EXCESS * (setup.energy - ground):
        return None
    return (
        f"the realisations lie about {excess:.2g} above U = {setup.energy:.6g}, by the noise of their angles, which is "
        'much for so cold a state. Use more particles, or sampling = "quiet".'
    )


def _stored_energy_warning(setup: Setup) -> str | None:
    is_nominal = abs(2 * setup.temperature / setup.q - 1) < 4 / math.sqrt(setup.particles)
    if is_nominal or not setup.units.standard:
        return None
    return f"the stored particles have U = {setup.energy:.6g}, and keep it. Set exact_energy = true to rescale them."
