"""Warnings that a campaign's settings may spoil its physics."""

import math

from hmfmpi.campaign.making import Campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.accuracy import on_step, on_waves, wave_step
from hmfmpi.nbody.observers.snapshots import Snapshots

WORST_ROUNDING_SHARE = 0.01


def before_running(campaign: Campaign) -> list[str]:
    """Each once, though it may concern many setups."""
    coarsest = max(campaign.setups, key=lambda setup: (setup.dt, setup.particles))
    warnings = [on_step(coarsest.dynamics, coarsest.units.time) or _false_resonance(coarsest)]
    stiffest = max(campaign.setups, key=lambda setup: wave_step(setup.dynamics))
    warnings.append(on_waves(stiffest.dynamics, stiffest.units.time))
    for setup in campaign.setups:
        found = _rounding(setup), _late_snapshots(setup), *campaign.method.warnings(setup), _other_energy(setup)
        if setup.settings["energy"] and not setup.settings["stored_particles"]:
            found += (setup.state.calm.on_zero_of_energy(),)
        warnings += [f"{setup}: {warning}" for warning in found if warning]
    return [warning for warning in warnings if warning]


def _false_resonance(setup: Setup) -> str | None:
    """Two particles whose velocities differ by 2π/(k dt) look at rest to each other's harmonic k, step after step."""
    if setup.state.df is None or not setup.temperature:
        return None
    low, high = setup.state.df.support(depth=math.log(100 * setup.particles))
    spread, dt, k = (high - low) * setup.units.speed, setup.time_per_step, setup.dynamics.potential.highest
    if spread < math.tau / (k * dt):
        return None
    return (
        f"dt = {dt:g} is too coarse: velocities can differ by {spread:.3g}, which reaches the integrator's "
        f"false resonance at {math.tau / (k * dt):.3g}. Use dt below {0.95 * math.tau / (k * spread):.2g}."
    )


def _rounding(setup: Setup) -> str | None:
    dynamics = setup.dynamics
    variance_per_step = dynamics.rounding_diffusion * dynamics.slow_time_rate * dynamics.dt
    share = variance_per_step / setup.tau_per_step / dynamics.potential.pace
    if share < WORST_ROUNDING_SHARE:
        return None
    return f'fixed32\'s rounding may diffuse at {share:.2g} of the 1/N² rate. Use precision = "float64".'


def _late_snapshots(setup: Setup) -> str | None:
    late = sum(int((o.steps > setup.steps).sum()) for o in setup.observers if isinstance(o, Snapshots))
    return f"{late} of the snapshots lie past the end, and are taken only if it is extended." if late else None


def _other_energy(setup: Setup) -> str | None:
    is_nominal = abs(2 * setup.temperature / setup.q - 1) < 4 / math.sqrt(setup.particles)
    if is_nominal or not (setup.units.standard and setup.settings["stored_particles"]):
        return None
    return f"the stored particles have U = {setup.energy:.6g}, and keep it. Set exact_energy = true to rescale them."
