"""`advance`: a user's own particles, some steps later, in one call."""

from __future__ import annotations

import numbers
from collections.abc import Iterable

from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError, warn
from hmfmpi.nbody.accuracy import energy_warning
from hmfmpi.simulation import Simulation


def advance(
    theta: ArrayLike,
    u: ArrayLike,
    *,
    q: float,
    dt: float = 0.5,
    steps: int,
    precision: str = "float64",
    harmonics: Iterable[float] = (1.0,),
    scheme: str = "yoshida",
) -> tuple[Reals, Reals]:
    """Make a `Simulation` of your own particles, take some steps, and return the new angles and velocities.

    Parameters
    ----------
    theta, u : array_like
        The angles, in radians, and the velocities, in units of the dispersion.
    steps : int
        How many.
    q, dt, precision, harmonics, scheme
        As for a `Simulation`. With K harmonics, use dt = 0.5/K or less.
    """
    if not (isinstance(steps, numbers.Real) and 0 <= steps < 2**62 and steps == int(steps)):
        raise InputError(f"steps must be a whole number, 0 or more; got {steps!r}. A negative dt runs backwards.")
    if q is None:
        raise InputError("advance needs q. For standard units, use Simulation((theta, u)).")
    simulation = Simulation((theta, u), q=q, dt=dt, precision=precision, harmonics=harmonics, scheme=scheme)
    if steps:
        advice = simulation._advice()
        simulation._watch.begin(simulation._motion)
        simulation._step_to(int(steps))
        of_energy = energy_warning(simulation._motion.dynamics, simulation.energy_error, advised_dt=advice.dt)
        if warning := of_energy or " ".join(advice.warnings):
            warn(f"In hmfmpi.advance, {warning}")
    return simulation._phase_space()
