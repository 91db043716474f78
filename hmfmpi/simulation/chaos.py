"""The Lyapunov exponents of one simulation, from the growth of tangent vectors (Benettin et al. 1980)."""

from dataclasses import dataclass, field

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.nbody.observers.compiled import checked_exponents, first_tangent, require_tangent_memory, tangent_cost
from hmfmpi.results import style
from hmfmpi.results.fitting import after_turning, growth_rate
from hmfmpi.results.result import Result
from hmfmpi.simulation.motion import Motion

INTERVALS = 100  # a run is looked at so often
_SLICE_COST = 2**25  # particle-passes between chances to hear Ctrl-C


@dataclass
class LyapunovExponent(Result, style.Drawn):
    """The largest exponent, per unit of time; and at each time `t`, the `running` estimate from the data so far.

    The `error` is None, since only the scatter of many realisations can give one. If the `value` is None too, the
    `notes` say why. The `spectrum` holds the exponents that were asked for, and is None if the value is.
    """

    value: float | None
    error: None
    t_from: float
    t: Reals
    running: Reals
    units: str
    notes: list[str] = field(default_factory=list)
    spectrum: Reals | None = None
    spectrum_error: None = None

    def _draw(self, ax: style.Axes) -> None:
        if self.spectrum is not None and self.spectrum.size > 1:
            label = f"mean from $t = {style.number(self.t_from, 4)}$ to ${style.number(self.t[-1], 4)}$"
            ax.plot(np.arange(self.spectrum.size) + 1, self.spectrum, ".", color=style.MEASURED, label=label)
            ax.set(xlabel="$i$", ylabel=rf"$\lambda_i$ ({self.units} units)")
            ax.locator_params(axis="x", integer=True)
            return
        ax.plot(self.t, self.running, color=style.MEASURED, label=f"mean since $t = {style.number(self.t_from, 4)}$")
        ax.set(xlabel=style.time(self.units), ylabel=rf"$\lambda$ ({self.units} units)")


def follow_tangent(
    motion: Motion, stop: int, dt: float, units: str, is_quiet: bool, exponents: int
) -> LyapunovExponent:
    """Take the particles to the step `stop`, and return the exponents on the way. `dt` is in its `units`."""
    from hmfmpi.nbody.tangent import pad_tangent, tangent_loop

    dynamics = motion.dynamics
    start = motion.steps
    dynamics.require_tangent()
    if motion.integrator.parameters.tracers is not None:
        raise InputError("A tangent vector is not followed with tracers. Use a simulation that has none.")
    exponents = checked_exponents(exponents, dynamics.particles)
    require_tangent_memory(exponents, dynamics, copies=1)
    if stop - start < INTERVALS:
        earliest = (start + INTERVALS) * dt
        raise InputError(f"An exponent needs {INTERVALS} steps or more. Use t = {earliest:.12g} or later.")
    marks = start + (stop - start) * np.arange(INTERVALS + 1) // INTERVALS
    tangent = pad_tangent(first_tangent(dynamics.particles, 0, exponents), dynamics.species)
    taken_out = np.zeros(exponents)
    seen = np.empty((marks.size, exponents + 3))
    slice_steps = max(int(_SLICE_COST / dynamics.particles / tangent_cost(exponents)), 32)
    passed = 0
    while (step := motion.steps) < stop:
        goal = min(step + slice_steps, stop)
        motion.advance(tangent_loop, goal, tangent, taken_out, marks[passed:], seen[passed:])
        passed = int(np.searchsorted(marks, goal, side="right"))

    kept = after_turning(marks.size)
    t = marks[kept].astype(float) * dt
    growth = seen[kept, :exponents]
    found = growth_rate(t, growth[None, :, 0], is_quiet)
    spectrum = None if found.value is None else (growth[-1] - growth[0]) / abs(t[-1] - t[0])
    return LyapunovExponent(found.value, None, float(t[0]), t[1:], found.running, units, found.notes, spectrum)
