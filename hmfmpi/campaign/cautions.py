"""Warnings that a campaign's settings may spoil its physics, or leave it without a theory."""

import math

from hmfmpi.campaign.description import Campaign, Setup
from hmfmpi.errors import ConvergenceError
from hmfmpi.nbody.scheme import rounding_diffusion
from hmfmpi.theory import response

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


def on_energy(setup: Setup, precision: str, energy_error: float) -> str | None:
    if energy_error <= WORST_ENERGY_ERROR:
        return None
    finer = setup.dt * (WORST_ENERGY_ERROR / 10 / energy_error) ** 0.25
    reached = f"the energy error reached {energy_error:.1e}"
    if precision == "float64":
        return f"{reached}, so dt = {setup.dt:g} is too coarse. Try {finer:.1g}."
    return (
        f"{reached}. Either dt = {setup.dt:g} is too coarse: try {finer:.1g}. Or fixed32's rounding has built up, "
        'as it does in very long runs and in cold systems: try precision = "float64".'
    )


def outside_theory(campaign: Campaign, q: float) -> str | None:
    """Why the homogeneous kinetic theory does not apply, if it does not."""
    if campaign.magnetisation:
        return "the initial state is magnetised, not homogeneous"
    try:
        if response.unstable_modes(campaign.law, q):
            return f"the initial state is linearly unstable (Q_c = {response.q_critical(campaign.law):.4g})"
    except ConvergenceError:
        return "the law's humps are too narrow to resolve"
    return campaign.law.roughness
