"""The signs that a step is too long: the rules that it breaks before a run, and the error of the energy after it."""

import math
from typing import NamedTuple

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


class Coarse(NamedTuple):
    """A rule that the step breaks."""

    #: The words that follow "dt = … is too coarse".
    reason: str
    #: A step that keeps the rule, in dynamical times.
    dt: float


def is_hot(dynamics: Dynamics) -> bool:
    """Return whether Q/|h_k| is large enough for Rowlands's scheme.

    With `short_lag`, this shapes stored records.
    """
    return dynamics.q >= HOT_Q * max(map(abs, dynamics.potential.harmonics))


def is_warm(dynamics: Dynamics) -> bool:
    """Return whether Q/|h_k| is large enough for the paper's step."""
    return dynamics.q >= WARM_Q * max(map(abs, dynamics.potential.harmonics))


def coarse_for_harmonic(dynamics: Dynamics) -> Coarse | None:
    """Judge dt by the potential's highest harmonic, which turns k times faster than the first."""
    k = dynamics.potential.highest
    if k == 1 or abs(dynamics.dt) <= 1.3 * dynamics.usual_step:
        return None
    return Coarse(f" for harmonic {k}, which needs a step {k} times shorter than the first", dynamics.usual_step)


def wave_step(dynamics: Dynamics) -> float:
    """Return the phase, in radians, that the fastest plasma wave gains in one step."""
    return dynamics.potential.plasma_frequency(dynamics.q) * abs(dynamics.dt)


def coarse_for_waves(dynamics: Dynamics) -> Coarse | None:
    """Judge dt by the plasma waves of a repulsive harmonic.

    Those waves hold only 1/N of the energy, so the energy error does not show this.
    """
    if (phase := wave_step(dynamics)) <= WORST_WAVE_STEP:
        return None
    return Coarse(
        f" for the repulsive potential's plasma waves at Q = {dynamics.q:g}, and may shift the flux by several "
        "per cent",
        abs(dynamics.dt) * GOOD_WAVE_STEP / phase,
    )


def coarse_for_field(dynamics: Dynamics) -> Coarse | None:
    """Judge dt by the orbits in the external field's well."""
    usual = dynamics.scheme.step_in_field(dynamics.q, dynamics.field)
    if abs(dynamics.dt) <= 2 * usual:
        return None
    return Coarse(" for the field, in whose well the particles swing", usual)


def coarse_for_friction(dynamics: Dynamics) -> Coarse | None:
    """Judge dt by the bath's friction."""
    if not dynamics.bath or dynamics.bath.friction * dynamics.dt <= 2.001 * FRICTION_STEP:
        return None
    return Coarse(
        " for the friction, so rates of growth and of diffusion may be over 2% too high",
        FRICTION_STEP / dynamics.bath.friction,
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


def energy_warning(
    dynamics: Dynamics, energy_error: float, time_unit: float = 1.0, advised_dt: float | None = None
) -> str | None:
    """Warn if the measured relative error of the energy is too large, and suggest a shorter dt.

    That is `advised_dt`, if a step was advised before the run. It and `time_unit`, which is the dynamical time, are in
    the user's own units.
    """
    if energy_error <= harmless_energy_error(dynamics):
        return None
    dt = abs(dynamics.dt) * time_unit
    reached = f"the energy error reached {energy_error:.1e}"
    finite_error = energy_error if math.isfinite(energy_error) else 1e3
    finer = dt * (WORST_ENERGY_ERROR / 10 / finite_error) ** (1 / dynamics.scheme.order)
    advice = f"{advised_dt:g}" if advised_dt else f"{finer:.1g}"
    if not dynamics.stored.rounds_velocities:
        return f"{reached}, so dt = {dt:g} is too coarse. Try {advice}."
    return (
        f"{reached}. Either dt = {dt:g} is too coarse: try {advice}. Or fixed32's rounding has built up, "
        'as it does in very long runs and in cold systems: try precision = "float64".'
    )
