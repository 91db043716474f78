"""`advance`: the campaigns' kernel, on a user's own arrays."""

import math
import numbers
import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.model.potential import Potential
from hmfmpi.nbody.accuracy import on_energy, on_step, on_waves
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.nbody.precisions import PRECISIONS
from hmfmpi.nbody.scheme import SCHEMES, Dynamics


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
    """Takes symplectic steps, through the campaigns' own kernel.

    A RuntimeWarning tells of a step that is too long, and of an energy error above 1e-4.

    Parameters
    ----------
    theta, u : array_like
        The angles, in radians, and the velocities of two particles or more.
    q : float
        Q, twice the temperature.
    dt : float
        The step; with K harmonics, use 0.5/K or less. A negative one runs backwards.
    steps : int
        How many.
    precision : str
        "float64" or "fixed32".
    harmonics : sequence of float
        The potential, h_1 … h_K; by default the HMF model.
    scheme : str
        One of `SCHEMES`.

    Returns
    -------
    theta, u : ndarray
        New arrays, with the angles in [−π, π].
    """
    try:
        theta, u = np.asarray(theta, float), np.asarray(u, float)
    except (TypeError, ValueError):
        raise InputError("theta and u must be arrays of real numbers.") from None
    if theta.ndim != 1 or theta.shape != u.shape or theta.size < 2:
        raise InputError(f"theta and u must be 1-D and of one length, 2 or more; got {theta.shape} and {u.shape}.")
    if not (np.isfinite(theta).all() and np.isfinite(u).all()):
        raise InputError("theta and u must be finite; they hold NaN or infinity.")
    if not (isinstance(q, numbers.Real) and 0 < q < math.inf):
        raise InputError(f"q must be a positive number; got {q!r}.")
    if not (isinstance(dt, numbers.Real) and 0 < abs(dt) < math.inf):
        raise InputError(f"dt must be a finite number other than 0; got {dt!r}.")
    if not (isinstance(steps, numbers.Real) and 0 <= steps < 2**62 and steps == int(steps)):
        raise InputError(f"steps must be a whole number, 0 or more; got {steps!r}. A negative dt runs backwards.")
    for name, given, known in (("precision", precision, PRECISIONS), ("scheme", scheme, SCHEMES)):
        if not (isinstance(given, str) and given in known):
            raise InputError(f"{name} must be one of {', '.join(known)}; got {given!r}.")

    steps, potential = int(steps), Potential.of(harmonics)
    dynamics = Dynamics(theta.size, float(q), float(dt), precision, potential, SCHEMES[scheme])
    one_window = LeftCounts(theta.size, Windows(steps or 1, longest_stride=steps or 1), np.array([0.0, 1.0]))
    integrator = Integrator(dynamics, [one_window])
    state = integrator.start(theta, u)
    piece = max(1, 2**27 // theta.size)  # short enough for Ctrl-C to be heard
    for done in range(0, steps, piece):
        integrator.run(state, min(piece, steps - done))
    foreseen = (on_step(dynamics) or on_waves(dynamics)) if steps else None
    if warning := on_energy(dynamics, float(state["worst_energy_error"])) or foreseen:
        warnings.warn(f"In hmfmpi.advance, {warning}", RuntimeWarning, stacklevel=2)
    return integrator.phase_space(state)
