"""The compiled loop that lets a user's compiled `look` ride along with the steps, with no pause for Python."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numba.extending import register_jitable

from hmfmpi.arrays import Reals, Records
from hmfmpi.nbody.compiler import numba
from hmfmpi.nbody.kernel import Model
from hmfmpi.nbody.particles import Particles, angle_of, velocity_of


@register_jitable
def _restore(particles: Particles, model: Model, theta: Reals, u: Reals) -> None:
    for particle in range(particles.n):
        velocity = velocity_of(particles, particle)
        turns = angle_of(particles, particle) - model.lead * velocity
        theta[particle] = (turns - np.rint(turns)) * math.tau
        u[particle] = velocity * model.unit


@lru_cache(maxsize=64)
def riding(stepper: Callable[..., int], look: Callable[..., Any], every: int) -> Callable[..., int]:
    """The compiled loop `stepper`, with a call of `look` every so many steps. It must stay within one window."""

    def ridden(
        particles: Particles, model: Model, step: int, stop: int, others: tuple, memory: Records, sums: Records
    ) -> int:
        theta, u = np.empty(particles.n), np.empty(particles.n)
        while step < stop:
            goal = min((step // every + 1) * every, stop)
            step = stepper(particles, model, step, goal, *others)
            if step < goal:
                break
            if step % every == 0:
                _restore(particles, model, theta, u)
                look(step, theta, u, memory[0], sums[0])
        return step

    return numba.njit(ridden)
