"""Warnings that a campaign's numerical settings may spoil its physics."""

import math

from hmfmpi.campaign.description import Campaign, Setup
from hmfmpi.nbody.scheme import rounding_diffusion

WORST_ENERGY_ERROR = 1e-4
WORST_ROUNDING_SHARE = 0.01


def before_running(campaign: Campaign) -> list[str]:
    cautions = [_false_resonance(campaign)]
    if campaign.precision == "fixed32":
        cautions += [_rounding(setup) for setup in campaign.setups]
    return [caution for caution in cautions if caution]


def _false_resonance(campaign: Campaign) -> str | None:
    """Two particles whose velocities differ by 2π/dt look at rest to each other, step after step."""
    setup = max(campaign.setups, key=lambda setup: setup.particles)
    low, high = campaign.law.support(depth=math.log(100 * setup.particles))
    if high - low < math.tau / setup.dt:
        return None
    return (
        f"dt = {setup.dt:g} is too coarse: velocities can differ by {high - low:.3g}, which reaches the integrator's "
        f"false resonance at 2π/dt = {math.tau / setup.dt:.3g}. Use dt below {math.tau / (high - low):.2g}."
    )


def _rounding(setup: Setup) -> str | None:
    share = rounding_diffusion(setup.particles, setup.q, setup.dt)
    if share < WORST_ROUNDING_SHARE:
        return None
    return f'{setup}: fixed32\'s rounding may diffuse at {share:.2g} of the 1/N² rate. Use precision = "float64".'


def on_energy(setup: Setup, energy_error: float) -> str | None:
    if energy_error <= WORST_ENERGY_ERROR:
        return None
    finer = setup.dt * (WORST_ENERGY_ERROR / 10 / energy_error) ** 0.25
    return f"{setup}: the energy error reached {energy_error:.1e}, so dt = {setup.dt:g} is too coarse. Try {finer:.1g}."
