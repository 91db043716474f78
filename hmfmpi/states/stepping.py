"""Whether a step and a precision suit a state. A simulation and a campaign give these same warnings."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from hmfmpi.nbody.accuracy import Coarse, coarse_for_field, coarse_for_friction, coarse_for_harmonic, coarse_for_waves
from hmfmpi.nbody.model import Model
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.states.state import State

WORST_ROUNDING_SHARE = 0.01


class Advice(NamedTuple):
    """Warnings, and the one step that they advise, in the user's own units."""

    warnings: list[str]
    dt: float | None = None


def advice_on_dynamics(
    state: State | None,
    dynamics: Dynamics,
    time_unit: float,
    safe_step: Callable[[], float],
    resolving_dt: float = math.inf,
) -> Advice:
    """Return every warning that can be given before the first step. A user's own particles have no `state`.

    A model whose step is measured needs `resolving_dt`, which is from `model_trial.resolving_step`.
    """
    if not dynamics.model._follows_potential:
        return advice_on_step([coarse_for_model(state, dynamics, resolving_dt)], dynamics, time_unit, safe_step)
    broken = [
        coarse_for_harmonic(dynamics) or (coarse_for_fast_particles(state, dynamics) if state else None),
        coarse_for_waves(dynamics),
        coarse_for_field(dynamics),
        coarse_for_friction(dynamics),
        coarse_for_growth(state, dynamics) if state else None,
    ]
    advice = advice_on_step(broken, dynamics, time_unit, safe_step)
    if state and (rounding := rounding_warning(state, dynamics)):
        advice.warnings.append(rounding)
    return advice


def advice_on_step(
    rules: Iterable[Coarse | None], dynamics: Dynamics, time_unit: float, safe_step: Callable[[], float]
) -> Advice:
    """Warn of each rule that is broken, and advise one step that keeps them all, and the energy too.

    `safe_step` returns the step that hmfmpi would choose for this scheme. It is called only if a rule is broken.
    """
    broken = [rule for rule in rules if rule]
    if not broken:
        return Advice([])
    advised = float(f"{min(safe_step(), *(rule.dt for rule in broken)) * time_unit:.3g}")
    dt = abs(dynamics.dt) * time_unit
    return Advice(
        [f"dt = {dt:g} is too coarse{rule.reason}. Use dt = {advised:g} or less." for rule in broken], advised
    )


def false_resonance_step(state: State | None, model: Model) -> float:
    """Return the limit that a state's false resonance sets on a measured step. Another model's state sets none."""
    return state.unperturbed.kinetics.longest_step if state and state.model == model else math.inf


def coarse_for_model(state: State | None, dynamics: Dynamics, resolving_dt: float) -> Coarse | None:
    """Judge the step of a model that has no formula for it. All is in the model's units."""
    resonant_dt = false_resonance_step(state, dynamics.model)
    if abs(dynamics.dt) <= min(resolving_dt, resonant_dt) * (1 + 1e-9):
        return None
    if resolving_dt < resonant_dt:
        return Coarse(", since half of it gives another motion", resolving_dt)
    reason = ": one particle can gain a whole turn on another within it, which is a false resonance"
    return Coarse(reason, 0.95 * resonant_dt)


def coarse_for_fast_particles(state: State, dynamics: Dynamics) -> Coarse | None:
    """Judge whether the step is so long that fast particles seem to resonate.

    Two particles whose velocities differ by 2π/(k dt) look at rest to each other's harmonic k, step after step.
    """
    if state.df is None or not state.temperature:
        return None
    low, high = state.df.extremes(dynamics.particles)
    spread = (high - low) * state.units.speed
    resonant = math.tau / (dynamics.potential.highest * abs(dynamics.dt) * state.units.time)
    if spread < resonant:
        return None
    return Coarse(
        f": velocities can differ by {spread:.3g}, which reaches the integrator's false resonance at {resonant:.3g}",
        0.95 * abs(dynamics.dt) * resonant / spread,
    )


def coarse_for_growth(state: State, dynamics: Dynamics) -> Coarse | None:
    """Judge the step by the growth of an unstable state.

    While a mode is small, the energy does not show its error. That follows the rate at which a cold system grows.
    Yoshida's scheme gets a growth rate wrong by about 1% where this begins to warn.
    """
    squared_rate = max(k * k * h for k, h in dynamics.potential.modes.items()) / dynamics.q
    usual = dynamics.scheme.default_dt.standard
    if squared_rate * dynamics.dt**2 <= (3 * usual) ** 2 or state.unperturbed.kinetics.stable is not False:
        return None
    return Coarse(" for the fastest growth of this unstable state", usual / math.sqrt(squared_rate))


def rounding_warning(state: State, dynamics: Dynamics) -> str | None:
    """Return a warning if the diffusion that rounding adds is not small beside the state's own relaxation."""
    variance_per_time = abs(dynamics.rounding_diffusion) * dynamics.slow_time_rate
    if not variance_per_time or dynamics.bath:
        return None
    share = variance_per_time / state.kinetics.clock.rate(dynamics.particles) / dynamics.potential.pace
    if share < WORST_ROUNDING_SHARE:
        return None
    return f'fixed32\'s rounding may diffuse at {share:.2g} of the 1/N² rate. Use precision = "float64".'
