"""Warnings for a time step that is too long.

Each `…_warning` function returns the text of its warning, or None. Its `time_unit` is the dynamical time in the user's
own units.
"""

import math

from hmfmpi.nbody.scheme import FRICTION_STEP, Dynamics

WORST_ENERGY_ERROR = 1e-4
# Radians of a plasma wave in one step. For h = (−1) at Q = 1, 0.5 lowers the flux by 5%; that falls as the 4th power.
WORST_WAVE_STEP = 0.375
GOOD_WAVE_STEP = 0.25
#: Rowlands's scheme is known to get a flux right from this Q/|h_k|. `scripts/benchmark bias` measures it there.
HOT_Q = 8
#: From this Q/|h_k|, a homogeneous state's step need only follow its velocities.
WARM_Q = 3
#: The longest step, for the highest harmonic, with which Rowlands's scheme is known to get a flux right.
LONG_STEP = 0.625


def is_hot(dynamics: Dynamics) -> bool:
    """Return whether Q/|h_k| is large enough for Rowlands's scheme.

    With `short_lag`, this shapes stored records.
    """
    return dynamics.q >= HOT_Q * max(map(abs, dynamics.potential.harmonics))


def is_warm(dynamics: Dynamics) -> bool:
    """Return whether Q/|h_k| is large enough for the paper's step."""
    return dynamics.q >= WARM_Q * max(map(abs, dynamics.potential.harmonics))


def step_warning(dynamics: Dynamics, time_unit: float = 1.0) -> str | None:
    """Warn if dt is too long for the potential's highest harmonic, which turns k times faster than the first."""
    potential = dynamics.potential
    if potential.highest == 1 or abs(dynamics.dt) <= 1.3 * dynamics.usual_step:
        return None
    return (
        f"dt = {dynamics.dt * time_unit:g} is too coarse for harmonic {potential.highest}, which needs a step "
        f"{potential.highest} times shorter than the first. Use dt = {dynamics.usual_step * time_unit:.3g} or less."
    )


def wave_step(dynamics: Dynamics) -> float:
    """Return the phase, in radians, that the fastest plasma wave gains in one step."""
    return dynamics.potential.plasma_frequency(dynamics.q) * abs(dynamics.dt)


def wave_warning(dynamics: Dynamics, time_unit: float = 1.0) -> str | None:
    """Warn if dt is too long for the plasma waves of a repulsive harmonic.

    Those waves hold only 1/N of the energy, so the energy error does not show this.
    """
    if (phase := wave_step(dynamics)) <= WORST_WAVE_STEP:
        return None
    dt = abs(dynamics.dt) * time_unit
    return (
        f"dt = {dt:g} is too coarse for the repulsive potential's plasma waves at Q = {dynamics.q:g}, and may shift "
        f"the flux by several per cent. Use dt = {dt * GOOD_WAVE_STEP / phase:.2g} or less."
    )


def field_warning(dynamics: Dynamics, time_unit: float = 1.0) -> str | None:
    """Warn if dt is too long to follow the orbits in the external field's well."""
    usual = dynamics.scheme.step_in_field(dynamics.q, dynamics.field)
    if abs(dynamics.dt) <= 2 * usual:
        return None
    return (
        f"dt = {abs(dynamics.dt) * time_unit:g} is too coarse for the field, in whose well the particles swing. "
        f"Use dt = {usual * time_unit:.1g} or less."
    )


def friction_warning(dynamics: Dynamics, time_unit: float = 1.0) -> str | None:
    """Warn if dt is too long for the bath's friction."""
    if not dynamics.bath or dynamics.bath.friction * dynamics.dt <= 2.001 * FRICTION_STEP:
        return None
    return (
        f"dt = {dynamics.dt * time_unit:g} is too coarse for the friction, so rates of growth and of diffusion may be "
        f"over 2% too high. Use dt = {FRICTION_STEP / dynamics.bath.friction * time_unit:.2g} or less."
    )


def harmless_energy_error(dynamics: Dynamics) -> float:
    """Return the largest relative error of the energy that needs no warning.

    The noise of a hot state makes its energy swing, by more in a smaller system, whose physics is no less accurate.
    A scheme of second order swings by up to about 2 dt² Σ k²|h_k|/(NQ), and the paper's step by 0.05 Σ|h_k|/(NQ).
    """
    modes = dict(enumerate(dynamics.model._pair_harmonics(dynamics), 1))
    noise = 1 / (dynamics.particles * dynamics.q)
    if abs(dynamics.dt) * dynamics.potential.highest > 1.001 * LONG_STEP:
        return WORST_ENERGY_ERROR
    if dynamics.scheme.order == 2 and is_hot(dynamics):
        return WORST_ENERGY_ERROR + 4 * sum(k * k * abs(h) for k, h in modes.items()) * dynamics.dt**2 * noise
    if is_warm(dynamics):
        return max(WORST_ENERGY_ERROR, 0.1 * sum(map(abs, modes.values())) * noise)
    return WORST_ENERGY_ERROR


def energy_warning(dynamics: Dynamics, energy_error: float, time_unit: float = 1.0) -> str | None:
    """Warn if the measured relative error of the energy is too large, and suggest a shorter dt."""
    if energy_error <= harmless_energy_error(dynamics):
        return None
    dt = abs(dynamics.dt) * time_unit
    reached = f"the energy error reached {energy_error:.1e}"
    finite_error = energy_error if math.isfinite(energy_error) else 1e3
    finer = dt * (WORST_ENERGY_ERROR / 10 / finite_error) ** (1 / dynamics.scheme.order)
    if not dynamics.stored.rounds_velocities:
        return f"{reached}, so dt = {dt:g} is too coarse. Try {finer:.1g}."
    return (
        f"{reached}. Either dt = {dt:g} is too coarse: try {finer:.1g}. Or fixed32's rounding has built up, "
        'as it does in very long runs and in cold systems: try precision = "float64".'
    )
