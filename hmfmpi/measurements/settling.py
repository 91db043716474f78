"""How long a system takes to settle, in a bath or in a steady field. Every time here is in dynamical times."""

import math

from hmfmpi.campaign.setups import Setup
from hmfmpi.wording import rounded_up

#: A run must last so many of its slowest times. Its second half then begins after three.
SLOWEST_TIMES = 6


def bath_time(setup: Setup, depth: float) -> float:
    """Return the time that the bath needs to act on particles in a well of this depth; or 0, if there is no bath.

    A weak bath takes 1/γ to set the temperature. Through a strong one, a particle has to creep across the well.
    """
    bath = setup.dynamics.bath
    if not bath:
        return 0.0
    return max(1 / bath.friction, bath.friction * setup.q / 2 / (bath.temperature + depth))


def turning_time(setup: Setup, magnetisation: float) -> float:
    """Return the time in which a cluster with this |m| turns towards the field h.

    It swings like a pendulum, with the torque h|m|. Its inertia is the share of the particles that go round with it,
    which is 2|m|² for a slight cluster. A bath makes it creep, and the bath's noise adds T/N to the torque.
    """
    bath = setup.dynamics.bath
    torque = abs(setup.point.field) * magnetisation
    if bath:
        torque += bath.temperature / setup.particles
    if not torque:
        return 0.0
    inertia = min(1, 2 * magnetisation**2)
    if bath:
        return bath.friction * inertia * setup.q / 2 / torque
    return math.tau * math.sqrt(inertia) / float(setup.kinetics.unperturbed.swing_rate(torque))


def settling_time(setup: Setup, m_x: float, magnetisation: float) -> float:
    """Return how long a run in a steady field must be, if it ends with this mean m_x and this mean |m|."""
    field = setup.point.field
    kinetics = setup.kinetics.unperturbed
    depth = abs(field + kinetics.coupling * m_x) or abs(field)
    bounce = math.tau / float(kinetics.swing_rate(depth))
    return SLOWEST_TIMES * max(bounce, bath_time(setup, depth), turning_time(setup, magnetisation))


def advised_end(setup: Setup, needed: float) -> float:
    """Return the end to advise, in the user's units, for a run that must last for the time `needed`.

    It is a tenth later, since that time depends on the measured |m|, and a run's records stop short of its end.
    """
    return rounded_up(1.1 * needed * setup.units.time, 2)
