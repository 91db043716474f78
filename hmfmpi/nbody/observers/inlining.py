"""The compiled loop that calls a user's compiled `look` between the steps, with no pause for Python."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from hmfmpi.arrays import Reals, Records
from hmfmpi.nbody.compiler import numba
from hmfmpi.nbody.kernel import KernelParameters
from hmfmpi.nbody.overriding import overridable
from hmfmpi.nbody.particles import Particles, angle_of, velocity_of


@overridable
def from_stored(particles: Particles, parameters: KernelParameters, theta: Reals, u: Reals) -> None:
    """Fill `theta` and `u` with the angles, in radians, and the velocities at the end of the last step."""
    for particle in range(particles.n):
        velocity = velocity_of(particles, particle)
        turns = angle_of(particles, particle) - parameters.lead * velocity
        theta[particle] = (turns - np.rint(turns)) * math.tau
        u[particle] = velocity * parameters.unit


@lru_cache(maxsize=64)
def inline_look(stepper: Callable[..., int], look: Callable[..., Any], every: int) -> Callable[..., int]:
    """Return the compiled loop `stepper`, with a call of `look` every so many steps.

    One call of it must stay within one window.
    """

    def loop_with_look(
        particles: Particles,
        parameters: KernelParameters,
        step: int,
        stop: int,
        others: tuple,
        memory: Records,
        sums: Records,
    ) -> int:
        theta, u = np.empty(particles.n), np.empty(particles.n)
        while step < stop:
            goal = min((step // every + 1) * every, stop)
            step = stepper(particles, parameters, step, goal, *others)
            if step < goal:
                break
            if step % every == 0:
                from_stored(particles, parameters, theta, u)
                look(step, theta, u, memory[0], sums[0])
        return step

    return numba.njit(loop_with_look)
