"""The trial of a model that has no rule for its step. It finds the step from the measured error of the energy.

It tries ever shorter round steps on one realisation, until one keeps the energy and gives the same motion as its half.
An error of the energy that stays the same with half and a quarter of the step is the model's own, and is refused.
A step that the user gives is compared with its half too, but more loosely, and gets a warning if it fails.
Nothing here depends on a timing.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError, NotFinite
from hmfmpi.nbody.accuracy import WORST_ENERGY_ERROR
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.states.step_choice import round_down

#: The error that a trial may reach. It leaves room for other realisations, and for later times.
AIM = WORST_ENERGY_ERROR / 10
#: The first step that is tried, and the most that a typical angle may turn in it. A longer one would distort the
#: weak forces of a homogeneous state, which hold too little of the energy to show that.
LONGEST_STEP = 0.5
SHORTEST_STEP = 1e-9
#: A trial lasts for so many of the first steps, which lets an unstable state collapse; but it takes no more than the
#: second number of its own.
SPAN = 128
MOST_STEPS = 2048
#: The span of a trial that only looks for faults, since the user gave the step.
SHORT_SPAN = 16
#: Two errors are the same if they differ by less than this share.
SAME = 0.1
#: A step is compared with its half over so many steps.
COMPARED_STEPS = 8
#: The velocities may then differ by these shares of their change: in the root mean square, and for any one particle.
MEAN_MISS = 3e-4
WORST_MISS = 1e-2
#: A given step may miss by so many times more. Yoshida's does so where the ring's plasma waves get their warning.
LENIENCY = 10
#: A particle's change counts as at least this share of the typical one.
LEAST_CHANGE = 1e-5
#: A smaller difference of velocities is rounding.
ROUNDING = 1e-12


class Trial(NamedTuple):
    """The step that kept the energy, and the largest √<u²> that was seen with it."""

    dt: float
    speed: float


class _Look(NamedTuple):
    """The energy's signed error after some steps, which is NaN if the particles were lost; and √<u²>."""

    steps: int
    error: float
    speed: float


def _looks(dynamics: Dynamics, theta: Reals, u: Reals, every: int, steps: int) -> Iterator[_Look]:
    """Step the particles, and look at them at the start and every so many steps."""
    integrator = dynamics.model._integrator(dynamics)
    particles = integrator.unpack(integrator.start(theta, u))
    clock = np.zeros(1, np.int64)
    first = integrator.energies(particles, clock)
    size = integrator.energy_scale(particles, clock)
    for stop in range(0, steps + 1, every):
        try:
            integrator.advance(particles, clock, stop)
            error = (sum(integrator.energies(particles, clock)) - sum(first)) / size
        except NotFinite:
            yield _Look(stop, math.nan, math.nan)
            return
        yield _Look(stop, error, math.sqrt(2 * integrator.look(particles, clock, 3)[2]))


def _velocities(dynamics: Dynamics, theta: Reals, u: Reals, parts: int) -> Iterator[Reals]:
    """Yield the velocities after each of the first few steps, which are each taken in so many parts."""
    integrator = dynamics.model._integrator(replace(dynamics, dt=dynamics.dt / parts))
    state = integrator.start(theta, u)
    clock = np.zeros(1, np.int64)
    for step in range(1, COMPARED_STEPS + 1):
        particles = integrator.unpack(state)
        integrator.advance(particles, clock, step * parts)
        integrator.repack(particles, state)
        yield integrator.phase_space(state)[1]


def _is_resolved(dynamics: Dynamics, theta: Reals, u: Reals, leniency: float = 1.0) -> bool:
    """Say whether half the step gives the same motion. This sees an oscillation that holds little of the energy."""
    change, miss = np.zeros((2, u.size))
    try:
        for coarse, fine in zip(_velocities(dynamics, theta, u, 1), _velocities(dynamics, theta, u, 2), strict=True):
            change = np.maximum(change, abs(fine - u))
            miss = np.maximum(miss, abs(coarse - fine))
    except NotFinite:
        return False
    typical = _root_mean_square(change)
    miss = np.maximum(miss - ROUNDING * max(abs(u).max(), 1.0), 0.0) / leniency
    is_each_followed = (miss <= WORST_MISS * np.maximum(change, LEAST_CHANGE * typical)).all()
    return bool(is_each_followed and _root_mean_square(miss) <= MEAN_MISS * typical)


def _root_mean_square(values: Reals) -> float:
    return math.sqrt(float((values * values).mean()))


def _turning_rate(dynamics: Dynamics, theta: Reals, u: Reals) -> float:
    """Return the root mean square of dθ/dt. A model that fails even in the shortest step is refused here."""
    integrator = dynamics.model._integrator(replace(dynamics, dt=SHORTEST_STEP))
    state = integrator.start(theta, u)
    particles = integrator.unpack(state)
    integrator.try_model(particles)
    clock = np.zeros(1, np.int64)
    integrator.energies(particles, clock)
    integrator.advance(particles, clock, 1)
    integrator.repack(particles, state)
    turned = (integrator.phase_space(state)[0] - theta + math.pi) % math.tau - math.pi
    return _root_mean_square(turned) / SHORTEST_STEP


def _persists(dynamics: Dynamics, theta: Reals, u: Reals, failure: _Look) -> bool:
    """Say whether shorter steps come to the same error at the same time."""
    for parts in (2, 4):
        steps = failure.steps * parts
        *_, last = _looks(replace(dynamics, dt=dynamics.dt / parts), theta, u, steps, steps)
        if not abs(last.error - failure.error) < SAME * abs(failure.error):
            return False
    return True


def try_model(dynamics: Dynamics, theta: Reals, u: Reals, span: int = SPAN) -> Trial:
    """Return the longest round step with which the scheme of `dynamics` follows these particles."""
    who = f"The model {dynamics.model._title}"
    dt = round_down(LONGEST_STEP / max(_turning_rate(dynamics, theta, u), 1.0))
    end = span * dt
    most_steps = MOST_STEPS * span // SPAN
    while dt >= SHORTEST_STEP:
        dynamics = replace(dynamics, dt=dt)
        if not _is_resolved(dynamics, theta, u):  # its energy would say nothing of the model
            dt = round_down(dt / 1.5)
            continue

        speed = 0.0
        for look in _looks(dynamics, theta, u, 2, min(round(end / dt), most_steps)):
            if not abs(look.error) <= AIM:
                break
            speed = max(speed, look.speed)
        else:
            return Trial(dt, speed)

        t = look.steps * dt
        if math.isnan(look.error) and look.steps > most_steps // 4:  # too long a step would have lost them sooner
            raise InputError(f"{who} gave NaN or infinity by t = {t:g}, however short the step. Mend it.")
        if math.isfinite(look.error) and _persists(dynamics, theta, u, look):
            raise InputError(
                f"{who}'s flows do not conserve its energy: by t = {t:g} that changes by a share of "
                f"{abs(look.error):.2g}, however short the step. Check that the energy is per particle and periodic in "
                "θ, that the flows follow from it, and that they change their arrays in place."
            )
        dt = round_down(dt / 1.5)
    raise InputError(f"{who} keeps its energy with no step down to {SHORTEST_STEP:g}. Mend it, or change its units.")


def resolving_step(dynamics: Dynamics, theta: Reals, u: Reals) -> float:
    """Return the length of the step of `dynamics`, if it follows these particles; or else a round one that does.

    If none does, the step is not what is at fault, so it sets no limit.
    """
    dt = abs(dynamics.dt)
    while dt >= SHORTEST_STEP:
        if _is_resolved(replace(dynamics, dt=dt), theta, u, LENIENCY):
            return dt
        dt = round_down(dt / 1.5)
    return abs(dynamics.dt)


def safe_measured_step(dynamics: Dynamics, theta: Reals, u: Reals) -> float:
    """Return the step that a trial finds for the scheme of `dynamics`. If it finds none, that sets no limit."""
    try:
        return try_model(dynamics, theta, u).dt
    except InputError:
        return math.inf
