"""The largest Lyapunov exponent of one simulation, from the growth of a tangent vector (Benettin et al. 1980)."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi import style
from hmfmpi.arrays import Integers, Reals
from hmfmpi.errors import InputError
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.observers.compiled import first_tangent
from hmfmpi.reports import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A run is looked at so often. The first LEFT_OUT of those intervals let the vector turn to the fastest direction.
INTERVALS, LEFT_OUT = 100, 20
STRETCHES = 10  # of the rest, whose scatter gives the error
_SLICE_COST = 2**23  # particle-steps between chances to hear Ctrl-C


@dataclass
class Lyapunov(Report):
    """The largest exponent, per unit of time; and at each time `t`, the `running` estimate from the data so far."""

    value: float
    error: float
    t_from: float
    t: Reals
    running: Reals
    units: str

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the running estimate, on the given Matplotlib axes or on new ones, and returns those."""
        ax = style.axes_for(ax)
        ax.plot(self.t, self.running, color=style.MEASURED, label=f"mean since $t = {style.number(self.t_from, 4)}$")
        ax.axhspan(self.value - self.error, self.value + self.error, color="0.85", label="result, with its error")
        ax.set(xlabel=style.time(self.units), ylabel=rf"$\lambda$ ({self.units} units)")
        return style.finished(ax)


def follow_tangent(
    integrator: Integrator, particles: tuple, clock: Integers, stop: int, dt: float, units: str
) -> Lyapunov:
    """Takes the particles and their `clock` to the step `stop`. `dt` is in the `units` of the answer."""
    from hmfmpi.nbody.tangent import padded, stretch

    dynamics, start = integrator.dynamics, int(clock[0])
    if dynamics.stored.rounds_velocities or dynamics.split:
        raise InputError('A tangent vector needs precision = "float64", and a realisation that is not split.')
    if stop - start < INTERVALS:
        raise InputError(f"An exponent needs {INTERVALS} steps or more. Use t = {(start + INTERVALS) * dt:g} or later.")
    marks = start + (stop - start) * np.arange(INTERVALS + 1) // INTERVALS
    tangent, taken_out, seen = padded(first_tangent(dynamics.particles, 0)), np.zeros(1), np.empty((marks.size, 4))
    while (step := int(clock[0])) < stop:
        goal = min(step + max(_SLICE_COST // dynamics.particles, 32), stop)
        first = np.searchsorted(marks, step)
        integrator.call(stretch, particles, goal, clock, goal, tangent, taken_out, marks[first:], seen[first:])

    t, growth = marks[LEFT_OUT:].astype(float) * dt, seen[LEFT_OUT:, 0]
    running = (growth[1:] - growth[0]) / abs(t[1:] - t[0])
    every = (INTERVALS - LEFT_OUT) // STRETCHES
    rates = np.diff(growth[::every]) / abs(np.diff(t[::every]))
    error = float(rates.std(ddof=1)) / math.sqrt(STRETCHES)
    return Lyapunov(float(running[-1]), error, float(t[0]), t[1:], running, units)
