"""Whether a step and a precision suit a state. A simulation and a campaign give these same warnings."""

import math

from hmfmpi.nbody.accuracy import field_warning, friction_warning, step_warning, wave_warning
from hmfmpi.nbody.model import Model
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.states.state import State

WORST_ROUNDING_SHARE = 0.01


def dynamics_warnings(
    state: State | None, dynamics: Dynamics, time_unit: float, resolving_dt: float = math.inf
) -> list[str]:
    """Return every warning that can be given before the first step. A user's own particles have no `state`.

    A model whose step is measured needs `resolving_dt`, which is from `model_trial.resolving_step`.
    """
    if not dynamics.model._follows_potential:
        warning = measured_step_warning(state, dynamics, resolving_dt)
        return [warning] if warning else []
    coarse = step_warning(dynamics, time_unit)
    if state and not coarse:
        coarse = false_resonance_warning(state, dynamics)
    found = [
        coarse,
        wave_warning(dynamics, time_unit),
        field_warning(dynamics, time_unit),
        friction_warning(dynamics, time_unit),
    ]
    if state:
        found += [growth_warning(state, dynamics), rounding_warning(state, dynamics)]
    return [warning for warning in found if warning]


def false_resonance_step(state: State | None, model: Model) -> float:
    """Return the limit that a state's false resonance sets on a measured step. Another model's state sets none."""
    return state.unperturbed.kinetics.longest_step if state and state.model == model else math.inf


def measured_step_warning(state: State | None, dynamics: Dynamics, resolving_dt: float) -> str | None:
    """Return a warning if the step is too long for a model that has no rule for it. All is in the model's units."""
    dt = abs(dynamics.dt)
    resonant_dt = false_resonance_step(state, dynamics.model)
    longest = min(resolving_dt, resonant_dt)
    if dt <= longest * (1 + 1e-9):
        return None
    if resolving_dt < resonant_dt:
        return f"dt = {dt:g} is too coarse, since half of it gives another motion. Use dt = {longest:g} or less."
    return (
        f"dt = {dt:g} is too coarse: one particle can gain a whole turn on another within it, which is a false "
        f"resonance. Use dt below {0.95 * longest:.2g}."
    )


def false_resonance_warning(state: State, dynamics: Dynamics) -> str | None:
    """Return a warning if the step is so long that fast particles seem to resonate.

    Two particles whose velocities differ by 2π/(k dt) look at rest to each other's harmonic k, step after step.
    """
    if state.df is None or not state.temperature:
        return None
    low, high = state.df.extremes(dynamics.particles)
    spread = (high - low) * state.units.speed
    dt = abs(dynamics.dt) * state.units.time
    k = dynamics.potential.highest
    if spread < math.tau / (k * dt):
        return None
    return (
        f"dt = {dt:g} is too coarse: velocities can differ by {spread:.3g}, which reaches the integrator's "
        f"false resonance at {math.tau / (k * dt):.3g}. Use dt below {0.95 * math.tau / (k * spread):.2g}."
    )


def growth_warning(state: State, dynamics: Dynamics) -> str | None:
    """Return a warning if the step is too long for the growth of an unstable state.

    While a mode is small, the energy does not show its error. That follows the rate at which a cold system grows.
    Yoshida's scheme gets a growth rate wrong by about 1% where this begins to warn.
    """
    squared_rate = max(k * k * h for k, h in dynamics.potential.modes.items()) / dynamics.q
    usual = dynamics.scheme.default_dt.standard
    if squared_rate * dynamics.dt**2 <= (3 * usual) ** 2 or state.unperturbed.kinetics.stable is not False:
        return None
    return (
        f"dt = {abs(dynamics.dt) * state.units.time:g} is too coarse for the fastest growth of this unstable state. "
        f"Use dt = {usual / math.sqrt(squared_rate) * state.units.time:.1g} or less."
    )


def rounding_warning(state: State, dynamics: Dynamics) -> str | None:
    """Return a warning if the diffusion that rounding adds is not small beside the state's own relaxation."""
    variance_per_time = abs(dynamics.rounding_diffusion) * dynamics.slow_time_rate
    if not variance_per_time or dynamics.bath:
        return None
    share = variance_per_time / state.kinetics.clock.rate(dynamics.particles) / dynamics.potential.pace
    if share < WORST_ROUNDING_SHARE:
        return None
    return f'fixed32\'s rounding may diffuse at {share:.2g} of the 1/N² rate. Use precision = "float64".'
