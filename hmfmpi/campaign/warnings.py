"""Warnings that a campaign's settings may spoil its physics."""

import math

from hmfmpi.campaign.making import Campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.accuracy import on_step, on_waves, wave_step
from hmfmpi.nbody.scheme import Dynamics

WORST_ROUNDING_SHARE = 0.01


def before_running(campaign: Campaign) -> list[str]:
    coarsest = max(campaign.setups, key=lambda setup: (setup.dt, setup.particles))
    warnings = [on_step(coarsest.dynamics, coarsest.units.time) or on_false_resonance(coarsest, coarsest.dynamics)]
    stiffest = max(campaign.setups, key=lambda setup: wave_step(setup.dynamics))
    warnings.append(on_waves(stiffest.dynamics, stiffest.units.time))
    for setup in campaign.setups:
        found = [on_rounding(setup, setup.dynamics)]
        found += [warning for recorder in campaign.recorders for warning in recorder.warnings(setup)]
        found.append(_on_energy(setup))
        warnings += [f"{setup}: {warning}" for warning in found if warning]
    return [warning for warning in warnings if warning]


def on_false_resonance(setup: Setup, dynamics: Dynamics) -> str | None:
    """Two particles whose velocities differ by 2π/(k dt) look at rest to each other's harmonic k, step after step."""
    if setup.state.df is None or not setup.temperature:
        return None
    low, high = setup.state.df.support(depth=math.log(100 * setup.particles))
    spread, dt, k = (high - low) * setup.units.speed, dynamics.dt * setup.units.time, dynamics.potential.highest
    if spread < math.tau / (k * dt):
        return None
    return (
        f"dt = {dt:g} is too coarse: velocities can differ by {spread:.3g}, which reaches the integrator's "
        f"false resonance at {math.tau / (k * dt):.3g}. Use dt below {0.95 * math.tau / (k * spread):.2g}."
    )


def on_rounding(setup: Setup, dynamics: Dynamics) -> str | None:
    """Compares the diffusion that rounding adds with the state's own relaxation."""
    variance_per_time = dynamics.rounding_diffusion * dynamics.slow_time_rate
    share = variance_per_time / setup.kinetics.clock.rate(setup.particles) / dynamics.potential.pace
    if share < WORST_ROUNDING_SHARE:
        return None
    return f'fixed32\'s rounding may diffuse at {share:.2g} of the 1/N² rate. Use precision = "float64".'


def _on_energy(setup: Setup) -> str | None:
    """The energy may not be the one that the user has in mind."""
    if not setup.parts.start.stored_particles:
        calm = setup.state.calm
        is_given = setup.parts.system.gives("energy")
        return calm.potential.on_zero_of_energy(calm.energy, calm.temperature) if is_given else None
    is_nominal = abs(2 * setup.temperature / setup.q - 1) < 4 / math.sqrt(setup.particles)
    if is_nominal or not setup.units.standard:
        return None
    return f"the stored particles have U = {setup.energy:.6g}, and keep it. Set exact_energy = true to rescale them."
