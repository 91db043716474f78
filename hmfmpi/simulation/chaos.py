"""The largest Lyapunov exponent of one simulation, from the growth of a tangent vector (Benettin et al. 1980)."""

from dataclasses import dataclass, field

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.nbody.observers.compiled import first_tangent
from hmfmpi.results import style
from hmfmpi.results.fitting import after_turning, growth_rate
from hmfmpi.results.result import Result
from hmfmpi.simulation.motion import Motion

INTERVALS = 100  # a run is looked at so often
_SLICE_COST = 2**23  # particle-steps between chances to hear Ctrl-C


@dataclass
class LyapunovExponent(Result, style.Drawn):
    """The largest exponent, per unit of time; and at each time `t`, the `running` estimate from the data so far.

    The `error` is None, since only the scatter of many realisations can give one. If the `value` is None too, the
    `notes` say why.
    """

    value: float | None
    error: None
    t_from: float
    t: Reals
    running: Reals
    units: str
    notes: list[str] = field(default_factory=list)

    def _draw(self, ax: style.Axes) -> None:
        ax.plot(self.t, self.running, color=style.MEASURED, label=f"mean since $t = {style.number(self.t_from, 4)}$")
        ax.set(xlabel=style.time(self.units), ylabel=rf"$\lambda$ ({self.units} units)")


def follow_tangent(motion: Motion, stop: int, dt: float, units: str, is_quiet: bool) -> LyapunovExponent:
    """Take the particles to the step `stop`, and return the exponent on the way. `dt` is in its `units`."""
    from hmfmpi.nbody.tangent import pad_tangent, tangent_loop

    dynamics = motion.dynamics
    start = motion.steps
    dynamics.require_tangent()
    if motion.integrator.parameters.tracers is not None:
        raise InputError("A tangent vector is not followed with tracers. Use a simulation that has none.")
    if stop - start < INTERVALS:
        raise InputError(f"An exponent needs {INTERVALS} steps or more. Use t = {(start + INTERVALS) * dt:g} or later.")
    marks = start + (stop - start) * np.arange(INTERVALS + 1) // INTERVALS
    tangent = pad_tangent(first_tangent(dynamics.particles, 0))
    taken_out = np.zeros(1)
    seen = np.empty((marks.size, 4))
    while (step := motion.steps) < stop:
        goal = min(step + max(_SLICE_COST // dynamics.particles, 32), stop)
        first = np.searchsorted(marks, step)
        motion.advance(tangent_loop, goal, tangent, taken_out, marks[first:], seen[first:])

    kept = after_turning(marks.size)
    t = marks[kept].astype(float) * dt
    found = growth_rate(t, seen[None, kept, 0], is_quiet)
    return LyapunovExponent(found.value, None, float(t[0]), t[1:], found.running, units, found.notes)
