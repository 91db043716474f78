"""Warnings that a campaign's settings may spoil its physics or leave it without a theory, and the one refusal."""

import math

from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.methods import LONGEST_TAU, blurring_time, default_lag, identity_fails
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.nbody.accuracy import on_step, on_waves, wave_step
from hmfmpi.nbody.observers.fluctuations import FEWEST_BLOCKS, Fluctuations
from hmfmpi.nbody.observers.snapshots import Snapshots
from hmfmpi.theory.response import Medium

WORST_ROUNDING_SHARE = 0.01


def before_running(campaign: Campaign) -> list[str]:
    """Each once, though it may concern many setups."""
    coarsest = max(campaign.setups, key=lambda setup: (setup.dt, setup.particles))
    cautions = [on_step(coarsest.dynamics, coarsest.units.time) or _false_resonance(coarsest)]
    stiffest = max(campaign.setups, key=lambda setup: wave_step(setup.dynamics))
    cautions.append(on_waves(stiffest.dynamics, stiffest.units.time))
    for setup in campaign.setups:
        cautions += [f"{setup}: {caution}" for caution in (_rounding(setup), _late_snapshots(setup)) if caution]
        cautions += [f"{setup}: {caution}" for caution in (*on_length(setup), _other_energy(setup)) if caution]
    return [caution for caution in cautions if caution]


def _false_resonance(setup: Setup) -> str | None:
    """Two particles whose velocities differ by 2π/(k dt) look at rest to each other's harmonic k, step after step."""
    if setup.start.law is None:
        return None
    low, high = setup.start.law.support(depth=math.log(100 * setup.particles))
    spread, dt, k = (high - low) * setup.units.speed, setup.dt * setup.units.time, setup.dynamics.potential.highest
    if spread < math.tau / (k * dt):
        return None
    return (
        f"dt = {dt:g} is too coarse: velocities can differ by {spread:.3g}, which reaches the integrator's "
        f"false resonance at {math.tau / (k * dt):.3g}. Use dt below {0.95 * math.tau / (k * spread):.2g}."
    )


def _rounding(setup: Setup) -> str | None:
    share = setup.dynamics.rounding_diffusion / setup.dynamics.potential.pace
    if share < WORST_ROUNDING_SHARE:
        return None
    return f'fixed32\'s rounding may diffuse at {share:.2g} of the 1/N² rate. Use precision = "float64".'


def _late_snapshots(setup: Setup) -> str | None:
    late = sum(int((o.steps > setup.steps).sum()) for o in setup.observers if isinstance(o, Snapshots))
    return f"{late} of the snapshots lie past the end, and are taken only if it is extended." if late else None


def _other_energy(setup: Setup) -> str | None:
    if not setup.units.standard or abs(setup.start.mean_square - 1) < 4 / math.sqrt(setup.particles):
        return None
    return f"the stored particles have U = {setup.energy:.6g}, and keep it. Set exact_energy = true to rescale them."


def on_length(setup: Setup) -> list[str]:
    """Whether fluctuations are followed for too short a time to reach the plateau, or too long for the flux to last."""
    cautions, dynamics, time = [], setup.dynamics, setup.dt * setup.units.time
    for observer in (observer for observer in setup.observers if isinstance(observer, Fluctuations)):
        lag = default_lag(dynamics, observer.stride)
        if observer.lags[-1] < lag:
            least = setup.steps - observer.samples * observer.stride + FEWEST_BLOCKS * lag
            cautions.append(
                f"the realisations are too short for the plateau, which starts at 2 t_b = "
                f"{2 * blurring_time(dynamics) * setup.units.time:.3g}: the longest lag is "
                f"{observer.lags[-1] * time:g}. Use t_end = {math.ceil(least * time)} or more."
            )
        if (tau := setup.steps * setup.tau_per_step) > (longest := LONGEST_TAU / dynamics.potential.pace) * (1 + 1e-9):
            cautions.append(
                f"the realisations are too long: they reach τ = {tau:.2g}, and past {longest:.2g} the flux is no "
                "longer that of the initial state. Use an earlier end in a new campaign, or a larger N or Q."
            )
    return cautions


def instability(setup: Setup) -> str | None:
    """Why the setup is not known to be a stable, homogeneous state, if it is not."""
    law = setup.start.law
    if law is None or setup.start.inhomogeneity:
        return setup.start.inhomogeneity
    try:
        medium = Medium(law, setup.dynamics.potential, setup.q) if law.has_response else None
        if medium and not medium.stable:
            return f"the initial state is linearly unstable (Q_c = {medium.q_critical:.4g})"
    except ConvergenceError:
        return "the law's humps are too narrow to resolve"
    return None if medium else law.roughness


def outside_theory(setup: Setup) -> str | None:
    """Why the homogeneous kinetic theory does not apply, if it does not."""
    return instability(setup) or (setup.start.law.roughness if setup.start.law else None)


def require_measurable(campaign: Campaign) -> None:
    """The checks that need the theory, and so are made only when a campaign is started or planned."""
    if campaign.method != "fluctuations":
        return
    for setup in campaign.setups:
        if reason := outside_theory(setup):
            raise identity_fails(reason, setup.title)
    if campaign.settings["symmetrise"] and not (campaign.law and campaign.law.symmetric):
        raise InputError("[measure] symmetrise needs a law with F(−u) = F(u), and this one is skewed. Drop it.")
